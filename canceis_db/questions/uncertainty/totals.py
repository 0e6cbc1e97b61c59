"""The SQL for one variable's totals by area and domain, as the tables stand and over a step's actions."""

from dataclasses import dataclass

from canceis_db.errors import CanceisError
from canceis_db.records.scope import Scope
from canceis_db.spec.dictionary import Dictionary
from canceis_db.spec.tables import Table
from canceis_db.spec.variables import Variable
from canceis_db.sql import NULL, Sql, alias, all_of, join, literal, name, sql, statement
from canceis_db.store.text import as_text, group_text, key_parts, key_text


def joined(table: Table, others: list[Table]) -> tuple[Sql, dict[Table, str]]:
    """A table's rows as t0, each beside the rows of the other tables that it lies in; and their aliases."""
    rows = {own: f"t{index}" for index, own in enumerate(dict.fromkeys([table, *others]))}
    joins = [sql("{table} AS t0", table=table.relation)]
    for other, row in list(rows.items())[1:]:
        pairs = zip(other.typed(row, other.unit), table.typed("t0", table.keys), strict=False)
        same = (
            sql("{a} = {b}", a=a[0], b=b[0]) if a[1] == b[1] else sql("{a} = {b}", a=as_text(*a), b=as_text(*b))
            for a, b in pairs
        )
        joins.append(
            sql("LEFT JOIN {table} AS {row} ON {same}", table=other.relation, row=name(row), same=all_of(same))
        )
    return join(joins, "\n"), rows


def reaches(table: Table, variable: Variable) -> bool:
    """Each row of the table has one value of the variable."""
    return variable.table == table or (not variable.table.member and table.lies_under(variable.table))


@dataclass(frozen=True)
class Totals:
    variable: Variable
    by: list[Variable]
    areas: list[Variable]

    def __post_init__(self) -> None:
        if self.variable.is_date and not self.variable.qualitative:
            raise CanceisError(f"{self.variable.label} is a date, which has no total. Derive a quantity or a code.")
        for column in self.by:
            if not reaches(self.variable.table, column):
                raise CanceisError(
                    f"{column.label} has no single value for a row of '{self.variable.table.name}', so it cannot "
                    f"give the domains of {self.variable.label}. Derive a column there."
                )

    def _parts(self, dictionary: Dictionary) -> tuple[dict[str, Sql], list[Variable], dict[Table, str]]:
        """The cells are text, as c0 (the variable), c1 ... (by), and then the areas."""
        columns = [self.variable, *self.by, *self.areas]
        tables = [dictionary.table(column.table.name) for column in columns]
        rows, aliases = joined(tables[0], tables)
        values = [name(aliases[column.table], column.name) for column in columns]
        known = [column.known(value) for column, value in zip(columns, values, strict=True)]
        own = len(columns) - len(self.areas)
        texts = [as_text(value, column.type) for column, value in zip(columns, known[:own] + values[own:], strict=True)]
        cells = [(name(f"c{index}"), "VARCHAR") for index in range(len(columns))]
        return (
            {
                "rows": rows,
                "cells": join((alias(text, f"c{index}") for index, text in enumerate(texts)), ", "),
                "area": group_text(cells[own:]),
                "domain": key_text(cells[1:own]) if self.by else literal("all"),
                "value": name("c0") if self.variable.qualitative else sql("CAST(NULL AS VARCHAR)"),
                "amount": sql("1") if self.variable.qualitative else sql("CAST(c0 AS DOUBLE)"),
            },
            columns,
            dict(zip(dict.fromkeys(tables), aliases.values(), strict=True)),
        )

    def area_parts(self, dictionary: Dictionary) -> dict[str, Sql]:
        return self._parts(dictionary)[0]

    def standing(self, dictionary: Dictionary) -> Sql:
        return statement("uncertainty/totals", **self._parts(dictionary)[0])

    def moments(self, dictionary: Dictionary, scope: Scope) -> Sql:
        """From `_actions` and their `_cells`, before any is made."""
        parts, columns, aliases = self._parts(dictionary)
        table = next(iter(aliases))
        keys = [alias(own.unit_text(row), f"{row}_unit") for own, row in aliases.items()]
        keys += [alias(own.member_text(row), f"{row}_member") for own, row in aliases.items()]
        typed = table.typed("t0", table.keys)
        units = len(scope.home.unit)
        record = key_parts(sql("r.unit"), [kind for _, kind in typed[:units]])
        record += key_parts(sql("r.member"), [kind for _, kind in typed[units:]]) if scope.per_member else []
        changes, after = [], []
        for index, column in enumerate(columns):
            row, changed = aliases[column.table], name(f"n{index}")
            imputed = column in scope.checked
            after.append(
                alias(
                    sql(
                        "coalesce({new}, {old})",
                        new=name(f"n{index}", "new_value") if imputed else NULL,
                        old=name("o", f"c{index}"),
                    ),
                    f"c{index}",
                )
            )
            if imputed:
                changes.append(
                    statement(
                        "uncertainty/change",
                        change=changed,
                        table=literal(column.table.name),
                        variable=literal(column.name),
                        unit=name("o", f"{row}_unit"),
                        member=name("o", f"{row}_member"),
                    )
                )
        return statement(
            "uncertainty/moments",
            **parts,
            unit=scope.unit_text("u"),
            member=scope.member_text("u"),
            keys=keys,
            own_record=all_of(
                sql("{key} = {own}", key=key, own=own) for (key, _), own in zip(typed, record, strict=False)
            ),
            cells_after=after,
            changes=join(changes, "\n"),
        )
