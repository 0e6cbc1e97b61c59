"""The cursor that one procedure call works on."""

import os
import re
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
from duckdb.func import FunctionNullHandling, PythonUDFType

from canceis_db.errors import CanceisError
from canceis_db.runtime.caller import Caller
from canceis_db.runtime.control import Control, Result
from canceis_db.sql import Sql, fill, name, sql, template

Row = dict[str, Any]

# Up to this many, binding the values is quicker than lending a table of them.
_FEW_ROWS = 12
_PARAMETER = re.compile(r"\$([a-z_]+)")


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def at_home(path: str) -> str:
    """With a leading ~ as the home folder. Unlike pathlib, it leaves all else as it is written."""
    return os.path.expanduser(path)  # noqa: PTH111


def _composed(query: str | Sql, arguments: Row) -> tuple[str, Row | None]:
    if isinstance(query, Sql):
        return query.text, arguments or None
    text = template(query)
    return fill(text, arguments).text, {key: arguments[key] for key in _PARAMETER.findall(text)} or None


class Database:
    """Runs statements from .sql files. A keyword fills the file's {slot} with SQL, or is bound to its $parameter."""

    def __init__(
        self,
        cursor: duckdb.DuckDBPyConnection,
        variables: Mapping[str, Row] | None = None,
        control: Control | None = None,
        caller: Caller | None = None,
    ) -> None:
        self.cursor = cursor
        self.caller = caller or Caller()
        self.control = control or Control.unwatched()
        self.progress = self.control.progress
        self.variables = dict(variables or {})
        self.variables_read: dict[str, Row] = {}
        # What must stay open until the call ends, such as a server that rows stream from.
        self.resources = ExitStack()
        # Told only after the commit, when they have become true.
        self.notices: list[str] = []

    @cached_property
    def threads(self) -> int:
        return self.value(Sql("SELECT current_setting('threads')"))

    def path(self, text: str) -> Path:
        """A path that the user gave, with ~ as DuckDB reads it in their session."""
        home = self.caller.settings.get("home_directory")
        return Path(home + text[1:] if home and re.match(r"~($|[/\\])", text) else at_home(text))

    def map(self, work: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        """`work` on each item, on as many threads as DuckDB is set to. It must not use the database."""
        with self.control.pool(self.threads) as pool:
            return [self.control.wait(future) for future in [pool.submit(work, item) for item in items]]

    def run(self, query: str | Sql, /, **arguments: Any) -> duckdb.DuckDBPyConnection:
        """Run the file of that name, or a statement that is already composed."""
        self.control.check()
        return self.cursor.execute(*_composed(query, arguments))

    def rows(self, query: str | Sql, /, **arguments: Any) -> list[Row]:
        result = self.run(query, **arguments)
        columns = [column[0] for column in result.description]
        return [dict(zip(columns, row, strict=True)) for row in result.fetchall()]

    def row(self, query: str | Sql, /, **arguments: Any) -> Row:
        return self.rows(query, **arguments)[0]

    def column(self, query: str | Sql, /, **arguments: Any) -> list[Any]:
        return [row[0] for row in self.run(query, **arguments).fetchall()]

    def value(self, query: str | Sql, /, **arguments: Any) -> Any:
        """The first value of a result, or None if it has no row."""
        return next(iter(self.column(query, **arguments)), None)

    def arrow(self, query: str | Sql, /, **arguments: Any) -> pa.Table:
        self.control.check()
        text, bound = _composed(query, arguments)
        return self.cursor.sql(text, params=bound).to_arrow_table()

    def columns(self, relation: Sql) -> dict[str, str]:
        """The names and types of a relation's columns."""
        return {row[0]: row[1] for row in self.run(Sql(f"DESCRIBE FROM {relation.text}")).fetchall()}

    def insert(self, table: Sql, rows: Sequence[Row]) -> None:
        """Add rows of metadata. Records never pass this way."""
        if 0 < len(rows) <= _FEW_ROWS:
            columns = list(rows[0])
            marks = ", ".join([f"({', '.join('?' * len(columns))})"] * len(rows))
            insert = sql(
                "INSERT INTO {table} ({names}) VALUES {marks}",
                table=table,
                names=[*map(name, columns)],
                marks=Sql(marks),
            )
            self.cursor.execute(insert.text, [row.get(column) for row in rows for column in columns])
        elif rows:
            with self.lent("_new_rows", pa.Table.from_pylist(list(rows))):
                self.run(Sql(f"INSERT INTO {table.text} BY NAME FROM _new_rows"))

    @contextmanager
    def lent(self, view: str, columns: pa.Table | Mapping[str, Any]) -> Iterator[None]:
        """Let SQL read some arrays as a view."""
        self.cursor.register(view, pa.table(columns))
        yield
        self.cursor.unregister(view)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.cursor.execute("BEGIN")
        try:
            yield
            # Dropped first, so that the commit does not store the work tables only to lose them.
            for table in self.column("store/work_tables"):
                self.run(Sql(f"DROP TABLE {name('temp', table).text}"))
            with self.control.committing():
                self.cursor.execute("COMMIT")
        except BaseException:
            with suppress(duckdb.Error):  # a failed commit has rolled back already
                self.cursor.execute("ROLLBACK")
            raise

    @contextmanager
    def kernel(self, function: Callable[[pa.ChunkedArray], pa.Array], returns: str) -> Iterator[Sql]:
        """Lend SQL an Arrow UDF of one record number, and give its name."""
        udf = f"_canceis_kernel_{uuid.uuid4().hex}"
        refusals: list[CanceisError] = []

        def noting(column: pa.ChunkedArray) -> pa.Array:
            try:
                return function(column)
            except CanceisError as error:
                refusals.append(error)
                raise

        self.cursor.create_function(
            udf,
            noting,
            [duckdb.sqltype("BIGINT")],
            duckdb.sqltype(returns),
            type=PythonUDFType.ARROW,
            null_handling=FunctionNullHandling.SPECIAL,
            side_effects=True,
        )
        try:
            yield name(udf)
        except duckdb.Error:
            # DuckDB would pass it on inside a traceback.
            if refusals:
                raise refusals[0] from None
            raise
        # After an error the rollback removes it.
        self.cursor.remove_function(udf)
