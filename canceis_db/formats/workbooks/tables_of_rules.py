"""A decision logic table from a text, CSV or Excel file, as the text that the compiler reads, line for line."""

import csv
import io
from pathlib import Path

from canceis_db.formats.text.decoding import read_text
from canceis_db.formats.workbooks.error_cells import refuse_errors
from canceis_db.formats.workbooks.sheets import open_sheet


def read_dlt_file(path: str, sheet: str | None, encoding: str | None) -> str:
    ending = Path(path).suffix.lower()
    if ending in (".xlsx", ".xlsm", ".xls", ".ods"):
        cells = open_sheet(path, sheet)
        refuse_errors(cells.grid(), path, (0, cells.first_column))
        return _as_text(cells.grid())
    text = read_text(path, encoding)
    if ending != ".csv":
        return text
    readings = [list(csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True)) for mark in ",;\t|"]
    rows = max(readings, key=lambda rows: sum(map(_marks, rows)))
    refuse_errors(rows, path)
    return _as_text(rows)


def _marks(row: list[str]) -> int:
    return sum(cell.strip().upper() in ("T", "F", "Y", "N", "X") for cell in row[1:])


def _as_text(rows: list[list[str]]) -> str:
    # A title is a lone cell with the headings still to come. Any other such row is read, so that none is skipped.
    headings = next((n for n, row in enumerate(rows) if any(row[1:]) and not _marks(row)), 0)
    first_rule = next((n for n, row in enumerate(rows) if _marks(row)), 0)
    kept = [[] if n < headings < first_rule else row for n, row in enumerate(rows)]
    return "\n".join(" | ".join(" ".join(cell.splitlines()) for cell in row) for row in kept)
