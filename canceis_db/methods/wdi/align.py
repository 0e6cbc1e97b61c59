"""canceis_align: fills a variable's missing cells toward a target distribution."""

from dataclasses import dataclass

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import edits_for
from canceis_db.engine.errors import CanceisError, located
from canceis_db.engine.procedure import Share, SqlText, Topic
from canceis_db.engine.sql import TRUE, Sql, name, statement
from canceis_db.engine.values import as_text, value_text
from canceis_db.records.actions import refuse_pointers
from canceis_db.records.cells import count_cells, write_cells
from canceis_db.records.context import relates_members
from canceis_db.records.editing import edit_records
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Draws, Step, step_procedure


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_align.

    variable: the variable whose missing and invalid cells are filled
    target: each value's share of all the cells that apply, reported ones included. The shares sum to 1
    group_by: variables that form groups, each of which is brought to the target
    """

    variable: str
    target: dict[str, Share]
    rows: SqlText | None = None
    group_by: list[str] | None = None
    seed: int = 0


@step_procedure(Topic.DWELLINGS, "wdi", "alignment", draws=Draws.AT_RANDOM)
def canceis_align(step: Step, given: Arguments) -> None:
    """Fill a variable's missing cells so that its distribution, in each group, comes as close as it can to a target."""
    db, dictionary = step.db, step.dictionary
    (aligned,) = dictionary.imputable([given.variable], "variable")
    refuse_pointers([aligned])
    skips = edits_for(dictionary, [], [aligned]) if aligned.description.applies_if else []
    if aligned.of_members and any(relates_members(rule) for edit in skips for rule in edit.rules):
        raise CanceisError(
            f"whether {aligned.label} applies depends on other members, and each is aligned alone. "
            "Derive a variable that says so, and name that in applies_if."
        )
    with located("group_by"):
        groups = dictionary.variables_named(given.group_by, [aligned.table])
    if aligned in groups:
        raise CanceisError(f"{aligned.label} cannot both be aligned and form the groups. Take it out of group_by.")
    with located("target"):
        shares = _shares(dictionary, aligned, given.target)
    scope = Scope(dictionary, [aligned.table], skips, checked=[aligned], groups=groups, per_member=aligned.of_members)
    db.progress.expect(stage=30, edit=10, align=25, write=15, audit=20)
    edit_records(step, scope, given.rows)
    db.progress.begin("align")
    keys = {"unit": scope.unit_text("u"), "member": scope.member_text("u"), "group": scope.group_text("u")}
    text = as_text(name("u", aligned.qualified), aligned.type)
    asked = name("u", aligned.asked) if skips else TRUE
    db.run("align.shares", **keys, asked=asked, text=text, values=list(shares), shares=list(shares.values()))
    db.run("align.fill", **keys, asked=asked, salt=step.salt(given.seed))
    write_cells(step, scope, statement("align.changes", variable=scope.variables.index(aligned)))
    db.run("align.audit_shares", step=step.name)
    db.run("align.audit_units", step=step.name, **keys)
    step.record_variables("impute", [aligned], cells=count_cells(db, scope))
    if short := db.rows("align.shortfall", step=step.name):
        gaps = ", ".join(f"{row['value']} by {row['shortfall']:,.1f} of {row['wanted']:,.1f}" for row in short[:5])
        step.warn(
            f"the target cannot be reached, since other values of {aligned.label} are reported too often. "
            f"It falls short at {gaps}. audit.alignment has each shortfall."
        )


def _shares(dictionary: Dictionary, variable: Variable, target: dict[str, float]) -> dict[str, float]:
    """The target by the audit's text for each value."""
    total = sum(target.values())
    if abs(total - 1) > 1e-6:
        raise CanceisError(f"the shares sum to {total:g}. Make them sum to 1.")
    shares: dict[str, float] = {}
    x, kind = name("x"), variable.type
    parts = {"type": Sql(kind), "text": as_text(x, kind), "valid": variable.is_valid(x)}
    for given, share in target.items():
        value = dictionary.values(variable, given)[0]
        text = dictionary.db.value("align.valid_value", **parts, given=given if variable.is_date else value_text(value))
        if text is None or variable.value(text) != value:
            raise CanceisError(
                f"{given} is not a valid value of {variable.label}. Correct it, or the variable's description."
            )
        shares[text] = shares.get(text, 0) + share / total
    return shares
