"""Workbooks, in and out."""

import datetime
import logging
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from canceis_db.database import Database
from canceis_db.errors import CanceisError, listed, optional, unknown
from canceis_db.io.reading import Options, Source
from canceis_db.io.staged_text import stage_cells, title_rows, trimmed, typed_columns
from canceis_db.sql import name, sql, statement
from canceis_db.store.text import as_text

_MOST_ROWS = 1_048_575
_MOST_CHARACTERS = 32_767
_TITLE_ROWS = 50


def _sheet(file: str, sheet: str | None, **how: Any) -> pa.Table:
    fastexcel = optional("fastexcel", "excel", "a workbook")
    # It would warn of every empty column.
    logging.getLogger("fastexcel").setLevel(logging.ERROR)
    try:
        book = fastexcel.read_excel(file)
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names, f" in '{file}'")
        return pa.table(book.load_sheet(sheet or 0, header_row=None, schema_sample_rows=None, **how).to_arrow())
    except fastexcel.FastExcelError as error:
        raise CanceisError(
            f"cannot read '{file}': {str(error).splitlines()[0]}. Check that it is a workbook."
        ) from None


def grid(file: str, sheet: str | None = None, rows: int | None = None) -> list[list[str]]:
    """A small sheet's cells as text, from its first row."""
    cells = _sheet(file, sheet, skip_rows=0, n_rows=rows, dtypes="string")
    return [[(cell or "").strip() for cell in row.values()] for row in cells.to_pylist()]


def read_excel(db: Database, file: str, options: Options) -> Source:
    top, wanted = grid(file, options.sheet, _TITLE_ROWS), {key.casefold() for key in options.keys}
    if options.sheet is None and not wanted <= {cell.casefold() for row in top for cell in row}:
        raise CanceisError(
            f"the first sheet of '{file}' has no column {listed(options.keys)}. Check the key, or give sheet."
        )
    filled = [number for number, row in enumerate(top) if any(row)]
    if not filled:
        raise CanceisError(f"the sheet of '{file}' is empty. Name another with sheet.")
    filled = filled if wanted else filled[title_rows([top[number] for number in filled]) :]
    line = next((number for number in filled if wanted <= {cell.casefold() for cell in top[number]}), filled[0])
    header = {f"c{index}": title for index, title in enumerate(top[line])}
    body = _sheet(file, options.sheet, skip_rows=line + 1).rename_columns(list(header))
    mixed = [raw for raw in header if _may_be_rounded(body[raw])]
    if mixed:
        numbers = _sheet(file, options.sheet, skip_rows=line + 1, dtypes="float").rename_columns(list(header))
        body = pa.table({raw: body[raw] for raw in header} | {f"{raw}_number": numbers[raw] for raw in mixed})
    with db.lent("_sheet", body):
        kinds = db.columns(sql("_sheet"))
        texts = {raw: as_text(name(raw), kinds[raw]) for raw in header}
        texts |= {raw: statement("load/sheet_number", text=name(raw), number=name(f"{raw}_number")) for raw in mixed}
        # A workbook keeps a date as a time, so one at midnight is a date.
        day = "regexp_replace({text}, '^([0-9-]+) 00:00:00$', '\\1')"
        stage_cells(db, sql("_sheet"), {raw: trimmed(sql(day, text=text)) for raw, text in texts.items()})
    return typed_columns(db, header, options, delimiter=None)


def _may_be_rounded(column: pa.ChunkedArray) -> bool:
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    return is_text and bool(pc.any(pc.match_substring_regex(column, r"^-?(0|[0-9]+\.[0-9]+)$")).as_py())


def write_workbook(path: Path, sheets: Mapping[str, pa.Table]) -> None:
    xlsxwriter = optional("xlsxwriter", "excel", "a workbook")
    for title, table in sheets.items():
        if len(table) > _MOST_ROWS:
            raise CanceisError(
                f"'{title}' has {len(table):,} rows, more than a sheet holds. Export it to a folder instead."
            )
    # Text is never taken for a formula, a link or a number.
    settings = {
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "nan_inf_to_errors": True,
        "remove_timezone": True,
    }
    try:
        with xlsxwriter.Workbook(path, settings) as book:
            for title, table in sheets.items():
                sheet = book.add_worksheet(title[:31])
                sheet.add_write_handler(str, lambda own, row, column, text, *_: own.write_string(row, column, text))
                sheet.write_row(0, 0, table.column_names)
                for index, column in enumerate(table.columns):
                    shown = "yyyy-mm-dd" + " hh:mm:ss" * pa.types.is_timestamp(column.type)
                    style = book.add_format({"num_format": shown}) if pa.types.is_temporal(column.type) else None
                    sheet.write_column(1, index, map(_cell, column.to_pylist()), style)
    except xlsxwriter.exceptions.XlsxWriterException as error:
        raise CanceisError(f"cannot write the workbook: {error} Export to a folder instead.") from None


def _cell(value: Any) -> Any:
    """A workbook keeps 15 digits and no date before 1900; what it would spoil goes as text."""
    if isinstance(value, str) and len(value) > _MOST_CHARACTERS:
        raise CanceisError(
            f"a text of {len(value):,} characters is more than a cell holds. Export to a folder instead."
        )
    if isinstance(value, int | Decimal) and len(Decimal(value).normalize().as_tuple().digits) > 15:
        return str(value)
    return value.isoformat() if isinstance(value, datetime.date) and value.year <= 1900 else value
