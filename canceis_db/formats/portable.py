"""Rows in the types that the target of an export has."""

import re
from collections.abc import Mapping

from canceis_db.engine.database import Database
from canceis_db.engine.errors import listed
from canceis_db.engine.sql import Sql, alias, name, sql
from canceis_db.engine.values import from_text, is_number
from canceis_db.formats.text.spellings import matches

WIDER = {"UTINYINT": "SMALLINT", "TINYINT": "SMALLINT", "USMALLINT": "INTEGER", "UINTEGER": "BIGINT"}
_WIDER = WIDER | dict.fromkeys(["UBIGINT", "HUGEINT", "UHUGEINT"], "DECIMAL(38, 0)")
# What a spreadsheet would run, unless it is just a signed number or duration.
_FORMULA, _SIGNED = r"(?s)[-+=@\t\r].*", r"[-+][0-9.:]*([0-9][eE][-+]?[0-9]+)?"
# Parquet keeps an interval as months, days and 32 bits of milliseconds, none of them negative.
_UNFIT_INTERVAL = "CAST({c} AS VARCHAR) LIKE '%-%' OR microsecond({c}) % 1000 <> 0 OR hour({c}) >= 1193"


def for_csv(db: Database, relation: Sql) -> Sql:
    """A name or a text that a spreadsheet would run gets an apostrophe."""
    kinds = db.columns(relation)
    values = {column: plain(name(column), kind) for column, kind in kinds.items()}
    runs = {
        column: sql("{a} AND NOT {b}", a=matches(values[column], _FORMULA), b=matches(values[column], _SIGNED))
        for column, kind in kinds.items()
        if re.fullmatch(r"VARCHAR|BLOB|ENUM\(.*\)", kind, re.DOTALL)
    }
    cells = where_any(db, relation, runs)
    values |= {c: sql("if({runs}, '''' || {text}, {text})", runs=runs[c], text=values[c]) for c in cells}
    titles = [column for column in kinds if re.fullmatch(_FORMULA, column) and not re.fullmatch(_SIGNED, column)]
    if guarded := dict.fromkeys(titles + cells):
        db.notices.append(
            f"A spreadsheet would run the name or some text of {listed(guarded)} as a formula, so in CSV it has an "
            "apostrophe in front."
        )
    return selected(relation, {"'" * (column in titles) + column: value for column, value in values.items()})


def for_programs(db: Database, relation: Sql, times: bool = False) -> Sql:
    """For Excel, SPSS and Stata, which have doubles and durations but no time zones. With `times`, a TIME stays."""
    kinds = db.columns(relation)
    values = {column: plain(name(column), kind) for column, kind in kinds.items()}
    # A month has no length in seconds.
    months = {c: sql("year({c}) <> 0 OR month({c}) <> 0", c=name(c)) for c in kinds if kinds[c] == "INTERVAL"}
    spans = months.keys() - where_any(db, relation, months)
    values |= {column: sql("to_microseconds(epoch_us({c}))", c=name(column)) for column in spans}
    values |= {column: name(column) for column in kinds if times and kinds[column] == "TIME"}
    values |= {column: from_text(name(column), "VARCHAR") for column in kinds if kinds[column] == "BIGNUM"}
    # Through text, 0.1 stays 0.1.
    values |= {c: from_text(from_text(name(c), "VARCHAR"), "DOUBLE") for c in kinds if kinds[c] == "FLOAT"}
    if zoned := [column for column in kinds if kinds[column] == "TIMESTAMP WITH TIME ZONE"]:
        values |= {column: sql("timezone('UTC', {c})", c=name(column)) for column in zoned}
        db.notices.append(f"This format has no time zones, so the times of {listed(zoned)} are in UTC.")
    return sql("({rows})", rows=selected(relation, values))


def for_parquet(db: Database, relation: Sql) -> Sql:
    """DuckDB would write the widest integers as doubles, and wrap or refuse some intervals."""
    kinds = db.columns(relation)
    huge = [column for column in kinds if kinds[column] in ("HUGEINT", "UHUGEINT")]
    unfit = {c: sql("{c} IS NOT NULL AND TRY_CAST({c} AS DECIMAL(38, 0)) IS NULL", c=name(c)) for c in huge}
    unfit |= {c: sql(_UNFIT_INTERVAL, c=name(c)) for c in kinds if kinds[c] == "INTERVAL"}
    unfit |= {c: sql("timezone({c}) <> 0", c=name(c)) for c in kinds if kinds[c] == "TIME WITH TIME ZONE"}
    if as_text := where_any(db, relation, unfit):
        db.notices.append(f"Parquet cannot hold every value of {listed(as_text)}, which went out as text.")
    types = dict.fromkeys(huge, "DECIMAL(38, 0)") | dict.fromkeys(as_text, "VARCHAR")
    return selected(relation, {c: from_text(name(c), types[c]) if c in types else name(c) for c in kinds})


def where_any(db: Database, relation: Sql, tests: Mapping[str, Sql]) -> list[str]:
    """The names of the tests that some row meets."""
    each = [sql("bool_or({test})", test=test) for test in tests.values()]
    met = db.value(sql("SELECT [{each}] FROM {relation}", each=each, relation=relation)) if tests else []
    return [title for title, found in zip(tests, met, strict=True) if found]


def row_count(db: Database, relation: Sql) -> int:
    return db.value(sql("SELECT count(*) FROM {relation}", relation=relation))


def is_nested(kind: str) -> bool:
    return re.search(r"\]$|^(STRUCT|MAP)", kind) is not None


def plain(value: Sql, kind: str) -> Sql:
    """In a type that every target has."""
    if is_nested(kind):
        return sql("CAST(to_json({value}) AS VARCHAR)", value=value)
    if kind in _WIDER:
        return from_text(value, _WIDER[kind])
    return value if is_number(kind) or re.match("DATE|TIMESTAMP|BOOLEAN", kind) else from_text(value, "VARCHAR")


def selected(relation: Sql, values: Mapping[str, Sql]) -> Sql:
    return sql("SELECT {columns} FROM {rows}", columns=[alias(v, c) for c, v in values.items()], rows=relation)
