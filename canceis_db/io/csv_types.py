"""The type of each column of the work table `_text`, judged from every cell."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from canceis_db.database import Database, Row
from canceis_db.errors import CanceisError, listed, unknown
from canceis_db.io.reading import Options, Source
from canceis_db.sql import Sql, alias, literal, name, sql, statement, union_all
from canceis_db.store.text import from_text, is_integer, is_number

# Among numbers or dates these mean "no answer". In a column of text they could be codes.
_NO_ANSWER = ("na", "n/a", "#n/a", ".", "nan", "null")
# A column is typed if words are under half of its cells; the words are then invalid cells.
PATTERNS = {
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
class Reading:
    type: str
    pattern: str
    fits: int
    decimal: str = "."


def trimmed(text: Sql) -> Sql:
    return statement("load/trimmed", text=text)


def stage_text(db: Database, rows: Sql, raw: Iterable[str]) -> None:
    cells = {column: trimmed(name(column)) for column in raw}
    filled = sql("coalesce({cells}) IS NOT NULL", cells=list(cells.values()))
    db.run("load/text", cells=[alias(cell, column) for column, cell in cells.items()], rows=rows, filled=filled)


def column_facts(db: Database, rows: Sql, columns: Collection[str], options: Options) -> dict[str, Row]:
    if not columns:
        return {}
    words = list(_NO_ANSWER) if options.missing is None else [word.lower() for word in options.missing]
    counted = "SELECT {place} AS place, {c} AS cell, count(*) AS n FROM {rows} WHERE {c} IS NOT NULL GROUP BY {c}"
    cells = union_all(sql(counted, place=n, c=name("t", c), rows=alias(rows, "t")) for n, c in enumerate(columns))
    found = db.rows("load/column_facts", cells=cells, columns=len(columns), no_answer=words, **PATTERNS)
    return dict(zip(columns, found, strict=True))


def typed_columns(db: Database, header: dict[str, str], options: Options, commas_part_cells: bool) -> Source:
    """`header` has the title of each column of `_text`."""
    facts = column_facts(db, sql("_text"), header, options)
    titles = {
        raw: title or f"column{n}" for n, (raw, title) in enumerate(header.items()) if title or facts[raw]["cells"]
    }
    forced = _forced_types(db, options, list(titles.values()))
    readings = {raw: reading_of(facts[raw], title, forced, options, commas_part_cells) for raw, title in titles.items()}
    # A word that the file's numbers use for "no answer" means the same in its text.
    shown = {word for raw, reading in readings.items() if reading for word in facts[raw]["words"] or []}
    columns, unparsed, texts = [], {}, [alias(name(raw), title) for raw, title in titles.items()]
    for raw, title in titles.items():
        text, reading = name("source", raw), readings[raw]
        found = facts[raw]["words"] or []
        if not reading and options.missing is None and (unclear := {"na", "."} & set(found) - shown):
            raise CanceisError(
                f"the text column '{title}' has {listed(word.upper() for word in sorted(unclear))}, which could "
                "be a code or no answer. Say which: missing := ['NA', '.'], or missing := [] for none."
            )
        if not reading and title.casefold() not in forced:
            db.notices += doubts(facts[raw], title, options)
        if blank := [literal(word) for word in found if reading or options.missing is not None or word in shown]:
            text = sql("CASE WHEN lower({text}) NOT IN ({words}) THEN {text} END", text=text, words=blank)
        if reading and reading.fits < facts[raw]["answers"]:
            unparsed[title] = text
        columns.append(alias(_typed(text, reading, title in unparsed) if reading else text, title))
    query = "SELECT {columns} FROM _text AS source"
    with_text = {
        title: sql(query, columns=[*columns, alias(text, "_canceis_text")]) for title, text in unparsed.items()
    }
    return Source(sql(query, columns=columns), with_text, as_text=sql(query, columns=texts))


def doubts(facts: Row, title: str, options: Options) -> list[str]:
    """About a column that stays text as it was written."""
    if title.casefold() in map(str.casefold, options.keys) and facts["word"] and 2 * facts["whole"] > facts["cells"]:
        return [
            f"The key {title} is whole numbers but for some such as '{facts['word']}', so it is text. Check those rows."
        ]
    if facts["mixed_case"]:
        return [f"{title} has values that differ only in case. If they are one code, recode them with canceis_update."]
    return []


def _typed(text: Sql, reading: Reading, has_misfits: bool) -> Sql:
    if reading.decimal != ".":
        text = sql(
            "replace(regexp_replace({text}, {marks}, '', 'g'), ',', '.')", text=text, marks=literal(reading.decimal)
        )
    if not has_misfits:
        return from_text(text, reading.type)
    return statement("load/fitting", text=text, pattern=literal(reading.pattern), value=text, type=Sql(reading.type))


def _forced_types(db: Database, options: Options, titles: list[str]) -> dict[str, str]:
    forced = {}
    for column, kind in (options.types or {}).items():
        if column.casefold() not in map(str.casefold, titles):
            raise unknown("column", column, titles, " in types")
        if not re.fullmatch(r"[A-Za-z]+( ?\([0-9, ]+\))?", kind):
            raise CanceisError(
                f"'{kind}' is no type. Give one such as INTEGER, DOUBLE, DECIMAL(9, 2), DATE or VARCHAR."
            )
        forced[column.casefold()] = db.value(sql("SELECT typeof(CAST(NULL AS {kind}))", kind=Sql(kind)))
    return forced


def reading_of(
    facts: Row, title: str, forced: dict[str, str], options: Options, commas_part_cells: bool
) -> Reading | None:
    """None for text."""
    if kind := forced.get(title.casefold()):
        pattern = PATTERNS["whole" if is_integer(kind) else "number"] if is_number(kind) else ".*"
        return (
            None
            if kind == "VARCHAR"
            else Reading(kind, pattern, 0, _thousands(options.decimal) if is_number(kind) else ".")
        )
    if not facts["answers"]:
        return Reading("BIGINT", PATTERNS["whole"], 0)
    # Leading zeros, and more digits than a number holds, mark identifiers.
    if facts["padded"] or facts["too_long"]:
        return None
    if title.casefold() in map(str.casefold, options.keys):
        # As numbers, the keys 1.1 and 1.10 would be one; and a word among a key's numbers is a key too.
        kinds = {"whole": "BIGINT", "date": "DATE"}
        return next((Reading(kinds[k], PATTERNS[k], facts[k]) for k in kinds if facts[k] == facts["answers"]), None)
    if 2 * (facts["number"] + facts["comma_number"] + facts["grouped"]) > facts["answers"]:
        return _numbers(facts, title, options.decimal, commas_part_cells)
    kind = max(("date", "moment", "boolean"), key=lambda kind: facts[kind])
    types = {"date": "DATE", "moment": "TIMESTAMP", "boolean": "BOOLEAN"}
    return Reading(types[kind], PATTERNS[kind], facts[kind]) if 2 * facts[kind] > facts["answers"] else None


def _thousands(decimal: str | None) -> str:
    """A pattern for the marks to drop before reading a number; "." if there is nothing to do."""
    return "." if decimal is None else rf"[{'.' if decimal == ',' else ','} '\x{{a0}}\x{{202f}}]"


def _numbers(facts: Row, title: str, decimal: str | None, commas_part_cells: bool) -> Reading:
    if decimal is None and (facts["comma_number"] or facts["grouped"]):
        if facts["grouped"] or commas_part_cells or not facts["surely_comma"] or facts["number"] != facts["whole"]:
            raise CanceisError(
                f"column '{title}' has numbers such as '{facts['unclear']}', whose separators could mark thousands "
                "or decimals. Say which marks decimals: decimal := ',' or decimal := '.'."
            )
        decimal = ","
    if facts["whole"] == facts["number"] and not facts["comma_number"] and not facts["grouped"] and decimal != ",":
        return Reading("BIGINT", PATTERNS["whole"], facts["whole"])
    if decimal == "," and facts["plain"] == facts["number"] + facts["comma_number"] + facts["grouped"]:
        return Reading("BIGINT", PATTERNS["whole"], facts["plain"])
    return Reading("DOUBLE", PATTERNS["number"], 0 if decimal else facts["number"], _thousands(decimal))
