"""The ways in which numbers, codes and dates are written in text."""

from canceis_db.engine.sql import Sql, literal, sql

# Among numbers or dates these mean "no answer". In a column of text they could be codes.
NO_ANSWER = ("na", "n/a", "#n/a", ".", "nan", "null")

_TIME = r"(,?[ :][0-9]{1,2}:[0-9]{2}(:[0-9]{2})?( [AaPp][Mm])?)?"
_MONTH, _SMALL, _GAP = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*", "[0-9]{1,2}", "[-./] ?"
_DAY_AND_MONTH = rf"({_SMALL}{_GAP}{_SMALL}{_GAP}|{_SMALL}[-./ ]*{_MONTH}[-./, ]*|{_MONTH}[-. ]+{_SMALL}[-, ]+)"


def thousands_marks(decimal: str) -> str:
    return rf"[{'.' if decimal == ',' else ','} '’\x{{a0}}\x{{202f}}\x{{2009}}]"  # noqa: RUF001


def number_form(decimal: str) -> str:
    """A mark parts thousands only before a group of three: with decimal commas, 1.5 is not 15."""
    marks = thousands_marks(decimal)
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({marks}[0-9]{{2,3}})*{marks}[0-9]{{3}})"
    return rf"[-+\x{{2212}}]?({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?"


PATTERNS = {
    "whole": r"[-+]?[0-9]+(\.0*)?",
    "number": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "with_point": number_form("."),
    "with_comma": number_form(","),
    "date": r"[0-9]{4}-[0-9]{2}-[0-9]{2}",
    "moment": r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?)?",
    "local_date": rf"({_DAY_AND_MONTH}[0-9]{{4}}|[0-9]{{4}}{_GAP}{_SMALL}{_GAP}{_SMALL})\.?{_TIME}",
    "short_date": rf"{_DAY_AND_MONTH}[0-9]{{2}}{_TIME}",
    "boolean": r"(?i)true|false",
    "padded": r"0[0-9]+",
    "padded_fraction": r"0[0-9]+\.[0-9]+",
    # 31-33, 1 3, 1,2,3, 1.2.3, 12B and V01. The letters that are slips for 0 and 1 are left out.
    "code": r"[0-9]+([-/;|+_][0-9]+)+|[0-9]{1,2}( [0-9]{1,2})+|[0-9]{1,2}((, ?|\.)[0-9]{1,2}){2,}"
    r"|[0-9]{1,2}(, [0-9]{1,2})|[0-9]+(\.[0-9]+)?[A-HJL-NP-Za-c][0-9]*|[A-HJ-NP-Z][0-9]+(\.[0-9]+)?",
    "lettered": r"[0-9]+[eE][0-9]+",
    "comma_pair": r"[1-9][0-9]?,[1-9][0-9]?",
    "dotted": r"[0-9]+\.[0-9]{1,3}",
}

_ORDERS = {"day_first": "%d %m %Y", "month_first": "%m %d %Y"}
_UNAMBIGUOUS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def date_forms(order: str, timed: bool = True) -> list[Sql]:
    """For a `spaced_date`."""
    return [literal(day + time) for day in (_ORDERS[order], *_UNAMBIGUOUS) for time in (_TIMES if timed else ("",))]


def matches(text: Sql, pattern: str) -> Sql:
    return sql("regexp_full_match({text}, {pattern})", text=text, pattern=literal(pattern))
