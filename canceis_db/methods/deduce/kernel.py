"""Hands the records that have a blank to the deduction kernel, and collects its answers in `_deduced`."""

import numpy as np
import pyarrow as pa

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.limits import largest_imputed
from canceis_db.engine.sql import Sql, all_of, sql, statement
from canceis_db.engine.values import decimals
from canceis_db.records.actions import VALUE
from canceis_db.records.batches import Fetched, by_record, queue, run_queued
from canceis_db.records.encoding import Encoding
from canceis_db.records.follow_ups import deciders_of
from canceis_db.records.kernels import Work, announcing_compile
from canceis_db.records.scope import Scope
from canceis_udfs import EMPTY
from canceis_udfs.deduce.batch import deduce
from canceis_udfs.deduce.domains import ANY_OTHER, Domains
from canceis_udfs.shared.records import Records, layout

RECORDS_PER_BATCH = 500_000
_RESULT = f"STRUCT(passes BOOLEAN, cells {VALUE}[])"


def run_kernel(dictionary: Dictionary, scope: Scope) -> None:
    db = dictionary.db
    encoding = Encoding(db, scope, all_soft=True)
    domains = _domains(dictionary, encoding)
    has_rows = all_of(sql("{row} IS NOT NULL", row=scope.has_row(table)) for table in scope.base if not table.member)
    largest = largest_imputed(scope.rules)
    queue(db, statement("deduce.units", largest=largest, has_rows=has_rows), RECORDS_PER_BATCH)
    db.run("deduce.prepare", result=Sql(_RESULT))
    with announcing_compile(db):
        run_queued(encoding, lambda batch: _work(encoding, domains, batch), _RESULT, "deduce.collect")


def _work(encoding: Encoding, domains: Domains, batch: Fetched) -> Work:
    records = batch.records
    blank = encoding.blanks(records, batch.rows)
    _blank_chains(encoding.scope, records, blank)
    skipped = _reopen_skips(records, domains, blank)

    def work(slots: np.ndarray) -> pa.Array:
        size, column, position, at = batch.cells(slots)
        values, passes = encoding.judge.settle(
            batch.tables[size], lambda dlt: deduce(dlt, records, domains, slots, column, blank[at])
        )
        values[skipped[at] & (values == EMPTY)] = np.nan
        row, cell = np.nonzero(~np.isnan(values))
        cells = by_record(row, len(slots), encoding.values(column[cell], position[cell], values[row, cell]))
        return pa.StructArray.from_arrays([pa.array(passes), cells], ["passes", "cells"])

    return work


def _blank_chains(scope: Scope, records: Records, blank: np.ndarray) -> None:
    """An answer that may be emptied takes with it the answers to the questions that it opened."""
    skippable, place = [variable for variable in scope.skips if variable in scope.checked], scope.variables.index
    chains = [(place(d), place(v)) for v in skippable for d in deciders_of(scope, v) if d in skippable]
    for size in np.unique(records.size) if chains else ():
        column, _ = layout(records, size)
        at = records.offset[records.size == size, None] + np.arange(len(column))
        for first, later in chains:
            opened, cells = blank[at[:, column == first]], at[:, column == later]
            opened = opened if opened.shape == cells.shape else opened.any(axis=1, keepdims=True)
            blank[cells] |= opened & np.isfinite(records.values[cells])


def _reopen_skips(records: Records, domains: Domains, blank: np.ndarray) -> np.ndarray:
    """A blanked cell may have decided a skip, so a unit that has one works its skips out afresh. Give their cells."""
    skipped = np.zeros(len(blank), bool)
    for size in np.unique(records.size) if domains.skippable.any() else ():
        column, _ = layout(records, size)
        at = records.offset[records.size == size, None] + np.arange(len(column))
        skipped[at] = (records.values[at] == EMPTY) & domains.skippable[column] & blank[at].any(axis=1, keepdims=True)
    records.values[skipped], blank[skipped] = np.nan, False
    return skipped


def _domains(dictionary: Dictionary, encoding: Encoding) -> Domains:
    columns, imputed = encoding.scope.variables, encoding.scope.checked
    codes = [_codes(dictionary, encoding, v) if v in imputed else np.zeros(0) for v in columns]
    missing = [[] if variable.qualitative else variable.missing for variable in columns]
    low, high = np.array([variable.limits for variable in columns]).T.copy()
    return Domains(
        np.array([variable in imputed for variable in columns]),
        np.cumsum([0, *map(len, codes)]),
        np.concatenate(codes),
        np.cumsum([0, *map(len, missing)]),
        np.array([code for own in missing for code in own], float),
        low,
        high,
        np.array([0 if v.whole else -1 if decimals(v.type) is None else decimals(v.type) for v in columns]),
        np.array([1e6 if variable.type == "FLOAT" else 2.0**53 for variable in columns]),
        np.array([variable in imputed and variable in encoding.scope.skips for variable in columns]),
        np.array([columns.index(v.target) if v.pointer and v in imputed else -1 for v in columns]),
        np.array([_is_amount(encoding.scope, variable) for variable in columns]),
    )


def _is_amount(scope: Scope, variable: Variable) -> bool:
    """Of a question that can be skipped, only the step's own skip rules tell whether there is an amount at all."""
    if variable.codes is not None or variable.pointer or variable.textual:
        return False
    return not variable.description.applies_if or (variable in scope.checked and variable in scope.skips)


def _codes(dictionary: Dictionary, encoding: Encoding, variable: Variable) -> np.ndarray:
    if variable.codes is not None or variable.pointer:
        return np.array([encoding.number(code) for code in dict.fromkeys(variable.listed)], float)
    if not variable.textual:
        return np.zeros(0)
    numbers = encoding.numbers(pa.array(dictionary.text_values(variable), pa.string()))
    # Plain text has no end of other values, and to the edits they are all alike.
    return np.concatenate([[ANY_OTHER] * (not variable.enumerated), numbers[~np.isnan(numbers)]])
