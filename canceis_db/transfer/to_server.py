"""An export to a database, in one transaction there."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database, Row, logged
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, sql
from canceis_db.formats.portable import row_count
from canceis_db.formats.servers.dialect import Dialect, Place, Server
from canceis_db.formats.servers.odbc.server import Odbc
from canceis_db.formats.servers.urls import server
from canceis_db.transfer.arguments import Export
from canceis_db.transfer.by_key import ByKey
from canceis_db.transfer.by_key_adbc import ComparedThere
from canceis_db.transfer.by_key_odbc import ComparedHere
from canceis_db.transfer.written_back import WrittenBack

_INSTEAD = {
    "create": "mode := 'update' to change it by key, or mode := 'replace' to drop it",
    "update": "audit := false to write neither flags nor audit",
}


def to_server(db: Database, given: Export, tables: dict[str, Table], audit: dict[str, Sql]) -> list[Row]:
    with server(db, given.target, must_exist=given.mode == "update") as dialect:
        writer = Writer(dialect, given)
        write = writer.update if given.mode == "update" else writer.create
        counts = {title: write(title, table) for title, table in tables.items()}
        counts |= {title: writer.create(title, relation) for title, relation in audit.items()}
        db.run(sql("DROP TABLE IF EXISTS temp._compared"))
        with db.control.committing(), logged(commit := sql("COMMIT; BEGIN")):
            dialect.commit()
            # The record of what was written must not be lost to a Ctrl-C that comes now.
            db.cursor.execute(commit.text)
    return [{"written": title, "rows": count} for title, count in counts.items()]


class Writer:
    def __init__(self, server: Server, given: Export) -> None:
        self._server, self._db, self._mode, self._force = server, server.db, given.mode, given.force
        self._written: set[str] = set()
        read_only = "SELECT readonly FROM duckdb_databases() WHERE database_name = current_database()"
        self._records = not self._db.value(sql(read_only))
        server.begin_writing()

    def create(self, target: str, source: Table | Sql) -> int:
        """Of a table, or of a relation of the audit."""
        rows, table = (source.relation, source) if isinstance(source, Table) else (source, None)
        place, identity = self._claim(target, existing=False)
        if occupant := self._server.occupant(place):
            if occupant != "table":
                raise CanceisError(f"the database already has '{target}', a {occupant}. Give a prefix or other names.")
            if self._mode != "replace":
                raise CanceisError(f"the database already has '{target}'. Give a prefix, or {_INSTEAD[self._mode]}.")
            self._server.drop(place)
        self._server.create(place, rows, is_audit=table is None)
        if table and self._records:
            WrittenBack(self._db, table, identity).record(anew=True)
        return row_count(self._db, rows)

    def update(self, target: str, table: Table) -> int:
        place, identity = self._claim(target, existing=True)
        written = WrittenBack(self._db, table, identity)
        count = self._by_key(place, table, written.variables).write(self._force)
        if self._records:
            written.record(anew=False)
        elif count:
            self._db.notices.append(
                f"This database is read-only, so it has no record of what was written to '{target}'. "
                "A later export of other values will need force := true."
            )
        return count

    def _by_key(self, place: Place, table: Table, variables: list[str]) -> ByKey:
        if isinstance(self._server, Odbc):
            return ComparedHere(self._server, place, table, variables)
        assert isinstance(self._server, Dialect)
        return ComparedThere(self._server, place, table, variables)

    def _claim(self, target: str, existing: bool) -> tuple[Place, str]:
        if not (place := self._server.place(target, existing)):
            raise CanceisError(
                f"the database has no table '{target}'. Give its name in names. Nothing was changed there."
            )
        if (identity := self._server.identity(place)) in self._written:
            raise CanceisError(f"two tables would be written to '{target}'. Give each its own in names.")
        self._written.add(identity)
        return place, identity
