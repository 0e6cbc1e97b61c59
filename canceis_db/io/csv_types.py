"""The type of each column of text, judged from every cell."""

from dataclasses import dataclass

from canceis_db.database import Database, Row
from canceis_db.errors import CanceisError
from canceis_db.sql import Sql, alias, literal, name, sql, statement
from canceis_db.store.text import from_text

# Among numbers or dates these mean "no answer". In a column of text they could be codes, and stay.
_NO_ANSWER = ("na", "n/a", "#n/a", ".", "nan", "null")
# A column is typed if words are under half of its cells; the words are then invalid cells.
_PATTERNS = {
    "whole": r"[-+]?[0-9]+(\.0*)?",
    "number": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "comma_number": r"[-+]?[0-9]*,[0-9]+",
    "grouped": r"[-+]?[0-9]{1,3}([,. '\x{a0}\x{202f}][0-9]{3})+([.,][0-9]+)?",
    "date": r"[0-9]{4}-[0-9]{2}-[0-9]{2}",
    "moment": r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?)?",
    "boolean": r"(?i)true|false",
    "padded": r"0[0-9]+",
}


@dataclass(frozen=True)
class _Reading:
    type: str
    pattern: str
    fits: int


def typed_columns(db: Database, header: dict[str, str], keys: list[str], delimiter: str) -> tuple[Sql, dict[str, Sql]]:
    """The query that types the work table `_text`, and those of `Source.unparsed`."""
    columns, unparsed = [], {}
    for number, (raw, title) in enumerate(header.items()):
        text = name("source", raw)
        facts = db.row("load/column_facts", column=name(raw), no_answer=list(_NO_ANSWER), **_PATTERNS)
        if not title and not facts["cells"]:
            continue
        title = title or f"column{number}"
        is_key = title.casefold() in map(str.casefold, keys)
        # As numbers, the keys 1.1 and 1.10 would be one; and a word among a key's numbers is a key too.
        reading = (
            None
            if is_key and facts["whole"] != facts["answers"] and facts["number"]
            else _reading(facts, title, delimiter)
        )
        if reading is None or (is_key and reading.fits < facts["answers"]):
            columns.append(alias(text, title))
            continue
        value = sql("replace({text}, ',', '.')", text=text) if "," in reading.pattern else text
        if reading.fits < facts["cells"]:
            value = statement(
                "load/fitting", text=text, pattern=literal(reading.pattern), value=value, type=Sql(reading.type)
            )
        if reading.fits < facts["answers"]:
            no_answer = [literal(word) for word in _NO_ANSWER]
            unparsed[title] = sql(
                "CASE WHEN lower({text}) NOT IN ({words}) THEN {text} END", text=text, words=no_answer
            )
        columns.append(alias(from_text(value, reading.type), title))
    query = "SELECT {columns} FROM _text AS source"
    with_text = {
        title: sql(query, columns=[*columns, alias(text, "_canceis_text")]) for title, text in unparsed.items()
    }
    return sql(query, columns=columns), with_text


def _reading(facts: Row, title: str, delimiter: str) -> _Reading | None:
    if not (answers := facts["answers"]):
        return _Reading("BIGINT", _PATTERNS["whole"], 0)
    numbers = facts["number"] + facts["comma_number"]
    # Leading zeros, and more digits than a number holds, mark identifiers.
    if facts["padded"] or facts["too_long"]:
        return None
    if 2 * (numbers + facts["grouped"]) > answers:
        comma = facts["comma_number"] and delimiter != "," and facts["number"] == facts["whole"]
        if (facts["comma_number"] and (not comma or not facts["surely_comma"])) or facts["grouped"]:
            raise CanceisError(
                f"column '{title}' has numbers such as '{facts['unclear']}', whose separators could mark thousands "
                "or decimals. Save them with a decimal point and no thousands separator."
            )
        if comma:
            return _Reading("DOUBLE", f"{_PATTERNS['number']}|{_PATTERNS['comma_number']}", numbers)
        kind = "whole" if facts["whole"] == numbers else "number"
        return _Reading("BIGINT" if kind == "whole" else "DOUBLE", _PATTERNS[kind], numbers)
    kind = max(("date", "moment", "boolean"), key=lambda kind: facts[kind])
    types = {"date": "DATE", "moment": "TIMESTAMP", "boolean": "BOOLEAN"}
    return _Reading(types[kind], _PATTERNS[kind], facts[kind]) if 2 * facts[kind] > answers else None
