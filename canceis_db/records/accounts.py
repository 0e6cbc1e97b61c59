"""The sums among a step's edits as kernels take them, with what is usual for their cells."""

from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.sums import Sum, sums_of
from canceis_db.engine.sql import literal, name, sql, statement
from canceis_db.engine.values import decimals
from canceis_db.records.encoding import Encoding
from canceis_udfs.accounts import sums as layout
from canceis_udfs.accounts.sums import Sums
from canceis_udfs.shared.edits import SortedDlt
from canceis_udfs.shared.records import layout as cells_of

_SAMPLE = 20_000
# Before the data says otherwise, as if from a few records.
_PRIOR_RECORDS, _PRIOR_SPREAD = 4, 1.5


class Accounts:
    def __init__(self, encoding: Encoding, learn: bool = True, others: Sequence[Variable] = ()) -> None:
        """Without `learn`, the sums can be prorated but no culprit found. `others` are amounts in no sum."""
        self._encoding, self._variables = encoding, encoding.scope.variables
        self._sums = sums_of(encoding.scope.rules)
        self._totals = {frozenset(map(self._variables.index, own.variables)): own for own in reversed(self._sums)}
        self._amounts = list(dict.fromkeys([*(variable for own in self._sums for variable in own.variables), *others]))
        # By column: the usual logarithm of an amount that is not zero.
        self.centres = np.zeros(len(self._variables))
        barred = max((len(variable.missing) for variable in self._amounts), default=0)
        self._columns = np.full((len(self._variables), layout.BARRED + barred), np.nan)
        for variable, places in self._places().items():
            row = self._columns[self._variables.index(variable)]
            row[: layout.ZERO] = (*variable.limits, 0 if places is None else 10.0**places)
            row[layout.BARRED :][: len(variable.missing)] = variable.missing
        if learn and self._amounts:
            self._learn()

    def for_size(self, size: int, dlt: SortedDlt) -> Sums:
        column = self._encoding.layout(size)[0]
        found = {}
        for proposition in np.flatnonzero(dlt.sign == 0).tolist():
            terms = np.arange(*dlt.term_start[proposition : proposition + 2])
            own = self._totals.get(frozenset(column[dlt.term_cell[terms]].tolist()))
            if own and (dlt.term_test[terms] < 0).all():
                found[proposition] = self._total_term(own, dlt, terms, column)
        order = np.array(_top_down(dlt, found), np.int64)
        return Sums(order, np.array([found[own] for own in order], np.int64), self._columns[column])

    def _total_term(self, own: Sum, dlt: SortedDlt, terms: np.ndarray, column: np.ndarray) -> int:
        candidates = terms[column[dlt.term_cell[terms]] == self._variables.index(own.total)]
        # Where the same variable of other members is among the parts, the total is the one that has the other sign.
        alike = [np.count_nonzero(dlt.term_factor[terms] * dlt.term_factor[term] > 0) for term in candidates]
        return int(candidates[np.argmin(alike)])

    def _places(self) -> dict[Variable, int | None]:
        """A floating column gets the decimals that the amounts in its sums have: up to four, or any."""
        db, scope = self._encoding.db, self._encoding.scope
        found = {variable: decimals(variable.type) for variable in self._amounts}
        floating = [variable for variable, places in found.items() if places is None]
        for table in dict.fromkeys(map(scope.in_members, floating)):
            own = [variable for variable in floating if scope.in_members(variable) == table]
            columns = [statement("accounts.decimals", x=variable.operand(name(variable.qualified))) for variable in own]
            (row,) = db.run(sql("SELECT {c} FROM {rows}", c=columns, rows=name("_members" if table else "_units")))
            found |= dict(zip(own, row, strict=True))
        for _, tied, _ in self._sums * len(self._sums) if floating else ():
            finest = max(found[variable] or 0 for variable in tied)
            found |= {variable: finest for variable in tied if variable in floating}
        return {variable: None if places == 99 else places for variable, places in found.items()}

    def _learn(self) -> None:
        encoding, scope = self._encoding, self._encoding.scope
        key = sql("concat({unit}, chr(31), {member})", unit=scope.unit_text("u"), member=scope.member_text("u"))
        encoding.db.run("accounts.sample", key=key, most=literal(_SAMPLE))
        records, _ = encoding.fetch(sql("_usual"))
        seen: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        for size in np.unique(records.size):
            dlt, (column, _) = encoding.rules.for_size(int(size)), cells_of(records, size)
            values = records.values[records.offset[records.size == size, None] + np.arange(len(column))]
            sums = self.for_size(int(size), dlt)
            for proposition, total in zip(sums.proposition, sums.total, strict=True):
                terms = np.arange(*dlt.term_start[proposition : proposition + 2])
                parts, own = dlt.term_cell[terms[terms != total]], dlt.term_cell[total]
                amounts = np.abs(np.where(np.isinf(values[:, parts]), 0, values[:, parts]))
                whole = np.where(np.isnan(amounts).any(axis=1), np.abs(values[:, own]), amounts.sum(axis=1))
                seen[column[own], layout.SIZE].append(whole)
                for cell, amount in zip(parts, amounts.T, strict=True):
                    seen[column[cell], layout.SHARE].append(amount / np.where(whole > 0, whole, np.nan))
            for number in map(self._variables.index, self._amounts):
                seen[number, layout.ZERO].append(values[:, column == number].ravel())
        for number in map(self._variables.index, self._amounts):
            row = self._columns[number]
            for field in (layout.SHARE, layout.SIZE):
                row[field : field + 2] = _centre_and_spread(np.concatenate([[], *seen[number, field]]))
            values = np.concatenate([[], *seen[number, layout.ZERO]])
            self.centres[number] = _centre_and_spread(np.abs(values))[0]
            _describe(row, values)


def _top_down(dlt: SortedDlt, totals: dict[int, int]) -> list[int]:
    cells = {own: set(dlt.term_cell[slice(*dlt.term_start[own : own + 2])]) for own in totals}
    parts = {own: cells[own] - {dlt.term_cell[totals[own]]} for own in totals}
    within = defaultdict(list)
    for own in totals:
        for cell in parts[own]:
            within[cell].append(own)
    try:
        return list(
            TopologicalSorter({own: within[dlt.term_cell[total]] for own, total in totals.items()}).static_order()
        )
    except CycleError:
        return list(totals)


def _centre_and_spread(amounts: np.ndarray) -> tuple[float, float]:
    logs = np.log(amounts[np.isfinite(amounts) & (amounts > 0)])
    if not len(logs):
        return 0.0, 10.0
    low, centre, high = np.quantile(logs, [0.1, 0.5, 0.9])
    variance = (len(logs) * ((high - low) / 3) ** 2 + _PRIOR_RECORDS * _PRIOR_SPREAD**2) / (len(logs) + _PRIOR_RECORDS)
    return centre, max(0.1, variance**0.5)


def _describe(row: np.ndarray, values: np.ndarray) -> None:
    values = values[np.isfinite(values)]
    row[layout.ZERO] = (np.count_nonzero(values == 0) + 0.5) / (len(values) + 2)
    row[layout.NEGATIVE] = (np.count_nonzero(values < 0) + 0.1) / (len(values) + 2)
    numbers = np.minimum(np.rint(np.abs(values) * (row[layout.PER_UNIT] or 1e6)), 1e15).astype(np.int64)
    numbers = numbers[numbers > 0]
    while (rounded := numbers % 10 == 0).any():
        numbers[rounded] //= 10
    digits = np.minimum(np.log10(numbers).astype(int), layout.MOST_DIGITS - 1)
    counts = np.bincount(digits, minlength=layout.MOST_DIGITS) + 1
    row[layout.DIGITS : layout.BARRED] = counts / counts.sum()
