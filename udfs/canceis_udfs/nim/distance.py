"""The distance between values, and between a member of a recipient and a member of a donor."""

from typing import NamedTuple

import numpy as np

from canceis_udfs import EMPTY
from canceis_udfs.shared.bisection import last_at_most
from canceis_udfs.shared.jit import inline, kernel, routine
from canceis_udfs.shared.records import Records, first_cell, first_column, value_at, width

QUALITATIVE, QUANTITATIVE, TABLE, LOG, RANK = range(5)
# Past its scale a transformed amount still counts this little more, so that the largest firm's donors are the next.
_BEYOND = 1e-4


class Metric(NamedTuple):
    """By column: the record's own first, then the member columns."""

    kind: np.ndarray
    weight: np.ndarray
    scale: np.ndarray
    power: np.ndarray
    # A TABLE column has its values in order in `domain`, and the square of their distances in `table`.
    # A RANK column has some values and their ranks there, and a LOG column its unit.
    domain_start: np.ndarray
    domain: np.ndarray
    table_start: np.ndarray
    table: np.ndarray
    # Beside the records' values: the same, transformed.
    placed: np.ndarray
    # Donors may have blanks.
    partial: bool
    # For a pointer, the column of the members' keys; else -1.
    target: np.ndarray


class Target(NamedTuple):
    """What donors are matched against, by cell of the recipient.

    A donor's cell adds fixed + weight * distance(value, its own). A missing cell is all `fixed`, unless it has a
    provisional value to match.
    """

    value: np.ndarray
    weight: np.ndarray
    fixed: np.ndarray
    link: np.ndarray  # for a pointer: the guide's choice, which every donor then offers; else NaN


@inline
def _place(domain: np.ndarray, value: float) -> int:
    guess = value - domain[0]
    if 0 <= guess < len(domain) and domain[int(guess)] == value:
        return int(guess)
    low, _ = last_at_most(domain, 0, len(domain), value, 1)
    return low if domain[low] == value else -1


@routine
def _placed(metric: Metric, column: int, value: float) -> float:
    first, last = metric.domain_start[column], metric.domain_start[column + 1] - 1
    if metric.kind[column] == LOG:
        return np.sign(value) * np.log1p(abs(value) / metric.domain[first])
    low, _ = last_at_most(metric.domain, first, last + 1, value, 1)
    at = metric.table_start[column] + low - first
    if low == last or value <= metric.domain[low]:
        return metric.table[at]
    part = (value - metric.domain[low]) / (metric.domain[low + 1] - metric.domain[low])
    return metric.table[at] + part * (metric.table[at + 1] - metric.table[at])


@kernel
def place(metric: Metric, records: Records) -> None:
    """Fill `metric.placed`, so that a search need not transform a donor's value for each recipient."""
    for record in range(len(records.size)):
        for position in range(records.size[record] + 1):
            for index in range(width(records, position)):
                column, cell = first_column(records, position) + index, first_cell(records, position) + index
                at = records.offset[record] + cell * records.stride[record]
                value = records.values[at]
                curved = metric.kind[column] >= LOG and value > EMPTY
                metric.placed[at] = _placed(metric, column, value) if curved else value


@routine
def _curved_distance(metric: Metric, column: int, a: float, b: float) -> float:
    far = abs(_placed(metric, column, a) - _placed(metric, column, b)) / metric.scale[column]
    return 1.0 - (1.0 - far) ** metric.power[column] if far < 1.0 else 1.0 - _BEYOND / far


@inline
def distance(metric: Metric, column: int, a: float, b: float) -> float:
    if a == b:
        return 0.0
    if metric.kind[column] == QUALITATIVE or not (a > EMPTY and b > EMPTY):
        return 1.0
    if metric.kind[column] == QUANTITATIVE:
        near = 1.0 - min(1.0, abs(a - b) / metric.scale[column])
        return 1.0 - (near * near if metric.power[column] == 2 else near ** metric.power[column])
    if metric.kind[column] >= LOG:
        return _curved_distance(metric, column, a, b)
    domain = metric.domain[metric.domain_start[column] : metric.domain_start[column + 1]]
    row, at = _place(domain, a), _place(domain, b)
    return 1.0 if min(row, at) < 0 else metric.table[metric.table_start[column] + row * len(domain) + at]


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
        elif metric.kind[column] == QUALITATIVE or a == EMPTY:
            for i in range(len(out)):
                out[i] += fixed if donors[i] == a else fixed + weight
        elif metric.kind[column] == QUANTITATIVE and metric.power[column] == 2:
            per_unit = 1.0 / metric.scale[column]
            for i in range(len(out)):
                far = abs(donors[i] - a) * per_unit
                far = far if far < 1.0 else 1.0
                out[i] += fixed + weight * far * (2.0 - far)
        elif metric.kind[column] >= LOG and metric.power[column] == 2:
            per_unit, own, placed = 1.0 / metric.scale[column], _placed(metric, column, a), metric.placed[at:]
            for i in range(len(out)):
                far = abs(placed[i] - own) * per_unit
                beyond = 1.0 - _BEYOND / far if far >= 1.0 else 1.0
                out[i] += fixed + weight * (far * (2.0 - far) if far < 1.0 else beyond)
        else:
            for i in range(len(out)):
                out[i] += fixed + weight * distance(metric, column, a, donors[i])
        if metric.partial and weight != 0:
            relief = weight * (1.0 - _usual_distance(metric, column, a, donors))
            for i in range(len(out)):
                out[i] -= relief if donors[i] != donors[i] else 0.0


@routine
def _usual_distance(metric: Metric, column: int, a: float, donors: np.ndarray) -> float:
    """What a donor's blank counts as. At 1, the few complete donors would be everyone's nearest."""
    total, known = 0.0, 0
    for i in range(0, len(donors), 1 + len(donors) // 64):
        if donors[i] == donors[i]:
            total, known = total + distance(metric, column, a, donors[i]), known + 1
    return total / known if known else 1.0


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
