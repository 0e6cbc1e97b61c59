"""What the gaps between recipients and their donors do to imputed values, by an additive model of the sound records."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.methods.nim.sample import Sample

# A code is modelled, and can be named, if so many sound records have it.
_FEWEST_RECORDS = 10
_MOST_TERMS, _MOST_CODES, _MOST_SHARES = 400, 150, 20
_ROWS_PER_TERM = 10
# An amount's line bends at these quantiles; at the first few, if there is no room for all.
_BENDS = (0.5, 0.9, 0.1, 0.75, 0.25, 0.98)
_RIDGE = 0.5


class Effect(NamedTuple):
    """On the mean of an amount, or on the share of each of some codes, which is the last axis."""

    codes: np.ndarray | None
    # [matched variable, code]
    bias: np.ndarray
    # The gaps together, but no more than the imputed values differ from what the model expects of the recipients.
    # Edits and a guide can put right what a gap suggests.
    net: np.ndarray
    se: np.ndarray
    # The mean absolute deviation of the reported values.
    spread: np.ndarray


@dataclass(frozen=True)
class Donations:
    """Imputed cells of one variable, as rows of the sample."""

    recipient: np.ndarray
    donor: np.ndarray
    # [cell, matched variable]: the recipient reported it and kept it, and the donor has it.
    compared: np.ndarray


class Model:
    def __init__(self, sample: Sample, matched: list[Variable]) -> None:
        self._sample, self._matched = sample, len(matched)
        room = max(1, min(_MOST_TERMS, int(sample.sound.sum()) // _ROWS_PER_TERM) // len(matched))
        blocks = [_terms(sample, variable, room) for variable in matched]
        self._owner = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        self._terms = np.ascontiguousarray(np.vstack(blocks).T)
        self._sound = self._terms[sample.sound].astype(float)
        self._gram = self._sound.T @ self._sound

    def effect(self, variable: Variable, of_members: bool, cells: Donations) -> Effect | None:
        """None if too few records have the variable."""
        sample, count = self._sample, len(cells.donor)
        values = sample.values[variable]
        used = (~np.isnan(values) & (of_members | (sample.position <= 1)))[sample.sound]
        reported, codes = values[sample.sound][used], None
        if variable in sample.codes:
            codes = _common(reported, _MOST_SHARES)
        if len(reported) < 2 * _FEWEST_RECORDS or (codes is not None and not len(codes)):
            return None
        unit = 1.0 if codes is not None else np.abs(reported).max() or 1.0
        y, imputed = (
            v[:, None] / unit if codes is None else v[:, None] == codes for v in (reported, values[cells.donor])
        )
        y, imputed = y - y.mean(0), imputed - y.mean(0)
        x, left_out = (self._sound, self._sound[:0]) if used.all() else (self._sound[used], self._sound[~used])
        centre = x.mean(0)
        gram = self._gram - left_out.T @ left_out - len(x) * np.outer(centre, centre)
        moments = x.T @ y

        bias, shifts = np.zeros((self._matched, y.shape[1])), np.zeros(imputed.shape)
        influence, unexplained = np.zeros(y.shape), np.zeros(y.shape[1])
        # Variables that are blank together must not explain each other, so those with more blanks are fitted apart.
        complete = cells.compared[:, cells.compared.any(0)].all(1)
        for part in filter(np.any, (complete, ~complete)):
            terms = (cells.compared[part].mean(0) > 0.5)[self._owner]
            donated = self._terms[cells.donor[part]]
            gaps = (donated - self._terms[cells.recipient[part]]) * cells.compared[part][:, self._owner]
            gap = gaps.sum(0, dtype=float) / count
            solved = np.zeros((len(terms), y.shape[1] + 1))
            ridged = gram[np.ix_(terms, terms)] + _RIDGE * np.eye(terms.sum())
            solved[terms] = np.linalg.solve(ridged, np.column_stack([moments, gap])[terms])
            slopes, fitted = solved[:, :-1], x @ solved - centre @ solved
            np.add.at(bias, self._owner, gap[:, None] * slopes)
            shifts[part] = gaps @ slopes
            influence += fitted[:, -1:] * (y - fitted[:, :-1])
            unexplained += (imputed[part].sum(0) - (donated.sum(0, dtype=float) - part.sum() * centre) @ slopes) / count
        total = bias.sum(0)
        net = np.clip(total + unexplained, np.minimum(total, 0), np.maximum(total, 0))
        se = np.sqrt(shifts.var(0) / count + (influence**2).sum(0))
        return Effect(codes, bias * unit, net * unit, se * unit, np.abs(y).mean(0) * unit)


def _common(codes: np.ndarray, most: int) -> np.ndarray:
    counts = np.bincount(codes.astype(int))
    order = np.argsort(-counts, kind="stable")[:most]
    return order[counts[order] >= _FEWEST_RECORDS]


def _terms(sample: Sample, variable: Variable, room: int) -> np.ndarray:
    """[term, row], centred, so that a missing value counts as the mean."""
    values = sample.values[variable]
    known = sample.sound & ~np.isnan(values)
    if not known.any():
        return np.zeros((0, len(values)), np.float32)
    if variable in sample.codes:
        terms = (values == _common(values[known], min(_MOST_CODES, 3 * room))[:, None]).astype(np.float32)
    else:
        values = values / (np.abs(values[known]).max() or 1.0)
        low, high = values[known].min(), values[known].max()
        # The line goes on past the sound records, but a wild value must not take it far.
        values = (np.clip(values, 2 * low - high, 2 * high - low) - low) / (values[known].std() or 1.0)
        bends = np.unique(np.quantile(values[known], _BENDS[: room - 1], method="lower"))
        terms = np.vstack([values, np.maximum(values - bends[bends > 0, None], 0)]).astype(np.float32)
    terms -= terms[:, known].mean(1, keepdims=True)
    terms[:, np.isnan(values)] = 0
    return terms
