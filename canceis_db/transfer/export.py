"""canceis_export: the imputed tables, their flags and the audit, to a database or to files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.procedure import Topic, procedure
from canceis_db.engine.sql import Sql, name, sql
from canceis_db.formats.servers.urls import is_url
from canceis_db.store.schema import STEP_TABLES
from canceis_db.store.views import flags_name
from canceis_db.transfer.arguments import Export
from canceis_db.transfer.questionnaire import questionnaire
from canceis_db.transfer.to_cspro import origins_of, to_cspro
from canceis_db.transfer.to_files import FORMATS, to_files
from canceis_db.transfer.to_server import to_server

_READ_AS = {"audit.outcomes": "audit.units", "audit.donors": "audit.units", "audit.detailed_actions": "audit.actions"}
_NOT_WRITTEN = ("gz", "tsv", "txt", "xls", "ods", "json", "zsav", "sas7bdat", "xpt", "db", "duckdb", "sqlite")


@procedure(Topic.HAND_OVER, "export", writes=False, written="VARCHAR", rows="BIGINT")
def canceis_export(db: Database, given: Export) -> list[Row]:
    """Write the imputed tables, their flags and the audit to a database URL, a workbook, a file or a folder."""
    target, mode, prefix = given.target, given.mode, given.prefix
    if given.force and mode != "update":
        raise CanceisError("force is for mode := 'update', where it overwrites what others changed. Leave it out.")
    dictionary = Dictionary.read(db)
    chosen = [dictionary.table(table) for table in (dictionary.tables if given.tables is None else given.tables)]
    if not chosen:
        raise CanceisError("there is no table to export. Load one with canceis_load.")
    renamed = {dictionary.table(table): title for table, title in (given.names or {}).items()}
    # In a database, a point parts a schema from its table.
    own = {table: table.name.replace(".", "_") for table in chosen}
    titles = {table: renamed.get(table, own[table] if mode == "update" else prefix + own[table]) for table in chosen}
    kind = "" if is_url(target) else Path(target).suffix.lower().removeprefix(".")
    if given.dictionary is not None or (kind in ("dat", "csdb") and origins_of(db, chosen)):
        if is_url(target):
            raise CanceisError("dictionary is for a CSPro data file, and not for a database. Leave it out.")
        with _writing(target):
            return to_cspro(db, given, chosen)
    if kind in _NOT_WRITTEN:
        raise CanceisError(f"a .{kind} file cannot be written. End the name in {listed(FORMATS)}, or give a folder.")
    single = kind in FORMATS and kind != "xlsx"
    if given.format and (is_url(target) or kind in FORMATS):
        raise CanceisError("format is for a folder; this target says its own. Leave it out.")
    if single and (len(chosen) > 1 or given.audit):
        raise CanceisError(f"a .{kind} file holds one table and no audit. Name one in tables, or export to a folder.")
    others = {}
    if given.audit is not False and not single:
        others = dict(_audit(db, own, prefix)) | dict(questionnaire(dictionary, own, prefix))
    if len({title.casefold() for title in (*titles.values(), *others)}) < len(titles) + len(others):
        raise CanceisError("two tables would be written under one name. Give each its own in names.")
    tables = {title: table for table, title in titles.items()}
    if is_url(target):
        return to_server(db, given, tables, others)
    if mode == "update":
        raise CanceisError("mode := 'update' is for a database. For files, use mode := 'replace'.")
    with _writing(target):
        return to_files(dictionary, given, tables, others)


@contextmanager
def _writing(target: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CanceisError(f"cannot write '{target}': {error.strerror}. Check the path.") from None


def _audit(db: Database, tables: dict[Table, str], prefix: str) -> Iterator[tuple[str, Sql]]:
    yield from ((prefix + flags_name(own), name("audit", flags_name(table.name))) for table, own in tables.items())
    stored = [*STEP_TABLES, "audit.duplicates", "audit.unparsed", "audit.trials"]
    for table in dict.fromkeys(_READ_AS.get(own, own) for own in stored):
        relation = name(*table.split("."))
        if table.startswith("audit.") and db.value(sql("SELECT 1 FROM {table} LIMIT 1", table=relation)):
            yield prefix + table.replace(".", "_"), relation
