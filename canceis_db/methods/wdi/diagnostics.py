"""What to look at around a WDI step: the dwellings as received, the supply of donors, and the outcome."""

from dataclasses import dataclass

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, unknown
from canceis_db.engine.procedure import NonNegative, SourceText, Topic, procedure
from canceis_db.engine.sql import Part, Sql, alias, any_of, literal, name, sql
from canceis_db.engine.values import Typed, as_text, key_text
from canceis_db.formats.sources import query_of
from canceis_db.methods.wdi.plan import dwelling_columns, status_variable
from canceis_db.store.undo import known_step


@dataclass(frozen=True)
class CheckIn:
    """The arguments of canceis_check_in.

    source: a loaded table, or any source, so that it can be checked before a load that would refuse it
    unit: the columns of the dwelling's key; by default those of the loaded table
    status: a column that every dwelling must have filled
    district: the columns that place a dwelling, which must be filled too
    expected: a source with the district columns and a column `expected`, the number of dwellings in each
    tolerance: the share of the expected number by which a district's listing may differ
    """

    source: SourceText
    unit: list[str] | None = None
    status: str | None = None
    district: list[str] | None = None
    expected: SourceText | None = None
    tolerance: NonNegative = 0.2


@procedure(Topic.DWELLINGS, "wdi", problem="VARCHAR", cases="BIGINT", examples="VARCHAR[]")
def canceis_check_in(db: Database, given: CheckIn) -> list[Row]:
    """Find repeated records, missing identifiers or status, and districts whose listing is far from the expected."""
    source, district = given.source, given.district or []
    loaded = Dictionary.read(db).tables.get(source.casefold())
    unit = given.unit or list(loaded.keys if loaded else [])
    if not unit:
        raise CanceisError("unit is required for a source that is not loaded. Name the dwelling's key.")
    if given.expected is not None and not district:
        raise CanceisError("expected needs district, the columns that its counts are by.")
    query = sql("FROM {table}", table=loaded.response) if loaded else query_of(db, source, unit)
    db.run(sql("CREATE OR REPLACE TEMP TABLE _received AS {query}", query=query))
    keys, places = _columns(db, "_received", unit), _columns(db, "_received", district)
    status = _columns(db, "_received", [given.status] if given.status else [])
    key = sql("CASE WHEN NOT ({blank}) THEN {key} END", blank=_any_blank(keys), key=key_text(keys))
    parts = {"source": source, "key": key, "district": key_text(places), "no_district": _any_blank(places)}
    db.run(sql("DELETE FROM audit.check_in WHERE source = $source"), source=source)
    db.run("wdi_diagnostics.check_in", **parts, no_identifier=_any_blank(keys + places), no_status=_any_blank(status))
    problems = ["repeated record", "missing identifier"] + ["missing status"] * len(status)
    if given.expected is not None:
        db.run(sql("CREATE OR REPLACE TEMP TABLE _expected AS {query}", query=query_of(db, given.expected, district)))
        theirs = key_text(_columns(db, "_expected", [*district, "expected"])[:-1])
        db.run("wdi_diagnostics.check_listing", **parts, expected_district=theirs, tolerance=given.tolerance)
        problems.append("listing count")
    return db.rows("wdi_diagnostics.check_in_summary", source=source, problems=problems)


def _columns(db: Database, table: str, names: list[str]) -> list[Typed]:
    columns = db.columns(name(table))
    spelled = {folded(column): column for column in columns}
    for text in names:
        if folded(text) not in spelled:
            raise unknown("column", text, columns, f" in what was {table.strip('_')}")
    return [(name("t", spelled[folded(text)]), columns[spelled[folded(text)]]) for text in names]


def _any_blank(columns: list[Typed]) -> Sql:
    return any_of(sql("coalesce(trim({text}) IN ('', 'nan'), true)", text=as_text(*column)) for column in columns)


@procedure(
    Topic.DWELLINGS,
    "wdi",
    writes=False,
    domain="VARCHAR",
    occupied="BIGINT",
    nonresponse="BIGINT",
    last_resort="BIGINT",
    nonresponse_rate="DOUBLE",
    donors="BIGINT",
    donors_per_recipient="DOUBLE",
)
def canceis_wdi_supply(db: Database, status: str, by: list[str] | None = None) -> list[Row]:
    """Nonresponse rates and the supply of donors, for planning a WDI step.

    status: the dwelling's status, 1 to 5, as for canceis_wdi
    by: columns of the dwelling table, with a row for each combination of their values
    """
    dictionary = Dictionary.read(db)
    variable = status_variable(dictionary, status)
    text = variable.table.text("t", variable.name)
    return db.rows("wdi_diagnostics.supply", **_domains(dictionary, variable.table, by), status=text)


@procedure(
    Topic.DWELLINGS,
    "wdi",
    writes=False,
    domain="VARCHAR",
    recipients="BIGINT",
    unresolved="BIGINT",
    recipients_by_level="MAP(VARCHAR, BIGINT)",
    donors="BIGINT",
    donors_by_uses="MAP(VARCHAR, BIGINT)",
)
def canceis_wdi_outcome(db: Database, step: str, by: list[str] | None = None) -> list[Row]:
    """A WDI step's recipients at each level, those left without a donor, and how often donors were used.

    step: the name of a step of canceis_wdi
    by: columns of the dwelling table, with a row for each combination of their values
    """
    found = known_step(db, step)
    if found["method"] != "wdi":
        raise CanceisError(f"'{found['step']}' is a step of canceis_{found['method']}. Name one of canceis_wdi.")
    dictionary, step = Dictionary.read(db), found["step"]
    table = dictionary.table(db.value(sql("SELECT min(table_name) FROM audit.wdi_levels WHERE step = $s"), s=step))
    domains = _domains(dictionary, table, by)
    return db.rows("wdi_diagnostics.outcome", **domains, step=step, same_row=table.same_row("t", "a"))


def _domains(dictionary: Dictionary, table: Table, by: list[str] | None) -> dict[str, Part]:
    variables = dwelling_columns(dictionary, table, by, "by")
    columns = [(name(f"g{index}"), variable.type) for index, variable in enumerate(variables)]
    return {
        "table": table.relation,
        "by_columns": [alias(name("t", variable.name), f"g{index}") for index, variable in enumerate(variables)],
        "domain": key_text(columns) if columns else literal("all"),
        "by": [column for column, _ in columns] or name("domain"),
    }
