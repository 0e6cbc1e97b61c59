"""An update by key that compares on the server: what differs is sent there, and checked and written by its SQL."""

from typing import Any

from canceis_db.dictionary.tables import Table
from canceis_db.engine.sql import Part, Sql, alias, all_of, any_of, join, literal, name, sql, statement
from canceis_db.formats.servers.dialect import Dialect, Place
from canceis_db.transfer.by_key import ByKey

# Each is a temporary table on the server, with a row where that version of the row exists.
_VERSIONS = ("new", "loaded", "ours")


class ComparedThere(ByKey):
    def __init__(self, server: Dialect, place: Place, table: Table, variables: list[str]) -> None:
        super().__init__(server, place, table, variables)
        self._server = server
        self._same_row = all_of(server.matches(name("t", c.name), name("s", k), c) for k, c in self._keys.items())

    def _ask(self, query: Sql) -> list[tuple[Any, ...]]:
        return self._server.ask(query)

    def _write(self, force: bool) -> int:
        self._stage()
        self._refuse_misfits()
        self._find(force, {})
        cleaned = self._cleanings(self._server.title)
        if cleaned and self._server.value(sql("SELECT count(conflict) FROM _canceis_found")):
            # A cell may differ from its response only by what the load's query made of it.
            self._server.run(sql("DROP TABLE _canceis_found"))
            self._find(force, cleaned)
        self._refuse_conflicts(force)
        count = self._apply()
        for table in ("rows", "words", "found", "operations", *_VERSIONS):
            self._server.run(sql("DROP TABLE {table}", table=name(f"_canceis_{table}")))
        return count

    def _stage(self) -> None:
        server, by_id = self._server, [name("id")]
        keys = [alias(server.sent(name(k), column), k) for k, column in self._keys.items()]
        due = [sql("CAST(CAST(due{n} AS INTEGER) AS VARCHAR)", n=n) for n in self._cells]
        rows = statement("write_back.rows", keys=keys, due=[*due, literal("")])
        server.stage("_canceis_rows", rows, [name(k) for k in self._keys])
        for version in _VERSIONS:
            sent = {n: server.sent(name(f"{version}{n}"), column) for n, column in self._cells.items()}
            cells = [sql("CASE WHEN due{n} THEN {cell} END AS v{n}", n=n, cell=cell) for n, cell in sent.items()]
            rows = sql("SELECT {cells} FROM _compared WHERE {has}", cells=by_id + cells, has=name(f"is_{version}"))
            server.stage(f"_canceis_{version}", rows, by_id)
        server.stage("_canceis_words", self._words(), by_id)

    def _refuse_misfits(self) -> None:
        tried = [("rows", k, k, column) for k, column in self._keys.items()]
        tried += [("new", f"v{n}", f"new{n}", column) for n, column in self._cells.items()]
        for table, field, own, column in tried:
            query = "(SELECT {field} AS v FROM {table} WHERE {field} IS NOT NULL) AS tried"
            values = sql(query, field=name(field), table=name(f"_canceis_{table}"))
            try:
                example = self._server.value(self._server.misfit(values, column))
            except (self._server.connection.Error, OSError) as error:
                raise self._misfit(column, f"a value: {' '.join(str(error).split())}") from None
            if example is None and (lost := self._server.lost(name(own), column)):
                due = name(own.replace("new", "due")) if table == "new" else sql("true")
                query = "SELECT min(CAST({value} AS VARCHAR)) FROM _compared WHERE {due} AND {lost}"
                example = self._db.value(sql(query, value=name(own), lost=lost, due=due))
            if example is not None:
                raise self._misfit(column, f"'{example}' as it is.")

    def _due(self, n: int) -> Sql:
        return sql("substr(s.due, {place}, 1) = '1'", place=list(self._cells).index(n) + 1)

    def _new(self, n: int) -> Sql:
        value = self._server.stored(name("_canceis_new", f"v{n}"), self._cells[n])
        # A blank that was loaded from a word is put back as that word.
        return sql("coalesce({value}, _canceis_words.v{n})", value=value, n=n) if self._server.keeps_words else value

    def _find(self, force: bool, cleaned: dict[str, Sql]) -> None:
        """Lock the rows, and see them as they then are."""
        server, conflicts, stale = self._server, [], []
        for n, column in self._cells.items():
            cell = name("t", column.name)
            holds = {own: server.holds(cell, name(f"_canceis_{own}", f"v{n}"), column) for own in _VERSIONS}
            if read := cleaned.get(self._variables[n].casefold()):
                as_read = server.holds(read, name("_canceis_loaded", f"v{n}"), server.as_loaded(column))
                holds["loaded"] = any_of([holds["loaded"], as_read])
            conflicts += [statement("write_back.conflict", due=self._due(n), cell=cell, n=n, **holds)] * (not force)
            stale.append(statement("write_back.stale", due=self._due(n), cell=cell, n=n, **holds))
        arms = {"conflicts": join(conflicts, " "), "stale": join(stale, " ")}
        lock = server.lock(self._place, inserting=bool(self._added))
        server.run(statement("write_back.found", target=self._place.quoted, same_row=self._same_row, lock=lock, **arms))

    def _apply(self) -> int:
        server = self._server
        server.run(statement("write_back.operations"))
        server.run(sql("CREATE INDEX _canceis_operations_id ON _canceis_operations (id)"))
        due = dict(server.ask(sql("SELECT operation, count(*) FROM _canceis_operations GROUP BY operation")))
        setting = "{c} = CASE WHEN {due} THEN {new} ELSE {old} END"
        parts: dict[str, Part] = {
            "target": self._place.quoted,
            "same_row": self._same_row,
            "columns": [name(column.name) for column in (*self._keys.values(), *self._cells.values())],
            "values": [*(server.stored(name("s", k), c) for k, c in self._keys.items()), *map(self._new, self._cells)],
            "assignments": [
                sql(setting, c=name(c.name), due=self._due(n), new=self._new(n), old=name("t", c.name))
                for n, c in self._cells.items()
            ],
        }
        for operation in (own for own in ("delete", "update", "insert") if own in due):
            if (done := server.run(statement(f"write_back.{operation}", **parts))) != due[operation]:
                raise self._miscounted(operation, done, due[operation])
        return sum(due.values())
