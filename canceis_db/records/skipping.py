"""Adds to the staged records whether each question that can be skipped applies."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.formula_sql import Readings, row_of
from canceis_db.edits.rules import P1, Term
from canceis_db.engine.sql import Sql, alias, all_of, join, name, sql, statement


class Layer(NamedTuple):
    """A query that takes the place of `_units` or of `_members`."""

    table: str
    query: Sql


def skip_layers(
    conditions: Mapping[Variable, Term | None], in_members: Callable[[Variable], bool], keys: Sequence[Sql]
) -> list[Layer]:
    """A question comes after those that decide it. Without a condition, nothing is known of it."""
    order = TopologicalSorter(
        {v: set(own.variables) & set(conditions) if own else set() for v, own in conditions.items()}
    )
    order.prepare()
    layers = []
    while ready := order.get_ready():
        by_table = defaultdict(dict)  # type: ignore[var-annotated]
        for variable in sorted(ready, key=lambda variable: variable.qualified):
            by_table[in_members(variable)][variable] = conditions[variable]
        layers += [_layer(own, of_members, keys) for of_members, own in by_table.items()]
        order.done(*ready)
    return layers


def _layer(conditions: Mapping[Variable, Term | None], of_members: bool, keys: Sequence[Sql]) -> Layer:
    readings, row = Readings(keys), row_of(P1 if of_members else None)
    terms = [term for term in conditions.values() if term]
    others = [sql("LEFT JOIN _units AS u USING ({keys})", keys=keys)] * of_members
    for position in sorted({position for term in terms for position in term.positions} - {P1}):
        fixed = "LEFT JOIN (FROM _members WHERE position = {number}) AS {row} USING ({keys})"
        others.append(sql(fixed, number=position.number, row=name(row_of(position)), keys=keys))

    def applies(term: Term | None) -> Sql:
        if term is None:
            return sql("CAST(NULL AS BOOLEAN)")
        there = all_of(sql("{row}.position IS NOT NULL", row=name(row_of(own))) for own in term.positions)
        return sql("({there} AND {holds})", there=there, holds=readings.value(term))

    table, asked = (
        "_members" if of_members else "_units",
        [alias(applies(own), v.asked) for v, own in conditions.items()],
    )
    parts = {"row": name(row), "rows": name(table), "others": join(others, " "), "joins": readings.joins}
    return Layer(table, statement("edits.asked", asked=asked, **parts))
