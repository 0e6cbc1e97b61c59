"""An export to a file, a workbook or a folder."""

import re
import tempfile
from pathlib import Path

from canceis_db.database import Row
from canceis_db.errors import CanceisError, listed
from canceis_db.io.excel import write_workbook
from canceis_db.io.portable import portable, row_count
from canceis_db.io.statistical import write_statistical
from canceis_db.spec.dictionary import Dictionary
from canceis_db.spec.tables import Table
from canceis_db.sql import Sql, literal, sql

_UNSAFE = re.compile(r"[^\w -]")


def to_files(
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
            sheets = {title: db.arrow(sql("FROM {rows}", rows=portable(db, rows))) for title, rows in relations.items()}
            write_workbook(Path(aside, target.name), sheets)
        for title, relation in relations.items() if kind != "xlsx" else ():
            path, ending = Path(aside, paths[title].name), endings[title]
            if ending in ("sav", "dta"):
                table = described[title]
                variables = {column: dictionary.column(table, column) for column in table.columns}
                labels = db.rows(sql("FROM spec.file_labels WHERE table_name = $name"), name=table.name)
                write_statistical(
                    db, path, ending, db.arrow(sql("FROM {rows}", rows=portable(db, relation))), variables, labels
                )
            else:
                rows = portable(db, relation, formulas=True) if ending == "csv" else relation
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
        {"written": f"{paths[title]}" + f", sheet {title}" * (kind == "xlsx"), "rows": row_count(db, rows)}
        for title, rows in relations.items()
    ]
