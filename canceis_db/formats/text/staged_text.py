"""Cells staged as text in the work table `_text`, and the typed columns that are made of them."""

from collections.abc import Collection, Mapping, Sequence

from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import Sql, alias, literal, name, sql, statement, union_all
from canceis_db.formats.portable import selected
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.text.column_types import Habits, code_example, forced_types, reading_of
from canceis_db.formats.text.headings import drop_headings
from canceis_db.formats.text.spellings import PATTERNS, date_forms


def trimmed(text: Sql) -> Sql:
    return statement("text_files.trimmed", text=text)


def without_words(text: Sql, words: Sequence[str]) -> Sql:
    """NULL in place of these words for "no answer", which are in lower case."""
    blank = [literal(word) for word in words]
    return sql("CASE WHEN lower({text}) NOT IN ({blank}) THEN {text} END", text=text, blank=blank) if blank else text


def stage_text(db: Database, rows: Sql, cells: Mapping[str, Sql], kept: Sql | None = None) -> None:
    """Unless `kept` says otherwise, rows with nothing in them are left out."""
    kept = kept or sql("coalesce({cells}) IS NOT NULL", cells=list(cells.values()))
    db.run("text_files.stage", cells=[alias(cell, column) for column, cell in cells.items()], rows=rows, filled=kept)


def column_facts(db: Database, rows: Sql, columns: Collection[str], options: Options) -> dict[str, Row]:
    if not columns:
        return {}
    counted = "SELECT {place} AS place, {c} AS cell, count(*) AS n FROM {rows} WHERE {c} IS NOT NULL GROUP BY {c}"
    cells = union_all(sql(counted, place=n, c=name("t", c), rows=alias(rows, "t")) for n, c in enumerate(columns))
    parts = {order: date_forms(order) for order in ("day_first", "month_first")} | PATTERNS
    spaced, words = statement("column_types.spaced_date", text=name("cell")), options.no_answer
    found = db.rows("column_types.facts", cells=cells, columns=len(columns), no_answer=words, spaced=spaced, **parts)
    return dict(zip(columns, found, strict=True))


def typed_columns(
    db: Database, header: dict[str, str], options: Options, delimiter: str | None, odd: Mapping[str, Sql] | None = None
) -> Source:
    """`header` has the title of each column of `_text`. `odd` has tests for cells that fit no type, not even text."""
    if (dropped := drop_headings(db, header, options)) and options.headings is None:
        db.notices.append(
            f"Left out {counted(dropped, 'row')} of headings or totals. If they are records, give headings := 0."
        )
    odd = {} if options.as_written else odd or {}
    cells = {raw: name("source", raw) for raw in header}
    cells |= {raw: sql("if({odd}, NULL, {cell})", odd=test, cell=cells[raw]) for raw, test in odd.items()}
    facts = column_facts(db, sql("({sound})", sound=selected(sql("_text AS source"), cells)), header, options)
    titles = {raw: own or f"column{n}" for n, (raw, own) in enumerate(header.items()) if own or facts[raw]["cells"]}
    if options.as_written:
        return with_misfits(sql("_text"), [alias(name(raw), title) for raw, title in titles.items()], {})
    forced, habits = forced_types(db, options, list(titles.values())), Habits.of(facts.values(), delimiter)
    readings = {
        raw: forced[title.casefold()] if title.casefold() in forced else reading_of(facts[raw], title, options, habits)
        for raw, title in titles.items()
    }
    # A word that the file's numbers use for "no answer" means the same in its text.
    shown = {word for raw, reading in readings.items() if reading for word in facts[raw]["words"] or []}
    columns, unparsed, guessed = [], {}, []
    for raw, title in titles.items():
        text, reading = cells[raw], readings[raw]
        found = facts[raw]["words"] or []
        if not reading and options.missing is None:
            if words := {"na", "."} & set(found) - shown:
                raise CanceisError(
                    f"the text column '{title}' has {listed(word.upper() for word in sorted(words))}, which could "
                    "be a code or no answer. Say which: missing := ['NA', '.'], or missing := [] for none."
                )
            found = [word for word in found if word in shown]
            guessed += [title] * bool(found)
        if not reading and title.casefold() not in forced:
            db.notices += doubts(facts[raw], title, options)
        text = without_words(text, found)
        if facts[raw]["decomposed"]:
            text = sql("nfc_normalize({text})", text=text)
        if raw in odd or (reading and reading.fits < facts[raw]["answers"]):
            unparsed[title] = without_words(name("source", raw), found)
        columns.append(alias(reading.of(text, title in unparsed) if reading else text, title))
    if guessed:
        db.notices.append(
            f"{listed(sorted(map(str.upper, shown)))} means no answer among the numbers, and was taken so in the text "
            f"of {listed(guessed)} too. If it is a code there, give missing := []."
        )
    return with_misfits(sql("_text"), columns, unparsed)


def with_misfits(rows: Sql, columns: list[Sql], texts: Mapping[str, Sql]) -> Source:
    """`texts` has the cells, as they were written, of each column in which some may not fit."""
    query = "SELECT {columns} FROM {rows} AS source"
    placed = [*columns, sql("row_number() OVER () AS _canceis_row")]
    unparsed = {c: sql(query, columns=[*placed, alias(text, "_canceis_text")], rows=rows) for c, text in texts.items()}
    return Source(sql(query, columns=columns, rows=rows), unparsed)


def doubts(facts: Row, title: str, options: Options) -> list[str]:
    """About a column that stays text as it was written."""
    if options.is_key(title) and facts["word"] and 2 * facts["whole"] > facts["cells"]:
        return [
            f"The key {title} is whole numbers but for some such as '{facts['word']}', so it is text. Check those rows."
        ]
    if options.is_key(title) and not facts["mixed_case"]:
        return []
    if 2 * (facts["local_date"] + facts["short_date"]) > facts["cells"]:
        return [
            f"{title} looks like dates, and is text since their order or century is unclear. To read them, give their "
            "form in types, such as '%d/%m/%Y'."
        ]
    if code := code_example(facts, options.decimal):
        return [f"{title} has codes such as '{code}', so it is text. If it is a quantity, give it 'DOUBLE' in types."]
    if facts["padded_fraction"] and facts["number"] == facts["answers"]:
        return [f"{title} has leading zeros, so it is text. If it is a quantity, give it 'DOUBLE' in types."]
    if facts["mixed_case"]:
        return [f"{title} has values that differ only in case. If they are one code, recode them with canceis_update."]
    return []
