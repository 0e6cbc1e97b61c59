"""canceis_export: the imputed tables, their flags and the audit, to a database or to files."""

import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Literal

from canceis_db.database import Database, Row
from canceis_db.errors import CanceisError, listed
from canceis_db.io.excel import write_workbook
from canceis_db.io.servers import is_sqlite, is_url, server
from canceis_db.io.statistical import write_statistical
from canceis_db.io.write_back import Writer
from canceis_db.procedure import READS_ONLY, procedure
from canceis_db.spec.dictionary import Dictionary
from canceis_db.spec.tables import Table
from canceis_db.sql import Sql, alias, literal, name, sql
from canceis_db.store.schema import STEP_TABLES
from canceis_db.store.text import is_number
from canceis_db.store.views import flags_name

_UNSAFE = re.compile(r"[^\w -]")
_READ_AS = {"audit.outcomes": "audit.units", "audit.donors": "audit.units", "audit.detailed_actions": "audit.actions"}
_FORMATS = ("parquet", "csv", "sav", "dta", "xlsx")
_NOT_WRITTEN = ("gz", "tsv", "txt", "xls", "ods", "json", "zsav", "sas7bdat", "xpt", "db", "duckdb", "sqlite")
_WIDER = {"UTINYINT": "SMALLINT", "TINYINT": "SMALLINT", "USMALLINT": "INTEGER", "UINTEGER": "BIGINT"}
_WIDER |= dict.fromkeys(["UBIGINT", "HUGEINT", "UHUGEINT"], "DECIMAL(38, 0)")


@procedure(READS_ONLY, written="VARCHAR", rows="BIGINT")
def canceis_export(
    db: Database,
    target: str,
    tables: list[str] | None = None,
    mode: Literal["create", "replace", "update"] = "create",
    prefix: str = "",
    names: dict[str, str] | None = None,
    audit: bool | None = None,
    format: Literal["parquet", "csv", "sav", "dta"] | None = None,
) -> list[Row]:
    """Write the imputed tables, their flags and the audit to a database URL, a workbook, a file or a folder."""
    dictionary = Dictionary.read(db)
    chosen = [dictionary.table(table) for table in (dictionary.tables if tables is None else tables)]
    if not chosen:
        raise CanceisError("there is no table to export. Load one with canceis_load.")
    renamed = {dictionary.table(table): title for table, title in (names or {}).items()}
    # In a database, a point parts a schema from its table.
    own = {table: table.name.replace(".", "_") for table in chosen}
    titles = {table: renamed.get(table, own[table] if mode == "update" else prefix + own[table]) for table in chosen}
    kind = "" if is_url(target) else Path(target).suffix.lower().removeprefix(".")
    if kind in _NOT_WRITTEN:
        raise CanceisError(f"a .{kind} file cannot be written. End the name in {listed(_FORMATS)}, or give a folder.")
    single = kind in _FORMATS and kind != "xlsx"
    if format and (is_url(target) or kind in _FORMATS):
        raise CanceisError("format is for a folder; this target says its own. Leave it out.")
    if single and (len(chosen) > 1 or audit):
        raise CanceisError(f"a .{kind} file holds one table and no audit. Name one in tables, or export to a folder.")
    others = dict(_audit(db, own, prefix)) if audit is not False and not single else {}
    if len({title.casefold() for title in (*titles.values(), *others)}) < len(titles) + len(others):
        raise CanceisError("two tables would be written under one name. Give each its own in names.")
    if is_url(target):
        return _to_server(db, target, mode, titles, others)
    if mode == "update":
        raise CanceisError("mode := 'update' is for a database. For files, use mode := 'replace'.")
    try:
        return _to_files(
            dictionary, Path(target), kind if kind in _FORMATS else None, format or "parquet", mode, titles, others
        )
    except OSError as error:
        raise CanceisError(f"cannot write '{target}': {error.strerror}. Check the path.") from None


def _audit(db: Database, tables: dict[Table, str], prefix: str) -> Iterator[tuple[str, Sql]]:
    yield from ((prefix + flags_name(own), name("audit", flags_name(table.name))) for table, own in tables.items())
    for table in dict.fromkeys(_READ_AS.get(own, own) for own in [*STEP_TABLES, "audit.duplicates", "audit.unparsed"]):
        relation = name(*table.split("."))
        if table.startswith("audit.") and db.value(sql("SELECT 1 FROM {table} LIMIT 1", table=relation)):
            yield prefix + table.replace(".", "_"), relation


def _portable(db: Database, relation: Sql, formulas: bool = False) -> Sql:
    """In types that every target has. With `formulas`, text that a spreadsheet would run gets an apostrophe."""
    columns = []
    for column, kind in db.columns(relation).items():
        value = name(column)
        if re.search(r"\]$|^(STRUCT|MAP)", kind):
            value = sql("CAST(to_json({value}) AS VARCHAR)", value=value)
        elif kind in _WIDER:
            value = sql("CAST({value} AS {type})", value=value, type=Sql(_WIDER[kind]))
        elif not is_number(kind) and not re.match("DATE|TIMESTAMP|BOOLEAN", kind):
            value = sql("CAST({value} AS VARCHAR)", value=value)
            value = sql("regexp_replace({value}, '^([=@]|[-+].*[^0-9.])', '''\\1')", value=value) if formulas else value
        columns.append(alias(value, column))
    return sql("(SELECT {columns} FROM {relation})", columns=columns, relation=relation)


def _to_server(db: Database, url: str, mode: str, titles: dict[Table, str], others: dict[str, Sql]) -> list[Row]:
    written = []
    with server(url, must_exist=mode == "update") as connection, connection.cursor() as cursor:
        writer = Writer(db, cursor, is_sqlite(url))
        if mode == "update":
            written = [
                {"written": title, "rows": writer.update(title, table, partial(_portable, db))}
                for table, title in titles.items()
            ]
        else:
            others = {title: table.relation for table, title in titles.items()} | others
        for title, relation in others.items():
            writer.create(title, _portable(db, relation), mode)
            written.append({"written": title, "rows": _count(db, relation)})
        with db.control.committing():
            connection.commit()
    return written


def _count(db: Database, relation: Sql) -> int:
    return db.value(sql("SELECT count(*) FROM {relation}", relation=relation))


def _to_files(
    dictionary: Dictionary,
    target: Path,
    kind: str | None,
    format: str,
    mode: str,
    titles: dict[Table, str],
    others: dict[str, Sql],
) -> list[Row]:
    db, described = dictionary.db, {title: table for table, title in titles.items()}
    relations = {title: table.relation for title, table in described.items()} | others
    # SPSS and Stata refuse some of the audit's column names, and it has no labels to lose.
    endings = {title: kind or ("csv" if title in others and format != "parquet" else format) for title in relations}
    paths = {title: target if kind else target / f"{_UNSAFE.sub('_', title)}.{endings[title]}" for title in relations}
    if mode != "replace" and (taken := [path for path in dict.fromkeys(paths.values()) if path.exists()]):
        raise CanceisError(f"{listed(taken)} is there already. Give another target, or mode := 'replace'.")
    (folder := target.parent if kind else target).mkdir(parents=True, exist_ok=True)
    # Written aside and then moved, so that a failure leaves no half of anything.
    with tempfile.TemporaryDirectory(dir=folder) as aside:
        if kind == "xlsx":
            sheets = {
                title: db.arrow(sql("FROM {rows}", rows=_portable(db, rows))) for title, rows in relations.items()
            }
            write_workbook(Path(aside, target.name), sheets)
        for title, relation in relations.items() if kind != "xlsx" else ():
            path, ending = Path(aside, paths[title].name), endings[title]
            if ending in ("sav", "dta"):
                table = described[title]
                variables = {column: dictionary.column(table, column) for column in table.columns}
                labels = db.rows(sql("FROM spec.file_labels WHERE table_name = $name"), name=table.name)
                write_statistical(
                    db, path, ending, db.arrow(sql("FROM {rows}", rows=_portable(db, relation))), variables, labels
                )
            else:
                rows = _portable(db, relation, formulas=True) if ending == "csv" else relation
                db.run(
                    sql(
                        "COPY (FROM {rows}) TO {path} (FORMAT {kind})",
                        rows=rows,
                        path=literal(str(path)),
                        kind=Sql(ending),
                    )
                )
        with db.control.committing():
            for path in dict.fromkeys(paths.values()):
                Path(aside, path.name).replace(path)
    return [
        {"written": f"{paths[title]}" + f", sheet {title}" * (kind == "xlsx"), "rows": _count(db, rows)}
        for title, rows in relations.items()
    ]
