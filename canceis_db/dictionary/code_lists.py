"""The tables that rules read in a subquery. A step works on a copy, which is recorded with it: see code_lists.sql."""

import hashlib
import json
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import duckdb

from canceis_db.engine import user_sql
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, alias, literal, name, sql
from canceis_db.engine.values import from_text


@dataclass(frozen=True)
class CodeList:
    written: tuple[str, ...]  # its name in the rule
    table: tuple[str, ...]  # and in the database
    # Those that the rule reads, with their types.
    columns: tuple[tuple[str, str], ...]
    step: str | None = None  # whose record it is read from, in place of the table

    @cached_property
    def label(self) -> str:
        return f"{'.'.join(self.written)}({', '.join(column for column, _ in self.columns)})"

    @cached_property
    def copy(self) -> str:
        return f"_code_list_{hashlib.sha256(self.label.encode()).hexdigest()[:12]}"

    @property
    def query(self) -> Sql:
        if self.step is None:
            return sql("SELECT {c} FROM {t}", c=[name(column) for column, _ in self.columns], t=name(*self.table))
        cells = [alias(from_text(sql("cells[{c}]", c=literal(c)), kind), c) for c, kind in self.columns]
        recorded = "SELECT {cells} FROM audit.code_lists WHERE step = {step} AND code_list = {label}"
        return sql(recorded, cells=cells, step=literal(self.step), label=literal(self.label))


class CodeLists:
    """Those of today, or those that a step recorded."""

    def __init__(self, db: Database, recorded: Sequence[Row], loaded: Collection[str]) -> None:
        self._db, self._recorded, self._loaded = db, recorded, loaded

    def find(self, written: tuple[str, ...], words: Collection[str] | None) -> CodeList:
        """With those of its columns that are among the words, or with all."""
        own = [row for row in self._recorded if tuple(row["written"]) == written]
        table, columns = (tuple(own[0]["table"]), own[0]["all_columns"]) if own else self._describe(written)
        read = [(column, kind) for column, kind in columns.items() if words is None or column.casefold() in words]
        return CodeList(written, table, tuple(read or list(columns.items())[:1]), own[0]["step"] if own else None)

    def _describe(self, written: tuple[str, ...]) -> tuple[tuple[str, ...], dict[str, str]]:
        if len(written) > 1 and written[-2].lower() in ("audit", "diagnostics", "spec"):
            raise CanceisError(f"{'.'.join(written)} changes with every step. Copy what you need to a table.")
        # DuckDB would take a name that no table has for that of a file.
        exists = self._db.value("code_lists.exists", table=written[-1], qualified=len(written) > 1)
        if not exists and len(written) == 1 and written[0].lower() in self._loaded:
            written, exists = ("processing", *written), True
        with suppress(duckdb.CatalogException):
            if exists or written[-1].lower() in (own["name"].lower() for own in self._db.caller.temporary):
                user_sql.refuse_temporary(self._db, sql("FROM {table}", table=name(*written)))
                return written, self._db.columns(name(*written))
        raise CanceisError(
            f"there is no table or view '{'.'.join(written)}'. A rule reads no file: keep the code list in the "
            "database, as with CREATE TABLE name AS FROM 'file.csv'."
        )

    def copy(self, lists: Iterable[CodeList]) -> None:
        for own in lists:
            self._db.run("code_lists.copy", copy=name(own.copy), rows=own.query)

    def record(self, step: str, lists: Iterable[CodeList]) -> None:
        for own in lists:
            if self._db.value("code_lists.recorded", step=step, label=own.label):
                continue
            cells = [sql("{key}: CAST({c} AS VARCHAR)", key=literal(c), c=name(c)) for c, _ in own.columns]
            cell_map = Sql(f"MAP {{{sql('{cells}', cells=cells).text}}}")
            self._db.run("code_lists.record", step=step, label=own.label, cells=cell_map, copy=name(own.copy))
            about: Row = {"step": step, "code_list": own.label, "written": own.written, "table": own.table}
            about["all_columns"] = self._db.columns(name(*own.table))
            row = {"step": step, "kind": "code_list", "definition": json.dumps(about)}
            self._db.insert(sql("audit.definitions"), [row])
