"""Fills the amounts that the edits and ranges fix only when they are taken together.

The simplex method gives each one's least and greatest value. Where that leaves a few values, they are tried against
all the rules. Each part allows at least what the edits allow, so a cell that has two values is never filled.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs.deduce.domains import Domains, is_valid, rounded
from canceis_udfs.deduce.simplex import MOST, Tableau, push, solve
from canceis_udfs.deduce.system import Unknowns, list_rows, list_unknowns, narrow
from canceis_udfs.shared.edits import NEW_SOFT, SortedDlt, State, change, exhausted
from canceis_udfs.shared.jit import inline, routine

INFEASIBLE, NOTHING, FOUND = -1, 0, 1
# The values of one cell that are worth trying, and the tries for one record.
_FEW, _MOST_TRIES = 64, 5000
_MOST_ROUNDS = 8


class Trials(NamedTuple):
    least: np.ndarray  # by unknown: of the values that it was seen to take
    most: np.ndarray
    few: np.ndarray  # the unknowns that have few values
    turn: np.ndarray  # by depth of the search: the value being tried, in steps
    left: np.ndarray  # the tries


def new_trials() -> Trials:
    return Trials(np.zeros(MOST), np.zeros(MOST), np.zeros(MOST, np.int64), np.zeros(MOST), np.zeros(1, np.int64))


@routine
def fill_together(
    dlt: SortedDlt, domains: Domains, column: np.ndarray, state: State, t: Tableau, u: Unknowns, trials: Trials
) -> int:
    """After INFEASIBLE the caller must take back what was filled."""
    columns = list_unknowns(dlt, domains, column, state, t, u)
    if columns == 0:
        return NOTHING
    if not _find_ranges(t, u, trials, list_rows(dlt, state, t, u, columns), columns):
        return INFEASIBLE
    outcome, few = NOTHING, 0
    for own in range(columns):
        cell = u.cell[own]
        kind, value = column[cell], t.low[own]
        if not domains.imputable[kind]:
            continue
        if value == t.high[own] or (not u.scale[own] and t.high[own] - value <= t.noise[own]):
            if not u.scale[own]:
                value = rounded(value, t.noise[own], -1, domains.digits[kind])
            if np.isnan(value) or abs(value) * u.scale[own] > 2.0**53:
                continue
            change(dlt, state, cell, value + 0.0)
            if state.counts[NEW_SOFT] or not is_valid(domains, kind, value):
                return INFEASIBLE
            outcome = FOUND
        elif u.scale[own] and (t.high[own] - value) * u.scale[own] < _FEW and abs(value) * u.scale[own] < 2.0**52:
            trials.few[few], few = own, few + 1
    if outcome == FOUND or few == 0:
        return outcome
    return _try_values(dlt, domains, column, state, t, u, trials, few)


@inline
def _find_ranges(t: Tableau, u: Unknowns, trials: Trials, rows: int, columns: int) -> bool:
    """Narrow the bounds of each unknown, unless it is seen to have many values. False if there is no solution."""
    if not solve(t, rows, columns):
        return False
    for row in range(rows):
        own, side = MOST + row, u.strict[row]
        if side and side * push(t, rows, columns, own, side) <= _edge(t, own, side):
            return False
    for _ in range(_MOST_ROUNDS if rows else 0):
        again = False
        for own in range(columns):
            trials.least[own] = trials.most[own] = t.value[own]
        for own in range(columns):
            scale, seen = u.scale[own], trials.most[own] - trials.least[own]
            if t.low[own] == t.high[own] or seen > (_FEW / scale if scale else 1e-4 * (1 + abs(trials.most[own]))):
                continue
            low = push(t, rows, columns, own, -1.0)
            low_error = t.error[own] if np.isfinite(low) else 0.0
            high = push(t, rows, columns, own, 1.0)
            error = max(low_error, t.error[own] if np.isfinite(high) else 0.0)
            for other in range(columns):
                trials.least[other] = min(trials.least[other], t.value[other])
                trials.most[other] = max(trials.most[other], t.value[other])
            if scale:
                before = t.low[own], t.high[own]
                narrow(t, own, low, high, scale, error)
                t.low[own], t.high[own] = max(t.low[own], before[0]), min(t.high[own], before[1])
                # Rounding to whole steps cuts off solutions, which may narrow the others.
                again |= t.low[own] > low + error or t.high[own] < high - error
            elif high - low <= 2 * error:
                narrow(t, own, low, low, 0.0, 2 * error)
            if not solve(t, rows, columns):
                return False
        if not again:
            break
    return True


@inline
def _edge(t: Tableau, own: int, side: float) -> float:
    return (t.low[own] if side > 0 else -t.high[own]) + t.error[own]


@inline
def _try_values(
    dlt: SortedDlt,
    domains: Domains,
    column: np.ndarray,
    state: State,
    t: Tableau,
    u: Unknowns,
    trials: Trials,
    few: int,
) -> int:
    """Find one solution, and then for each unknown one in which it differs."""
    trials.left[0] = _MOST_TRIES
    for index in range(few):
        trials.least[trials.few[index]], trials.most[trials.few[index]] = np.inf, -np.inf
    for index in range(-1, few):
        own = trials.few[max(index, 0)]
        if trials.least[own] < trials.most[own]:
            continue
        if _search(dlt, domains, column, state, t, u, trials, few, max(index, 0)):
            continue
        if trials.left[0] <= 0 or exhausted(state):
            return NOTHING
        if index < 0:
            return INFEASIBLE
        change(dlt, state, u.cell[own], trials.least[own])
        return FOUND
    return NOTHING


@inline
def _search(
    dlt: SortedDlt,
    domains: Domains,
    column: np.ndarray,
    state: State,
    t: Tableau,
    u: Unknowns,
    trials: Trials,
    few: int,
    first: int,
) -> bool:
    """For values that make no rule fire, with a new one for the first unknown. The state is left as it was."""
    depth, trials.turn[0] = 0, 0.0
    while 0 <= depth < few and trials.left[0] > 0 and not exhausted(state):
        own = trials.few[(first + depth) % few]
        cell, value = u.cell[own], (np.rint(t.low[own] * u.scale[own]) + trials.turn[depth]) / u.scale[own] + 0.0
        trials.turn[depth] += 1
        trials.left[0] -= 1
        if value > t.high[own]:
            change(dlt, state, cell, np.nan)
            depth -= 1
        elif is_valid(domains, column[cell], value) and (depth > 0 or value != trials.least[own]):
            change(dlt, state, cell, value)
            if state.counts[NEW_SOFT] == 0:
                depth += 1
                trials.turn[depth % few] = 0.0
    for index in range(few):
        own = trials.few[index]
        if depth == few:
            value = state.values[u.cell[own]]
            trials.least[own], trials.most[own] = min(trials.least[own], value), max(trials.most[own], value)
        change(dlt, state, u.cell[own], np.nan)
    return depth == few
