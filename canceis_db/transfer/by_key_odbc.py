"""An update by key that compares here, and so needs little of the server's SQL. What it writes is read back."""

import re
from collections.abc import Mapping
from typing import Any

from canceis_db.dictionary.tables import Table
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import FALSE, TRUE, Part, Sql, alias, all_of, any_of, join, literal, name, sql, statement
from canceis_db.engine.values import Typed
from canceis_db.formats.portable import where_any
from canceis_db.formats.servers.dialect import PATIENCE, Column, Place
from canceis_db.formats.servers.odbc.flavours import MARIADB
from canceis_db.formats.servers.odbc.server import Odbc, read_rows
from canceis_db.formats.servers.odbc.values import portable, same, sent
from canceis_db.transfer.by_key import ByKey

_OPERATIONS = ("delete", "update", "insert")


class ComparedHere(ByKey):
    def __init__(self, server: Odbc, place: Place, table: Table, variables: list[str]) -> None:
        super().__init__(server, place, table, variables)
        self._link, self._flavour = server.link, server.flavour
        self._staged = self._keys | {f"v{n}": column for n, column in self._cells.items()}
        # The types of `_theirs`: what was last read from the server, by id.
        self._types: dict[str, str] = {}
        self._unparsed: dict[str, Sql] = {}
        matches = []
        for k, column in self._keys.items():
            pair = {"t": name("t", column.name), "s": name("s", k)}
            matches.append(sql("{t} = {s}", **pair))
            if self._flavour is MARIADB and _is_text(column):
                # Its usual collations take 'a' for 'A'.
                matches.append(sql("BINARY {t} = BINARY {s}", **pair))
        key = name("t", self._keys["k0"].name)
        self._parts: dict[str, Part] = {
            "target": place.quoted,
            "same_row": all_of(matches),
            "key": key,
            "seconds": PATIENCE,
        }

    def _ask(self, query: Sql) -> list[tuple[Any, ...]]:
        return self._db.run(query)

    def _write(self, force: bool) -> int:
        self._refuse_without_transactions()
        self._stage()
        self._refuse_misfits()
        if self._added:
            self._link.run_all("lock_table", **self._parts)
        self._find(force)
        self._refuse_conflicts(force)
        self._db.run("write_back.operations")
        due = dict(self._db.run(sql("SELECT operation, count(*) FROM _canceis_operations GROUP BY operation")))
        for operation in (own for own in _OPERATIONS if own in due):
            self._apply(operation, due[operation])
        self._link.run_all("unstage")
        for table in ("rows", "found", "operations"):
            self._db.run(sql("DROP TABLE {table}", table=name("temp", f"_canceis_{table}")))
        return sum(due.values())

    def _refuse_without_transactions(self) -> None:
        place = self._place
        if self._flavour.has("without_transactions") and (
            engine := self._link.value(self._flavour.statement("without_transactions"), place.schema, place.table)
        ):
            raise CanceisError(
                f"'{place.table}' is {engine}, in which a failed update could not be taken back. Name a table with "
                "ENGINE=InnoDB, or export new tables. Nothing was changed there."
            )

    def _ours(self, own: str, version: str = "new") -> Typed:
        """A staged column, in `_compared`."""
        return name("c", own.replace("v", version)), self._staged[own].kind

    def _theirs_cell(self, own: str) -> Typed:
        return name("t", own), self._types[own]

    def _is_due(self, own: str) -> Sql:
        return TRUE if own in self._keys else sql("c.is_new AND {due}", due=name("c", own.replace("v", "due")))

    def _stage(self) -> None:
        flags = sql("CAST('0' AS CHAR({length}))", length=len(self._cells) + 1)
        columns = [alias(sql("CAST(0 AS DECIMAL(18))"), "id"), alias(flags, "due")]
        columns += [alias(name("t", column.name), own) for own, column in self._staged.items()]
        index = [sql("{k}({n})", k=name(k), n=n) if (n := _prefix(c)) else name(k) for k, c in self._keys.items()]
        self._db.run(sql("CREATE OR REPLACE TEMP TABLE _words AS {words}", words=self._words()))
        try:
            self._link.run_all("stage", columns=columns, index=index[:16], **self._parts)
        except self._link.Error as error:
            raise CanceisError(
                f"an update needs the right to make a temporary table, and the database said: "
                f"{self._link.address.said(error)} Nothing was changed there."
            ) from None
        try:
            self._send(TRUE)
        except self._link.Error as error:
            said = self._link.address.said(error)
            if not (found := re.search(r"\b[kv][0-9]+\b", said)) or found[0] not in self._staged:
                raise
            column = self._staged[found[0]]
            raise self._misfit(column, f"a value: {said.replace(found[0], column.name)}.") from None

    def _send(self, which: Sql) -> None:
        cells = []
        for own in self._staged:
            value, kind = portable(*self._ours(own))
            value = sent(value, kind)
            if own not in self._keys and kind in ("DATE", "TIMESTAMP"):
                # A blank that was loaded from a date such as 0000-00-00 is put back as that.
                value = sql("coalesce({value}, {word})", value=value, word=name("w", own))
            cells.append(alias(sql("CASE WHEN {due} THEN {value} END", due=self._is_due(own), value=value), own))
        due = [*(sql("CAST(CAST(due{n} AS INTEGER) AS VARCHAR)", n=n) for n in self._cells), literal("0")]
        self._link.insert(self._flavour.staged, statement("write_back.sent", due=due, cells=cells, which=which))

    def _read(self, query: Sql) -> None:
        source = read_rows(self._link, query, paged=False)
        self._db.run(sql("CREATE OR REPLACE TEMP TABLE _theirs AS {rows}", rows=source.query))
        self._types, self._unparsed = self._db.columns(name("_theirs")), source.unparsed

    def _read_locked(self, more: Mapping[str, Sql]) -> None:
        cells = {"id": name("s", "id")} | {own: name("t", column.name) for own, column in self._staged.items()}
        columns = [alias(cell, own) for own, cell in (cells | dict(more)).items()]
        self._read(self._flavour.statement("locked", columns=columns, **self._parts))

    def _refuse_misfits(self) -> None:
        """The staged table has the target's types, so it has cut or rounded whatever the target would."""
        self._read(sql("SELECT * FROM {staged}", staged=self._flavour.staged))
        pairs = statement("write_back.read_back")
        tests = {own: self._differs(own) for own in self._staged}
        for own in where_any(self._db, pairs, tests):
            query = "SELECT min(CAST({value} AS VARCHAR)) FROM {pairs} WHERE {test}"
            example = self._db.value(sql(query, value=self._ours(own)[0], pairs=pairs, test=tests[own]))
            raise self._misfit(self._staged[own], f"'{example[:60]}' as it is.")

    def _differs(self, own: str) -> Sql:
        return sql("{due} AND NOT {same}", due=self._is_due(own), same=same(self._ours(own), self._theirs_cell(own)))

    def _find(self, force: bool) -> None:
        """Lock the rows, and see them as they then are."""
        cleanings = self._cleanings(self._flavour.dialect)
        cleaned = {f"read{n}": read for n in self._cells if (read := cleanings.get(self._variables[n].casefold()))}
        self._read_locked(cleaned)
        conflicts, stale = [], []
        for n in self._cells:
            own = f"v{n}"
            known = {v: same(self._ours(own, v), self._theirs_cell(own)) for v in ("new", "loaded", "ours")}
            if f"read{n}" in cleaned:
                # A cell may differ from its response only by what the load's query made of it.
                known["loaded"] = any_of(
                    [known["loaded"], same(self._ours(own, "loaded"), self._theirs_cell(f"read{n}"))]
                )
            conflicts += [statement("write_back.conflict_here", n=n, **known)] * (not force)
            stale.append(self._differs(own))
            if own in self._unparsed:
                other = statement("write_back.other_word", n=n, rows=self._unparsed[own])
                conflicts += [sql("WHEN {other} THEN {n}", other=other, n=n)] * (not force)
                stale.append(other)
        self._db.run("write_back.found_here", conflicts=join(conflicts, " "), stale=any_of(stale))

    def _apply(self, operation: str, due: int) -> None:
        which = sql("id IN (SELECT id FROM _canceis_operations WHERE operation = {own})", own=literal(operation))
        self._link.run(sql("DELETE FROM {staged}", staged=self._flavour.staged))
        self._send(which)
        assignments = [
            sql(
                """{c} = CASE WHEN s."due" LIKE {flag} THEN {new} ELSE {old} END""",
                c=name("t", column.name) if self._flavour is MARIADB else name(column.name),
                flag=literal("_" * place + "1%"),
                new=name("s", f"v{n}"),
                old=name("t", column.name),
            )
            for place, (n, column) in enumerate(self._cells.items())
        ]
        columns, values = [name(c.name) for c in self._staged.values()], [name("s", own) for own in self._staged]
        self._link.run_all(operation, assignments=assignments, columns=columns, values=values, **self._parts)
        self._read_locked({})
        altered = any_of(map(self._differs, self._staged)) if operation != "delete" else FALSE
        found = self._db.row("write_back.done", altered=altered)
        done = due - found["rows"] if operation == "delete" else found["rows"] - found["altered"]
        if done != due or found["altered"]:
            raise self._miscounted(operation, done, due)


def _is_text(column: Column) -> bool:
    return column.base.endswith(("char", "text"))


def _prefix(column: Column) -> int:
    """How much of a key MariaDB is to index, where it cannot take all."""
    size = re.search(r"\(([0-9]+)", column.declared)
    long = _is_text(column) or column.base.endswith(("binary", "blob"))
    return 40 if long and (not size or int(size[1]) > 40) else 0
