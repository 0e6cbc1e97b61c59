"""Finds the near minimum change actions that a recipient's donors offer (Bankier, Poirier and Lachance, 4 to 6)."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.nim.action_list import ACTIONS, WORK_LEFT, ActionList, add, bound, close_donor, is_full, prune
from canceis_udfs.nim.distance import Metric, distance
from canceis_udfs.nim.donors import Neighbours
from canceis_udfs.nim.simplify import Offer, Scratch, next_cells
from canceis_udfs.shared.edits import FAILING, NEW_SOFT, SortedDlt, State, exhausted, set_cell
from canceis_udfs.shared.jit import inline, routine
from canceis_udfs.shared.records import Records, value_at


class Recipient(NamedTuple):
    """By cell."""

    values: np.ndarray
    column: np.ndarray
    position: np.ndarray
    imputable: np.ndarray
    missing: np.ndarray  # begins with the list of cells that must be imputed


class GeneratingList(NamedTuple):
    """Actions that still fail, as a stack: each imputes one cell more than the one below it.

    The action at depth d is extended by each of branches[start[d]:start[d + 1]] in turn. A cell whose turn is over
    stays unimputed in the later ones, so that no action is generated twice.
    """

    imputed: np.ndarray
    d_fa: np.ndarray
    start: np.ndarray
    turn: np.ndarray
    branches: np.ndarray
    failed: np.ndarray  # by neighbour: imputing the nonresponse was not enough
    # Where one cell is missing, most donors offer a value that another did: what each value gave, by its low bits.
    tried: np.ndarray
    verdict: np.ndarray


def new_generating_list(cells: int, donors: int) -> GeneratingList:
    start, turn = np.zeros((2, cells + 2), np.int64)
    # A branch is decided or still free at the next depth, so the stack holds at most a triangle of them.
    branches = np.zeros((cells + 2) * (cells + 1) // 2, np.int32)
    imputed, failed, verdict = np.zeros(cells, np.int32), np.zeros(donors, bool), np.zeros((64, 2), bool)
    return GeneratingList(imputed, np.zeros(cells + 2), start, turn, branches, failed, np.zeros(64), verdict)


class Search(NamedTuple):
    recipient: Recipient
    neighbours: Neighbours
    state: State
    offer: Offer
    scratch: Scratch
    generating: GeneratingList
    actions: ActionList
    alpha: float
    lacking: bool  # a neighbour may have nothing to offer for a cell


@inline
def offered(records: Records, search: Search, neighbour: int, cell: int) -> float:
    """The value that a neighbour has for a cell: the recipient's own where it has no donor for the position."""
    if search.neighbours.link.shape[1]:
        return search.neighbours.link[neighbour, cell]
    position = search.recipient.position[cell]
    donor = search.neighbours.record[neighbour, position]
    if donor < 0:
        return search.recipient.values[cell]
    moved = (search.neighbours.position[neighbour, position] - position) * records.member_columns
    return value_at(records, donor, cell + moved)


@inline
def d_fpa_of(alpha: float, d_fa: float, d_fp: float) -> float:
    return alpha * d_fa + (1 - alpha) * max(0.0, d_fp - d_fa)


@routine
def find_actions(
    dlt: SortedDlt,
    metric: Metric,
    records: Records,
    search: Search,
    donors: int,
    missing: int,
    avoid_soft: bool,
    most_changes: int,
) -> None:
    """Fill `search.actions` from the first `donors` neighbours."""
    recipient, state, actions, failed = search.recipient, search.state, search.actions, search.generating.failed
    actions.counts[ACTIONS], actions.best[0] = 0, np.inf
    tried, verdict, d_fa = search.generating.tried, search.generating.verdict, 0.0
    tried[:] = np.nan
    for cell in recipient.missing[:missing]:
        d_fa += metric.weight[recipient.column[cell]]
    # Donors that need only the nonresponse imputed go first: they set a tight bound before any search begins.
    for turn in range(2 * donors):
        if exhausted(state):
            actions.counts[WORK_LEFT] = 0
            break
        searching = turn >= donors
        neighbour = turn - donors if searching else turn
        if not searching:
            failed[neighbour] = False
        elif not failed[neighbour] or actions.counts[WORK_LEFT] <= 0:
            continue
        d_fpa = d_fpa_of(search.alpha, d_fa, search.neighbours.distance[neighbour])
        if d_fpa > bound(actions) or (search.lacking and _lacks(records, search, neighbour, missing)):
            continue
        value = offered(records, search, neighbour, recipient.missing[0]) if missing == 1 else np.nan
        place = int(value) & 63 if abs(value) < 1e18 else 0
        if searching or tried[place] != value:
            for cell in recipient.missing[:missing]:
                set_cell(dlt, state, cell, offered(records, search, neighbour, cell))
            tried[place] = value
            verdict[place, 0], verdict[place, 1] = state.counts[FAILING] > 0, state.counts[NEW_SOFT] > 0
        fails, soft = verdict[place, 0], verdict[place, 1]
        if searching:
            _make_offer(metric, records, search, neighbour)
            _generate(dlt, search, neighbour, d_fa, avoid_soft, most_changes)
            close_donor(actions, neighbour, avoid_soft)
        elif fails:
            failed[neighbour] = most_changes > 0
        elif not (soft and avoid_soft):
            add(actions, neighbour, d_fa, d_fpa, soft, search.generating.imputed[:0])
            actions.best[0] = min(actions.best[0], d_fpa)
    prune(actions)


@routine
def _lacks(records: Records, search: Search, neighbour: int, missing: int) -> bool:
    lacking = False
    for cell in search.recipient.missing[:missing]:
        lacking |= np.isnan(offered(records, search, neighbour, cell))
    return lacking


@inline
def _make_offer(metric: Metric, records: Records, search: Search, neighbour: int) -> None:
    recipient, offer = search.recipient, search.offer
    for cell in range(len(recipient.values)):
        own, value, column = recipient.values[cell], offered(records, search, neighbour, cell), recipient.column[cell]
        offer.free[cell] = recipient.imputable[cell] and own == own and value == value and own != value
        if offer.free[cell]:
            offer.value[cell] = value
            offer.cost[cell] = metric.weight[column] * distance(metric, column, own, value)


@inline
def _generate(dlt: SortedDlt, search: Search, neighbour: int, d_fa: float, avoid_soft: bool, most_changes: int) -> None:
    """Add every feasible action of one donor that could be kept, starting from a failing one."""
    state, offer, stack, actions = search.state, search.offer, search.generating, search.actions
    d_fp, alpha = search.neighbours.distance[neighbour], search.alpha
    stack.d_fa[0], stack.start[0] = d_fa, 0
    depth, arrived = 0, True
    while depth >= 0:
        # How much more D_fa an action may take before its D_fpa is too large.
        d_fpa = d_fpa_of(alpha, stack.d_fa[depth], d_fp)
        room = (bound(actions) - d_fpa) / (2 * alpha - 1)
        if arrived:
            actions.counts[WORK_LEFT] -= 1 + state.counts[FAILING]
            if exhausted(state):
                actions.counts[WORK_LEFT] = 0
            count = 0
            if state.counts[FAILING] == 0:
                _keep(
                    actions,
                    neighbour,
                    stack.d_fa[depth],
                    d_fpa,
                    state.counts[NEW_SOFT] > 0,
                    stack.imputed[:depth],
                    avoid_soft,
                )
            elif depth < most_changes:
                count = next_cells(dlt, state, offer, room, search.scratch, stack.branches[stack.start[depth] :])
            stack.turn[depth], stack.start[depth + 1] = stack.start[depth], stack.start[depth] + count
        turn = stack.turn[depth]
        arrived = (
            turn < stack.start[depth + 1] and offer.cost[stack.branches[turn]] <= room and actions.counts[WORK_LEFT] > 0
        )
        if arrived:
            cell = stack.imputed[depth] = stack.branches[turn]
            stack.turn[depth] += 1
            offer.free[cell] = False
            stack.d_fa[depth + 1] = stack.d_fa[depth] + offer.cost[cell]
            depth += 1
        else:
            for branch in stack.branches[stack.start[depth] : turn]:
                offer.free[branch] = True
            depth -= 1
            if depth < 0:
                break
            cell = stack.imputed[depth]
        set_cell(dlt, state, cell, offer.value[cell] if arrived else search.recipient.values[cell])


@inline
def _keep(
    actions: ActionList, neighbour: int, d_fa: float, d_fpa: float, soft: bool, cells: np.ndarray, avoid_soft: bool
) -> None:
    if is_full(actions):
        prune(actions)
    if is_full(actions):
        actions.counts[WORK_LEFT] = 0
        return
    add(actions, neighbour, d_fa, d_fpa, soft, cells)
    # With soft edits in force, this action may yet prove to hold a smaller one that is barred, and be dropped.
    if not avoid_soft:
        actions.best[0] = min(actions.best[0], d_fpa)
