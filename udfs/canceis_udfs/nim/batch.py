"""What the NIM's kernels are given and what they give back."""

from typing import NamedTuple

import numpy as np

from canceis_udfs.nim.actions import Search
from canceis_udfs.nim.distance import Metric, Target
from canceis_udfs.nim.donors import Candidates
from canceis_udfs.nim.pairing import Pairing
from canceis_udfs.nim.proportions import Proportions
from canceis_udfs.shared.jit import inline
from canceis_udfs.shared.records import Records, value_at

# How donors' members meet the recipient's. BY_CELL has them in order, and as many donors as it takes.
IN_ORDER, PAIRED, BY_MEMBER, BY_CELL = range(4)


class Settings(NamedTuple):
    donors: int
    alpha: float
    gamma: float
    t: float
    guide_weight: float
    detail: bool
    matching: int
    imputable: np.ndarray  # by column
    # Actions are compared as if the recipient had one blank, since more add the same to them all.
    one_blank: bool
    weight_cell: int  # of a donor's sampling weight; or -1
    own_from: int  # from this size on, a unit's members may be each other's donors
    outsider: float  # what a member of another unit then adds to the distance
    lacking: bool  # a donor may have nothing to offer for a cell


class Space(NamedTuple):
    """Work space."""

    target: Target
    candidates: Candidates
    pairing: Pairing
    proportions: Proportions


class Recipients(NamedTuple):
    record: np.ndarray
    # The candidates are the `candidates` records from `first` on.
    first: np.ndarray
    candidates: np.ndarray
    seed: np.ndarray
    guide: np.ndarray  # [recipient, cell]: provisional values. No columns if there is no guide
    links: np.ndarray  # [recipient, cell, rank]: the guide's draws for a pointer. No cells if it has none


class Results(NamedTuple):
    """Recipient r has the actions action_start[r]:action_start[r + 1], and likewise each action its changes."""

    action_start: np.ndarray
    gave_up: np.ndarray  # by recipient: the search reached its limit with no action
    guessed: np.ndarray  # by recipient: its results rest on a guess at a formula
    donor: np.ndarray  # -1 if each member has its own
    d_fa: np.ndarray
    d_fp: np.ndarray
    d_fpa: np.ndarray
    excess: np.ndarray  # of the least D_fpa, over what the recipient's blanks make unavoidable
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


def with_room(old: Results | None, recipients: int, actions: int, changes: int) -> Results:
    shapes = [(recipients + 1, np.int32), *[(recipients, np.bool_)] * 2]
    shapes += [(actions, np.int64), *[(actions, np.float64)] * 5, *[(actions, np.bool_)] * 3]
    shapes += [(actions + 1, np.int32), *[(changes, np.int64)] * 4, (changes, np.float64)]
    results = Results(*(np.zeros(length, kind) for length, kind in shapes))
    for new, filled in zip(results, old or (), strict=False):
        new[: len(filled)] = filled
    return results


@inline
def load(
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
        target.link[cell] = np.nan
        if value != value:
            provisional = recipients.guide[index, cell] if recipients.guide.shape[1] else np.nan
            target.value[cell], target.fixed[cell] = provisional, weight
            target.weight[cell] = settings.guide_weight if provisional == provisional else 0.0
            if recipient.imputable[cell]:
                recipient.missing[missing] = cell
                missing += 1
    return missing
