"""Hands the records that may have a slip to the correcting kernel, and collects its answers in `_corrected`."""

import numpy as np
import pyarrow as pa

from canceis_db.edits.limits import largest_imputed
from canceis_db.engine.sql import Sql, sql
from canceis_db.methods.correct.blocks import Blocks
from canceis_db.methods.correct.plan import Plan
from canceis_db.records.accounts import Accounts
from canceis_db.records.actions import VALUE
from canceis_db.records.encoding import Encoding, integers
from canceis_db.records.kernels import Batch, announcing_compile, run_batches
from canceis_udfs.accounts.correcting import Job, correct
from canceis_udfs.accounts.sums import PER_UNIT
from canceis_udfs.shared.records import layout

RECORDS_PER_BATCH = 100_000
_RESULT = f"STRUCT(faults TINYINT, cells {VALUE}[], kinds TINYINT[])"


def run_kernel(plan: Plan) -> None:
    db, largest = plan.scope.dictionary.db, largest_imputed(plan.scope.rules)
    with announcing_compile(db):
        encoding = Encoding(db, plan.scope)
        accounts = Accounts(encoding, others=plan.scope.checked)
        blocks = Blocks(plan, encoding, accounts)
        blocks.judge(largest)
        db.run("correct.queue", batch=RECORDS_PER_BATCH, largest=largest, result=Sql(_RESULT))
        numbers = db.column(sql("SELECT DISTINCT batch FROM _waiting ORDER BY batch"))
        batches = (_batch(plan, encoding, accounts, blocks, number, len(numbers)) for number in numbers)
        run_batches(db, batches, _RESULT, "correct.collect")


def _batch(plan: Plan, encoding: Encoding, accounts: Accounts, blocks: Blocks, batch: int, batches: int) -> Batch:
    records, ids = encoding.fetch(sql("(FROM _waiting JOIN _units USING (id) WHERE batch = {batch})", batch=batch))
    tables = {size: encoding.rules.for_size(size) for size in np.unique(records.size).tolist()}
    sums = {size: accounts.for_size(size, table) for size, table in tables.items()}
    block_of = {size: blocks.of_size(records, size) for size in tables}
    found = encoding.db.arrow("correct.batch_multipliers", batch=batch)
    # Each block's stands at the block's first cell.
    multipliers = np.ones(len(records.values))
    multipliers[records.offset[integers(found["slot"])] + integers(found["block"])] = found["multiplier"].to_numpy()

    def work(slots: np.ndarray) -> pa.Array:
        size = records.size[slots[0]]
        (column, position), block, per_unit = layout(records, size), block_of[size], sums[size].cell[:, PER_UNIT]
        written = plan.as_written(records.values[records.offset[slots, None] + np.arange(len(column))], column)
        multiplier = np.where(block >= 0, multipliers[records.offset[slots, None] + np.maximum(block, 0)], 1)
        exact = np.where(multiplier < 1, written / np.rint(1e6 / multiplier) * 1e6, written * multiplier)
        scale = np.where(per_unit > 0, per_unit, 1)
        rescaled = np.where((multiplier != 1) & (per_unit > 0), np.rint(exact * scale) / scale, exact)
        # What rounding the rescaled amounts has cost their sums is rounding too.
        rounding = plan.rounding + np.abs(np.nan_to_num(rescaled, neginf=0) - np.nan_to_num(exact, neginf=0)).sum(
            axis=1
        )
        kinds, left = np.zeros(written.shape, np.int8), np.zeros(len(slots), np.int8)
        job = Job(written, rescaled, kinds, left, rounding, plan.imputable[column], np.array(plan.factors, float))
        done = encoding.judge.settle(tables[size], lambda dlt: correct(dlt, sums[size], job))
        row, cell = np.nonzero((done.values != written) & ~np.isnan(written))
        starts = np.searchsorted(row, np.arange(len(slots) + 1)).astype(np.int32)
        lists = (encoding.values(column[cell], position[cell], done.values[row, cell]), kinds[row, cell])
        fields = [pa.array(left), *(pa.ListArray.from_arrays(starts, own) for own in lists)]
        return pa.StructArray.from_arrays(fields, ["faults", "cells", "kinds"])

    return Batch(work, np.arange(len(ids)), ids, records.size, (batch / batches, (batch + 1) / batches))
