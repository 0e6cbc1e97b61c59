"""The kernel of canceis_correct: mends the slips and the rounding that sums give away."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.accounts.culprit import conflicts, culprit
from canceis_udfs.accounts.slips import MISTYPED, OTHER, ROUNDING, UNIT
from canceis_udfs.accounts.sums import Sums, gap, is_valid, rounded, terms_of
from canceis_udfs.shared.edits import FAILING, SPENT, SortedDlt, State, change, new_state, start
from canceis_udfs.shared.jit import inline, kernel, routine

# What is left of a record's faults.
NOTHING, ELSEWHERE, UNEXPLAINED, IN_DOUBT, BREAKS_RULE = range(5)
# A repair is made if it is this likely. Blanks in its sum leave more room for other stories.
_SURE, _SURE_BESIDE_BLANKS = 0.8, 0.9


class Job(NamedTuple):
    """By [record, cell], but for `left`, `rounding` and the last two."""

    values: np.ndarray  # as written; afterwards, as corrected
    rescaled: np.ndarray  # with the blocks that were given in another unit mended
    kind: np.ndarray
    left: np.ndarray
    rounding: np.ndarray
    imputable: np.ndarray  # by cell
    factors: np.ndarray


def correct(dlt: SortedDlt, sums: Sums, job: Job) -> Job:
    job = job._replace(values=job.values.copy())
    _correct(dlt, sums, job, new_state(dlt, len(job.imputable)))
    return job


@kernel
def _correct(dlt: SortedDlt, sums: Sums, job: Job, state: State) -> None:
    for record in range(len(job.values)):
        written, kind = job.values[record], job.kind[record]
        state.counts[SPENT] = 0
        for rescale in (True, False):
            for cell in range(len(written)):
                state.values[cell], kind[cell] = written[cell], OTHER
            start(dlt, state)
            for cell in range(len(written) if rescale else 0):
                if np.isfinite(written[cell]) and job.rescaled[record, cell] != written[cell]:
                    change(dlt, state, cell, job.rescaled[record, cell])
                    kind[cell] = UNIT
            left = _mend(dlt, state, sums, job, kind, job.rounding[record])
            if not _harmed(state, sums, written):
                job.left[record] = left if rescale else BREAKS_RULE
                for cell in range(len(written)):
                    written[cell] = state.values[cell]
                break
            job.left[record] = BREAKS_RULE


@inline
def _harmed(state: State, sums: Sums, written: np.ndarray) -> bool:
    harmed = False
    for rule in state.failing[: state.counts[FAILING]]:
        harmed |= not state.fired_before[rule]
    for cell in range(len(written)):
        value = state.values[cell]
        harmed |= np.isfinite(value) and value != written[cell] and not is_valid(sums, cell, value)
    return harmed


@routine
def _mend(dlt: SortedDlt, state: State, sums: Sums, job: Job, kind: np.ndarray, rounding: float) -> int:
    left = NOTHING
    # One repair may bring another to light, in a sum above or below.
    for _ in range(len(sums.total) + 1):
        left, mended = NOTHING, False
        for number in range(len(sums.total)):
            proposition = sums.proposition[number]
            missed = gap(dlt, state, sums, job.imputable, proposition)
            if missed == 0:
                continue
            has_blanks, before = state.truth[proposition] > 1, conflicts(dlt, state, sums, job.imputable)
            if abs(missed) <= rounding * (1 + 1e-9):
                cell = _round_off(dlt, state, sums, job.imputable, number, missed)
                if cell >= 0:
                    kind[cell], mended = kind[cell] or ROUNDING, True
                    continue
            found = culprit(dlt, state, sums, job.imputable, number, job.factors)
            # Some one digit explains nearly any gap between round amounts.
            if found.kind in (OTHER, MISTYPED):
                left = max(left, UNEXPLAINED)
                continue
            written = state.values[found.cell]
            change(dlt, state, found.cell, found.value)
            sure = found.probability >= (_SURE_BESIDE_BLANKS if has_blanks else _SURE)
            if sure and conflicts(dlt, state, sums, job.imputable) <= before:
                kind[found.cell], mended = found.kind, True
            else:
                change(dlt, state, found.cell, written)
                left = IN_DOUBT
        if not mended:
            break
    faulty = state.counts[FAILING] > 0
    for cell in range(len(kind)):
        value = state.values[cell]
        faulty |= job.imputable[cell] and (np.isnan(value) or (np.isfinite(value) and not is_valid(sums, cell, value)))
    return max(left, ELSEWHERE if faulty else NOTHING)


@routine
def _round_off(dlt: SortedDlt, state: State, sums: Sums, imputable: np.ndarray, number: int, missed: float) -> int:
    """The largest part takes the difference, since it changes least by it; the total only if no part can."""
    best, fewest, largest, best_value = -1, 1 << 30, 0.0, 0.0
    for term in terms_of(dlt, sums.proposition[number]):
        cell = dlt.term_cell[term]
        written = state.values[cell]
        value = rounded(sums, cell, written - missed / dlt.term_factor[term])
        if not (imputable[cell] and np.isfinite(written) and written * value > 0 and is_valid(sums, cell, value)):
            continue
        change(dlt, state, cell, value)
        size, count = abs(written) * (term != sums.total[number]), conflicts(dlt, state, sums, imputable)
        closed = gap(dlt, state, sums, imputable, sums.proposition[number]) == 0
        # A subtotal hands the difference down to its own parts.
        for lower in range(number + 1, len(sums.total)):
            count -= (
                dlt.term_cell[sums.total[lower]] == cell
                and gap(dlt, state, sums, imputable, sums.proposition[lower]) != 0
            )
        if closed and (count < fewest or (count == fewest and size > largest)):
            best, fewest, largest, best_value = cell, count, size, value
        change(dlt, state, cell, written)
    if best >= 0:
        change(dlt, state, best, best_value)
    return best
