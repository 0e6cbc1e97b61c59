"""Writing a workbook."""

import math
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa

from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, listed, optional
from canceis_db.engine.sql import Sql, name, sql, statement
from canceis_db.formats.portable import for_programs, row_count, selected

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_575, 16_384, 32_767
# Dates start in 1901, since spreadsheets disagree about 1900.
_FIRST_DAY, _DAYS_BEFORE_1970 = -25_202, 25_569
_SHOWN = {"DATE": "yyyy-mm-dd", "TIMESTAMP": "yyyy-mm-dd hh:mm:ss", "INTERVAL": "[h]:mm:ss"}


class _Exact(float):
    """The library writes 16 digits, and a double may need 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).upper()


def write_workbook(db: Database, path: Path, sheets: Mapping[str, Sql]) -> None:
    xlsxwriter = optional("xlsxwriter", "excel", "a workbook")
    for title, rows in sheets.items():
        height, width = row_count(db, rows), len(db.columns(rows))
        if height > _MOST_ROWS or width > _MOST_COLUMNS:
            raise CanceisError(
                f"'{title}' has {height:,} rows and {width:,} columns, more than a sheet holds. Export it to a folder "
                "instead."
            )
    try:
        with xlsxwriter.Workbook(path) as book:
            styles = {kind: book.add_format({"num_format": shown}) for kind, shown in _SHOWN.items()}
            for title, rows in sheets.items():
                if as_text := _fill(db, book.add_worksheet(title), for_programs(db, rows), styles):
                    db.notices.append(
                        f"A workbook cannot hold all the digits, dates or infinities of {listed(as_text, most=100)}, "
                        f"so those cells of the sheet '{title}' are text."
                    )
    except xlsxwriter.exceptions.XlsxWriterException as error:
        raise CanceisError(f"cannot write the workbook: {error} Export to a folder instead.") from None


def _fill(db: Database, sheet: Any, rows: Sql, styles: Mapping[str, Any]) -> list[str]:
    """Gives the columns in which a number, a date or a duration went as text."""
    kinds = {column: kind.partition("_")[0] for column, kind in db.columns(rows).items()}
    sheet.add_write_handler(str, _write_text)
    sheet.add_write_handler(_Exact, type(sheet).write_number)
    sheet.write_row(0, 0, list(kinds))
    values = {c: _in_days(name(c), kind) if kind in _SHOWN else name(c) for c, kind in kinds.items()}
    table, as_text = db.arrow(selected(rows, values)), []
    for index, (column, kind) in enumerate(kinds.items()):
        found = table[column].to_pylist()
        if pa.types.is_struct(table[column].type):
            found = [cell["text"] or cell["days"] for cell in found]
        cells = [_cell(value) for value in found]
        sheet.write_column(1, index, cells, styles.get(kind))
        as_text += [column] * (kind != "VARCHAR" and str in map(type, cells))
    return as_text


def _in_days(value: Sql, kind: str) -> Sql:
    low, shift = (0, 0) if kind == "INTERVAL" else (_FIRST_DAY, _DAYS_BEFORE_1970)
    finite = sql("true" if kind == "INTERVAL" else "isfinite({value})", value=value)
    return statement("workbooks.days_to_write", value=value, finite=finite, low=low, shift=shift)


def _write_text(sheet: Any, row: int, column: int, text: str, *_: Any) -> int:
    """Text is never taken for a formula, a link, a number, or the library's own markup."""
    if text.startswith("<r>") and text.endswith("</r>"):
        return sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    return sheet.write_string(row, column, text)


def _cell(value: Any) -> Any:
    """A workbook keeps 15 digits and no infinity; what it would spoil goes as text."""
    if isinstance(value, str) and len(value) > _MOST_CHARACTERS:
        raise CanceisError(
            f"a text of {len(value):,} characters is more than a cell holds. Export to a folder instead."
        )
    if isinstance(value, float):
        return _Exact(value) if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, int | Decimal) and len(f"{Decimal(value):f}".replace(".", "").strip("-0")) > 15:
        return str(value)
    return value
