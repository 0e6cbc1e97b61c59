"""Draws the donees' blanks, from arrays alone, so that a worker of a cluster can do it too."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from canceis_db.records.encoding import Decoder, Encoding
from canceis_db.records.judge import Judge
from canceis_udfs.em.draw import Drawn, Options, Sampler, draw
from canceis_udfs.shared.edits import SortedDlt
from canceis_udfs.shared.records import Records, layout


@dataclass(frozen=True)
class Draws:
    tables: dict[int, SortedDlt]
    ids: np.ndarray
    records: Records
    blank: np.ndarray
    sampler: Sampler
    options: Options
    # By slot.
    margin: np.ndarray
    seeds: np.ndarray
    detail: bool
    decode: Decoder
    judge: Judge

    def __call__(self, slots: np.ndarray) -> pa.Array:
        records, found = self.records, self._draw(slots)
        rows = np.flatnonzero(found.probability > 0)
        donee = np.searchsorted(found.row_start, rows, "right") - 1
        values = found.values[rows]
        column, position = layout(records, records.size[slots[0]])
        before = records.values[records.offset[slots[donee], None] + np.arange(len(column))]
        row, cell = np.nonzero((values != before) & ~np.isnan(values))
        return Encoding.actions(
            np.searchsorted(donee, np.arange(len(slots) + 1)),
            np.searchsorted(row, np.arange(len(rows) + 1)),
            self.decode(column[cell], position[cell], values[row, cell]),
            donor=pa.array(self.ids[found.donor[rows]], mask=found.donor[rows] < 0),
            probability=found.probability[rows],
            chosen=found.chosen[rows],
            soft=found.soft[rows],
        )

    def completions(self, slots: np.ndarray) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """The donees' size, the households that they may become, and the probability and the donee of each."""
        found = self._draw(slots)
        rows = found.probability > 0
        donees = np.repeat(slots, np.diff(found.row_start))
        return self.records.size[slots[0]], found.values[rows], found.probability[rows], donees[rows]

    def _draw(self, slots: np.ndarray) -> Drawn:
        table, margin, seeds = self.tables[self.records.size[slots[0]]], self.margin[slots], self.seeds[slots]
        return self.judge.settle(
            table,
            lambda dlt: draw(
                dlt, self.records, self.blank, self.sampler, self.options, slots, margin, seeds, self.detail
            ),
        )
