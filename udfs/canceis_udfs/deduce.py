"""Fills the cells for which the edits leave one possible value.

Every rule comes as a soft one, so that the state counts the rules that fire now and did not before.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs import EMPTY
from canceis_udfs.shared.edits import (
    NEW_SOFT,
    SPENT,
    SortedDlt,
    State,
    change,
    exhausted,
    new_state,
    start,
    term_value,
)
from canceis_udfs.shared.formulas import UNKNOWN
from canceis_udfs.shared.jit import inline, kernel, routine
from canceis_udfs.shared.records import Records, value_at

# Stands, among a variable's codes, for all the values that it may have beyond those listed.
ANY_OTHER = -1e300


class Domains(NamedTuple):
    """By column. A column without codes is a quantity."""

    imputable: np.ndarray
    code_start: np.ndarray
    codes: np.ndarray
    missing_start: np.ndarray
    missing: np.ndarray
    low: np.ndarray
    high: np.ndarray
    decimals: np.ndarray  # that its type keeps; -1 if it floats
    digits: np.ndarray  # the largest whole number that its digits hold exactly
    skippable: np.ndarray
    target: np.ndarray  # of a pointer, the column of the member keys; else -1


def deduce(
    dlt: SortedDlt, records: Records, domains: Domains, chosen: np.ndarray, column: np.ndarray, blank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For records of one size: [record, cell] the value deduced or NaN, and whether each record then passes."""
    values, passes = np.full(blank.shape, np.nan), np.zeros(len(chosen), bool)
    _deduce(dlt, records, domains, chosen, column, blank, new_state(dlt, len(column)), values, passes)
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
            _fill(dlt, domains, column, state)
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


@routine
def _fill(dlt: SortedDlt, domains: Domains, column: np.ndarray, state: State) -> None:
    """Each value found may settle another, as in a chain of sums."""
    found = True
    while found:
        found = False
        for cell in range(len(column)):
            own = column[cell]
            if not domains.imputable[own] or not np.isnan(state.values[cell]) or exhausted(state):
                continue
            codes = domains.codes[domains.code_start[own] : domains.code_start[own + 1]]
            if domains.skippable[own] and not _forbids(dlt, state, cell, True):
                value = EMPTY if _forbids(dlt, state, cell, False) else np.nan
            elif len(codes) or domains.target[own] >= 0:
                value = _only_code(dlt, state, cell, codes, column, domains.target[own])
            else:
                value = _only_amount(dlt, domains, state, cell, own)
            change(dlt, state, cell, value)
            if state.counts[NEW_SOFT]:
                change(dlt, state, cell, np.nan)
            found |= not np.isnan(state.values[cell])


@inline
def _forbids(dlt: SortedDlt, state: State, cell: int, empty: bool) -> bool:
    """Some rule lacks only that the cell is empty, or that it is not."""
    for proposition in dlt.propositions[dlt.proposition_start[cell] : dlt.proposition_start[cell + 1]]:
        term, literal = dlt.term_start[proposition], 2 * proposition + int(empty)
        if dlt.term_start[proposition + 1] == term + 1 and dlt.term_empty[term] == 1 and dlt.sign[proposition] == 1:
            for rule in dlt.rules[dlt.rule_start[literal] : dlt.rule_start[literal + 1]]:
                if state.unmet[rule] == 1:
                    return True
    return False


@inline
def _only_code(dlt: SortedDlt, state: State, cell: int, codes: np.ndarray, column: np.ndarray, target: int) -> float:
    """A pointer may also hold the key of any other member."""
    only = np.nan
    for other in range(-len(codes), len(column) if target >= 0 else 0):
        code = codes[other] if other < 0 else state.values[other]
        if other >= 0 and (column[other] != target or other - cell == target - column[cell] or np.isnan(code)):
            continue
        change(dlt, state, cell, code)
        if state.counts[NEW_SOFT] == 0:
            if code == ANY_OTHER or not np.isnan(only):
                return np.nan
            only = code
    return only


@inline
def _only_amount(dlt: SortedDlt, domains: Domains, state: State, cell: int, column: int) -> float:
    """The value that an equality demands of the cell, or at which its bounds meet."""
    low, high, size = domains.low[column], domains.high[column], 0.0
    for proposition in dlt.propositions[dlt.proposition_start[cell] : dlt.proposition_start[cell + 1]]:
        sign = dlt.sign[proposition]
        # The truth that leaves a closed set of values: an equality that holds, or an inequality that does not.
        literal = 2 * proposition + int(sign != 0)
        binding = False
        for rule in dlt.rules[dlt.rule_start[literal] : dlt.rule_start[literal + 1]]:
            binding |= state.unmet[rule] == 1
        if not binding or state.truth[proposition] != UNKNOWN:
            continue
        factor, rest, terms = 0.0, dlt.constant[proposition], abs(dlt.constant[proposition])
        for term in range(dlt.term_start[proposition], dlt.term_start[proposition + 1]):
            if dlt.term_cell[term] == cell and dlt.term_test[term] < 0:
                factor += dlt.term_factor[term]
            else:
                known = term_value(dlt, term, state.values[dlt.term_cell[term]])
                rest, terms = rest + known, terms + abs(known)
        if factor == 0 or np.isnan(rest):
            continue
        size = max(size, terms / abs(factor))
        root = _rounded(-rest / factor, size, domains.decimals[column], domains.digits[column])
        if np.isnan(root):
            continue
        if sign * factor <= 0:
            low = max(low, root)
        if sign * factor >= 0:
            high = min(high, root)
    for code in domains.missing[domains.missing_start[column] : domains.missing_start[column + 1]]:
        if low == code:
            return np.nan
    return low + 0.0 if low == high else np.nan


@inline
def _rounded(value: float, size: float, decimals: int, digits: float) -> float:
    """The shortest decimal that differs from the value only by rounding error; NaN if the type cannot hold one."""
    for places in range(decimals + 1 if decimals >= 0 else 16):
        whole = np.rint(value * 10.0**places)
        if abs(whole) <= digits and abs(whole / 10.0**places - value) <= 4e-15 * size:
            return whole / 10.0**places
    return value if decimals < 0 and digits >= 2.0**53 else np.nan
