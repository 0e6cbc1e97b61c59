"""The form in which a value goes over ODBC, and whether it came back the same."""

import re

from canceis_db.engine.sql import Sql, sql
from canceis_db.engine.values import Typed, as_text, decimals, from_text, is_float
from canceis_db.formats.portable import WIDER, is_nested, plain

_AS_THEY_ARE = ("BOOLEAN", "SMALLINT", "INTEGER", "BIGINT", "DOUBLE", "DATE", "TIMESTAMP", "VARCHAR", "BLOB", "TIME")


def portable(value: Sql, kind: str) -> Typed:
    """In a type that every server has. It may hold a value that none has."""
    if kind == "FLOAT":
        # Through text, 0.1 stays 0.1.
        return from_text(from_text(value, "VARCHAR"), "DOUBLE"), "DOUBLE"
    if kind == "TIMESTAMP WITH TIME ZONE":
        return sql("timezone('UTC', {value})", value=value), "TIMESTAMP"
    if (
        kind in _AS_THEY_ARE
        or (kind.startswith("DECIMAL") and not is_nested(kind))
        or re.fullmatch(r"TIMESTAMP_\w+", kind)
    ):
        return value, kind
    if kind in WIDER or kind in ("UBIGINT", "HUGEINT", "UHUGEINT"):
        return plain(value, kind), WIDER.get(kind, "DECIMAL(38,0)")
    return from_text(plain(value, kind), "VARCHAR"), "VARCHAR"


def sent(value: Sql, kind: str) -> Sql:
    """Of a portable value. What no driver takes goes as NULL, and is missed when it is read back."""
    if is_float(kind):
        return sql("CASE WHEN isfinite({value}) THEN {value} END", value=value)
    if kind.startswith(("DATE", "TIMESTAMP")):
        text = "CASE WHEN year({value}) BETWEEN 1 AND 9999 THEN CAST(CAST({value} AS {kind}) AS VARCHAR) END"
        return sql(text, value=value, kind=Sql("DATE" if kind == "DATE" else "TIMESTAMP"))
    return from_text(value, "VARCHAR") if kind == "TIME" or kind.startswith("DECIMAL") else value


def converted(value: Typed, kind: str) -> Sql:
    """NULL where it has no such form."""
    if value[1] == kind:
        return value[0]
    if kind == "VARCHAR":
        return as_text(*value) if value[1] != "BOOLEAN" else from_text(from_text(value[0], "INTEGER"), "VARCHAR")
    exact = from_text(value[0], "VARCHAR") if value[1] == "FLOAT" else value[0]
    return sql("TRY_CAST({value} AS {kind})", value=exact, kind=Sql(kind))


def same(ours: Typed, theirs: Typed) -> Sql:
    """Each is the other when it is given the other's type. Never NULL."""
    ours, theirs = portable(*ours), portable(*theirs)
    both = "({a} IS NOT DISTINCT FROM {b_as_a} AND {b} IS NOT DISTINCT FROM {a_as_b})"
    # A server writes a number into text in its own way.
    loose = theirs[1] == "VARCHAR" and (is_float(ours[1]) or decimals(ours[1]))
    a_as_b = sql("if({a} IS NOT NULL, {b}, NULL)", a=ours[0], b=theirs[0]) if loose else converted(ours, theirs[1])
    return sql(both, a=ours[0], b=theirs[0], b_as_a=converted(theirs, ours[1]), a_as_b=a_as_b)
