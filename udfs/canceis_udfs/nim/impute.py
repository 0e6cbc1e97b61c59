"""The nearest-neighbour imputation kernel: from recipients of one size to their actions, one of them drawn."""

import numpy as np

from canceis_udfs.accounts.prorating import ANY, DONOR
from canceis_udfs.accounts.sums import Sums
from canceis_udfs.nim.action_list import ACTIONS, ROUNDING, WORK_LEFT, new_action_list
from canceis_udfs.nim.actions import Recipient, Search, d_fpa_of, find_actions, new_generating_list, offered
from canceis_udfs.nim.batch import BY_CELL, BY_MEMBER, PAIRED, Recipients, Results, Settings, Space, load, with_room
from canceis_udfs.nim.distance import Metric, Target
from canceis_udfs.nim.donors import measure, new_candidates, new_neighbours, take_nearest
from canceis_udfs.nim.links import choose_links, donated
from canceis_udfs.nim.member_donors import Pool, assemble
from canceis_udfs.nim.pairing import new_pairing
from canceis_udfs.nim.pieces import piece_together
from canceis_udfs.nim.proportions import new_proportions, scale_offers
from canceis_udfs.nim.sampling import share_out, weigh_ties
from canceis_udfs.nim.simplify import new_offer, new_scratch
from canceis_udfs.shared.draws import mixed, uniform
from canceis_udfs.shared.edits import FAILING, SPENT, SortedDlt, new_state, start
from canceis_udfs.shared.formulas import GUESSES
from canceis_udfs.shared.jit import inline, kernel, routine
from canceis_udfs.shared.records import Records, first_cell, layout, value_at

# The steps of search that one recipient may take at one level, so that no unit stalls a run.
WORK_LIMIT = 2_000_000
# After so many sets of neighbours with no action, the guide's links may be to blame.
_GUIDED_ROUNDS = 2


def impute(
    dlt: SortedDlt, sums: Sums, metric: Metric, records: Records, settings: Settings, recipients: Recipients
) -> Results:
    """Find and draw actions for recipients of one size."""
    size, count = int(records.size[recipients.record[0]]), len(recipients.record)
    column, position = layout(records, size)
    cells, most = len(column), int(recipients.candidates.max())
    donors = min(settings.donors, most)
    search = Search(
        Recipient(np.zeros(cells), column, position, settings.imputable[column], np.zeros(cells, np.int64)),
        new_neighbours(
            donors, size, cells * bool(len(sums.total) or (settings.imputable & (metric.target >= 0)).any())
        ),
        new_state(dlt, cells),
        new_offer(cells),
        new_scratch(cells),
        new_generating_list(cells, donors),
        new_action_list(donors, cells, settings.gamma),
        settings.alpha,
        settings.lacking,
    )
    target, candidates = Target(*np.zeros((4, cells))), new_candidates(most, donors)
    pairing = new_pairing(size, int(records.size[recipients.first].max()) if settings.matching == PAIRED else 0)
    actions = count * (donors if settings.detail else 1)
    done, results = 0, with_room(None, count, actions, 4 * actions + cells)
    space = Space(target, candidates, pairing, new_proportions(dlt, sums, cells))
    work = piece_together if settings.matching == BY_CELL else _impute
    while (done := work(dlt, metric, records, settings, recipients, done, search, space, results)) < count:
        results = with_room(results, count, 2 * len(results.donor), 2 * len(results.column))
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
    space: Space,
    results: Results,
) -> int:
    """Work through the recipients from `begin` on, and give the first whose results found no room."""
    target, candidates, pairing, proportions = space
    actions, paired, cells = search.actions, settings.matching == PAIRED, len(target.value)
    size = search.neighbours.record.shape[1] - 1
    for index in range(begin, len(recipients.record)):
        first, count, seed = recipients.first[index], recipients.candidates[index], recipients.seed[index]
        missing, guesses = load(metric, records, settings, recipients, index, search, target), dlt.answers[0, GUESSES]
        start(dlt, search.state)
        actions.counts[ACTIONS] = 0
        _renew(search)
        passed, prorates = search.state.counts[FAILING] == 0, len(proportions.sums.total) > 0
        choose_links(dlt, search.state, search.recipient, target, recipients.links[index])
        donors, unavoidable = 0, _level_off(settings, search, target, missing)
        if settings.matching == BY_MEMBER:
            own = recipients.record[index] if size >= settings.own_from else -1
            pool = Pool(first, count, own, settings.outsider, settings.weight_cell)
            donors = int(assemble(dlt, metric, records, target, search, proportions, pool, mixed(seed, 0)))
            if donors:
                _renew(search)
                _link(metric, records, target, search, donors)
            if donors and prorates:
                scale_offers(dlt, metric, search, proportions, donors, missing, ANY)
            _find_best(dlt, metric, records, search, donors, missing, cells)
        # With sums: first a donor's very proportions, then any that fit, and only then a change to a reported cell.
        for turn in range(0 if prorates else 2, 3 * (settings.matching != BY_MEMBER)):
            if actions.counts[ACTIONS] or actions.counts[WORK_LEFT] <= 0:
                break
            measure(metric, records, target, size, first, count, paired, mixed(seed, 0), candidates)
            if metric.partial and not paired:
                _bar_lacking(records, search.recipient.missing[:missing], first, candidates.key[:count])
            if settings.weight_cell >= 0:
                weigh_ties(records, settings.weight_cell, first, count, candidates)
            rounds = 0
            while actions.counts[ACTIONS] == 0 and actions.counts[WORK_LEFT] > 0:
                rounds += 1
                if rounds > _GUIDED_ROUNDS:
                    target.link[:] = np.nan
                donors = take_nearest(
                    metric, records, target, first, count, paired, candidates, pairing, search.neighbours
                )
                if donors == 0:
                    break
                if settings.weight_cell >= 0:
                    share_out(records, settings.weight_cell, count, candidates, donors, search.neighbours)
                _link(metric, records, target, search, donors)
                if turn < 2:
                    scale_offers(dlt, metric, search, proportions, donors, missing, ANY if turn else DONOR)
                _find_best(dlt, metric, records, search, donors, missing, 0 if turn < 2 and passed else cells)
        if not _draw(records, settings, search, missing, uniform(seed, 1), index, results):
            return index
        results.excess[results.action_start[index] : results.action_start[index + 1]] = actions.best[0] - unavoidable
        results.guessed[index] = dlt.answers[0, GUESSES] > guesses
    return len(recipients.record)


@routine
def _link(metric: Metric, records: Records, target: Target, search: Search, donors: int) -> None:
    """Fill `neighbours.link`."""
    recipient, neighbours = search.recipient, search.neighbours
    for neighbour in range(donors):
        for cell in range(neighbours.link.shape[1]):
            position = recipient.position[cell]
            donor, value = neighbours.record[neighbour, position], recipient.values[cell]
            if donor >= 0 and recipient.imputable[cell]:
                index = cell - first_cell(records, position)
                value = donated(
                    metric, records, target, position, donor, neighbours.position[neighbour, position], index
                )
            neighbours.link[neighbour, cell] = value


@inline
def _level_off(settings: Settings, search: Search, target: Target, missing: int) -> float:
    """Give the part of every D_fpa that the recipient's blanks make, and set how much of it comparisons leave out."""
    imputed = 0.0
    for cell in search.recipient.missing[:missing]:
        imputed += target.fixed[cell]
    unavoidable = d_fpa_of(settings.alpha, imputed, target.fixed.sum())
    levelled = settings.one_blank and settings.matching != BY_MEMBER
    search.actions.best[1] = unavoidable - settings.alpha * imputed / max(missing, 1) if levelled else 0.0
    return unavoidable


@routine
def _bar_lacking(records: Records, cells: np.ndarray, first: int, key: np.ndarray) -> None:
    for cell in cells:
        for i in range(len(key)):
            if np.isnan(value_at(records, first + i, cell)):
                key[i] = np.inf


@inline
def _renew(search: Search) -> None:
    search.actions.counts[WORK_LEFT], search.state.counts[SPENT] = WORK_LIMIT, 0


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
        total += _size_measure(search, at, settings.t)
    row, left = out.action_start[index], draw * total
    for at in range(count):
        measure = _size_measure(search, at, settings.t)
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
def _size_measure(search: Search, at: int, t: float) -> float:
    best, left_out, d_fpa = search.actions.best[0], search.actions.best[1], search.actions.d_fpa[at]
    measure = 1.0 if d_fpa <= best * (1 + ROUNDING) else (max(0.0, best - left_out) / (d_fpa - left_out)) ** t
    return measure * search.neighbours.share[search.actions.neighbour[at]]
