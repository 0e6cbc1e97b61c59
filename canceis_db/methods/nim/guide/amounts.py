"""Draws an amount: its prediction, plus the error of a reported row that was predicted alike, and as surely.

These are the local residual draws of Schenker and Taylor, "Partially parametric techniques for multiple imputation".
"""

from dataclasses import replace

import numpy as np

from canceis_db.methods.nim.guide.codes import Codes
from canceis_db.models.boosting import FOLDS, Lesson, boost
from canceis_db.models.features import bounded

FEWEST_ROWS = 30
_MANY_ROWS = 30_000
_MATCHES = 15
# Few enough for the model of the errors' size to be fitted once for each fold.
_SPREAD_ROWS, _SPREAD_FEATURES = 15_000, 20
_SPREAD_CLASSES = 8
_SKEWED = 1.25
# Whole numbers within this range, such as ages, are dealt out for accuracy.
_SHORT_RANGE = 150
# The share of the variance that dealing may move from the errors to the predictions.
_NARROWING = 0.05
# An error of this many times the usual one is left as it is.
_FAR = 3


def amounts(lesson: Lesson) -> "Amounts | ZeroOrAmount":
    zeros, others = np.count_nonzero(lesson.values == 0), np.count_nonzero(lesson.values)
    # Among small whole numbers, a few zeros are a value like any other.
    fewest = max(10, len(lesson.values) / 10 if _short(lesson.values) else 0)
    return ZeroOrAmount(lesson) if zeros >= fewest and others >= FEWEST_ROWS else Amounts(lesson)


class ZeroOrAmount:
    """Whether there is an amount is one question, and how much is another."""

    def __init__(self, lesson: Lesson) -> None:
        self._any = Codes(replace(lesson, values=(lesson.values != 0) * 1.0))
        self._amounts = Amounts(lesson.of(np.flatnonzero(lesson.values)))

    def draw(self, features: np.ndarray, own: np.ndarray, luck: np.ndarray) -> np.ndarray:
        values = self._any.draw(features, own, luck)
        if (some := values != 0).any():
            values[some] = self._amounts.draw(features[some], own[some], luck[::-1, some])
        return values


class Amounts:
    def __init__(self, lesson: Lesson) -> None:
        if len(np.unique(lesson.fold)) < FOLDS:
            lesson = replace(lesson, fold=np.arange(len(lesson.fold)) % FOLDS)
        self._reported, self._scale = np.unique(lesson.values), Scale(lesson.values)
        label = self._scale.of(lesson.values)
        self._line = _Line(lesson, label)
        start = self._line.of(lesson.own)
        # In units of the line's usual error, so that the settings suit any amount.
        self._unit = float(np.abs(label - start).mean()) or 1.0
        few = len(label) < _MANY_ROWS
        self._centre = boost(
            lesson,
            (label - start) / self._unit,
            np.zeros(len(label)),
            least_gain=5e-4,
            objective="huber",
            alpha=0.6,
            metric="l1",
            learning_rate=0.18 if few else 0.25,
            feature_fraction=0.45 if few else 0.25,
            num_leaves=int(np.clip(len(label) // 500, 15, 63)),
        )
        rows, scores = self._centre.held_out(lesson)
        self._centres = start[rows] + self._unit * scores
        self._errors = label[rows] - self._centres
        self._fit_spread(lesson.of(rows))
        self._deals, self._variance = _short(self._reported) and not self._scale.unit, label.var()

    def _fit_spread(self, lesson: Lesson) -> None:
        self._telling = self._centre.most_used(_SPREAD_FEATURES)
        features, rows = self._of_spread(lesson.features, self._centres), np.arange(len(self._errors))
        categories = np.flatnonzero(np.isin(self._telling, lesson.categories)).tolist()
        lesson = replace(lesson, features=features, categories=categories, fold=rows % FOLDS)
        size = np.abs(self._errors) / (np.abs(self._errors).mean() or 1.0)
        kept = slice(_SPREAD_ROWS)
        self._spread = boost(
            lesson.of(kept),
            size[kept] - 1,
            np.zeros(len(size[kept])),
            2e-3,
            learning_rate=0.25,
            num_leaves=15,
            feature_fraction=0.6,
            min_data_in_leaf=30,
        )
        # A model that saw a row would class it by its very error.
        spread = self._spread.held_out(lesson)[1][np.argsort(np.argsort(lesson.fold, kind="stable"))]
        classes = int(np.clip(len(size) // 500, 1, _SPREAD_CLASSES))
        self._cuts = np.quantile(spread, np.arange(1, classes) / classes)
        self._classes = np.searchsorted(self._cuts, spread)

    def _of_spread(self, features: np.ndarray, centres: np.ndarray) -> np.ndarray:
        return np.column_stack([features[:, self._telling], centres / self._unit])

    def draw(self, features: np.ndarray, own: np.ndarray, luck: np.ndarray) -> np.ndarray:
        # Each row is judged by one fold's model, as the reported rows were. Their mean would be tamer.
        centres = self._line.of(own) + self._unit * self._centre.each(features)
        centre = _one_of(centres, luck[1])
        spread = _one_of(self._spread.each(self._of_spread(features, centre)), luck[2])
        classes = np.searchsorted(self._cuts, spread)
        error, usual = np.zeros((2, len(centre)))
        for kind in np.unique(classes):
            pool = np.flatnonzero(self._classes == kind) if kind in self._classes else np.arange(len(self._classes))
            pool, alike = pool[np.argsort(self._centres[pool], kind="stable")], classes == kind
            # Equal predictions are all equally near.
            low, high = (np.searchsorted(self._centres[pool], centre[alike], side) for side in ("left", "right"))
            low, high = np.maximum(low - _MATCHES, 0), np.minimum(high + _MATCHES, len(pool))
            error[alike] = self._errors[pool[low + (luck[0, alike] * (high - low)).astype(int)]]
            sizes = np.append(0, np.cumsum(np.abs(self._errors[pool])))
            usual[alike] = (sizes[high] - sizes[low]) / (high - low)
        places = self._scale.of(self._reported)
        values = self._reported[np.searchsorted((places[1:] + places[:-1]) / 2, centre + error)]
        if self._deals:
            # The same values are dealt out again, in the order of a draw whose small errors are smaller.
            narrowed = centres.mean(axis=0) + _narrowed(error, usual, _NARROWING * self._variance)
            values[np.argsort(narrowed, kind="stable")] = np.sort(values)
        return values


def _narrowed(error: np.ndarray, usual: np.ndarray, most_lost: float) -> np.ndarray:
    """The errors, with the small ones shrunk as far as this much variance allows."""
    near = 1 - np.minimum(np.abs(error) / np.maximum(_FAR * usual, 1e-300), 1) ** 2
    trials = error * (1 - np.linspace(0, 1, 11)[:, None] * near)
    return trials[np.count_nonzero((error**2 - trials[1:] ** 2).mean(axis=1) <= most_lost)]


class Scale:
    """Logarithms for a skewed amount, where the few largest would otherwise be all that a model sees."""

    def __init__(self, values: np.ndarray) -> None:
        values, self.unit = bounded(values[~np.isnan(values)]), 0.0
        if len(values) and (spread := values.std()):
            standard = (values - values.mean()) / spread
            if np.mean(standard**3) > _SKEWED or (np.mean(standard**4) > 9 and np.median(np.abs(values)) < spread):
                self.unit = float(np.quantile(np.abs(values[values != 0]), 0.01))

    def of(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh(bounded(values) / self.unit) if self.unit else bounded(values)


class _Line:
    """A regression on the row's other amounts. Trees alone would follow last year's value in steps."""

    def __init__(self, lesson: Lesson, label: np.ndarray) -> None:
        self._scales = {c: Scale(lesson.own[:, c]) for c in np.flatnonzero(~lesson.coded)}
        placed = self._placed(lesson.own)
        self._low, self._high = np.nan_to_num([np.fmin.reduce(placed), np.fmax.reduce(placed)])
        terms, weight = self._terms(lesson.own), np.ones(len(label))
        # Reweighting leads toward the median, which a few large falls do not move.
        for _ in range(5):
            self._slopes = np.linalg.lstsq(
                np.einsum("ri,rj->ij", terms * weight[:, None], terms),
                np.einsum("ri,r->i", terms, weight * label),
                rcond=1e-10,
            )[0]
            error = np.abs(label - (terms * self._slopes).sum(axis=1))
            weight = 1 / np.maximum(error / (np.median(error) or 1.0), 1)

    def _placed(self, own: np.ndarray) -> np.ndarray:
        return np.array([scale.of(own[:, c]) for c, scale in self._scales.items()]).reshape(-1, len(own)).T

    def _terms(self, own: np.ndarray) -> np.ndarray:
        placed = (self._placed(own) - self._low) / np.where(self._high > self._low, self._high - self._low, np.inf)
        zero = own[:, list(self._scales)] == 0
        return np.column_stack([np.ones(len(own)), np.nan_to_num(placed), np.isnan(placed), zero])

    def of(self, own: np.ndarray) -> np.ndarray:
        return (self._terms(own) * self._slopes).sum(axis=1)


def _short(values: np.ndarray) -> bool:
    return bool(np.ptp(bounded(values)) <= _SHORT_RANGE and (values % 1 == 0).all())


def _one_of(each: np.ndarray, luck: np.ndarray) -> np.ndarray:
    return each[(luck * len(each)).astype(int), np.arange(len(luck))]
