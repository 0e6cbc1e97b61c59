"""Bands for the variables that the edits name beside an imputed one, but that are in neither impute nor match.

Left out of the vector, they would limit the draws and not the fit: children would thin out the married cells from which
adults draw. So they join it, as coarsely as the edits see them.
"""

from functools import partial

import numpy as np

from canceis_db.records.judge import Judge
from canceis_udfs import EMPTY, loglinear
from canceis_udfs.shared.edits import FORMULA, SortedDlt
from canceis_udfs.shared.records import Records, layout

# A variable that is compared with other cells has no thresholds. With more values than these, it is cut at quantiles.
_FEW_VALUES, _BANDS = 12, 5
# A formula is tried on so many cells of each size of household, at so many values.
_CELLS_TRIED, _VALUES_TRIED = 128, 256


def thresholds(table: SortedDlt, column: np.ndarray, imputable: np.ndarray, own: int) -> tuple[np.ndarray, bool]:
    """The values of column `own` from which a hard rule on an imputed cell may judge otherwise; NaN for any value.

    Also whether a formula reads it, which has none to show. `column` is by cell, and `imputable` by column.
    """
    terms, rules = np.diff(table.term_start), len(table.literal_start) - 1
    of_term = np.repeat(np.arange(len(terms)), terms)
    of_literal = np.repeat(np.arange(rules), np.diff(table.literal_start))
    imputed = np.bincount(of_term, imputable[column[table.term_cell]], len(terms))
    limiting = (np.bincount(of_literal, imputed[table.literals >> 1], rules) > 0) & (np.arange(rules) < table.hard)
    used = np.isin(of_term, table.literals[limiting[of_literal]] >> 1) & (column[table.term_cell] == own)
    tests = np.repeat(np.arange(len(table.span_start) - 1), np.diff(table.span_start))
    spans = np.isin(tests, table.term_test[used])
    plain = used & (table.term_test < 0) & (table.term_factor != 0)
    proposition, factor = of_term[plain], table.term_factor[plain]
    at = np.where(terms[proposition] == 1, -table.constant[proposition] / factor, np.nan)
    side = table.sign[proposition] * factor
    above = np.nextafter(np.concatenate([table.span_high[spans], at[side >= 0]]), np.inf)
    cuts = np.unique(np.concatenate([table.span_low[spans], at[side <= 0], above, [EMPTY] * int(used.any())]))
    return cuts, bool((table.sign[of_term[used]] == FORMULA).any())


def tried_thresholds(
    judge: Judge, tables: dict[int, SortedDlt], records: Records, own: int, values: np.ndarray
) -> np.ndarray:
    """For formulas: the `values` of column `own` at which some households begin or cease to pass, if those are few."""
    values, anywhere = np.unique(values[np.isfinite(values)]), np.array([np.nan])
    if not _FEW_VALUES < len(values) <= _VALUES_TRIED:
        return anywhere
    turns = np.zeros(len(values) - 1, bool)
    for size, table in tables.items():
        column, slots = layout(records, size)[0], np.flatnonzero(records.size == size)
        cells = np.flatnonzero(column == own)
        slots = slots[:: 1 + len(slots) * len(cells) // _CELLS_TRIED]
        for cell in cells:
            tried = records.values[records.offset[slots, None] + np.arange(len(column))]
            tried[:, cell] = np.nan
            work = partial(loglinear.judge, values=tried, cells=np.array([cell]), combinations=values[:, None].copy())
            turns |= np.diff(judge.settle(table, work) == loglinear.FORBIDDEN, axis=1).any(axis=0)
    return values[1:][turns] if 0 < turns.sum() < _FEW_VALUES else anywhere


def bands_at(cuts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each band's least value, from the cells' values and the thresholds."""
    values = values[np.isfinite(values)]
    distinct = np.unique(values)
    if np.isnan(cuts).any():
        if len(distinct) <= _FEW_VALUES:
            return distinct
        ends = np.quantile(values, np.arange(1, _BANDS) / _BANDS, method="lower")
        cuts = np.concatenate([cuts, np.nextafter(ends, np.inf)])
    first = np.union1d([0], np.searchsorted(distinct, cuts))
    return distinct[first[first < len(distinct)]]
