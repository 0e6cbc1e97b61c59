"""What differs from one kind of database to another, and the connection that they all have."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, name
from canceis_db.formats.reading import Options, Source

# Seconds that a write waits for another program's lock.
PATIENCE = 60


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


class Dialect(ABC):
    """One connection in one transaction. A method composes the server's SQL unless it says otherwise."""

    # Its name in sqlglot, with which its URLs begin too.
    title: str

    def __init__(self, db: Database, connection: Any, address: str) -> None:
        self.db, self.connection, self.address = db, connection, address

    def ask(self, query: Sql, *values: str) -> list[tuple[Any, ...]]:
        """For a few rows."""
        with self.connection.cursor() as cursor:
            cursor.execute(query.text, values or None)
            return cursor.fetchall()

    def run(self, query: Sql) -> int:
        """How many rows it changed."""
        self.db.control.check()
        with self.connection.cursor() as cursor:
            cursor.adbc_statement.set_sql_query(query.text)
            return cursor.adbc_statement.execute_update()

    def send(self, table: str, query: Sql, **where: Any) -> None:
        """Make a table of the rows of a DuckDB query."""
        with self.connection.cursor() as cursor:
            cursor.adbc_ingest(table, self.db.cursor.sql(query.text).to_arrow_reader(), mode="create", **where)

    @abstractmethod
    def read(self, query: str, options: Options) -> Source: ...

    @abstractmethod
    def begin_writing(self) -> None: ...

    @abstractmethod
    def place(self, target: str, existing: bool) -> Place:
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
    def stage(self, table: str, query: Sql, key: list[Sql]) -> None:
        """`send` to a temporary table, ready to be joined on `key`."""

    @abstractmethod
    def columns(self, place: Place) -> list[Column]: ...

    @abstractmethod
    def lock(self, place: Place, inserting: bool) -> Sql:
        """Keep other writers off until the commit. Gives the clause that does so for the rows `t` of a query."""

    @abstractmethod
    def sent(self, value: Sql, column: Column) -> Sql:
        """In DuckDB's SQL: the form in which a value travels."""

    @abstractmethod
    def stored(self, sent: Sql, column: Column) -> Sql:
        """What to assign to the column."""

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

    def or_word(self, value: Sql, word: Sql, column: Column) -> Sql:
        """A blank that was loaded from a word is put back as that word, where the column can hold one."""
        return value


def refuse_repeated(titles: list[str]) -> None:
    """DuckDB takes no notice of the case of ASCII letters."""
    folded = [title.encode().lower() for title in titles]
    for place, title in enumerate(titles):
        if folded[place] in folded[:place]:
            raise CanceisError(f"the query has two columns named '{title}'. Leave one out, or rename it with AS.")


def missing_table(target: str) -> CanceisError:
    return CanceisError(f"the database has no table '{target}'. Give its name in names. Nothing was changed there.")
