"""Writes to a database, inside the caller's transaction there."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, sql
from canceis_db.formats.servers.dialect import Dialect, Place
from canceis_db.transfer.by_key import ByKey
from canceis_db.transfer.written_back import WrittenBack

_INSTEAD = {
    "create": "mode := 'update' to change it by key, or mode := 'replace' to drop it",
    "update": "audit := false to write neither flags nor audit",
}


class Writer:
    def __init__(self, server: Dialect, force: bool) -> None:
        self._server, self._db, self._force = server, server.db, force
        self._written: set[str] = set()
        read_only = "SELECT readonly FROM duckdb_databases() WHERE database_name = current_database()"
        self._records = not self._db.value(sql(read_only))
        server.begin_writing()

    def create(self, target: str, rows: Sql, mode: str, table: Table | None = None) -> int:
        """`table` is the one that has these rows, unless they are the audit's."""
        place = self._server.place(target, existing=False)
        identity = self._claim(place, target)
        if occupant := self._server.occupant(place):
            if occupant != "table":
                raise CanceisError(f"the database already has '{target}', a {occupant}. Give a prefix or other names.")
            if mode != "replace":
                raise CanceisError(f"the database already has '{target}'. Give a prefix, or {_INSTEAD[mode]}.")
            self._server.run(sql("DROP TABLE {table}", table=place.quoted))
        self._server.create(place, rows, is_audit=table is None)
        if table and self._records:
            written = WrittenBack(self._db, table, identity)
            written.compare()
            written.record(anew=True)
        return self._db.value(sql("SELECT count(*) FROM {rows}", rows=rows))

    def update(self, target: str, table: Table) -> int:
        place = self._server.place(target, existing=True)
        written = WrittenBack(self._db, table, self._claim(place, target))
        written.compare()
        count = ByKey(self._server, place, table, written.variables).write(self._force)
        if self._records:
            written.record(anew=False)
        elif count:
            self._db.notices.append(
                f"This database is read-only, so it has no record of what was written to '{target}'. "
                "A later export of other values will need force := true."
            )
        return count

    def _claim(self, place: Place, target: str) -> str:
        if (identity := self._server.identity(place)) in self._written:
            raise CanceisError(f"two tables would be written to '{target}'. Give each its own in names.")
        self._written.add(identity)
        return identity
