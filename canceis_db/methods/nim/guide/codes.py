"""Draws a code. A cell's reported rows say which codes there are, and a model says which of them suit the row."""

import numpy as np

from canceis_db.methods.nim.guide.cells import Cells
from canceis_db.models.boosting import Lesson, boost
from canceis_db.models.features import MOST_CODES, code_numbers

_DEPTH = 4
# The random numbers that one draw takes.
LUCKS = _DEPTH + 2
# A tree is grown for each class in each round, so many classes get fewer rows: this many, over the classes.
_CLASS_BUDGET, MOST_ROWS = 400_000, 40_000
_FEWEST_OF_A_CLASS = 10


class Codes:
    """Each common code is a class. The rare ones share the last, and are drawn from the rows of the cell."""

    def __init__(self, lesson: Lesson) -> None:
        self._values = lesson.values
        codes, counts = np.unique(lesson.values, return_counts=True)
        many = len(codes) > MOST_CODES
        self._common = codes[counts >= max(_FEWEST_OF_A_CLASS, many * counts.sum() / 50)]
        self._label = code_numbers(lesson.values, self._common).astype(np.int64)
        self._cells = Cells(lesson.own, lesson.coded, lesson.values, _DEPTH if many else 1)
        self._model, classes = None, int(self._label.max()) + 1
        if classes > 1:
            kept = slice(min(_CLASS_BUDGET // classes, MOST_ROWS))
            start = np.log(self._cells.shares_out_of_fold(self._label, lesson.fold)[kept])
            self._model = boost(
                lesson.of(kept),
                self._label[kept],
                start,
                least_gain=5e-4,
                objective="multiclass",
                num_class=classes,
                max_delta_step=2,
                learning_rate=0.25,
                num_leaves=int(np.clip(len(start) // 500, 15, 31)),
            )

    def draw(self, features: np.ndarray, own: np.ndarray, luck: np.ndarray) -> np.ndarray:
        cells = self._cells.of(own)
        odds = self._cells.shares(cells, self._label)[-1] * np.ones((len(own), 1))
        if self._model:
            scores = self._model.each(features).mean(axis=0)
            odds *= np.exp(scores - scores.max(axis=1, keepdims=True))
        totals = np.cumsum(odds, axis=1)
        drawn = (totals[:, :-1] <= luck[0][:, None] * totals[:, -1:]).sum(axis=1)
        values, rare = np.append(self._common, np.nan)[drawn], drawn == len(self._common)
        if rare.any():
            picked = self._cells.pick([cell[rare] for cell in cells], self._label, len(self._common), luck[1:, rare])
            values[rare] = self._values[picked]
        return values
