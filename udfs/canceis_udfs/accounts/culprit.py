"""Which cell of a sum that cannot hold is wrong.

Each reported cell is weighed by Bayes' rule: how likely a slip from the value that the sum needs is, times how usual
the record would then be. Usual are the shares of the parts, their zeros, and how round their amounts are.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs.accounts.slips import OTHER, UNEXPLAINED, digits_in, slip, variant, variants
from canceis_udfs.accounts.sums import (
    DIGITS,
    MOST_DIGITS,
    NEGATIVE,
    PER_UNIT,
    SHARE,
    SHARE_SPREAD,
    SIZE,
    SIZE_SPREAD,
    ZERO,
    Sums,
    gap,
    is_valid,
    rounded,
    terms_of,
)
from canceis_udfs.shared.edits import FAILING, SortedDlt, State, change, term_value
from canceis_udfs.shared.jit import inline, routine

# The chance of one more wrong cell, which each conflict that a repair leaves would need.
_ANOTHER = 1e-3
_LARGEST = 1e15


class Culprit(NamedTuple):
    cell: int  # -1 if no one cell can mend the sum
    value: float  # the likeliest true one, or NaN if the sum's blanks leave it open
    kind: int  # of slips.py
    probability: float  # of that cell and value, among all repairs of one cell
    gain: float  # the logarithm of how much likelier that repair makes the sum, by which sums are compared


@routine
def conflicts(dlt: SortedDlt, state: State, sums: Sums, imputable: np.ndarray) -> int:
    """The failed rules, and the sums that no values of their blanks could mend."""
    count = state.counts[FAILING]
    for proposition in sums.proposition:
        count += state.truth[proposition] > 1 and gap(dlt, state, sums, imputable, proposition) != 0
    return count


@routine
def culprit(
    dlt: SortedDlt, state: State, sums: Sums, imputable: np.ndarray, number: int, factors: np.ndarray
) -> Culprit:
    """For a sum that has a `gap`. `factors` are those between units of measure."""
    proposition = sums.proposition[number]
    missed, has_blanks = gap(dlt, state, sums, imputable, proposition), state.truth[proposition] > 1
    best, most, whole = Culprit(-1, np.nan, OTHER, 0.0, 0.0), -np.inf, -np.inf
    for term in terms_of(dlt, proposition):
        cell = int(np.int64(dlt.term_cell[term]))
        written = state.values[cell]
        if not (imputable[cell] and np.isfinite(written)):
            continue
        per_unit = sums.cell[cell, PER_UNIT] or 100.0
        digits = int(np.rint(written * per_unit)) if abs(written) * per_unit < _LARGEST else 0
        # First the least change that mends the sum; with blanks, then each that a slip would explain.
        for turn in range(1 + variants(digits, factors) * (has_blanks and digits != 0)):
            value = variant(digits, turn - 1, factors) / per_unit if turn else written - missed / dlt.term_factor[term]
            value = rounded(sums, cell, value)
            if value == written or not is_valid(sums, cell, value):
                continue
            kind, chance = OTHER, 0.0
            if abs(value) * per_unit < _LARGEST and abs(np.rint(value * per_unit) - value * per_unit) < 1e-6:
                kind, chance = slip(digits, int(np.rint(value * per_unit)), factors)
            if turn == 0:
                chance = 0.0 if has_blanks else chance
                chance += UNEXPLAINED * _stray(sums, cell, written, value, term == sums.total[number])
            change(dlt, state, cell, value)
            if chance > 0 and gap(dlt, state, sums, imputable, proposition) == 0:
                score = np.log(chance) + _usual(dlt, state, sums, number)
                score += np.log(_ANOTHER) * conflicts(dlt, state, sums, imputable)
                whole = np.logaddexp(whole, score)
                if score > most:
                    vague = has_blanks and turn == 0
                    best, most = Culprit(cell, np.nan if vague else value, OTHER if vague else kind, 0.0, 0.0), score
            change(dlt, state, cell, written)
    probability = np.exp(most - whole) if best.cell >= 0 else 0.0
    return Culprit(best.cell, best.value, best.kind, probability, most - _usual(dlt, state, sums, number))


@inline
def _density(x: float, centre: float, spread: float) -> float:
    """Student's, with four degrees of freedom."""
    return 0.375 / spread * (1.0 + ((x - centre) / spread) ** 2 / 4) ** -2.5


@routine
def _roundness(sums: Sums, cell: int, value: float) -> float:
    """The chance of this very amount, among those whose logarithms lie within a width of 1."""
    per_unit = sums.cell[cell, PER_UNIT] or 1e6
    number, step = int(min(np.rint(abs(value) * per_unit), _LARGEST)), 1.0
    while number and number % 10 == 0:
        number, step = number // 10, step * 10
    return sums.cell[cell, DIGITS + min(digits_in(number), MOST_DIGITS) - 1] * step / max(abs(value) * per_unit, 1.0)


@inline
def _stray(sums: Sums, cell: int, written: float, true: float, is_total: bool) -> float:
    """The chance of a written amount that no slip explains. A total is also added up wrongly, and a part forgotten."""
    if written == 0:
        return 0.1
    apart = np.log(abs(written / true)) if true else 2.0
    near = 0.6 * _density(apart, 0.0, 0.1) + 0.4 * _density(apart, 0.0, 1.5)
    often = 3.0 if is_total else 1.0 if true else 0.1
    return often * near * _roundness(sums, cell, written) * (0.02 if written * true < 0 else 1.0)


@routine
def _usual(dlt: SortedDlt, state: State, sums: Sums, number: int) -> float:
    """The logarithm of the chance of a sum's parts. What its blanks must make up is taken to be all in one of them."""
    proposition, total = sums.proposition[number], sums.total[number]
    left, size, blanks = -dlt.constant[proposition], 0.0, 0
    for term in terms_of(dlt, proposition):
        value = term_value(dlt, term, state.values[dlt.term_cell[term]])
        blanks += np.isnan(value)
        if not np.isnan(value):
            left, size = left - value, size + abs(value) * (term != total)
    left = left if blanks and not np.isnan(state.values[dlt.term_cell[total]]) else 0.0
    size, own = size + abs(left), dlt.term_cell[total]
    score = np.log(_density(np.log(size), sums.cell[own, SIZE], sums.cell[own, SIZE_SPREAD])) if size else 0.0
    in_one = 0.0 if abs(left) > 1e-9 * size else 1.0
    for term in terms_of(dlt, proposition):
        cell = dlt.term_cell[term]
        value = state.values[cell]
        if term == total or np.isinf(value):
            continue
        score += np.log(_chance(sums, cell, 0.0 if np.isnan(value) else value, size))
        if np.isnan(value) and abs(left) > 1e-9 * size:
            in_one += blanks * _chance(sums, cell, left / dlt.term_factor[term], size) / sums.cell[cell, ZERO]
    return score + np.log(in_one + 1e-300)


@inline
def _chance(sums: Sums, cell: int, value: float, size: float) -> float:
    if value == 0:
        return sums.cell[cell, ZERO]
    sign = sums.cell[cell, NEGATIVE] if value < 0 else 1 - sums.cell[cell, ZERO] - sums.cell[cell, NEGATIVE]
    share = _density(np.log(abs(value) / size), sums.cell[cell, SHARE], sums.cell[cell, SHARE_SPREAD])
    return sign * share * _roundness(sums, cell, value)
