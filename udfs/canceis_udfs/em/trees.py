"""A variable's distribution given the member's other values and the rest of the household, as a tree over donors.

Each node holds a run of donors' values, and its children split that run. A draw is a value from the leaf, or from a
wider node if the edits allow none of the leaf's.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs import EMPTY
from canceis_udfs.shared.bisection import last_at_most
from canceis_udfs.shared.draws import uniform
from canceis_udfs.shared.jit import inline, kernel, routine
from canceis_udfs.shared.records import Records, first_cell

# What a feature reads: a cell `arg` members along, or at position `arg`; where the member stands; how many others have
# the code `arg` in the column; or the `other` column of the first of them.
ALONG, AT, POSITION, SIZE, FROM_END, COUNT, OF_FIRST_WITH = range(7)
ABSENT = -1e300
BINS = 64
_SMALLEST_LEAF = 8
# A split must explain this many times a row's variance. Splits on noise would pile donees on a few donors' values.
_LEAST_GAIN = 7


class Features(NamedTuple):
    kind: np.ndarray
    column: np.ndarray  # within the member, or within the unit if read AT position 0
    other: np.ndarray
    arg: np.ndarray


class Trees(NamedTuple):
    """All columns' trees. A node sends a value above `low` and up to `high` to `child`, and the rest to the next."""

    root: np.ndarray  # by column
    feature: np.ndarray  # -1 at a leaf
    low: np.ndarray
    high: np.ndarray
    child: np.ndarray
    parent: np.ndarray  # -1 at a root
    begin: np.ndarray
    end: np.ndarray
    answers: np.ndarray
    running: np.ndarray  # of the answers' weights, as `place_by_weight` takes it


@inline
def place_by_weight(running: np.ndarray, low: int, high: int, luck: float) -> int:
    """One of low:high. `running` is the running sum of the weights from 0, or empty if they are equal."""
    if len(running) == 0:
        return low + int(luck * (high - low))
    return last_at_most(running, low, high, running[low] + luck * (running[high] - running[low]), 1)[0]


@routine
def feature_of(records: Records, features: Features, index: int, values: np.ndarray, size: int, position: int) -> float:
    """NaN if it depends on a blank cell."""
    kind, column, arg = features.kind[index], features.column[index], features.arg[index]
    if kind in (ALONG, AT):
        at = int(arg) + (position if kind == ALONG else 0)
        # Only the member's own features read its own cells, so that none can hold the answer.
        if at > size or (kind == ALONG and at < 1) or (kind == AT and at == position > 0):
            return ABSENT
        return values[first_cell(records, at) + column]
    if kind < COUNT:
        return float(position if kind == POSITION else size if kind == SIZE else size - position)
    count = 0
    for at in range(1, size + 1):
        if at != position and values[first_cell(records, at) + column] == arg:
            if kind == OF_FIRST_WITH:
                return values[first_cell(records, at) + features.other[index]]
            count += 1
    return float(count) if kind == COUNT else ABSENT


@kernel
def fill_features(
    records: Records, features: Features, record: np.ndarray, position: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(record)):
        values, size = records.values[records.offset[record[row]] :], records.size[record[row]]
        for index in range(len(features.kind)):
            out[index, row] = feature_of(records, features, index, values, size, position[row])


@inline
def leaf_of(
    records: Records,
    features: Features,
    trees: Trees,
    column: int,
    values: np.ndarray,
    size: int,
    position: int,
    seed: np.uint64,
) -> int:
    """Where a feature is unknown, the way is drawn in proportion to the donors that took it."""
    node = trees.root[column]
    while trees.feature[node] >= 0:
        value, child = feature_of(records, features, trees.feature[node], values, size, position), trees.child[node]
        inside = trees.low[node] < (ABSENT if value == EMPTY else value) <= trees.high[node]
        if np.isnan(value):
            inside = (
                place_by_weight(trees.running, trees.begin[node], trees.end[node], uniform(seed, node))
                < trees.end[child]
            )
        node = child if inside else child + 1
    return node


@kernel
def grow(
    bins: np.ndarray,
    usable: np.ndarray,
    coded: np.ndarray,
    label: np.ndarray,
    amount: np.ndarray,
    rows: np.ndarray,
    nodes: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Grow one tree, and give its number of nodes. Each row adds `amount` to class `label`, so the same score serves a
    quantity (one class) and codes (amounts of 1).

    `bins` is [feature, row]. A row of `nodes` is (feature, lowest bin, highest bin, child, parent, begin, end).
    """
    count, classes = 1, sums.shape[1] - 1
    nodes[0, 4], nodes[0, 5], nodes[0, 6] = -1, 0, len(rows)
    whole, part = sums[BINS], sums[BINS + 1]
    for node in range(len(nodes)):
        if node == count:
            break
        begin, end = nodes[node, 5], nodes[node, 6]
        nodes[node, 0] = -1
        whole[:] = 0.0
        squares = 0.0
        for row in rows[begin:end]:
            whole[label[row]] += amount[row]
            squares += amount[row] ** 2
        part[:] = 0.0
        unsplit = _score(part, whole, 1, end - begin + 1)
        best = unsplit + _LEAST_GAIN * (squares - unsplit) / (end - begin) + 1e-9 * squares
        for feature in usable if end - begin >= 2 * _SMALLEST_LEAF else usable[:0]:
            lowest, highest = BINS, 0
            for row in rows[begin:end]:
                at = int(bins[feature, row])
                sums[at, label[row]] += amount[row]
                sums[at, classes] += 1
                lowest, highest = min(lowest, at), max(highest, at)
            part[:] = 0.0
            for at in range(lowest, highest + 1):
                if sums[at, classes] == 0:
                    continue
                for k in range(classes + 1):
                    part[k] = sums[at, k] + (0.0 if coded[feature] else part[k])
                    sums[at, k] = 0.0
                if _SMALLEST_LEAF <= part[classes] <= end - begin - _SMALLEST_LEAF:
                    score = _score(part, whole, int(part[classes]), end - begin)
                    if score > best:
                        best = score
                        nodes[node, 0], nodes[node, 1], nodes[node, 2] = feature, at if coded[feature] else 0, at
        if nodes[node, 0] >= 0:
            middle = begin
            for index in range(begin, end):
                if nodes[node, 1] <= bins[nodes[node, 0], rows[index]] <= nodes[node, 2]:
                    rows[middle], rows[index] = rows[index], rows[middle]
                    middle += 1
            nodes[node, 3] = count
            nodes[count, 4], nodes[count, 5], nodes[count, 6] = node, begin, middle
            nodes[count + 1, 4], nodes[count + 1, 5], nodes[count + 1, 6] = node, middle, end
            count += 2
    return count


@inline
def _score(part: np.ndarray, whole: np.ndarray, inside: int, rows: int) -> float:
    """The sum of squares between the two sides, but for a constant."""
    one = other = 0.0
    for k in range(len(whole) - 1):
        one += part[k] ** 2
        other += (whole[k] - part[k]) ** 2
    return one / inside + other / (rows - inside)
