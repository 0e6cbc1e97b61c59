"""Loaded tables that were dropped or altered outside the audit."""

from collections.abc import Iterator
from contextlib import contextmanager

from canceis_db.dictionary.dictionary import Dictionary, columns_of
from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.sql import name, sql
from canceis_db.store.schema import objects

_TWINS = ("response", "processing")


def lost_tables(db: Database) -> list[str]:
    present, loaded = objects(db), db.column(sql("SELECT table_name FROM spec.tables ORDER BY table_name"))
    return [f"{schema}.{table}" for table in loaded for schema in _TWINS if f"{schema}.{table}".lower() not in present]


def column_fault(db: Database, table: Table) -> str | None:
    due = columns_of(db, "response", table.name) | {column: table.columns.get(column, "") for column in table.derived}
    differing = [column for column in due | table.columns if due.get(column) != table.columns.get(column)]
    remedy = "Load the table again, and add columns with canceis_derive"
    return f"{listed(differing)} added, dropped or retyped outside the audit. {remedy}" if differing else None


def check_shapes(dictionary: Dictionary) -> None:
    for table in dictionary.tables.values():
        if fault := column_fault(dictionary.db, table):
            raise CanceisError(f"table '{table.name}': {fault}.")


@contextmanager
def standing_in(db: Database, replaced: str) -> Iterator[None]:
    """While one table is loaded again, give each other that was dropped an empty stand-in with its twin's columns."""
    lost, made = lost_tables(db), []
    for schema, table in (own.split(".", 1) for own in lost):
        twin = _TWINS[schema == "response"]
        if f"{twin}.{table}" not in lost and table.lower() != replaced.lower():
            made.append(name(schema, table))
            db.run(sql("CREATE TABLE {own} AS FROM {twin} LIMIT 0", own=made[-1], twin=name(twin, table)))
    yield
    for own in made:
        db.run(sql("DROP TABLE {own}", own=own))
