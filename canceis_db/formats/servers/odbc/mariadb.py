"""Reading MariaDB and MySQL. The driver wraps, cuts or blanks several types, and holds a whole result in memory."""

from contextlib import suppress

import pyarrow as pa
from sqlglot import exp

from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql, name, sql
from canceis_db.formats.reading import Source
from canceis_db.formats.servers.dialect import exact_type, refuse_repeated
from canceis_db.formats.servers.odbc.flavours import MARIADB
from canceis_db.formats.servers.odbc.link import Link

_PAGE_CELLS = 2_000_000
# What is asked for in place of a column of each reported type, and the type that it is given here.
_SAFE = [
    (pa.types.is_integer, "CAST({c} AS CHAR)", "BIGINT"),
    (pa.types.is_boolean, "CAST({c} + 0 AS CHAR)", "BOOLEAN"),
    (pa.types.is_float32, "{c} + 0e0", "FLOAT"),
    (pa.types.is_date, "CAST({c} AS CHAR)", "DATE"),
    (pa.types.is_timestamp, "CAST({c} AS CHAR)", "TIMESTAMP"),
    (pa.types.is_time, "CAST({c} AS CHAR)", "TIME"),
]


def read_mariadb(link: Link, query: Sql, into: Sql | None, paged: bool) -> Source:
    if not paged:
        return _read(link, sql("({query}) AS q", query=query), into)
    try:
        link.run(MARIADB.statement("make_room", rows=sql("({query}\n) AS q", query=query)))
        link.run(MARIADB.statement("keep", query=query))
    except link.Error:
        # The user may not make a temporary table, or the query is at fault and will say so.
        with suppress(link.Error):
            link.schema(ordered := MARIADB.statement("ordered", query=query))
            query = ordered
        return _read(link, sql("({query}\n) AS q", query=query), into)
    source = _read(link, sql("canceis_rows AS q"), into, int(link.value(MARIADB.statement("kept_rows")) or 1))
    link.run(MARIADB.statement("forget"))
    return source


def _read(link: Link, rows: Sql, into: Sql | None, last: int | None = None) -> Source:
    """`last` is the highest number of rows that were kept on the server."""
    reported = link.schema(sql("SELECT * FROM {rows} LIMIT 0", rows=rows))
    refuse_repeated([own.name for own in reported])
    # The user's own query may have text in double quotes.
    cells = {own.name: Sql(exp.to_identifier(own.name, quoted=True).sql("mysql")) for own in reported}
    columns, types = [], {}
    for own in reported:
        asked, types[own.name] = next((safe for test, *safe in _SAFE if test(own.type)), ("{c}", ""))
        if pa.types.is_decimal(own.type):
            asked, types[own.name] = "CAST({c} AS CHAR)", f"DECIMAL({own.type.precision}, {own.type.scale})"
        columns.append(sql(asked + " AS {c}", c=cells[own.name]))
    pages = [sql("SELECT {columns} FROM {rows}", columns=columns, rows=rows)]
    if last is not None:
        size = max(_PAGE_CELLS // len(columns), 1)
        pages = [MARIADB.statement("page", columns=columns, after=n, up_to=n + size) for n in range(0, last, size)]
    source = link.fetch(pages, into, types)
    if texts := [own.name for own in reported if pa.types.is_string(own.type)]:
        collations = [sql("COLLATION({c})", c=cells[title]) for title in texts]
        (found,) = link.ask(MARIADB.statement("of_no_row", columns=collations, rows=rows))
        for title in (title for title, own in zip(texts, found, strict=True) if own == "binary"):
            _make_decimal(link.db, into or name("temp", "_read"), title)
    return source


def _make_decimal(db: Database, table: Sql, title: str) -> None:
    """A DECIMAL that is declared with over 38 digits comes as text, but has no collation."""
    if (kind := exact_type(*db.run("odbc_mysql.digits", c=name(title), table=table)[0])) == "VARCHAR":
        db.notices.append(f"{title} has more digits than a number holds here, so it is text.")
    else:
        db.run(sql("ALTER TABLE {table} ALTER {c} TYPE {kind}", table=table, c=name(title), kind=Sql(kind)))
