"""Sampling weights: donors that are otherwise as good are drawn in proportion to theirs.

Where more candidates tie than are used, those used are a priority sample, and each stands for the weight of some that
were left out (Duffield, Lund and Thorup, "Priority sampling for estimation of arbitrary subset sums").
"""

import numpy as np

from canceis_udfs.nim.donors import Candidates, Neighbours
from canceis_udfs.shared.jit import routine
from canceis_udfs.shared.records import Records, value_at


@routine
def weigh_ties(records: Records, cell: int, first: int, count: int, work: Candidates) -> None:
    """Let each candidate's luck among its equals follow its weight, which is in `cell`."""
    mean = 0.0
    for i in range(count):
        mean += value_at(records, first + i, cell) / count
    work.per_step[1] = mean
    for i in range(count):
        if work.key[i] < np.inf:
            rank = np.floor(work.key[i])
            odds = min(1e5, (work.key[i] - rank) * mean / value_at(records, first + i, cell))
            work.key[i] = rank + odds / (1.0 + odds)


@routine
def share_out(records: Records, cell: int, count: int, work: Candidates, donors: int, out: Neighbours) -> None:
    farthest = np.rint(out.distance[donors - 1] * work.per_step[0])
    used, left_out, luck = 0, 0, 1.0
    for i in range(count):
        if np.floor(work.key[i]) == farthest:
            left_out, luck = left_out + 1, min(luck, work.key[i] - farthest)
    for rank in range(donors):
        used += np.rint(out.distance[rank] * work.per_step[0]) == farthest
    threshold = work.per_step[1] * (1.0 - luck) / max(luck, 1e-12)
    for rank in range(donors):
        weight = value_at(records, out.record[rank, 0], cell)
        out.share[rank] = weight if rank < donors - used else max(weight, threshold) * used / (used + left_out)
