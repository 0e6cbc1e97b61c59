"""Queues records for a kernel that needs no donors, fetches them batch by batch, and lists the cells that it gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql, sql
from canceis_db.records.encoding import Encoding
from canceis_db.records.kernels import Batch, Work, run_batches
from canceis_udfs.shared.edits import SortedDlt
from canceis_udfs.shared.records import Records, layout


@dataclass(frozen=True)
class Fetched:
    """One batch of `_queued`."""

    number: int
    rows: Sql  # (id, slot)
    records: Records
    ids: np.ndarray
    tables: dict[int, SortedDlt]  # by size

    def cells(self, slots: np.ndarray) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """For records of one size: that size, each cell's column and position, and [record, cell] where it lies."""
        size = int(self.records.size[slots[0]])
        column, position = layout(self.records, size)
        return size, column, position, self.records.offset[slots, None] + np.arange(len(column))


def queue(db: Database, units: Sql, per_batch: int) -> None:
    db.run("batches.queue", units=units, batch=per_batch)


def run_queued(
    encoding: Encoding, work_on: Callable[[Fetched], Work], returns: str, query: str, whole_phase: bool = True
) -> None:
    """As `run_batches`. If the work is the `whole_phase`, progress follows it."""
    count = encoding.db.row(sql("SELECT count(DISTINCT batch) AS batches FROM _queued"))["batches"]

    def batches() -> Iterator[Batch]:
        for number in range(count):
            rows = sql("(FROM _queued WHERE batch = {batch})", batch=number)
            records, ids = encoding.fetch(sql("(FROM {rows} JOIN _units USING (id))", rows=rows))
            tables = {size: encoding.rules.for_size(size) for size in np.unique(records.size).tolist()}
            done = (number / count, (number + 1) / count) if whole_phase else (0, 0)
            yield Batch(
                work_on(Fetched(number, rows, records, ids, tables)), np.arange(len(ids)), ids, records.size, done
            )

    run_batches(encoding.db, batches(), returns, query)


def by_record(row: np.ndarray, records: int, items: pa.Array | np.ndarray) -> pa.Array:
    """A list for each record, from items in the order of their rows."""
    return pa.ListArray.from_arrays(np.searchsorted(row, np.arange(records + 1)).astype(np.int32), items)
