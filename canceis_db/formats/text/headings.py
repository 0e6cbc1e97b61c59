"""Rows of a file that are headings and not records, and a first row that is a record and not a header."""

import re
from collections.abc import Sequence
from itertools import pairwise

from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import Sql, all_of, any_of, sql
from canceis_db.formats.reading import Options
from canceis_db.formats.text.spellings import NO_ANSWER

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
    # Years, and the numbers of questions, can head columns.
    steps = {int(b) - int(a) for a, b in pairwise(figures)} if all(map(str.isdecimal, figures)) else {0}
    years = all(_YEAR.fullmatch(c) and not any(map(_YEAR.fullmatch, own)) for c, own in cells if c in figures)
    numbered = min(steps, default=1) > 0 and (years or (steps == {1} and len(figures) < len(cells)))
    alike = sum(_is_alike(cell, own) for cell, own in cells if not (numbered and cell in figures))
    answers = sum(cell in own and not _is_alike(cell, own) for cell, own in cells)
    names = sum(_mostly_figures(own) and not _is_figure(cell) and cell.lower() not in NO_ANSWER for cell, own in cells)
    repeated = any(list(row) == list(header) for row in below)
    if not repeated and alike + answers > names and (alike or 2 * answers >= len(cells)):
        raise CanceisError(
            f"the first row of {where} ({listed((cell for cell, _ in cells), most=4)}) looks like a record and not a "
            "header. Add a header row, or for a text file name the columns: columns := [...]. If it is the header, "
            "give headings := 0."
        )


def drop_headings(db: Database, header: dict[str, str], options: Options) -> int:
    """Take out of `_text` the rows that head or total its columns, wherever they recur. Give their number."""
    top = db.run(sql("FROM _text ORDER BY rowid LIMIT {n}", n=_SAMPLE_ROWS + (options.headings or 0)))
    keys = [n for n, title in enumerate(header.values()) if options.is_key(title)]
    if options.headings is not None:
        found = top[: options.headings]
    else:
        tagged = [n for n, row in enumerate(top[:2]) if all(_TAG.fullmatch(cell) for cell in row if cell) and any(row)]
        found = [*top[: max(tagged, default=-1) + 1], tuple(title or None for title in header.values())]
        body = [row for row in top if row not in found]
        if not options.as_written:
            _refuse_doubtful(body, keys)
            last = db.run(sql("FROM _text ORDER BY rowid DESC LIMIT 1"))
            found += [row for row in last if _is_total(db, dict(zip(header, row, strict=True)), body, keys)]
    bound = {f"{c}_{n}": cell for n, row in enumerate(found) for c, cell in zip(header, row, strict=True)}
    same = (all_of(Sql(f"{c} IS NOT DISTINCT FROM ${c}_{n}") for c in header) for n in range(len(found)))
    return db.value(sql("DELETE FROM _text WHERE {same}", same=any_of(same)), **bound)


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
    words = {n: cell for n, cell in enumerate(row) if cell and cell.lower() not in NO_ANSWER}
    if not words.keys() - keys or any(_is_figure(cell) or cell in columns[n] for n, cell in words.items()):
        return False
    over_figures = {cell for n, cell in words.items() if _mostly_figures(columns[n])}
    if not keys:
        return len(over_figures) > 2 or (len(over_figures) > 1 and all(" " in cell for cell in over_figures))
    return any(_is_odd_key(row[n], columns[n]) and (over_figures or " " in (row[n] or " ")) for n in keys)


def _is_total(db: Database, row: dict[str, str | None], body: Sequence[Cells], keys: list[int]) -> bool:
    """It is labelled so, and either it has no key like the others or it adds them up."""
    cells = list(row.values())
    first = next((n for n, cell in enumerate(cells) if cell), 0)
    if not _TOTAL.fullmatch(cells[first] or "") or not all(_is_figure(cell) for cell in cells[first + 1 :] if cell):
        return False
    if _mostly_figures([own[first] or "" for own in body]) or any(cells[n] is None for n in keys):
        return True
    adds_up = (Sql(f"abs(sum(TRY_CAST({c} AS DOUBLE)) / TRY_CAST(${c} AS DOUBLE) - 2) < 1e-6") for c in row)
    return bool(db.value(sql("SELECT {tests} FROM _text", tests=any_of(adds_up)), **row))


def _is_odd_key(key: str | None, others: Sequence[str]) -> bool:
    numbered = sum(bool(re.search("[0-9]", other)) for other in others)
    if key is None or (_mostly_figures(others) and not _is_figure(key) and not re.match("[0-9]", key)):
        return True
    return not re.search("[0-9]", key) and 2 * numbered > len(others)


def _is_alike(cell: str, column: Sequence[str]) -> bool:
    """It has digits, and differs from cells of the column in nothing else."""
    shapes = [re.sub(r"^[-+]|[0-9][0-9.,]*", lambda found: "9" * found[0][0].isdigit(), own) for own in (cell, *column)]
    return "9" in shapes[0] and (shapes[0] in shapes[1:] or (not column and _is_figure(cell)))


def _is_figure(cell: str) -> bool:
    return _FIGURE.fullmatch(cell) is not None


def _mostly_figures(cells: Sequence[str]) -> bool:
    return 2 * sum(map(_is_figure, cells)) > len(cells)
