"""Deduces the cells of records of one size.

Every rule comes as a soft one, so that the state counts the rules that fire now and did not before.
"""

import numpy as np

from canceis_udfs.deduce.alone import fill_alone
from canceis_udfs.deduce.domains import Domains
from canceis_udfs.deduce.simplex import Tableau, new_tableau
from canceis_udfs.deduce.system import Unknowns, new_unknowns
from canceis_udfs.deduce.together import FOUND, INFEASIBLE, Trials, fill_together, new_trials
from canceis_udfs.shared.edits import SPENT, SortedDlt, State, change, exhausted, new_state, start
from canceis_udfs.shared.jit import inline, kernel
from canceis_udfs.shared.records import Records, value_at

# The work space of `fill_together`, and which cells were missing before it.
Room = tuple[Tableau, Unknowns, Trials, np.ndarray]


def deduce(
    dlt: SortedDlt, records: Records, domains: Domains, chosen: np.ndarray, column: np.ndarray, blank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For records of one size: [record, cell] the value deduced or NaN, and whether each record then passes."""
    values, passes = np.full(blank.shape, np.nan), np.zeros(len(chosen), bool)
    room = new_tableau(), new_unknowns(len(column)), new_trials(), np.zeros(len(column), bool)
    _deduce(dlt, records, domains, chosen, column, blank, new_state(dlt, len(column)), room, values, passes)
    return values, passes


@kernel
def _deduce(
    dlt: SortedDlt,
    records: Records,
    domains: Domains,
    chosen: np.ndarray,
    column: np.ndarray,
    blank: np.ndarray,
    state: State,
    room: Room,
    values: np.ndarray,
    passes: np.ndarray,
) -> None:
    for index in range(len(chosen)):
        state.counts[SPENT] = 0
        again = True
        while again:
            for cell in range(len(column)):
                state.values[cell] = np.nan if blank[index, cell] else value_at(records, chosen[index], cell)
            start(dlt, state)
            _fill(dlt, domains, column, state, room)
            # A blanked cell that was not refilled gets its value back, and the rest are deduced afresh beside it.
            again = False
            for cell in range(len(column)):
                if blank[index, cell] and np.isnan(state.values[cell]):
                    blank[index, cell], again = False, True
        passes[index] = True
        for cell in range(len(column)):
            if state.values[cell] != value_at(records, chosen[index], cell):
                values[index, cell] = state.values[cell]
            if domains.imputable[column[cell]] and np.isnan(state.values[cell]):
                passes[index] = False
        for rule in range(len(state.unmet)):
            if state.unmet[rule] == 0:
                passes[index] = False


@inline
def _fill(dlt: SortedDlt, domains: Domains, column: np.ndarray, state: State, room: Room) -> None:
    """Cell by cell first, which is cheap and mostly enough. What either way finds may help the other."""
    tableau, unknowns, trials, missing = room
    fill_alone(dlt, domains, column, state)
    wanted = False
    for cell in range(len(column)):
        missing[cell] = np.isnan(state.values[cell])
        wanted |= missing[cell] and domains.amount[column[cell]]
    for rule in range(len(state.unmet) if wanted else 0):
        wanted &= state.unmet[rule] > 0
    while wanted and not exhausted(state):
        outcome = fill_together(dlt, domains, column, state, tableau, unknowns, trials)
        wanted = outcome == FOUND
        if wanted:
            fill_alone(dlt, domains, column, state)
        for cell in range(len(column) if outcome == INFEASIBLE else 0):
            if missing[cell]:
                change(dlt, state, cell, np.nan)
