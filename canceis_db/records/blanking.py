"""Blanks reported cells in the staged records, so that a method imputes them as if they were missing."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from canceis_db.engine.sql import name, sql
from canceis_db.records.encoding import Encoding
from canceis_db.records.kernels import Batch, run_batches
from canceis_udfs.shared.records import layout

_RECORDS_PER_BATCH = 100_000
# From a size of unit, and the ids and values [record, cell] of some records, to which of those cells to blank.
Chooser = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


def blank_chosen(encoding: Encoding, choose: Chooser) -> None:
    """Among the waiting recipients."""
    db, scope = encoding.db, encoding.scope
    db.run("recipients.queue_for_blanking", batch=_RECORDS_PER_BATCH)
    run_batches(
        db, _batches(encoding, choose), "STRUCT(variable BIGINT, position BIGINT)[]", "recipients.collect_blanks"
    )
    for number in db.column(sql("SELECT DISTINCT variable FROM _blanked")):
        variable = scope.variables[number]
        own = "recipients.blank_members" if scope.in_members(variable) else "recipients.blank_units"
        db.run(own, cell=name(variable.qualified), variable=number, keys=scope.keys)
    db.run("recipients.count_as_blank")


def _batches(encoding: Encoding, choose: Chooser) -> Iterator[Batch]:
    for batch in encoding.db.column(sql("SELECT DISTINCT batch FROM _to_blank ORDER BY batch")):
        yield _batch(encoding, choose, batch)


def _batch(encoding: Encoding, choose: Chooser, batch: int) -> Batch:
    records, ids = encoding.fetch(sql("(FROM _to_blank JOIN _units USING (id) WHERE batch = {batch})", batch=batch))
    for size in np.unique(records.size).tolist():
        encoding.rules.for_size(size)

    def work(slots: np.ndarray) -> pa.Array:
        size = int(records.size[slots[0]])
        column, position = layout(records, size)
        row, cell = np.nonzero(
            choose(size, ids[slots], records.values[records.offset[slots, None] + np.arange(len(column))])
        )
        cells = pa.StructArray.from_arrays([column[cell], position[cell]], ["variable", "position"])
        return pa.ListArray.from_arrays(np.searchsorted(row, np.arange(len(slots) + 1)).astype(np.int32), cells)

    return Batch(work, np.arange(len(ids)), ids, records.size)
