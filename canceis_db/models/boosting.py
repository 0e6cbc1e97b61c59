"""LightGBM, fitted so that it stops by itself."""

from dataclasses import dataclass, replace
from typing import Any

import lightgbm
import numpy as np

FOLDS = 5
# In rows times features times trees per round: a small sample is fitted once for each fold, a large one once.
_BUDGET = 8_000_000
_MOST_ROUNDS = 300
SETTINGS = {
    "min_data_in_leaf": 10,
    "lambda_l2": 3,
    "feature_fraction": 0.3,
    "max_bin": 63,
    "min_data_per_group": 10,
    "bin_construct_sample_cnt": 10_000,
    # Variables are fitted side by side instead: OpenMP slows fourfold once two of DuckDB's threads have used it.
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


@dataclass(frozen=True)
class Lesson:
    """The reported rows that a model learns from."""

    features: np.ndarray
    categories: list[int]
    own: np.ndarray  # the row's own values of the other variables, as they stand
    coded: np.ndarray  # by column of `own`
    values: np.ndarray
    fold: np.ndarray
    seed: int

    def of(self, rows: np.ndarray | slice) -> "Lesson":
        return replace(self, **{key: getattr(self, key)[rows] for key in ("features", "own", "values", "fold")})


@dataclass
class Boosted:
    """Models that each left one fold out. They give what is to be added to the score that they started from."""

    models: list[lightgbm.Booster]

    def each(self, features: np.ndarray) -> np.ndarray:
        return np.array([_predict(model, features) for model in self.models])

    def most_used(self, features: int) -> np.ndarray:
        gains = sum(model.feature_importance("gain") for model in self.models)
        return np.argsort(-np.asarray(gains), kind="stable")[:features]

    def held_out(self, lesson: Lesson) -> tuple[np.ndarray, np.ndarray]:
        """The rows that a model left out, and that model's scores for them."""
        rows = [np.flatnonzero(lesson.fold == k) for k in range(len(self.models))]
        scores = [_predict(model, lesson.features[own]) for model, own in zip(self.models, rows, strict=True)]
        return np.concatenate(rows), np.concatenate(scores)


def boost(
    lesson: Lesson,
    label: np.ndarray,
    start: np.ndarray,
    least_gain: float,
    weight: np.ndarray | None = None,
    **settings: Any,
) -> Boosted:
    settings = SETTINGS | settings | {"seed": lesson.seed}
    data = lightgbm.Dataset(
        lesson.features,
        label,
        weight=weight,
        categorical_feature=lesson.categories,
        params=settings,
        free_raw_data=False,
    )
    models = []
    for k in range(int(np.clip(_BUDGET // (start.size * (10 + lesson.features.shape[1])), 1, FOLDS))):
        parts = (np.flatnonzero(lesson.fold != k), np.flatnonzero(lesson.fold == k))
        learn, judge = (data.subset(rows.tolist()).construct().set_init_score(start[rows]) for rows in parts)
        stop = lightgbm.early_stopping(5, verbose=False, min_delta=least_gain)
        models.append(lightgbm.train(settings, learn, _MOST_ROUNDS, valid_sets=[judge], callbacks=[stop]))
    return Boosted(models)


def _predict(model: lightgbm.Booster, features: np.ndarray) -> np.ndarray:
    return np.asarray(model.predict(features, raw_score=True, num_threads=1))
