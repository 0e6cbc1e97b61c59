"""Keys and values as the audit holds them: text that is the same whatever the type, and casts back exactly."""

import re
from collections.abc import Sequence

from canceis_db.engine.sql import NULL, Sql, sql, statement

_INTEGER = re.compile(r"U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)|BIGNUM|DECIMAL\(\d+, ?0\)")
_DECIMAL = re.compile(r"DECIMAL\(\d+, ?(\d+)\)")

Typed = tuple[Sql, str]


def is_integer(sql_type: str) -> bool:
    return _INTEGER.fullmatch(sql_type) is not None


def fits_bigint(sql_type: str) -> bool:
    return sql_type == "BIGINT" or sql_type.removeprefix("U") in ("TINYINT", "SMALLINT", "INTEGER")


def is_float(sql_type: str) -> bool:
    return sql_type in ("FLOAT", "DOUBLE")


def decimals(sql_type: str) -> int | None:
    """How many decimal places an exact numeric type keeps."""
    if is_integer(sql_type):
        return 0
    return int(found[1]) if (found := _DECIMAL.fullmatch(sql_type)) else None


def is_number(sql_type: str) -> bool:
    return is_float(sql_type) or decimals(sql_type) is not None


def as_text(value: Sql, sql_type: str) -> Sql:
    if sql_type == "VARCHAR":
        return value
    text = sql("CAST({value} AS VARCHAR)", value=value)
    if is_integer(sql_type) or not is_number(sql_type):
        return text
    return sql(
        "CASE WHEN {value} = trunc({value}) AND abs({value}) < 1e38 THEN CAST(CAST({value} AS HUGEINT) AS VARCHAR) "
        "ELSE {fraction} END",
        value=value,
        fraction=text if is_float(sql_type) else sql("rtrim({text}, '0')", text=text),
    )


def from_text(text: Sql, sql_type: str) -> Sql:
    # The type's name comes from DuckDB's catalog, quoted as it must be.
    return sql("CAST({text} AS {type})", text=text, type=Sql(sql_type))


def key_text(columns: Sequence[Typed]) -> Sql:
    """One column as text; several as a JSON array of texts; none as NULL."""
    texts = [as_text(*column) for column in columns]
    if len(texts) > 1:
        return sql("CAST(to_json([{texts}]) AS VARCHAR)", texts=texts)
    return texts[0] if texts else from_text(NULL, "VARCHAR")


def group_text(columns: Sequence[Typed]) -> Sql:
    """The name of an imputation group or a domain."""
    return sql("coalesce({key}, 'NULL')", key=key_text(columns)) if columns else sql("'all'")


def key_parts(text: Sql, types: Sequence[str]) -> list[Sql]:
    """The columns of a key, back in their own types."""
    if len(types) == 1:
        return [from_text(text, types[0])]
    return [from_text(sql("({text} ->> {index})", text=text, index=i), kind) for i, kind in enumerate(types)]


def ordering(value: Sql, sql_type: str) -> list[Sql]:
    """Sort keys that put '9' before '10', so that order does not depend on how a file typed a column."""
    if sql_type == "VARCHAR":
        return [sql("TRY_CAST({value} AS DOUBLE)", value=value), value]
    return [value]


def member_ordering(value: Sql, sql_type: str) -> list[Sql]:
    """Like `ordering`, and numbers inside a key count as numbers too, so that P10 follows P9."""
    if sql_type != "VARCHAR":
        return [value]
    negative = sql("CASE WHEN prefix({value}, '-') THEN TRY_CAST({value} AS DOUBLE) END", value=value)
    return [negative, statement("store.natural_key", key=value), value]


def value_text(value: bool | float | str) -> str:
    """What `as_text` gives, for a value that a user passed as an argument."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
