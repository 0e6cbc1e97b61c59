"""Rows of a file that are headings and not records, and a first row that is a record and not a header."""

import re
from collections.abc import Sequence
from itertools import pairwise

from canceis_db.database import Database
from canceis_db.errors import CanceisError, counted, listed
from canceis_db.io.reading import Options
from canceis_db.io.spellings import NO_ANSWER
from canceis_db.sql import all_of, any_of, literal, name, sql

Cells = Sequence[str | None]

_SAMPLE_ROWS = 200
_FIGURE = re.compile(r"[-+]?[0-9][0-9 .,/:-]*([eE][-+]?[0-9]+)?")
_YEAR = re.compile(r"(19|20)[0-9]{2}")
# The last heading row of a Qualtrics export, and the tags of the Humanitarian Exchange Language.
_TAG = re.compile(r"\{.ImportId.:.*|#[a-z][a-z0-9_]+( ?\+[a-z0-9_]+)*")
_TOTAL = re.compile(r"(?i)(grand )?totals?:?")


def title_rows(rows: Sequence[Sequence[str]]) -> int:
    """How many rows stand above a header that no key shows: lone first cells, followed by a row of names."""
    for number, row in enumerate(rows):
        if any(row[1:]):
            names = all(cell and not cell[0].isdigit() for cell in row)
            return number if names else 0
    return 0


def refuse_headless(header: Cells, where: str, below: Sequence[Cells] = ()) -> None:
    """For a header that no key vouches for. `below` has some of the rows that follow it."""
    columns = [[row[n] for row in below if n < len(row)] for n in range(len(header))]
    cells = [(cell, [*filter(None, column)]) for cell, column in zip(header, columns, strict=True) if cell]
    figures = [cell for cell, _ in cells if _is_figure(cell)]
    named = any(_mostly_figures(own) and not _is_figure(cell) and cell.lower() not in NO_ANSWER for cell, own in cells)
    rising = all((len(a), a) < (len(b), b) for a, b in pairwise(figures))
    if named and (rising or 2 * len(figures) <= len(cells)):
        return
    years = rising and all(map(_YEAR.fullmatch, figures))
    years = years and not any(_YEAR.fullmatch(own[0]) for cell, own in cells if cell in figures and own)
    repeated = any(list(row) == list(header) for row in below)
    answers = not repeated and 2 * sum(cell in column for cell, column in cells) >= len(cells) > 0
    if (figures and not years) or answers:
        raise CanceisError(
            f"the first row of {where} ({listed((cell for cell, _ in cells), most=4)}) looks like a record and not a "
            "header. Add a header row, or for a text file name the columns: columns := [...]. If it is the header, "
            "give headings := 0."
        )


def drop_headings(db: Database, header: dict[str, str], options: Options) -> int:
    """Take out of `_text` the rows that head or total its columns, wherever they recur. Give their number."""
    top = db.run(sql("FROM _text ORDER BY rowid LIMIT {n}", n=_SAMPLE_ROWS + (options.headings or 0))).fetchall()
    keys = [n for n, title in enumerate(header.values()) if options.is_key(title)]
    if options.headings is not None:
        found = top[: options.headings]
    else:
        tagged = [n for n, row in enumerate(top[:2]) if all(_TAG.fullmatch(cell) for cell in row if cell) and any(row)]
        found = [*top[: max(tagged, default=-1) + 1], tuple(title or None for title in header.values())]
        body = [row for row in top if row not in found]
        if not options.as_written:
            _refuse_doubtful(body, keys)
            last = db.run(sql("FROM _text ORDER BY rowid DESC LIMIT 1")).fetchall()
            found += [row for row in last if _is_total(row, body, keys)]
    same = (
        all_of(sql("{c} IS NOT DISTINCT FROM {v}", c=name(c), v=literal(v)) for c, v in zip(header, row, strict=True))
        for row in found
    )
    return db.value(sql("DELETE FROM _text WHERE {same}", same=any_of(same)))


def _refuse_doubtful(rows: Sequence[Cells], keys: list[int]) -> None:
    count = next((n for n in range(min(4, len(rows) - 1)) if not _is_heading(rows[n], rows[n + 1 :], keys)), 0)
    if count:
        raise CanceisError(
            f"the row under the header ({listed(filter(None, rows[0]), most=4)}) looks like more headings, and not a "
            f"record. Give headings := {count} to leave out {counted(count, 'row')}, or headings := 0 to keep all."
        )


def _is_heading(row: Cells, below: Sequence[Cells], keys: list[int]) -> bool:
    """It has only words that no record has, and they stand where the records have figures."""
    columns = [[cell for cell in column if cell] for column in zip(*below, strict=True)]
    words = {n: cell for n, cell in enumerate(row) if cell}
    if not words.keys() - keys or any(_is_figure(cell) or cell in columns[n] for n, cell in words.items()):
        return False
    over_figures = {cell for n, cell in words.items() if _mostly_figures(columns[n])}
    odd_key = any(_is_odd_key(row[n], columns[n]) for n in keys)
    return odd_key or (not keys and len(over_figures) > 1)


def _is_total(row: Cells, body: Sequence[Cells], keys: list[int]) -> bool:
    first = next((n for n, cell in enumerate(row) if cell), 0)
    others = [own[first] or "" for own in body if own != row]
    labelled = _TOTAL.fullmatch(row[first] or "") and all(_is_figure(cell) for cell in row[first + 1 :] if cell)
    return bool(labelled) and (_is_odd_key(row[first], others) or any(row[n] is None for n in keys))


def _is_odd_key(key: str | None, others: Sequence[str]) -> bool:
    numbered = sum(bool(re.search("[0-9]", other)) for other in others)
    if key is None or (_mostly_figures(others) and not _is_figure(key) and not re.match("[0-9]", key)):
        return True
    return not re.search("[0-9]", key) and 2 * numbered > len(others)


def _is_figure(cell: str) -> bool:
    return _FIGURE.fullmatch(cell) is not None


def _mostly_figures(cells: Sequence[str]) -> bool:
    return 2 * sum(map(_is_figure, cells)) > len(cells)
