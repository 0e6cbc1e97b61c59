"""For a recipient whose blanks no one partial donor can fill: each, nearest first, gives the cells that it has."""

import numpy as np

from canceis_udfs.nim.actions import Search, d_fpa_of
from canceis_udfs.nim.batch import Recipients, Results, Settings, Space, load
from canceis_udfs.nim.distance import Metric
from canceis_udfs.nim.donors import measure
from canceis_udfs.nim.links import choose_links, donated
from canceis_udfs.nim.sampling import weigh_ties
from canceis_udfs.shared.draws import mixed
from canceis_udfs.shared.edits import FAILING, NEW_SOFT, SPENT, SortedDlt, change, exhausted, start
from canceis_udfs.shared.formulas import GUESSES
from canceis_udfs.shared.jit import kernel
from canceis_udfs.shared.records import Records, first_cell


@kernel
def piece_together(
    dlt: SortedDlt,
    metric: Metric,
    records: Records,
    settings: Settings,
    recipients: Recipients,
    begin: int,
    search: Search,
    space: Space,
    out: Results,
) -> int:
    """Work through the recipients from `begin` on, and give the first whose results found no room."""
    target, candidates = space.target, space.candidates
    recipient, state, size = search.recipient, search.state, search.neighbours.record.shape[1] - 1
    for index in range(begin, len(recipients.record)):
        first, count, row = recipients.first[index], recipients.candidates[index], out.action_start[index]
        left = missing = load(metric, records, settings, recipients, index, search, target)
        at, d_fa, d_fp = out.change_start[row], 0.0, 0.0
        if at + missing > len(out.column):
            return index
        state.counts[SPENT], guesses = 0, dlt.answers[0, GUESSES]
        start(dlt, state)
        choose_links(dlt, state, recipient, target, recipients.links[index])
        measure(metric, records, target, size, first, count, False, mixed(recipients.seed[index], 0), candidates)
        if settings.weight_cell >= 0:
            weigh_ties(records, settings.weight_cell, first, count, candidates)
        for _ in range(count if state.counts[FAILING] == 0 else 0):
            nearest = np.argmin(candidates.key[:count])
            candidates.key[nearest] = np.inf
            for cell in recipient.missing[:missing]:
                at_position = recipient.position[cell]
                within = cell - first_cell(records, at_position)
                value = donated(metric, records, target, at_position, first + nearest, at_position, within)
                if not np.isnan(state.values[cell]) or np.isnan(value):
                    continue
                change(dlt, state, cell, value)
                if state.counts[FAILING]:
                    change(dlt, state, cell, np.nan)
                    continue
                left -= 1
                out.column[at + left], out.value[at + left] = recipient.column[cell], value
                out.position[at + left] = out.source_position[at + left] = recipient.position[cell]
                out.source[at + left] = first + nearest
                d_fa, d_fp = d_fa + metric.weight[recipient.column[cell]], candidates.distance[nearest]
            if left == 0 or exhausted(state):
                break
        served = missing > 0 and left == 0
        out.action_start[index + 1], out.guessed[index] = row + served, dlt.answers[0, GUESSES] > guesses
        if served:
            out.donor[row], out.d_fa[row], out.d_fp[row] = -1, d_fa, d_fp
            out.d_fpa[row], out.probability[row] = d_fpa_of(search.alpha, d_fa, d_fp), 1.0
            out.chosen[row], out.soft[row], out.change_start[row + 1] = True, state.counts[NEW_SOFT] > 0, at + missing
    return len(recipients.record)
