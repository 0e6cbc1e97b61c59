"""The nearest-neighbour imputation kernel: from recipients of one size to their actions, one of them drawn."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.nim.action_list import ACTIONS, ROUNDING, WORK_LEFT, new_action_list
from canceis_udfs.nim.actions import Recipient, Search, find_actions, new_generating_list, offered
from canceis_udfs.nim.distance import Metric, Target
from canceis_udfs.nim.donors import Candidates, measure, new_candidates, new_neighbours, take_nearest
from canceis_udfs.nim.member_donors import assemble
from canceis_udfs.nim.pairing import Pairing, new_pairing
from canceis_udfs.nim.simplify import new_offer, new_scratch
from canceis_udfs.shared.draws import mixed, uniform
from canceis_udfs.shared.edits import SPENT, SortedDlt, new_state, start
from canceis_udfs.shared.jit import inline, kernel, routine
from canceis_udfs.shared.records import Records, layout, value_at

# How donors' members meet the recipient's.
IN_ORDER, PAIRED, BY_MEMBER = 0, 1, 2
# The steps of search that one recipient may take at one level, so that no unit stalls a run.
WORK_LIMIT = 2_000_000


class Settings(NamedTuple):
    donors: int
    alpha: float
    gamma: float
    t: float
    guide_weight: float
    detail: bool
    matching: int
    imputable: np.ndarray  # by column


class Recipients(NamedTuple):
    record: np.ndarray
    # The candidates are the `candidates` records from `first` on.
    first: np.ndarray
    candidates: np.ndarray
    seed: np.ndarray
    guide: np.ndarray  # [recipient, cell]: provisional values. No columns if there is no guide


class Results(NamedTuple):
    """Recipient r has the actions action_start[r]:action_start[r + 1], and likewise each action its changes."""

    action_start: np.ndarray
    gave_up: np.ndarray  # by recipient: the search reached its limit with no action
    donor: np.ndarray  # -1 if each member has its own
    d_fa: np.ndarray
    d_fp: np.ndarray
    d_fpa: np.ndarray
    probability: np.ndarray
    chosen: np.ndarray
    soft: np.ndarray
    cut_short: np.ndarray
    change_start: np.ndarray
    column: np.ndarray
    position: np.ndarray
    source: np.ndarray
    source_position: np.ndarray
    value: np.ndarray


def impute(dlt: SortedDlt, metric: Metric, records: Records, settings: Settings, recipients: Recipients) -> Results:
    """Find and draw actions for recipients of one size."""
    size, count = int(records.size[recipients.record[0]]), len(recipients.record)
    column, position = layout(records, size)
    cells, most = len(column), int(recipients.candidates.max())
    donors = min(settings.donors, most)
    search = Search(
        Recipient(np.zeros(cells), column, position, settings.imputable[column], np.zeros(cells, np.int64)),
        new_neighbours(donors, size),
        new_state(dlt, cells),
        new_offer(cells),
        new_scratch(cells),
        new_generating_list(cells, donors),
        new_action_list(donors, cells, settings.gamma),
        settings.alpha,
    )
    target, candidates = Target(*np.zeros((3, cells))), new_candidates(most, donors)
    pairing = new_pairing(size, int(records.size[recipients.first].max()) if settings.matching == PAIRED else 0)
    actions = count * (donors if settings.detail else 1)
    done, results = 0, _with_room(None, count, actions, 4 * actions + cells)
    while (
        done := _impute(dlt, metric, records, settings, recipients, done, search, target, candidates, pairing, results)
    ) < count:
        results = _with_room(results, count, 2 * len(results.donor), 2 * len(results.column))
    return results


def _with_room(old: Results | None, recipients: int, actions: int, changes: int) -> Results:
    shapes = [(recipients + 1, np.int32), (recipients, np.bool_)]
    shapes += [(actions, np.int64), *[(actions, np.float64)] * 4, *[(actions, np.bool_)] * 3]
    shapes += [(actions + 1, np.int32), *[(changes, np.int64)] * 4, (changes, np.float64)]
    results = Results(*(np.zeros(length, kind) for length, kind in shapes))
    for new, filled in zip(results, old or (), strict=False):
        new[: len(filled)] = filled
    return results


@kernel
def _impute(
    dlt: SortedDlt,
    metric: Metric,
    records: Records,
    settings: Settings,
    recipients: Recipients,
    begin: int,
    search: Search,
    target: Target,
    candidates: Candidates,
    pairing: Pairing,
    results: Results,
) -> int:
    """Work through the recipients from `begin` on, and give the first whose results found no room."""
    actions, paired, cells = search.actions, settings.matching == PAIRED, len(target.value)
    size = search.neighbours.record.shape[1] - 1
    for index in range(begin, len(recipients.record)):
        first, count, seed = recipients.first[index], recipients.candidates[index], recipients.seed[index]
        missing = _load(metric, records, settings, recipients, index, search, target)
        start(dlt, search.state)
        actions.counts[ACTIONS] = 0
        _renew(search)
        donors = 0
        if settings.matching == BY_MEMBER:
            donors = int(assemble(dlt, metric, records, target, search, first, count, mixed(seed, 0)))
            if donors:
                _renew(search)
            _find_best(dlt, metric, records, search, donors, missing, cells)
        else:
            measure(metric, records, target, size, first, count, paired, mixed(seed, 0), candidates)
            while actions.counts[ACTIONS] == 0 and actions.counts[WORK_LEFT] > 0:
                donors = take_nearest(
                    metric, records, target, first, count, paired, candidates, pairing, search.neighbours
                )
                if donors == 0:
                    break
                _find_best(dlt, metric, records, search, donors, missing, cells)
        if not _draw(records, settings, search, missing, uniform(seed, 1), index, results):
            return index
    return len(recipients.record)


@inline
def _renew(search: Search) -> None:
    search.actions.counts[WORK_LEFT], search.state.counts[SPENT] = WORK_LIMIT, 0


@inline
def _load(
    metric: Metric,
    records: Records,
    settings: Settings,
    recipients: Recipients,
    index: int,
    search: Search,
    target: Target,
) -> int:
    """Take up one recipient, and give its number of missing cells."""
    recipient, missing = search.recipient, 0
    for cell in range(len(recipient.values)):
        value, weight = value_at(records, recipients.record[index], cell), metric.weight[recipient.column[cell]]
        recipient.values[cell] = search.state.values[cell] = value
        target.value[cell], target.weight[cell], target.fixed[cell] = value, weight, 0.0
        if value != value:
            provisional = recipients.guide[index, cell] if recipients.guide.shape[1] else np.nan
            target.value[cell], target.fixed[cell] = provisional, weight
            target.weight[cell] = settings.guide_weight if provisional == provisional else 0.0
            if recipient.imputable[cell]:
                recipient.missing[missing] = cell
                missing += 1
    return missing


@routine
def _find_best(
    dlt: SortedDlt, metric: Metric, records: Records, search: Search, donors: int, missing: int, cells: int
) -> None:
    """The best actions that create no case of a soft edit, or if there is none, the best of all.

    A soft edit never causes a reported cell to change, so it is avoided only by actions that change no more of them.
    """
    actions, most_changes = search.actions, cells
    for attempt in range(3):
        find_actions(dlt, metric, records, search, donors, missing, attempt == 1, most_changes)
        soft, longest = False, 0
        for at in range(actions.counts[ACTIONS]):
            soft |= actions.soft[at]
            longest = max(longest, actions.start[at + 1] - actions.start[at])
        if attempt == 2 or (not soft and (attempt == 0 or actions.counts[ACTIONS] > 0)):
            return
        most_changes = longest if attempt == 0 else cells
        _renew(search)


@routine
def _draw(
    records: Records, settings: Settings, search: Search, missing: int, draw: float, index: int, out: Results
) -> bool:
    """Choose an action with probability proportional to (min D_fpa / D_fpa) ^ t, and write the results."""
    actions, neighbours, recipient = search.actions, search.neighbours, search.recipient
    count, total = actions.counts[ACTIONS], 0.0
    for at in range(count):
        total += _size_measure(actions.best[0], actions.d_fpa[at], settings.t)
    row, left = out.action_start[index], draw * total
    for at in range(count):
        measure = _size_measure(actions.best[0], actions.d_fpa[at], settings.t)
        chosen = 0 <= left < measure or (left >= 0 and at == count - 1)
        left -= measure
        if not (chosen or settings.detail):
            continue
        reported, neighbour = actions.cells[actions.start[at] : actions.start[at + 1]], actions.neighbour[at]
        if row == len(out.donor) or out.change_start[row] + missing + len(reported) > len(out.column):
            return False
        out.donor[row] = -1 if settings.matching == BY_MEMBER else neighbours.record[neighbour, 0]
        out.d_fa[row], out.d_fp[row], out.d_fpa[row] = (
            actions.d_fa[at],
            neighbours.distance[neighbour],
            actions.d_fpa[at],
        )
        out.probability[row], out.chosen[row], out.soft[row] = measure / total, chosen, actions.soft[at]
        out.cut_short[row] = actions.counts[WORK_LEFT] <= 0
        for number in range(missing + len(reported)):
            cell = recipient.missing[number] if number < missing else reported[number - missing]
            change, position = out.change_start[row] + number, recipient.position[cell]
            out.column[change], out.position[change] = recipient.column[cell], position
            out.source[change] = neighbours.record[neighbour, position]
            out.source_position[change] = neighbours.position[neighbour, position]
            out.value[change] = offered(records, search, neighbour, cell)
        out.change_start[row + 1] = out.change_start[row] + missing + len(reported)
        row += 1
        if not settings.detail:
            break
    out.action_start[index + 1], out.gave_up[index] = row, count == 0 and actions.counts[WORK_LEFT] <= 0
    return True


@inline
def _size_measure(best: float, d_fpa: float, t: float) -> float:
    return 1.0 if d_fpa <= best * (1 + ROUNDING) else (best / d_fpa) ** t
