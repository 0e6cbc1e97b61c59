"""Pairs a recipient's members with a donor's so that the distance is least: the Hungarian method."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.nim.distance import Metric, Target, position_distance
from canceis_udfs.shared.jit import routine
from canceis_udfs.shared.records import Records

# Of pairings that are equally near, the one closest to the order of the rosters wins.
_ORDER_COST = 1e-11


class Pairing(NamedTuple):
    """Work space. Rows are the recipient's positions and columns the donor's, both from 1."""

    cost: np.ndarray
    row_price: np.ndarray
    column_price: np.ndarray
    slack: np.ndarray
    row_of: np.ndarray
    came_from: np.ndarray
    reached: np.ndarray


def new_pairing(size: int, donor_size: int) -> Pairing:
    row_of, came_from, reached = np.zeros((3, donor_size + 1), np.int64)
    column_price, slack = np.zeros((2, donor_size + 1))
    cost = np.zeros((size + 1, donor_size + 1))
    return Pairing(cost, np.zeros(size + 1), column_price, slack, row_of, came_from, reached)


@routine
def pair(metric: Metric, records: Records, target: Target, donor: int, work: Pairing, positions: np.ndarray) -> float:
    """Fill `positions` with the donor's position for each of the recipient's, and give the distance."""
    rows, columns = len(positions), records.size[donor] + 1
    for row in range(1, rows):
        work.row_price[row] = 0.0
        for column in range(1, columns):
            work.cost[row, column] = position_distance(metric, records, target, row, donor, column)
    for column in range(columns):
        work.column_price[column] = 0.0
        work.row_of[column] = 0
    for row in range(1, rows):
        _add_row(work, row, columns)
    positions[0] = 0
    total = position_distance(metric, records, target, positions[0], donor, positions[0])
    for column in range(1, columns):
        if work.row_of[column]:
            positions[work.row_of[column]] = column
            total += work.cost[work.row_of[column], column]
    return total


@routine
def _add_row(work: Pairing, new_row: int, columns: int) -> None:
    """Extend the pairing by one row, along the cheapest path that ends at a free column."""
    for column in range(columns):
        work.slack[column] = np.inf
        work.reached[column] = 0
    work.row_of[0] = new_row
    at = 0
    while work.row_of[at]:
        work.reached[at] = 1
        row, least, nearest = work.row_of[at], np.inf, 0
        for column in range(1, columns):
            if not work.reached[column]:
                cost = work.cost[row, column] + _ORDER_COST * (row != column)
                reduced = cost - work.row_price[row] - work.column_price[column]
                if reduced < work.slack[column]:
                    work.slack[column], work.came_from[column] = reduced, at
                if work.slack[column] < least:
                    least, nearest = work.slack[column], column
        for column in range(columns):
            if work.reached[column]:
                work.row_price[work.row_of[column]] += least
                work.column_price[column] -= least
            else:
                work.slack[column] -= least
        at = nearest
    while at:
        work.row_of[at] = work.row_of[work.came_from[at]]
        at = work.came_from[at]
