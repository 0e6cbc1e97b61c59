"""Rows in the types that every target of an export has."""

import re

from canceis_db.database import Database
from canceis_db.sql import Sql, alias, name, sql
from canceis_db.store.text import is_number

_WIDER = {"UTINYINT": "SMALLINT", "TINYINT": "SMALLINT", "USMALLINT": "INTEGER", "UINTEGER": "BIGINT"}
_WIDER |= dict.fromkeys(["UBIGINT", "HUGEINT", "UHUGEINT"], "DECIMAL(38, 0)")


def portable(db: Database, relation: Sql, formulas: bool = False) -> Sql:
    """In types that every target has. With `formulas`, text that a spreadsheet would run gets an apostrophe."""
    columns = []
    for column, kind in db.columns(relation).items():
        value = name(column)
        if re.search(r"\]$|^(STRUCT|MAP)", kind):
            value = sql("CAST(to_json({value}) AS VARCHAR)", value=value)
        elif kind in _WIDER:
            value = sql("CAST({value} AS {type})", value=value, type=Sql(_WIDER[kind]))
        elif not is_number(kind) and not re.match("DATE|TIMESTAMP|BOOLEAN", kind):
            value = sql("CAST({value} AS VARCHAR)", value=value)
            value = sql("regexp_replace({value}, '^([=@]|[-+].*[^0-9.])', '''\\1')", value=value) if formulas else value
        columns.append(alias(value, column))
    return sql("(SELECT {columns} FROM {relation})", columns=columns, relation=relation)


def row_count(db: Database, relation: Sql) -> int:
    return db.value(sql("SELECT count(*) FROM {relation}", relation=relation))
