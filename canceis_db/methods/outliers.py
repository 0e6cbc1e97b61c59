"""canceis_outliers: lists unusual values or ratios by Hidiroglou and Berthelot's method, as outliers.sql sets out."""

from dataclasses import dataclass
from typing import Annotated

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.errors import CanceisError, counted, listed, located
from canceis_db.engine.procedure import Range, Topic
from canceis_db.engine.sql import TRUE, Sql, literal, name, sql, statement
from canceis_db.records.scope import Scope
from canceis_db.records.staging import stage
from canceis_db.store.changes import write_changes
from canceis_db.store.steps import Step, step_procedure

# The quartiles of fewer values say too little.
_FEWEST = 10
_MANY_UNJUDGED = 0.5


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_outliers.

    variables: the amounts to judge, each by itself. Zeros are left out
    ratio_to: a measure of size, or last period's value. The ratios to it are then judged
    group_by: columns that form the groups within which amounts are alike
    limit_at: an outlier is more than so many quartile distances from the median; by default, a limit that suits the
        spread of each group
    blank: also empty the listed cells, for a later step to impute
    exponent: with ratio_to and limit_at, how much more the ratio of a large record counts, from 0 to 1
    least_distance: the least quartile distance, as a share of the median
    """

    variables: list[str]
    ratio_to: str | None = None
    group_by: list[str] | None = None
    limit_at: Annotated[float, Range(0, 1e12, above=True)] | None = None
    blank: bool = False
    exponent: Annotated[float, Range(0, 1)] = 0
    least_distance: Annotated[float, Range(0, 1, above=True)] = 0.05


@step_procedure(
    Topic.PREPARE,
    "outliers",
    "outliers",
    imputes=False,
    keeps_edits=False,
    ties_groups=lambda given: "may take its quartiles across groups",
)
def canceis_outliers(step: Step, given: Arguments) -> None:
    """List unusual values or ratios. They are not donated afterwards."""
    db, scopes = step.db, _scopes(step.dictionary, given)
    db.progress.expect(stage=20, judge=50, audit=30)
    judged: dict[Variable, int] = {}
    for scope in scopes:
        db.progress.begin("stage")
        stage(scope, ordered=False)
        if not step.replay:
            step.dictionary.code_lists.record(step.name, scope.code_lists)
        db.progress.begin("judge")
        db.run("outliers.start")
        judged |= {variable: _judge(step, scope, variable, given) for variable in scope.checked}
        if step.audited:
            db.run("outliers.audit_units", step=step.name, unit=scope.unit_text("u"), member=scope.member_text("u"))
    step.record_variables("impute" if given.blank else "match", judged, cells=judged)
    step.record_variables("match", dict.fromkeys(size for scope in scopes for size in scope.matched))
    if given.blank:
        db.run("outliers.blank", step=literal(step.name))
        write_changes(db, step.name, judged)
        step.counts["imputed"] = db.row("store.step_counts", step=step.name)["failed"]


def _scopes(dictionary: Dictionary, given: Arguments) -> list[Scope]:
    """The units' own variables, and then the members', which may be grouped by what differs within a unit."""
    if given.exponent and (given.ratio_to is None or given.limit_at is None):
        raise CanceisError("exponent weighs ratios against a set limit. Give ratio_to and limit_at, or leave it out.")
    variables, scopes = dictionary.imputable(given.variables, "variables"), []
    for of_members in (False, True):
        if not (own := [variable for variable in variables if variable.of_members == of_members]):
            continue
        base = dictionary.tables_of(own)
        with located("ratio_to"):
            sizes = dictionary.variables_named([] if given.ratio_to is None else [given.ratio_to], base)
        with located("group_by"):
            groups = dictionary.variables_named(given.group_by, base)
        if others := [variable.label for variable in (*own, *sizes) if variable.qualitative or variable.is_date]:
            raise CanceisError(f"{listed(others)} is no amount. Give numbers that have no codes.")
        for size in sizes:
            if size in own:
                raise CanceisError(f"{size.label} is ratio_to, so its ratio is always 1. Leave it out of variables.")
            if size.of_members and not of_members:
                raise CanceisError(
                    f"{own[0].label} describes whole units and {size.label} their members. "
                    "Derive the unit's total with canceis_derive, and give that as ratio_to."
                )
        scopes.append(Scope(dictionary, base, (), own, sizes, groups, per_member=of_members, changes=False))
    return scopes


def _judge(step: Step, scope: Scope, variable: Variable, given: Arguments) -> int:
    """List one variable's outliers, and count the cells that were judged."""
    db, size = step.db, next(iter(scope.matched), None)
    form = {"of_ratios": literal(size is not None), "exponent": _double(given.exponent)}
    db.run(
        "outliers.amounts",
        value=variable.kernel_operand(name(variable.qualified)),
        base=size.kernel_operand(name(size.qualified)) if size else _double(1),
        asked=name(variable.asked) if variable.description.applies_if else TRUE,
        groups=[*map(name, scope.group_columns)],
    )
    db.run("outliers.effects", **form, fewest=_FEWEST)
    quartiles = {f"q{n}": statement("outliers.quantile", p=literal(n / 4)) for n in (1, 2, 3)}
    db.run("outliers.fences", **form, **quartiles, limit=_double(given.limit_at), least=_double(given.least_distance))
    db.run(
        "outliers.list",
        low=statement("outliers.amount_at", **form, effect=name("lowest")),
        high=statement("outliers.amount_at", **form, effect=name("highest")),
        step=literal(step.name),
        table_name=literal(variable.table.name),
        variable=literal(variable.name),
        unit=scope.unit_text("u"),
        member=scope.member_text("u"),
    )
    db.run("outliers.remark", label=variable.label, ratio_to=size.label if size else "", fewest=_FEWEST)
    counts = db.row("outliers.count")
    if (unjudged := counts["amounts"] - counts["judged"]) > _MANY_UNJUDGED * counts["amounts"]:
        step.warn(
            f"{counted(unjudged, 'value')} of {variable.label}, of {counts['amounts']:,}, could not be judged. "
            f"audit.units says why. A group needs {_FEWEST} values: use wider groups"
            + (f", or impute {size.label} first." if size else ".")
        )
    return counts["judged"]


def _double(number: float | None) -> Sql:
    return sql("CAST({number} AS DOUBLE)", number=literal(number))
