"""An export to a file, a workbook or a folder."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.sql import Sql, literal, sql
from canceis_db.formats.portable import for_csv, for_parquet, row_count
from canceis_db.formats.safe_names import FILE_NAMES, SHEET_NAMES
from canceis_db.formats.statistical.writer import write_statistical
from canceis_db.formats.workbooks.to_workbook import write_workbook
from canceis_db.transfer.arguments import Export
from canceis_db.transfer.questionnaire import skip_tests

FORMATS = ("parquet", "csv", "sav", "dta", "xlsx")


def to_files(dictionary: Dictionary, given: Export, tables: dict[str, Table], audit: dict[str, Sql]) -> list[Row]:
    db, target, format = dictionary.db, dictionary.db.path(str(Path(given.target))), given.format or "parquet"
    kind = ending if (ending := Path(given.target).suffix[1:].lower()) in FORMATS else None
    relations = {title: table.relation for title, table in tables.items()} | audit
    names = {} if kind not in (None, "xlsx") else (SHEET_NAMES if kind else FILE_NAMES).names(db, relations)
    # The audit has no labels to lose.
    endings = {title: kind or ("csv" if title in audit and format != "parquet" else format) for title in relations}
    paths = {title: target if kind else target / f"{names[title]}.{endings[title]}" for title in relations}
    with written_aside(db, list(dict.fromkeys(paths.values())), given.mode) as aside:
        if kind == "xlsx":
            sheets = relations | {title: _to_the_millisecond(db, rows) for title, rows in audit.items()}
            write_workbook(db, Path(aside, target.name), {names[title]: rows for title, rows in sheets.items()})
        for title, relation in relations.items() if kind != "xlsx" else ():
            path, ending = Path(aside, paths[title].name), endings[title]
            if ending in ("sav", "dta"):
                write_statistical(dictionary, tables[title], path, ending, skip_tests(dictionary, tables[title]))
            else:
                rows = (for_csv if ending == "csv" else for_parquet)(db, relation)
                copy = "COPY ({rows}) TO {path} (FORMAT {kind})"
                db.run(sql(copy, rows=rows, path=literal(str(path.absolute())), kind=Sql(ending)))
    return [
        {"written": f"{paths[title]}" + f", sheet {names.get(title)}" * (kind == "xlsx"), "rows": row_count(db, rows)}
        for title, rows in relations.items()
    ]


def _to_the_millisecond(db: Database, rows: Sql) -> Sql:
    """A sheet holds no finer time, and that of a step is of more use as a date than as exact text."""
    if db.columns(rows).get("started_at") != "TIMESTAMP":
        return rows
    return sql("(SELECT * REPLACE (date_trunc('millisecond', started_at) AS started_at) FROM {rows})", rows=rows)


@contextmanager
def written_aside(db: Database, paths: list[Path], mode: str) -> Iterator[Path]:
    """A folder to write the files in. They are then moved, so that a failure leaves no half of anything."""
    if mode != "replace" and (taken := [path for path in paths if path.exists()]):
        raise CanceisError(f"{listed(taken)} is there already. Give another target, or mode := 'replace'.")
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=paths[0].parent) as aside:
        yield Path(aside)
        with db.control.committing():
            for path in paths:
                Path(aside, path.name).replace(path)
