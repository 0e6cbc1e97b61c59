"""LightGBM, fitted so that it stops by itself."""

from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np

FOLDS = 5
# In rows times trees per round: a small sample is fitted once for each fold, a large one once.
_BUDGET = 40_000
_MOST_ROUNDS = 300
_SETTINGS = {
    "min_data_in_leaf": 10,
    "lambda_l2": 3,
    "feature_fraction": 0.3,
    "max_bin": 63,
    "min_data_per_group": 10,
    # Variables are fitted side by side instead: OpenMP slows fourfold once two of DuckDB's threads have used it.
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


@dataclass
class Boosted:
    """Models that each left one fold out, and their predictions for the rows that they left out."""

    models: list[lightgbm.Booster]
    held_out: np.ndarray
    predicted: np.ndarray

    def predict(self, features: np.ndarray) -> np.ndarray:
        return np.mean([_predict(model, features) for model in self.models], axis=0)


def boost(features: np.ndarray, categories: list[int], label: np.ndarray, fold: np.ndarray, **settings: Any) -> Boosted:
    settings = _SETTINGS | settings
    data = lightgbm.Dataset(features, label, categorical_feature=categories, params=settings, free_raw_data=False)
    folds = int(np.clip(_BUDGET // (len(label) * settings.get("num_class", 1)), 1, FOLDS))
    models, held_out, predicted = [], [np.flatnonzero(fold == k) for k in range(folds)], []
    for k, rows in enumerate(held_out):
        learn, judge = data.subset(np.flatnonzero(fold != k).tolist()), data.subset(rows.tolist())
        stop = lightgbm.early_stopping(10, verbose=False, min_delta=1e-4 * min(1.0, float(label.var())))
        models.append(lightgbm.train(settings, learn, _MOST_ROUNDS, valid_sets=[judge], callbacks=[stop]))
        predicted.append(_predict(models[-1], features[rows]))
    return Boosted(models, np.concatenate(held_out), np.concatenate(predicted))


def _predict(model: lightgbm.Booster, features: np.ndarray) -> np.ndarray:
    return np.asarray(model.predict(features, num_threads=1))
