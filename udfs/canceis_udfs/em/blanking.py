"""Blanks a smallest set of reported cells that lets a household be completed, ties at random."""

import numpy as np

from canceis_udfs.em.completion import (
    COMPLETED,
    GAVE_UP,
    Domains,
    Household,
    clear,
    complete,
    list_blanks,
    new_household,
    take_up,
)
from canceis_udfs.shared.draws import mixed, uniform
from canceis_udfs.shared.edits import FAILING, SPENT, SortedDlt, change, exhausted
from canceis_udfs.shared.jit import kernel, routine
from canceis_udfs.shared.records import Records

# Past either of these, cells are blanked one at a time, and then given back where they can be.
_DEEPEST, _STEPS = 6, 300_000
_DONE = -1


def blank_cells(
    dlt: SortedDlt, records: Records, domains: Domains, blank: np.ndarray, donees: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    """Add to `blank`, which lies beside `records.values`, for donees of one size. Give which can then be completed."""
    home = new_household(dlt, records, int(records.size[donees[0]]))
    branches, stack = np.zeros((_DEEPEST + 1, len(home.column)), np.int64), np.zeros((2, _DEEPEST + 1), np.int64)
    possible = np.zeros(len(donees), bool)
    _blank_cells(dlt, records, domains, blank, donees, seeds, home, branches, stack, possible)
    return possible


@kernel
def _blank_cells(
    dlt: SortedDlt,
    records: Records,
    domains: Domains,
    blank: np.ndarray,
    donees: np.ndarray,
    seeds: np.ndarray,
    home: Household,
    branches: np.ndarray,
    stack: np.ndarray,
    possible: np.ndarray,
) -> None:
    for index in range(len(donees)):
        at, cells = records.offset[donees[index]], len(home.column)
        reported, marked = records.values[at : at + cells], blank[at : at + cells]
        take_up(dlt, records, blank, donees[index], home)
        home.steps[0] = _STEPS
        possible[index] = _smallest(dlt, domains, home, reported, branches, stack, seeds[index])
        if not possible[index]:
            home.state.counts[SPENT] = 0
            possible[index] = _one_at_a_time(dlt, domains, home, reported, marked, branches[0], seeds[index])
        for cell in range(cells):
            marked[cell] = possible[index] and np.isnan(home.state.values[cell]) and not np.isnan(reported[cell])


@routine
def _suspects(dlt: SortedDlt, domains: Domains, home: Household, out: np.ndarray, seed: np.uint64) -> int:
    """List, in random order, reported cells of which one must be blanked. _DONE if none need be."""
    state, outcome = home.state, -1
    home.steps[0] -= 1
    if exhausted(state):
        home.steps[0] = 0
        return 0
    if state.counts[FAILING]:
        home.culprit[:] = False
        rule = state.failing[0]
        for literal in dlt.literals[dlt.literal_start[rule] : dlt.literal_start[rule + 1]]:
            for cell in dlt.term_cell[dlt.term_start[literal >> 1] : dlt.term_start[(literal >> 1) + 1]]:
                home.culprit[cell] = domains.imputable[home.column[cell]]
    else:
        blanks = list_blanks(domains, home)
        outcome = complete(dlt, domains, home, blanks, False, seed)
        clear(dlt, home, 0, blanks)
    count = 0
    for cell in range(len(home.column)):
        if home.culprit[cell]:
            place = int(uniform(seed, cell) * (count + 1))
            out[count] = out[place]
            out[place] = cell
            count += 1
    # Where the search gave up with nothing reported to blame, a donor may still fit.
    return (
        _DONE
        if outcome == COMPLETED or (outcome == GAVE_UP and count == 0 and home.steps[0] > 0 and not exhausted(state))
        else count
    )


@routine
def _smallest(
    dlt: SortedDlt,
    domains: Domains,
    home: Household,
    reported: np.ndarray,
    branches: np.ndarray,
    stack: np.ndarray,
    seed: np.uint64,
) -> bool:
    """Try every set of no cells, then of one, and so on. The set found is left blank."""
    count, turn = stack[0], stack[1]
    for limit in range(len(branches)):
        depth, arrived = 0, True
        while depth >= 0:
            if arrived:
                found = _suspects(dlt, domains, home, branches[depth], mixed(seed, depth))
                if found == _DONE:
                    return True
                count[depth], turn[depth] = found if depth < limit else 0, 0
            arrived = turn[depth] < count[depth] and home.steps[0] > 0
            if arrived:
                change(dlt, home.state, branches[depth, turn[depth]], np.nan)
                turn[depth] += 1
                depth += 1
            else:
                depth -= 1
                if depth >= 0:
                    cell = branches[depth, turn[depth] - 1]
                    change(dlt, home.state, cell, reported[cell])
    return False


@routine
def _one_at_a_time(
    dlt: SortedDlt,
    domains: Domains,
    home: Household,
    reported: np.ndarray,
    kept_blank: np.ndarray,
    suspects: np.ndarray,
    seed: np.uint64,
) -> bool:
    for turn in range(len(reported) + 1):
        home.steps[0] = _STEPS
        found = _suspects(dlt, domains, home, suspects, mixed(seed, turn))
        if found == 0:
            return False
        if found == _DONE:
            break
        change(dlt, home.state, suspects[0], np.nan)
    for cell in range(len(reported)):
        if np.isnan(home.state.values[cell]) and not np.isnan(reported[cell]) and not kept_blank[cell]:
            change(dlt, home.state, cell, reported[cell])
            home.steps[0] = _STEPS
            if _suspects(dlt, domains, home, suspects, seed) != _DONE:
                change(dlt, home.state, cell, np.nan)
    return True
