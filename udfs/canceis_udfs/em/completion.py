"""Completes a household's blank cells so that it passes its edits, or shows which reported cells stand in the way.

The search backjumps: when a cell has no value left, it returns to the latest cell that took part in a failure.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs.shared.bisection import last_at_most
from canceis_udfs.shared.draws import mixed, uniform
from canceis_udfs.shared.edits import FAILING, NEW_SOFT, SPENT, SortedDlt, State, change, exhausted, new_state, start
from canceis_udfs.shared.jit import inline, routine
from canceis_udfs.shared.records import Records, layout

COMPLETED, IMPOSSIBLE, GAVE_UP = 0, 1, 2
# An unlucky order of values can thrash, so the search starts again, with twice the steps each time.
_FIRST_STEPS, _RESTARTS = 500, 8


class Domains(NamedTuple):
    """By column: the values that a blank may take, and the lower bounds of the vector's codes (none if it has none)."""

    imputable: np.ndarray
    value_start: np.ndarray
    values: np.ndarray
    bound_start: np.ndarray
    bounds: np.ndarray


class Household(NamedTuple):
    """One record being completed, and the work space for it."""

    state: State
    column: np.ndarray
    position: np.ndarray
    order: np.ndarray  # the cells, column after column, so that those of one count or sum come together
    blanks: np.ndarray  # begins with the cells to fill
    wanted: np.ndarray  # by cell: the vector code that it must have, or 0
    culprit: np.ndarray  # by cell: it is reported and imputable, and took part in a failure
    depth: np.ndarray
    tried: np.ndarray
    conflict: np.ndarray
    steps: np.ndarray  # [those that the record has left]


def new_household(dlt: SortedDlt, records: Records, size: int) -> Household:
    column, position = layout(records, size)
    cells = len(column)
    blanks, wanted, depth, tried = np.zeros((4, cells), np.int64)
    order, conflict = np.argsort(column, kind="stable"), np.zeros((cells, cells), bool)
    steps = np.zeros(16, np.int64)
    return Household(
        new_state(dlt, cells),
        column,
        position,
        order,
        blanks,
        wanted,
        np.zeros(cells, bool),
        depth,
        tried,
        conflict,
        steps,
    )


@inline
def code_of(domains: Domains, column: int, value: float) -> int:
    """The value's code in a vector: from 1, and 0 if it is missing or its column is not in the vector."""
    first, end = domains.bound_start[column], domains.bound_start[column + 1]
    if first == end or value != value:
        return 0
    band, _ = last_at_most(domains.bounds, first, end, value, 1)
    return 1 + band - first + int(domains.bounds[band] <= value)


@inline
def passes(state: State, avoid_soft: bool) -> bool:
    return state.counts[FAILING] == 0 and not (avoid_soft and state.counts[NEW_SOFT] > 0)


@routine
def take_up(dlt: SortedDlt, records: Records, blank: np.ndarray, record: int, home: Household) -> None:
    """Start on a record as it is, and then blank its marked cells. Records are stored whole, one after another."""
    at, home.state.counts[SPENT] = records.offset[record], 0
    for cell in range(len(home.column)):
        home.state.values[cell], home.wanted[cell] = records.values[at + cell], 0
    start(dlt, home.state)
    for cell in range(len(home.column)):
        if blank[at + cell]:
            change(dlt, home.state, cell, np.nan)


@routine
def list_blanks(domains: Domains, home: Household) -> int:
    count = 0
    for cell in home.order:
        home.depth[cell] = -1
        if domains.imputable[home.column[cell]] and np.isnan(home.state.values[cell]):
            home.blanks[count], home.depth[cell] = cell, count
            count += 1
    return count


@routine
def clear(dlt: SortedDlt, home: Household, first: int, end: int) -> None:
    for cell in home.blanks[first:end]:
        change(dlt, home.state, cell, np.nan)


@routine
def complete(dlt: SortedDlt, domains: Domains, home: Household, count: int, avoid_soft: bool, seed: np.uint64) -> int:
    """Fill the `count` listed blanks of a household in which no rule fires yet. They stay blank unless COMPLETED."""
    state = home.state
    home.culprit[:] = False
    for restart in range(_RESTARTS):
        depth, arrived, steps = 0, True, min(_FIRST_STEPS << restart, home.steps[0])
        while 0 <= depth < count and steps > 0 and not exhausted(state):
            cell = home.blanks[depth]
            column = home.column[cell]
            values = domains.values[domains.value_start[column] : domains.value_start[column + 1]]
            if arrived:
                home.tried[depth] = 0
                home.conflict[depth, :depth] = False
            first = int(uniform(mixed(seed, restart), depth) * len(values))
            arrived = False
            while home.tried[depth] < len(values) and not arrived:
                value = values[(first + home.tried[depth]) % len(values)]
                home.tried[depth] += 1
                if home.wanted[cell] == 0 or code_of(domains, column, value) == home.wanted[cell]:
                    steps -= 1
                    home.steps[0] -= 1
                    change(dlt, state, cell, value)
                    arrived = passes(state, avoid_soft)
                    if not arrived:
                        _blame(dlt, domains, home, depth)
            depth = depth + 1 if arrived else _jump_back(dlt, home, depth)
        if depth == count:
            return COMPLETED
        clear(dlt, home, 0, count)
        if depth < 0:
            return IMPOSSIBLE
    return GAVE_UP


@inline
def _blame(dlt: SortedDlt, domains: Domains, home: Household, depth: int) -> None:
    if home.state.counts[FAILING] == 0:
        home.conflict[depth, :depth] = True
        return
    rule = home.state.failing[0]
    for literal in dlt.literals[dlt.literal_start[rule] : dlt.literal_start[rule + 1]]:
        for cell in dlt.term_cell[dlt.term_start[literal >> 1] : dlt.term_start[(literal >> 1) + 1]]:
            if home.depth[cell] >= 0:
                home.conflict[depth, home.depth[cell]] = True
            elif domains.imputable[home.column[cell]]:
                home.culprit[cell] = True


@inline
def _jump_back(dlt: SortedDlt, home: Household, depth: int) -> int:
    back = depth - 1
    while back >= 0 and not home.conflict[depth, back]:
        back -= 1
    for earlier in range(back):
        home.conflict[back, earlier] |= home.conflict[depth, earlier]
    clear(dlt, home, back + 1, depth + 1)
    return back
