"""From a variable's scores to the probability that a cell is wrong.

Nobody knows how many errors a file has. But the highest scores are those of errors alone, so the share of real cells
that score as high as some share of the planted errors bounds it. With that rate, each score has a probability.
"""

from itertools import pairwise

import numpy as np

# A variable whose errors cannot be told from right cells would otherwise seem to be full of them.
_MOST_WRONG = 0.02
_RANGES, _LEAST_CAUGHT = 20, 0.3
_SURE_WITHIN = 3.5


class Calibration:
    def __init__(self, planted: np.ndarray, real: np.ndarray) -> None:
        """The scores of errors that the model has not seen, and of a sample of the reported cells."""
        ranges = int(np.clip(len(planted) // 15, 1, _RANGES))
        edges = np.quantile(planted, np.arange(ranges) / ranges) if len(planted) else np.zeros(1)
        # Hardly a right cell of the file scores so high. Beyond it, errors differ only in kind.
        edges = np.minimum(edges, np.log(len(real) + 1) - _SURE_WITHIN)
        above = len(real) - np.searchsorted(np.sort(real), edges)
        caught = 1 - np.searchsorted(np.sort(planted), edges) / max(len(planted), 1)
        # Of the estimates, the least that chance cannot explain. The very highest scores are too few to go by.
        best = np.argmin(((above + 2 * np.sqrt(above) + 2) / caught)[caught >= _LEAST_CAUGHT])
        self._rate = min(_MOST_WRONG, (above[best] + 0.1) / caught[best] / max(len(real), 1))
        counts = [high - low for high, low in pairwise([*above, 0])]
        self._scores = np.quantile(planted, (np.arange(ranges) + 0.5) / ranges) if len(planted) else edges
        self._most = _rising(np.full(len(edges), self._rate * len(real) / len(edges)), np.array(counts) + 0.5)

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        # The model's own odds keep the order within a range, and hold where the file is too small to count in.
        odds = self._rate * np.exp(np.minimum(scores, 30))
        counted = np.minimum(np.interp(scores, self._scores, self._most), 1)
        return np.minimum(counted, 1 - np.exp(-odds)) * (0.98 + 0.01 * odds / (1 + odds))


def _rising(errors: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The ratios, with neighbours pooled so that they never fall."""
    sums, counts = np.cumsum([0, *errors]), np.cumsum([0, *cells])
    spans = range(len(errors))
    return np.array(
        [
            max(min((sums[j + 1] - sums[i]) / (counts[j + 1] - counts[i]) for j in spans[k:]) for i in spans[: k + 1])
            for k in spans
        ]
    )
