"""Binary search over part of an array."""

import numpy as np

from canceis_udfs.shared.jit import inline


@inline
def last_at_most(ordered: np.ndarray, low: int, high: int, value: float, within: int) -> tuple[int, int]:
    """Narrow low:high to `within` places that hold the last element at most `value`, or else the first."""
    while high - low > within:
        middle = (low + high) >> 1
        if ordered[middle] <= value:
            low = middle
        else:
            high = middle
    return low, high
