"""The functions that a rule may call: DuckDB's own, where the same cells always give the same result."""

import re
from functools import cache

import duckdb

from canceis_db.engine.errors import CanceisError, unknown
from canceis_db.engine.sql import template

# These read the clock or the session, though DuckDB holds them steady for one query.
_OF_THE_MOMENT = re.compile(r"(current|get_current|txid|pg)_\w+|localtime(stamp)?")
_CALLS_OF_THE_MOMENT = {"now", "today", "ago", "transaction_timestamp", "getenv", "getvariable", "in_search_path"}


@cache
def _volatile() -> dict[str, bool]:
    with duckdb.connect() as plain:
        return dict(plain.execute(template("edits.functions")).fetchall())


def check_steady(word: str, called: bool) -> None:
    own = word.lower()
    bare = own in ("current_date", "current_time", "current_timestamp", "localtime", "localtimestamp")
    if bare or (called and (_OF_THE_MOMENT.fullmatch(own) or own in _CALLS_OF_THE_MOMENT or _volatile().get(own))):
        raise CanceisError(
            f"{word}{'()' * called} can give another result at another time, so no step could be verified. Write a "
            "constant, such as DATE '2026-05-10', or pass one as getvariable('name')."
        )


def check_function(word: str) -> None:
    check_steady(word, True)
    if word.lower() not in _volatile():
        remedy = "A rule calls DuckDB's own functions: for a macro, write its body, or derive a variable with it."
        raise unknown("function", word, _volatile(), remedy=remedy)
