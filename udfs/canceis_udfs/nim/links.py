"""What a donor offers for a pointer. Its line numbers mean nothing in the recipient's unit.

Where the donor's member points at someone, the offer is the recipient's member who is most like that one.
A guide's choice comes before that.
"""

import numpy as np

from canceis_udfs.nim.actions import Recipient
from canceis_udfs.nim.distance import Metric, Target, distance
from canceis_udfs.shared.edits import FAILING, SortedDlt, State, change
from canceis_udfs.shared.jit import inline, routine
from canceis_udfs.shared.records import Records, first_cell, value_at


@routine
def choose_links(dlt: SortedDlt, state: State, recipient: Recipient, target: Target, draws: np.ndarray) -> None:
    """For each pointer, the first of the guide's draws with which no more rules fail. Missing ones fit each other."""
    for missing in (False, True):
        for cell in range(len(draws)):
            own, failing = recipient.values[cell], state.counts[FAILING]
            if np.isnan(own) != missing or np.isnan(draws[cell, 0]):
                continue
            for value in draws[cell]:
                change(dlt, state, cell, value)
                if state.counts[FAILING] <= failing:
                    target.link[cell] = value
                    break
            change(dlt, state, cell, target.link[cell] if missing else own)
    for cell in range(len(draws)):
        if not np.isnan(target.link[cell]):
            change(dlt, state, cell, recipient.values[cell])


@inline
def donated(
    metric: Metric, records: Records, target: Target, position: int, donor: int, donor_position: int, index: int
) -> float:
    """The donor's value for a column, which counts within the position."""
    value = value_at(records, donor, first_cell(records, donor_position) + index)
    if position == 0 or metric.target[records.unit_columns + index] < 0:
        return value
    chosen = target.link[first_cell(records, position) + index]
    if not np.isnan(chosen):
        return chosen
    return _linked(metric, records, target, position, donor, donor_position, index, value)


@routine
def _linked(
    metric: Metric,
    records: Records,
    target: Target,
    position: int,
    donor: int,
    donor_position: int,
    index: int,
    value: float,
) -> float:
    """NaN if the recipient has nobody to point at."""
    key, pointed = metric.target[records.unit_columns + index] - records.unit_columns, 0
    for other in range(1, records.size[donor] + 1):
        if value_at(records, donor, first_cell(records, other) + key) == value:
            pointed = other
    if pointed == 0:
        return value
    best, least = np.nan, np.inf
    for own in range(1, (len(target.value) - records.unit_columns) // records.member_columns + 1):
        first = first_cell(records, own)
        if own == position or np.isnan(target.value[first + key]):
            continue
        # Of those who are as like, the one at the same place in the roster, or as far from the member who points.
        cost = 1e-6 * (abs(own - pointed) + 0.5 * abs(own - position - pointed + donor_position))
        for number in range(records.member_columns):
            column, a = records.unit_columns + number, target.value[first + number]
            b = value_at(records, donor, first_cell(records, pointed) + number)
            if cost >= least:
                break
            if metric.target[column] < 0 and metric.weight[column]:
                # A blank at the same place will be filled from this very member.
                unlike = 0.5 * (own != pointed) if np.isnan(a) else distance(metric, column, a, b)
                cost += metric.weight[column] * unlike
        if cost < least:
            best, least = target.value[first + key], cost
    return best
