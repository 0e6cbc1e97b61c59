"""A large CSV file in which every cell fits the type that its first rows suggest, stored in one pass."""

from canceis_db.database import Database, Row
from canceis_db.io.column_types import PATTERNS, reading_of
from canceis_db.io.reading import Options
from canceis_db.io.staged_text import column_facts, doubts, stage_text
from canceis_db.sql import Sql, alias, any_of, literal, name, sql

# Cells in these forms can change nothing about a column of that type.
_PLAIN_FORMS = {"DOUBLE": r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?", "DATE": PATTERNS["date"]}
_SAMPLE_ROWS = 10_000


def store_clean(db: Database, rows: Sql, header: dict[str, str], options: Options, into: Sql) -> bool:
    """Store the rows in one pass, if that gives just what `typed_columns` would. It saves staging them as text."""
    if options.types or options.decimal or options.missing or not all(header.values()):
        return False
    stage_text(db, sql("(FROM {rows} LIMIT {count})", rows=rows, count=_SAMPLE_ROWS), header)
    sample = column_facts(db, sql("_text"), header, options)
    kinds = {raw: kind for raw, title in header.items() if (kind := _plain_type(sample[raw], title, options))}
    if len(kinds) < len(header):
        return False
    typed = {raw: name(f"typed_{raw}") for raw, kind in kinds.items() if kind != "VARCHAR"}
    clean = not db.value(
        "load/clean_rows",
        table=into,
        rows=rows,
        typed=[sql("TRY_CAST({c} AS {kind}) AS {own}", c=name(c), kind=Sql(kinds[c]), own=typed[c]) for c in typed],
        columns=[alias(typed.get(raw, name(raw)), title) for raw, title in header.items()],
        odd=any_of(_is_odd(name(raw), value, kinds[raw]) for raw, value in typed.items()),
        filled=any_of(sql("{cell} IS NOT NULL", cell=name(raw)) for raw in header),
    )
    texts = column_facts(db, into, [title for raw, title in header.items() if clean and raw not in typed], options)
    if not clean or any(_plain_type(facts, title, options) != "VARCHAR" for title, facts in texts.items()):
        db.run(sql("DROP TABLE {table}", table=into))
        return False
    db.run(sql("ALTER TABLE {table} DROP COLUMN _canceis_odd", table=into))
    db.notices += [doubt for title, facts in texts.items() for doubt in doubts(facts, title, options)]
    return True


def _is_odd(cell: Sql, value: Sql, kind: str) -> Sql:
    if kind == "BIGINT":
        return sql("CAST({value} AS VARCHAR) IS DISTINCT FROM {cell}", value=value, cell=cell)
    test = "{cell} IS NOT NULL AND ({value} IS NULL OR NOT regexp_full_match({cell}, {form}))"
    return sql(test, cell=cell, value=value, form=literal(_PLAIN_FORMS[kind]))


def _plain_type(facts: Row, title: str, options: Options) -> str | None:
    """The type of a column that has no word for "no answer", no separator and no misfit."""
    if facts["words"] or facts["comma_number"] or facts["grouped"] or facts["untrimmed"]:
        return None
    if facts["point_grouped"] and not facts["surely_point"]:
        return None
    reading = reading_of(facts, title, options, ",", unclear_points=False)
    if reading is None:
        return "VARCHAR"
    return reading.type if reading.fits == facts["cells"] and reading.type in ("BIGINT", *_PLAIN_FORMS) else None
