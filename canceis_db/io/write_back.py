"""Writes to PostgreSQL or SQLite, inside the caller's transaction there."""

from collections.abc import Callable
from typing import Any

from canceis_db.database import Database
from canceis_db.errors import CanceisError, counted
from canceis_db.spec.tables import Table
from canceis_db.sql import Part, Sql, alias, all_of, any_of, name, sql, statement

_TYPES = "SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute "
_TYPES += "WHERE attrelid = CAST(CAST($1 AS text) AS regclass)"
_INSTEAD = {
    "create": "mode := 'update' to change it by key, or mode := 'replace' to drop it",
    "update": "audit := false to write neither flags nor audit",
}


class Writer:
    def __init__(self, db: Database, cursor: Any, sqlite: bool) -> None:
        self._db, self._cursor, self._sqlite = db, cursor, sqlite

    def create(self, target: str, rows: Sql, mode: str, temporary: bool = False) -> int:
        schema, _, table = target.rpartition(".")
        exists = (
            "SELECT count(*) FROM sqlite_master WHERE lower(name) = lower(?)"
            if self._sqlite
            else "SELECT count(to_regclass($1))"
        )
        self._cursor.execute(exists, [table if self._sqlite else _quoted(target).text])
        if self._cursor.fetchall()[0][0] and not temporary:
            if mode != "replace":
                raise CanceisError(f"the database already has '{target}'. Give a prefix, or {_INSTEAD[mode]}.")
            self._cursor.execute(f"DROP TABLE {_quoted(target).text}")
        # SQLite has no decimals, and text keeps their digits.
        columns = [
            alias(sql("CAST({c} AS VARCHAR)", c=name(c)), c) if self._sqlite and kind.startswith("DECIMAL") else name(c)
            for c, kind in self._db.columns(rows).items()
        ]
        stream = self._db.cursor.sql(
            sql("SELECT {columns} FROM {rows}", columns=columns, rows=rows).text
        ).to_arrow_reader()
        where = {"temporary": True} if temporary else {"db_schema_name": schema or None}
        return self._cursor.adbc_ingest(table, stream, mode="create", **where)

    def update(self, target: str, table: Table, portable: Callable[[Sql], Sql]) -> int:
        """Send only the rows that differ from the responses, and in them only the cells that do."""
        columns = [column for column in table.variables if column not in table.derived]
        differs = [sql("{new} IS DISTINCT FROM {old}", new=name("p", c), old=name("r", c)) for c in columns]
        flags = [alias(test, f"_changed{index}") for index, test in enumerate(differs)]
        keys = [name(key) for key in table.keys]
        rows = statement(
            "export/differences",
            processing=table.relation,
            responses=table.first_rows,
            keys=keys,
            first_key=keys[0],
            columns=[*(name("p", column) for column in columns), *flags],
            differs=any_of(differs),
        )
        self._db.run(sql("CREATE OR REPLACE TEMP TABLE _differences AS {rows}", rows=rows))
        due = {
            row["_operation"]: row["n"]
            for row in self._db.rows(sql("SELECT _operation, count(*) AS n FROM _differences GROUP BY ALL"))
        }
        self.create("_canceis_changes", portable(sql("_differences")), "create", temporary=True)
        types = {}
        if not self._sqlite:
            self._cursor.execute(_TYPES, [_quoted(target).text])
            types = dict(self._cursor.fetchall())

        def new(column: str) -> Sql:
            value = name("s", column)
            return sql("CAST({value} AS {type})", value=value, type=Sql(types[column])) if column in types else value

        setting = "{c} = CASE WHEN {changed} THEN {new} ELSE {old} END"
        parts: dict[str, Part] = {
            "target": _quoted(target),
            "same_row": all_of(sql("{key} = {value}", key=name("t", key), value=new(key)) for key in table.keys),
            "keys": [name(key) for key in table.keys],
            "new_keys": [new(key) for key in table.keys],
            "columns": [name(column) for column in (*table.keys, *columns)],
            "values": [new(column) for column in (*table.keys, *columns)],
            "assignments": [
                sql(setting, c=name(c), changed=name("s", f"_changed{i}"), new=new(c), old=name("t", c))
                for i, c in enumerate(columns)
            ],
        }
        for operation in ("delete", "update", "insert"):
            if operation in due:
                self._cursor.adbc_statement.set_sql_query(statement(f"export/{operation}", **parts).text)
                if (done := self._cursor.adbc_statement.execute_update()) != due[operation]:
                    raise CanceisError(
                        f"'{target}' had {counted(done, 'row')} to {operation} where {due[operation]:,} were due, "
                        "so its keys are not those that were loaded. Nothing was changed; export new tables instead."
                    )
        self._cursor.execute("DROP TABLE _canceis_changes")
        return sum(due.values())


def _quoted(target: str) -> Sql:
    return name(*filter(None, target.rpartition(".")[::2]))
