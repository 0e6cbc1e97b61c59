"""The arguments of canceis_correct, resolved against the dictionary."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated

import numpy as np

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Description, Variable
from canceis_db.edits.compiler import edits_for
from canceis_db.engine.errors import CanceisError, listed, located
from canceis_db.engine.procedure import Range
from canceis_db.engine.sql import name, sql
from canceis_db.records.scope import Scope


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_correct.

    impute: the amounts that may be corrected
    edits: the sums, and the rules that must not be broken; by default those that name a variable in impute
    ratio_to: a measure of size, such as land or staff, against which amounts in another unit stand out
    group_by: columns that form the groups within which amounts are alike
    factors: by how much an amount in another unit is too large or too small; [] to look for none
    rounding: a sum that is out by no more than this is put down to rounding
    """

    impute: list[str]
    edits: list[str] | None = None
    ratio_to: str | None = None
    group_by: list[str] | None = None
    factors: list[Annotated[float, Range(1, 1e12, above=True)]] = (1000,)  # type: ignore[assignment]
    rounding: Annotated[float, Range(0)] = 2


@dataclass(frozen=True)
class Plan:
    scope: Scope
    ratio_to: Variable | None
    factors: list[float]
    rounding: float
    # For an amount that has values out of its range, which a slip may explain: the same with no range.
    unbounded: dict[Variable, Variable] = field(default_factory=dict)

    @cached_property
    def imputable(self) -> np.ndarray:
        return np.array([variable in self.scope.checked for variable in self.scope.variables])

    def as_written(self, values: np.ndarray, column: np.ndarray) -> np.ndarray:
        """[record, cell], with the values that are out of range put back."""
        for variable, unbounded in self.unbounded.items():
            own, other = (column == self.scope.variables.index(v) for v in (variable, unbounded))
            values[:, own] = np.where(np.isnan(values[:, own]), values[:, other], values[:, own])
        return values


def make_plan(dictionary: Dictionary, given: Arguments) -> Plan:
    imputed = dictionary.imputable(given.impute)
    base = dictionary.tables_of(imputed)
    with located("ratio_to"):
        sizes = dictionary.variables_named([given.ratio_to] if given.ratio_to else [], base)
    if others := [variable.label for variable in (*imputed, *sizes) if variable.qualitative or variable.is_date]:
        raise CanceisError(f"{listed(others)} is no amount. Give numbers that have no codes.")
    with located("group_by"):
        groups = dictionary.variables_named(given.group_by, base)
    hard = [edit for edit in edits_for(dictionary, given.edits, imputed) if not edit.soft]
    unbounded = _out_of_range(dictionary, imputed)
    scope = Scope(dictionary, base, hard, imputed, [*sizes, *unbounded.values()], groups)
    return Plan(scope, next(iter(sizes), None), list(dict.fromkeys(given.factors)), given.rounding, unbounded)


def _out_of_range(dictionary: Dictionary, amounts: list[Variable]) -> dict[Variable, Variable]:
    found: dict[Variable, Variable] = {}
    for table in dictionary.tables_of(variable for variable in amounts if variable.is_bounded):
        own = {
            v: replace(v, description=Description(missing=v.description.missing), role=" as written")
            for v in amounts
            if v.table == table
        }
        tests = [
            sql("bool_or({b} AND NOT ({a}))", a=v.is_valid(name(v.name)), b=w.is_valid(name(v.name)))
            for v, w in own.items()
        ]
        (row,) = dictionary.db.run(sql("SELECT {tests} FROM {table}", tests=tests, table=table.relation))
        found |= {variable: own[variable] for variable, has in zip(own, row, strict=True) if has}
    return found
