"""Which combinations of the imputed variables' values a record could take."""

import numpy as np

from canceis_udfs.shared.edits import FAILING, NEW_SOFT, SortedDlt, State, change, new_state, start
from canceis_udfs.shared.jit import kernel

FORBIDDEN, SOFT_CASE, ALLOWED = 0, 1, 2


def judge(dlt: SortedDlt, values: np.ndarray, cells: np.ndarray, combinations: np.ndarray) -> np.ndarray:
    """[record, combination]: forbidden if it breaks an edit or differs from what the record has in those cells."""
    out = np.zeros((len(values), len(combinations)), np.int8)
    _judge(dlt, np.ascontiguousarray(values), cells, combinations, new_state(dlt, values.shape[1]), out)
    return out


@kernel
def _judge(
    dlt: SortedDlt, values: np.ndarray, cells: np.ndarray, combinations: np.ndarray, state: State, out: np.ndarray
) -> None:
    for record in range(len(values)):
        for cell in range(values.shape[1]):
            state.values[cell] = values[record, cell]
        start(dlt, state)
        for number in range(len(combinations)):
            agrees = True
            for index in range(len(cells)):
                own = values[record, cells[index]]
                agrees &= np.isnan(own) | (own == combinations[number, index])
            if agrees and len(state.unmet):
                for index in range(len(cells)):
                    change(dlt, state, cells[index], combinations[number, index])
            if agrees and state.counts[FAILING] == 0:
                out[record, number] = SOFT_CASE if state.counts[NEW_SOFT] else ALLOWED
