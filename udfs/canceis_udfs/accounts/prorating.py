"""Scales a record's free cells so that its sums hold: nested ones from the top, within bounds, and exactly.

A sum's shortfall is shared out in proportion to the size of its parts, which for parts of one sign is plain scaling.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs import EMPTY, SINGLE_TOLERANCE
from canceis_udfs.accounts.sums import HIGH, LOW, PER_UNIT, Sums, is_forbidden, is_valid, rounded, terms_of
from canceis_udfs.shared.edits import FORMULA, SortedDlt, State, change, term_value
from canceis_udfs.shared.jit import inline, routine

# Whose proportions the free cells hold. With a donor's, a free total is the sum of its parts. With ANY, so it is, and
# a zero or a sign may give way too; with ANY_SIGN, the record's own signs.
OWN, ANY_SIGN, DONOR, ANY = range(4)
_EPSILON = 1e-12
# What adding doubles may lose, as a share of their sizes.
_NOISE = 4e-15


class Shares(NamedTuple):
    """Work space, by cell."""

    free: np.ndarray
    value: np.ndarray
    ideal: np.ndarray
    weight: np.ndarray
    low: np.ndarray
    high: np.ndarray
    applies: np.ndarray  # by sum


def new_shares(sums: Sums, cells: int) -> Shares:
    value, ideal, weight, low, high = np.zeros((5, cells))
    return Shares(np.zeros(cells, bool), value, ideal, weight, low, high, np.zeros(len(sums.total), bool))


@routine
def prorate(dlt: SortedDlt, state: State, sums: Sums, work: Shares, mode: int) -> bool:
    """Change the cells marked in `work.free`, which must be in some sum. If that fails, nothing has changed."""
    for cell in range(len(work.free)):
        value = work.value[cell] = state.values[cell]
        work.free[cell] &= value > EMPTY
        work.weight[cell] = abs(value) if work.free[cell] else 0.0
    for cell in range(len(work.free)):
        if work.free[cell]:
            _bound(dlt, state, sums, work, cell)
    # A total's own shape is settled first, since it decides how much of an upper sum it can take.
    for number in range(len(sums.total)):
        work.applies[number] = _applies(dlt, state, sums.proposition[number])
        work.ideal[dlt.term_cell[sums.total[number]]] = np.nan
    for number in range(len(sums.total) - 1, -1, -1):
        if work.applies[number]:
            _gather(dlt, sums, work, number, mode)
    done = True
    for number in range(len(sums.total)):
        if work.applies[number] and done:
            done = _share_out(dlt, sums, work, number)
    for cell in range(len(work.free)):
        done &= not work.free[cell] or is_valid(sums, cell, work.value[cell])
    for cell in range(len(work.free) if done else 0):
        if work.free[cell]:
            change(dlt, state, cell, work.value[cell])
    return done


@inline
def _applies(dlt: SortedDlt, state: State, proposition: int) -> bool:
    return state.truth[proposition] <= 1 and is_forbidden(dlt, state, proposition, 0)


@routine
def _bound(dlt: SortedDlt, state: State, sums: Sums, work: Shares, cell: int) -> None:
    """The cell's range, less what a rule forbids in which it is the only free cell."""
    low, high, per_unit = sums.cell[cell, LOW], sums.cell[cell, HIGH], sums.cell[cell, PER_UNIT]
    for proposition in dlt.propositions[dlt.proposition_start[cell] : dlt.proposition_start[cell + 1]]:
        factor, rest, sign = 0.0, dlt.constant[proposition], dlt.sign[proposition]
        size = abs(rest)
        for term in terms_of(dlt, proposition):
            other = dlt.term_cell[term]
            if other == cell and dlt.term_test[term] < 0:
                factor += dlt.term_factor[term]
            else:
                value = np.nan if work.free[other] else term_value(dlt, term, state.values[other])
                rest, size = rest + value, size + abs(value)
        if sign == FORMULA or factor == 0 or np.isnan(rest):
            continue
        root, side = -rest / factor, sign * factor
        slack = _slack(sums, cell, size * _NOISE / abs(factor)) if per_unit or sign == 0 else 0.0
        if is_forbidden(dlt, state, proposition, int(sign != 0)):
            low, high = max(low, root - slack) if side <= 0 else low, min(high, root + slack) if side >= 0 else high
        elif sign and is_forbidden(dlt, state, proposition, 0):
            step = slack + 1e-6 / per_unit if per_unit else 1e-6 * max(abs(root), 1e-6)
            low, high = max(low, root + step) if side > 0 else low, min(high, root - step) if side < 0 else high
    work.low[cell], work.high[cell] = low, high
    _to_units(sums, work, cell)


@inline
def _slack(sums: Sums, cell: int, noise: float) -> float:
    """By how much a computed bound is widened: never so much as to let in another whole unit."""
    return min(noise, 0.25 / sums.cell[cell, PER_UNIT]) if sums.cell[cell, PER_UNIT] else noise


@inline
def _to_units(sums: Sums, work: Shares, cell: int) -> None:
    per_unit = sums.cell[cell, PER_UNIT]
    if per_unit:
        low, high = work.low[cell] * per_unit, work.high[cell] * per_unit
        work.low[cell] = np.ceil(low - min(1e-7 + abs(low) * 4e-16, 0.25)) / per_unit
        work.high[cell] = np.floor(high + min(1e-7 + abs(high) * 4e-16, 0.25)) / per_unit


@inline
def _is_total(dlt: SortedDlt, sums: Sums, work: Shares, cell: int) -> bool:
    found = False
    for number in range(len(sums.total) if np.isnan(work.ideal[cell]) else 0):
        found |= work.applies[number] and dlt.term_cell[sums.total[number]] == cell
    return found


@routine
def _gather(dlt: SortedDlt, sums: Sums, work: Shares, number: int, mode: int) -> None:
    """Hold the parts to their zeros and signs, and a free total to what they can add up to."""
    proposition, total = sums.proposition[number], sums.total[number]
    own, free = dlt.term_cell[total], 0
    for term in terms_of(dlt, proposition):
        free += work.free[dlt.term_cell[term]]
    low = high = now = dlt.constant[proposition]
    weight = below = above = 0.0
    for term in terms_of(dlt, proposition):
        cell, factor = dlt.term_cell[term], dlt.term_factor[term]
        if term == total:
            continue
        value = one = other = term_value(dlt, term, work.value[cell])
        if work.free[cell]:
            # A lone blank is what the others leave, whatever the donor has.
            if mode == ANY or (mode == DONOR and free == 1):
                work.weight[cell] = max(work.weight[cell], 1e-9)
            elif mode < DONOR or not _is_total(dlt, sums, work, cell):
                _keep_sign(work, cell, mode)
            one, other = factor * work.low[cell], factor * work.high[cell]
            weight += abs(factor) * work.weight[cell]
        low, high, now = low + min(one, other), high + max(one, other), now + value
        below, above = below + abs(min(one, other)) * _NOISE, above + abs(max(one, other)) * _NOISE
    if work.free[own]:
        factor, low, high = -dlt.term_factor[total], low - _slack(sums, own, below), high + _slack(sums, own, above)
        work.low[own] = max(work.low[own], min(low / factor, high / factor))
        work.high[own] = min(work.high[own], max(low / factor, high / factor))
        _to_units(sums, work, own)
        if mode >= DONOR:
            work.value[own] = min(max(rounded(sums, own, now / factor), work.low[own]), work.high[own])
            work.weight[own] = weight / abs(factor)


@inline
def _keep_sign(work: Shares, cell: int, mode: int) -> None:
    value = work.value[cell]
    if value >= 0 and (mode != ANY_SIGN or value == 0):
        work.low[cell] = max(work.low[cell], 0.0)
    if value <= 0 and (mode != ANY_SIGN or value == 0):
        work.high[cell] = min(work.high[cell], 0.0)


@routine
def _left(dlt: SortedDlt, work: Shares, proposition: int) -> tuple[float, float]:
    """What the parts must still gain; and how little of it is only rounding."""
    left = -dlt.constant[proposition]
    size = abs(left)
    for term in terms_of(dlt, proposition):
        value = term_value(dlt, term, work.value[dlt.term_cell[term]])
        left, size = left - value, size + abs(value)
    return left, size * _NOISE


@routine
def _share_out(dlt: SortedDlt, sums: Sums, work: Shares, number: int) -> bool:
    proposition, total = sums.proposition[number], sums.total[number]
    for term in terms_of(dlt, proposition):
        cell = dlt.term_cell[term]
        if work.free[cell] and work.low[cell] > work.high[cell]:
            return False
    # Each turn ends the sharing or brings a part to its bound. Some may begin outside theirs.
    for _ in range(2 * len(terms_of(dlt, proposition)) + 2):
        left, slack = _left(dlt, work, proposition)
        left, weight = left if abs(left) > slack else 0.0, 0.0
        for term in terms_of(dlt, proposition):
            weight += abs(dlt.term_factor[term]) * _room(dlt, work, term, total, left)
        for term in terms_of(dlt, proposition):
            cell, room = dlt.term_cell[term], _room(dlt, work, term, total, left)
            if term != total and work.free[cell]:
                moved = np.sign(dlt.term_factor[term]) * left * room / weight if room else 0.0
                work.ideal[cell] = work.value[cell] = min(
                    max(work.value[cell] + moved, work.low[cell]), work.high[cell]
                )
        left, slack = _left(dlt, work, proposition)
        if abs(left) <= slack:
            break
    done = _round(dlt, sums, work, proposition, total)
    # Another sum that shares one of these cells must make do with the rest.
    for term in terms_of(dlt, proposition):
        cell = dlt.term_cell[term]
        work.low[cell] = work.high[cell] = work.value[cell]
    return done


@inline
def _room(dlt: SortedDlt, work: Shares, term: int, total: int, left: float) -> float:
    """A part's weight, if it can still move the right way."""
    cell = dlt.term_cell[term]
    rises = left * dlt.term_factor[term] > 0
    can = work.value[cell] < work.high[cell] if rises else work.value[cell] > work.low[cell]
    return work.weight[cell] if term != total and work.free[cell] and can else 0.0


@routine
def _round(dlt: SortedDlt, sums: Sums, work: Shares, proposition: int, total: int) -> bool:
    """Round each part, and give what that leaves, a unit at a time, to those that lost most."""
    for term in terms_of(dlt, proposition):
        cell = dlt.term_cell[term]
        if term != total and work.free[cell]:
            value = work.value[cell] = rounded(sums, cell, work.value[cell])
            # It has landed on a missing code.
            if sums.cell[cell, PER_UNIT] and not is_valid(sums, cell, value):
                unit = (1 if value < work.high[cell] else -1) / sums.cell[cell, PER_UNIT]
                work.value[cell] = max(rounded(sums, cell, value + unit), work.low[cell])
    overshoots = 0
    for _ in range(10_000):
        left, slack = _left(dlt, work, proposition)
        if abs(left) <= slack:
            return True
        best, most, best_value, best_fits = -1, -np.inf, 0.0, False
        for term in terms_of(dlt, proposition):
            if not _room(dlt, work, term, total, left):
                continue
            cell, factor = dlt.term_cell[term], dlt.term_factor[term]
            step = _step(sums, cell, left / factor, len(terms_of(dlt, proposition)))
            value = min(max(rounded(sums, cell, work.value[cell] + step), work.low[cell]), work.high[cell])
            fits = abs(step * factor) <= abs(left) + slack + _EPSILON
            lost = (work.ideal[cell] - work.value[cell]) / step
            moves = value != work.value[cell] and is_valid(sums, cell, value)
            if moves and (fits > best_fits or (fits == best_fits and lost > most)):
                best, most, best_value, best_fits = cell, lost, value, fits
        near = abs(left) <= dlt.tolerance[proposition] * slack / _NOISE
        if near and not best_fits and _is_inexact(dlt, sums, proposition):
            return left != np.rint(left)
        # Where the finer parts are at their bounds, a coarser one goes too far and they come back.
        overshoots += not best_fits
        if best < 0 or overshoots > 4:
            return False
        work.value[best] = best_value
    return False


@inline
def _step(sums: Sums, cell: int, wanted: float, parts: int) -> float:
    """One unit; or a part's share of many, which a coarser part's rounding has left."""
    per_unit = sums.cell[cell, PER_UNIT]
    return np.sign(wanted) * max(1.0, np.floor(abs(wanted) * per_unit / parts)) / per_unit if per_unit else wanted


@inline
def _is_inexact(dlt: SortedDlt, sums: Sums, proposition: int) -> bool:
    """Its cells or factors are such that it may hold only within the rules' tolerance."""
    inexact = dlt.tolerance[proposition] == SINGLE_TOLERANCE
    for term in terms_of(dlt, proposition):
        inexact |= sums.cell[dlt.term_cell[term], PER_UNIT] == 0 or dlt.term_factor[term] % 1 != 0
    return inexact
