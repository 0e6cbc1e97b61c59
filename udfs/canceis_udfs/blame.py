"""Chooses, in a record that fails, the reported cells that are most likely wrong."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.shared.edits import FAILING, SPENT, SortedDlt, State, change, exhausted, new_state, start
from canceis_udfs.shared.jit import kernel, routine

# What it takes from a cell's score that, whatever its value, one rule would still fail; and each further rule.
_ANOTHER, _EACH_MORE = 8.0, 3.0


class Values(NamedTuple):
    """By cell: values[start:end] are those to try for it. With none, any is taken to be possible."""

    start: np.ndarray
    end: np.ndarray
    values: np.ndarray
    keys: np.ndarray  # [cell, member]: for a pointer, the cell of each other member's key, to be tried too; else -1


def blame(dlt: SortedDlt, records: np.ndarray, scores: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """[record, cell]: whether to blank it; and its chance of being the one at fault, NaN if no failed rule reads it.

    A score is a cell's log-odds of being wrong, and NaN where it may not be changed.
    """
    wrong, chance, cells = np.zeros(records.shape, bool), np.full(records.shape, np.nan), records.shape[1]
    _blame(dlt, records, scores, values, new_state(dlt, cells), np.zeros(cells), np.zeros(cells), wrong, chance)
    return wrong, chance


@kernel
def _blame(
    dlt: SortedDlt,
    records: np.ndarray,
    scores: np.ndarray,
    values: Values,
    state: State,
    merit: np.ndarray,
    rivals: np.ndarray,
    wrong: np.ndarray,
    chance: np.ndarray,
) -> None:
    for record in range(len(records)):
        for cell in range(len(merit)):
            state.values[cell] = records[record, cell]
        state.counts[SPENT] = 0
        start(dlt, state)
        best = _weigh(dlt, state, scores[record], values, merit)
        while best >= 0 and not exhausted(state):
            wrong[record, best], top, total = True, merit[best], 0.0
            for cell in range(len(merit)):
                rivals[cell] = np.exp(merit[cell] - top)
            change(dlt, state, best, np.nan)
            best = _weigh(dlt, state, scores[record], values, merit)
            # Its rivals are the cells that it clears. Those still in question belong to another error.
            for cell in range(len(merit)):
                if not np.isnan(merit[cell]):
                    rivals[cell] = np.nan
                total += 0.0 if np.isnan(rivals[cell]) else rivals[cell]
            for cell in range(len(merit)):
                if not np.isnan(rivals[cell]):
                    chance[record, cell] = rivals[cell] / total


@routine
def _weigh(dlt: SortedDlt, state: State, scores: np.ndarray, values: Values, merit: np.ndarray) -> int:
    """Give each cell that could clear a failed rule its merit as the culprit, and give the best; or -1."""
    merit[:] = np.nan
    for rule in state.failing[: state.counts[FAILING]]:
        for literal in dlt.literals[dlt.literal_start[rule] : dlt.literal_start[rule + 1]]:
            for cell in dlt.term_cell[dlt.term_start[literal >> 1] : dlt.term_start[(literal >> 1) + 1]]:
                if np.isfinite(state.values[cell]):
                    merit[cell] = scores[cell]
    best, failing = -1, state.counts[FAILING]
    for cell in range(len(merit)):
        if np.isnan(merit[cell]):
            continue
        reported = state.values[cell]
        change(dlt, state, cell, np.nan)
        # No value does better than a blank.
        floor = state.counts[FAILING]
        left = floor if values.start[cell] == values.end[cell] else failing
        for index in range(values.start[cell] - values.keys.shape[1], values.end[cell]):
            key = values.keys[cell, values.start[cell] - 1 - index] if index < values.start[cell] else -1
            value = values.values[index] if index >= values.start[cell] else state.values[key] if key >= 0 else np.nan
            if left > floor and not np.isnan(value):
                change(dlt, state, cell, value)
                left = min(left, state.counts[FAILING])
        change(dlt, state, cell, reported)
        merit[cell] = np.nan if left == failing else merit[cell] - (left > 0) * (_ANOTHER + _EACH_MORE * (left - 1))
        if not np.isnan(merit[cell]) and (best < 0 or merit[cell] > merit[best]):
            best = cell
    return best
