"""The five schemas and the format version."""

import re

import duckdb

from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.settings import settle
from canceis_db.engine.sql import Sql, literal, name, sql, template
from canceis_db.engine.version import __version__

FORMAT_VERSION = 2
SCHEMAS = ("response", "processing", "spec", "audit", "diagnostics")
# What each format adds to the one before. A new store is made by all of them, and an old one migrated by the rest.
_FORMATS = {1: ("schema.spec", "audit.create", "schema.diagnostics"), 2: ("schema.format_2",)}
_FILES = [file for files in _FORMATS.values() for file in files]
# The tables in which each row belongs to a step, and goes when that is undone.
STEP_TABLES = [
    table
    for file in _FILES
    for table, columns in re.findall(r"CREATE TABLE (\S+) ([^;]*)", template(file))
    if re.search(r"\bstep VARCHAR", columns) and table != "audit.trials"
]


def open_store(db: Database) -> None:
    """Outside a transaction: create or migrate the store, and refuse one that this version cannot keep whole."""
    for catalog in _catalogs(db):
        refuse_schema_name(catalog)
    try:
        version = db.value(sql("SELECT max(format_version) FROM spec.canceis_format"))
    except duckdb.CatalogException:
        version = 0
    if version == FORMAT_VERSION:
        return
    if version not in (0, *_FORMATS):
        raise CanceisError(
            f"this database has format {version}, and canceis-db {__version__} reads up to format {FORMAT_VERSION}. "
            "Upgrade canceis-db; the file was not changed."
        )
    if not db.value(sql("SELECT readonly FROM duckdb_databases() WHERE database_name = current_database()")):
        _migrate(db, version)
    elif version:
        _read_as_migrated(db)
    else:
        raise CanceisError("this database is read-only and holds no canceis-db tables. Open it for writing.")


def _migrate(db: Database, version: int) -> None:
    files = [file for number, own in _FORMATS.items() if number > version for file in own]
    with db.transaction():
        ours = [found for file in files for found in re.findall(r"CREATE (?:TABLE|VIEW) (\S+)", template(file))]
        refuse_foreign(objects(db), ours)
        for file in files:
            db.run(file)
        if version:
            db.run(sql("UPDATE spec.canceis_format SET format_version = $now"), now=FORMAT_VERSION)
        else:
            db.insert(sql("spec.canceis_format"), [{"format_version": FORMAT_VERSION, "created_by": __version__}])


def _read_as_migrated(db: Database) -> None:
    """An older file that cannot be written is read through an empty store in memory, which has what it lacks."""
    home = db.row(sql("SELECT current_database() AS catalog, current_schema() AS schema"))
    catalog, stored = f"_canceis_migrated_{home['catalog']}", objects(db)
    if catalog not in _catalogs(db):
        with db.cursor.cursor() as cursor:
            beside = Database(cursor)
            settle(beside)
            beside.run(sql("ATTACH ':memory:' AS {catalog} (READ_WRITE); USE {catalog}", catalog=name(catalog)))
            _migrate(beside, 0)
            for own in (own.split(".") for own in objects(beside) & stored):
                columns, theirs = beside.columns(name(*own)), name(home["catalog"], *own)
                is_table = f"CREATE TABLE {'.'.join(own)} " in "".join(map(template, _FILES))
                beside.run(sql("DROP TABLE {own}" if is_table else "DROP VIEW {own}", own=name(*own)))
                empty = [sql("CAST(NULL AS {t}) AS {c}", t=Sql(kind), c=name(c)) for c, kind in columns.items()]
                view = "CREATE VIEW {own} AS SELECT {empty} WHERE false UNION ALL BY NAME FROM {theirs}"
                beside.run(sql(view, own=name(*own), empty=empty, theirs=theirs))
    path = db.value(sql("SELECT current_setting('search_path')")) or name(*home.values()).text
    added = [name(own, schema).text for own in (catalog, home["catalog"]) for schema in SCHEMAS[2:]]
    db.run(sql("SET search_path = {path}", path=literal(",".join([path, *added]))))


def _catalogs(db: Database) -> list[str]:
    return db.column(sql("SELECT database_name FROM duckdb_databases()"))


def refuse_schema_name(catalog: str) -> None:
    if catalog.lower() in SCHEMAS:
        raise CanceisError(
            f"a database named '{catalog}' makes every name in the schema {catalog} ambiguous. "
            "Rename the file, for example to census.duckdb, or attach it under another name."
        )


def objects(db: Database) -> set[str]:
    """The tables and views in the five schemas, as lower-case 'schema.name'."""
    return set(db.column("store.objects", schemas=list(SCHEMAS)))


def refuse_foreign(existing: set[str], wanted: list[str]) -> None:
    if taken := [name for name in wanted if name.lower() in existing]:
        raise CanceisError(
            f"this database already has {listed(taken)}, which canceis-db did not create and will not touch. "
            "Rename what is there, in plain DuckDB if the file does not open here, or work in a new database."
        )
