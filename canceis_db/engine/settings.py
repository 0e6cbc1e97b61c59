"""The settings of our own cursors. A result must not depend on the caller's, which are never changed."""

from collections.abc import Iterable
from contextlib import suppress

import duckdb

from canceis_db.engine.caller import FOLLOWED
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import literal, name, sql

# DuckDB's defaults, for every setting that changes what SQL means or how its rows reach Arrow.
FIXED: Row = {
    "default_order": "ASCENDING",
    "default_null_order": "NULLS_LAST",
    "default_collation": "",
    "integer_division": False,
    "ieee_floating_point_ops": True,
    "error_on_division_by_zero": True,
    "old_implicit_casting": False,
    "disable_timestamptz_casts": False,
    "legacy_disable_null_type": False,
    "regex_match_operator_semantics": "partial",
    "scalar_subquery_error_on_multiple_rows": True,
    "preserve_identifier_case": "preserve_case",
    "preserve_insertion_order": True,
    "enable_view_dependencies": False,
    "enable_macro_dependencies": False,
    "dialect_compatibility_mode": "NONE",
    "Calendar": "gregorian",
    "arrow_output_version": "1.0",
    "arrow_lossless_conversion": False,
    "arrow_large_buffer_size": False,
}
# These change only an error, so a call goes on where they are locked.
_PREFERRED: Row = {"errors_as_json": False, "python_enable_replacements": False, "max_expression_depth": 1000}
_OTHER_SPELLINGS = {"ASC": "ASCENDING"}


def settle(db: Database, callers: Row | None = None, watched: bool = False) -> None:
    """Prepare a new cursor. `callers` has their values of FOLLOWED, or of some of them."""
    wanted = FIXED | _PREFERRED | {key: value for key, value in (callers or {}).items() if key in FOLLOWED}
    held = []
    for key, value in current(db, wanted).items():
        if value != wanted[key]:
            try:
                db.run(sql("SET SESSION {key} = $value", key=name(key)), value=wanted[key])
            except duckdb.InvalidInputException:
                held += [key] * (key not in _PREFERRED)
    if held:
        needed = ", ".join(f"{key} = {literal(wanted[key]).text}" for key in held)
        raise CanceisError(
            f"a procedure needs {needed} on its own connection, which lock_configuration forbids. "
            f"Before you lock, give that with SET GLOBAL, or SET allowed_configs = {held}."
        )
    with suppress(duckdb.InvalidInputException):  # locked, which costs only the bar
        db.run("session.progress", watched=literal(watched))


def current(db: Database, keys: Iterable[str]) -> Row:
    """The cursor's values of those settings that this version of DuckDB has."""
    keys = list(keys)
    try:
        row = db.run(sql("SELECT {all}", all=[sql("current_setting({k})", k=literal(k)) for k in keys]))[0]
    except duckdb.CatalogException:
        return {key: value for own in keys if keys[1:] for key, value in current(db, [own]).items()}
    return {key: _OTHER_SPELLINGS.get(value, value) for key, value in zip(keys, row, strict=True)}


def is_default(key: str, value: object) -> bool:
    return _OTHER_SPELLINGS.get(str(value), value) == FIXED[key]
