"""The guide's LightGBM models. They draw, since the likeliest value would flatten the distribution."""

from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np

from canceis_db.methods.nim.guide.features import MOST_CODES, Features, Roster, code_numbers
from canceis_udfs.draws import uniforms

FEWEST_ROWS = 30
_FOLDS = 5
# Rows times trees per round, in one fit: a small sample is fitted once for each fold, a large one once.
_BUDGET = 600_000
_MATCHES = 5
_SPREAD_CLASSES = 8
_SETTINGS = {
    "learning_rate": 0.1,
    "min_data_in_leaf": 10,
    "lambda_l2": 3,
    "feature_fraction": 0.3,
    "max_bin": 127,
    "min_data_per_group": 10,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


@dataclass
class _Booster:
    """Models that each left one fold out, and their predictions for the rows that they left out."""

    models: list[lightgbm.Booster]
    held_out: np.ndarray
    predicted: np.ndarray

    def predict(self, features: np.ndarray) -> np.ndarray:
        return np.mean([np.asarray(model.predict(features)) for model in self.models], axis=0)


def _boost(features: np.ndarray, categories: list[int], label: np.ndarray, fold: np.ndarray, settings: dict[str, Any]) -> _Booster:
    settings = _SETTINGS | settings
    data = lightgbm.Dataset(features, label, categorical_feature=categories, params=settings, free_raw_data=False)
    folds = int(np.clip(_BUDGET // (5 * len(label) * settings.get("num_class", 1)), 1, _FOLDS))
    models, held_out = [], [np.flatnonzero(fold == k) for k in range(folds)]
    for k, rows in enumerate(held_out):
        learn, judge = data.subset(np.flatnonzero(fold != k).tolist()), data.subset(rows.tolist())
        stop = lightgbm.early_stopping(15, verbose=False)
        models.append(lightgbm.train(settings, learn, 400, valid_sets=[judge], callbacks=[stop]))
    predicted = np.concatenate([np.asarray(model.predict(features[rows])) for model, rows in zip(models, held_out, strict=True)])
    return _Booster(models, np.concatenate(held_out), predicted)


class Model:
    def __init__(self, sample: Roster, target: int, rows: np.ndarray, threads: int) -> None:
        self._target, self._features = target, Features(sample, target)
        self._values = values = sample.values[rows, target]
        # By unit, so that a member is never judged by a model that saw its household.
        units = np.unique(sample.luck[rows], return_inverse=True)[1]
        fold = (units if units.max() >= _FOLDS else np.arange(len(rows))) % _FOLDS
        self._codes = self._features.codes.get(target)
        label = values if self._codes is None else code_numbers(values, self._codes[:MOST_CODES])
        self._said = [_CodeMeans(sample.values[rows, c], label, self._codes is not None, c) for c, codes in self._features.codes.items() if c != target and len(codes) > MOST_CODES]
        features, categories = self._features.of(sample, rows)
        features = np.column_stack([features, *(said.out_of_fold(fold) for said in self._said)])
        settings = {"num_threads": threads, "seed": int(sample.luck[0] % 2**31), "num_leaves": int(np.clip(len(rows) // 500, 15, 127))}
        if self._codes is not None:
            classes = {"objective": "multiclass", "num_class": max(2, int(label.max()) + 1), "max_delta_step": 1.5}
            self._centre = _boost(features, categories, label, fold, settings | classes | {"num_leaves": min(settings["num_leaves"], 31)})
            self._label = label
            return
        self._centre = _boost(features, categories, label, fold, settings | {"objective": "regression"})
        held_out, centre = self._centre.held_out, self._centre.predicted
        # How far off the model is differs by row, and a draw should be as sure as the model has reason to be.
        error = np.abs(values[held_out] - centre)
        inner = np.arange(len(held_out)) % _FOLDS
        self._spread = _boost(np.column_stack([features[held_out], centre]), categories, error, inner, settings | {"objective": "regression", "num_leaves": 15})
        spread = self._spread.predict(np.column_stack([features[held_out], centre]))
        spread[self._spread.held_out] = self._spread.predicted
        classes_wanted = int(np.clip(len(held_out) // 500, 1, _SPREAD_CLASSES))
        self._cuts = np.quantile(spread, np.arange(1, classes_wanted) / classes_wanted)
        self._pool = np.searchsorted(self._cuts, spread), centre, values[held_out]

    def draw(self, roster: Roster, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.zeros(0)
        said = (means.of(roster.values[rows, means.column]) for means in self._said)
        features = np.column_stack([self._features.of(roster, rows)[0], *said])
        luck = uniforms(roster.luck[rows], 2 * (roster.position[rows] * len(roster.variables) + self._target))
        centre = self._centre.predict(features)
        if self._codes is None:
            return self._match(centre, np.searchsorted(self._cuts, self._spread.predict(np.column_stack([features, centre]))), luck)
        drawn = np.minimum((np.cumsum(centre, axis=1) <= luck[:, None]).sum(axis=1), int(self._label.max()))
        # The rare codes share one class, within which they are drawn as they occur.
        rare = self._values[self._label == MOST_CODES] if self._label.max() == MOST_CODES else self._codes
        second = uniforms(roster.luck[rows], 2 * (roster.position[rows] * len(roster.variables) + self._target) + 1)
        return np.where(drawn == MOST_CODES, rare[(second * len(rare)).astype(int)], self._codes[drawn])

    def _match(self, centre: np.ndarray, spread_class: np.ndarray, luck: np.ndarray) -> np.ndarray:
        """Predictive mean matching: the reported value of a row that was predicted alike, and as surely."""
        drawn = np.zeros(len(centre))
        classes, centres, values = self._pool
        for kind in np.unique(spread_class):
            pool = np.flatnonzero(classes == kind) if kind in classes else np.arange(len(classes))
            pool = pool[np.argsort(centres[pool], kind="stable")]
            own = spread_class == kind
            # Equal predictions are all equally near.
            low, high = (np.searchsorted(centres[pool], centre[own], side) for side in ("left", "right"))
            low, high = np.maximum(low - _MATCHES, 0), np.minimum(high + _MATCHES, len(pool))
            drawn[own] = values[pool[low + (luck[own] * (high - low)).astype(int)]]
        return drawn


class _CodeMeans:
    """What each code of a predictor with very many, such as a first name, says of the target."""

    def __init__(self, codes: np.ndarray, label: np.ndarray, coded: bool, column: int) -> None:
        self.column = column
        self._codes, self._place = np.unique(np.nan_to_num(codes, nan=-np.inf), return_inverse=True)
        self._targets = label[:, None] == np.arange(min(4, label.max() + 1)) if coded else label[:, None]

    def _means(self, rows: np.ndarray) -> np.ndarray:
        """By code, and last for a code never seen: its count, and its means drawn a little toward those of all."""
        place, targets, codes = self._place[rows], self._targets[rows], len(self._codes) + 1
        counts = np.bincount(place, minlength=codes)
        means = [(np.bincount(place, target, codes) + target.mean()) / (counts + 1) for target in targets.T]
        return np.column_stack([counts, *means])

    def out_of_fold(self, fold: np.ndarray) -> np.ndarray:
        return np.stack([self._means(fold != k) for k in range(_FOLDS)])[fold, self._place]

    def of(self, codes: np.ndarray) -> np.ndarray:
        places = code_numbers(np.nan_to_num(codes, nan=-np.inf), self._codes).astype(int)
        return self._means(np.ones(len(self._place), bool))[places]


def fit(sample: Roster, target: int, threads: int) -> Model | None:
    rows = np.flatnonzero(sample.observed & sample.carries(target) & ~np.isnan(sample.values[:, target]))
    return Model(sample, target, rows, threads) if len(rows) >= FEWEST_ROWS else None
