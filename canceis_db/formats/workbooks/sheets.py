"""The cells of a sheet as text, with none lost for its type."""

import io
import logging
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from canceis_db.engine.errors import CanceisError, optional, unknown
from canceis_db.formats.workbooks.error_cells import UNCALCULATED, column_letters

_ERRORS = {"Div0": "#DIV/0!", "NA": "#N/A", "Name": "#NAME?", "GettingData": "#GETTING_DATA"}
# How the library shows a time of day, a duration, and a code in a cell that is formatted as a date.
_EARLY = r"^(18[0-9]{2}|19[0-2][0-9]|[-+][0-9]+)-[0-9]{2}-[0-9]{2} [0-9]{2}:"
_FORMULA_ALONE = re.compile(
    rb"<(?:\w+:)?c( [^>]*)><(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[\w:]+>)(?:<[\w:]+ ?/>|<[\w:]+></[\w:]+>)?</(?:\w+:)?c>"
)


@dataclass(frozen=True)
class Sheet:
    """Its arrays start at the sheet's first row, and at its first column that has anything."""

    file: str
    book: Any
    name: str
    first_column: int
    texts: list[pa.Array]
    # By column, the library's own words for cells that it could not make text.
    details: dict[int, pa.Array]

    def grid(self, rows: int | None = None) -> list[list[str]]:
        columns = [column[:rows].to_pylist() for column in self.texts]
        return [[(cell or "").strip() for cell in row] for row in zip(*columns, strict=True)]

    def having(self, pattern: str) -> list[int]:
        return [n for n, column in enumerate(self.texts) if pc.any(pc.match_substring_regex(column, pattern)).as_py()]

    def read_as(self, kind: str, columns: list[int]) -> dict[int, pa.Array]:
        found = _load(self.book, self.name, kind).to_arrow() if columns else None
        return {index: found.column(index) for index in columns if found}

    def times(self) -> dict[int, pa.Array]:
        """For columns that may have durations or codes among dates: each cell's stored number and kind of format."""
        if not (early := self.having(_EARLY)):
            return self.details
        # It tells these only of a cell that fails to be what was asked.
        kinds = {self.first_column + n: "boolean" if n in early else "null" for n in range(len(self.texts))}
        cells, errors = _load(self.book, self.name, kinds).to_arrow_with_errors()
        return self.details | _by_column(_details(errors), len(cells))


def open_sheet(file: str, sheet: str | None) -> Sheet:
    fastexcel = optional("fastexcel", "excel", "a workbook")
    # It would warn of every empty column.
    logging.getLogger("fastexcel").setLevel(logging.ERROR)
    try:
        book = fastexcel.read_excel(file)
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names, f" in '{file}'")
        try:
            loaded = _load(book, sheet or 0, "string")
        except fastexcel.FastExcelError as error:
            if "Unsupported cell error" not in str(error):
                raise
            book = fastexcel.read_excel(_with_errors_as_text(file))
            loaded = _load(book, sheet or 0, "string")
        cells, errors = loaded.to_arrow_with_errors()
    except fastexcel.FastExcelError as error:
        raise CanceisError(
            f"cannot read '{file}': {str(error).splitlines()[0]}. Check that it is a workbook."
        ) from None
    first = loaded.selected_columns[0].absolute_index if cells.num_columns else 0
    details, places = _details(errors), {column_letters(first + n): n for n in range(cells.num_columns)}
    shown = {place: _shown(detail) for place, detail in details.items()}
    shown |= {
        (row, places[letters]): UNCALCULATED
        for letters, row in _uncalculated(file, loaded.name)
        if letters in places and row < len(cells)
    }
    patches = _by_column(shown, len(cells))
    texts = [column.cast(pa.string()) for column in cells.columns]
    texts = [pc.coalesce(patches[n], text) if n in patches else text for n, text in enumerate(texts)]
    timed = {place: detail for place, detail in details.items() if "Error(" not in detail}
    return Sheet(file, book, loaded.name, first, texts, _by_column(timed, len(cells)))


def _load(book: Any, sheet: str | int, kinds: str | dict[int, str]) -> Any:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, schema_sample_rows=None, dtypes=kinds)


def _with_errors_as_text(file: str) -> bytes:
    """The library fails on newer errors such as #SPILL!."""
    copy = io.BytesIO()
    with zipfile.ZipFile(file) as book, zipfile.ZipFile(copy, "w") as mended:
        for part in book.namelist():
            mended.writestr(part, re.sub(rb'(<[\w:]*c [^>]*\bt=)"e"', rb'\1"str"', book.read(part)))
    return copy.getvalue()


def _details(errors: Any) -> dict[tuple[int, int], str]:
    return {error.offset_position: error.detail for error in errors.errors} if errors else {}


def _shown(detail: str) -> str:
    """An error as the spreadsheet shows it; anything else as it is stored."""
    if error := re.search(r"Error\((\w+)", detail):
        return _ERRORS.get(error[1], f"#{error[1].upper()}!")
    stored = re.search(r'value: ([^,]*)|"(.*)"', detail)
    return (stored[1] or stored[2]).removesuffix(".0") if stored else "#VALUE!"


def _by_column(cells: dict[tuple[int, int], str], height: int) -> dict[int, pa.Array]:
    columns = {column: np.full(height, None) for column in {column for _, column in cells}}
    for (row, column), text in cells.items():
        columns[column][row] = text
    return {column: pa.array(texts, pa.string()) for column, texts in columns.items()}


def _uncalculated(file: str, sheet: str) -> Iterator[tuple[str, int]]:
    """The column and row of each formula that has no value, which the library reads as an empty cell."""
    try:
        with zipfile.ZipFile(file) as book:
            sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            link = next(v for s in sheets if s.get("name") == sheet for k, v in s.items() if k.endswith("}id"))
            parts = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
            target = next(part.attrib["Target"] for part in parts if part.get("Id") == link)
            xml = book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, StopIteration, ElementTree.ParseError):  # an .xls or .ods file
        return
    for cell in _FORMULA_ALONE.finditer(xml) if b"f>" in xml else ():
        # An empty text is a value.
        if b't="str"' not in cell[1] and (place := re.search(rb'\br="([A-Z]+)([0-9]+)"', cell[1])):
            yield place[1].decode(), int(place[2]) - 1
