"""SQLite. Each cell has its own type and no length or scale, and a column's affinity turns text to numbers and back."""

import re

from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, alias, literal, name, sql, statement
from canceis_db.engine.values import fits_bigint, from_text, is_float, is_number
from canceis_db.formats.portable import is_nested, plain, selected, where_any
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.servers.dialect import PATIENCE, Column, Dialect, Place, refuse_repeated
from canceis_db.formats.text.column_types import Reading
from canceis_db.formats.text.spellings import NO_ANSWER, PATTERNS
from canceis_db.formats.text.staged_text import trimmed, with_misfits, without_words

_EXAMPLES = {"INTEGER": "0", "REAL": "0.5", "TEXT": "''", "BLOB": "x'00'"}
_NUMBERS = {"INTEGER": ("BIGINT", "whole"), "REAL": ("DOUBLE", "number")}
_AFFINITIES = {"INT": "INTEGER", "CHAR|CLOB|TEXT": "TEXT", "BLOB|^$": "BLOB", "REAL|FLOA|DOUB": "REAL", "": "NUMERIC"}


class Sqlite(Dialect):
    title = "sqlite"
    for_joining = "CREATE INDEX {index} ON {table} ({key})"
    keeps_words = True

    def read(self, query: str, options: Options, into: Sql | None) -> Source:
        rows = sql("({query}\n)", query=Sql(query))
        titles = self.titles(rows)
        if any(re.search(r":\d+$", title) for title in titles):
            # In a subquery, SQLite renames the second column of a name to a:1.
            with self.answer(Sql(query), **{"adbc.sqlite.query.batch_rows": "1"}) as cursor:
                refuse_repeated([column[0] for column in cursor.description])
        kinds = {title: statement("sqlite.kind", c=name(title), is_key=options.is_key(title)) for title in titles}
        sent: list[tuple[Sql, str]] = []
        columns, unparsed = {}, {}
        for title, (kind, *words) in zip(titles, map(str.split, self.ask(selected(rows, kinds))[0]), strict=True):
            own, columns[title] = name(title), name(f"c{len(sent)}")
            sent.append((sql("iif(typeof({c}) = 'text', NULL, {c})", c=own) if words else own, kind))
            if words:
                text = trimmed(name(f"c{len(sent)}"))
                sent.append((sql("iif(typeof({c}) = 'text', {c}, NULL)", c=own), "TEXT"))
                unparsed[title] = without_words(text, NO_ANSWER)
                number, form = _NUMBERS[kind]
                parsed = Reading(number, pattern=PATTERNS[form]).of(text, has_misfits=True)
                columns[title] = sql("coalesce({number}, {parsed})", number=columns[title], parsed=parsed)
        examples = [alias(Sql(_EXAMPLES[kind]), f"c{n}") for n, (_, kind) in enumerate(sent)]
        self.stream(statement("sqlite.rows", examples=examples, cells=[from_text(*cell) for cell in sent], rows=rows))
        rows = sql("(FROM _stream WHERE example = 0)")
        if unparsed:
            # The stream can be read only once.
            self.db.run(sql("CREATE OR REPLACE TEMP TABLE _read AS FROM {rows}", rows=rows))
        return with_misfits(sql("_read") if unparsed else rows, [alias(c, t) for t, c in columns.items()], unparsed)

    def begin_writing(self) -> None:
        self.ask(sql("PRAGMA busy_timeout = {milliseconds}", milliseconds=1000 * PATIENCE))
        # The driver's own transaction would lock the file only at the first write, after the checks.
        self.run(sql("COMMIT"))
        self.run(sql("BEGIN IMMEDIATE"))

    def place(self, target: str, existing: bool) -> Place | None:
        schema, _, table = target.rpartition(".")
        if schema.lower() not in ("", "main"):
            raise CanceisError(f"a SQLite file has no schema '{schema}'. Give a name without a point.")
        return Place("main", table) if not existing or self.occupant(Place("main", table)) else None

    def identity(self, place: Place) -> str:
        return f"sqlite:{self.address}/{place.table.encode().lower().decode()}"

    def occupant(self, place: Place) -> str | None:
        query = sql("SELECT type FROM main.sqlite_master WHERE name = ? COLLATE NOCASE AND type <> 'trigger'")
        return self.value(query, place.table)

    def create(self, place: Place, rows: Sql, is_audit: bool) -> None:
        columns = [Column(title, "", "", kind=kind) for title, kind in self.db.columns(rows).items()]
        lost = {c.name: test for c in columns if not is_audit and (test := self.lost(name(c.name), c))}
        for title in where_any(self.db, rows, lost):
            self.db.notices.append(f"SQLite has no NaN, so those of {title} in '{place.table}' are NULL there.")
        self.send(place.table, selected(rows, {c.name: self.sent(name(c.name), c) for c in columns}))

    def columns(self, place: Place) -> list[Column]:
        return [
            Column(title, declared, next(own for part, own in _AFFINITIES.items() if re.search(part, acts.upper())))
            for title, declared, acts in self.ask(statement("sqlite.columns"), place.table)
        ]

    def sent(self, value: Sql, column: Column) -> Sql:
        kind = column.kind
        if kind in ("DOUBLE", "BLOB"):
            return value
        if kind == "BOOLEAN" or fits_bigint(kind):
            return from_text(value, "BIGINT")
        if is_nested(kind):
            return plain(value, kind)
        if kind.startswith("TIMESTAMP"):
            return statement("sqlite.moment", moment=value, whole=kind != "TIMESTAMP_NS")
        # Text keeps the digits of a decimal, and the short ones of a 32-bit number.
        text = from_text(value, "VARCHAR")
        return from_text(text, "DOUBLE") if kind == "FLOAT" else text

    def misfit(self, values: Sql, column: Column) -> Sql:
        self.run(sql("DROP TABLE IF EXISTS temp._canceis_tried"))
        self.run(sql("CREATE TEMP TABLE _canceis_tried (v, kept {affinity})", affinity=Sql(column.base)))
        self.run(sql("INSERT INTO _canceis_tried SELECT DISTINCT v, v FROM {values}", values=values))
        return statement("sqlite.misfit", is_number=is_number(column.kind))

    def holds(self, cell: Sql, sent: Sql, column: Column) -> Sql:
        if is_number(column.kind) or column.kind == "BOOLEAN":
            blanks = [literal(word) for word in ("", *NO_ANSWER)]
            return statement("sqlite.holds_number", cell=cell, sent=sent, blanks=blanks)
        same = "CAST({cell} AS BLOB) IS CAST({sent} AS BLOB)"
        if column.kind.startswith("TIMESTAMP"):
            same += " OR julianday({cell}) = julianday({sent})"
        return sql(same, cell=cell, sent=sent)

    def matches(self, key: Sql, sent: Sql, column: Column) -> Sql:
        # A key of numbers and words was loaded as text.
        if column.kind == "VARCHAR" and column.base != "TEXT":
            key = from_text(key, "TEXT")
        return sql("{sent} = {key}", key=key, sent=sent)

    def lost(self, value: Sql, column: Column) -> Sql | None:
        return sql("isnan({value})", value=value) if is_float(column.kind) else None
