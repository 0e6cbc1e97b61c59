"""What differs from one kind of database to another, and the connection that they all have."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from canceis_db.engine.database import Database, logged
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import NOTHING, Sql, name, sql
from canceis_db.formats.reading import Options, Source

# Seconds that a write waits for another program's lock.
PATIENCE = 60
_DIGITS, _USUAL_PLACES = 38, 20


@dataclass(frozen=True)
class Place:
    schema: str
    table: str

    @property
    def quoted(self) -> Sql:
        return name(self.schema, self.table)


@dataclass(frozen=True)
class Column:
    """A column on the server, and the type that its values have in DuckDB."""

    name: str
    declared: str
    # What the declared type comes down to; of an array, its elements'.
    base: str
    is_array: bool = False
    kind: str = ""


class Server(ABC):
    """A database in one transaction."""

    db: Database
    # What its URLs begin with.
    title: str

    @abstractmethod
    def read(self, query: str, options: Options, into: Sql | None) -> Source:
        """`into` names a new table that the rows may be stored in."""

    @abstractmethod
    def begin_writing(self) -> None: ...

    @abstractmethod
    def place(self, target: str, existing: bool) -> Place | None:
        """Where the table of that name is, or where a new one would go."""

    @abstractmethod
    def identity(self, place: Place) -> str:
        """The same however the URL is spelt, and without a password."""

    @abstractmethod
    def occupant(self, place: Place) -> str | None:
        """What has the name: 'table', or what else it is."""

    @abstractmethod
    def create(self, place: Place, rows: Sql, is_audit: bool) -> None: ...

    @abstractmethod
    def columns(self, place: Place) -> list[Column]: ...

    @abstractmethod
    def drop(self, place: Place) -> None: ...

    @abstractmethod
    def commit(self) -> None: ...


class Dialect(Server):
    """One that is reached through ADBC. A method composes the server's SQL unless it says otherwise."""

    # What makes a temporary {table} quick to join on its {key}.
    for_joining: str
    # A column of numbers can hold a word.
    keeps_words = False

    def __init__(self, db: Database, connection: Any, address: str) -> None:
        self.db, self.connection, self.address = db, connection, address

    def _titled(self, query: Sql) -> Sql:
        return Sql(query.text, f"{query.named or 'unnamed'} on {self.title}")

    @contextmanager
    def answer(self, query: Sql, *values: str, **settings: str) -> Iterator[Any]:
        with self.connection.cursor() as cursor:
            cursor.adbc_statement.set_options(**settings)
            with logged(self._titled(query)):
                cursor.execute(query.text, values or None)
            yield cursor

    def ask(self, query: Sql, *values: str) -> list[tuple[Any, ...]]:
        """For a few rows."""
        with self.answer(query, *values) as cursor:
            return cursor.fetchall()

    def value(self, query: Sql, *values: str) -> Any:
        return next((row[0] for row in self.ask(query, *values)), None)

    def titles(self, rows: Sql) -> list[str]:
        with self.answer(sql("SELECT * FROM {rows} LIMIT 0", rows=rows)) as cursor:
            return cursor.fetch_arrow_table().column_names

    def stream(self, query: Sql) -> None:
        """DuckDB can then read its rows, once, from `_stream`."""
        self.db.cursor.register("_stream", self.db.resources.enter_context(self.answer(query)).fetch_record_batch())

    def run(self, query: Sql) -> int:
        """How many rows it changed."""
        self.db.control.check()
        with self.connection.cursor() as cursor, logged(self._titled(query)):
            cursor.adbc_statement.set_sql_query(query.text)
            return cursor.adbc_statement.execute_update()

    def send(self, table: str, query: Sql, **where: Any) -> None:
        """Make a table of the rows of a DuckDB query."""
        with self.connection.cursor() as cursor, logged(query):
            cursor.adbc_ingest(table, self.db.cursor.sql(query.text).to_arrow_reader(), mode="create", **where)

    def stage(self, table: str, query: Sql, key: list[Sql]) -> None:
        """`send` to a temporary table, ready to be joined on `key`."""
        self.send(table, query, temporary=True)
        self.run(sql(self.for_joining, table=name(table), key=key, index=name("temp", f"{table}_key")))

    def drop(self, place: Place) -> None:
        self.run(sql("DROP TABLE {table}", table=place.quoted))

    def commit(self) -> None:
        self.connection.commit()

    def lock(self, place: Place, inserting: bool) -> Sql:
        """Keep other writers off until the commit. Gives the clause that does so for the rows `t` of a query."""
        return NOTHING

    @abstractmethod
    def sent(self, value: Sql, column: Column) -> Sql:
        """In DuckDB's SQL: the form in which a value travels."""

    def stored(self, sent: Sql, column: Column) -> Sql:
        """What to assign to the column."""
        return sent

    @abstractmethod
    def misfit(self, values: Sql, column: Column) -> Sql:
        """A query for the text of a value `v` that the column would alter. It may fail instead."""

    @abstractmethod
    def holds(self, cell: Sql, sent: Sql, column: Column) -> Sql:
        """The cell would be loaded as that value. NULL counts as no."""

    @abstractmethod
    def matches(self, key: Sql, sent: Sql, column: Column) -> Sql:
        """Like `holds`, in a form that joins quickly."""

    @abstractmethod
    def lost(self, value: Sql, column: Column) -> Sql | None:
        """In DuckDB's SQL: a test for the values that no column there can hold, if the type has any."""

    def as_loaded(self, column: Column) -> Column:
        """With the type that the load's query gave it."""
        return column


def exact_type(whole: int, scale: int, places: int, significant: int, special: int) -> str:
    """One that holds every value of a numeric column."""
    for kept in (max(places, min(scale, _USUAL_PLACES)), places):
        if whole + kept <= _DIGITS and not special:
            return f"DECIMAL({_DIGITS}, {kept})"
    return "DOUBLE" if significant <= 15 and max(whole, places) < 300 else "VARCHAR"


def refuse_repeated(titles: list[str]) -> None:
    """DuckDB takes no notice of the case of ASCII letters."""
    folded = [title.encode().lower() for title in titles]
    for place, title in enumerate(titles):
        if folded[place] in folded[:place]:
            raise CanceisError(f"the query has two columns named '{title}'. Leave one out, or rename it with AS.")
