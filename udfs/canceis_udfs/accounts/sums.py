"""The sums among a table's propositions: equalities that a hard rule demands, each with one term as its total."""

from typing import NamedTuple

import numpy as np

from canceis_udfs import EMPTY
from canceis_udfs.shared.edits import SortedDlt, State, term_value
from canceis_udfs.shared.jit import inline, routine

# Columns of Sums.cell. A value is a multiple of 1 / PER_UNIT, or any number if that is 0.
LOW, HIGH, PER_UNIT = range(3)
# What is usual for a part: its chances of being zero and negative; its share of the sum and, for a total, its size, as
# the centre and spread of their logarithms; and the chance of 1, 2 ... significant digits.
ZERO, NEGATIVE, SHARE, SHARE_SPREAD, SIZE, SIZE_SPREAD, DIGITS = range(3, 10)
MOST_DIGITS = 6
# From here on, its missing codes, padded with NaN.
BARRED = DIGITS + MOST_DIGITS


class Sums(NamedTuple):
    """For one size of unit. A sum comes before those whose totals are its parts."""

    proposition: np.ndarray
    total: np.ndarray  # its term
    cell: np.ndarray


NO_SUMS = Sums(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, BARRED)))


@inline
def terms_of(dlt: SortedDlt, proposition: int) -> range:
    return range(dlt.term_start[proposition], dlt.term_start[proposition + 1])


@routine
def is_forbidden(dlt: SortedDlt, state: State, proposition: int, truth: int) -> bool:
    """As the record's other cells stand, a hard rule would fire if the proposition had this truth."""
    literal, forbidden = 2 * proposition + truth, False
    for rule in dlt.rules[dlt.rule_start[literal] : dlt.rule_start[literal + 1]]:
        forbidden |= rule < dlt.hard and state.unmet[rule] == (state.truth[proposition] != truth)
    return forbidden


@inline
def rounded(sums: Sums, cell: int, value: float) -> float:
    per_unit = sums.cell[cell, PER_UNIT]
    return (np.rint(value * per_unit) / per_unit if per_unit else value) + 0.0


@routine
def is_valid(sums: Sums, cell: int, value: float) -> bool:
    valid = sums.cell[cell, LOW] <= value <= sums.cell[cell, HIGH]
    for column in range(BARRED, sums.cell.shape[1]):
        valid &= value != sums.cell[cell, column]
    return valid


@routine
def gap(dlt: SortedDlt, state: State, sums: Sums, imputable: np.ndarray, proposition: int) -> float:
    """By how much a sum misses zero at best, if its blanks can be any valid value. 0 if it does not apply."""
    if not is_forbidden(dlt, state, proposition, 0) or state.truth[proposition] == 1:
        return 0.0
    low = high = dlt.constant[proposition]
    size = abs(low)
    for term in terms_of(dlt, proposition):
        cell, factor = dlt.term_cell[term], dlt.term_factor[term]
        value = term_value(dlt, term, state.values[cell])
        if not np.isnan(value):
            low, high, size = low + value, high + value, size + abs(value)
        elif imputable[cell] and state.values[cell] != EMPTY:
            one, other = factor * sums.cell[cell, LOW], factor * sums.cell[cell, HIGH]
            low, high = low + min(one, other), high + max(one, other)
        else:
            return 0.0
    missed = low if low > 0 else min(high, 0.0)
    return missed if state.truth[proposition] == 0 or abs(missed) > dlt.tolerance[proposition] * size else 0.0
