"""Hands the records that fail a rule to the prorating kernel, and collects its answers in `_prorated`."""

import numpy as np
import pyarrow as pa

from canceis_db.edits.limits import largest_imputed
from canceis_db.engine.sql import NULL, Sql, literal, sql, statement, union_all
from canceis_db.records.accounts import Accounts
from canceis_db.records.actions import VALUE
from canceis_db.records.batches import Fetched, by_record, queue, run_queued
from canceis_db.records.encoding import Encoding
from canceis_db.records.kernels import Work, announcing_compile
from canceis_db.records.scope import Scope
from canceis_db.store.changes import AS_REPORTED
from canceis_udfs.accounts.balancing import balance

RECORDS_PER_BATCH = 250_000
_RESULT = f"STRUCT(outcome TINYINT, cells {VALUE}[])"


def run_kernel(scope: Scope) -> None:
    db = scope.dictionary.db
    encoding = Encoding(db, scope)
    accounts = Accounts(encoding, learn=False)
    queue(db, statement("prorate.units", largest=largest_imputed(scope.rules)), RECORDS_PER_BATCH)
    db.run("prorate.prepare", result=Sql(_RESULT))
    db.run("prorate.find_imputed", cells=union_all(_imputed(scope)))
    with announcing_compile(db):
        run_queued(encoding, lambda batch: _work(encoding, accounts, batch), _RESULT, "prorate.collect")


def _imputed(scope: Scope) -> list[Sql]:
    queries = []
    for of_members in dict.fromkeys(map(scope.in_members, scope.checked)):
        own = [variable for variable in scope.checked if scope.in_members(variable) == of_members]
        rows, _, position = scope.rows_with(own[0])
        queries.append(
            statement(
                "prorate.imputed_cells",
                as_reported=AS_REPORTED,
                rows=rows,
                position=position,
                unit=scope.unit_text("u"),
                member=scope.member_key_text("m") if of_members else NULL,
                variables=[sql("[{t}, {v}]", t=literal(v.table.name), v=literal(v.name)) for v in scope.variables],
            )
        )
    return queries


def _work(encoding: Encoding, accounts: Accounts, batch: Fetched) -> Work:
    records, tables = batch.records, batch.tables
    imputed, scope = encoding.blanks(records, batch.rows), encoding.scope
    sums = {size: accounts.for_size(size, table) for size, table in tables.items()}
    imputable = np.array([variable in scope.checked for variable in scope.variables])

    def work(slots: np.ndarray) -> pa.Array:
        size, column, position, at = batch.cells(slots)
        before = records.values[at]
        after, outcome = encoding.judge.settle(
            tables[size], lambda dlt: balance(dlt, sums[size], before, imputable[column], imputed[at])
        )
        row, cell = np.nonzero((after != before) & ~np.isnan(before))
        cells = by_record(row, len(slots), encoding.values(column[cell], position[cell], after[row, cell]))
        return pa.StructArray.from_arrays([pa.array(outcome), cells], ["outcome", "cells"])

    return work
