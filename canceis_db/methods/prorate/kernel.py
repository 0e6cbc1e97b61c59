"""Hands the records that fail a rule to the prorating kernel, and collects its answers in `_prorated`."""

import numpy as np
import pyarrow as pa

from canceis_db.edits.limits import largest_imputed
from canceis_db.engine.sql import NULL, Sql, literal, sql, statement, union_all
from canceis_db.records.accounts import Accounts
from canceis_db.records.actions import VALUE
from canceis_db.records.encoding import Encoding
from canceis_db.records.kernels import Batch, announcing_compile, run_batches
from canceis_db.records.scope import Scope
from canceis_udfs.accounts.balancing import balance
from canceis_udfs.shared.records import layout

RECORDS_PER_BATCH = 250_000
_RESULT = f"STRUCT(outcome TINYINT, cells {VALUE}[])"


def run_kernel(scope: Scope) -> None:
    db = scope.dictionary.db
    encoding = Encoding(db, scope)
    accounts = Accounts(encoding, learn=False)
    db.run("prorate.queue", batch=RECORDS_PER_BATCH, largest=largest_imputed(scope.rules), result=Sql(_RESULT))
    db.run("prorate.find_imputed", cells=union_all(_imputed(scope)))
    with announcing_compile(db):
        numbers = db.column(sql("SELECT DISTINCT batch FROM _waiting ORDER BY batch"))
        run_batches(db, (_batch(encoding, accounts, n, len(numbers)) for n in numbers), _RESULT, "prorate.collect")


def _imputed(scope: Scope) -> list[Sql]:
    queries = []
    for of_members in dict.fromkeys(map(scope.in_members, scope.checked)):
        own = [variable for variable in scope.checked if scope.in_members(variable) == of_members]
        rows, _, position = scope.rows_with(own[0])
        queries.append(
            statement(
                "prorate.imputed_cells",
                rows=rows,
                position=position,
                unit=scope.unit_text("u"),
                member=scope.member_key_text("m") if of_members else NULL,
                variables=[sql("[{t}, {v}]", t=literal(v.table.name), v=literal(v.name)) for v in scope.variables],
            )
        )
    return queries


def _batch(encoding: Encoding, accounts: Accounts, batch: int, batches: int) -> Batch:
    slots = sql("(FROM _waiting WHERE batch = {batch})", batch=batch)
    records, ids = encoding.fetch(sql("(FROM {slots} JOIN _units USING (id))", slots=slots))
    imputed, scope = encoding.blanks(records, slots), encoding.scope
    tables = {size: encoding.rules.for_size(int(size)) for size in np.unique(records.size)}
    sums = {size: accounts.for_size(int(size), table) for size, table in tables.items()}
    imputable = np.array([variable in scope.checked for variable in scope.variables])

    def work(slots: np.ndarray) -> pa.Array:
        size = records.size[slots[0]]
        column, position = layout(records, size)
        at = records.offset[slots, None] + np.arange(len(column))
        before = records.values[at]
        after, outcome = encoding.judge.settle(
            tables[size], lambda dlt: balance(dlt, sums[size], before, imputable[column], imputed[at])
        )
        row, cell = np.nonzero((after != before) & ~np.isnan(before))
        starts = np.searchsorted(row, np.arange(len(slots) + 1)).astype(np.int32)
        cells = pa.ListArray.from_arrays(starts, encoding.values(column[cell], position[cell], after[row, cell]))
        return pa.StructArray.from_arrays([pa.array(outcome), cells], ["outcome", "cells"])

    return Batch(work, np.arange(len(ids)), ids, records.size, (batch / batches, (batch + 1) / batches))
