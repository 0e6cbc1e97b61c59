"""Changing a server's own table by key, from the work table `_compared`: check what fits, lock, check, write."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from canceis_db.dictionary.tables import Table
from canceis_db.engine.errors import CanceisError, counted, unknown
from canceis_db.engine.sql import Sql, alias, literal, name, sql, statement
from canceis_db.formats.servers.dialect import Column, Place, Server
from canceis_db.transfer.cleaning import cleanings

_DELETED, _REPEATED = -1, -2


class ByKey(ABC):
    def __init__(self, server: Server, place: Place, table: Table, variables: list[str]) -> None:
        self._title, self._db, self._place, self._table = server.title, server.db, place, table
        self._variables, self._theirs = variables, server.columns(place)
        counts = [sql("count(nullif(due{n}, false))", n=n) for n in range(len(variables))]
        counts += [sql("count(*) FILTER (is_new AND NOT is_expected)"), sql("count(*)")]
        *due, self._added, self._rows = self._db.run(sql("SELECT {counts} FROM _compared", counts=counts))[0]
        self._keys = {f"k{n}": self._column(key) for n, key in enumerate(table.keys)}
        self._cells = {n: self._column(variable) for n, variable in enumerate(variables) if due[n]}

    def write(self, force: bool) -> int:
        """How many rows changed there."""
        return self._write(force) if self._rows else 0

    @abstractmethod
    def _write(self, force: bool) -> int: ...

    @abstractmethod
    def _ask(self, query: Sql) -> list[tuple[Any, ...]]:
        """Of the database that has `_canceis_rows` and `_canceis_found`."""

    def _words(self) -> Sql:
        """By id: the cells that were loaded as blanks because they did not fit their column's type."""
        table, word = self._table, "min(CASE WHEN u.variable = {variable} THEN u.value END) AS v{n}"
        return statement(
            "write_back.words",
            words=[name("id"), *(sql(word, variable=literal(self._variables[n]), n=n) for n in self._cells)],
            keys=[alias(name(k), key) for k, key in zip(self._keys, table.keys, strict=True)],
            table_name=literal(table.name),
            unit=table.unit_text("t"),
            member=table.member_text("t"),
        )

    def _misfit(self, column: Column, value: str) -> CanceisError:
        return CanceisError(
            f"the column {column.name} of '{self._place.table}' is {column.declared or 'untyped'}, and cannot hold "
            f"{value} Widen the column, or change the value with canceis_update. Nothing was changed there."
        )

    def _miscounted(self, operation: str, done: int, due: int) -> CanceisError:
        return CanceisError(
            f"'{self._place.table}' let us {operation} {counted(done, 'row')} where {due:,} were due. Nothing was "
            "changed there. Check its triggers and row policies, or export new tables."
        )

    def _column(self, title: str) -> Column:
        found = [c for c in self._theirs if c.name == title]
        found = found or [c for c in self._theirs if c.name.casefold() == title.casefold()]
        if len(found) != 1:
            remedy = "Load each column under the name that it has there."
            raise unknown("column", title, [c.name for c in self._theirs], f" in '{self._place.table}'", remedy)
        return replace(found[0], kind=self._table.columns[title])

    def _cleanings(self, dialect: str) -> dict[str, Sql]:
        query = sql("SELECT query FROM spec.tables WHERE table_name = $name AND starts_with(lower(source), $title)")
        asked = self._db.value(query, name=self._table.name, title=self._title)
        return cleanings(asked, dialect) if asked else {}

    def _refuse_conflicts(self, force: bool) -> None:
        def listing(up_to: int) -> tuple[str, str] | None:
            found = self._ask(statement("write_back.faults", up_to=up_to))
            rows = "; ".join(self._describe(id, fault) for id, fault, _ in found)
            return (counted(found[0][2], "row"), rows + "; ..." * (found[0][2] > len(found))) if found else None

        target = self._place.table
        if repeated := listing(_REPEATED):
            raise CanceisError(
                f"'{target}' repeats the key of {repeated[0]} where changes were due: {repeated[1]}. "
                "Nothing was changed there. Remove the repeats, or export new tables instead."
            )
        if (changed := listing(len(self._variables))) and not force:
            raise CanceisError(
                f"'{target}' has changed since it was loaded, in {changed[0]} where changes were due: {changed[1]}. "
                "Nothing was changed there. Load it again and rerun, or overwrite it with force := true."
            )
        if changed:
            self._db.notices.append(f"'{target}' no longer has {changed[0]}, which stay deleted: {changed[1]}.")

    def _describe(self, id: int, fault: int) -> str:
        texts = [sql("CAST({key} AS VARCHAR)", key=name(k)) for k in self._keys]
        values = self._db.value(sql("SELECT [{texts}] FROM _compared WHERE id = $id", texts=texts), id=id)
        what = {_DELETED: "deleted", _REPEATED: "repeated"}.get(fault) or f"{self._cells[fault].name} differs"
        return ", ".join(f"{key} {value}" for key, value in zip(self._table.keys, values, strict=True)) + f" ({what})"
