"""The SQL for one variable's totals by area and domain, as the tables stand and over a step's actions."""

from dataclasses import dataclass

from canceis_db.assess.replay.chain import Recorded
from canceis_db.assess.replay.rows import joined, reaches
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import NOTHING, NULL, Sql, alias, all_of, literal, name, sql, statement
from canceis_db.engine.values import as_text, group_text, key_text
from canceis_db.records.scope import Scope


@dataclass(frozen=True)
class Totals:
    number: int  # among the variables that were asked for
    variable: Variable
    by: list[Variable]
    areas: list[Variable]
    weight: Variable | None = None

    def __post_init__(self) -> None:
        if self.variable.is_date and not self.variable.qualitative:
            raise CanceisError(f"{self.variable.label} is a date, which has no total. Derive a quantity or a code.")
        for column in self.by:
            if not reaches(self.variable.table, column):
                raise CanceisError(
                    f"{column.label} has no single value for a row of '{self.variable.table.name}', so it cannot "
                    f"give the domains of {self.variable.label}. Derive a column there."
                )
        if self.weight and not reaches(self.variable.table, self.weight):
            raise CanceisError(
                f"the sampling weight {self.weight.label} has no single value for a row of "
                f"'{self.variable.table.name}'. Derive a weight there."
            )

    @property
    def _besides(self) -> list[Variable]:
        """What a row's part in a figure depends on, besides its value."""
        return [*self.by, *filter(None, [self.weight])]

    @property
    def _columns(self) -> dict[Sql, Variable]:
        """The cells of a row: c0 (the variable), c1 ... (by), and then the areas."""
        return {name(f"c{index}"): column for index, column in enumerate([self.variable, *self.by, *self.areas])}

    def parts(self, dictionary: Dictionary, first: int = 0) -> Row:
        """For the cells from `first` on."""
        columns, own = self._columns, 1 + len(self.by)
        tables = [dictionary.table(column.table.name) for column in columns.values()]
        rows, aliases = joined(tables[0], tables + [dictionary.table(v.table.name) for v in self._besides])
        weight = self.weight.known(name(aliases[self.weight.table], self.weight.name)) if self.weight else literal(1)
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
            "cells": [sql("{v} AS {c}", v=value, c=cell) for value, cell in zip(values, columns, strict=True)][first:]
            + [sql("CAST({weight} AS DOUBLE) AS w", weight=weight)] * (not first),
            "grouped": grouped,
            "texts": [sql("{text} AS {cell}", text=as_text(c, columns[c].type), cell=c) for c in grouped],
            "area": group_text(texts[own:]),
            "domain": key_text(texts[1:own]) if self.by else literal("all"),
            "value": name("c0") if self.variable.qualitative else sql("CAST(NULL AS VARCHAR)"),
            "amount": sql("w" if self.variable.qualitative else "w * CAST(c0 AS DOUBLE)"),
        }

    def last_change(self, steps: list[Recorded]) -> Recorded | None:
        """All before this step is conditioned on. A domain that is itself imputed counts as much as the variable."""
        return next(
            (step for step in reversed(steps) if any(map(step.can_change, [self.variable, *self._besides]))), None
        )

    def drawn_by(self, steps: list[Recorded]) -> list[Recorded]:
        """The random steps that can change it: directly, or through a later step that draws nothing."""
        own = [step for step in steps if any(map(step.can_change, [self.variable, *self._besides]))]
        read = max((steps.index(step) for step in own if not step.is_random), default=0)
        return [step for n, step in enumerate(steps) if step.is_random and (step in own or n < read)]

    def moves(self, steps: list[Recorded]) -> bool:
        """These steps can change a row's domain or weight."""
        return any(step.can_change(variable) for step in steps for variable in self._besides)

    def area_parts(self, dictionary: Dictionary) -> Row:
        return self.parts(dictionary, 1 + len(self.by))

    def standing(self, dictionary: Dictionary) -> Sql:
        return statement("replay.totals", **self.parts(dictionary))

    def own_rows(self, dictionary: Dictionary, scope: Scope) -> Sql:
        table = dictionary.table(self.variable.table.name)
        keys = zip(table.typed("t0", table.keys), scope.key_types, scope.keys, strict=False)
        same = (sql("{own} = r.{key}", own=v if t == kind else as_text(v, t), key=key) for (v, t), kind, key in keys)
        parts: Row = self.parts(dictionary) | {"own_record": all_of(same), "members": NOTHING, "position": 0}
        if table == scope.members:
            own = [sql("{a} = {b}", a=name("m", f"key{i}"), b=name("t0", c)) for i, c in enumerate(table.member)]
            on = all_of([*(sql("m.{key} = r.{key}", key=key) for key in scope.keys), *own])
            parts |= {"members": sql("JOIN _members AS m ON {on}", on=on), "position": sql("m.position")}
        if not self.variable.qualitative:
            parts["texts"].insert(0, alias(sql("CAST(c0 AS DOUBLE)"), "c0"))
        return statement("replay.own_rows", **parts)

    def moments(self, dictionary: Dictionary, scope: Scope, first: int, last: int) -> Sql:
        """From `_own_rows` and `_actions`, before any is made."""
        parts, columns = self.parts(dictionary), self._columns | {name("w"): self.weight or self.variable}
        moving = [cell for cell in parts["grouped"] if columns[cell] in scope.checked]
        after = [sql("o.w AS w")] * (not self.weight)
        for cell in dict.fromkeys([name("c0"), *moving, *[name("w")] * bool(self.weight)]):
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
        parts |= {"first": first, "last": last}
        return statement("replay.moments", **parts, fixed=fixed or [NULL], moving=moving, cells_after=after)
