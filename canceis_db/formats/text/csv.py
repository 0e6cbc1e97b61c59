"""CSV files: read as text, then typed from all of their rows."""

import csv
import glob
import re
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import duckdb

from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.sql import Sql, any_of, literal, name, sql, statement
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.text.clean_csv import store_clean
from canceis_db.formats.text.decoding import open_text, plain_copy, undecodable
from canceis_db.formats.text.headings import refuse_headless, title_rows
from canceis_db.formats.text.staged_text import stage_text, trimmed, typed_columns

_SAMPLE_LINES = 200
LARGE_BYTES = 4_000_000


class Layout(NamedTuple):
    delimiter: str
    skip: int  # lines above the header
    header: tuple[str, ...]


def read_csv(db: Database, files: list[str], options: Options, into: Sql | None = None) -> Source:
    """A large, clean file goes straight `into` a new table."""
    layout = _layout(files[0], options)
    if other := next((file for file in files[1:] if _layout(file, options) != layout), None):
        raise CanceisError(f"'{other}' has other columns or separators than '{files[0]}'. Load files that are alike.")
    header = {f"c{index}": title for index, title in enumerate(layout.header)}
    with ExitStack() as stack:
        are_plain, have_quotes = zip(*(_look_through(file, options) for file in files), strict=True)
        plain = [
            file if is_plain else stack.enter_context(plain_copy(file, options.encoding))
            for file, is_plain in zip(files, are_plain, strict=True)
        ]
        in_doubt = options.quotes is None and any(have_quotes)
        # Tab-separated exports often quote nothing, whatever their answers hold.
        if in_doubt and layout.delimiter == "\t" and all(_is_unquoted(file, layout) for file in plain):
            options, in_doubt = replace(options, quotes=False), False
        rows = statement(
            "text_files.csv",
            files=[literal(glob.escape(file)) for file in plain],
            columns=[sql("{raw}: 'VARCHAR'", raw=literal(raw)) for raw in header],
            skip=layout.skip,
            header=literal(options.columns is None),
            delimiter=literal(layout.delimiter),
            quote=literal("" if options.quotes is False else '"'),
        )
        try:
            large = sum(Path(file).stat().st_size for file in plain) > LARGE_BYTES
            stored = into if into and large and store_clean(db, rows, header, options, into) else None
            if not stored:
                stage_text(db, rows, {raw: trimmed(name(raw)) for raw in header})
        except duckdb.InvalidInputException as error:
            raise _unreadable(error, files, layout, in_doubt) from error
    if in_doubt:
        _refuse_swallowed_rows(db, stored or sql("_text"), layout)
    if stored:
        return Source(sql("FROM {table}", table=stored), stored=True)
    return typed_columns(db, header, options, layout.delimiter)


def _look_through(file: str, options: Options) -> tuple[bool, bool]:
    """Whether DuckDB can read it as it is (UTF-8, one kind of line end, no line of spaces); whether it has quotes."""
    with open_text(file, options.encoding) as text:
        plain, quotes, ends = text.encoding == "utf-8-sig", False, set()
        while block := text.buffer.read(1 << 22) + text.buffer.readline():
            returns = block.count(b"\r") if b"\r" in block else 0
            ends.add(bool(returns))
            even = (not returns or returns == block.count(b"\n")) and len(ends) == 1
            plain = plain and even and not (b" " in block and re.search(rb"\n +\r?(\n|$)", b"\n" + block))
            quotes = quotes or b'"' in block
    return plain, quotes


def _is_unquoted(file: str, layout: Layout) -> bool:
    """No cell is wholly in quotes, and each line is a whole row."""
    tabs, quoted = len(layout.header) - 1, re.compile(r'(?m)"(?<![^\t\n]")[^\t\n]*"(\t|$)')
    broken = re.compile(rf"(?m)^(?!([^\t\n]*\t){{{tabs}}}[^\t\n]*$).")
    with open_text(file, None, errors="replace") as text:
        list(islice(text, layout.skip))
        while block := text.read(1 << 22) + text.readline():
            if quoted.search(block) or broken.search(block):
                return False
    return True


def _refuse_swallowed_rows(db: Database, rows: Sql, layout: Layout) -> None:
    texts = [name(column) for column, kind in db.columns(rows).items() if kind == "VARCHAR"]
    broken = any_of(sql("contains({text}, chr(10))", text=text) for text in texts)
    about = {"delimiter": layout.delimiter, "cells": len(layout.header)}
    if texts and (found := db.value("text_files.swallowed_rows", rows=rows, texts=texts, broken=broken, **about)):
        raise CanceisError(
            f"a double quote opens before '{found.splitlines()[0][:40]}' and closes on a later line, around what look "
            "like other rows. If quotes are part of the answers, give quotes := false; if that is one answer, "
            "quotes := true."
        )


def _unreadable(error: Exception, files: list[str], layout: Layout, quotes: bool) -> CanceisError:
    text = str(error)
    file, line = re.search(r"file = (.*)", text), re.search(r"on Line: (\d+)", text)
    where = f"'{file[1] if file and file[1] in files else files[0]}'" + (f", line {line[1]}" if line else "")
    if "unicode" in text.lower():
        return undecodable(where)
    return CanceisError(
        f"{where}: the row does not have the header's {len(layout.header)} cells, or its quotes or line ends do not "
        "match. Mend the line; no row is dropped for you."
        + " If double quotes are part of the answers, give quotes := false."
        * quotes
    )


def _layout(file: str, reading: Options) -> Layout:
    """The header is the first line that names the keys, whatever titles stand above it."""
    with open_text(file, reading.encoding, errors="replace") as text:
        lines = list(islice(text, _SAMPLE_LINES))
    # For each line, its reading by each delimiter.
    ways = [
        [Layout(mark, n, tuple(map(str.strip, *csv.reader([line[:100_000]], delimiter=mark)))) for mark in ",;\t|"]
        for n, line in enumerate(lines)
        if line.strip() and "\0" not in line
    ]
    if not ways:
        raise CanceisError(f"'{file}' is empty or is not text. A CSV file needs a header line.")
    widest = partial(max, key=lambda way: len(way.header))
    if reading.columns is not None:
        return Layout(widest(ways[0]).delimiter, 0, tuple(reading.columns))
    wanted = {key.casefold() for key in reading.keys}
    naming = ([way for way in line if wanted <= set(map(str.casefold, way.header))] for line in ways)
    named = next(filter(None, naming), None) if wanted else ways[title_rows([widest(line).header for line in ways])]
    layout = widest(named or ways[0])
    if any("\ufffd" in cell for cell in layout.header):
        raise undecodable(f"'{file}', line {layout.skip + 1}")
    if not named and any(re.fullmatch(r"[0-9.]+", cell) for cell in layout.header):
        raise CanceisError(
            f"no line of '{file}' names {listed(reading.keys)}. If it has no header, give columns := [...]."
        )
    if not wanted and reading.headings is None:
        below = csv.reader((line for line in lines[layout.skip + 1 :] if "\0" not in line), delimiter=layout.delimiter)
        with suppress(csv.Error):  # a stray quote, which the reading itself will name
            refuse_headless(layout.header, f"'{file}'", [[cell.strip() for cell in row] for row in below])
    repeated = [cell for cell, n in Counter(cell.lower() for cell in layout.header if cell).items() if n > 1]
    if repeated and named:
        raise CanceisError(f"'{file}' has more than one column named {listed(repeated)}. Rename one.")
    return layout
