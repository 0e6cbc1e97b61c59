"""Blanks, in each sum whose reported cells cannot all stand, the one that is most likely wrong."""

import numpy as np

from canceis_udfs.accounts.culprit import culprit
from canceis_udfs.accounts.sums import Sums, gap, terms_of
from canceis_udfs.shared.edits import SPENT, SortedDlt, State, change, new_state, start
from canceis_udfs.shared.jit import kernel

_FACTORS = np.array([1000.0])


def wrong_cells(dlt: SortedDlt, sums: Sums, values: np.ndarray, imputable: np.ndarray) -> np.ndarray:
    """[record, cell]: it is to be blanked."""
    wrong = np.zeros(values.shape, bool)
    _wrong_cells(dlt, sums, values, imputable, _FACTORS, new_state(dlt, len(imputable)), wrong)
    return wrong


@kernel
def _wrong_cells(
    dlt: SortedDlt,
    sums: Sums,
    values: np.ndarray,
    imputable: np.ndarray,
    factors: np.ndarray,
    state: State,
    wrong: np.ndarray,
) -> None:
    for record in range(len(values)):
        for cell in range(len(imputable)):
            state.values[cell] = values[record, cell]
        state.counts[SPENT] = 0
        start(dlt, state)
        for number in range(len(sums.total)):
            proposition = sums.proposition[number]
            if gap(dlt, state, sums, imputable, proposition) == 0:
                continue
            cell = culprit(dlt, state, sums, imputable, number, factors).cell
            if cell >= 0:
                wrong[record, cell] = True
                change(dlt, state, cell, np.nan)
            # Where no one cell will do, the largest go until the rest can stand.
            for _ in terms_of(dlt, proposition):
                largest = -1
                for term in terms_of(dlt, proposition):
                    own = dlt.term_cell[term]
                    if imputable[own] and np.isfinite(state.values[own]):
                        largest = own if largest < 0 or abs(state.values[own]) > abs(state.values[largest]) else largest
                if largest < 0 or gap(dlt, state, sums, imputable, proposition) == 0:
                    break
                wrong[record, largest] = True
                change(dlt, state, largest, np.nan)
