"""PostgreSQL's dialect. Values travel as text, which the server itself reads into each column's type."""

import re

from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, alias, name, sql, statement
from canceis_db.engine.values import is_float, is_number
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.servers.dialect import PATIENCE, Column, Dialect, Place, missing_table
from canceis_db.formats.servers.postgres import MOMENTS, read_postgres

_NAME_BYTES = 63
_ZONED = "TIMESTAMP WITH TIME ZONE"
# DuckDB's types, in a new table. The driver writes the first kind as they are.
_AS_THEY_ARE = {"BOOLEAN": "boolean", "SMALLINT": "smallint", "INTEGER": "integer", "BIGINT": "bigint"}
_AS_THEY_ARE |= {"FLOAT": "real", "DOUBLE": "double precision", "VARCHAR": "text", "BLOB": "bytea"}
_WIDER = {"TINYINT": "SMALLINT", "UTINYINT": "SMALLINT", "USMALLINT": "INTEGER", "UINTEGER": "BIGINT"}
_BY_TEXT = ("DATE", "TIME", "TIME WITH TIME ZONE", _ZONED, "INTERVAL", "UUID", "JSON")
_WHOLE = ("smallint", "integer", "bigint")
_FLOATS = ("real", "double precision")
_TEXTS = ("text", "character varying", "name", '"char"')
# For each type that can cut or round, one that does not.
_ROOMY = dict.fromkeys([*_WHOLE, "money", "numeric"], "numeric") | dict.fromkeys(MOMENTS, "timestamptz")
_ROOMY |= dict.fromkeys(_TEXTS, "text") | dict.fromkeys(['"bit"', "bit varying"], "varbit")
_ROOMY |= {"bpchar": "bpchar", "time without time zone": "interval", "interval": "interval"}
_ROOMY |= {"time with time zone": "timetz"}
_WITHOUT_EQUALITY = ("json", "xml", "point", "polygon", "path", "box", "circle")


class Postgres(Dialect):
    title = "postgres"

    def read(self, query: str, options: Options) -> Source:
        return read_postgres(self, query)

    def begin_writing(self) -> None:
        # A row that is locked after a wait is then seen as the other writer left it.
        self.run(sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED"))
        self.ask(statement("export.postgres_settings", milliseconds=1000 * PATIENCE))

    def place(self, target: str, existing: bool) -> Place:
        schema, _, table = target.rpartition(".")
        _refuse_long(schema, table)
        if existing:
            found = self.ask(statement("export.postgres_place"), name(*filter(None, (schema, table))).text)
            if not found:
                raise missing_table(target)
            return Place(found[0][0], table)
        schema = schema or self.ask(sql("SELECT CAST(current_schema() AS text)"))[0][0]
        if not schema or schema.startswith("pg_temp"):
            raise CanceisError(f"there is no lasting schema for '{target}'. Give one, as in prefix := 'public.'.")
        return Place(schema, table)

    def identity(self, place: Place) -> str:
        ((allowed,),) = self.ask(sql("SELECT has_function_privilege('pg_control_system()', 'execute')"))
        cluster = sql("(pg_control_system()).system_identifier" if allowed else "current_setting('port')")
        ((own,),) = self.ask(sql("SELECT concat({cluster}, '/', current_database())", cluster=cluster))
        return f"postgresql:{own}/{place.quoted.text}"

    def occupant(self, place: Place) -> str | None:
        return next((kind for (kind,) in self.ask(statement("export.postgres_occupant"), place.quoted.text)), None)

    def create(self, place: Place, rows: Sql, is_audit: bool) -> None:
        kinds = self.db.columns(rows)
        _refuse_long(*kinds)
        values, casts = [], []
        for title, kind in kinds.items():
            value, element = name(title), kind.removesuffix("[]")
            if _WIDER.get(kind, kind) in _AS_THEY_ARE:
                values.append(alias(_cast(value, _WIDER.get(kind, kind)), title))
                continue
            is_array = element != kind and not _is_nested(element) and not is_audit
            base = "text" if is_audit and kind == "JSON" else _type_for(element if is_array else kind)
            column = Column(title, "", base, is_array, kind)
            lost = self.lost(value, column)
            if lost and self.db.value(sql("SELECT 1 FROM {rows} WHERE {lost} LIMIT 1", rows=rows, lost=lost)):
                raise CanceisError(f"PostgreSQL would round the nanoseconds of {title}. Load it as TIMESTAMP or text.")
            values.append(alias(self.sent(value, column), title))
            if (own := base + "[]" * is_array) != "text":
                casts.append(sql("ALTER {c} TYPE {type} USING {cast}", c=value, type=Sql(own), cast=_cast(value, own)))
        self.send(
            place.table, sql("SELECT {values} FROM {rows}", values=values, rows=rows), db_schema_name=place.schema
        )
        if casts:
            self.run(sql("ALTER TABLE {table} {casts}", table=place.quoted, casts=casts))

    def stage(self, table: str, query: Sql, key: list[Sql]) -> None:
        self.send(table, query, temporary=True)
        self.run(sql("ANALYZE {table} ({key})", table=name(table), key=key))

    def columns(self, place: Place) -> list[Column]:
        query = statement("load.postgres_types", columns=statement("export.postgres_columns"))
        return [Column(*found[:4]) for found in self.ask(query, place.quoted.text)]

    def lock(self, place: Place, inserting: bool) -> Sql:
        if inserting:
            # A row that is not there yet cannot be locked.
            self.run(sql("LOCK TABLE {table} IN SHARE ROW EXCLUSIVE MODE", table=place.quoted))
        return sql("FOR NO KEY UPDATE OF t")

    def sent(self, value: Sql, column: Column) -> Sql:
        return _text(value, column.kind, column)

    def stored(self, sent: Sql, column: Column) -> Sql:
        if column.base in (*_WHOLE, "money") or (column.base in MOMENTS and column.kind == _ZONED):
            sent = _roomy(sent, column)
        return _cast(sent, column.base, column)

    def misfit(self, values: Sql, column: Column) -> Sql:
        sent = name("v")
        kept = _cast(self.stored(sent, column), column.declared)
        if column.base in _FLOATS:
            # Either its digits come back, or it is a real that was widened.
            digits = [_cast(value, "numeric", column) for value in (_cast(kept, "text"), sent)]
            fits = sql("{a} = {b}", a=digits[0], b=digits[1])
            if is_float(column.kind.removesuffix("[]")):
                wide = [_cast(value, "float8", column) for value in (kept, sent)]
                fits = sql("{fits} OR {a} = {b}", fits=fits, a=wide[0], b=wide[1])
        elif column.base in _ROOMY:
            fits = sql("{kept} = {sent}", kept=_roomy(kept, column), sent=_roomy(sent, column))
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
        return sql("{key} = {sent}", key=_cast(key, base), sent=_cast(self.stored(sent, column), base))


def _refuse_long(*titles: str) -> None:
    for title in titles:
        if len(title.encode()) > _NAME_BYTES:
            raise CanceisError(
                f"PostgreSQL would cut the name '{title}' to {_NAME_BYTES} bytes. Give a shorter prefix or name, "
                "load a column under a shorter one, or leave the flags out with audit := false."
            )


def _cast(value: Sql, type: str, like: Column | None = None) -> Sql:
    return sql("CAST({value} AS {type})", value=value, type=Sql(type + "[]" * bool(like and like.is_array)))


def _roomy(value: Sql, column: Column) -> Sql:
    return _cast(value, _ROOMY[column.base], column)


def _is_nested(kind: str) -> bool:
    return re.search(r"\]$|^(STRUCT|MAP)", kind) is not None


def _type_for(kind: str) -> str:
    if kind in _BY_TEXT:
        return kind
    other = "numeric" if is_number(kind) else "timestamp" if re.match("TIMESTAMP[_A-Z]*$", kind) else "text"
    return _AS_THEY_ARE.get(_WIDER.get(kind, kind), other)


def _text(value: Sql, kind: str, column: Column) -> Sql:
    """A DuckDB value as PostgreSQL spells it."""
    if column.is_array and kind.endswith("]"):
        element = kind.rpartition("[")[0]
        item = _text(name("item"), element, column)
        item = item if element.endswith("]") else statement("export.postgres_item", text=item)
        return statement("export.postgres_array", list=value, item=item)
    if _is_nested(kind):
        return _cast(sql("to_json({value})", value=value), "VARCHAR")
    if kind == "BLOB":
        return sql("'\\x' || hex({value})", value=value)
    text = _cast(_cast(value, "INTEGER") if kind == "BOOLEAN" and column.base in _WHOLE else value, "VARCHAR")
    if kind == _ZONED:
        text = statement("export.in_utc", moment=value)
    if kind.startswith(("DATE", "TIMESTAMP")):
        return sql("regexp_replace({text}, ' [(]BC[)](.*)', '\\1 BC')", text=text)
    return sql("regexp_replace({text}, '[.]0$', '')", text=text) if is_float(kind) else text
