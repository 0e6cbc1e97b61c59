"""Fits and draws level by level, from the smallest area to the whole file, and then from synthetic donors."""

import numpy as np
import pyarrow.compute as pc

from canceis_db.engine.sql import TRUE, alike, name, sql
from canceis_db.methods.em.draws import Draws
from canceis_db.methods.em.households import Households
from canceis_db.methods.em.listing import Listing
from canceis_db.methods.em.plan import Plan
from canceis_db.methods.em.synthetic import make_sampler
from canceis_db.records.actions import VALUED_ACTION, set_aside, waiting
from canceis_db.records.encoding import integers
from canceis_db.records.kernels import Batch, add_actions, announcing_compile, shares
from canceis_db.store.steps import Step
from canceis_udfs.em import fit as em
from canceis_udfs.em.draw import Options, Sampler


def draw_levels(step: Step, plan: Plan) -> None:
    with announcing_compile(step.db):
        step.db.progress.begin("blank")
        households = Households(step, plan)
        step.db.progress.begin("fit")
        sampler = make_sampler(plan, households, learn=False)
        for level, kept in enumerate(range(len(plan.scope.groups), -1, -1), 1):
            if not waiting(step.db):
                return
            area = _Level(step, plan, households, level, kept)
            area.draw(sampler, *area.fit())
        if waiting(step.db) and plan.synthetic:
            step.db.progress.begin("synthesize")
            step.db.run(sql("INSERT INTO _synthetic SELECT id FROM _waiting"))
            none = np.zeros(2, np.int64)
            options = Options(none, none, np.zeros(2), none, none, plan.synthetic)
            area.draw(make_sampler(plan, households, learn=True), options, np.zeros(len(households.seeds), np.int64))
        waiting(step.db)
        why = "and no synthetic one passes the edits" if plan.synthetic else "and synthetic is 0"
        set_aside(step.db, TRUE, f"no donor matches it, {why}")


class _Level:
    def __init__(self, step: Step, plan: Plan, households: Households, level: int, groups: int) -> None:
        self._step, self._plan, self._households, self._level = step, plan, households, level
        columns = [f"g{index}" for index in range(groups)]
        step.db.run("em.table", groups=[name(column) for column in columns], alike=alike("u", "s", ["size", *columns]))
        self._listing = Listing(step, plan, households, level, groups)

    def fit(self) -> tuple[Options, np.ndarray]:
        """What each margin offers, and the margin of each waiting donee, by slot."""
        db = self._step.db
        strata = np.arange(db.value(sql("SELECT count(*) FROM _strata")) + 1)
        cells = db.arrow(sql("SELECT stratum, slots FROM _table_cells ORDER BY cell"))
        margins = db.arrow(sql("SELECT stratum, slots FROM _margins ORDER BY margin"))
        margin, links = map(integers, db.arrow("em.links").columns)
        (observed, donors), (partial, donees) = (
            (integers(pc.list_value_length(rows["slots"])), integers(pc.list_flatten(rows["slots"])))
            for rows in (cells, margins)
        )
        table = em.Table(
            np.searchsorted(integers(cells["stratum"]), strata),
            observed.astype(float),
            np.searchsorted(integers(margins["stratum"]), strata),
            partial.astype(float),
            np.searchsorted(margin, np.arange(len(partial) + 1)),
            links,
        )
        fitted, iterations, converged = em.fit(table, float(self._plan.tolerance), self._plan.max_iterations)
        donor_start = np.concatenate([[0], np.cumsum(observed)])
        self._listing.fits(table, iterations, converged)
        self._listing.donor_cells(table, fitted, donors[donor_start[:-1]])
        margin_of = np.zeros(len(self._households.seeds), np.int64)
        margin_of[donees] = np.repeat(np.arange(len(partial)), partial)
        cumulative = np.concatenate([[0], np.cumsum(fitted[links])])
        return Options(table.link_start, links, cumulative, donor_start, donors, 0), margin_of

    def draw(self, sampler: Sampler, options: Options, margin_of: np.ndarray) -> None:
        db, households, listed = self._step.db, self._households, self._plan.detail and not self._step.replay
        donees = integers(db.arrow(sql("SELECT id - 1 FROM _waiting ORDER BY id")).column(0))
        draws = Draws(
            households.tables,
            households.records,
            households.blank,
            sampler,
            options,
            margin_of,
            # The level is in the seed, so that a donee's luck at one says nothing of the next.
            households.seeds + np.uint64(self._level + bool(options.synthetic)),
            self._plan.detail,
            households.encoding.values,
        )
        sizes = households.records.size
        done = (0.3, 1) if options.synthetic else (0, 0)
        add_actions(db, [Batch(draws, donees, np.arange(1, len(sizes) + 1), sizes, done)], self._level, VALUED_ACTION)
        if options.synthetic and listed:
            self._listing.synthetic_cells(db.map(draws.completions, shares(donees, sizes, db.threads)))
