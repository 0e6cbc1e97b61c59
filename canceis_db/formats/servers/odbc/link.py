"""One ODBC connection in a transaction, and the rows that go over it as Arrow batches."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from canceis_db.engine.database import Database, logged
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, name, sql
from canceis_db.engine.values import from_text
from canceis_db.formats.misfits import Cell, store_typed
from canceis_db.formats.reading import Source
from canceis_db.formats.servers.dialect import refuse_repeated
from canceis_db.formats.servers.odbc.connecting import Address, library
from canceis_db.formats.servers.odbc.flavours import FLAVOURS, Flavour

_BATCH_BYTES, _BATCH_ROWS = 1 << 26, 10_000
# A buffer is as wide as its column's longest value, which a type such as TEXT does not tell.
_WIDTHS = (1 << 10, 1 << 15, 1 << 20, 1 << 24)
_TOO_NARROW = re.compile("truncat|too large to be written", re.IGNORECASE)
# For MariaDB's unsigned numbers, and its times of over a day.
_WIDER = {"BIGINT": "HUGEINT", "TIME": "INTERVAL"}


class Link:
    def __init__(self, db: Database, address: Address) -> None:
        self.db, self.address, self._odbc = db, address, library()
        self.Error: type[Exception] = self._odbc.Error
        self._connection = address.connect()
        self.flavour = next(filter(self._is, FLAVOURS), None)

    def _is(self, flavour: Flavour) -> bool:
        try:
            return bool(self.ask(flavour.statement("probe")))
        except self.Error:
            return False
        finally:
            self.rollback()

    def commit(self) -> None:
        self._connection.commit()

    def rollback(self) -> None:
        with suppress(self.Error):  # the server has gone, and has done so itself
            self._connection.rollback()

    def close(self) -> None:
        """A traceback may keep this object, and must not keep the server's locks."""
        if self._connection:
            self.rollback()
            self._connection = None

    def run(self, query: Sql) -> None:
        with logged(query):
            self._connection.execute(query.text)

    def run_all(self, own: str, /, **parts: Any) -> None:
        """The statements that the flavour has under that name, if any."""
        if self.flavour and self.flavour.has(own):
            query = self.flavour.statement(own, **parts)
            for text in filter(str.strip, re.split(r"(?m)^;$", query.text)):
                self.run(Sql(text.strip(), query.named))

    def _batches(self, query: Sql, width: int, values: Sequence[str] = (), **more: Any) -> Any:
        with logged(query):
            return self._connection.read_arrow_batches(
                query.text,
                parameters=values or None,
                max_text_size=width,
                max_binary_size=width,
                falliable_allocations=True,
                **more,
            )

    def ask(self, query: Sql, *values: str) -> list[tuple[Any, ...]]:
        """For a few rows."""
        batches = self._batches(query, _WIDTHS[1], values, batch_size=16, fetch_concurrently=False)
        return [row for batch in batches for row in zip(*(c.to_pylist() for c in batch.columns), strict=True)]

    def value(self, query: Sql, *values: str) -> Any:
        return next((row[0] for row in self.ask(query, *values)), None)

    def schema(self, query: Sql) -> pa.Schema:
        return self._batches(query, _WIDTHS[0], batch_size=1, fetch_concurrently=False).schema

    def fetch(self, pages: Sequence[Sql], into: Sql | None, types: Mapping[str, str]) -> Source:
        """The rows of queries with the same columns, some cast to `types`. Asked again if a value needs more room."""
        widths = iter(_WIDTHS)
        width = next(widths)
        while True:
            source, failure = self._fetch(pages, into, width, types)
            if failure and not _TOO_NARROW.search(str(failure)):
                raise failure
            wider = {title: _WIDER[types[title]] for title in source.unparsed if types[title] in _WIDER}
            if not failure and not wider:
                return source
            if failure and not (width := next(widths, 0)):
                raise CanceisError(f"a value has over {_WIDTHS[-1]:,} bytes. Leave its column out of the query.")
            types = {**types, **wider}

    def _fetch(
        self, pages: Sequence[Sql], into: Sql | None, width: int, types: Mapping[str, str]
    ) -> tuple[Source, Exception | None]:
        titles: list[str] = []
        failures: list[Exception] = []

        def as_sent(schema: pa.Schema) -> pa.Schema:
            titles[:] = [title or f"column{n}" for n, title in enumerate(schema.names)]
            return pa.schema((f"c{n}", _roomy(own)) for n, own in enumerate(schema.types))

        def page(query: Sql) -> Any:
            return self._batches(query, width, map_schema=as_sent, max_bytes_per_batch=_BATCH_BYTES + 64 * width)

        readers = [page(pages[0])]
        if not titles:
            raise CanceisError("the query gives no columns. Give one such as 'SELECT * FROM persons'.")
        refuse_repeated(titles)
        schema, cells = readers[0].schema, {}
        for title, own in zip(titles, schema, strict=True):
            value = name(own.name)
            if kind := types.get(title):
                cells[title] = Cell(
                    sql("TRY_CAST({v} AS {kind})", v=value, kind=Sql(kind)), from_text(value, "VARCHAR")
                )
            else:
                cells[title] = Cell(from_text(value, "BIGINT") if pa.types.is_integer(own.type) else value)

        def batches() -> Iterator[pa.RecordBatch]:
            try:
                yield from _whole(readers.pop(), width)
                for query in pages[1:]:
                    yield from _whole(page(query), width)
            except Exception as error:  # in DuckDB it would end the transaction
                failures.append(error.with_traceback(None))

        self.db.cursor.register("_stream", pa.RecordBatchReader.from_batches(schema, batches()))
        return store_typed(self.db, name("_stream"), cells, into), next(iter(failures), None)

    def insert(self, table: Sql, rows: Sql) -> None:
        """The rows of a DuckDB query, into the columns of those names."""
        with logged(rows):
            found = self.db.cursor.sql(rows.text).to_arrow_reader(_BATCH_ROWS)
            schema = pa.schema((name(own.name).text, own.type) for own in found.schema)

            def batches() -> Iterator[pa.RecordBatch]:
                for batch in found:
                    self.db.control.check()
                    yield batch.rename_columns(schema.names)

            self._connection.insert_into_table(pa.RecordBatchReader.from_batches(schema, batches()), table.text, 1000)


def _roomy(reported: pa.DataType) -> pa.DataType:
    """The library has no room for the 0 of -0.125, and aborts the process at a value that is short of a fixed size."""
    if pa.types.is_decimal(reported):
        return pa.decimal128(min(max(reported.precision, reported.scale + 1), 38), reported.scale)
    return pa.binary() if pa.types.is_fixed_size_binary(reported) else reported


def _whole(batches: Iterator[pa.RecordBatch], width: int) -> Iterator[pa.RecordBatch]:
    """MariaDB's driver cuts a value to its buffer without a word, so one that fills it is taken to be cut."""
    for batch in batches:
        texts = (own for own in batch.columns if pa.types.is_string(own.type) or pa.types.is_binary(own.type))
        if any((pc.max(pc.binary_length(own)).as_py() or 0) > width - 4 for own in texts):
            raise OverflowError("truncated")
        yield batch
