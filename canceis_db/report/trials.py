"""The scores of canceis_trial, each variable's set-ups side by side with the arguments in which they differ."""

import json
from itertools import groupby

from canceis_db.engine.caller import Reads
from canceis_db.engine.database import Database, Row
from canceis_db.report.distributions import FEWEST_RECORDS
from canceis_db.store.steps import methods

_MOST_SET_UPS, _LONGEST_VALUE = 12, 120


def read_trials(db: Database) -> list[list[Row]]:
    rows = db.rows("report.trials", most=_MOST_SET_UPS, fewest=FEWEST_RECORDS)
    variables = [list(own) for _, own in groupby(rows, lambda row: row["variable"])]
    for own in variables:
        set_ups = [_arguments(row["parameters"]) for row in own]
        for row, then in zip(own, set_ups, strict=True):
            now = _arguments(row["parameters_now"])
            row["differences"] = [
                _shown(key, value) + (f" (now {_value(key, now[key])})" if now.get(key, value) != value else "")
                for key, value in then.items()
                if any(other.get(key, value) != value for other in (now, *set_ups))
            ]
    return variables


def _arguments(parameters: str | None) -> Row:
    """Without what the step noted beside them. Its method is known by their names, since the step may be gone."""
    if not (given := json.loads(parameters or "{}")):
        return {}
    names = {own.title: {parameter.name for parameter in own.parameters} for own in methods().values()}
    title = min(names, key=lambda own: len(names[own] ^ set(given)))
    known = set().union(*names.values())
    return {"method": title} | {key: value for key, value in given.items() if key in known}


def _shown(key: str, value: object) -> str:
    return f"{key}{':' if key == 'method' else ' :='} {_value(key, value)}"


def _value(key: str, value: object) -> str:
    """SQL and sources stay out of the report, since they can hold a key or a password."""
    if value is not None and any(key in own.reading(what) for own in methods().values() for what in Reads):
        return "\N{HORIZONTAL ELLIPSIS}"
    text = str(value) if key == "method" else "NULL" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "\N{HORIZONTAL ELLIPSIS}"
