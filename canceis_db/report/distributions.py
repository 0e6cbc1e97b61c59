"""A variable's reported, imputed and final values, as shares of a few categories or bands."""

import math
import sys
from dataclasses import dataclass
from datetime import date, timedelta

from canceis_db.dictionary.variables import Value, Variable
from canceis_db.engine.database import Database, Row
from canceis_db.engine.sql import NULL, Sql, name, sql
from canceis_db.engine.values import from_text, value_text
from canceis_db.store.changes import AS_REPORTED
from canceis_db.store.skips import Skip

# Nothing that the user did not define is named for fewer records than this.
FEWEST_RECORDS = 10
_MOST_CATEGORIES, _MOST_BANDS = 14, 10
SOURCES = ("reported", "imputed", "final")


@dataclass(frozen=True)
class Distribution:
    variable: str
    # Each has `label` and a share for each of SOURCES.
    rows: list[Row]
    cells: dict[str, int]
    # Those that stand rightly empty, which are in no share.
    skipped: int = 0

    @property
    def most_moved(self) -> Row:
        return max(self.rows, key=lambda row: abs(row["final"] - row["reported"]))


def distribution(db: Database, variable: Variable, skip: Skip | None = None) -> Distribution | None:
    """None if no cell of it stands imputed."""
    table, cell = variable.table, name("c", "x")
    derived = variable.name in table.derived

    def column(rows: Sql) -> Sql:
        own = name("t", variable.name)
        return sql("if({points}, {own}, NULL)", points=variable.points("t", rows), own=own) if variable.pointer else own

    db.run(
        "report.value_counts",
        table_name=table.name,
        variable=variable.name,
        type=Sql(variable.type),
        column=column(table.relation),
        reported=from_text(NULL, variable.type) if derived else column(table.response),
        derived=derived,
        as_reported=AS_REPORTED,
        response=table.response,
        processing=table.relation,
        operand=variable.kernel_operand(cell),
        valid=variable.is_valid(cell),
    )
    found = db.row(sql("SELECT count(*) AS kinds, sum(imputed) AS imputed FROM _counts"))
    if not found["imputed"]:
        return None
    few = variable.qualitative or found["kinds"] <= _MOST_CATEGORIES
    rows = _categories(db, variable) if few else _bands(db, variable)
    cells = {source: sum(row[source] for row in rows) for source in SOURCES}
    shares = [row | {source: row[source] / max(cells[source], 1) for source in SOURCES} for row in rows]
    skipped = db.value(sql("SELECT count(*) FROM ({cells})", cells=skip.processing)) if skip else 0
    return Distribution(variable.label, shares, cells, skipped)


def label_of(variable: Variable, value: Value, grouped: bool = False) -> str:
    """`grouped` parts thousands, which suits an amount, but not a year or an area's number."""
    labels = dict(zip(variable.listed, variable.description.labels or [], strict=False))
    if labels.get(value):
        return labels[value].replace("_", " ")
    if isinstance(value, str):
        return value.replace("_", " ")
    if variable.is_date and abs(value) < 700_000:
        return str(date(1970, 1, 1) + timedelta(math.floor(value)))
    return value_text(value) if variable.qualitative or not grouped else f"{value:,.10g}"


def _categories(db: Database, variable: Variable) -> list[Row]:
    rows = db.rows("report.categories", most=_MOST_CATEGORIES, fewest=0 if variable.codes else FEWEST_RECORDS)
    if variable.codes:
        places = {code: place for place, code in enumerate(variable.codes)}
        rows.sort(key=lambda row: places.get(row["x"], len(places)))
    return [row | {"label": "all others" if row["x"] is None else label_of(variable, row["x"])} for row in rows]


def _bands(db: Database, variable: Variable) -> list[Row]:
    span = db.row("report.span", fewest=FEWEST_RECORDS)
    low, high = sorted((span["low"] or 0, span["high"] or 0))
    rough = max(min(high - low, sys.float_info.max) / _MOST_BANDS, 1 if variable.whole else 0) or 1
    unit = 10.0 ** math.floor(math.log10(rough))
    width = next(unit * round_number for round_number in (1, 2, 5, 10) if unit * round_number >= rough)
    first, last = math.floor(low / width), math.floor(high / width)

    def edge(value: float) -> str:
        return label_of(variable, round(value, 12), grouped=max(-low, high) >= 10_000)

    def label(band: int) -> str:
        start, end = band * width, (band + 1) * width
        if first == last:
            return "all values"
        if band in (first, last):
            return f"under {edge(end)}" if band == first else f"{edge(start)} or more"
        end -= variable.whole
        return edge(start) if start == end else f"{edge(start)} to {edge(end)}"

    rows = db.rows("report.bands", first=float(first), last=float(last), width=width)
    return [row | {"label": label(row["band"])} for row in rows]
