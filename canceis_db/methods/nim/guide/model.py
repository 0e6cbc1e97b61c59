"""The guide's model of one variable. It draws, since the likeliest value would flatten the distribution."""

import numpy as np

from canceis_db.methods.nim.guide.amounts import FEWEST_ROWS, Scale, amounts
from canceis_db.methods.nim.guide.codes import LUCKS, MOST_ROWS, Codes
from canceis_db.methods.nim.guide.links import LinkModel
from canceis_db.models.boosting import FOLDS, Lesson
from canceis_db.models.features import MOST_CODES, Features, Roster, code_numbers
from canceis_udfs.shared.draws import uniforms


class Model:
    def __init__(self, sample: Roster, target: int, rows: np.ndarray) -> None:
        self._target, self._features = target, Features(sample, target)
        # In random order of units, so that the first rows are a sample too.
        rows = rows[np.argsort(sample.luck[rows], kind="stable")]
        values, codes = sample.values[rows, target], self._features.codes.get(target)
        # By unit, so that a member is never judged by a model that saw its household.
        units = np.unique(sample.luck[rows], return_inverse=True)[1]
        fold = (units if units.max() >= FOLDS else np.arange(len(rows))) % FOLDS
        label = Scale(values).of(values) if codes is None else code_numbers(values, codes[:MOST_CODES])
        self._said = {
            column: _CodeMeans(sample.values[rows, column], label, codes is not None)
            for column, own in self._features.codes.items()
            if column != target and len(own) > MOST_CODES
        }
        features, categories = self._features.of(sample, rows)
        if self._said:
            features = np.column_stack([features, *(means.out_of_fold(fold) for means in self._said.values())])
        self._others = np.delete(np.arange(sample.values.shape[1]), target)
        coded = np.array([column in self._features.codes for column in self._others], bool)
        own = sample.values[np.ix_(rows, self._others)]
        lesson = Lesson(features, categories, own, coded, values, fold, int(sample.luck[0] % 2**31))
        self._drawer = amounts(lesson) if codes is None else Codes(lesson)

    def draw(self, roster: Roster, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.zeros(0)
        said = (means.of(roster.values[rows, column]) for column, means in self._said.items())
        features = np.column_stack([self._features.of(roster, rows)[0], *said])
        cell = roster.position[rows] * len(roster.variables) + self._target
        luck = np.array([uniforms(roster.luck[rows], cell * LUCKS + turn) for turn in range(LUCKS)])
        return self._drawer.draw(features, roster.values[np.ix_(rows, self._others)], luck)


class _CodeMeans:
    """What each code of a predictor with very many, such as a first name, says of the target."""

    def __init__(self, codes: np.ndarray, label: np.ndarray, coded: bool) -> None:
        self._codes, self._place = np.unique(np.nan_to_num(codes, nan=-np.inf), return_inverse=True)
        self._targets = label[:, None] == np.arange(min(4, label.max() + 1)) if coded else label[:, None]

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


def fit(sample: Roster, target: int) -> Model | LinkModel | None:
    rows = _reported(sample, target)
    if len(rows) < FEWEST_ROWS:
        return None
    if sample.variables[target].pointer:
        return LinkModel(sample, target, rows)
    if sample.variables[target].qualitative and len(np.unique(sample.values[rows, target])) <= MOST_CODES:
        sample = sample.head(len(sample.luck) * MOST_ROWS // len(rows))
    return Model(sample, target, _reported(sample, target))


def _reported(sample: Roster, target: int) -> np.ndarray:
    return np.flatnonzero(sample.observed & sample.carries(target) & ~np.isnan(sample.values[:, target]))
