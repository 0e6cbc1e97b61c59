"""The kernel of canceis_prorate: each record's own parts, scaled to its own totals."""

import numpy as np

from canceis_udfs.accounts.prorating import ANY_SIGN, OWN, Shares, new_shares, prorate
from canceis_udfs.accounts.sums import Sums, is_forbidden, terms_of
from canceis_udfs.shared.edits import FAILING, SPENT, SortedDlt, State, new_state, start
from canceis_udfs.shared.jit import kernel, routine

# What became of a record. With MENDED its sums hold, but it has a blank or fails another rule.
UNTOUCHED, PASSES, MENDED, NO_SOLUTION, BREAKS_RULE = range(5)


def balance(
    dlt: SortedDlt, sums: Sums, values: np.ndarray, imputable: np.ndarray, imputed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[record, cell]: the values afterwards; and each record's outcome. `imputed` marks what earlier steps imputed."""
    after, outcome, cells = values.copy(), np.zeros(len(values), np.int8), values.shape[1]
    _balance(dlt, sums, after, imputable, imputed, new_state(dlt, cells), new_shares(sums, cells), outcome)
    return after, outcome


@kernel
def _balance(
    dlt: SortedDlt,
    sums: Sums,
    values: np.ndarray,
    imputable: np.ndarray,
    imputed: np.ndarray,
    state: State,
    work: Shares,
    outcome: np.ndarray,
) -> None:
    for record in range(len(values)):
        for cell in range(len(imputable)):
            state.values[cell] = values[record, cell]
        state.counts[SPENT] = 0
        start(dlt, state)
        if not _free_parts(dlt, state, sums, imputable, imputed[record], work):
            continue
        if not (prorate(dlt, state, sums, work, OWN) or prorate(dlt, state, sums, work, ANY_SIGN)):
            outcome[record] = NO_SOLUTION
            continue
        outcome[record] = MENDED if state.counts[FAILING] else PASSES
        for rule in state.failing[: state.counts[FAILING]]:
            if not state.fired_before[rule]:
                outcome[record] = BREAKS_RULE
        for cell in range(len(imputable) if outcome[record] != BREAKS_RULE else 0):
            values[record, cell] = state.values[cell]
            if imputable[cell] and np.isnan(state.values[cell]):
                outcome[record] = MENDED


@routine
def _free_parts(
    dlt: SortedDlt, state: State, sums: Sums, imputable: np.ndarray, imputed: np.ndarray, work: Shares
) -> bool:
    """Mark the parts that may be scaled, and tell whether any sum fails."""
    work.free[:] = False
    fails = False
    for number in range(len(sums.total)):
        proposition, total = sums.proposition[number], sums.total[number]
        applies = state.truth[proposition] <= 1 and is_forbidden(dlt, state, proposition, 0)
        if not (applies and (state.truth[proposition] == 0 or work.free[dlt.term_cell[total]])):
            continue
        fails, some_imputed = True, False
        for term in terms_of(dlt, proposition):
            some_imputed |= term != total and imputable[dlt.term_cell[term]] and imputed[dlt.term_cell[term]]
        for term in terms_of(dlt, proposition):
            cell = dlt.term_cell[term]
            work.free[cell] |= term != total and imputable[cell] and (imputed[cell] or not some_imputed)
    return fails
