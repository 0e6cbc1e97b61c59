"""Draws a donee's completion: from the fitted cells that match it, or else from synthetic donors (Sands, 3.4 to 3.6).

Each option's values depend on the seed and the option's number alone. So only the one drawn need be worked out, and
the result is the same when all are listed.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs.em.completion import (
    COMPLETED,
    Domains,
    Household,
    clear,
    code_of,
    complete,
    list_blanks,
    new_household,
    passes,
    take_up,
)
from canceis_udfs.em.trees import Features, Trees, leaf_of, place_by_weight
from canceis_udfs.shared.draws import mixed, uniform
from canceis_udfs.shared.edits import NEW_SOFT, SPENT, SortedDlt, change, exhausted
from canceis_udfs.shared.jit import inline, kernel, routine
from canceis_udfs.shared.records import Records

NO_DONOR, INFEASIBLE = -1, -2
_TRIES = 12
_STEPS = 100_000


class Options(NamedTuple):
    """What margins offer: their links' cells, with the running sum of the fitted counts, and each cell's donors."""

    link_start: np.ndarray
    links: np.ndarray
    cumulative: np.ndarray
    donor_start: np.ndarray
    donors: np.ndarray
    running: np.ndarray  # of the donors' weights, as `place_by_weight` takes it
    synthetic: int  # if not 0, this many synthetic donors are offered instead


class Sampler(NamedTuple):
    domains: Domains
    features: Features
    trees: Trees


class Drawn(NamedTuple):
    """Donee d has the rows row_start[d]:row_start[d + 1]. A row with probability 0 is no action."""

    row_start: np.ndarray
    values: np.ndarray
    donor: np.ndarray
    probability: np.ndarray
    chosen: np.ndarray
    soft: np.ndarray


def draw(
    dlt: SortedDlt,
    records: Records,
    blank: np.ndarray,
    sampler: Sampler,
    options: Options,
    donees: np.ndarray,
    margins: np.ndarray,
    seeds: np.ndarray,
    detail: bool,
) -> Drawn:
    """For donees of one size."""
    home = new_household(dlt, records, int(records.size[donees[0]]))
    counts = (
        np.full(len(donees), options.synthetic)
        if options.synthetic
        else options.link_start[margins + 1] - options.link_start[margins]
    )
    row_start = np.concatenate([[0], np.cumsum(counts if detail else np.minimum(counts, 1))])
    rows = row_start[-1]
    chosen, soft = np.zeros((2, rows), bool)
    out = Drawn(row_start, np.zeros((rows, len(home.column))), np.zeros(rows, np.int64), np.zeros(rows), chosen, soft)
    _draw(dlt, records, blank, sampler, options, donees, margins, counts, seeds, detail, home, out)
    return out


@kernel
def _draw(
    dlt: SortedDlt,
    records: Records,
    blank: np.ndarray,
    sampler: Sampler,
    options: Options,
    donees: np.ndarray,
    margins: np.ndarray,
    counts: np.ndarray,
    seeds: np.ndarray,
    detail: bool,
    home: Household,
    out: Drawn,
) -> None:
    for index in range(len(donees)):
        count, seed, first = counts[index], seeds[index], options.link_start[margins[index]]
        if count == 0:
            continue
        take_up(dlt, records, blank, donees[index], home)
        blanks, chosen, avoid_soft = list_blanks(sampler.domains, home), -1, dlt.hard < len(home.state.unmet)
        while True:
            # Drawing again until an option fits the exact values leaves the others their relative probabilities.
            for turn in range(_TRIES):
                option = _pick(options, first, count, uniform(mixed(seed, -2), turn))
                if _fill(dlt, records, sampler, options, home, blanks, first, option, avoid_soft, seed) != INFEASIBLE:
                    chosen = option
                    break
            total = 0.0
            for option in range(count if chosen < 0 and not options.synthetic else 0):
                if _fill(dlt, records, sampler, options, home, blanks, first, option, avoid_soft, seed) != INFEASIBLE:
                    total += _weight(options, first, option)
                    if uniform(mixed(seed, -3), option) * total < _weight(options, first, option):
                        chosen = option
            if chosen >= 0 or not avoid_soft:
                break
            avoid_soft = False
        begin, end, total = out.row_start[index], out.row_start[index + 1], 0.0
        for row in range(begin, end if chosen >= 0 else begin):
            option, home.state.counts[SPENT] = row - begin if detail else chosen, 0
            out.donor[row] = _fill(dlt, records, sampler, options, home, blanks, first, option, avoid_soft, seed)
            if out.donor[row] != INFEASIBLE:
                out.probability[row], out.chosen[row] = _weight(options, first, option), option == chosen
                out.soft[row] = home.state.counts[NEW_SOFT] > 0
                total += out.probability[row]
                for cell in range(len(home.column)):
                    out.values[row, cell] = home.state.values[cell]
        if not detail:
            total = count if options.synthetic else options.cumulative[first + count] - options.cumulative[first]
        for row in range(begin, end if chosen >= 0 else begin):
            out.probability[row] /= total


@inline
def _weight(options: Options, first: int, option: int) -> float:
    return 1.0 if options.synthetic else options.cumulative[first + option + 1] - options.cumulative[first + option]


@inline
def _pick(options: Options, first: int, count: int, luck: float) -> int:
    if options.synthetic:
        return int(luck * count)
    return place_by_weight(options.cumulative, first, first + count, luck) - first


@routine
def _fill(
    dlt: SortedDlt,
    records: Records,
    sampler: Sampler,
    options: Options,
    home: Household,
    blanks: int,
    first: int,
    option: int,
    avoid_soft: bool,
    seed: np.uint64,
) -> int:
    """Fill the blanks with one option's exact values, and give the donor that they came from."""
    seed = mixed(seed, option)
    if exhausted(home.state):
        return INFEASIBLE
    if options.synthetic:
        for turn in range(_TRIES):
            if _synthesise(dlt, records, sampler, home, blanks, avoid_soft, mixed(seed, turn)):
                return NO_DONOR
    else:
        table_cell = options.links[first + option]
        low, high = options.donor_start[table_cell], options.donor_start[table_cell + 1]
        # Drawing again keeps the weights among the donors that pass. After that, the next ones are tried in turn.
        redraws = _TRIES if len(options.running) > 0 and high - low > 1 else 0
        for turn in range(redraws + min(_TRIES, high - low)):
            drawn = place_by_weight(options.running, low, high, uniform(seed, min(turn, redraws)))
            donor = options.donors[low + (drawn - low + max(turn - redraws, 0)) % (high - low)]
            for cell in home.blanks[:blanks]:
                value = records.values[records.offset[donor] + cell]
                change(dlt, home.state, cell, value)
                home.wanted[cell] = code_of(sampler.domains, home.column[cell], value)
            if passes(home.state, avoid_soft):
                return donor
    # Any passing values will do; after donors, any within their bands.
    clear(dlt, home, 0, blanks)
    home.steps[0] = _STEPS
    return NO_DONOR if complete(dlt, sampler.domains, home, blanks, avoid_soft, seed) == COMPLETED else INFEASIBLE


@routine
def _synthesise(
    dlt: SortedDlt, records: Records, sampler: Sampler, home: Household, blanks: int, avoid_soft: bool, seed: np.uint64
) -> bool:
    """Draw each blank in turn, given all that is known by then. False if that leads nowhere."""
    trees, state, size = sampler.trees, home.state, home.position[-1]
    clear(dlt, home, 0, blanks)
    for cell in home.blanks[:blanks]:
        luck = mixed(seed, cell)
        node = leaf_of(
            records, sampler.features, trees, home.column[cell], state.values, size, home.position[cell], luck
        )
        turn = 0
        while True:
            if node < 0 or exhausted(state) or trees.begin[node] == trees.end[node]:
                return False
            drawn = place_by_weight(trees.running, trees.begin[node], trees.end[node], uniform(mixed(luck, -2), turn))
            change(dlt, state, cell, trees.answers[drawn])
            if passes(state, avoid_soft):
                break
            turn += 1
            if turn % (_TRIES if trees.parent[node] >= 0 else 8 * _TRIES) == 0:
                node = trees.parent[node]
    return True
