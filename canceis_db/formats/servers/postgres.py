"""Reading PostgreSQL, whose driver misreads several types: money, numeric, oid, infinite dates and nested arrays."""

from typing import Any

from canceis_db.engine.sql import Sql, alias, name, sql, statement
from canceis_db.formats.reading import Source
from canceis_db.formats.servers.dialect import Column, Dialect, refuse_repeated

MOMENTS = ("date", "timestamp without time zone", "timestamp with time zone")
_READ_RIGHT = {"boolean", "smallint", "integer", "bigint", "real", "double precision", "uuid", "bytea", "interval"}
_READ_RIGHT |= {"text", "character varying", "name", '"char"', "json", "jsonb", "time without time zone", *MOMENTS}
# The padding of char(n) means nothing on the server, and would here.
_READ_AS = {"money": "numeric", "numeric": "numeric", "oid": "bigint", "bpchar": "text"}
_DIGITS, _USUAL_PLACES = 38, 20
_INFINITE = "CASE WHEN NOT isfinite({c}) THEN CAST({c} AS text) END"


def read_postgres(server: Dialect, query: str) -> Source:
    rows = sql("({query}\n) AS q", query=Sql(query))
    server.run(sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"))
    cursor = server.db.resources.enter_context(server.connection.cursor())
    cursor.execute(sql("SELECT * FROM {rows} LIMIT 0", rows=rows).text)
    titles = cursor.fetch_arrow_table().column_names
    refuse_repeated(titles)
    types = [sql("pg_typeof({c})", c=name("q", title)) for title in titles]
    described = statement("load.postgres_columns", types=types, rows=rows)
    found = server.ask(statement("load.postgres_types", columns=described))
    columns = [
        Column(title, "", "text" if is_enum else base, is_array)
        for title, (_, _, base, is_array, is_enum) in zip(titles, found, strict=True)
    ]
    asked = {c.name: _facts(c) for c in columns if c.is_array or _READ_AS.get(c.base) == "numeric"}
    answers = server.ask(sql("SELECT {facts} FROM {rows}", facts=[*asked.values()], rows=rows))[0] if asked else ()
    facts = dict(zip(asked, answers, strict=True))
    sent: list[Sql] = []
    typed = [alias(_fetched(server, column, facts.get(column.name), sent), column.name) for column in columns]
    cells = [alias(cell, f"c{n}") for n, cell in enumerate(sent)]
    cursor.execute(sql("SELECT {cells} FROM {rows}", cells=cells, rows=rows).text)
    server.db.cursor.register("_stream", cursor.fetch_record_batch())
    return Source(sql("SELECT {typed} FROM _stream AS s", typed=typed))


def _facts(column: Column) -> Sql:
    own = name("q", column.name)
    if not column.is_array:
        return statement("load.postgres_digits", text=sql("CAST(CAST({c} AS numeric) AS text)", c=own))
    infinite = sql("CAST({c} AS text) ~ 'infinity'" if column.base in MOMENTS else "false", c=own)
    return statement("load.postgres_array", c=own, infinite=infinite)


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
        kind = _exact_type(*facts)
        if kind == "VARCHAR":
            server.db.notices.append(
                f"{column.name} has more digits than a number holds here, so it is text. "
                "If it is a quantity, round it in the query."
            )
        return sql("CAST({value} AS {kind})", value=value, kind=Sql(kind))
    if column.base in MOMENTS and not column.is_array:
        finite, other = send("CASE WHEN isfinite({c}) THEN {c} END"), send(_INFINITE)
        kind = column.base.removesuffix(" without time zone")
        return sql("coalesce({finite}, CAST({other} AS {kind}))", finite=finite, other=other, kind=Sql(kind))
    return send("{c}")


def _exact_type(whole: int, scale: int, places: int, significant: int, special: int) -> str:
    """One that holds every value of a numeric column."""
    for kept in (max(places, min(scale, _USUAL_PLACES)), places):
        if whole + kept <= _DIGITS and not special:
            return f"DECIMAL({_DIGITS}, {kept})"
    return "DOUBLE" if significant <= 15 and max(whole, places) < 300 else "VARCHAR"
