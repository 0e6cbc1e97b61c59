"""canceis_check_in: what must be mended in the dwellings as received, before they are loaded or imputed."""

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, unknown
from canceis_db.engine.procedure import NonNegative, SourceText, Topic, procedure
from canceis_db.engine.sql import Sql, any_of, name, numbered, sql
from canceis_db.engine.values import Typed, as_text, key_text
from canceis_db.formats.sources import query_of


@procedure(Topic.DWELLINGS, "wdi", problem="VARCHAR", cases="BIGINT", examples="VARCHAR[]")
def canceis_check_in(
    db: Database,
    source: SourceText,
    unit: list[str] | None = None,
    status: str | None = None,
    district: list[str] | None = None,
    expected: SourceText | None = None,
    tolerance: NonNegative = 0.2,
) -> list[Row]:
    """Find repeated records, missing identifiers or status, and districts whose listing is far from the expected."""
    loaded = Dictionary.read(db).tables.get(source.casefold())
    unit = unit or list(loaded.keys if loaded else [])
    if not unit:
        raise CanceisError("unit is required for a source that is not loaded. Name the dwelling's key.")
    if expected is not None and not district:
        raise CanceisError("expected needs district, the columns that its counts are by.")
    query = sql("FROM {table}", table=loaded.response) if loaded else query_of(db, source, unit)
    db.run(sql("CREATE OR REPLACE TEMP TABLE _received AS {query}", query=query))
    keys, places = _columns(db, "_received", unit), _columns(db, "_received", district or [])
    key = sql("CASE WHEN NOT ({blank}) THEN {key} END", blank=_any_blank(keys), key=key_text(keys))
    db.run(sql("DELETE FROM audit.check_in WHERE source = $source"), source=source)
    db.run(
        "wdi.check_in",
        source=source,
        rows=numbered(sql("_received")),
        key=key,
        lacking=_any_blank(keys + places),
        no_status=_any_blank(_columns(db, "_received", [status] if status else [])),
    )
    if expected is not None and district:
        db.run(sql("CREATE OR REPLACE TEMP TABLE _expected AS {q}", q=query_of(db, expected, district)))
        db.run(
            "wdi.check_listing",
            source=source,
            tolerance=tolerance,
            key=key,
            district=key_text(places),
            placed=sql("NOT ({blank})", blank=_any_blank(places)),
            expected_district=key_text(_columns(db, "_expected", [*district, "expected"])[:-1]),
        )
    problems = (
        ["repeated record", "missing identifier"]
        + ["missing status"] * bool(status)
        + ["listing count"] * bool(expected)
    )
    return db.rows("wdi.check_in_summary", source=source, problems=problems)


def _columns(db: Database, table: str, names: list[str]) -> list[Typed]:
    columns = db.columns(name(table))
    spelled = {folded(column): column for column in columns}
    for text in names:
        if folded(text) not in spelled:
            raise unknown("column", text, columns, f" in what was {table.strip('_')}")
    return [(name("t", spelled[folded(text)]), columns[spelled[folded(text)]]) for text in names]


def _any_blank(columns: list[Typed]) -> Sql:
    return any_of(sql("coalesce(trim({text}) IN ('', 'nan'), true)", text=as_text(*column)) for column in columns)
