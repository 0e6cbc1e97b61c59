"""The donor search: a recipient's nearest candidates, ties broken at random."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from canceis_udfs.nim.distance import Metric, Target, add_distances
from canceis_udfs.nim.pairing import Pairing, pair
from canceis_udfs.shared.draws import tie_break
from canceis_udfs.shared.jit import inline, routine
from canceis_udfs.shared.records import Records

# Distances are ranked in this many steps of their largest possible value, so that rounding cannot break a tie.
_STEPS = 2.0**30
_LANES = 64
# Up to this many candidates are ranked by comparing each with each, which has no branch to mispredict.
_SHORTLIST = 192


class Neighbours(NamedTuple):
    """The donors in use: for each position of the recipient, the record and the position that would supply it."""

    record: np.ndarray
    position: np.ndarray
    distance: np.ndarray  # D_fp
    share: np.ndarray  # of the draw, against other neighbours that are as good
    link: np.ndarray  # [neighbour, cell]: all that it offers, if the step imputes a pointer; else no columns


class Candidates(NamedTuple):
    """Work space. A key is the rank of the distance plus a random fraction, or infinity once the donor is used."""

    distance: np.ndarray
    key: np.ndarray
    # When members are paired, a distance starts as a lower bound, and is made exact only if it could matter.
    exact: np.ndarray
    nearest: np.ndarray
    other: np.ndarray
    lanes: np.ndarray
    heap: np.ndarray
    shortlist: np.ndarray
    shortlist_key: np.ndarray
    per_step: np.ndarray


def new_neighbours(donors: int, size: int, linked_cells: int) -> Neighbours:
    record, position = np.zeros((2, donors, size + 1), np.int64)
    return Neighbours(record, position, np.zeros(donors), np.ones(donors), np.zeros((donors, linked_cells)))


def new_candidates(most: int, donors: int) -> Candidates:
    distance, key, nearest, other, lanes, keys = map(_aligned, [*[most] * 4, _LANES, _SHORTLIST + _LANES])
    heap, shortlist, exact = np.zeros(donors, np.int64), np.zeros(len(keys), np.int64), np.zeros(most, bool)
    return Candidates(distance, key, exact, nearest, other, lanes, heap, shortlist, keys, np.zeros(8))


def _aligned(length: int) -> np.ndarray:
    """Zeros that begin on a cache line, so that no vector of them straddles two."""
    room = np.zeros(length + 8)
    return room[-room.ctypes.data % 64 // 8 :][:length]


@routine
def measure(
    metric: Metric,
    records: Records,
    target: Target,
    size: int,
    first: int,
    count: int,
    paired: bool,
    seed: np.uint64,
    work: Candidates,
) -> None:
    """Rank the `count` candidates from `first` on, which are all of one size."""
    distance, key, nearest, other = work.distance[:count], work.key[:count], work.nearest[:count], work.other[:count]
    distance[:] = 0.0
    for position in range(size + 1):
        if not paired or position == 0:
            add_distances(metric, records, target, position, first, position, distance)
            continue
        # No pairing is nearer than each member taking its own nearest.
        nearest[:] = np.inf
        for donor_position in range(1, records.size[first] + 1):
            other[:] = 0.0
            add_distances(metric, records, target, position, first, donor_position, other)
            for i in range(count):
                nearest[i] = other[i] if other[i] < nearest[i] else nearest[i]
        for i in range(count):
            distance[i] += nearest[i]
    largest = 1e-300
    for cell in range(len(target.weight)):
        largest += target.weight[cell] + target.fixed[cell]
    per_step = work.per_step[0] = _STEPS / max(largest, 1e-200)
    for i in range(count):
        key[i] = np.rint(distance[i] * per_step) + tie_break(seed, i)
    if paired:
        work.exact[:count] = False


@routine
def take_nearest(
    metric: Metric,
    records: Records,
    target: Target,
    first: int,
    count: int,
    paired: bool,
    work: Candidates,
    pairing: Pairing,
    out: Neighbours,
) -> int:
    """Fill `out` with the nearest candidates not yet used, nearest first, and give how many there are."""
    held = -1 if paired else _rank_shortlist(work, count)
    if held < 0:
        held = _rank_by_heap(metric, records, target, first, count, paired, work, pairing, out)
    for rank in range(held):
        i = work.heap[rank]
        work.key[i] = np.inf
        out.distance[rank] = work.distance[i]
        for position in range(out.record.shape[1]):
            out.record[rank, position] = first + i
            out.position[rank, position] = position
        if paired:
            pair(metric, records, target, first + i, pairing, out.position[rank])
    return held


@inline
def _rank_shortlist(work: Candidates, count: int) -> int:
    """Put the nearest in `work.heap`, in order, and give how many they are; or -1 if too many come near."""
    limit, listed, order = _limit(work.key[:count], work.lanes, len(work.heap)), 0, work.heap
    for start in range(0, count, 64):
        block, near = work.key[start : min(count, start + 64)], np.uint64(0)
        for bit in range(len(block)):
            near |= np.uint64(block[bit] < limit) << np.uint64(bit)
        while near:
            i = start + np.int64(trailing_zeros(near))
            work.shortlist[listed], work.shortlist_key[listed] = i, work.key[i]
            listed += 1
            near &= near - np.uint64(1)
        if listed > _SHORTLIST:
            return -1
    work.shortlist_key[listed : listed + 32] = np.inf
    keys = work.shortlist_key[: (listed + 31) & -32]
    order[:] = -1
    for entry in range(listed):
        rank, own = 0, keys[entry]
        for other in range(len(keys)):
            rank += keys[other] < own
        # Equal keys are rare, and take the next free place.
        while rank < len(order) and order[rank] >= 0:
            rank += 1
        if rank < len(order):
            order[rank] = work.shortlist[entry]
    return min(listed, len(order))


@inline
def _rank_by_heap(
    metric: Metric,
    records: Records,
    target: Target,
    first: int,
    count: int,
    paired: bool,
    work: Candidates,
    pairing: Pairing,
    out: Neighbours,
) -> int:
    key, heap, wanted, held, limit = work.key, work.heap, len(work.heap), 0, np.inf
    for i in range(count):
        if key[i] >= limit:
            continue
        if paired and not work.exact[i]:
            work.distance[i] = pair(metric, records, target, first + i, pairing, out.position[0])
            key[i] = np.rint(work.distance[i] * work.per_step[0]) + (key[i] - np.floor(key[i]))
            work.exact[i] = True
            if key[i] >= limit:
                continue
        if held < wanted:
            _rise(heap, key, held, i)
            held += 1
        else:
            _sink(heap, key, held, i)
        if held == wanted:
            limit = key[heap[0]]
    for rank in range(held - 1, -1, -1):
        i = heap[0]
        _sink(heap, key, rank, heap[rank])
        heap[rank] = i
    return held


@inline
def _limit(key: np.ndarray, lanes: np.ndarray, wanted: int) -> float:
    """A key that at least `wanted` are below, from one vectorised pass. It rules out nearly all candidates."""
    if wanted > _LANES or len(key) < 2 * _LANES:
        return np.inf
    lanes[:] = np.inf
    for start in range(0, len(key) - _LANES + 1, _LANES):
        block = key[start : start + _LANES]
        for lane in range(len(block)):
            lanes[lane] = block[lane] if block[lane] < lanes[lane] else lanes[lane]
    limit = np.inf
    for lane in range(_LANES):
        below = 0
        for other in range(len(lanes)):
            below += lanes[other] < lanes[lane]
        limit = lanes[lane] if (below >= wanted) & (lanes[lane] < limit) else limit
    return limit


@inline
def _rise(heap: np.ndarray, key: np.ndarray, at: int, item: int) -> None:
    """Add an item to a heap of `at` items, which has its largest key on top."""
    while at and key[heap[(at - 1) >> 1]] < key[item]:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at] = item


@inline
def _sink(heap: np.ndarray, key: np.ndarray, held: int, item: int) -> None:
    """Replace the top of the heap."""
    at = 0
    while 2 * at + 1 < held:
        child = 2 * at + 1
        child += int(child + 1 < held and key[heap[child + 1]] > key[heap[child]])
        if key[heap[child]] <= key[item]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = item
