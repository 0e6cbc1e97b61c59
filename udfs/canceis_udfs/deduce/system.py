"""The linear edits that bind a record's missing amounts, as the rows and bounds of a tableau."""

from typing import NamedTuple

import numpy as np

from canceis_udfs import SINGLE_TOLERANCE, TOLERANCE
from canceis_udfs.deduce.alone import binds, forbids
from canceis_udfs.deduce.domains import Domains, rounded
from canceis_udfs.deduce.simplex import MOST, ROUNDING, Tableau
from canceis_udfs.shared.edits import FORMULA, SortedDlt, State, term_value
from canceis_udfs.shared.formulas import UNKNOWN
from canceis_udfs.shared.jit import inline, routine

# A bound as far out as the limits of BIGINT would only swamp the amounts.
_FAR = 2.0**53


class Unknowns(NamedTuple):
    of_cell: np.ndarray  # -1 if the cell is none
    cell: np.ndarray
    scale: np.ndarray  # its values are whole multiples of 1 / scale; 0 if it floats
    strict: np.ndarray  # by row: the direction in which it must be able to leave its bound; else 0


def new_unknowns(cells: int) -> Unknowns:
    return Unknowns(np.zeros(cells, np.int64), np.zeros(MOST, np.int64), np.zeros(MOST), np.zeros(MOST))


@routine
def list_unknowns(dlt: SortedDlt, domains: Domains, column: np.ndarray, state: State, t: Tableau, u: Unknowns) -> int:
    """Give their number, or 0 if none may be filled. One that may not still has its range."""
    count, wanted = 0, False
    for cell in range(len(column)):
        own, u.of_cell[cell] = column[cell], -1
        if count == MOST or not domains.amount[own] or not np.isnan(state.values[cell]):
            continue
        if domains.skippable[own] and not forbids(dlt, state, cell, True):
            continue
        u.of_cell[cell], u.cell[count], t.nonbasic[count] = count, cell, count
        u.scale[count] = 10.0 ** domains.decimals[own] if domains.decimals[own] >= 0 else 0.0
        t.low[count] = domains.low[own] if domains.low[own] > -_FAR else -np.inf
        t.high[count] = domains.high[own] if domains.high[own] < _FAR else np.inf
        t.value[count] = t.noise[count] = 0.0
        narrow(t, count, t.low[count], t.high[count], u.scale[count], 0.0)
        count, wanted = count + 1, wanted or domains.imputable[own]
    return count if wanted else 0


@routine
def narrow(t: Tableau, variable: int, low: float, high: float, scale: float, error: float) -> None:
    """To the multiples of 1 / scale between two bounds that may be off by an error."""
    if scale == 1:
        low, high = np.ceil(low - error), np.floor(high + error)
    elif scale:
        low = np.ceil((low - error) * scale - (4e-16 * abs(low) * scale if np.isfinite(low) else 0.0)) / scale
        high = np.floor((high + error) * scale + (4e-16 * abs(high) * scale if np.isfinite(high) else 0.0)) / scale
    else:
        t.noise[variable] = max(t.noise[variable], error)
    t.low[variable], t.high[variable] = low, high


@routine
def list_rows(dlt: SortedDlt, state: State, t: Tableau, u: Unknowns, columns: int) -> int:
    """A row for each comparison that is all that some rule lacks. Give their number."""
    rows = 0
    for literal in range(2 * len(dlt.sign)):
        proposition, fires_if = literal >> 1, literal & 1
        sign, first = dlt.sign[proposition], dlt.term_start[proposition]
        if rows == MOST or state.truth[proposition] != UNKNOWN or sign == FORMULA or not binds(dlt, state, literal):
            continue
        if dlt.term_start[proposition + 1] == first + 1 and dlt.term_test[first] >= 0:
            _apply_test(dlt, t, u, proposition, fires_if)
        elif sign != 0 or not fires_if:
            rows += _add_row(dlt, state, t, u, rows, columns, proposition, sign != 0 and not fires_if)
    return rows


@inline
def _apply_test(dlt: SortedDlt, t: Tableau, u: Unknowns, proposition: int, fires_if: int) -> None:
    """A list of values and ranges, in which an unknown must or must not lie."""
    term, constant = dlt.term_start[proposition], dlt.constant[proposition]
    own, test = u.of_cell[dlt.term_cell[term]], dlt.term_test[term]
    first, end = dlt.span_start[test], dlt.span_start[test + 1]
    if own < 0 or first == end:
        return
    low, high = t.low[own], t.high[own]
    if (np.sign(constant) == dlt.sign[proposition]) == fires_if:
        low, high = max(low, dlt.span_low[first]), min(high, dlt.span_high[end - 1])
    if (np.sign(constant + dlt.term_factor[term]) == dlt.sign[proposition]) == fires_if:
        for span in range(first, end):
            low = dlt.span_high[span] if dlt.span_low[span] <= low <= dlt.span_high[span] < np.inf else low
            high = dlt.span_low[span] if -np.inf < dlt.span_low[span] <= high <= dlt.span_high[span] else high
    if not u.scale[own]:
        # A span reaches a little beyond the constants that the rule names.
        low = low if low == t.low[own] else rounded(low, 3 * TOLERANCE * abs(low) + 1e-300, -1, _FAR)
        high = high if high == t.high[own] else rounded(high, 3 * TOLERANCE * abs(high) + 1e-300, -1, _FAR)
    narrow(t, own, low, high, u.scale[own], 0.0)


@inline
def _add_row(
    dlt: SortedDlt, state: State, t: Tableau, u: Unknowns, row: int, columns: int, proposition: int, strict: bool
) -> int:
    """1, or 0 if the proposition has an unknown that is no amount."""
    for column in range(columns):
        t.factors[row, column] = 0.0
    rest = dlt.constant[proposition]
    size, whole = abs(rest), rest == np.floor(rest)
    for term in range(dlt.term_start[proposition], dlt.term_start[proposition + 1]):
        own = u.of_cell[dlt.term_cell[term]]
        if own >= 0 and dlt.term_test[term] < 0:
            t.factors[row, own] += dlt.term_factor[term]
        else:
            known = term_value(dlt, term, state.values[dlt.term_cell[term]])
            rest, size, whole = rest + known, size + abs(known), whole and known == np.floor(known)
    if np.isnan(rest):
        return 0
    noise = 0.0 if whole and size < _FAR else ROUNDING * size
    if dlt.tolerance[proposition] == SINGLE_TOLERANCE and not whole:
        noise = SINGLE_TOLERANCE * size
    own, scale = MOST + row, _scale_of(t, u, row, columns)
    # The side of -rest on which the row must lie.
    side = float(dlt.sign[proposition] if strict else -dlt.sign[proposition])
    low, high = -rest if side >= 0 else -np.inf, -rest if side <= 0 else np.inf
    t.basic[row], t.noise[own], u.strict[row] = own, 0.0, side if strict else 0.0
    if strict and scale and noise * scale < 0.1:
        u.strict[row], nearest = 0.0, np.rint(-rest * scale) / scale
        if abs(nearest + rest) <= noise:
            low, high = low + 0.5 / scale, high - 0.5 / scale
    narrow(t, own, low, high, scale, noise)
    return 1


@inline
def _scale_of(t: Tableau, u: Unknowns, row: int, columns: int) -> float:
    """With whole factors a row takes only multiples of its finest unknown's step. Else 0."""
    scale = 1.0
    for column in range(columns):
        factor = t.factors[row, column]
        if factor != 0:
            if factor != np.floor(factor) or u.scale[column] == 0:
                return 0.0
            scale = max(scale, u.scale[column])
    return scale
