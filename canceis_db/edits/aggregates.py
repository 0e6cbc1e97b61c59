"""SQL's aggregates in terms of the four that a kernel computes, and the types of formulas."""

import re
from collections.abc import Callable
from dataclasses import replace

import duckdb

from canceis_db.edits.rules import Formula
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, brief, listed
from canceis_db.engine.sql import NULL, Sql, alias, name, sql
from canceis_db.engine.values import from_text, is_float, is_number

AGGREGATES = ("count", "count_if", "countif", "sum", "min", "max", "avg", "mean", "bool_or", "bool_and")
# The sum, min, max or distinct of a formula over the members, which has the type given.
Over = Callable[[str, Formula, str], Sql]
# A kernel cannot hold NaN or an infinity, so each goes in as a number that no sum over members can blur.
_AS_FINITE = (
    "CASE WHEN isfinite({x}) THEN CAST({x} AS DOUBLE) WHEN isnan({x}) THEN 1e304 WHEN {x} > 0 THEN 1e300 "
    "WHEN {x} < 0 THEN -1e296 END"
)
_FROM_FINITE = (
    "(CASE WHEN {x} > 5e303 THEN 'nan'::DOUBLE WHEN abs({x}) > 5e295 THEN sign({x}) * 'inf'::DOUBLE ELSE {x} END)"
)


def type_of(db: Database, formula: Formula) -> str:
    """DuckDB binds it, so that what is wrong with it shows now."""
    cells = [alias(from_text(NULL, term.type), f"a{n}") for n, term in enumerate(formula.arguments)]
    lists = [sql("{copy} AS ({rows})", copy=name(own.copy), rows=own.query) for own in formula.code_lists]
    relations = [*lists, sql("_cells AS (SELECT {cells})", cells=cells or [NULL])]
    value = formula.text([name("_cells", f"a{n}") for n in range(len(cells))])
    try:
        return db.columns(sql("(WITH {r} SELECT {value} AS value FROM _cells)", r=relations, value=value))["value"]
    except duckdb.Error as error:
        if re.search("aggregates are not allowed|window", str(error), re.IGNORECASE):
            raise CanceisError(f"over members, a rule takes {listed(AGGREGATES, most=20)}. Use those.") from None
        raise CanceisError(f"DuckDB cannot compute it: {brief(error)}") from None


def reduced(db: Database, function: str, value: Formula, over: Over) -> Sql:
    """One of AGGREGATES, or 'distinct', of a value."""
    answered = _around(value, "{x} IS NOT NULL", "BOOLEAN")
    if function in ("count", "count_if", "countif"):
        return over("sum", value if value.type == "BOOLEAN" or function != "count" else answered, "BIGINT")
    countable = is_number(value.type) or re.match("BOOLEAN$|DATE$|TIMESTAMP", value.type)
    if function == "distinct":
        if not value.is_bare and (is_float(value.type) or not countable):
            # A kernel holds numbers of 53 bits.
            value = _around(value, "CASE WHEN {x} IS NOT NULL THEN CAST(hash({x}) >> 11 AS BIGINT) END", "BIGINT")
        return over("distinct", value, "BIGINT")
    if not countable:
        raise CanceisError(f"text has no {function}. Count a condition on it, or cast it to a number.")
    if is_float(value.type) and not value.is_bare:
        value, over = _around(value, _AS_FINITE, "DOUBLE"), _with_infinities(over)
    if function in ("bool_or", "bool_and"):
        return over("max" if function == "bool_or" else "min", value, "BOOLEAN")
    if function in ("min", "max"):
        return over(function, value, value.type)
    summed = sql("(SELECT sum({x}))", x=from_text(NULL, value.type))
    total = over("sum", value, type_of(db, Formula((summed.text,), ())))
    if function == "sum":
        return total
    return sql("({total} / nullif({n}, 0))", total=total, n=over("sum", answered, "BIGINT"))


def _with_infinities(over: Over) -> Over:
    def restored(function: str, value: Formula, kind: str) -> Sql:
        total = over(function, value, kind)
        return sql(_FROM_FINITE, x=total) if kind == "DOUBLE" else total

    return restored


def _around(value: Formula, template: str, kind: str) -> Formula:
    first, *pieces = template.split("{x}")
    parts = (first, *(part for piece in pieces for part in ("(", *value.parts, ")", piece)))
    return replace(value, parts=parts, type=kind)
