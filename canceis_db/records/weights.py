"""A step's sampling weight."""

from collections.abc import Sequence

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, counted, located
from canceis_db.engine.sql import Sql, sql
from canceis_db.engine.values import is_number
from canceis_db.records.scope import Scope

_BY_ROWS = "Mend it with canceis_update, or leave them out with rows. For members' own weights, use per := 'member'."


def sampling_weight(dictionary: Dictionary, given: str | None, imputed: Sequence[Variable]) -> Variable | None:
    """The scope must load it."""
    if given is None:
        return None
    with located("sampling_weight"):
        weight = dictionary.variable(given, dictionary.tables_of(imputed))
        if not is_number(weight.type) or weight in imputed:
            raise CanceisError(f"{weight.label} must be a number that the step does not impute.")
    return weight


def record_weights(db: Database, scope: Scope, weight: Variable, remedy: str = _BY_ROWS) -> Sql:
    """A query for each staged record's (id, weight). Refuses a weight that cannot be one."""
    rows, cell, _ = scope.rows_with(weight)
    weights = sql("SELECT id, CAST({cell} AS DOUBLE) AS weight FROM {rows}", cell=cell, rows=rows)
    found = db.row("records.bad_weights", weights=weights, unit=scope.unit_text("u"))
    if found["records"]:
        raise CanceisError(
            f"the sampling weight {weight.label} is missing, negative, over 1e100 or not the same for all members in "
            f"{counted(found['records'], 'record')}, such as unit {found['unit']}. {remedy}"
        )
    return sql("SELECT DISTINCT id, weight FROM ({weights})", weights=weights)
