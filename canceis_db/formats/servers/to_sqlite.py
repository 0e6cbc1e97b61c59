"""SQLite's dialect. It enforces no length or scale, but a column's affinity turns text into numbers and back."""

import re

from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import NOTHING, Sql, alias, literal, name, sql, statement
from canceis_db.engine.values import fits_bigint, is_float, is_number
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.servers.dialect import PATIENCE, Column, Dialect, Place, missing_table
from canceis_db.formats.servers.sqlite import read_sqlite
from canceis_db.formats.text.spellings import NO_ANSWER

_AFFINITIES = {"INT": "INTEGER", "CHAR|CLOB|TEXT": "TEXT", "BLOB|^$": "BLOB", "REAL|FLOA|DOUB": "REAL", "": "NUMERIC"}


class Sqlite(Dialect):
    title = "sqlite"

    def read(self, query: str, options: Options) -> Source:
        return read_sqlite(self.db, self.db.resources.enter_context(self.connection.cursor()), query, options)

    def begin_writing(self) -> None:
        self.ask(sql("PRAGMA busy_timeout = {milliseconds}", milliseconds=1000 * PATIENCE))
        # The driver's own transaction would lock the file only at the first write, after the checks.
        self.run(sql("COMMIT"))
        self.run(sql("BEGIN IMMEDIATE"))

    def place(self, target: str, existing: bool) -> Place:
        schema, _, table = target.rpartition(".")
        if schema.lower() not in ("", "main"):
            raise CanceisError(f"a SQLite file has no schema '{schema}'. Give a name without a point.")
        if existing and not self.occupant(Place("main", table)):
            raise missing_table(target)
        return Place("main", table)

    def identity(self, place: Place) -> str:
        return f"sqlite:{self.address}/{place.table.encode().lower().decode()}"

    def occupant(self, place: Place) -> str | None:
        query = sql("SELECT type FROM main.sqlite_master WHERE name = ? COLLATE NOCASE AND type <> 'trigger'")
        return next((kind for (kind,) in self.ask(query, place.table)), None)

    def create(self, place: Place, rows: Sql, is_audit: bool) -> None:
        kinds = self.db.columns(rows)
        for title in (title for title, kind in kinds.items() if is_float(kind) and not is_audit):
            if self.db.value(sql("SELECT 1 FROM {rows} WHERE isnan({c}) LIMIT 1", rows=rows, c=name(title))):
                self.db.notices.append(f"SQLite has no NaN, so those of {title} in '{place.table}' are NULL there.")
        values = [alias(self.sent(name(c), Column(c, "", "", kind=kind)), c) for c, kind in kinds.items()]
        self.send(place.table, sql("SELECT {values} FROM {rows}", values=values, rows=rows))

    def stage(self, table: str, query: Sql, key: list[Sql]) -> None:
        self.send(table, query, temporary=True)
        self.run(
            sql(
                "CREATE INDEX {index} ON {table} ({key})",
                index=name("temp", f"{table}_key"),
                table=name(table),
                key=key,
            )
        )

    def columns(self, place: Place) -> list[Column]:
        return [
            Column(title, declared, next(own for part, own in _AFFINITIES.items() if re.search(part, acts.upper())))
            for title, declared, acts in self.ask(statement("export.sqlite_columns"), place.table)
        ]

    def lock(self, place: Place, inserting: bool) -> Sql:
        return NOTHING

    def sent(self, value: Sql, column: Column) -> Sql:
        kind = column.kind
        if kind in ("DOUBLE", "BLOB"):
            return value
        if kind == "BOOLEAN" or fits_bigint(kind):
            return sql("CAST({value} AS BIGINT)", value=value)
        if re.search(r"\]$|^(STRUCT|MAP)", kind):
            value = sql("to_json({value})", value=value)
        elif kind.startswith("TIMESTAMP"):
            return statement("export.sqlite_moment", moment=value, whole=kind != "TIMESTAMP_NS")
        # Text keeps the digits of a decimal, and the short ones of a 32-bit number.
        text = sql("CAST({value} AS VARCHAR)", value=value)
        return sql("CAST({text} AS DOUBLE)", text=text) if kind == "FLOAT" else text

    def stored(self, sent: Sql, column: Column) -> Sql:
        return sent

    def misfit(self, values: Sql, column: Column) -> Sql:
        self.run(sql("DROP TABLE IF EXISTS temp._canceis_tried"))
        self.run(sql("CREATE TEMP TABLE _canceis_tried (v, kept {affinity})", affinity=Sql(column.base)))
        self.run(sql("INSERT INTO _canceis_tried SELECT DISTINCT v, v FROM {values}", values=values))
        return statement("export.sqlite_misfit", is_number=is_number(column.kind))

    def holds(self, cell: Sql, sent: Sql, column: Column) -> Sql:
        if is_number(column.kind) or column.kind == "BOOLEAN":
            blanks = [literal(word) for word in ("", *NO_ANSWER)]
            return statement("export.sqlite_holds_number", cell=cell, sent=sent, blanks=blanks)
        same = "CAST({cell} AS BLOB) IS CAST({sent} AS BLOB)"
        if column.kind.startswith("TIMESTAMP"):
            same += " OR julianday({cell}) = julianday({sent})"
        return sql(same, cell=cell, sent=sent)

    def matches(self, key: Sql, sent: Sql, column: Column) -> Sql:
        # A key of numbers and words was loaded as text.
        if column.kind == "VARCHAR" and column.base != "TEXT":
            key = sql("CAST({key} AS TEXT)", key=key)
        return sql("{sent} = {key}", key=key, sent=sent)

    def lost(self, value: Sql, column: Column) -> Sql | None:
        return sql("isnan({value})", value=value) if is_float(column.kind) else None

    def or_word(self, value: Sql, word: Sql, column: Column) -> Sql:
        return sql("coalesce({value}, {word})", value=value, word=word)
