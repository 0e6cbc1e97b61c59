"""Hands the records that may have a slip to the correcting kernel, and collects its answers in `_corrected`."""

import numpy as np
import pyarrow as pa

from canceis_db.edits.limits import largest_imputed
from canceis_db.engine.sql import Sql, statement
from canceis_db.methods.correct.blocks import Blocks
from canceis_db.methods.correct.plan import Plan
from canceis_db.records.accounts import Accounts
from canceis_db.records.actions import VALUE
from canceis_db.records.batches import Fetched, by_record, queue, run_queued
from canceis_db.records.encoding import Encoding, integers
from canceis_db.records.kernels import Work, announcing_compile
from canceis_udfs.accounts.correcting import Job, correct
from canceis_udfs.accounts.sums import PER_UNIT

RECORDS_PER_BATCH = 100_000
_RESULT = f"STRUCT(faults TINYINT, cells {VALUE}[], kinds TINYINT[])"


def run_kernel(plan: Plan) -> None:
    db, largest = plan.scope.dictionary.db, largest_imputed(plan.scope.rules)
    with announcing_compile(db):
        encoding = Encoding(db, plan.scope)
        accounts = Accounts(encoding, others=plan.scope.checked)
        blocks = Blocks(plan, encoding, accounts)
        blocks.judge(largest)
        queue(db, statement("correct.units", largest=largest), RECORDS_PER_BATCH)
        db.run("correct.prepare", result=Sql(_RESULT))
        run_queued(encoding, lambda batch: _work(plan, encoding, accounts, blocks, batch), _RESULT, "correct.collect")


def _work(plan: Plan, encoding: Encoding, accounts: Accounts, blocks: Blocks, batch: Fetched) -> Work:
    records, tables = batch.records, batch.tables
    sums = {size: accounts.for_size(size, table) for size, table in tables.items()}
    block_of = {size: blocks.of_size(records, size) for size in tables}
    found = encoding.db.arrow("correct.batch_multipliers", batch=batch.number)
    # Each block's stands at the block's first cell.
    multipliers = np.ones(len(records.values))
    multipliers[records.offset[integers(found["slot"])] + integers(found["block"])] = found["multiplier"].to_numpy()

    def work(slots: np.ndarray) -> pa.Array:
        size, column, position, at = batch.cells(slots)
        block, per_unit = block_of[size], sums[size].cell[:, PER_UNIT]
        written = plan.as_written(records.values[at], column)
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
        lists = (encoding.values(column[cell], position[cell], done.values[row, cell]), kinds[row, cell])
        fields = [pa.array(left), *(by_record(row, len(slots), own) for own in lists)]
        return pa.StructArray.from_arrays(fields, ["faults", "cells", "kinds"])

    return work
