"""Blanks reported cells in the staged records, so that a method imputes them as if they were missing."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from canceis_db.engine.sql import name, sql
from canceis_db.records.batches import Fetched, by_record, queue, run_queued
from canceis_db.records.encoding import Encoding
from canceis_db.records.kernels import Work

_RECORDS_PER_BATCH = 100_000
_RESULT = "STRUCT(variable BIGINT, position BIGINT)[]"
# From a size of unit, and the ids and values [record, cell] of some records, to which of those cells to blank.
Chooser = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


def list_chosen(encoding: Encoding, choose: Chooser) -> None:
    """Fill `_blanked`, among the waiting recipients."""
    db = encoding.db
    queue(db, sql("SELECT id, size FROM _waiting"), _RECORDS_PER_BATCH)
    db.run("recipients.prepare_blanking")
    run_queued(encoding, lambda batch: _work(choose, batch), _RESULT, "recipients.collect_blanks", whole_phase=False)


def blank_chosen(encoding: Encoding, choose: Chooser) -> None:
    db, scope = encoding.db, encoding.scope
    list_chosen(encoding, choose)
    for number in db.column(sql("SELECT DISTINCT variable FROM _blanked")):
        variable = scope.variables[number]
        own = "recipients.blank_members" if scope.in_members(variable) else "recipients.blank_units"
        db.run(own, cell=name(variable.qualified), variable=number, keys=scope.keys)
    db.run("recipients.count_as_blank")


def _work(choose: Chooser, batch: Fetched) -> Work:
    def work(slots: np.ndarray) -> pa.Array:
        size, column, position, at = batch.cells(slots)
        row, cell = np.nonzero(choose(size, batch.ids[slots], batch.records.values[at]))
        cells = pa.StructArray.from_arrays([column[cell], position[cell]], ["variable", "position"])
        return by_record(row, len(slots), cells)

    return work
