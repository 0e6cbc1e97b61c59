"""Household vectors, and the EM iterations over their sparse table (Sands, sections 2.1 and 2.2)."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.em.completion import Domains, code_of
from canceis_udfs.shared.jit import kernel
from canceis_udfs.shared.records import Records


class Table(NamedTuple):
    """The tables of many strata, one after another. A margin is linked to the cells that agree with it."""

    cell_start: np.ndarray  # by stratum
    observed: np.ndarray
    margin_start: np.ndarray  # by stratum
    partial: np.ndarray  # by margin: its donees, weighted as `observed` is
    link_start: np.ndarray  # by margin
    links: np.ndarray


@kernel
def encode(
    records: Records,
    domains: Domains,
    blank: np.ndarray,
    bits: np.ndarray,
    needed: np.ndarray,
    codes: np.ndarray,
    prefix: np.ndarray,
    complete: np.ndarray,
) -> None:
    """Give each cell its vector code, beside `records.values`, and mark the records with no gap in a `needed` column.

    `prefix` is [2, record]: as many of the codes as fit one integer, at `bits` for each column; and their mask.
    """
    for record in range(len(records.size)):
        at, column, used = records.offset[record], 0, 0
        complete[record] = True
        for cell in range(at, at + records.unit_columns + records.size[record] * records.member_columns):
            if column == records.unit_columns + records.member_columns:
                column = records.unit_columns
            code = 0 if blank[cell] else code_of(domains, column, records.values[cell])
            codes[cell] = code
            if code == 0 and needed[column]:
                complete[record] = False
            if code and used + bits[column] < 64:
                prefix[0, record] |= code << used
                prefix[1, record] |= ((1 << bits[column]) - 1) << used
            used += bits[column]
            column += 1


def fit(table: Table, tolerance: float, max_iterations: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fitted count of each cell; and for each stratum, its iterations and whether they converged."""
    fitted, strata = table.observed.copy(), len(table.cell_start) - 1
    iterations, converged = np.zeros(strata, np.int64), np.zeros(strata, bool)
    # Only a cell with a link can change, and in a large table those are few.
    linked = np.flatnonzero(np.bincount(table.links, minlength=len(fitted)))
    linked_start = np.searchsorted(linked, table.cell_start)
    _fit(table, linked, linked_start, tolerance, max_iterations, fitted, np.zeros_like(fitted), iterations, converged)
    return fitted, iterations, converged


@kernel
def _fit(
    table: Table,
    linked: np.ndarray,
    linked_start: np.ndarray,
    tolerance: float,
    max_iterations: int,
    fitted: np.ndarray,
    pull: np.ndarray,
    iterations: np.ndarray,
    converged: np.ndarray,
) -> None:
    for stratum in range(len(iterations)):
        while iterations[stratum] < max_iterations and not converged[stratum]:
            for margin in range(table.margin_start[stratum], table.margin_start[stratum + 1]):
                cells = table.links[table.link_start[margin] : table.link_start[margin + 1]]
                total = 0.0
                for cell in cells:
                    total += fitted[cell]
                share = table.partial[margin] / total
                for cell in cells:
                    pull[cell] += share
            largest = 0.0
            for cell in linked[linked_start[stratum] : linked_start[stratum + 1]]:
                count = table.observed[cell] + fitted[cell] * pull[cell]
                largest = max(largest, abs(count - fitted[cell]))
                fitted[cell], pull[cell] = count, 0.0
            iterations[stratum] += 1
            converged[stratum] = largest <= tolerance
