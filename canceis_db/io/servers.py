"""PostgreSQL and SQLite, streamed as Arrow through ADBC."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import duckdb

from canceis_db.database import Database
from canceis_db.errors import PASSWORD, CanceisError, optional
from canceis_db.io.reading import Options, Source
from canceis_db.io.sqlite import read_sqlite
from canceis_db.sql import alias, name, sql


def is_url(text: str) -> bool:
    return re.match(r"[\w+]+://", text) is not None


def is_sqlite(url: str) -> bool:
    return url.startswith("sqlite:///")


@contextmanager
def server(url: str, must_exist: bool) -> Iterator[Any]:
    """A connection in a transaction. Its errors become ours, without the password."""
    if not is_sqlite(url) and not re.match("postgres(ql)?://", url):
        raise CanceisError("a database URL is postgresql://user:password@host/database or sqlite:///path.")
    address = url.removeprefix("sqlite:///")
    if is_sqlite(url) and must_exist and not Path(address).is_file():
        raise CanceisError(
            f"there is no file '{address}'. An absolute path has four slashes: sqlite:////data/census.db."
        )
    driver = optional(
        f"adbc_driver_{'sqlite' if is_sqlite(url) else 'postgresql'}.dbapi", "databases", "a database URL"
    )
    try:
        with driver.connect(address) as connection:
            yield connection
    except (driver.Error, duckdb.InvalidInputException, OSError) as error:
        text = " ".join(str(error).split())
        for secret in (part for found in PASSWORD.finditer(url) for part in re.split("[@/]", found[2]) if part):
            text = text.replace(secret, "***").replace(unquote(secret), "***")
        raise CanceisError(f"the database said: {text} Nothing was changed there.") from None


def read_server(db: Database, url: str, options: Options) -> Source:
    """The rows stream straight into the table that the load creates, so the connection lasts as long as the call."""
    if options.query is None:
        raise CanceisError("a database URL needs query, as in query := 'SELECT * FROM persons'.")
    query = options.query.strip().rstrip(";")
    connection = db.resources.enter_context(server(url, must_exist=True))
    cursor = db.resources.enter_context(connection.cursor())
    if is_sqlite(url):
        return read_sqlite(db, cursor, query, options)
    cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
    cursor.execute(f"SELECT * FROM ({query}\n) AS q LIMIT 0")
    places = {}
    # The driver sends numeric as text, with no scale.
    for field in cursor.fetch_arrow_table().schema:
        if (field.metadata or {}).get(b"ADBC:postgresql:typname") == b"numeric":
            cursor.execute(f"SELECT coalesce(max(scale({name(field.name).text})), 0) FROM ({query}\n) AS q")
            places[field.name] = cursor.fetchall()[0][0]
    cursor.execute(query)
    stream = cursor.fetch_record_batch()
    db.cursor.register("_stream", stream)
    columns = [
        alias(sql("CAST({c} AS DECIMAL(38, {places}))", c=name(c), places=min(places[c], 20)), c)
        if c in places
        else name(c)
        for c in stream.schema.names
    ]
    return Source(sql("SELECT {columns} FROM _stream", columns=columns))
