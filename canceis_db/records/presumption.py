"""What a method makes of a blank that may have been skipped, since a cell that decides is missing.

Such a blank is evidence: of those who lack a sex, the women mostly gave their children, and the men never did. Taken
for missing at random, it would turn many men into women. But where a missing filter routes past its follow-ups, their
blanks say nothing. So a blank is presumed skipped, except in the share of records that would have left it in any case.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.engine.sql import FALSE, Part, Sql, alias, all_of, any_of, literal, name, sql, statement
from canceis_db.records.scope import Scope, missing_column
from canceis_db.store.steps import Step

_MOST_TRAITS = 8


@dataclass(frozen=True)
class FollowUps:
    """Questions that the same cells decide, in the rows that leave it open whether they apply."""

    questions: list[Variable]
    deciders: list[Variable]
    # True of a row that answered none of them.
    silent: Sql
    # The share of blanks to presume skipped: in a silent row, and for each question in any other.
    if_silent: float
    if_not: list[float]
    # The share that passed over them all, beyond the usual nonresponse and beyond chance.
    routed_past: float


def presumed_skipped(step: Step, scope: Scope, seed: int, variables: Collection[Variable]) -> dict[Variable, Sql]:
    """For each of the variables that can be skipped, a condition on the rows of `Scope.rows_with`."""
    shares = {v: literal(1.0) for v in scope.skips if v in variables and v in scope.checked}
    for own in follow_ups(step.db, scope, variables):
        for question, share in zip(own.questions, own.if_not, strict=True):
            shares[question] = sql("if({s}, {a}, {b})", s=own.silent, a=literal(own.if_silent), b=literal(share))
    # One draw for all of a row's questions, since any one that is presumed skipped settles the deciding cell.
    luck = {"salt": literal(step.salt(seed, "skipped")), "unit": scope.unit_text("u"), "member": scope.member_text("u")}
    return {
        v: statement(
            "presumption.presumed", **_state(scope, v), **luck, position=scope.rows_with(v)[2], share=shares[v]
        )
        for v in scope.skips
        if v in variables and v in shares
    }


def follow_ups(db: Database, scope: Scope, variables: Collection[Variable]) -> Iterator[FollowUps]:
    """Those that have one of the variables, and that what the step imputes may decide."""
    alike = defaultdict(list)
    for question in open_questions(scope):
        alike[frozenset(_direct_deciders(scope, question)), scope.in_members(question)].append(question)
    return (_counted(db, scope, own) for own in alike.values() if any(question in variables for question in own))


def open_questions(scope: Scope) -> list[Variable]:
    """The variables for which it depends on what the step imputes whether they apply."""
    return [v for v in scope.skips if not set(deciders_of(scope, v)).isdisjoint(scope.checked)]


def _counted(db: Database, scope: Scope, questions: list[Variable]) -> FollowUps:
    deciders, parts = _direct_deciders(scope, questions[0]), row_parts(scope, questions)
    if not db.value("presumption.any_undecided", rows=parts["rows"], undecided=parts["undecided"]):
        return FollowUps(questions, deciders, FALSE, 0.0, [0.0] * len(questions), 0.0)
    found, answered = db.row("presumption.silent_rows", **parts), parts["answered"]
    shares = [statement("presumption.share_beside_answers", **_state(scope, v), answered=answered) for v in questions]
    if_not = db.value("presumption.other_rows", **parts, shares=shares) if questions[1:] else [0.0]
    silent = sql("NOT ({answered})", answered=answered)
    return FollowUps(questions, deciders, silent, found["if_silent"], if_not, found["routed_past"])


def row_parts(scope: Scope, questions: list[Variable]) -> dict[str, Part]:
    """What presumption.sql needs to know of questions that the same cells decide."""
    first, states = questions[0], [_state(scope, question) for question in questions]
    beside = {v: _row(scope, v) for v in _direct_deciders(scope, first) if _is_beside(scope, v, first)}
    traits = {f"t{number}": trait for number, trait in enumerate(_traits(scope, first))}
    return {
        "rows": scope.rows_with(first)[0],
        "asked": any_of(own["asked"] for own in states),
        "undecided": any_of(sql("{asked} IS NULL", **own) for own in states),
        "answered": any_of(sql("({asked} IS NOT false AND {blank} IS false)", **own) for own in states),
        "lacking": any_of(sql("{cell} IS NULL", cell=name(row, v.qualified)) for v, row in beside.items()),
        "reached": all_of(name(row, v.asked) for v, row in beside.items() if v.description.applies_if),
        "traits": [alias(trait, own) for own, trait in traits.items()],
        "trait_names": [*map(name, traits)],
        "each_trait": [sql("({trait})", trait=name(own)) for own in traits],
    }


def _traits(scope: Scope, question: Variable) -> list[Sql]:
    """What may tell whether those who lack a deciding cell were asked more often than the rest, or less."""
    known = dict.fromkeys([*_direct_deciders(scope, question), *scope.matched, *scope.variables])
    plain = [v for v in known if _is_beside(scope, v, question) and not (v.description.applies_if or v.pointer)]
    traits = [scope.rows_with(question)[2], *(name("u", group) for group in scope.group_columns[:2])]
    for variable in [variable for variable in plain if not variable.is_key][:_MOST_TRAITS]:
        cell = name(_row(scope, variable), variable.qualified)
        banded = statement("presumption.band", amount=variable.kernel_operand(cell))
        traits.append(cell if variable.qualitative else banded)
    return traits


def _state(scope: Scope, variable: Variable) -> dict[str, Sql]:
    row = _row(scope, variable)
    unknown = sql("({cell} IS NULL)", cell=name(row, variable.qualified))
    blank = name(row, missing_column(variable)) if variable in scope.checked else unknown
    return {"asked": name(row, variable.asked), "blank": blank}


def _row(scope: Scope, variable: Variable) -> str:
    return "m" if scope.in_members(variable) else "u"


def _is_beside(scope: Scope, variable: Variable, question: Variable) -> bool:
    return scope.in_members(question) or not scope.in_members(variable)


def _direct_deciders(scope: Scope, variable: Variable) -> list[Variable]:
    return [v for v in scope.skips[variable].variables if v != variable] if variable in scope.skips else []


def deciders_of(scope: Scope, variable: Variable) -> list[Variable]:
    """The variables on which it depends whether this one applies, directly or through a chain."""
    own = _direct_deciders(scope, variable)
    return own + [earlier for decider in own for earlier in deciders_of(scope, decider)]
