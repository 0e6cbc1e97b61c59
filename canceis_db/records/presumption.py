"""What EM and the log-linear step make of a blank that may have been skipped, since a cell that decides is missing.

Such a blank is evidence: of those who lack a sex, the women mostly gave their children, and the men never did. Taken
for missing at random, it would turn many men into women. So it is presumed skipped, except in the share of records
that would have left it blank in any case.
"""

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.sql import Sql, all_of, any_of, literal, name, sql, statement
from canceis_db.records.scope import Scope, missing_column
from canceis_db.store.steps import Step


def presumed_skipped(step: Step, scope: Scope, seed: int, variables: list[Variable]) -> dict[Variable, Sql]:
    """For each of the variables that can be skipped, a condition on the rows of `Scope.rows_with`."""
    found = {}
    for variable in (variable for variable in scope.skips if variable in variables):
        rows, _, position = scope.rows_with(variable)
        row, deciders, share = _row(scope, variable), deciders_of(scope, variable), 1.0
        unknown = sql("({cell} IS NULL)", cell=name(row, variable.qualified))
        blank = name(row, missing_column(variable)) if variable in scope.checked else unknown
        own = {"asked": name(row, variable.asked), "blank": blank}
        if not set(deciders).isdisjoint(scope.checked):
            direct = [v for v in scope.skips[variable].variables if v != variable]
            beside = {v: _row(scope, v) for v in direct if scope.in_members(variable) or not scope.in_members(v)}
            lacking = any_of(sql("{cell} IS NULL", cell=name(at, v.qualified)) for v, at in beside.items())
            reached = all_of(name(at, v.asked) for v, at in beside.items() if v.description.applies_if)
            share = step.db.value("recipients.share_skipped", **own, rows=rows, lacking=lacking, reached=reached)
        elif variable not in scope.checked:
            continue
        salt = literal(step.salt(seed, f"skipped {variable.qualified.lower()}"))
        luck = {"salt": salt, "unit": scope.unit_text("u"), "position": position}
        found[variable] = statement(
            "recipients.presumed_skipped", **own, **luck, member=scope.member_text("u"), share=literal(share)
        )
    return found


def _row(scope: Scope, variable: Variable) -> str:
    return "m" if scope.in_members(variable) else "u"


def deciders_of(scope: Scope, variable: Variable) -> list[Variable]:
    """The variables on which it depends whether this one applies, directly or through a chain."""
    own = [v for v in scope.skips[variable].variables if v != variable] if variable in scope.skips else []
    return own + [earlier for decider in own for earlier in deciders_of(scope, decider)]
