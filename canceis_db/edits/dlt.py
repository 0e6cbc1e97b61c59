"""The text of a decision logic table, cut into headings, propositions and marks."""

import re
import textwrap
from dataclasses import dataclass
from itertools import compress

from canceis_db.engine.errors import CanceisError

# An apostrophe inside a word, as in don't_know, opens no quote.
QUOTED = r"(?<!\w)'(?:[^']|'')*'|\"(?:[^\"]|\"\")*\""
_RULER = re.compile(r"[\s|:+]*-{3,}[\s|:+-]*|[\s|]*(:?-+:?\s*\|\s*)+:?-+:?[\s|]*")
_BLANK = re.compile(r"blank\s+(?!(?:not|in|between)\b)([\w\"].*)", re.IGNORECASE)
_MARKS = {"t": True, "y": True, "f": False, "n": False}
_EMPTY = ("", "-")


@dataclass(frozen=True)
class Line:
    number: int
    text: str
    # The mark under each rule that has one. In a `blank` row every mark is True.
    marks: dict[int, bool]
    blanks: bool


@dataclass(frozen=True)
class Dlt:
    rules: dict[int, str]
    lines: list[Line]


def read_dlt(text: str) -> Dlt:
    rows, ruled = _cells(text)
    headings: list[str] = []
    while rows and (
        rows[0][1][0].casefold() in ("", "proposition", "propositions", "proposition(s)") or rows[0][0] < ruled
    ):
        headings = rows.pop(0)[1][1:]
    lines = [_line(number, cells) for number, cells in rows]
    if not any(line.marks for line in lines if not line.blanks):
        raise CanceisError(
            "the table has no rule. Write a proposition on each line, then T or F under each rule, parted by | or tabs."
        )
    return Dlt(_rule_names(headings, lines), lines)


def _cells(text: str) -> tuple[list[tuple[int, list[str]]], int]:
    """The cells of each line that has any, and the line of a Markdown table's ruler (0 if there is none)."""
    lines: dict[int, str] = {}
    ruled = 0
    for number, line in enumerate(textwrap.dedent(text.removeprefix("\ufeff").replace("\r\n", "\n")).splitlines(), 1):
        if _RULER.fullmatch(line):
            # Under a row that has marks it is only a dividing line.
            if len(lines) == 1 and not re.search(r"\|\s*[TFYN]\s*(\||$)", next(iter(lines.values())), re.IGNORECASE):
                ruled = number
        elif (kept := _split(line, "--")[0]).strip(" \t|\xa0"):
            lines[number] = kept
    # Between tabs, || joins texts.
    bars = (line.replace("||", "") if "\t" in line else line for line in lines.values())
    separator = "|" if any(len(_split(line, "|")) > 1 for line in bars) else "\t"
    rows = [(number, _trimmed(line, separator)) for number, line in lines.items()]
    while rows and not any(cells[0] for _, cells in rows):
        rows = [(number, cells[1:] or [""]) for number, cells in rows]
        if not any(any(cells) for _, cells in rows):
            return [], 0
    return rows, ruled


def _trimmed(line: str, separator: str) -> list[str]:
    cells = list(map(str.strip, _split(line, separator)))
    return [cell.strip("`") for cell in cells] if "`" in line else cells


def _split(line: str, separator: str) -> list[str]:
    """Split at each separator that is outside quotes."""
    # Past the last quote, which is where a wide table has nearly all its cells, a plain split will do.
    quoted = max(line.rfind("'"), line.rfind('"')) + 1
    cuts = [found.span() for found in re.finditer(f"{QUOTED}|({re.escape(separator)})", line[:quoted]) if found[1]]
    starts, ends = [0] + [end for _, end in cuts], [start for start, _ in cuts] + [quoted]
    *cells, last = (line[start:end] for start, end in zip(starts, ends, strict=True))
    rest = line[quoted:].split(separator)
    return [*cells, last + rest[0], *rest[1:]]


def _line(number: int, cells: list[str]) -> Line:
    if not cells[0]:
        raise CanceisError(f"line {number} has marks but no proposition. Headings belong above the first proposition.")
    if len(cells) == 1:
        raise CanceisError(f"line {number} ('{cells[0]}') has no cells. Part it from its T or F with | or a tab.")
    # What follows an empty cell, and is no mark, was joined to the proposition by ||.
    while len(cells) > 3 and not cells[1] and cells[2].casefold() not in (*_MARKS, *_EMPTY, "x"):
        cells = [f"{cells[0]} || {cells[2]}", *cells[3:]]
    blank = _BLANK.fullmatch(cells[0])
    allowed = {"x": True, "t": True, "y": True} if blank else _MARKS
    marks = {}
    for column, cell in compress(enumerate(cells[1:]), cells[1:]):
        if cell.casefold() in allowed:
            marks[column] = allowed[cell.casefold()]
        elif cell not in _EMPTY:
            wanted = "X" if blank else "T, F, Y or N"
            raise CanceisError(
                f"line {number} has '{cell}' under rule {column + 1}. Write {wanted}, or leave it empty."
            )
    return Line(number, blank[1] if blank else cells[0], marks, bool(blank))


def _rule_names(headings: list[str], lines: list[Line]) -> dict[int, str]:
    while headings and not headings[-1]:
        headings.pop()
    # "Rules" over all the columns is a caption.
    if [heading.casefold() for heading in headings] == ["rules"]:
        headings = []
    marked = {column for line in lines if not line.blanks for column in line.marks}
    width = max(len(headings), *(column + 1 for line in lines for column in line.marks))
    names: dict[int, str] = {}
    taken: set[str] = set()
    for column in range(width):
        if headings and column >= len(headings):
            number = next(line.number for line in lines if max(line.marks, default=-1) >= column)
            raise CanceisError(
                f"line {number} has a mark beyond the last heading, '{headings[-1]}'. Name that rule, or remove a |."
            )
        name = (headings and headings[column]) or str(column + 1)
        if column not in marked:
            raise CanceisError(f"rule '{name}' has no T or F, so every unit would fail it. Mark it or remove it.")
        if name.casefold() in taken:
            raise CanceisError(f"two rules are named '{name}'. Give each its own name.")
        names[column] = name
        taken.add(name.casefold())
    return names
