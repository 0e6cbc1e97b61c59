"""A layout of fixed-width text: its fields, and which lines have them."""

import re
from typing import NamedTuple

from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted, listed, unknown
from canceis_db.engine.sql import Sql, literal, numbered, sql
from canceis_db.engine.values import value_text

WANTED = "Give each row a variable, its start from 1, and its width or its end; type and decimals are optional."
_SAYS_KIND = re.compile("rec(ord)?_?(type)?", re.IGNORECASE)


class Field(NamedTuple):
    variable: str
    start: int
    width: int
    decimals: int
    type: str | None
    # The kind of line that has it, or None if all do.
    record: str | None

    @property
    def end(self) -> int:
        return self.start + self.width - 1


def field_of(number: int, given: Row) -> Field:
    row = {key.lower(): value for key, value in given.items() if value is not None}
    try:
        variable, start = str(row.get("variable") or row["name"]), _whole(row["start"])
        width = _whole(row.get("width") or row.get("length") or _whole(row["end"]) - start + 1)
        decimals = _whole(row.get("decimals", 0))
    except (KeyError, ValueError, OverflowError):
        raise CanceisError(f"row {number} of the layout is incomplete. {WANTED}") from None
    if min(start, width) < 1 or not 0 <= decimals <= 18:
        raise CanceisError(f"the layout has no characters for {variable}, or impossible decimals. {WANTED}")
    record = value_text(row["record"]).strip() if "record" in row else None
    return Field(variable, start, width, decimals, row.get("type", "DOUBLE" if decimals else None), record or None)


def _whole(cell: str | float) -> int:
    return int(float(cell)) if float(cell).is_integer() else int(cell)


def of_record(db: Database, lines: Sql, fields: list[Field], record: str | None) -> tuple[Sql, list[Field]]:
    """The lines of one kind, and their fields."""
    kinds = {_code(field.record): field.record for field in fields if field.record}
    if record is not None and not kinds:
        raise CanceisError("record needs a layout with a column 'record', or a CSPro dictionary. Add one.")
    if not kinds:
        return lines, fields
    if record is not None and _code(record) not in kinds:
        raise unknown("record", record, kinds.values(), " in the layout")
    places = _places(fields, list(kinds.values()))
    codes = [sql("regexp_replace(trim(line[{a}:{b}]), '^0+(.)', '\\1')", a=a, b=b) for a, b in places]
    found = db.rows("text_files.other_kinds", lines=numbered(lines), codes=codes, places=len(codes), kinds=list(kinds))
    best = found[0] if found else {"place": 0, "lines": 0}
    if record is None:
        # The column may be a mere note.
        if len(kinds) == 1 or (best["lines"] and len({field.variable for field in fields}) == len(fields)):
            return lines, fields
        raise CanceisError(f"the layout has the records {listed(kinds.values())}. Name one in record.")
    if best["lines"] and len(kinds) == 1 and best["lines"] < best["total"]:
        db.notices.append(f"Left out {counted(best['lines'], 'line')} of other kinds, such as '{best['code']}'.")
    elif best["lines"]:
        raise CanceisError(
            f"the layout lacks the record type of {counted(best['lines'], 'line')}, such as '{best['code']}' in line "
            f"{best['first']:,}. Give each kind of line a row in the layout, and call the field that says the kind "
            "record_type."
        )
    code = codes[best["place"]]
    ends = {k: max(field.end for field in fields if not field.record or _code(field.record) == k) for k in kinds}
    parts = {"lines": numbered(lines), "code": code, "kinds": list(ends), "ends": list(ends.values())}
    if long := db.value("text_files.long_line", kind=_code(record), **parts):
        db.notices.append(f"Line {long:,} is longer than others of its kind. Check that it has not swallowed the next.")
    own = sql("(FROM {lines} WHERE {code} = {kind})", lines=lines, code=code, kind=literal(_code(record)))
    return own, [field for field in fields if not field.record or _code(field.record) == _code(record)]


def _code(record: str) -> str:
    """A layout's 1 may be the 01 of the lines."""
    return re.sub("^0+(.)", r"\1", record.strip())


def _places(fields: list[Field], kinds: list[str]) -> list[tuple[int, int]]:
    """Where a line may say its kind: in a field so named; else at its start, or in a field that every kind has."""
    if named := [field for field in fields if _SAYS_KIND.fullmatch(field.variable)]:
        return list(dict.fromkeys((field.start, field.end) for field in named))
    holders: dict[tuple[int, int], set[str]] = {}
    for field in fields:
        holders.setdefault((field.start, field.end), set()).update([field.record] if field.record else kinds)
    longest = max(map(len, kinds))
    shared = [
        (start, end) for (start, end), own in holders.items() if len(own) == len(kinds) and end - start <= longest
    ]
    return list(dict.fromkeys([(1, longest), *shared]))
