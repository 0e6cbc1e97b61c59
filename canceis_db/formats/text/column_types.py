"""How a column of text is to be read, judged from the counts of column_types.sql."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, unknown
from canceis_db.engine.sql import Sql, literal, sql, statement
from canceis_db.engine.values import from_text, is_integer, is_number
from canceis_db.formats.reading import Options
from canceis_db.formats.text.spellings import PATTERNS, date_forms, matches, number_form, thousands_marks

# What stands for the delimiter of a file that has none.
FIXED_WIDTH = " "
# No more than this share of a column's cells are slips, and do not make it text.
_STRAY = 0.01
_WITHOUT_MARKS = "replace(replace(regexp_replace({text}, {marks}, '', 'g'), ',', '.'), '\N{MINUS SIGN}', '-')"


@dataclass(frozen=True)
class Reading:
    type: str
    # How many cells are known to fit.
    fits: int = 0
    # The decimal mark, if the numbers may have separators.
    decimal: str | None = None
    pattern: str = ".*"
    date_format: str | None = None
    # 'day_first' or 'month_first', for dates in any form but ISO.
    order: str | None = None

    def of(self, text: Sql, has_misfits: bool) -> Sql:
        if self.date_format:
            return from_text(sql("try_strptime({text}, {form})", text=text, form=literal(self.date_format)), self.type)
        if self.order:
            spaced = statement("column_types.spaced_date", text=text)
            day = sql("try_strptime({day}, [{forms}])", day=spaced, forms=date_forms(self.order, self.type != "DATE"))
            return from_text(_where(text, PATTERNS["local_date"], day), self.type)
        if self.decimal:
            plain = sql(_WITHOUT_MARKS, text=text, marks=literal(thousands_marks(self.decimal)))
            text = _where(text, number_form(self.decimal), plain)
        if not has_misfits:
            return from_text(text, self.type)
        return _where(text, self.pattern, sql("TRY_CAST({text} AS {type})", text=text, type=Sql(self.type)))


def _where(text: Sql, pattern: str, value: Sql) -> Sql:
    return sql("CASE WHEN {fits} THEN {value} END", fits=matches(text, pattern), value=value)


def forced_types(db: Database, options: Options, titles: list[str]) -> dict[str, Reading | None]:
    """By the column's name in lower case; None for text."""
    forced: dict[str, Reading | None] = {}
    for column, kind in (options.types or {}).items():
        if column.casefold() not in map(str.casefold, titles):
            raise unknown("column", column, titles, " in types")
        if "%" in kind:
            forced[column.casefold()] = Reading("TIMESTAMP" if re.search("%-?[HI]", kind) else "DATE", date_format=kind)
            continue
        if not re.fullmatch(r"[A-Za-z]+( ?\([0-9, ]+\))?", kind):
            raise CanceisError(
                f"'{kind}' is no type. Give one such as INTEGER, DOUBLE, DECIMAL(9, 2), VARCHAR, DATE or '%d/%m/%Y'."
            )
        kind = db.value(sql("SELECT typeof(CAST(NULL AS {kind}))", kind=Sql(kind)))
        number = Reading(kind, 0, options.decimal, PATTERNS["whole" if is_integer(kind) else "number"])
        forced[column.casefold()] = number if is_number(kind) else None if kind == "VARCHAR" else Reading(kind)
    return forced


@dataclass(frozen=True)
class Habits:
    """How a file writes its numbers, for the columns that do not show it themselves."""

    # A workbook has none.
    delimiter: str | None
    # 1.200 could be twelve hundred.
    unclear_points: bool = False
    # Shown by numbers with their thousands parted, such as 3,400.25.
    decimal: str | None = None

    @classmethod
    def of(cls, columns: Iterable[Row], delimiter: str | None) -> Self:
        columns = [facts for facts in columns if _is_numeric(facts) and not code_example(facts)]
        point, comma = (any(facts[sure] for facts in columns) for sure in ("surely_point", "surely_comma"))
        parted = any(facts["groups_by_comma"] or facts["groups_by_point"] for facts in columns)
        decimal = None if point == comma or not parted else "." if point else ","
        unclear = (comma or (delimiter == ";" and not point)) and (delimiter != "," or decimal == ",")
        return cls(delimiter, unclear and delimiter is not None, decimal)


def reading_of(facts: Row, title: str, options: Options, habits: Habits) -> Reading | None:
    """None for text. A column is typed if words are under half of its cells; the words are then invalid cells."""
    if not facts["answers"]:
        return Reading("BIGINT")
    is_key = options.is_key(title)
    # Leading zeros, and more digits than a number holds, mark identifiers.
    if facts["padded"] or (facts["too_long"] and (is_key or facts["long"] > _STRAY * facts["answers"])):
        return None
    # So do those of codes such as 01.10. In fixed-width text they only fill the field.
    if habits.delimiter != FIXED_WIDTH and facts["padded_fraction"] > _STRAY * facts["answers"]:
        return None
    if is_key:
        # As numbers, the keys 1.1 and 1.10 would be one; and a word among a key's numbers is a key too.
        kinds = {"whole": "BIGINT", "date": "DATE"}
        return next((Reading(kinds[k], facts[k]) for k in kinds if facts[k] == facts["answers"]), None)
    if code_example(facts, options.decimal):
        return None
    if _is_numeric(facts):
        return _numbers(facts, options.decimal or _decimal(facts, title, habits), given=bool(options.decimal))
    kind = max(("date", "moment", "boolean"), key=lambda kind: facts[kind])
    types = {"date": "DATE", "moment": "TIMESTAMP", "boolean": "BOOLEAN"}
    if 2 * facts[kind] > facts["answers"]:
        return Reading(types[kind], facts[kind], pattern=PATTERNS[kind])
    return _local_dates(facts)


def code_example(facts: Row, decimal: str | None = None) -> str | None:
    """A cell which shows that a column, though most of it looks like numbers, holds codes."""
    if not _is_numeric(facts):
        return None
    answers, codes, whole = facts["answers"], facts["codes"], facts["whole"]
    # A slip is rare. A code is about as common as the others.
    usual = codes and facts["commonest_code"] >= max(3, 0.1 * answers / facts["spellings"])
    if usual or codes > max(1, _STRAY * answers):
        return facts["code"]
    # A program writes 1.2e4 or 1e+05, and not 12E3.
    if facts["lettered"] and whole + facts["lettered"] == facts["number"]:
        lettered = facts["letter_code"]
        if lettered.lower().index("e") > 1 or facts["narrowest"] == facts["widest"] == len(lettered):
            return lettered
    # Several answers in one cell are listed in order, and each is an answer by itself too. Decimals are not so.
    pairs = [[int(part) for part in cell.split(",")] for cell in facts["comma_pairs"] or []]
    if pairs and not decimal and whole == facts["number"] > 0 and facts["widest"] <= 2:
        rising = all(first < second <= facts["largest"] for first, second in pairs)
        if codes or (rising and any(second not in (5, 25, 50, 75) for _, second in pairs)):
            return facts["comma_pairs"][0]
    # The codes of a classification are all about as long, as amounts are not.
    if facts["twin"] and not decimal and facts["spellings"] <= max(50, answers / 2):
        even = facts["fewest_digits"] == facts["most_digits"]
        if facts["odd_twin"] and (even or facts["most_digits"] <= 2):
            return facts["odd_twin"]
        if even and facts["most_digits"] == 3 and facts["dotted"] == facts["figures"]:
            return facts["twin"]
    return None


def _is_numeric(facts: Row) -> bool:
    return 2 * (facts["figures"] + facts["codes"] * (facts["figures"] >= facts["codes"])) > facts["answers"]


def _local_dates(facts: Row) -> Reading | None:
    """Where the order of day and month is beyond doubt: cells that speak for the other order are only slips."""
    order, other = sorted(("day_first", "month_first"), key=lambda order: -facts[order])
    pro, contra = (facts[own] - facts["either_first"] for own in (order, other))
    # Most days are past the twelfth. A few such cells may be slips or fillers, as 12/31/9999 is.
    clear = (20 * pro > facts[order] and (not contra or _outweighs(pro, contra))) or not (pro or facts["order_matters"])
    if clear and 2 * facts[order] > facts["answers"]:
        return Reading("TIMESTAMP" if facts["timed"] else "DATE", facts[order], order=order)
    return None


def _outweighs(many: int, few: int) -> bool:
    return many > 2 * few and few <= max(1, _STRAY * many)


def _decimal(facts: Row, title: str, habits: Habits) -> str | None:
    """The decimal mark that a column shows; None if its numbers are plain."""
    point, comma = facts["surely_point"], facts["surely_comma"]
    unclear = facts["unclear_comma"] or facts["unclear_point"]
    if not facts["marked"] and (point or not unclear or not habits.unclear_points):
        return None
    if point or comma:
        decimal = "." if not comma or _outweighs(point, comma) else "," if not point or _outweighs(comma, point) else ""
    elif unclear:
        decimal = habits.decimal or ("" if facts["unclear_comma"] or habits.unclear_points else ".")
    else:
        decimal = "."
    # Among codes of three digits, 101,205,310 is three of them.
    decimal = "" if facts["only_triples"] else decimal
    # A workbook's true numbers come with a point, whatever its text has.
    if decimal == "." or (decimal and (habits.delimiter or not (point or facts["unclear_point"]))):
        return decimal
    raise CanceisError(
        f"column '{title}' has numbers such as '{facts['marked'] or unclear}', whose separators could mark thousands "
        "or decimals. "
        + (
            "Say which marks decimals: decimal := ',' or decimal := '.'. If they are codes, give 'VARCHAR' in types."
            if habits.delimiter
            else "Make them numbers in the workbook, or give the column's type in types, and they count as invalid."
        )
    )


def _numbers(facts: Row, decimal: str | None, given: bool) -> Reading:
    whole = facts["plain" if decimal == "," else "whole"]
    # A double would round long identifiers, so among those a fraction is the misfit.
    mostly_long = facts["long"] and not facts["too_long"] and 2 * whole > facts["answers"] and not decimal
    if mostly_long or whole == facts["figures"]:
        return Reading("BIGINT", 0 if facts["too_long"] else whole, pattern=PATTERNS["whole"])
    if decimal and not given and not facts["comma_fraction" if decimal == "," else "point_fraction"]:
        return Reading("BIGINT", 0, decimal, PATTERNS["whole"])
    return Reading("DOUBLE", 0 if decimal else facts["number"], decimal, PATTERNS["number"])
