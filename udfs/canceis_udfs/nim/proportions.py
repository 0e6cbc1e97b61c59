"""With `prorate`, what a donor offers for the blanks of a sum is its proportions, scaled to what the totals leave."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.accounts.prorating import Shares, new_shares, prorate
from canceis_udfs.accounts.sums import Sums
from canceis_udfs.nim.actions import Search, d_fpa_of
from canceis_udfs.nim.distance import Metric
from canceis_udfs.shared.edits import FAILING, NEW_SOFT, SortedDlt, change
from canceis_udfs.shared.jit import routine


class Proportions(NamedTuple):
    sums: Sums  # none, unless the step prorates
    shares: Shares
    summed: np.ndarray  # by cell: it is in a sum


def new_proportions(dlt: SortedDlt, sums: Sums, cells: int) -> Proportions:
    summed = np.zeros(cells, bool)
    for proposition in sums.proposition:
        summed[dlt.term_cell[slice(*dlt.term_start[proposition : proposition + 2])]] = True
    return Proportions(sums, new_shares(sums, cells), summed)


@routine
def scale_blanks(dlt: SortedDlt, search: Search, own: Proportions, mode: int) -> bool:
    """Scale the values that the state has in the recipient's blanks."""
    recipient, any_free = search.recipient, False
    for cell in range(len(own.summed)):
        own.shares.free[cell] = own.summed[cell] and recipient.imputable[cell] and np.isnan(recipient.values[cell])
        any_free |= own.shares.free[cell]
    return not any_free or prorate(dlt, search.state, own.sums, own.shares, mode)


@routine
def scale_offers(
    dlt: SortedDlt, metric: Metric, search: Search, own: Proportions, donors: int, missing: int, mode: int
) -> None:
    """A neighbour whose proportions do not fit offers nothing, and nor does one that is too far to be drawn."""
    offers, blanks, state = search.neighbours.link, search.recipient.missing[:missing], search.state
    farthest, d_fa = np.inf, 0.0
    for cell in blanks:
        d_fa += metric.weight[search.recipient.column[cell]]
    for neighbour in range(donors):
        distance = search.neighbours.distance[neighbour]
        fits = distance <= farthest
        for cell in blanks[: len(blanks) * fits]:
            change(dlt, state, cell, offers[neighbour, cell])
        fits = fits and scale_blanks(dlt, search, own, mode)
        for cell in blanks:
            offers[neighbour, cell] = state.values[cell] if fits else np.nan
            fits &= not np.isnan(offers[neighbour, cell])
        if fits and state.counts[FAILING] == 0 and state.counts[NEW_SOFT] == 0 and search.alpha < 1:
            best, left_out = d_fpa_of(search.alpha, d_fa, distance), search.actions.best[1]
            room = (search.actions.gamma - 1) * (best - left_out) / (1 - search.alpha)
            farthest = min(farthest, (distance + max(room, 0.0)) * (1 + 1e-6))
