"""How likely a reported cell is to be wrong, learned with no labelled errors.

Some cells of the units that pass are given another record's value, and a classifier for each variable learns to tell
those. It sees errors in the cells around as well, and so learns which of two cells that disagree is at fault.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from canceis_db.models.boosting import FOLDS, Lesson, boost
from canceis_db.models.features import MEMBER, MOST_CODES, Features, Roster, bounded, code_numbers
from canceis_udfs.shared.draws import uniforms

FEWEST_UNITS = 200
# A small sample is damaged several times over, up to so many rows.
_ROWS, _MOST_COPIES = 60_000, 10
_ERRORS_PER_UNIT, _MOST_WRONG = 0.8, 0.1
_RIGHT_PER_WRONG = 3
# A tree that is not dealt the cell's own value learns nothing, and a few such in a row would end the fit.
_OWN_COPIES = 4
_DIFFERENCES, _FEWEST_FEATURES = 12, 30


def damaged(sample: Roster, columns: Sequence[int]) -> tuple[Roster, np.ndarray]:
    """Copies of the sound units with errors planted; and [row, variable], where."""
    sound = np.flatnonzero(sample.total(1.0 * ~sample.observed) == 0)
    copies = int(np.clip(_ROWS // max(len(sound), 1), 1, _MOST_COPIES))
    rows, copy = np.tile(sound, copies), np.repeat(np.arange(copies), len(sound))
    roster = sample.part(rows)
    roster.unit_id = roster.unit_id + copy * (sample.unit_id.max() + 1)
    reported = {c: roster.reported(c) for c in columns}
    rate = min(_MOST_WRONG, _ERRORS_PER_UNIT * len(roster.first) / max(1, sum(map(len, reported.values()))))
    wrong, true = np.zeros((len(rows), len(sample.variables)), bool), roster.values.copy()
    for column, cells in reported.items():
        luck = _luck(roster, cells, column, copy[cells])
        chosen, pick = cells[luck < rate], luck[luck < rate] / rate
        other = true[cells[(pick * len(cells)).astype(int)], column]
        if column in roster.pointers:
            before, size = roster.pointed[chosen, column], roster.total(np.ones(len(rows)))[chosen]
            member = roster.first[roster.unit[chosen]] + (pick * 9973 % 1 * size).astype(int)
            other = np.where(other == MEMBER, roster.keys(column)[member], other)
            kept = (member != chosen) & ~np.isnan(other)
            chosen, before = chosen[kept], before[kept]
            roster.link(column, chosen, other[kept])
            wrong[chosen, column] = roster.pointed[chosen, column] != before
        else:
            roster.fill(column, chosen, other)
        wrong[chosen, column] |= roster.values[chosen, column] != true[chosen, column]
    return roster, wrong


def _luck(roster: Roster, rows: np.ndarray, column: int, turn: np.ndarray | int) -> np.ndarray:
    return uniforms(roster.luck[rows], ((roster.position[rows] * len(roster.variables) + column) << 8) + turn)


class Wrongness:
    """That of one variable. A score is the logarithm of how much likelier a cell's setting is if it is wrong."""

    def __init__(self, roster: Roster, wrong: np.ndarray, target: int) -> None:
        self._target, self._features = target, Features(roster, target)
        rows = roster.reported(target)
        is_wrong = wrong[rows, target]
        prior = np.log((is_wrong.sum() + 1) / (len(rows) - is_wrong.sum() + 1))
        # Right cells beside a wrong one are the hard cases, and are all kept. Of the rest, few are needed.
        chance = np.where(wrong[rows].any(axis=1), 1.0, min(1.0, _RIGHT_PER_WRONG * np.exp(prior)))
        kept = uniforms(roster.luck[rows], rows + (1 << 40)) < chance
        rows, label = rows[kept], is_wrong[kept]
        context, categories = self._features.of(roster, rows)
        self._beside = self._related(context[~label], categories, bounded(roster.values[rows[~label], target]))
        features = self._with_own(roster, rows, context)
        categories += [context.shape[1] + copy for copy in range(_OWN_COPIES) if target in self._features.codes]
        # By unit, so that no copy of a household is judged by a model that saw another.
        fold = roster.luck[rows] % FOLDS
        lesson = Lesson(
            features, categories, features[:, :0], np.zeros(0, bool), label, fold, int(roster.luck[0] % 2**31)
        )
        settings = {"objective": "binary", "learning_rate": 0.25, "num_leaves": 31, "max_delta_step": 3}
        # An error shows only in a value and its setting together, so a tree must be let see both.
        settings["feature_fraction"] = np.clip(_FEWEST_FEATURES / features.shape[1], 0.3, 1)
        self._model = boost(lesson, label, np.full(len(rows), prior), 1e-4, weight=1 / chance[kept], **settings)
        held_out, scores = self._model.held_out(lesson)
        # What errors score that the model has not seen.
        self.planted = np.sort(scores[label[held_out]])

    def scores(self, roster: Roster, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.zeros(0)
        each = self._model.each(self._with_own(roster, rows, self._features.of(roster, rows)[0]))
        # A model that was taught that a cell is right would vouch for it.
        fold = roster.luck[rows] % FOLDS
        unseen = each[np.minimum(fold, len(each) - 1), np.arange(len(rows))]
        return np.where(roster.observed[rows] & (fold < len(each)), unseen, each.mean(axis=0))

    def _related(self, context: np.ndarray, categories: list[int], values: np.ndarray) -> dict[int, float]:
        """For an amount, the features that go most with it, each with its sign: a tree cannot subtract."""
        if self._target in self._features.codes:
            return {}
        related = {}
        for feature in set(range(context.shape[1])) - set(categories):
            known = np.flatnonzero(~np.isnan(context[:20_000, feature]))
            one, other = context[known, feature].astype(float), values[known]
            if len(known) > 30 and 0.25 * other.std() < one.std() < 4 * other.std():
                related[feature] = np.corrcoef(one, other)[0, 1] * (len(known) / min(len(values), 20_000)) ** 0.25
        closest = sorted(related, key=lambda feature: (-round(abs(related[feature]), 6), feature))[:_DIFFERENCES]
        return {feature: np.sign(related[feature]) for feature in closest}

    def _with_own(self, roster: Roster, rows: np.ndarray, context: np.ndarray) -> np.ndarray:
        own, codes = bounded(roster.values[rows, self._target]), self._features.codes.get(self._target)
        added = [own if codes is None else code_numbers(own, codes[:MOST_CODES])] * _OWN_COPIES + [own]
        added += [own - sign * context[:, feature] for feature, sign in self._beside.items()]
        added += self._of_link(roster, rows) if self._target in roster.pointers else []
        return np.column_stack([context, np.array(added, np.float32).T])

    def _of_link(self, roster: Roster, rows: np.ndarray) -> Iterator[np.ndarray]:
        """What the member is like whom a pointer names."""
        named = roster.named(self._target)
        yield roster.pointed[rows, self._target]
        yield np.bincount(named, named != np.arange(len(named)))[named[rows]]
        for column in roster.imputed:
            theirs = bounded(roster.at(named, roster.values[:, column]))[rows]
            yield from (theirs, theirs - bounded(roster.values[rows, column]))
        for pointer in roster.pointers:
            onward = roster.named(pointer)
            yield from (onward[named[rows]] == rows, onward[named[rows]] == onward[rows])
