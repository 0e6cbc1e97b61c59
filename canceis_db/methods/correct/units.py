"""Finds the blocks of amounts that were given in another unit, such as thousands.

A block is the cells that sums tie together. Its level is how far their logarithms lie from what is usual for the
record's size and group. Blocks in another unit form a heap of their own there, at the logarithm of the factor, which
is told from the natural tail by how fast that thins out on the way.
"""

import math
from collections.abc import Sequence

import numpy as np

FEWEST = 10
# The least share of blocks that is taken to be in another unit, and the density of those that are simply odd.
_RAREST, _ODD = 0.002, 5e-5
# Values that are all multiples of the factor are this much more likely to have been multiplied by it.
_IF_MULTIPLES = 4.0
_SURE, _DOUBTFUL = 4.0, 1.0


def centred(levels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Less the median of their group, or of all if that is small."""
    order = np.lexsort((levels, groups))
    _, first, counts = np.unique(groups[order], return_index=True, return_counts=True)
    medians = (levels[order][first + counts // 2] + levels[order][first + (counts - 1) // 2]) / 2
    centres = np.empty(len(levels))
    centres[order] = np.repeat(np.where(counts >= FEWEST, medians, np.median(levels)), counts)
    return levels - centres


def multipliers(levels: np.ndarray, usual: np.ndarray, multiples: np.ndarray, factors: Sequence[float]) -> np.ndarray:
    """For each level, judged against the `usual` ones: what mends its block, 1 if it needs nothing, NaN if in doubt.

    `multiples` is [block, factor].
    """
    shifts = np.array([sign * math.log(factor) for factor in factors for sign in (1, -1)])
    low, high = np.quantile(usual, [0.25, 0.75])
    spread = max(0.3, (high - low) / 1.35)
    odds = np.zeros((len(levels), len(shifts)))
    for index in np.argsort(np.abs(shifts), kind="stable"):
        sign, shift = np.sign(shifts[index]), abs(shifts[index])
        odds[:, index] = _odds(sign * levels, sign * usual, shift, spread)
        # The heap of a smaller factor is no part of the natural tail on the way to a larger one.
        heaped = (_odds(sign * usual, sign * usual, shift, spread) > _DOUBTFUL) & (
            abs(sign * usual - shift) < 3 * spread
        )
        usual = usual - heaped * shifts[index]
    odds[:, ::2] *= np.where(multiples, _IF_MULTIPLES, 1)
    best = odds.max(axis=1)
    # Another factor that fits about as well is doubt too.
    sure = best > _SURE * (1 + odds.sum(axis=1) - best)
    mending = np.array([own for factor in factors for own in (1 / factor, factor)])[odds.argmax(axis=1)]
    return np.where(sure, mending, np.where(best > _DOUBTFUL, np.nan, 1))


def _odds(levels: np.ndarray, usual: np.ndarray, shift: float, spread: float) -> np.ndarray:
    """Of being too large by the shift, against being that large by nature."""
    width, count = shift / 6, len(usual)
    edges = width * np.arange(1, 4)
    # A small file says little of its tail, so a normal one is counted in.
    normal = -np.diff([math.erfc(edge / spread / math.sqrt(2)) / 2 for edge in edges])
    near, far = (np.histogram(usual, edges)[0] + 20 * normal + 1e-9) / (count + 20)
    thinning = min(far / near, 0.9)
    natural = far / width * thinning ** np.clip(levels / width - 2.5, -3, 100)
    beyond = np.count_nonzero(usual > 4 * width) / count - far * thinning**2 / (1 - thinning)
    heap = max(beyond, _RAREST) * 0.375 / spread * (1 + ((levels - shift) / spread) ** 2 / 4) ** -2.5
    # Beyond the heap, a true amount is ever less to be believed; but one that stays far out needs another factor.
    odd = _ODD * np.exp(-np.clip(levels - shift, 0, shift))
    return np.where((levels > shift / 2) & (levels < 1.75 * shift), heap / (natural + odd), 0)
