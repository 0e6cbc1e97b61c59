"""A large CSV file in which every cell fits the type that its first rows suggest, stored in one pass."""

from canceis_db.engine.database import Database, Row
from canceis_db.engine.sql import Sql, alias, any_of, name, sql
from canceis_db.formats.reading import Options
from canceis_db.formats.text.column_types import Habits, reading_of
from canceis_db.formats.text.headings import drop_headings
from canceis_db.formats.text.spellings import PATTERNS, matches
from canceis_db.formats.text.staged_text import column_facts, doubts, stage_text, trimmed

_SAMPLE_ROWS = 10_000


def store_clean(db: Database, rows: Sql, header: dict[str, str], options: Options, into: Sql) -> bool:
    """Store the rows in one pass, if that gives just what `typed_columns` would. It saves staging them as text."""
    if options.types or options.decimal or options.missing or options.headings or not all(header.values()):
        return False
    first = sql("(FROM {rows} LIMIT {count})", rows=rows, count=_SAMPLE_ROWS)
    stage_text(db, first, {raw: trimmed(name(raw)) for raw in header})
    if drop_headings(db, header, options):
        return False
    sample = column_facts(db, sql("_text"), header, options)
    kinds = {raw: kind for raw, title in header.items() if (kind := _plain_type(sample[raw], title, options))}
    # Only a typed column would show a header that recurs further down.
    if len(kinds) < len(header) or set(kinds.values()) == {"VARCHAR"}:
        return False
    typed = {raw: name(f"typed_{raw}") for raw, kind in kinds.items() if kind != "VARCHAR"}
    clean = not db.value(
        "text_files.store_clean",
        table=into,
        rows=rows,
        typed=[sql("TRY_CAST({c} AS {kind}) AS {own}", c=name(c), kind=Sql(kinds[c]), own=typed[c]) for c in typed],
        columns=[alias(typed.get(raw, name(raw)), title) for raw, title in header.items()],
        odd=any_of(_is_odd(name(raw), value, kinds[raw], sample[raw]) for raw, value in typed.items()),
        cells=[*map(name, header)],
    )
    texts = column_facts(db, into, [title for raw, title in header.items() if clean and raw not in typed], options)
    if not clean or any(_plain_type(facts, title, options) != "VARCHAR" for title, facts in texts.items()):
        db.run(sql("DROP TABLE {table}", table=into))
        return False
    db.run(sql("ALTER TABLE {table} DROP COLUMN _canceis_odd", table=into))
    db.notices += [doubt for title, facts in texts.items() for doubt in doubts(facts, title, options)]
    return True


def _is_odd(cell: Sql, value: Sql, kind: str, sample: Row) -> Sql:
    if kind == "BIGINT":
        return sql("CAST({value} AS VARCHAR) IS DISTINCT FROM {cell}", value=value, cell=cell)
    fits = matches(cell, PATTERNS["date"] if kind == "DATE" else _amount(sample))
    return sql("{cell} IS NOT NULL AND ({value} IS NULL OR NOT {fits})", cell=cell, value=value, fits=fits)


def _amount(sample: Row) -> str:
    """The cells that can change nothing about a column of amounts. Both 47.1 and 47.10 could make it one of codes."""
    whole = "-?(0|[1-9][0-9]{0,14})"
    if sample["dotted"] and sample["fewest_digits"] < sample["most_digits"] > 2:
        return whole + r"(\.[0-9]+)?"
    if sample["trailing_zero"]:
        return whole + rf"(\.[0-9]{{{max(sample['places'])}}})?"
    return whole + r"(\.(0|[0-9]*[1-9]|[0-9]{4,}))?"


def _plain_type(facts: Row, title: str, options: Options) -> str | None:
    """The type of a column that has no word for "no answer", no separator and no misfit."""
    if facts["words"] or facts["marked"] or facts["untrimmed"] or facts["decomposed"]:
        return None
    if facts["unclear_point"] and not facts["surely_point"]:
        return None
    reading = reading_of(facts, title, options, Habits(","))
    if reading is None:
        return "VARCHAR"
    plain = reading.fits == facts["cells"] and reading.type in ("BIGINT", "DOUBLE", "DATE") and not reading.order
    return reading.type if plain else None
