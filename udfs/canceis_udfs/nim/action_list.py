"""The list of near minimum change imputation actions for one recipient."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.shared.jit import inline, routine

# Sums of the same distances in another order differ by less than this share.
ROUNDING = 1e-9
# Places in ActionList.counts
ACTIONS, WORK_LEFT = 0, 1


class ActionList(NamedTuple):
    """An action imputes every missing cell, and the reported cells cells[start[a]:start[a + 1]]."""

    neighbour: np.ndarray
    d_fa: np.ndarray
    d_fpa: np.ndarray
    soft: np.ndarray  # it creates a new case of a soft edit
    dropped: np.ndarray
    start: np.ndarray
    cells: np.ndarray
    marks: np.ndarray
    counts: np.ndarray
    best: np.ndarray  # [min D_fpa, the part of every D_fpa that is left out when two are compared]
    gamma: float


def new_action_list(donors: int, cells: int, gamma: float) -> ActionList:
    most = 8192 + 16 * donors
    neighbour, start = np.zeros((2, most + 1), np.int64)
    d_fa, d_fpa = np.zeros((2, most))
    soft, dropped = np.zeros((2, most), bool)
    pool, marks = np.zeros(8 * most + cells, np.int32), np.zeros(cells, bool)
    return ActionList(
        neighbour, d_fa, d_fpa, soft, dropped, start, pool, marks, np.zeros(16, np.int64), np.zeros(8), gamma
    )


@inline
def bound(actions: ActionList) -> float:
    """The largest D_fpa that can still be kept."""
    return (actions.gamma * (actions.best[0] - actions.best[1]) + actions.best[1]) * (1 + ROUNDING)


@inline
def add(actions: ActionList, neighbour: int, d_fa: float, d_fpa: float, soft: bool, cells: np.ndarray) -> None:
    at = actions.counts[ACTIONS]
    actions.neighbour[at], actions.d_fa[at], actions.d_fpa[at] = neighbour, d_fa, d_fpa
    actions.soft[at], actions.dropped[at] = soft, False
    for index in range(len(cells)):
        actions.cells[actions.start[at] + index] = cells[index]
    actions.start[at + 1] = actions.start[at] + len(cells)
    actions.counts[ACTIONS] = at + 1


@inline
def is_full(actions: ActionList) -> bool:
    count = actions.counts[ACTIONS]
    return count == len(actions.d_fa) or actions.start[count] + len(actions.marks) > len(actions.cells)


@routine
def prune(actions: ActionList) -> None:
    """Close the list up, without the actions that are dropped or too far from the best."""
    kept = end = 0
    for at in range(actions.counts[ACTIONS]):
        begin, end = end, actions.start[at + 1]
        if not actions.dropped[at] and actions.d_fpa[at] <= bound(actions):
            actions.counts[ACTIONS] = kept
            cells = actions.cells[begin:end]
            add(actions, actions.neighbour[at], actions.d_fa[at], actions.d_fpa[at], actions.soft[at], cells)
            kept += 1
    actions.counts[ACTIONS] = kept


@routine
def close_donor(actions: ActionList, neighbour: int, avoid_soft: bool) -> None:
    """Drop the donor's actions, last in the list, that are not essentially new or that a soft edit bars."""
    last = first = actions.counts[ACTIONS]
    while first and actions.neighbour[first - 1] == neighbour:
        first -= 1
    for at in range(first, last):
        own = actions.cells[actions.start[at] : actions.start[at + 1]]
        for cell in own:
            actions.marks[cell] = True
        actions.dropped[at] = avoid_soft and actions.soft[at]
        # The search reaches an action before any that is part of it.
        for other in range(at + 1, last):
            for cell in actions.cells[actions.start[other] : actions.start[other + 1]]:
                if not actions.marks[cell]:
                    break
            else:
                actions.dropped[at] = True
                break
        for cell in own:
            actions.marks[cell] = False
        if not actions.dropped[at]:
            actions.best[0] = min(actions.best[0], actions.d_fpa[at])
