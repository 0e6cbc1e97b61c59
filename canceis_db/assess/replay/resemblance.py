"""Matches rows that have a blank with complete rows that were as likely to have it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from canceis_db.engine.blas import one_thread

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]

_MOST_LEVELS, _BINS, _FITTED_ROWS = 16, 250, 20_000
# On the scale of ranks. Those near the ends let a tail differ from the rest.
_KNOTS = np.array([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])
# In rows: keeps a code that few have from deciding.
_RIDGE = 5
# Recipients that lack the same features get a model of their own, if they are this many and among the largest sets.
_FEWEST_ALIKE, _MOST_PATTERNS = 30, 12
# A feature that more of them lack would make the rest look less like them than they are.
_MOST_UNKNOWN = 0.1


class Feature:
    """A column as each row's level, and each level's terms in the model. Level 0 is unknown, and its terms are 0."""

    def __init__(self, values: Floats, ordered: bool, complete: NDArray[np.bool_], blank_is_level: bool) -> None:
        known = np.isfinite(values)
        seen, counts = np.unique(values[known & complete], return_counts=True)
        if ordered and len(seen) > _MOST_LEVELS:
            edges = np.unique(np.quantile(values[known & complete], np.linspace(0, 1, _BINS + 1)[1:-1]))
            # If most recipients lie beyond all the rest, the value only marks them: no persons in an empty form.
            beyond = (values < seen[0]) | (values > seen[-1])
            levels = np.searchsorted(edges, values) + 1
            levels[~known | (beyond if beyond[~complete].mean() > 0.5 else False)] = 0
            shares = np.bincount(levels[complete], minlength=len(edges) + 2)[1:] / counts.sum()
            ranks = shares.cumsum() - shares / 2
            terms = np.stack([np.interp(ranks, _KNOTS, hat) for hat in np.eye(len(_KNOTS))], axis=1)
        else:
            common = np.sort(seen[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]])
            levels = np.where(np.isin(values, common), np.searchsorted(common, values) + 1, 0)
            terms = np.eye(len(common))
        if blank_is_level and (complete & ~known).any():
            levels[~known] = len(terms) + 1
            terms = np.pad(terms, (0, 1))
            terms[-1, -1] = 1
        rows = np.bincount(levels[complete], minlength=len(terms) + 1)[1:]
        self.unknown = ~known & (levels == 0)
        self.levels = levels.astype(np.uint8)
        self.terms = np.pad(terms - rows @ terms / max(rows.sum(), 1), ((1, 0), (0, 0)))


class Propensity:
    """Fisher's discriminant between recipients and complete rows of their strata. One covariance serves all sets."""

    def __init__(self, features: Sequence[Feature], complete: Integers, strata: Integers) -> None:
        fitted = complete[:_FITTED_ROWS]
        design = np.hstack([np.zeros((len(fitted), 0)), *(own.terms[own.levels[fitted]] for own in features)])
        for stratum in np.unique(strata[fitted]):
            design[strata[fitted] == stratum] -= design[strata[fitted] == stratum].mean(axis=0)
        self._features, self._strata = features, strata
        self._owner = np.repeat(np.arange(len(features)), [own.terms.shape[1] for own in features])
        with one_thread():
            self._covariance = (design.T @ design + _RIDGE * np.eye(len(self._owner))) / max(len(fitted), 1)

    def alike(self, anchors: Integers) -> list[Integers]:
        """The recipients, in sets with one anchor and mostly the same features unknown. Other rows have anchor -1."""
        rows = np.flatnonzero(anchors >= 0)
        lacks = sum((own.unknown[rows].astype(np.int64) << n for n, own in enumerate(self._features)), np.int64(0))
        _, pattern, counts = np.unique(
            lacks * (anchors.max() + 1) + anchors[rows], return_inverse=True, return_counts=True
        )
        common = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
        sets = np.where(np.isin(pattern, common[counts[common] >= _FEWEST_ALIKE]), -1 - pattern, anchors[rows])
        return [rows[sets == own] for own in np.unique(sets)]

    def scores(self, recipients: Integers, offered: Integers, without: int | None) -> Floats:
        """Of both in turn, for being like the recipients in the features that those have, but for one."""
        rows, size = np.concatenate([recipients, offered]), self._strata.max() + 1
        wanted, there = (np.bincount(self._strata[own], minlength=size) for own in (recipients, offered))
        signs = np.concatenate(
            [(there > 0)[self._strata[recipients]], -(wanted / there.clip(1))[self._strata[offered]]]
        )
        gaps = [np.bincount(own.levels[rows], signs, len(own.terms)) @ own.terms for own in self._features]
        known = np.array([own.unknown[recipients].mean() <= _MOST_UNKNOWN for own in self._features], bool)
        used, slopes = known[self._owner] & (self._owner != without), np.zeros(len(self._owner))
        with one_thread():
            slopes[used] = np.linalg.solve(self._covariance[np.ix_(used, used)], np.hstack([[], *gaps])[used])
        scores = np.zeros(len(rows))
        for number, own in enumerate(self._features):
            # Rounded, so that the last digits of a solve decide no match.
            scores += (own.terms @ slopes[self._owner == number]).round(6)[own.levels[rows]]
        return scores


def places(scores: Floats, strata: Integers, luck: Integers) -> Floats:
    """Each row's place on one line: by stratum, then by score, and among equals by lot."""
    ranks = np.empty(len(scores))
    by_luck = np.argsort(luck, kind="stable")
    # With the lot in its last digits, a key needs no stable sort, which is slow.
    steps = np.unique(scores[by_luck], return_inverse=True)[1]
    ranks[by_luck[np.argsort(steps * len(scores) + np.arange(len(scores)))]] = np.arange(len(scores)) / len(scores)
    return 2.0 * strata + ranks


def nearest(wanted: Floats, line: Floats) -> Integers:
    """The `line` is in order."""
    return np.searchsorted((line[1:] + line[:-1]) / 2, wanted)
