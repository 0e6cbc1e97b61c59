"""Fills each cell for which the edits leave one value, given the cells that are known."""

import numpy as np

from canceis_udfs import EMPTY
from canceis_udfs.deduce.domains import ANY_OTHER, Domains, is_valid, rounded
from canceis_udfs.shared.edits import NEW_SOFT, SortedDlt, State, change, exhausted, term_value
from canceis_udfs.shared.formulas import UNKNOWN
from canceis_udfs.shared.jit import inline, routine


@routine
def fill_alone(dlt: SortedDlt, domains: Domains, column: np.ndarray, state: State) -> None:
    """Each value found may settle another, as in a chain of sums."""
    found = True
    while found:
        found = False
        for cell in range(len(column)):
            own = column[cell]
            if not domains.imputable[own] or not np.isnan(state.values[cell]) or exhausted(state):
                continue
            codes = domains.codes[domains.code_start[own] : domains.code_start[own + 1]]
            if domains.skippable[own] and not forbids(dlt, state, cell, True):
                value = EMPTY if forbids(dlt, state, cell, False) else np.nan
            elif len(codes) or domains.target[own] >= 0:
                value = _only_code(dlt, state, cell, codes, column, domains.target[own])
            else:
                value = _only_amount(dlt, domains, state, cell, own)
            change(dlt, state, cell, value)
            if state.counts[NEW_SOFT]:
                change(dlt, state, cell, np.nan)
            found |= not np.isnan(state.values[cell])


@inline
def forbids(dlt: SortedDlt, state: State, cell: int, empty: bool) -> bool:
    """Some rule lacks only that the cell is empty, or that it is not."""
    for proposition in dlt.propositions[dlt.proposition_start[cell] : dlt.proposition_start[cell + 1]]:
        term, literal = dlt.term_start[proposition], 2 * proposition + int(empty)
        alone = dlt.term_start[proposition + 1] == term + 1
        if alone and dlt.term_empty[term] == 1 and dlt.sign[proposition] == 1 and binds(dlt, state, literal):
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
        if not binds(dlt, state, literal) or state.truth[proposition] != UNKNOWN:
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
        root = rounded(-rest / factor, 4e-15 * size, domains.decimals[column], domains.digits[column])
        if np.isnan(root):
            continue
        if sign * factor <= 0:
            low = max(low, root)
        if sign * factor >= 0:
            high = min(high, root)
    return low + 0.0 if low == high and is_valid(domains, column, low) else np.nan


@inline
def binds(dlt: SortedDlt, state: State, literal: int) -> bool:
    """Some rule lacks only one literal, which is this one if it does not hold."""
    found = False
    for entry in range(dlt.rule_start[literal], dlt.rule_start[literal + 1]):
        found |= state.unmet[dlt.rules[entry]] == 1
    return found
