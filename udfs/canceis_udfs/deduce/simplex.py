"""A small dense simplex method with bounds on every variable, and Bland's rule against cycling.

The form is that of Dutertre and de Moura, A fast linear-arithmetic solver for DPLL(T): each row defines a variable of
its own. Values are worked out afresh after each pivot, so they do not drift and their rounding error is known.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs.shared.jit import inline, routine

# Of unknowns, and of rows. The variable of row r is MOST + r.
MOST = 256
ROUNDING = 2e-15
# A factor that is not whole has the errors of earlier pivots in it.
_PIVOTED, _CANCELLED = 1e-13, 1e-11
_MOST_PIVOTS = 2000


class Tableau(NamedTuple):
    factors: np.ndarray  # [row, column]: a row's basic variable is this sum of the columns' variables
    basic: np.ndarray
    nonbasic: np.ndarray
    value: np.ndarray  # these five are by variable
    low: np.ndarray
    high: np.ndarray
    noise: np.ndarray  # the rounding error of its bounds
    error: np.ndarray  # and of its value


def new_tableau() -> Tableau:
    basic, nonbasic = np.zeros((2, MOST), np.int64)
    return Tableau(np.empty((MOST, MOST)), basic, nonbasic, *np.zeros((5, 2 * MOST)))


@routine
def solve(t: Tableau, rows: int, columns: int) -> bool:
    """Move to a point within all bounds, if there is one."""
    for column in range(columns):
        own = t.nonbasic[column]
        if t.low[own] > t.high[own] + t.noise[own]:
            return False
        t.value[own] = min(max(t.value[own], t.low[own]), t.high[own])
    for _ in range(_MOST_PIVOTS):
        _refresh(t, rows, columns)
        row, leaving = -1, 2 * MOST
        for other in range(rows):
            own = t.basic[other]
            if t.low[own] > t.high[own] + t.noise[own]:
                return False
            if own < leaving and max(t.low[own] - t.value[own], t.value[own] - t.high[own]) > t.error[own]:
                row, leaving = other, own
        if row < 0:
            return True
        below = t.value[leaving] < t.low[leaving]
        column = _entering(t, columns, row, 1.0 if below else -1.0)
        if column < 0:
            return False
        t.value[leaving] = t.low[leaving] if below else t.high[leaving]
        _pivot(t, rows, columns, row, column)
    return False


@routine
def push(t: Tableau, rows: int, columns: int, variable: int, direction: float) -> float:
    """From a point within all bounds: the variable's greatest value, or its least in direction -1."""
    for _ in range(_MOST_PIVOTS):
        column, way = -1, direction
        for other in range(columns):
            if t.nonbasic[other] == variable and _can_move(t, variable, direction):
                column = other
        for other in range(rows):
            if t.basic[other] == variable:
                column = _entering(t, columns, other, direction)
                way = direction if t.factors[other, max(column, 0)] > 0 else -direction
        if column < 0:
            return t.value[variable]
        row, stopping = -1, t.nonbasic[column]
        stop = t.high[stopping] if way > 0 else t.low[stopping]
        step = abs(stop - t.value[stopping])
        for other in range(rows):
            own, rate = t.basic[other], way * t.factors[other, column]
            if rate == 0:
                continue
            bound = t.high[own] if rate > 0 else t.low[own]
            room = 0.0 if abs(bound - t.value[own]) <= t.error[own] else max(0.0, (bound - t.value[own]) / rate)
            if room < step or (room == step and own < stopping):
                row, stopping, stop, step = other, own, bound, room
        if step == np.inf:
            break
        t.value[stopping] = stop
        if row >= 0:
            _pivot(t, rows, columns, row, column)
        _refresh(t, rows, columns)
    return direction * np.inf


@inline
def _can_move(t: Tableau, variable: int, way: float) -> bool:
    return t.value[variable] < t.high[variable] if way > 0 else t.value[variable] > t.low[variable]


@routine
def _entering(t: Tableau, columns: int, row: int, direction: float) -> int:
    """The column of the first variable that can move the row in a direction; else -1."""
    best = -1
    for column in range(columns):
        way, own = direction * t.factors[row, column], t.nonbasic[column]
        if way != 0 and _can_move(t, own, way) and (best < 0 or own < t.nonbasic[best]):
            best = column
    return best


@routine
def _refresh(t: Tableau, rows: int, columns: int) -> None:
    for column in range(columns):
        t.error[t.nonbasic[column]] = t.noise[t.nonbasic[column]]
    for row in range(rows):
        total, error, size, whole = 0.0, t.noise[t.basic[row]], 0.0, True
        for column in range(columns):
            factor, own = t.factors[row, column], t.nonbasic[column]
            if factor == 0:
                continue
            term = factor * t.value[own]
            total, size, whole = total + term, size + abs(term), whole and t.value[own] == np.floor(t.value[own])
            error += abs(factor) * t.noise[own] + (0.0 if factor == np.floor(factor) else _PIVOTED * abs(term))
        t.value[t.basic[row]] = total
        t.error[t.basic[row]] = error if whole and size < 2.0**53 else error + ROUNDING * size


@routine
def _pivot(t: Tableau, rows: int, columns: int, row: int, column: int) -> None:
    pivot, t.factors[row, column] = t.factors[row, column], -1.0
    for other in range(columns):
        t.factors[row, other] /= -pivot
    for changed in range(rows):
        factor = t.factors[changed, column]
        if changed == row or factor == 0:
            continue
        t.factors[changed, column] = 0.0
        for other in range(columns):
            was = t.factors[changed, other]
            now = was + factor * t.factors[row, other]
            t.factors[changed, other] = now if abs(now) > _CANCELLED * abs(was) else 0.0
    t.basic[row], t.nonbasic[column] = t.nonbasic[column], t.basic[row]
