"""PostgreSQL, whose driver misreads money, numeric, oid, infinite dates and nested arrays. Values go to it as text."""

import re
from typing import Any

from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, any_of, name, sql, statement
from canceis_db.engine.values import is_float, is_number
from canceis_db.formats.portable import WIDER, is_nested, plain, selected, where_any
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.servers.dialect import PATIENCE, Column, Dialect, Place, exact_type, refuse_repeated

_MOMENTS = ("date", "timestamp without time zone", "timestamp with time zone")
_READ_RIGHT = {"boolean", "smallint", "integer", "bigint", "real", "double precision", "uuid", "bytea", "interval"}
_READ_RIGHT |= {"text", "character varying", "name", '"char"', "json", "jsonb", "time without time zone", *_MOMENTS}
# The padding of char(n) means nothing on the server, and would here.
_READ_AS = {"money": "numeric", "numeric": "numeric", "oid": "bigint", "bpchar": "text"}
_INFINITE = "CASE WHEN NOT isfinite({c}) THEN CAST({c} AS text) END"
_ITEM = r"""coalesce('"' || replace(replace({text}, '\', '\\'), '"', '\"') || '"', 'NULL')"""
_ARRAY = "'{' || array_to_string(list_transform({list}, lambda item: {item}), ',') || '}'"
_NAME_BYTES = 63
_ZONED = "TIMESTAMP WITH TIME ZONE"
# DuckDB's types, in a new table. The driver writes the first kind as they are.
_AS_THEY_ARE = {"BOOLEAN": "boolean", "SMALLINT": "smallint", "INTEGER": "integer", "BIGINT": "bigint"}
_AS_THEY_ARE |= {"FLOAT": "real", "DOUBLE": "double precision", "VARCHAR": "text", "BLOB": "bytea"}
_BY_TEXT = ("DATE", "TIME", "TIME WITH TIME ZONE", _ZONED, "INTERVAL", "UUID", "JSON")
_WHOLE = ("smallint", "integer", "bigint")
_FLOATS = ("real", "double precision")
_TEXTS = ("text", "character varying", "name", '"char"')
# For each type that can cut or round, one that does not.
_ROOMY = dict.fromkeys([*_WHOLE, "money", "numeric"], "numeric") | dict.fromkeys(_MOMENTS, "timestamptz")
_ROOMY |= dict.fromkeys(_TEXTS, "text") | dict.fromkeys(['"bit"', "bit varying"], "varbit")
_ROOMY |= {"bpchar": "bpchar", "time without time zone": "interval", "interval": "interval"}
_ROOMY |= {"time with time zone": "timetz"}
_WITHOUT_EQUALITY = ("json", "xml", "point", "polygon", "path", "box", "circle")


class Postgres(Dialect):
    title = "postgres"
    for_joining = "ANALYZE {table} ({key})"

    def read(self, query: str, options: Options, into: Sql | None) -> Source:
        rows = sql("({query}\n) AS q", query=Sql(query))
        self.run(sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"))
        refuse_repeated(titles := self.titles(rows))
        types = [sql("pg_typeof({c})", c=name("q", title)) for title in titles]
        described = statement("postgres.query_columns", types=types, rows=rows)
        found = self.ask(statement("postgres.types", columns=described))
        columns = [
            Column(title, "", "text" if is_enum else base, is_array)
            for title, (_, _, base, is_array, is_enum) in zip(titles, found, strict=True)
        ]
        asked = {c.name: _facts(c) for c in columns if c.is_array or _READ_AS.get(c.base) == "numeric"}
        answers = self.ask(sql("SELECT {facts} FROM {rows}", facts=[*asked.values()], rows=rows))[0] if asked else ()
        facts = dict(zip(asked, answers, strict=True))
        sent: list[Sql] = []
        typed = {column.name: _fetched(self, column, facts.get(column.name), sent) for column in columns}
        self.stream(selected(rows, {f"c{n}": cell for n, cell in enumerate(sent)}))
        return Source(selected(sql("_stream AS s"), typed))

    def begin_writing(self) -> None:
        # A row that is locked after a wait is then seen as the other writer left it.
        self.run(sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED"))
        self.ask(statement("postgres.settings", milliseconds=1000 * PATIENCE))

    def place(self, target: str, existing: bool) -> Place | None:
        schema, _, table = target.rpartition(".")
        _refuse_long(schema, table)
        if existing:
            found = self.value(statement("postgres.schema"), name(*filter(None, (schema, table))).text)
            return found and Place(found, table)
        schema = schema or self.value(sql("SELECT CAST(current_schema() AS text)"))
        if not schema or schema.startswith("pg_temp"):
            raise CanceisError(f"there is no lasting schema for '{target}'. Give one, as in prefix := 'public.'.")
        return Place(schema, table)

    def identity(self, place: Place) -> str:
        allowed = self.value(sql("SELECT has_function_privilege('pg_control_system()', 'execute')"))
        cluster = sql("(pg_control_system()).system_identifier" if allowed else "current_setting('port')")
        own = self.value(sql("SELECT concat({cluster}, '/', current_database())", cluster=cluster))
        return f"postgresql:{own}/{place.quoted.text}"

    def occupant(self, place: Place) -> str | None:
        return self.value(statement("postgres.occupant"), place.quoted.text)

    def create(self, place: Place, rows: Sql, is_audit: bool) -> None:
        kinds = self.db.columns(rows)
        _refuse_long(*kinds)
        values, casts = {}, []
        for title, kind in kinds.items():
            value, element = name(title), kind.removesuffix("[]")
            if WIDER.get(kind, kind) in _AS_THEY_ARE:
                values[title] = _cast(value, WIDER.get(kind, kind))
                continue
            is_array = element != kind and not is_nested(element) and not is_audit
            base = "text" if is_audit and kind == "JSON" else _type_for(element if is_array else kind)
            column = Column(title, "", base, is_array, kind)
            if (lost := self.lost(value, column)) and where_any(self.db, rows, {title: lost}):
                raise CanceisError(f"PostgreSQL would round the nanoseconds of {title}. Load it as TIMESTAMP or text.")
            values[title] = self.sent(value, column)
            if (own := base + "[]" * is_array) != "text":
                casts.append(sql("ALTER {c} TYPE {type} USING {cast}", c=value, type=Sql(own), cast=_cast(value, own)))
        self.send(place.table, selected(rows, values), db_schema_name=place.schema)
        if casts:
            self.run(sql("ALTER TABLE {table} {casts}", table=place.quoted, casts=casts))

    def columns(self, place: Place) -> list[Column]:
        query = statement("postgres.types", columns=statement("postgres.table_columns"))
        return [Column(*found[:4]) for found in self.ask(query, place.quoted.text)]

    def lock(self, place: Place, inserting: bool) -> Sql:
        if inserting:
            # A row that is not there yet cannot be locked.
            self.run(sql("LOCK TABLE {table} IN SHARE ROW EXCLUSIVE MODE", table=place.quoted))
        return sql("FOR NO KEY UPDATE OF t")

    def sent(self, value: Sql, column: Column) -> Sql:
        return _text(value, column.kind, column)

    def stored(self, sent: Sql, column: Column) -> Sql:
        if column.base in (*_WHOLE, "money") or (column.base in _MOMENTS and column.kind == _ZONED):
            sent = _roomy(sent, column)
        return _cast(sent, column.base, column)

    def misfit(self, values: Sql, column: Column) -> Sql:
        sent = name("v")
        kept = _cast(self.stored(sent, column), column.declared)
        if column.base in _FLOATS:
            # Either its digits come back, or it is a real that was widened.
            fits = _equal(_cast(kept, "text"), sent, "numeric", column)
            if is_float(column.kind.removesuffix("[]")):
                fits = any_of([fits, _equal(kept, sent, "float8", column)])
        elif column.base in _ROOMY:
            fits = _equal(kept, sent, _ROOMY[column.base], column)
        else:
            fits = sql("num_nulls({kept}) = 0", kept=kept)
        return sql("SELECT min(v) FROM {values} WHERE NOT ({fits})", values=values, fits=fits)

    def holds(self, cell: Sql, sent: Sql, column: Column) -> Sql:
        if _ROOMY.get(column.base) in ("numeric", "timestamptz"):
            cell, sent = _roomy(cell, column), _roomy(sent, column)
        else:
            # As text, since = does not exist for some types, and overlooks a change in others.
            cell, sent = _cast(cell, "text"), sql('{text} COLLATE "C"', text=_cast(self.stored(sent, column), "text"))
        return sql("{cell} IS NOT DISTINCT FROM {sent}", cell=cell, sent=sent)

    def lost(self, value: Sql, column: Column) -> Sql | None:
        is_finer = column.kind in ("TIMESTAMP_NS", "TIME_NS") and column.base not in _TEXTS
        return sql("CAST({value} AS VARCHAR) ~ '.*[.][0-9]{7,}'", value=value) if is_finer else None

    def as_loaded(self, column: Column) -> Column:
        return Column(column.name, "", _type_for(column.kind), kind=column.kind)

    def matches(self, key: Sql, sent: Sql, column: Column) -> Sql:
        base = "text" if column.base in _WITHOUT_EQUALITY else column.base + "[]" * column.is_array
        return _equal(key, self.stored(sent, column), base)


def _facts(column: Column) -> Sql:
    own = name("q", column.name)
    if not column.is_array:
        return statement("postgres.digits", text=_cast(_cast(own, "numeric"), "text"))
    infinite = sql("CAST({c} AS text) ~ 'infinity'" if column.base in _MOMENTS else "false", c=own)
    return statement("postgres.odd_array", c=own, infinite=infinite)


def _fetched(server: Dialect, column: Column, facts: Any, sent: list[Sql]) -> Sql:
    """Add to `sent` what the server is to send for a column, and give what DuckDB makes of that."""

    def send(template: str) -> Sql:
        sent.append(sql(template, c=name("q", column.name)))
        return name("s", f"c{len(sent) - 1}")

    if column.base not in (*_READ_RIGHT, *_READ_AS) or (column.is_array and facts):
        return send("CASE WHEN num_nulls({c}) = 0 THEN format('%s', {c}) END")
    if column.base in _READ_AS:
        value = send(f"CAST({{c}} AS {_READ_AS[column.base]}{'[]' * column.is_array})")
        if column.is_array or not facts:
            return value
        kind = exact_type(*facts)
        if kind == "VARCHAR":
            server.db.notices.append(
                f"{column.name} has more digits than a number holds here, so it is text. "
                "If it is a quantity, round it in the query."
            )
        return _cast(value, kind)
    if column.base in _MOMENTS and not column.is_array:
        finite, other = send("CASE WHEN isfinite({c}) THEN {c} END"), send(_INFINITE)
        kind = column.base.removesuffix(" without time zone")
        return sql("coalesce({finite}, {other})", finite=finite, other=_cast(other, kind))
    return send("{c}")


def _refuse_long(*titles: str) -> None:
    for title in titles:
        if len(title.encode()) > _NAME_BYTES:
            raise CanceisError(
                f"PostgreSQL would cut the name '{title}' to {_NAME_BYTES} bytes. Give a shorter prefix or name, "
                "load a column under a shorter one, or leave the flags out with audit := false."
            )


def _cast(value: Sql, type: str, like: Column | None = None) -> Sql:
    return sql("CAST({value} AS {type})", value=value, type=Sql(type + "[]" * bool(like and like.is_array)))


def _equal(a: Sql, b: Sql, type: str, like: Column | None = None) -> Sql:
    return sql("{a} = {b}", a=_cast(a, type, like), b=_cast(b, type, like))


def _roomy(value: Sql, column: Column) -> Sql:
    return _cast(value, _ROOMY[column.base], column)


def _type_for(kind: str) -> str:
    if kind in _BY_TEXT:
        return kind
    other = "numeric" if is_number(kind) else "timestamp" if re.match("TIMESTAMP[_A-Z]*$", kind) else "text"
    return _AS_THEY_ARE.get(WIDER.get(kind, kind), other)


def _text(value: Sql, kind: str, column: Column) -> Sql:
    """A DuckDB value as PostgreSQL spells it."""
    if column.is_array and kind.endswith("]"):
        element = kind.rpartition("[")[0]
        item = _text(name("item"), element, column)
        item = item if element.endswith("]") else sql(_ITEM, text=item)
        return sql(_ARRAY, list=value, item=item)
    if is_nested(kind):
        return plain(value, kind)
    if kind == "BLOB":
        return sql("'\\x' || hex({value})", value=value)
    text = _cast(_cast(value, "INTEGER") if kind == "BOOLEAN" and column.base in _WHOLE else value, "VARCHAR")
    if kind == _ZONED:
        text = statement("postgres.in_utc", moment=value)
    if kind.startswith(("DATE", "TIMESTAMP")):
        return sql("regexp_replace({text}, ' [(]BC[)](.*)', '\\1 BC')", text=text)
    return sql("regexp_replace({text}, '[.]0$', '')", text=text) if is_float(kind) else text
