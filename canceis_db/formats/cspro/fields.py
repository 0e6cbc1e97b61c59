"""Between the characters of a line and the values of its items."""

from collections.abc import Sequence

from canceis_db.engine.sql import Sql, alias, join, literal, name, sql, statement
from canceis_db.formats.cspro.dcf import Item
from canceis_db.formats.misfits import Cell

# A cut walks a text from its start, so numbers are cut from short pieces of the line.
_PIECE = 48


def cut(line: Sql, start: int, end: int) -> Sql:
    return sql("substring({line}, {start}, {length})", line=line, start=start, length=end - start + 1)


def field(item: Item, line: Sql | None = None) -> Sql:
    return cut(line or name("line"), item.start, item.end)


def id_text(ids: Sequence[Item], line: Sql | None = None) -> Sql:
    """The same for all lines with these ids, however their numbers are filled."""
    spans: list[list[Item]] = []
    for item in ids:
        if spans and item.numeric == spans[-1][-1].numeric and item.start == spans[-1][-1].end + 1:
            spans[-1].append(item)
        else:
            spans.append([item])
    texts = [(cut(line or name("line"), span[0].start, span[-1].end), span[0].numeric) for span in spans]
    return join((sql("replace({t}, ' ', '0')", t=text) if numeric else text for text, numeric in texts), " || ")


def cells_of(items: Sequence[Item], lines: Sql) -> tuple[Sql, dict[str, Cell]]:
    """Of rows with a `line` that is filled with blanks: those rows with its pieces, and each item's cell in them."""
    pieces: list[tuple[int, int]] = []
    cells = {}
    for item in items:
        if not item.numeric:
            cells[item.name] = Cell(statement("cspro.alpha", text=field(item)))
            continue
        if not pieces or not pieces[-1][0] <= item.start <= pieces[-1][1] + 1 or item.end - pieces[-1][0] > _PIECE:
            pieces.append((item.start, item.end))
        n, start = len(pieces) - 1, pieces[-1][0]
        pieces[n] = start, max(item.end, pieces[n][1])
        text = cut(name(f"piece{n}"), item.start - start + 1, item.end - start + 1)
        form = "cspro.fraction" if item.decimals else "cspro.whole"
        value = statement(form, text=text, digits=name(f"digits{n}"), scale=10**item.decimals)
        cells[item.name] = Cell(value, sql("nullif({text}, {blank})", text=text, blank=literal(" " * item.length)))
    cuts = [alias(cut(name("line"), *piece), f"piece{n}") for n, piece in enumerate(pieces)]
    tests = [sql("regexp_full_match(piece{n}, '[ 0-9]*') AS digits{n}", n=n) for n in range(len(pieces))]
    rows = sql("(SELECT *, {tests} FROM (SELECT *, {cuts} FROM {lines}))", tests=tests, cuts=cuts, lines=lines)
    return rows, cells


def written(item: Item, value: Sql) -> Sql:
    """The item's characters, or NULL if they would not hold the value."""
    if not item.numeric:
        return statement("cspro.written_alpha", value=value, length=item.length)
    number = statement("cspro.rounded", value=value, decimals=item.decimals)
    digits = sql("ltrim(CAST(abs({number}) AS VARCHAR), '0')", number=number)
    if not item.decimal_mark:
        digits = sql("coalesce(nullif(ltrim(replace({digits}, '.', ''), '0'), ''), '0')", digits=digits)
    return statement(
        "cspro.written_number",
        value=value,
        number=number,
        digits=digits,
        length=item.length,
        zero_fill=literal(item.zero_fill),
        slack=literal(10.0 ** -(item.decimals + 6)),
    )
