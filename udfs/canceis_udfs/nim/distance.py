"""The distance between values, and between a member of a recipient and a member of a donor."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.shared.bisection import last_at_most
from canceis_udfs.shared.jit import inline, routine
from canceis_udfs.shared.records import Records, first_cell, first_column, value_at, width

QUALITATIVE, QUANTITATIVE, TABLE = 0, 1, 2


class Metric(NamedTuple):
    """By column: the record's own first, then the member columns."""

    kind: np.ndarray
    weight: np.ndarray
    scale: np.ndarray
    power: np.ndarray
    # A TABLE column has its values in order in `domain`, and the square of their distances in `table`.
    domain_start: np.ndarray
    domain: np.ndarray
    table_start: np.ndarray
    table: np.ndarray


class Target(NamedTuple):
    """What donors are matched against, by cell of the recipient.

    A donor's cell adds fixed + weight * distance(value, its own). A missing cell is all `fixed`, unless it has a
    provisional value to match.
    """

    value: np.ndarray
    weight: np.ndarray
    fixed: np.ndarray


@inline
def _place(domain: np.ndarray, value: float) -> int:
    guess = value - domain[0]
    if 0 <= guess < len(domain) and domain[int(guess)] == value:
        return int(guess)
    low, _ = last_at_most(domain, 0, len(domain), value, 1)
    return low if domain[low] == value else -1


@inline
def distance(metric: Metric, column: int, a: float, b: float) -> float:
    if a == b:
        return 0.0
    if metric.kind[column] == QUALITATIVE or a != a or b != b:
        return 1.0
    if metric.kind[column] == QUANTITATIVE:
        near = 1.0 - min(1.0, abs(a - b) / metric.scale[column])
        return 1.0 - (near * near if metric.power[column] == 2 else near ** metric.power[column])
    domain = metric.domain[metric.domain_start[column] : metric.domain_start[column + 1]]
    row, place = _place(domain, a), _place(domain, b)
    return 1.0 if min(row, place) < 0 else metric.table[metric.table_start[column] + row * len(domain) + place]


@routine
def add_distances(
    metric: Metric, records: Records, target: Target, position: int, first: int, donor_position: int, out: np.ndarray
) -> None:
    """Add the distance from one position of the recipient to one position of each of a run of donors."""
    for index in range(width(records, position)):
        column, cell = first_column(records, position) + index, first_cell(records, position) + index
        a, weight, fixed = target.value[cell], target.weight[cell], target.fixed[cell]
        at = records.offset[first] + (first_cell(records, donor_position) + index) * records.stride[first]
        donors = records.values[at : at + len(out)]
        # One plain loop for each case, which is what lets the compiler vectorise them.
        if weight == 0:
            if fixed != 0:
                for i in range(len(out)):
                    out[i] += fixed
        elif metric.kind[column] == QUALITATIVE:
            for i in range(len(out)):
                out[i] += fixed if donors[i] == a else fixed + weight
        elif metric.kind[column] == QUANTITATIVE and metric.power[column] == 2:
            per_unit = 1.0 / metric.scale[column]
            for i in range(len(out)):
                far = abs(donors[i] - a) * per_unit
                far = far if far < 1.0 else 1.0
                out[i] += fixed + weight * far * (2.0 - far)
        else:
            for i in range(len(out)):
                out[i] += fixed + weight * distance(metric, column, a, donors[i])


@inline
def position_distance(
    metric: Metric, records: Records, target: Target, position: int, donor: int, donor_position: int
) -> float:
    total = 0.0
    for index in range(width(records, position)):
        column, cell = first_column(records, position) + index, first_cell(records, position) + index
        b = value_at(records, donor, first_cell(records, donor_position) + index)
        total += target.fixed[cell] + target.weight[cell] * distance(metric, column, target.value[cell], b)
    return total
