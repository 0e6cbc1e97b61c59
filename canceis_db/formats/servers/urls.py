"""Connecting to a database: to PostgreSQL and SQLite through ADBC, and to others through ODBC."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from os.path import lexists
from pathlib import Path

import duckdb

from canceis_db.engine.database import Database, at_home
from canceis_db.engine.errors import CanceisError, optional, passwords, redacted
from canceis_db.engine.sql import Sql, sql
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.servers.dialect import Dialect, Server
from canceis_db.formats.servers.odbc.connecting import is_odbc
from canceis_db.formats.servers.odbc.server import odbc
from canceis_db.formats.servers.postgres import Postgres
from canceis_db.formats.servers.sqlite import Sqlite

# A mistyped URL or key=value pairs would be taken for a path, and a folder named after the password.
_MEANT_AS_URL = re.compile(
    r"\s*(?![a-z]:[/\\])([\w+]*([:;][/\\]*|//)|(post|pg)\w*\W+)?[\w.%@-]+:.*@"
    r"|(\s*\w+\s*=.*|\S*[?&;]\w*)?\b(\w*password|pwd)\s*=",
    re.IGNORECASE | re.DOTALL,
)
_ESCAPES = "In a password, write @ as %40, / as %2F, % as %25, & as %26, = as %3D and a space as %20."
_REASONS = r"password authentication failed|Connection refused|timeout expired|does not exist|no pg_hba.conf entry"


def is_url(text: str) -> bool:
    if re.match(r"\s*[\w+.:-]+://", text) or is_odbc(text):
        return True
    return _MEANT_AS_URL.match(text) is not None and not lexists(text)


def server(db: Database, url: str, must_exist: bool) -> AbstractContextManager[Server]:
    """A connection in a transaction. Its errors become ours, without the password."""
    return odbc(db, url) if is_odbc(url) else through_adbc(db, url, must_exist)


@contextmanager
def through_adbc(db: Database, url: str, must_exist: bool) -> Iterator[Dialect]:
    is_sqlite = url.startswith("sqlite:///")
    address = _file(url.removeprefix("sqlite:///"), must_exist) if is_sqlite else _checked(url)
    driver = optional(f"adbc_driver_{'sqlite' if is_sqlite else 'postgresql'}.dbapi", "databases", "a database URL")
    connection = None
    try:
        with driver.connect(address) as connection:
            dialect = (Sqlite if is_sqlite else Postgres)(db, connection, address)
            if not is_sqlite:
                dialect.run(sql("SET client_encoding = 'UTF8'"))
            yield dialect
    except (driver.Error, duckdb.InvalidInputException, OSError) as error:
        text = " ".join(str(error).replace(url, redacted(url)).split())
        if connection is None and not all(re.fullmatch(r"[\w.~!*-]*", secret) for secret in passwords(url)):
            # The driver may have taken pieces of it for a host, a port or an option, and it quotes those.
            reason = re.search(_REASONS, text)
            text = f"{reason[0] if reason else 'no connection'} (the rest could show the password). {_ESCAPES}"
        raise CanceisError(f"the database said: {text} Nothing was changed there.") from None


def _file(path: str, must_exist: bool) -> str:
    file = Path(at_home(path)).resolve()
    if path in ("", ":memory:") or (must_exist and not file.is_file()):
        raise CanceisError(f"there is no file '{path}'. An absolute path has four slashes: sqlite:////data/census.db.")
    return str(file)


def _checked(url: str) -> str:
    if not re.match("postgres(ql)?://", url):
        raise CanceisError(
            "a database URL is postgresql://user:password@host/database, sqlite:///path or odbc:Driver=..."
        )
    # The driver would look up a piece of the password as a host.
    host = re.sub(r"^\w+://([^@/]*@)?", "", url)
    if passwords(url) and "@" in re.split(r"\?\w+=", host)[0]:
        raise CanceisError(f"the URL does not show where its password ends. {_ESCAPES}")
    return url


def read_server(db: Database, url: str, options: Options, into: Sql | None) -> Source:
    """The rows stream straight into the table that the load creates, so the connection lasts as long as the call."""
    if options.query is None:
        if not url.startswith("sqlite:///") and not is_odbc(url):
            _checked(url)
        raise CanceisError("a database URL needs query, as in query := 'SELECT * FROM persons'.")
    dialect = db.resources.enter_context(server(db, url, must_exist=True))
    return dialect.read(options.query.strip().rstrip(";"), options, into)
