"""The SQL for one variable's totals by area and domain, as the tables stand and over a step's actions."""

from dataclasses import dataclass

from canceis_db.assess.uncertainty.chain import Recorded
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import NOTHING, NULL, Sql, alias, all_of, join, literal, name, sql, statement
from canceis_db.engine.values import as_text, group_text, key_text
from canceis_db.records.scope import Scope


def joined(table: Table, others: list[Table]) -> tuple[Sql, dict[Table, str]]:
    """A table's rows as t0, each beside the rows of the other tables that it lies in; and their aliases."""
    rows = {own: f"t{index}" for index, own in enumerate(dict.fromkeys([table, *others]))}
    joins = [sql("{table} AS t0", table=table.relation)]
    for other, row in list(rows.items())[1:]:
        pairs = zip(other.typed(row, other.unit), table.typed("t0", table.keys), strict=False)
        sides = ((a[0], b[0]) if a[1] == b[1] else (as_text(*a), as_text(*b)) for a, b in pairs)
        on = all_of(sql("{a} = {b}", a=a, b=b) for a, b in sides)
        joins.append(sql("LEFT JOIN {table} AS {row} ON {on}", table=other.relation, row=name(row), on=on))
    return join(joins, "\n"), rows


def reaches(table: Table, variable: Variable) -> bool:
    """Each row of the table has one value of the variable."""
    return variable.table == table or (not variable.table.member and table.lies_under(variable.table))


@dataclass(frozen=True)
class Totals:
    number: int  # among the variables that were asked for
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

    @property
    def _columns(self) -> dict[Sql, Variable]:
        """The cells of a row: c0 (the variable), c1 ... (by), and then the areas."""
        return {name(f"c{index}"): column for index, column in enumerate([self.variable, *self.by, *self.areas])}

    def _parts(self, dictionary: Dictionary, first: int = 0) -> Row:
        """For the cells from `first` on."""
        columns, own = self._columns, 1 + len(self.by)
        tables = [dictionary.table(column.table.name) for column in columns.values()]
        rows, aliases = joined(tables[0], tables)
        values = [name(aliases[column.table], column.name) for column in columns.values()]
        values[:own] = [column.known(value) for column, value in zip(columns.values(), values[:own], strict=False)]
        for index, column in enumerate([self.variable, *self.by]):
            if column.pointer:
                points = column.points(aliases[column.table], column.table.relation)
                values[index] = sql("CASE WHEN {points} THEN {value} END", points=points, value=values[index])
        texts = [(cell, "VARCHAR") for cell in columns]
        grouped = list(columns)[max(first, not self.variable.qualitative) :]
        return {
            "number": self.number,
            "rows": rows,
            "cells": [sql("{v} AS {c}", v=value, c=cell) for value, cell in zip(values, columns, strict=True)][first:],
            "grouped": grouped,
            "texts": [sql("{text} AS {cell}", text=as_text(c, columns[c].type), cell=c) for c in grouped],
            "area": group_text(texts[own:]),
            "domain": key_text(texts[1:own]) if self.by else literal("all"),
            "value": name("c0") if self.variable.qualitative else sql("CAST(NULL AS VARCHAR)"),
            "amount": sql("1e0") if self.variable.qualitative else sql("CAST(c0 AS DOUBLE)"),
        }

    def last_change(self, steps: list[Recorded]) -> Recorded | None:
        """All before this step is conditioned on. A domain that is itself imputed counts as much as the variable."""
        return next((step for step in reversed(steps) if any(map(step.can_change, [self.variable, *self.by]))), None)

    def area_parts(self, dictionary: Dictionary) -> Row:
        return self._parts(dictionary, 1 + len(self.by))

    def standing(self, dictionary: Dictionary) -> Sql:
        return statement("replay.totals", **self._parts(dictionary))

    def own_rows(self, dictionary: Dictionary, scope: Scope) -> Sql:
        table = dictionary.table(self.variable.table.name)
        keys = zip(table.typed("t0", table.keys), scope.key_types, scope.keys, strict=False)
        same = (sql("{own} = r.{key}", own=v if t == kind else as_text(v, t), key=key) for (v, t), kind, key in keys)
        parts: Row = self._parts(dictionary) | {"own_record": all_of(same), "members": NOTHING, "position": 0}
        if table == scope.members:
            own = [sql("{a} = {b}", a=name("m", f"key{i}"), b=name("t0", c)) for i, c in enumerate(table.member)]
            on = all_of([*(sql("m.{key} = r.{key}", key=key) for key in scope.keys), *own])
            parts |= {"members": sql("JOIN _members AS m ON {on}", on=on), "position": sql("m.position")}
        if not self.variable.qualitative:
            parts["texts"].insert(0, alias(parts["amount"], "c0"))
        return statement("replay.own_rows", **parts)

    def moments(self, dictionary: Dictionary, scope: Scope) -> Sql:
        """From `_own_rows` and `_actions`, before any is made."""
        parts, columns = self._parts(dictionary), self._columns
        moving = [cell for cell in parts["grouped"] if columns[cell] in scope.checked]
        after = []
        for cell in dict.fromkeys([name("c0"), *moving]):
            column, value = columns[cell], sql("o.{cell}", cell=cell)
            if column in scope.checked:
                change = statement(
                    "replay.cell_after",
                    variable=scope.variables.index(column),
                    position=sql("o.position") if scope.in_members(column) else 0,
                )
                new = sql("({change}).{field}", change=change, field=name("text" if column.textual else "number"))
                if cell in moving and not column.textual:
                    new = as_text(column.from_kernel(new), column.type)
                value = sql("if({change} IS NULL, {old}, {new})", change=change, new=new, old=value)
            after.append(sql("{value} AS {cell}", value=value, cell=cell))
        fixed = [cell for cell in parts["grouped"] if cell not in moving]
        return statement("replay.moments", **parts, fixed=fixed or [NULL], moving=moving, cells_after=after)
