"""The guide's models. They draw, since the likeliest value would flatten the distribution."""

import numpy as np

from canceis_db.methods.nim.guide.boosting import FOLDS, boost
from canceis_db.methods.nim.guide.features import MOST_CODES, Features, Roster, bounded, code_numbers
from canceis_udfs.shared.draws import uniforms

FEWEST_ROWS = 30
# A class model grows a tree for each class in each round, so it gets fewer rows: this many, over its classes.
_CLASS_BUDGET = 500_000
_MATCHES = 5
_SPREAD_CLASSES = 8
# The share of an amount's variance that its draws may give up for accuracy, before they are stretched back.
_NARROWING = 0.05


class Model:
    def __init__(self, sample: Roster, target: int, rows: np.ndarray) -> None:
        self._target, self._features = target, Features(sample, target)
        values, codes = sample.values[rows, target], self._features.codes.get(target)
        # By unit, so that a member is never judged by a model that saw its household.
        units = np.unique(sample.luck[rows], return_inverse=True)[1]
        fold = (units if units.max() >= FOLDS else np.arange(len(rows))) % FOLDS
        label = values if codes is None else code_numbers(values, codes[:MOST_CODES])
        self._said = {
            column: _CodeMeans(sample.values[rows, column], label, codes is not None)
            for column, own in self._features.codes.items()
            if column != target and len(own) > MOST_CODES
        }
        features, categories = self._features.of(sample, rows)
        features = np.column_stack([features, *(means.out_of_fold(fold) for means in self._said.values())])
        seed = int(sample.luck[0] % 2**31)
        self._drawer: _Amounts | _Classes
        if codes is None:
            self._drawer = _Amounts(features, categories, values, fold, seed)
        else:
            kept = np.argsort(units, kind="stable")[: _CLASS_BUDGET // len(codes)]
            self._drawer = _Classes(features[kept], categories, values[kept], fold[kept], codes, seed)

    def draw(self, roster: Roster, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.zeros(0)
        said = (means.of(roster.values[rows, column]) for column, means in self._said.items())
        features = np.column_stack([self._features.of(roster, rows)[0], *said])
        luck = uniforms(roster.luck[rows], roster.position[rows] * len(roster.variables) + self._target)
        return self._drawer.draw(features, luck)


class _Classes:
    """Draws a code from its predicted probabilities."""

    def __init__(
        self,
        features: np.ndarray,
        categories: list[int],
        values: np.ndarray,
        fold: np.ndarray,
        codes: np.ndarray,
        seed: int,
    ) -> None:
        label = code_numbers(values, codes[:MOST_CODES])
        self._codes, self._rare, self._last = codes, values[label == MOST_CODES], int(label.max())
        classes = {"objective": "multiclass", "num_class": max(2, self._last + 1), "max_delta_step": 2}
        leaves = int(np.clip(len(label) // 500, 15, 31))
        self._model = boost(
            features, categories, label, fold, learning_rate=0.2, num_leaves=leaves, **classes, seed=seed
        )

    def draw(self, features: np.ndarray, luck: np.ndarray) -> np.ndarray:
        drawn = np.minimum((np.cumsum(self._model.predict(features), axis=1) <= luck[:, None]).sum(axis=1), self._last)
        values = self._codes[drawn]
        # The rare codes share one class, within which they are drawn as they occur, by the luck's later digits.
        rare = drawn == MOST_CODES
        values[rare] = self._rare[(luck[rare] * 2**20 % 1 * len(self._rare)).astype(int)]
        return values


class _Amounts:
    """Predictive mean matching: draws the reported value of a row that was predicted alike, and as surely.

    Each draw is then moved toward its prediction, and all are stretched back to the reported distribution. That buys
    accuracy where the model explains nearly all, and changes next to nothing where it explains little.
    """

    def __init__(
        self, features: np.ndarray, categories: list[int], values: np.ndarray, fold: np.ndarray, seed: int
    ) -> None:
        leaves = int(np.clip(len(values) // 500, 15, 127))
        reported, values = values, bounded(values)
        self._centre = boost(features, categories, values, fold, learning_rate=0.1, num_leaves=leaves, seed=seed)
        held_out, self._centres = self._centre.held_out, self._centre.predicted
        self._values, self._ranked = values[held_out], np.sort(reported[held_out])
        error, known = np.abs(self._values - self._centres), np.column_stack([features[held_out], self._centres])
        inner = np.arange(len(held_out)) % FOLDS
        self._spread = boost(known, categories, error, inner, learning_rate=0.15, num_leaves=15, seed=seed)
        spread = self._spread.predict(known)
        spread[self._spread.held_out] = self._spread.predicted
        classes = int(np.clip(len(held_out) // 500, 1, _SPREAD_CLASSES))
        self._cuts = np.quantile(spread, np.arange(1, classes) / classes)
        self._classes = np.searchsorted(self._cuts, spread)
        unexplained = np.mean(error**2) / max(self._values.var(), 1e-300)
        self._kept = np.sqrt(max(0.5, 1 - _NARROWING / max(unexplained, _NARROWING)))

    def draw(self, features: np.ndarray, luck: np.ndarray) -> np.ndarray:
        centre = self._centre.predict(features)
        classes = np.searchsorted(self._cuts, self._spread.predict(np.column_stack([features, centre])))
        drawn = np.zeros(len(centre), np.int64)
        for kind in np.unique(classes):
            pool = np.flatnonzero(self._classes == kind) if kind in self._classes else np.arange(len(self._classes))
            pool = pool[np.argsort(self._centres[pool], kind="stable")]
            own = classes == kind
            # Equal predictions are all equally near.
            low, high = (np.searchsorted(self._centres[pool], centre[own], side) for side in ("left", "right"))
            low, high = np.maximum(low - _MATCHES, 0), np.minimum(high + _MATCHES, len(pool))
            drawn[own] = pool[low + (luck[own] * (high - low)).astype(int)]
        narrowed = self._centres + self._kept * (self._values - self._centres)
        return self._ranked[np.searchsorted(np.sort(narrowed), narrowed[drawn])]


class _CodeMeans:
    """What each code of a predictor with very many, such as a first name, says of the target."""

    def __init__(self, codes: np.ndarray, label: np.ndarray, coded: bool) -> None:
        self._codes, self._place = np.unique(np.nan_to_num(codes, nan=-np.inf), return_inverse=True)
        self._targets = label[:, None] == np.arange(min(4, label.max() + 1)) if coded else bounded(label)[:, None]

    def _means(self, rows: np.ndarray) -> np.ndarray:
        """By code, and last for a code never seen: its count, and its means drawn a little toward those of all."""
        place, targets, codes = self._place[rows], self._targets[rows], len(self._codes) + 1
        counts = np.bincount(place, minlength=codes)
        means = [(np.bincount(place, target, codes) + target.mean()) / (counts + 1) for target in targets.T]
        return np.column_stack([counts, *means])

    def out_of_fold(self, fold: np.ndarray) -> np.ndarray:
        return np.stack([self._means(fold != k) for k in range(FOLDS)])[fold, self._place]

    def of(self, codes: np.ndarray) -> np.ndarray:
        places = code_numbers(np.nan_to_num(codes, nan=-np.inf), self._codes).astype(int)
        return self._means(np.ones(len(self._place), bool))[places]


def fit(sample: Roster, target: int) -> Model | None:
    rows = np.flatnonzero(sample.observed & sample.carries(target) & ~np.isnan(sample.values[:, target]))
    return Model(sample, target, rows) if len(rows) >= FEWEST_ROWS else None
