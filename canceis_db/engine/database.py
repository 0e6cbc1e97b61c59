"""The cursor that one procedure call works on."""

import contextlib
import logging
import os
import re
import sys
import time
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
from duckdb.func import FunctionNullHandling, PythonUDFType

from canceis_db.engine.caller import Caller
from canceis_db.engine.control import Control, Result
from canceis_db.engine.errors import CanceisError, redacted
from canceis_db.engine.sql import Sql, name, sql, statement, template

Row = dict[str, Any]
LOG = logging.getLogger("canceis_db")
# Up to this many, binding the values is quicker than lending a table of them.
_FEW_ROWS = 12
_PARAMETER = re.compile(r"\$([a-z_]+)")


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def at_home(path: str) -> str:
    """With a leading ~ as the home folder. Unlike pathlib, it leaves all else as it is written."""
    return os.path.expanduser(path)  # noqa: PTH111


@contextmanager
def logged(query: Sql) -> Iterator[None]:
    """Tell the log of a statement once it has run. One that has no name goes by the function that composed it."""
    started = time.perf_counter()
    try:
        yield
    finally:
        if LOG.isEnabledFor(logging.DEBUG):
            frames = (frame.f_code for frame, _ in traceback.walk_stack(sys._getframe(2)))
            own = next(code for code in frames if code.co_filename not in (__file__, contextlib.__file__))
            title = query.named or f"{Path(own.co_filename).stem}.py, {own.co_name}"
            LOG.debug("-- %s: %.3f s\n%s;", title, time.perf_counter() - started, redacted(query.text))


def _composed(query: str | Sql, arguments: Row) -> tuple[Sql, Row | None]:
    if isinstance(query, Sql):
        return query, arguments or None
    return statement(query, **arguments), {key: arguments[key] for key in _PARAMETER.findall(template(query))} or None


class _Loan:
    """DuckDB holds on to what was registered until the transaction ends. This can be emptied."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    def __arrow_c_schema__(self) -> object:
        return self.table.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)


class Database:
    """Runs statements from .sql files. A keyword fills a statement's {slot} with SQL, or is bound to its $parameter."""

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
        return self.value(Sql("SELECT current_setting('threads')", "database.py, threads"))

    def catalog(self) -> str:
        return self.value(Sql("SELECT current_database()"))

    def path(self, text: str) -> Path:
        """A path that the user gave, with ~ as DuckDB reads it in their session."""
        home = self.caller.settings.get("home_directory")
        return Path(home + text[1:] if home and re.match(r"~($|[/\\])", text) else at_home(text))

    def map(self, work: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        """`work` on each item, on as many threads as DuckDB is set to. It must not use the database."""
        with self.control.pool(self.threads) as pool:
            return [self.control.wait(future) for future in [pool.submit(work, item) for item in items]]

    def run(self, query: str | Sql, /, **arguments: Any) -> list[tuple[Any, ...]]:
        """Run the statement of that name, or one that is already composed, and give its rows."""
        self.control.check()
        return self._execute(*_composed(query, arguments))

    def _execute(self, query: Sql, bound: object = None) -> list[tuple[Any, ...]]:
        with logged(query):
            return self.cursor.execute(query.text, bound).fetchall()

    def rows(self, query: str | Sql, /, **arguments: Any) -> list[Row]:
        found, columns = self.run(query, **arguments), [column[0] for column in self.cursor.description]
        return [dict(zip(columns, row, strict=True)) for row in found]

    def row(self, query: str | Sql, /, **arguments: Any) -> Row:
        return self.rows(query, **arguments)[0]

    def column(self, query: str | Sql, /, **arguments: Any) -> list[Any]:
        return [row[0] for row in self.run(query, **arguments)]

    def value(self, query: str | Sql, /, **arguments: Any) -> Any:
        """The first value of a result, or None if it has no row."""
        return next(iter(self.column(query, **arguments)), None)

    def arrow(self, query: str | Sql, /, **arguments: Any) -> pa.Table:
        self.control.check()
        composed, bound = _composed(query, arguments)
        with logged(composed):
            return self.cursor.sql(composed.text, params=bound).to_arrow_table()

    def columns(self, relation: Sql) -> dict[str, str]:
        """The names and types of a relation's columns."""
        return {row[0]: row[1] for row in self.run(Sql(f"DESCRIBE FROM {relation.text}"))}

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
            self._execute(insert, [row.get(column) for row in rows for column in columns])
        elif rows:
            with self.lent("_new_rows", pa.Table.from_pylist(list(rows))):
                self.run(Sql(f"INSERT INTO {table.text} BY NAME FROM _new_rows"))

    @contextmanager
    def lent(self, view: str, columns: pa.Table | Mapping[str, Any], batch: bool = False) -> Iterator[None]:
        """Let SQL read some arrays as a view. A `batch`, one of many, is freed at once, but planned as one row."""
        table = pa.table(columns)
        loan = _Loan(table) if batch else None
        self.cursor.register(view, loan or table)
        yield
        self.cursor.unregister(view)
        if loan:
            loan.table = table.schema.empty_table()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._execute(Sql("BEGIN"))
        try:
            yield
            # Dropped first, so that the commit does not store the work tables only to lose them.
            for table in self.column("session.work_tables"):
                self.run(Sql(f"DROP TABLE {name('temp', table).text}"))
            with self.control.committing():
                self._execute(Sql("COMMIT"))
        except BaseException:
            with suppress(duckdb.Error):  # a failed commit has rolled back already
                self._execute(Sql("ROLLBACK"))
            raise

    @contextmanager
    def kernel(self, function: Callable[[pa.ChunkedArray], pa.Array], returns: str) -> Iterator[Sql]:
        """Lend SQL an Arrow UDF of one record number, and give its name."""
        udf = f"_canceis_kernel_{uuid.uuid4().hex}"
        refusals: list[CanceisError] = []
        # Emptied at the end, since DuckDB holds on to a UDF and all that it reaches until the transaction ends.
        lent = [function]

        def noting(column: pa.ChunkedArray) -> pa.Array:
            try:
                return lent[0](column)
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
        lent.clear()
