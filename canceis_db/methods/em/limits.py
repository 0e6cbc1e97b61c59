"""Bands for the variables that the edits name beside an imputed one, but that are in neither impute nor match.

Left out of the vector, they would limit the draws and not the fit: children would thin out the married cells from which
adults draw. So they join it, as coarsely as the edits see them.
"""

import numpy as np

from canceis_udfs.shared.edits import SortedDlt

# A variable that is compared with other cells has no thresholds. With more values than these, it is cut at quantiles.
_FEW_VALUES, _BANDS = 12, 5


def thresholds(table: SortedDlt, column: np.ndarray, imputable: np.ndarray, own: int) -> np.ndarray:
    """The values of column `own` from which a hard rule on an imputed cell may judge otherwise; NaN for any value.

    `column` is by cell, and `imputable` by column.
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
    return np.unique(np.concatenate([table.span_low[spans], at[side <= 0], above]))


def bands_at(cuts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each band's least value, from the cells' values and the thresholds."""
    values = values[~np.isnan(values)]
    distinct = np.unique(values)
    if np.isnan(cuts).any():
        if len(distinct) <= _FEW_VALUES:
            return distinct
        ends = np.quantile(values, np.arange(1, _BANDS) / _BANDS, method="lower")
        cuts = np.concatenate([cuts, np.nextafter(ends, np.inf)])
    first = np.union1d([0], np.searchsorted(distinct, cuts))
    return distinct[first[first < len(distinct)]]
