"""Trials among donors. One is given the blanks of a real recipient, and others offer their values for them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from canceis_db.dictionary.distances import distance_table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.methods.nim.plan import Plan
from canceis_db.methods.nim.sample import Sample

TRIALS = 3000
_OFFERS = 200
# Bounds on the cells of one variable that are compared, and on the distances that are kept.
_MOST_CELLS, _MOST_DISTANCES = 4_000_000, 12_000_000

Distance = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Pairs(NamedTuple):
    """By [trial, offer]. Records go by their first row in the sample."""

    # [trial, offer, variable]: over the cells that the trial did not blank.
    distance: np.ndarray
    # In the blanks, where 1 is what any other donor gives on average. NaN if the offer lacks them.
    error: np.ndarray
    taker: np.ndarray
    giver: np.ndarray
    # By variable: its mean distance in one cell.
    usual: np.ndarray


def make_pairs(db: Database, plan: Plan, sample: Sample) -> Pairs | None:
    """None if no recipient has two donors of its size."""
    # The sample is in a fixed order, and the weights are to be the same for every seed.
    random = np.random.default_rng(0)
    _, first, size = np.unique(sample.id, return_index=True, return_counts=True)
    sound = sample.sound[first]
    donors, recipients = first[sound], ~sound
    # With partial_donors, a record can be both.
    for variable in plan.scope.checked:
        recipients = recipients | np.logical_or.reduceat(sample.blank(variable), first)
    served = np.flatnonzero(recipients & (np.bincount(size[sound], minlength=size.max() + 1)[size] > 1))
    if not len(served):
        return None
    models = np.resize(random.permutation(served), TRIALS)
    offers = min(_OFFERS, _MOST_CELLS // size[models].sum(), _MOST_DISTANCES // (TRIALS * len(sample.values)))
    trials = _Trials(db, plan, sample, random, max(offers, 16))
    parts = [
        trials.of_size(own, first[models[size[models] == own]], donors[size[sound] == own])
        for own in np.unique(size[models])
    ]
    distance, error, taker, giver, cells = map(np.concatenate, zip(*parts, strict=True))
    return Pairs(distance, error, taker, giver, distance.mean(1).sum(0) / np.maximum(cells.sum(0), 1))


class _Trials:
    def __init__(self, db: Database, plan: Plan, sample: Sample, random: np.random.Generator, offers: int) -> None:
        self._scope, self._random, self._offers = plan.scope, random, offers
        self._values = {v: _placed(plan, v, values) for v, values in sample.values.items()}
        self._blank = {v: sample.blank(v) for v in sample.values}
        self._distances = {v: _distance(db, plan, sample, v) for v in sample.values}
        self._errors: dict[Variable, tuple[Distance, float]] = {}
        for variable in plan.scope.checked:
            error = _apart if variable in plan.spacings else self._distances[variable]
            known = self._values[variable][sample.sound & ~np.isnan(self._values[variable])]
            usual = float(error(*random.choice(known, (2, 50_000))).mean()) if len(known) else 0.0
            self._errors[variable] = error, usual or 1.0

    def of_size(self, size: int, models: np.ndarray, donors: np.ndarray) -> tuple[np.ndarray, ...]:
        """A trial for each of the `models`, the recipients whose blanks are copied."""
        taken = np.resize(self._random.permutation(len(donors)), len(models))
        taker, giver = donors[taken], donors[self._givers(taken, donors)]
        blanks = self._blanks(size, models)
        distance = np.zeros((*giver.shape, len(self._values)), np.float32)
        error, scored = np.zeros((2, *giver.shape))
        cells = np.zeros((len(taker), len(self._values)))
        for index, (variable, values) in enumerate(self._values.items()):
            total = np.zeros(giver.shape, np.float32)
            for member, blank in enumerate(blanks[variable].T):
                own, offered = values[taker + member, None], values[giver + member]
                shown = ~blank[:, None] & ~np.isnan(own)
                total += self._distances[variable](own, offered) * shown
                cells[:, index] += shown[:, 0]
                if variable in self._errors:
                    (measure, usual), own, offered = self._errors[variable], own[blank], offered[blank]
                    known = ~np.isnan(own + offered)
                    error[blank] += np.where(known, measure(own, offered) / usual, 0)
                    scored[blank] += known
            distance[:, :, index] = total
        return distance, error / np.where(scored, scored, np.nan), taker, giver, cells

    def _givers(self, taken: np.ndarray, donors: np.ndarray) -> np.ndarray:
        """Any others; but one for each variable is next in its order, as chance seldom pairs one of many codes."""
        count = len(donors)
        givers = (taken[:, None] + self._random.integers(1, count, (len(taken), self._offers))) % count
        for offer, values in zip(range(self._offers // 2), self._values.values(), strict=False):
            order = np.lexsort((self._random.random(count), values[donors]))
            givers[:, offer] = order[(np.argsort(order)[taken] + 1) % count]
        return givers

    def _blanks(self, size: int, models: np.ndarray) -> dict[Variable, np.ndarray]:
        """[trial, member]. A recipient that only fails an edit has some one cell to impute."""
        blanks = {
            variable: blank[models[:, None] + np.arange(size if self._scope.in_members(variable) else 1)]
            for variable, blank in self._blank.items()
        }
        imputed = [blanks[variable] for variable in self._scope.checked]
        complete = np.flatnonzero(~np.hstack(imputed).any(1))
        lot = self._random.integers(len(imputed), size=len(complete))
        for index, blank in enumerate(imputed):
            trials = complete[lot == index]
            blank[trials, self._random.integers(blank.shape[1], size=len(trials))] = True
        return blanks


def _placed(plan: Plan, variable: Variable, values: np.ndarray) -> np.ndarray:
    """An amount in units of its scale."""
    if spacing := plan.spacings.get(variable):
        return np.clip(spacing.placed(values) / spacing.scale, -1e100, 1e100)
    return values


def _apart(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.abs(a - b)


def _distance(db: Database, plan: Plan, sample: Sample, variable: Variable) -> Distance:
    """As the kernel has it."""
    if variable in plan.spacings:
        return lambda a, b: 1 - (1 - np.fmin(_apart(a, b), 1)) ** variable.description.power
    if variable not in plan.weights or variable.description.distance is None:
        return lambda a, b: a != b
    domain, table = distance_table(db, variable)
    if codes := sample.codes.get(variable):
        numbers = pc.index_in(domain, codes).to_numpy(zero_copy_only=False).astype(float)
    else:
        numbers = np.full(len(domain), np.nan) if variable.qualitative else domain.to_numpy()
    order = np.argsort(numbers)
    known = numbers[order][: np.count_nonzero(~np.isnan(numbers))]
    # A missing value sorts last, and is at 1 from all.
    table = np.pad(table[np.ix_(order[: len(known)], order[: len(known)])], (0, 1), constant_values=1)
    return lambda a, b: table[np.searchsorted(known, a), np.searchsorted(known, b)]
