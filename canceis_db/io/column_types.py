"""How a column of text is to be read, judged from the counts of load/column_facts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from canceis_db.database import Database, Row
from canceis_db.errors import CanceisError, unknown
from canceis_db.io.reading import Options
from canceis_db.sql import Sql, literal, sql, statement
from canceis_db.store.text import from_text, is_integer, is_number

# Among numbers or dates these mean "no answer". In a column of text they could be codes.
NO_ANSWER = ("na", "n/a", "#n/a", ".", "nan", "null")
# A column is typed if words are under half of its cells; the words are then invalid cells.
PATTERNS = {
    "whole": r"[-+]?[0-9]+(\.0*)?",
    "number": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "comma_number": r"[-+]?[0-9]*,[0-9]+",
    "grouped": r"[-+]?[1-9][0-9]{0,2}([,. '\x{a0}\x{202f}][0-9]{3})+([.,][0-9]+)?",
    "date": r"[0-9]{4}-[0-9]{2}-[0-9]{2}",
    "local_date": r"[0-9]{1,2}[-./][0-9]{1,2}[-./][0-9]{4}",
    "moment": r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?)?",
    "boolean": r"(?i)true|false",
    "padded": r"0[0-9]+",
    "padded_fraction": r"0[0-9]+\.[0-9]+",
}
# What stands for the delimiter of a file that has none.
FIXED_WIDTH = " "
# No more than this share of a column's cells are slips, and do not make it text.
_STRAY = 0.01


@dataclass(frozen=True)
class Reading:
    type: str
    # How many cells are known to fit.
    fits: int = 0
    # The decimal mark, if the numbers may have separators.
    decimal: str | None = None
    pattern: str = ".*"
    date_format: str | None = None

    def of(self, text: Sql, has_misfits: bool) -> Sql:
        if self.date_format:
            return from_text(sql("try_strptime({text}, {form})", text=text, form=literal(self.date_format)), self.type)
        if self.decimal:
            # A mark parts thousands only before a group of three: with decimal commas, 1.5 is not 15.
            marks = rf"[{'.' if self.decimal == ',' else ','} '\x{{a0}}\x{{202f}}]"
            whole = rf"([0-9]*|[1-9][0-9]{{0,2}}({marks}[0-9]{{2,3}})*{marks}[0-9]{{3}})"
            form = rf"[-+]?{whole}([{self.decimal}][0-9]*)?([eE][-+]?[0-9]+)?"
            text = statement("load/without_marks", text=text, form=literal(form), marks=literal(marks))
        if not has_misfits:
            return from_text(text, self.type)
        return statement("load/fitting", text=text, pattern=literal(self.pattern), type=Sql(self.type))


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


def points_are_unclear(columns: Iterable[Row], delimiter: str | None) -> bool:
    """Whether 1.200 could be twelve hundred in this file."""
    if delimiter in (",", None):
        return False
    columns = [facts for facts in columns if _is_numeric(facts)]
    return any(facts["surely_comma"] for facts in columns) or (
        delimiter == ";" and not any(facts["surely_point"] for facts in columns)
    )


def reading_of(facts: Row, title: str, options: Options, delimiter: str | None, unclear_points: bool) -> Reading | None:
    """None for text. A workbook has no `delimiter`."""
    if not facts["answers"]:
        return Reading("BIGINT")
    is_key = options.is_key(title)
    # Leading zeros, and more digits than a number holds, mark identifiers.
    if facts["padded"] or (facts["too_long"] and (is_key or facts["long"] > _STRAY * facts["answers"])):
        return None
    # So do those of codes such as 01.10. In fixed-width text they only fill the field.
    if delimiter != FIXED_WIDTH and facts["padded_fraction"] > _STRAY * facts["answers"]:
        return None
    if is_key:
        # As numbers, the keys 1.1 and 1.10 would be one; and a word among a key's numbers is a key too.
        kinds = {"whole": "BIGINT", "date": "DATE"}
        return next((Reading(kinds[k], facts[k]) for k in kinds if facts[k] == facts["answers"]), None)
    if _is_numeric(facts):
        return _numbers(facts, options.decimal or _decimal(facts, title, delimiter, unclear_points))
    kind = max(("date", "moment", "boolean"), key=lambda kind: facts[kind])
    types = {"date": "DATE", "moment": "TIMESTAMP", "boolean": "BOOLEAN"}
    return Reading(types[kind], facts[kind], pattern=PATTERNS[kind]) if 2 * facts[kind] > facts["answers"] else None


def _is_numeric(facts: Row) -> bool:
    return (
        bool(facts["answers"]) and 2 * (facts["number"] + facts["comma_number"] + facts["grouped"]) > facts["answers"]
    )


def _decimal(facts: Row, title: str, delimiter: str | None, unclear_points: bool) -> str | None:
    """The decimal mark that a column shows; None if its numbers are plain."""
    example = facts["unclear"] or (unclear_points and not facts["surely_point"] and facts["point_grouped"])
    if not example:
        return None
    commas_alone = not facts["grouped"] and not facts["point_grouped"] and facts["number"] == facts["whole"]
    if facts["surely_comma"] and commas_alone and delimiter not in (",", None):
        return ","
    raise CanceisError(
        f"column '{title}' has numbers such as '{example}', whose separators could mark thousands or decimals. "
        + (
            "Say which marks decimals: decimal := ',' or decimal := '.'."
            if delimiter
            else "Make them numbers in the workbook, or give the column's type in types, and they count as invalid."
        )
    )


def _numbers(facts: Row, decimal: str | None) -> Reading:
    whole = facts["plain" if decimal == "," else "whole"]
    # A double would round long identifiers, so among those a fraction is the misfit.
    mostly_long = facts["long"] and not facts["too_long"] and 2 * whole > facts["answers"] and not decimal
    if mostly_long or whole == facts["number"] + facts["comma_number"] + facts["grouped"]:
        return Reading("BIGINT", 0 if facts["too_long"] else whole, pattern=PATTERNS["whole"])
    return Reading("DOUBLE", 0 if decimal else facts["number"], decimal, PATTERNS["number"])
