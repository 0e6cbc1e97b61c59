"""Parts a row of the table where the edits allow its records different cells, by variables outside it.

The parts share the row's parameters, and each has its own forbidden cells. So children, who cannot be married, say
nothing of the odds of being married.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse


class Parts:
    """The first parts are the rows themselves, for the records that nothing else limits."""

    def __init__(self, allowed: np.ndarray) -> None:
        self.rows = len(allowed)
        self.allowed = allowed  # [part, column]
        self.row = np.arange(self.rows)
        # The weight of all the records in each, complete or not.
        self.sizes: np.ndarray = np.zeros(self.rows)

    @property
    def divided(self) -> bool:
        return len(self.row) > self.rows

    def place(self, row: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The part of each record, which is added if it is new; -1 where the edits allow no cell."""
        allowed = allowed & self.allowed[row]
        possible, known = allowed.any(axis=1), len(self.row)
        row, allowed = np.concatenate([self.row, row[possible]]), np.vstack([self.allowed, allowed[possible]])
        packed = np.column_stack([row.view(np.uint8).reshape(len(row), -1), np.packbits(allowed, axis=1)])
        keys = pa.Array.from_buffers(pa.binary(packed.shape[1]), len(row), [None, pa.py_buffer(packed.ravel())])
        # Numbered as they first appear, so the known parts keep their places.
        distinct = pc.unique(keys)
        first = pc.index_in(distinct, keys).to_numpy()
        self.row, self.allowed = row[first], allowed[first]
        part = np.full(len(possible), -1)
        part[possible] = pc.index_in(keys[known:], distinct).to_numpy()
        return part

    def total(self, amounts: np.ndarray) -> np.ndarray:
        """From [part, ...] to [row, ...]."""
        return self._sum(amounts, np.ones(len(self.row)))

    def mean(self, amounts: np.ndarray) -> np.ndarray:
        """The same, over a row's records. A row with none is its first part."""
        if not self.divided:
            return amounts
        sizes = self.sizes.copy()
        sizes[: self.rows] += self.total(sizes) == 0
        return self._sum(amounts, sizes / self.total(sizes)[self.row])

    def and_means(self, amounts: np.ndarray) -> np.ndarray:
        """An array that begins with the parts' amounts and ends with the rows'."""
        return np.concatenate([amounts, self.mean(amounts)]) if self.divided else amounts

    def _sum(self, amounts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        matrix = sparse.csr_array((weights, (self.row, np.arange(len(self.row)))))
        return (matrix @ amounts.reshape(len(amounts), amounts[0].size)).reshape(self.rows, *amounts.shape[1:])
