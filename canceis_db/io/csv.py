"""CSV files: read as text, then typed from all of their rows."""

import csv
import gzip
import io
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

import duckdb

from canceis_db.database import Database
from canceis_db.errors import CanceisError, listed
from canceis_db.io.csv_types import typed_columns
from canceis_db.io.text import encoding_of
from canceis_db.sql import Sql, alias, any_of, name, sql

_DELIMITERS = (",", ";", "\t", "|")
_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Layout:
    delimiter: str
    skip: int  # lines above the header
    header: tuple[str, ...]


def read_csv(db: Database, files: list[str], keys: list[str]) -> tuple[Sql, dict[str, Sql]]:
    """The query for the typed rows, and those of `Source.unparsed`."""
    layout = _layout(files[0], keys)
    for file in files[1:]:
        if _layout(file, keys) != layout:
            raise CanceisError(
                f"'{file}' has other columns or separators than '{files[0]}'. Load files that are alike."
            )
    raw = [f"c{index}" for index in range(len(layout.header))]
    with ExitStack() as stack:
        try:
            db.run(
                "load/csv_text",
                files=[stack.enter_context(_as_utf8(file)) for file in files],
                columns=dict.fromkeys(raw, "VARCHAR"),
                skip=layout.skip,
                delimiter=layout.delimiter,
                cells=[alias(sql("nullif(trim({c}, ' ' || chr(160)), '')", c=name(c)), c) for c in raw],
                filled=any_of(sql("trim({c}) <> ''", c=name(c)) for c in raw),
            )
        except duckdb.InvalidInputException as error:
            raise _unreadable(error, files, layout) from error
    return typed_columns(db, dict(zip(raw, layout.header, strict=True)), keys, layout.delimiter)


def _unreadable(error: Exception, files: list[str], layout: Layout) -> CanceisError:
    text = str(error)
    file, line = re.search(r"file = (.*)", text), re.search(r"on Line: (\d+)", text)
    where = f"'{file[1] if file and file[1] in files else files[0]}'" + (f", line {line[1]}" if line else "")
    if "unicode" in text.lower():
        return CanceisError(f"{where}: the text is not UTF-8. Save the file as UTF-8.")
    return CanceisError(
        f"{where}: the row does not have the header's {len(layout.header)} cells, or its quotes or line ends do not "
        "match. Mend the line; no row is dropped for you."
    )


def _open(file: str, errors: str = "strict") -> TextIO:
    binary = gzip.open(file) if file.lower().endswith(".gz") else Path(file).open("rb")  # noqa: SIM115
    return io.TextIOWrapper(binary, encoding_of(binary.peek(4)), errors)


@contextmanager
def _as_utf8(file: str) -> Iterator[str]:
    with _open(file) as text:
        if text.encoding == "utf-8-sig":
            yield file
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "copy.csv")
            with copy.open("w", encoding="utf-8") as target:
                shutil.copyfileobj(text, target)
            yield str(copy)


def _layout(file: str, keys: list[str]) -> Layout:
    """The header is the first line that names the keys, whatever titles stand above it."""
    try:
        with _open(file, errors="replace") as text:
            lines = list(islice(text, _SAMPLE_LINES))
    except (OSError, EOFError) as error:
        raise CanceisError(f"cannot read '{file}': {error}. Check the file.") from None
    options = [
        Layout(
            delimiter, number, tuple(cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=delimiter)))
        )
        for number, line in enumerate(lines)
        for delimiter in _DELIMITERS
        if line.strip() and "\0" not in line
    ]
    if not options:
        raise CanceisError(f"'{file}' is empty or is not text. A CSV file needs a header line.")
    wanted = {key.casefold() for key in keys}
    named = [option for option in options if wanted <= {cell.casefold() for cell in option.header}] or options
    layout = max((option for option in named if option.skip == named[0].skip), key=lambda option: len(option.header))
    if any("\ufffd" in cell for cell in layout.header):
        raise CanceisError(f"'{file}', line {layout.skip + 1}: the text is not UTF-8. Save the file as UTF-8.")
    repeated = [cell for cell, n in Counter(cell.lower() for cell in layout.header if cell).items() if n > 1]
    if repeated and named is not options:
        raise CanceisError(f"'{file}' has more than one column named {listed(repeated)}. Rename one.")
    return layout
