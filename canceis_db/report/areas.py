"""The columns that give a table's areas and its weight in the quality table: those named, or those the steps had."""

import json
from functools import cache
from typing import NamedTuple

from canceis_db.assess.replay.rows import reaches
from canceis_db.dictionary.dictionary import Dictionary, split_name
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Row
from canceis_db.engine.errors import CanceisError, listed, located
from canceis_db.engine.sql import name, sql
from canceis_db.engine.values import is_number
from canceis_db.store.steps import methods


class Layout(NamedTuple):
    by: list[Variable]
    weight: Variable | None


def layouts(
    dictionary: Dictionary, tables: list[Table], by: list[str] | None, weight: str | None
) -> dict[Table, Layout]:
    db, known = dictionary.db, methods()
    steps = [
        json.loads(row["parameters"]) | {"method": row["method"]}
        for row in db.rows(sql("FROM audit.steps ORDER BY sequence DESC"))
        if row["method"] in known and known[row["method"]].imputes
    ]
    with located("by"):
        for text in by or []:
            _check(dictionary, tables, text, "have no areas")
    if weight:
        with located("sampling_weight"):
            _check(dictionary, tables, weight, "are not weighted")
            if odd := [v for table in tables if (v := _reaching(dictionary, table, weight)) and not is_number(v.type)]:
                raise CanceisError(f"{odd[0].label} is {odd[0].type}. Give a numeric column, or '' for no weight.")
    found = {}
    for table in tables:
        named = [_reaching(dictionary, table, text) for text in by or []]
        areas = list(dict.fromkeys(filter(None, named))) if all(named) else []
        found[table] = Layout(
            _coarsest(dictionary, table, steps) if by is None else areas,
            _last_weight(dictionary, table, steps) if weight is None else _reaching(dictionary, table, weight),
        )
    return found


def _named(dictionary: Dictionary, text: str) -> list[Variable]:
    return dictionary.candidates(None, text) or dictionary.candidates(*split_name(text))


def _reaching(dictionary: Dictionary, table: Table, text: str) -> Variable | None:
    """Of the columns of that name with one value for each row of the table, the nearest to it."""
    found = [variable for variable in _named(dictionary, text) if reaches(table, variable)]
    return max(found, key=lambda variable: (variable.table == table, len(variable.table.keys)), default=None)


def _check(dictionary: Dictionary, tables: list[Table], text: str, lack: str) -> None:
    if not _named(dictionary, text):
        raise dictionary.unknown_variable(text)
    if beyond := [table.name for table in tables if not _reaching(dictionary, table, text)]:
        fault = f"{text} has no single value for a row of {listed(beyond)}"
        if len(beyond) == len(tables):
            raise CanceisError(f"{fault}. Derive a column there.")
        dictionary.db.notices.append(f"{fault}, whose variables {lack} in the quality table.")


def _coarsest(dictionary: Dictionary, table: Table, steps: list[Row]) -> list[Variable]:
    """A step's groups go from coarse to fine. Whole dwelling imputation has none, but keeps the geography."""

    @cache
    def values(variable: Variable) -> int:
        count = sql("SELECT count(DISTINCT {c}) FROM {t}", c=name(variable.name), t=variable.table.relation)
        return dictionary.db.value(count)

    def first(texts: list[str] | None) -> Variable | None:
        columns = (_reaching(dictionary, table, text) for text in texts or [])
        return next((column for column in columns if column and values(column) > 1), None)

    for argument in ("group_by", "keep"):
        if firsts := [column for given in steps if (column := first(given.get(argument)))]:
            return [min(firsts, key=values)]
    return []


def _last_weight(dictionary: Dictionary, table: Table, steps: list[Row]) -> Variable | None:
    """The table's own comes before that of a larger unit, so that persons and households each get theirs."""
    texts = [given.get("sampling_weight") or (given["method"] == "loglinear" and given["weight"]) for given in steps]
    found = [v for text in texts if text and (v := _reaching(dictionary, table, text)) and is_number(v.type)]
    return max(found, key=lambda variable: variable.table == table, default=None)
