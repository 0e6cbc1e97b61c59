"""Warns where a step's repairs have invented people: made a rare combination of two variables much more common."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Row
from canceis_db.engine.sql import Sql, name, sql, statement
from canceis_db.engine.values import as_text, value_text
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Step

_FEWEST_ADDED = 8
# It is now this many times as common; and before, it was under this share of those who had either of its values.
_TIMES, _RARE = 2.0, 0.02
_MOST_PAIRS, _MOST_VALUES = 30, 400


class Invention(NamedTuple):
    added: int
    before: int
    text: str


def warn_of_inventions(step: Step, scope: Scope) -> None:
    """After the changes are in `_cells`. Only the repair of a failed rule invents: a blank is filled as others are."""
    db = step.db
    repaired = db.rows("invention.repaired", fewest=_FEWEST_ADDED)
    changed = {
        v for v in scope.checked for row in repaired if (row["table_name"], row["variable"]) == (v.table.name, v.name)
    }
    failed = db.column("invention.failed_rules", fewest=_FEWEST_ADDED // 2) if changed else []
    pairs = dict.fromkeys(
        tuple(sorted(pair, key=lambda variable: variable.qualified))
        for number in failed
        for pair in combinations(
            (v for v in scope.rules[number].variables if v.table.name and not (v.pointer or v.is_date)), 2
        )
        if changed & set(pair) and scope.in_members(pair[0]) == scope.in_members(pair[1])
    )
    found: list[Invention] = []
    for of_members in (False, True):
        if alike := [pair for pair in list(pairs)[:_MOST_PAIRS] if scope.in_members(pair[0]) == of_members]:
            rows, _, position = scope.rows_with(alike[0][0])
            cells = [name(v.qualified) for v in dict.fromkeys(v for pair in alike for v in pair)]
            db.run("invention.find_repaired", rows=rows, position=position, cells=cells)
            found += filter(None, (_invention(step, scope, one, other) for one, other in alike))
    for own in sorted(found, reverse=True)[:3]:
        step.warn(
            f"its repairs added {own.added:,} records with {own.text} to the {own.before:,} that passed the edits, so "
            "it has probably changed right cells in place of wrong ones. Give blame := true; or, with it, add a soft "
            "edit against that combination."
        )


def _invention(step: Step, scope: Scope, one: Variable, other: Variable) -> Invention | None:
    parts: Row = {key: as_text(name(v.qualified), v.type) for key, v in (("a", one), ("b", other))}
    parts["cells"] = [name(one.qualified), name(other.qualified)]
    parts["table"] = name("_members" if scope.in_members(one) else "_units")
    names = {"a_name": [one.table.name, one.name], "b_name": [other.table.name, other.name]}
    bands = {f"{key}_band": _band(name(key), v) for key, v in (("a", one), ("b", other))}
    table = step.db.arrow("invention.count_pairs", **parts, **bands, **names)
    (a, in_a), (b, in_b) = (np.unique(table[key].to_numpy(), return_inverse=True) for key in "ab")
    if not 0 < max(len(a), len(b)) <= _MOST_VALUES:
        return None
    counts = np.zeros((2, len(a), len(b)))
    counts[:, in_a, in_b] = table["before"].to_numpy(), table["added"].to_numpy()
    (a_texts, a_sets), (b_texts, b_sets) = (
        zip(*_classes(v, values), strict=True) for v, values in ((one, a), (other, b))
    )
    left, right = np.array(a_sets, float), np.array(b_sets, float)
    before, added = left @ counts @ right.T
    either = np.minimum.outer(left @ counts[0].sum(axis=1), right @ counts[0].sum(axis=0))
    # Repairs that went as the reported records go would add about this many.
    expected = (before + 1) * counts[1].sum() / max(counts[0].sum(), 1)
    invented = (added >= np.maximum(_FEWEST_ADDED, 10 * expected)) & (before + added >= _TIMES * before)
    invented &= before < _RARE * either
    if not invented.any():
        return None
    row, column = np.unravel_index(np.argmax(invented * added**2 / (before + added + 1)), added.shape)
    return Invention(int(added[row, column]), int(before[row, column]), f"{a_texts[row]} and {b_texts[column]}")


def _band(text: Sql, variable: Variable) -> Sql:
    return text if variable.qualitative else statement("invention.band", x=sql("CAST({x} AS DOUBLE)", x=text))


def _classes(variable: Variable, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each in words, with which of the values are in it: a code or all but it; an amount's lower or upper end."""
    labels = dict(zip(variable.description.codes or [], variable.description.labels or [], strict=False))
    for value in values:
        if variable.qualitative:
            yield f"{variable.label} = {labels.get(value, value)}", values == value
            yield f"{variable.label} <> {labels.get(value, value)}", values != value
        else:
            yield f"{variable.label} <= {value_text(float(value))}", values <= value
            yield f"{variable.label} >= {value_text(float(value))}", values >= value
