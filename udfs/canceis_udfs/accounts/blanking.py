"""Blanks, in each sum whose reported cells cannot all stand, the one that is most likely wrong."""

import numpy as np

from canceis_udfs.accounts.culprit import culprit
from canceis_udfs.accounts.sums import HIGH, LOW, Sums, gap, is_forbidden, terms_of
from canceis_udfs.shared.edits import SPENT, SortedDlt, State, change, new_state, start, term_value
from canceis_udfs.shared.jit import kernel, routine

_FACTORS = np.array([1000.0])


def wrong_cells(dlt: SortedDlt, sums: Sums, values: np.ndarray, imputable: np.ndarray) -> np.ndarray:
    """[record, cell]: it is to be blanked."""
    wrong = np.zeros(values.shape, bool)
    _wrong_cells(
        dlt,
        sums,
        sums._replace(cell=sums.cell.copy()),
        values,
        imputable,
        _FACTORS,
        new_state(dlt, len(imputable)),
        wrong,
    )
    return wrong


@kernel
def _wrong_cells(
    dlt: SortedDlt,
    sums: Sums,
    narrow: Sums,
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
                largest = _largest(dlt, state, imputable, proposition)
                if largest < 0 or gap(dlt, state, sums, imputable, proposition) == 0:
                    break
                wrong[record, largest] = True
                change(dlt, state, largest, np.nan)
        # Sums that could each hold may still ask different things of a blank that they share, such as a subtotal.
        for _ in imputable:
            cell = _joint_culprit(dlt, state, sums, narrow, imputable, factors)
            if cell < 0:
                break
            wrong[record, cell] = True
            change(dlt, state, cell, np.nan)


@routine
def _largest(dlt: SortedDlt, state: State, imputable: np.ndarray, proposition: int) -> int:
    largest = -1
    for term in terms_of(dlt, proposition):
        own = dlt.term_cell[term]
        if imputable[own] and np.isfinite(state.values[own]):
            largest = own if largest < 0 or abs(state.values[own]) > abs(state.values[largest]) else largest
    return largest


@routine
def _joint_culprit(
    dlt: SortedDlt, state: State, sums: Sums, narrow: Sums, imputable: np.ndarray, factors: np.ndarray
) -> int:
    """Each sum is judged with its blanks held to what the others allow. -1 if they can all hold, or nothing helps."""
    best, most = -1, -np.inf
    for number in range(0 if _narrow(dlt, state, sums, narrow, imputable, -1) else len(sums.total)):
        _narrow(dlt, state, sums, narrow, imputable, number)
        if gap(dlt, state, narrow, imputable, sums.proposition[number]) == 0:
            continue
        found = culprit(dlt, state, narrow, imputable, number, factors)
        if found.cell >= 0 and found.gain > most:
            best, most = found.cell, found.gain
        elif best < 0:
            best = _largest(dlt, state, imputable, sums.proposition[number])
    return best


@routine
def _narrow(dlt: SortedDlt, state: State, sums: Sums, narrow: Sums, imputable: np.ndarray, left_out: int) -> bool:
    """Give the blanks in `narrow` the ranges that the sums allow, upwards and then down. False if one cannot hold."""
    for cell in range(len(imputable)):
        narrow.cell[cell, LOW], narrow.cell[cell, HIGH] = sums.cell[cell, LOW], sums.cell[cell, HIGH]
    holds, count = True, len(sums.total)
    for turn in range(2 * count):
        number = count - 1 - turn if turn < count else turn - count
        proposition = sums.proposition[number]
        if number == left_out or state.truth[proposition] <= 1 or not is_forbidden(dlt, state, proposition, 0):
            continue
        if gap(dlt, state, narrow, imputable, proposition) != 0:
            holds = False
            continue
        for term in terms_of(dlt, proposition):
            if np.isnan(state.values[dlt.term_cell[term]]):
                _narrow_cell(dlt, state, narrow, proposition, term)
    return holds


@routine
def _narrow_cell(dlt: SortedDlt, state: State, narrow: Sums, proposition: int, own: int) -> None:
    low = high = dlt.constant[proposition]
    for term in terms_of(dlt, proposition):
        cell, factor = dlt.term_cell[term], dlt.term_factor[term]
        one = other = term_value(dlt, term, state.values[cell])
        if term == own:
            continue
        if np.isnan(state.values[cell]):
            one, other = factor * narrow.cell[cell, LOW], factor * narrow.cell[cell, HIGH]
        elif np.isnan(one):
            return
        # The margins keep what adding doubles loses from looking like a conflict.
        one, other = min(one, other), max(one, other)
        low, high = low + one - abs(one) * 1e-14, high + other + abs(other) * 1e-14
    cell, factor = dlt.term_cell[own], -dlt.term_factor[own]
    narrow.cell[cell, LOW] = max(narrow.cell[cell, LOW], min(low / factor, high / factor))
    narrow.cell[cell, HIGH] = min(narrow.cell[cell, HIGH], max(low / factor, high / factor))
