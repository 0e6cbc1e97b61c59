"""Composing SQL. A plain string cannot enter a statement: it is a quoted name, a literal or a bound value."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files

from sqlglot import exp

_SLOT = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class Sql:
    """A piece of SQL in which every name and value is already quoted."""

    text: str
    # The name that it has in its file, for the log.
    named: str = field(default="", compare=False)

    def tree(self) -> exp.Expr:
        return exp.Var(this=self.text)


Part = Sql | exp.Expr | int | Sequence[Sql | exp.Expr]
NOTHING = Sql("")
NULL = Sql("NULL")
TRUE = Sql("true")
FALSE = Sql("false")


def render(part: object) -> str:
    if isinstance(part, Sql):
        return part.text
    if isinstance(part, exp.Expr):
        return part.sql(dialect="duckdb", copy=False)
    if isinstance(part, int):
        return str(int(part))
    if isinstance(part, list | tuple):
        return ", ".join(render(item) for item in part)
    raise TypeError(f"{part!r} is not SQL: wrap it in name() or literal(), or bind it")


def sql(template: str, /, **parts: Part) -> Sql:
    """Fill each {slot} of a template. A list becomes its items, parted by commas."""
    return Sql(_SLOT.sub(lambda slot: render(parts[slot[1]]), template))


@cache
def source(file: str) -> str:
    """The text of a file of the package canceis_sql."""
    return files("canceis_sql").joinpath(*f"{file}.sql".split("/")).read_text(encoding="utf-8")


@cache
def statements(file: str) -> dict[str, str]:
    """A file's statements without their comment lines, each under the name that its `-- name:` line gives it."""
    _, *parts = re.split(r"(?m)^-- name: (\w+)\n", source(file))
    bodies = (re.sub(r"(?m)^\s*--.*\n", "", body).strip().removesuffix(";") for body in parts[1::2])
    return dict(zip(parts[::2], bodies, strict=True))


def template(named: str) -> str:
    """'nim.queue' is the statement `queue` of nim.sql."""
    file, _, own = named.partition(".")
    return statements(file)[own]


def statement(named: str, /, **parts: Part) -> Sql:
    return Sql(sql(template(named), **parts).text, named)


def numbered(rows: Sql) -> Sql:
    """The rows with their place, from 1, as `_canceis_row`."""
    return sql("(SELECT *, row_number() OVER () AS _canceis_row FROM {rows})", rows=rows)


@lru_cache(maxsize=4096)
def name(*parts: str) -> Sql:
    return Sql(".".join(render(exp.to_identifier(part, quoted=True)) for part in parts))


def alias(expression: Sql | exp.Expr, column: str) -> Sql:
    return sql("{expression} AS {column}", expression=expression, column=name(column))


def literal(value: str | float | None) -> Sql:
    if isinstance(value, float):
        if not math.isfinite(value):
            return sql("CAST({value} AS DOUBLE)", value=literal(str(value)))
        if value.is_integer() and abs(value) < 2**53:
            return Sql(str(int(value)))
        # With an exponent DuckDB reads a DOUBLE, the very number that the kernels get.
        return Sql(repr(value) if "e" in repr(value) else f"{value!r}e0")
    return _text(value) if isinstance(value, str) else Sql(render(exp.convert(value)))


@lru_cache(maxsize=4096)
def _text(value: str) -> Sql:
    return Sql(render(exp.convert(value)))


def join(parts: Iterable[Sql | exp.Expr], separator: str) -> Sql:
    return Sql(separator.join(render(part) for part in parts))


def all_of(conditions: Iterable[Sql | exp.Expr]) -> Sql:
    return Sql(" AND ".join(f"({render(condition)})" for condition in conditions) or "true")


def any_of(conditions: Iterable[Sql | exp.Expr]) -> Sql:
    return Sql(" OR ".join(f"({render(condition)})" for condition in conditions) or "false")


def union_all(queries: Iterable[Sql]) -> Sql:
    return join((sql("({query})", query=query) for query in queries), "\nUNION ALL\n")


def case(subject: Sql, results: Mapping[int, Sql]) -> Sql:
    """The result listed under the subject's value."""
    if not results:
        return NULL
    arms = join((sql("WHEN {key} THEN {result}", key=key, result=result) for key, result in results.items()), " ")
    return sql("CASE {subject} {arms} END", subject=subject, arms=arms)


def alike(left: str, right: str, columns: Iterable[str]) -> Sql:
    """Two relations agree on the columns, NULL agreeing with NULL."""
    return all_of(sql("{a} IS NOT DISTINCT FROM {b}", a=name(left, c), b=name(right, c)) for c in columns)
