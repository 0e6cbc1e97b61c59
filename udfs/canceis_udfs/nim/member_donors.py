"""The last resort: a donor for each member, put together as one neighbour that offers a feasible action.

Members with nonresponse take the nearest donor member that fails the fewest rules. While a rule fails, one of its
members takes another donor that clears it. The action search then strips the result to what is essential.
In a large unit, such as a care home, the other members are candidates too, and come first.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs.accounts.prorating import ANY
from canceis_udfs.nim.action_list import WORK_LEFT
from canceis_udfs.nim.actions import Search
from canceis_udfs.nim.distance import Metric, Target, distance, position_distance
from canceis_udfs.nim.links import donated
from canceis_udfs.nim.proportions import Proportions, scale_blanks
from canceis_udfs.shared.draws import mixed, uniform
from canceis_udfs.shared.edits import FAILING, SortedDlt, change, depends, exhausted, start
from canceis_udfs.shared.jit import inline, routine
from canceis_udfs.shared.records import Records, first_cell, value_at, width

_ATTEMPTS = 8
# These keep the guide's links. A link is dear to work out, so they ask only donors within _NEAR variables of the best.
_QUICK_ATTEMPTS, _NEAR = 2, 2
# A move takes from its donor the member's missing cells and one other column, or none, or all.
_NO_COLUMN, _ALL_COLUMNS = -2, -1
_MOST_EXPLORED = 20
_HOPELESS = 1 << 40


class Pool(NamedTuple):
    first: int
    donors: int
    own: int  # the recipient, if its own members may donate; else -1
    outsider: float  # what a member of another unit then adds to the distance
    weight_cell: int  # of a donor's sampling weight; or -1


# (rules failed, cost, donor, donor's position, column)
Move = tuple[int, float, int, int, int]


@routine
def assemble(
    dlt: SortedDlt,
    metric: Metric,
    records: Records,
    target: Target,
    search: Search,
    proportions: Proportions,
    pool: Pool,
    seed: np.uint64,
) -> bool:
    """Make neighbour 0 from members of the pool's donors. False if no attempt passes the edits."""
    recipient, state, neighbours = search.recipient, search.state, search.neighbours
    positions = neighbours.record.shape[1]
    for attempt in range(_ATTEMPTS):
        neighbours.record[0, :] = -1
        moved, thorough, tried_any = -1, attempt >= _QUICK_ATTEMPTS, False
        if thorough:
            target.link[:] = np.nan
        # The first turns fill the nonresponse, each attempt starting at another member; the rest repair.
        for turn in range(4 * positions + 8):
            draw = mixed(mixed(seed, attempt), turn)
            rule = -1
            if exhausted(state):
                search.actions.counts[WORK_LEFT] = 0
                break
            if turn >= positions:
                if len(proportions.sums.total):
                    scale_blanks(dlt, search, proportions, ANY)
                if state.counts[FAILING] == 0 or search.actions.counts[WORK_LEFT] <= 0:
                    break
                rule = state.failing[int(uniform(draw, 0) * state.counts[FAILING])]
            fewest, least, chosen, donor, donor_position, column = _HOPELESS, np.inf, -1, -1, -1, _NO_COLUMN
            for position in range(positions):
                if (rule < 0 and position != (turn + attempt) % positions) or not _is_open(
                    dlt, records, search, position, rule
                ):
                    continue
                move = _best_move(
                    dlt, metric, records, target, search, position, rule, pool, mixed(draw, position), thorough
                )
                # Moving the same member twice running would only undo the last move.
                failed = move[0] + positions * (position == moved)
                if failed < fewest or (failed == fewest < _HOPELESS and move[1] < least):
                    fewest, least, chosen, donor, donor_position, column = (
                        failed,
                        move[1],
                        position,
                        move[2],
                        move[3],
                        move[4],
                    )
            if chosen >= 0:
                _take(dlt, metric, records, target, search, chosen, donor, donor_position, column)
                neighbours.record[0, chosen], neighbours.position[0, chosen] = donor, donor_position
                moved, tried_any = chosen if rule >= 0 else -1, True
            elif rule >= 0 and state.counts[FAILING] == 1:
                break
        passed = state.counts[FAILING] == 0
        for cell in range(len(recipient.values)):
            if recipient.imputable[cell] and np.isnan(state.values[cell]):
                passed = False
            state.values[cell] = recipient.values[cell]
        start(dlt, state)
        if passed:
            d_fp = 0.0
            for position in range(positions):
                donor, donor_position = neighbours.record[0, position], neighbours.position[0, position]
                if donor >= 0:
                    d_fp += position_distance(metric, records, target, position, donor, donor_position)
            neighbours.distance[0] = d_fp
            return True
        if search.actions.counts[WORK_LEFT] <= 0 or (thorough and not tried_any):
            return False
    # In a large unit, so few attempts show nothing about whether it could pass.
    if positions > _MOST_EXPLORED:
        search.actions.counts[WORK_LEFT] = 0
    return False


@inline
def _is_open(dlt: SortedDlt, records: Records, search: Search, position: int, rule: int) -> bool:
    """Whether the position has an imputable cell in the rule; with no rule, one that is missing."""
    recipient = search.recipient
    if rule < 0:
        for cell in range(first_cell(records, position), first_cell(records, position) + width(records, position)):
            if recipient.imputable[cell] and recipient.values[cell] != recipient.values[cell]:
                return True
        return False
    for literal in dlt.literals[dlt.literal_start[rule] : dlt.literal_start[rule + 1]]:
        for cell in dlt.term_cell[dlt.term_start[literal >> 1] : dlt.term_start[(literal >> 1) + 1]]:
            if (
                recipient.imputable[cell]
                and recipient.position[cell] == position
                and depends(dlt, search.state, literal >> 1, cell)
            ):
                return True
    return False


@routine
def _is_failing(dlt: SortedDlt, records: Records, search: Search, position: int) -> bool:
    failing = False
    for rule in search.state.failing[: search.state.counts[FAILING]]:
        failing |= _is_open(dlt, records, search, position, rule)
    return failing


@routine
def _take(
    dlt: SortedDlt,
    metric: Metric,
    records: Records,
    target: Target,
    search: Search,
    position: int,
    donor: int,
    donor_position: int,
    column: int,
) -> None:
    recipient = search.recipient
    for index in range(width(records, position)):
        cell = first_cell(records, position) + index
        value = recipient.values[cell]
        if recipient.imputable[cell] and (value != value or column in (index, _ALL_COLUMNS)):
            value = donated(metric, records, target, position, donor, donor_position, index)
        change(dlt, search.state, cell, value)


@routine
def _best_move(
    dlt: SortedDlt,
    metric: Metric,
    records: Records,
    target: Target,
    search: Search,
    position: int,
    rule: int,
    pool: Pool,
    seed: np.uint64,
    thorough: bool,
) -> Move:
    """The move for one position that clears the rule, if one is given, then fails fewest and costs least."""
    recipient, state, kept = search.recipient, search.state, search.offer.value
    cell0, columns = first_cell(records, position), width(records, position)
    # With the member blank, only rules that it cannot clear still fail: no move does better.
    for cell in range(cell0, cell0 + columns):
        kept[cell] = state.values[cell]
        if recipient.imputable[cell]:
            change(dlt, state, cell, np.nan)
    floor = state.counts[FAILING]
    best: Move = (_HOPELESS, np.inf, -1, -1, _NO_COLUMN)
    offers, tried, failed, nearest = search.scratch.shifts, search.scratch.tried, search.scratch.failed, np.inf
    linked = False
    for cell in range(cell0, cell0 + columns):
        linked |= recipient.imputable[cell] and metric.target[recipient.column[cell]] >= 0
    from_own = pool.own >= 0 and rule < 0 and position > 0
    for seat in range(-int(from_own), pool.donors):
        donor = pool.own if seat < 0 else pool.first + seat
        for donor_position in range(min(position, 1), records.size[donor] + 1 if position else 1):
            if seat < 0 and _is_failing(dlt, records, search, donor_position):
                continue
            d_fp = position_distance(metric, records, target, position, donor, donor_position)
            luck = uniform(mixed(seed, seat), donor_position)
            if pool.weight_cell >= 0:
                luck = -np.log1p(-luck) * value_at(records, pool.first, pool.weight_cell)
                luck = 1.0 - 1.0 / (1.0 + luck / value_at(records, donor, pool.weight_cell))
            base = (1 - search.alpha) * d_fp + 1e-9 * luck
            base += max(1 - search.alpha, 1e-6) * pool.outsider * (from_own and seat >= 0)
            if best[0] == floor and base >= best[1]:
                continue
            nearest = min(nearest, d_fp)
            relinks = thorough or d_fp <= nearest + _NEAR * pool.outsider
            usable = True
            for index in range(columns):
                cell, own = cell0 + index, recipient.values[cell0 + index]
                offers[index] = own
                dear = metric.target[recipient.column[cell]] >= 0 and np.isnan(target.link[cell])
                if recipient.imputable[cell] and (own != own or (rule >= 0 and (relinks or not dear))):
                    offers[index] = donated(metric, records, target, position, donor, donor_position, index)
                    usable &= own == own or offers[index] == offers[index]
            if not usable:
                continue
            for column in range(_NO_COLUMN, columns if rule >= 0 else _NO_COLUMN + 1):
                if column == _ALL_COLUMNS and not relinks and linked:
                    continue
                if column >= 0 and offers[column] == recipient.values[cell0 + column]:
                    continue
                cost, key = base, seed
                for index in range(columns):
                    cell, own, value = cell0 + index, recipient.values[cell0 + index], offers[index]
                    if recipient.imputable[cell] and own != value and (own != own or column in (index, _ALL_COLUMNS)):
                        key = mixed(key ^ np.float64(value).view(np.uint64), index)
                        if value != value:
                            cost = np.inf
                        elif own == own:
                            at = recipient.column[cell]
                            cost += (2 * search.alpha - 1) * metric.weight[at] * distance(metric, at, own, value)
                if cost == np.inf or (best[0] == floor and cost >= best[1]) or exhausted(state):
                    continue
                # Many donors offer the same values.
                place = np.int64(key >> np.uint64(1)) & (len(tried) - 1)
                if tried[place] != key:
                    if search.actions.counts[WORK_LEFT] <= 0:
                        continue
                    search.actions.counts[WORK_LEFT] -= 1
                    _take(dlt, metric, records, target, search, position, donor, donor_position, column)
                    tried[place] = key
                    failed[place] = state.counts[FAILING] if rule < 0 or state.unmet[rule] > 0 else -1
                if failed[place] >= 0 and (failed[place], cost) < (best[0], best[1]):
                    best = (failed[place], cost, donor, donor_position, column)
    for cell in range(cell0, cell0 + columns):
        change(dlt, state, cell, kept[cell])
    return best
