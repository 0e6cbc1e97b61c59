"""Nested cells of reported rows, cut by the predictors that say most about a code. Any number of codes costs the same.

A cell's shares lean on those of the wider cell, as far as leaving one row out shows that they should (MacKay and
Peto, "A hierarchical Dirichlet language model").
"""

from dataclasses import dataclass

import numpy as np

from canceis_db.models.features import code_numbers

_LEANINGS = 4.0 ** np.arange(-3, 7)
_BANDS = (3, 10)
_JUDGED_ROWS = 30_000
# In log-likelihood per row.
_LEAST_GAIN = 0.02
# A first cell that would lean less than this does not lean at all, so that a code stays where it was seen.
_SLIGHT = 0.2


@dataclass(frozen=True)
class _Cut:
    column: int
    marks: np.ndarray  # the column's values, or the bounds of its bands
    banded: bool

    def within(self, wider: np.ndarray, own: np.ndarray) -> np.ndarray:
        """A key for each row's part of its wider cell."""
        values = own[:, self.column]
        part = np.searchsorted(self.marks, values) if self.banded else code_numbers(values, self.marks)
        return wider * (len(self.marks) + 2) + np.where(np.isnan(values), len(self.marks) + 1, part).astype(np.int64)


@dataclass(frozen=True)
class _Level:
    cut: _Cut
    keys: np.ndarray
    cell: np.ndarray  # by reported row
    leaning: float  # the wider cell counts as this many rows


class Cells:
    def __init__(self, own: np.ndarray, coded: np.ndarray, values: np.ndarray, depth: int) -> None:
        self._levels: list[_Level] = []
        judged = slice(None, None, 1 + len(values) // _JUDGED_ROWS)
        code = np.unique(values[judged], return_inverse=True)[1]
        cell, cuts = np.zeros(len(values), np.int64), _cuts(own, coded)
        # A code that occurs once cannot be foreseen from the other rows.
        chance = (_alike(code) - 1) / len(code)
        for _ in range(depth if cuts and chance.any() else 0):
            trials = [_judge(cut.within(cell[judged], own[judged]), code, chance) for cut in cuts]
            # A cut that the codes never cross goes first, since nothing below it can then cross it either.
            merits = [(gain > _LEAST_GAIN, leaning == _LEANINGS[0] and gain > 0.5, gain) for gain, leaning, _ in trials]
            best = merits.index(max(merits))
            gain, leaning, chance = trials[best]
            if gain <= _LEAST_GAIN:
                break
            keys, cell = np.unique(cuts[best].within(cell, own), return_inverse=True)
            self._levels.append(_Level(cuts[best], keys, cell, leaning))

    def of(self, own: np.ndarray) -> list[np.ndarray]:
        """By level, each row's cell: one past the last where no reported row is like it."""
        cells = [np.zeros(len(own), np.int64)]
        for level in self._levels:
            cells.append(code_numbers(level.cut.within(cells[-1], own), level.keys).astype(np.int64))
        return cells[1:]

    def shares_out_of_fold(self, label: np.ndarray, fold: np.ndarray) -> np.ndarray:
        shares = np.zeros((len(label), label.max() + 1))
        for k in np.unique(fold):
            cells = [level.cell[fold == k] for level in self._levels]
            shares[fold == k] = self.shares(cells, label, fold != k)[-1]
        return shares

    def shares(self, cells: list[np.ndarray], label: np.ndarray, among: np.ndarray | None = None) -> list[np.ndarray]:
        """[row, class], for all rows together and then by level. With `among` it is for learning, and has no zeros."""
        classes = label.max() + 1
        overall = np.bincount(label, among, classes) + 0.01
        shares = [overall[None] / overall.sum()]
        for level, cell in zip(self._levels, cells, strict=True):
            counts = np.bincount(level.cell * classes + label, among, (len(level.keys) + 1) * classes)
            counts = counts.reshape(-1, classes)[cell]
            size = counts.sum(axis=1, keepdims=True)
            leaning = self._leaning(level, size) if among is None else max(level.leaning, 0.25)
            shares.append((counts + leaning * shares[-1]) / (size + leaning))
        return shares

    def pick(self, cells: list[np.ndarray], label: np.ndarray, wanted: int, luck: np.ndarray) -> np.ndarray:
        """For each row, a reported row of the wanted class: from its narrowest cell, or one that this leans on."""
        pool, shares = np.flatnonzero(label == wanted), self.shares(cells, label)
        picked = pool[(luck[0] * len(pool)).astype(int)]
        for depth, (level, cell) in enumerate(zip(self._levels, cells, strict=True)):
            pool = pool[np.argsort(level.cell[pool], kind="stable")]
            low, high = (np.searchsorted(level.cell[pool], cell, side) for side in ("left", "right"))
            size = np.bincount(level.cell, minlength=len(level.keys) + 1)[cell]
            wider = self._leaning(level, size) * shares[depth][:, wanted]
            at = luck[depth + 1] * (high - low + wider)
            stays = at < high - low
            picked[stays] = pool[(low + at)[stays].astype(int)]
        return picked

    def _leaning(self, level: _Level, size: np.ndarray) -> np.ndarray:
        firm = level is self._levels[0] or level.leaning == _LEANINGS[0]
        return np.where(firm & (level.leaning < _SLIGHT * size), 0.0, level.leaning)


def _cuts(own: np.ndarray, coded: np.ndarray) -> list[_Cut]:
    cuts = []
    for column, values in enumerate(own.T):
        known = np.sort(values[~np.isnan(values)])
        distinct = np.unique(known)
        # Codes are often stored as plain numbers.
        if coded[column] or 2 * len(distinct) < len(known):
            cuts.append(_Cut(column, distinct, False))
        for bands in _BANDS:
            if not coded[column] and len(distinct) > bands:
                cuts.append(_Cut(column, np.unique(known[np.arange(1, bands) * len(known) // bands]), True))
    return cuts


def _alike(keys: np.ndarray) -> np.ndarray:
    _, place, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[place]


def _judge(keys: np.ndarray, code: np.ndarray, wider: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The gain of a cut, its best leaning, and the chance that the other rows then give to each row's code."""
    others, same, seen = _alike(keys) - 1, _alike(keys * (code.max() + 1) + code) - 1, wider > 0
    chances = (same + _LEANINGS[:, None] * wider) / (others + _LEANINGS[:, None])
    gains = np.log(chances[:, seen] / wider[seen]).mean(axis=1)
    best = int(gains.argmax())
    return float(gains[best]), float(_LEANINGS[best]), chances[best]
