"""Edit simplification and essential variables (Bankier, Poirier and Lachance, section 5).

A failed rule is cleared only by turning one of its propositions. Those that no remaining imputation can turn are
dropped; of the rest, only cells that move one the right way are worth imputing, and a cell is essential if none of
them can be turned without it.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs.shared.edits import FAILING, FORMULA, SPENT, SortedDlt, State, depends, term_value
from canceis_udfs.shared.jit import inline, routine


class Offer(NamedTuple):
    """What one donor offers, by cell."""

    value: np.ndarray
    cost: np.ndarray  # what imputing it adds to D_fa
    free: np.ndarray  # it differs, may be imputed, and is not yet decided


class Scratch(NamedTuple):
    movers: np.ndarray
    shifts: np.ndarray
    helpful: np.ndarray
    needed_by: np.ndarray  # by cell: how many propositions cannot turn without it; -1 if it helps none
    claimed: np.ndarray
    # For the last level, by low bits: the hash of a member's values, and the rules that then failed.
    tried: np.ndarray
    failed: np.ndarray


def new_offer(cells: int) -> Offer:
    return Offer(np.zeros(cells), np.zeros(cells), np.zeros(cells, bool))


def new_scratch(cells: int) -> Scratch:
    movers, helpful = np.zeros((2, cells), np.int64)
    tried, failed = np.zeros(4096, np.uint64), np.zeros(4096, np.int64)
    return Scratch(movers, np.zeros(cells), helpful, np.full(cells, -1), np.zeros(cells, bool), tried, failed)


@routine
def next_cells(dlt: SortedDlt, state: State, offer: Offer, room: float, work: Scratch, out: np.ndarray) -> int:
    """List cells, cheapest first, of which every feasible action that costs at most `room` more imputes one.

    They come from the failed rule that leaves the fewest. None means that there is no such action.
    """
    fewest, least_cost = len(offer.free) + 1, 0.0
    work.claimed[:] = False
    for index in range(state.counts[FAILING]):
        count = _helpful_cells(dlt, state, offer, room, work, state.failing[index])
        cheapest, shared = np.inf, False
        for cell in work.helpful[:count]:
            cheapest = min(cheapest, offer.cost[cell])
            shared |= work.claimed[cell]
        # Rules with no helpful cell in common are each paid for separately.
        if not shared:
            least_cost += cheapest
            for cell in work.helpful[:count]:
                work.claimed[cell] = True
        if count == 0 or least_cost > room:
            return 0
        if count < fewest:
            fewest = count
            for done in range(count):
                cell, at = work.helpful[done], done
                while at and offer.cost[out[at - 1]] > offer.cost[cell]:
                    out[at] = out[at - 1]
                    at -= 1
                out[at] = cell
    return fewest


@inline
def _helpful_cells(dlt: SortedDlt, state: State, offer: Offer, room: float, work: Scratch, rule: int) -> int:
    """Fill `work.helpful` with the cells that could help to clear a rule, or with one that is essential."""
    count = turnable = 0
    for index in range(dlt.literal_start[rule], dlt.literal_start[rule + 1]):
        proposition, truth = dlt.literals[index] >> 1, dlt.literals[index] & 1
        total, size, movers = _shifts(dlt, state, offer, room, work, proposition)
        sign = dlt.sign[proposition]
        # The way that the sum must move; 0 for an equality that any move breaks.
        way = 0.0 if sign == FORMULA else float(-sign if truth else sign if sign else -1 if total > 0 else 1)
        # Past this, moving that way, the proposition has turned.
        turned = 0.0 if way == 0 or (sign and not truth) else -2 * dlt.tolerance[proposition] * size - 1e-300
        reach = way * total
        for mover in range(movers):
            shift = work.shifts[mover]
            # Emptying a cell leaves the proposition unknown, which is as good as turning it.
            work.shifts[mover] = 4 * size + 1 if np.isnan(shift) else way * shift if way else 1.0 * (shift != 0)
            reach += max(0.0, work.shifts[mover])
        if reach <= turned:
            continue
        turnable += 1
        for mover in range(movers):
            cell = work.movers[mover]
            if work.shifts[mover] > 0:
                if work.needed_by[cell] < 0:
                    work.needed_by[cell] = 0
                    work.helpful[count] = cell
                    count += 1
                work.needed_by[cell] += reach - work.shifts[mover] <= turned
    essential = -1
    for cell in work.helpful[:count]:
        if work.needed_by[cell] == turnable:
            essential = cell
        work.needed_by[cell] = -1
    if essential < 0:
        return count
    work.helpful[0] = essential
    return 1


@inline
def _shifts(
    dlt: SortedDlt, state: State, offer: Offer, room: float, work: Scratch, proposition: int
) -> tuple[float, float, int]:
    """The proposition's sum and the most that its size can be; and how imputing each free cell would move it (B*)."""
    total = dlt.constant[proposition]
    size, movers = abs(total), 0
    state.counts[SPENT] += dlt.term_start[proposition + 1] - dlt.term_start[proposition]
    if dlt.sign[proposition] == FORMULA:
        # Any cell that it reads as things stand might turn it.
        for cell in dlt.term_cell[dlt.term_start[proposition] : dlt.term_start[proposition + 1]]:
            listed = movers > 0 and work.movers[movers - 1] == cell
            if offer.free[cell] and offer.cost[cell] <= room and not listed and depends(dlt, state, proposition, cell):
                work.movers[movers], work.shifts[movers] = cell, 1.0
                movers += 1
        return 0.0, 0.0, movers
    for term in range(dlt.term_start[proposition], dlt.term_start[proposition + 1]):
        cell = dlt.term_cell[term]
        now = term_value(dlt, term, state.values[cell])
        total += now
        size += abs(now)
        if offer.free[cell] and offer.cost[cell] <= room:
            imputed = term_value(dlt, term, offer.value[cell])
            size += 0.0 if np.isnan(imputed) else abs(imputed)
            if movers == 0 or work.movers[movers - 1] != cell:
                work.movers[movers], work.shifts[movers] = cell, 0.0
                movers += 1
            work.shifts[movers - 1] += imputed - now
    return total, size, movers
