"""The level of every block of amounts in a step's records, and which blocks are to be rescaled."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from canceis_db.engine.sql import name, sql, statement
from canceis_db.methods.correct.plan import Plan
from canceis_db.methods.correct.units import FEWEST, centred, multipliers
from canceis_db.records.accounts import Accounts
from canceis_db.records.encoding import Encoding, integers
from canceis_udfs.shared.records import Records, layout

_RECORDS_PER_BATCH = 100_000
TOO_FEW, NO_SIZE, IN_DOUBT, SMALL_GROUP = range(1, 5)


class Levels(NamedTuple):
    """A row for each block that has an amount."""

    id: np.ndarray
    block: np.ndarray  # its first cell
    level: np.ndarray
    size: np.ndarray  # the logarithm of ratio_to, or NaN
    multiples: np.ndarray  # [block, factor]


class Blocks:
    def __init__(self, plan: Plan, encoding: Encoding, accounts: Accounts) -> None:
        self._plan, self._encoding, self._accounts = plan, encoding, accounts
        self._blocks: dict[int, np.ndarray] = {}

    def of_size(self, records: Records, size: int) -> np.ndarray:
        """By cell: the first cell of its block; -1 if it may not change."""
        if size not in self._blocks:
            dlt, (column, _) = self._encoding.rules.for_size(size), layout(records, size)
            sums, block = self._accounts.for_size(size, dlt), np.arange(len(column))
            for proposition in sums.proposition:
                cells = dlt.term_cell[slice(*dlt.term_start[proposition : proposition + 2])]
                block[np.isin(block, block[cells])] = block[cells].min()
            self._blocks[size] = np.where(self._plan.imputable[column], block, -1)
        return self._blocks[size]

    def judge(self, largest: int) -> None:
        """Make `_rescaled(id, block, multiplier, remark)`, for the blocks that need a change or a remark."""
        db, plan = self._encoding.db, self._plan
        by_kind: dict[int, list[Levels]] = defaultdict(list)
        count = db.value(sql("SELECT count(*) FROM _units")) if plan.factors else 0
        for start in range(0, count, _RECORDS_PER_BATCH):
            batch = statement("correct.next_records", start=start, count=_RECORDS_PER_BATCH, largest=largest)
            records, ids = self._encoding.fetch(batch)
            for kind, levels in self._levels(records, ids):
                by_kind[kind].append(levels)
        keys = [*map(name, plan.scope.group_columns)]
        groups = integers(db.arrow("correct.groups", groups=keys or [sql("size * 0")])["number"])
        found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]
        found += [
            self._judged(Levels(*map(np.concatenate, zip(*own, strict=True))), groups) for own in by_kind.values()
        ]
        columns = zip(("id", "block", "multiplier", "remark"), zip(*found, strict=True), strict=True)
        with db.lent("_judged", {column: np.concatenate(parts) for column, parts in columns}):
            db.run(sql("CREATE OR REPLACE TEMP TABLE _rescaled AS FROM _judged"))

    def _levels(self, records: Records, ids: np.ndarray) -> Iterator[tuple[int, Levels]]:
        plan = self._plan
        for size in np.unique(records.size).tolist():
            (column, position), own = layout(records, size), records.size == size
            values = plan.as_written(records.values[records.offset[own, None] + np.arange(len(column))], column)
            blocks = self.of_size(records, size)
            for block in np.unique(blocks[blocks >= 0]):
                cells = np.flatnonzero(blocks == block)
                amounts = np.abs(values[:, cells])
                given = np.isfinite(amounts) & (amounts > 0)
                rows, counts = np.flatnonzero(given.any(axis=1)), given.sum(axis=1)
                logs = (
                    np.log(amounts, out=np.full(amounts.shape, np.inf), where=given)
                    - self._accounts.centres[column[cells]]
                )
                logs.sort(axis=1)
                level = (logs[rows, counts[rows] // 2] + logs[rows, (counts[rows] - 1) // 2]) / 2
                whole = np.where(given, amounts, 0)[rows]
                multiples = np.column_stack([(whole % factor == 0).all(axis=1) for factor in plan.factors])
                sizes = self._sizes(values[rows], column, position, position[cells])
                yield int(column[block]), Levels(ids[own][rows], np.full(len(rows), block), level, sizes, multiples)

    def _sizes(self, values: np.ndarray, column: np.ndarray, position: np.ndarray, own: np.ndarray) -> np.ndarray:
        if (ratio_to := self._plan.ratio_to) is None:
            return np.zeros(len(values))
        cells = column == self._plan.scope.variables.index(ratio_to)
        if own.min() == own.max() > 0:
            cells &= np.isin(position, [0, own[0]])
        size = np.where(values[:, cells] == -np.inf, 0, values[:, cells]).sum(axis=1)
        return np.log(size, out=np.full(len(size), np.nan), where=size > 0)

    def _judged(self, levels: Levels, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        multiplier, group = np.ones(len(levels.id)), groups[levels.id - 1]
        sized = ~np.isnan(levels.size)
        remark = np.where(np.bincount(group)[group] < FEWEST, SMALL_GROUP, 0) * bool(self._plan.scope.groups)
        remark[~sized] = NO_SIZE
        # A block without a size is judged by its amounts alone, among all the others.
        for chosen, among, level in (
            (sized, sized, levels.level - levels.size),
            (~sized, sized | ~sized, levels.level),
        ):
            if np.count_nonzero(among) < FEWEST // 2:
                remark[chosen] = TOO_FEW
            elif chosen.any():
                usual = centred(level[among], group[among])
                multiplier[chosen] = multipliers(
                    usual[chosen[among]], usual, levels.multiples[chosen], self._plan.factors
                )
        remark[np.isnan(multiplier)] = IN_DOUBT
        kept = (multiplier != 1) | (remark > 0)
        return levels.id[kept], levels.block[kept], np.nan_to_num(multiplier[kept], nan=1), remark[kept]
