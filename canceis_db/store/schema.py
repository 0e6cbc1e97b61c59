"""The five schemas and the format version."""

import re

import duckdb

from canceis_db.database import Database
from canceis_db.errors import CanceisError, listed
from canceis_db.sql import sql, template
from canceis_db.version import __version__

FORMAT_VERSION = 1
SCHEMAS = ("response", "processing", "spec", "audit", "diagnostics")
_FILES = ("store/spec", "store/audit", "store/diagnostics")
# The tables in which each row belongs to a step.
STEP_TABLES = [
    table
    for file in _FILES
    for table, columns in re.findall(r"CREATE TABLE (\S+) ([^;]*)", template(file))
    if re.search(r"\bstep VARCHAR", columns)
]


def open_store(db: Database) -> None:
    """Outside a transaction: create the store if there is none, and refuse one that this version cannot keep whole."""
    for catalog in db.column("store/catalogs", schemas=list(SCHEMAS)):
        refuse_schema_name(catalog)
    try:
        version = db.value(sql("SELECT max(format_version) FROM spec.canceis_format"))
    except duckdb.CatalogException:
        with db.transaction():
            _create(db)
        return
    if version != FORMAT_VERSION:
        raise CanceisError(
            f"this database has format {version}, and canceis-db {__version__} reads format {FORMAT_VERSION}. "
            "Upgrade canceis-db; the file was not changed."
        )


def _create(db: Database) -> None:
    if db.value(sql("SELECT readonly FROM duckdb_databases() WHERE database_name = current_database()")):
        raise CanceisError("this database is read-only and holds no canceis-db tables. Open it for writing.")
    ours = [found for file in _FILES for found in re.findall(r"CREATE (?:TABLE|VIEW) (\S+)", template(file))]
    refuse_foreign(objects(db), ours)
    for file in _FILES:
        db.run(file)
    db.insert(sql("spec.canceis_format"), [{"format_version": FORMAT_VERSION, "created_by": __version__}])


def refuse_schema_name(catalog: str) -> None:
    if catalog.lower() in SCHEMAS:
        raise CanceisError(
            f"a database named '{catalog}' makes every name in the schema {catalog} ambiguous. "
            "Rename the file, for example to census.duckdb, or attach it under another name."
        )


def objects(db: Database) -> set[str]:
    """The tables and views in the five schemas, as lower-case 'schema.name'."""
    return set(db.column("store/objects", schemas=list(SCHEMAS)))


def refuse_foreign(existing: set[str], wanted: list[str]) -> None:
    if taken := [name for name in wanted if name.lower() in existing]:
        raise CanceisError(
            f"this database already has {listed(taken)}, which canceis-db did not create and will not touch. "
            "Rename what is there, or work in a new database."
        )
