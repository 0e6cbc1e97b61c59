"""The guide's model of a pointer. It scores each pair of a member and a candidate: another member, or a code.

A member's candidates share one chance, as in McFadden, "Conditional logit analysis of qualitative choice behavior".
"""

from collections.abc import Iterator
from itertools import product

import lightgbm
import numpy as np

from canceis_db.models.boosting import FOLDS, SETTINGS
from canceis_db.models.features import MEMBER, MOST_CODES, Roster, bounded, code_numbers, common_codes
from canceis_udfs.shared.draws import uniforms

# To learn from, and to score at a time.
_MOST_PAIRS = 300_000
# In a larger unit, the candidates are so many members around the row.
_MOST_MEMBERS = 64
_MOST_VARIABLES, _MOST_POINTERS, _MOST_ROUNDS = 10, 4, 120
# Beyond the counters that the other models draw with.
_FIRST_LUCK = 2**48


class _Pairs:
    """For each of some rows, the codes and then the unit's other members.

    A choice is a code's place, or after those a member's row.
    """

    def __init__(self, roster: Roster, rows: np.ndarray, pointer: int, codes: np.ndarray) -> None:
        first, size = roster.first[roster.unit[rows]], np.bincount(roster.unit)[roster.unit[rows]]
        width = np.minimum(size, _MOST_MEMBERS)
        low = np.clip(rows - width // 2, first, first + size - width)
        counts = len(codes) + width - 1
        self.start = (np.cumsum(counts) - counts)[counts > 0]
        self.of = np.repeat(np.arange(len(rows)), counts)
        self.rank = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[self.of]
        self._counts, self.row, self.member = counts[counts > 0], rows[self.of], self.rank >= len(codes)
        other = low[self.of] + self.rank - len(codes)
        self.other = np.where(self.member, other + (other >= self.row), self.row)
        self.choice = np.where(self.member, len(codes) + self.other, self.rank)
        self.value = np.where(
            self.member, roster.keys(pointer)[self.other], np.append(codes, 0)[self.choice * ~self.member]
        )
        # By row of the roster; -1 if it is missing.
        coded = np.nan_to_num(code_numbers(roster.values[:, pointer], codes), nan=len(codes)).astype(np.int64)
        named = roster.pointed[:, pointer] != 0
        self.chosen = np.where(named, len(codes) + roster.named(pointer), np.where(coded < len(codes), coded, -1))

    def chances(self, scores: np.ndarray) -> np.ndarray:
        odds = np.exp(scores - np.repeat(np.maximum.reduceat(scores, self.start), self._counts))
        return odds / np.repeat(np.add.reduceat(odds, self.start), self._counts)

    def share(self, group: np.ndarray) -> np.ndarray:
        """Of the others in the row's group, numbered by row or else -1, the share that chose the candidate."""
        known, span = (group >= 0) & (self.chosen >= 0), max(self.choice.max(), self.chosen.max()) + 1
        keys, counts = np.unique((group * span + self.chosen)[known], return_counts=True)
        wanted = group[self.row] * span + self.choice
        at = np.searchsorted(keys, wanted)
        same = np.append(counts, 0)[at] * (np.append(keys, -1)[at] == wanted) - (self.chosen[self.row] == self.choice)
        others = np.bincount(group[known], minlength=group.max() + 2)[group[self.row]] - known[self.row]
        return np.where((group[self.row] >= 0) & (others > 0), same / np.maximum(others, 1), np.nan)


class LinkModel:
    def __init__(self, sample: Roster, target: int, rows: np.ndarray) -> None:
        self._target, reported = target, sample.values[rows, target]
        self._codes = np.unique(reported[reported != MEMBER])
        usable = (c for c, v in enumerate(sample.variables) if not (v.is_key or v.pointer))
        ranked = sorted(usable, key=lambda c: (not sample.variables[c].of_members, c not in sample.imputed))
        self._pointers = sorted(sample.pointers, key=lambda c: c != target)[:_MOST_POINTERS]
        self._columns = [*ranked[:_MOST_VARIABLES], *self._pointers]
        self._coded = {
            c: common_codes(sample.values[:, c], MOST_CODES) for c in self._columns if sample.variables[c].qualitative
        }
        rows = rows[np.argsort(sample.luck[rows], kind="stable")]
        rows = rows[self._pairs_up_to(sample, rows) <= _MOST_PAIRS]
        # A link beyond the candidates teaches nothing.
        pairs = _Pairs(sample, rows, target, self._codes)
        rows = rows[pairs.of[pairs.choice == pairs.chosen[pairs.row]]]
        judged = len(rows) // (2 * FOLDS)
        self._model = self._fit(sample, rows[judged:], rows[:judged]) if judged else None

    def _pairs_up_to(self, roster: Roster, rows: np.ndarray) -> np.ndarray:
        return np.cumsum(len(self._codes) + np.minimum(np.bincount(roster.unit)[roster.unit[rows]], _MOST_MEMBERS))

    def _fit(self, sample: Roster, *parts: np.ndarray) -> lightgbm.Booster:
        learn, judge = (_Pairs(sample, rows, self._target, self._codes) for rows in parts)
        right, judged = (pairs.choice == pairs.chosen[pairs.row] for pairs in (learn, judge))

        def slopes(scores: np.ndarray, _: lightgbm.Dataset) -> tuple[np.ndarray, np.ndarray]:
            chances = learn.chances(scores)
            return chances - right, chances * (1 - chances) + 1e-6

        def loss(scores: np.ndarray, _: lightgbm.Dataset) -> tuple[str, float, bool]:
            return "loss", -float(np.log(judge.chances(scores)[judged] + 1e-9).mean()), False

        settings = SETTINGS | {"objective": slopes, "metric": "None", "seed": int(sample.luck[0] % 2**31)}
        settings |= {"learning_rate": 0.2, "max_delta_step": 3, "feature_fraction": 0.5, "feature_pre_filter": False}
        features, categories = self._features(sample, learn)
        data = lightgbm.Dataset(features, right, categorical_feature=categories)
        held_out = data.create_valid(self._features(sample, judge)[0], judged)
        stop = lightgbm.early_stopping(8, verbose=False, min_delta=2e-4)
        return lightgbm.train(settings, data, _MOST_ROUNDS, valid_sets=[held_out], feval=loss, callbacks=[stop])

    def draw(self, roster: Roster, rows: np.ndarray, count: int) -> np.ndarray:
        """[row, turn]: keys and codes, drawn without replacement; NaN once none is left."""
        drawn, part = np.full((len(rows), count), np.nan), self._pairs_up_to(roster, rows) // _MOST_PAIRS
        for own in (np.flatnonzero(part == number) for number in np.unique(part)):
            pairs = _Pairs(roster, rows[own], self._target, self._codes)
            if not (self._model and len(pairs.row)):
                continue
            scores = self._model.predict(self._features(roster, pairs)[0], raw_score=True, num_threads=1)
            cell = roster.position[pairs.row] * len(roster.variables) + self._target
            luck = uniforms(roster.luck[pairs.row], _FIRST_LUCK + cell * 2**16 + pairs.rank)
            order = np.lexsort((np.log(-np.log1p(-luck) + 1e-300) - scores, np.isnan(pairs.value), pairs.of))
            first = pairs.rank < count
            drawn[own[pairs.of[first]], pairs.rank[first]] = pairs.value[order][first]
        return drawn

    def _features(self, roster: Roster, pairs: _Pairs) -> tuple[np.ndarray, list[int]]:
        found = [(bounded(values).astype(np.float32), coded) for values, coded in self._all(roster, pairs)]
        return np.column_stack([values for values, _ in found]), [n for n, (_, coded) in enumerate(found) if coded]

    def _all(self, roster: Roster, pairs: _Pairs) -> Iterator[tuple[np.ndarray, bool]]:
        """Each with whether it is a category. None depends on the row's own value of the pointer."""
        row, other, own = pairs.row, pairs.other, np.arange(len(roster.unit))

        def of_member(values: np.ndarray) -> np.ndarray:
            return np.where(pairs.member, values, np.nan)

        yield np.minimum(pairs.rank, len(self._codes)), True
        for feature in (roster.position[row], of_member(roster.position[other]), of_member(other - row)):
            yield feature, False
        yield np.bincount(roster.unit)[roster.unit[row]], False
        yield pairs.share(roster.unit), False
        for step in (-1, 1):
            beside = roster.at(own + step, np.where(pairs.chosen < 0, np.nan, pairs.chosen))[row]
            yield np.where(np.isnan(beside), np.nan, beside == pairs.choice), False
        for c in self._columns:
            coded = c in self._coded
            values = code_numbers(roster.values[:, c], self._coded[c]) if coded else bounded(roster.values[:, c])
            if roster.variables[c].of_members:
                yield of_member(values[other]), coded
            if c != self._target:
                yield values[row], coded
            if c not in self._pointers and roster.variables[c].of_members:
                gap = of_member(values[other] - values[row])
                yield np.sign(np.abs(gap)) if coded else gap, False
                if coded and len(self._coded[c]) > 2:
                    yield pairs.share(np.nan_to_num(roster.unit * (MOST_CODES + 1) + values, nan=-1).astype(int)), False
        yield from ((feature, False) for feature in self._by_links(roster, pairs))

    def _by_links(self, roster: Roster, pairs: _Pairs) -> Iterator[np.ndarray]:
        row, other, others = pairs.row, pairs.other, self._pointers[1:]
        named = {c: np.where(roster.pointed[:, c] != 0, roster.named(c), -1) for c in self._pointers}

        def names(pointer: int, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
            known = pairs.member & (rows >= 0) & (wanted >= 0) & ~np.isnan(roster.values[rows, pointer])
            return np.where(known, named[pointer][rows] == wanted, np.nan)

        for c in self._pointers:
            yield names(c, other, row)
            times = np.bincount(named[c][named[c] >= 0], minlength=len(roster.unit))
            yield np.where(pairs.member, times[other] - (named[c][row] == other), np.nan)
            if c != self._target:
                yield times[row]
        for c in others:
            yield names(c, row, other)
            # Such as what the mother's other children say of the father.
            yield pairs.share(named[c])
        # Such as whether the candidate is the mother's spouse, by the word of either.
        for first, second in product(others, self._pointers):
            yield names(second, named[first][row], other)
            yield names(second, other, named[first][row])
