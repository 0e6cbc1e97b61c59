"""Fits and draws level by level, from the smallest area to the whole file, and then from synthetic donors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from canceis_db.engine.database import Row
from canceis_db.engine.sql import TRUE, Sql, alike, literal, name, sql
from canceis_db.engine.values import group_text
from canceis_db.methods.em import lots
from canceis_db.methods.em.draws import Draws
from canceis_db.methods.em.households import Households
from canceis_db.methods.em.lots import Lot, running_shares
from canceis_db.methods.em.plan import Plan
from canceis_db.methods.em.synthetic import make_sampler
from canceis_db.records.actions import VALUED_ACTION, set_aside, waiting
from canceis_db.records.cells import cell_json
from canceis_db.records.encoding import integers
from canceis_db.records.kernels import Batch, add_actions, announcing_compile, shares
from canceis_db.store.steps import Step
from canceis_udfs.em import fit as em
from canceis_udfs.em.draw import Options, Sampler
from canceis_udfs.shared.records import layout

# The paper's count for a synthetic donor.
_TINY_COUNT = 1e-12


def draw_levels(step: Step, plan: Plan, weights: Sql | None) -> None:
    db, synthetic = step.db, plan.given.synthetic
    with announcing_compile(db):
        db.progress.begin("blank")
        households = Households(step, plan, weights)
        db.progress.begin("fit")
        sampler = make_sampler(households, learn=False)
        for number in range(1, len(plan.scope.groups) + 2):
            if not waiting(db):
                return
            level = _Level(households, number)
            for _ in level.lots():
                level.draw(sampler, *level.fit())
        if waiting(db) and synthetic:
            db.progress.begin("synthesize")
            db.run(sql("INSERT INTO _synthetic SELECT id FROM _waiting"))
            none = np.zeros(2, np.int64)
            options = Options(none, none, np.zeros(2), none, none, np.zeros(0), synthetic)
            sampler = make_sampler(households, learn=True)
            for _ in level.lots(donors=False):
                donees = integers(db.arrow(sql("SELECT unnest(ids) FROM _margins ORDER BY ALL")).column(0))
                lot = households.lot(donees)
                level.draw(sampler, lot, lot.slots(donees), options, np.zeros(len(lot.ids), np.int64))
        waiting(db)
        why = "and no synthetic one passes the edits" if synthetic else "and synthetic is 0"
        set_aside(db, TRUE, f"no donor matches it, {why}")


class _Level:
    def __init__(self, households: Households, level: int) -> None:
        step, plan = households.step, households.plan
        self._db, self._plan, self._households, self._level = step.db, plan, households, level
        self._listed = plan.given.detail and not step.replay
        areas = {f"g{i}": v.type for i, v in enumerate(plan.scope.groups[: len(plan.scope.groups) + 1 - level])}
        area = group_text([(name("s", column), kind) for column, kind in areas.items()])
        self._about = {"step": step.name, "level": level, "area": area}
        self._strata: Row = {"areas": [*map(name, areas)], "same_stratum": alike("u", "s", ["size", *areas])}

    def lots(self, donors: bool = True) -> Iterator[int]:
        """Make the table of each in turn, for those who wait now."""
        for number in self._db.column("em.strata", **self._strata, per_lot=lots.HOUSEHOLDS_PER_LOT):
            self._db.run("em.table", **self._strata, lot=number, donors=literal(donors))
            yield number

    def fit(self) -> tuple[Lot, np.ndarray, Options, np.ndarray]:
        """The lot's households, its donees' slots, what each margin offers, and each donee's margin by slot."""
        db, given = self._db, self._plan.given
        strata = np.arange(db.value(sql("SELECT count(*) FROM _strata")) + 1)
        cells = db.arrow(sql("SELECT stratum, ids FROM _table_cells ORDER BY cell"))
        margins = db.arrow(sql("SELECT stratum, ids FROM _margins ORDER BY margin"))
        margin, links = map(integers, db.arrow("em.links").columns)
        (of_cell, observed, donors), (of_margin, partial, donees) = (
            map(integers, (rows["stratum"], pc.list_value_length(rows["ids"]), pc.list_flatten(rows["ids"])))
            for rows in (cells, margins)
        )
        cell_start, margin_start = np.searchsorted(of_cell, strata), np.searchsorted(of_margin, strata)
        link_start = np.searchsorted(margin, np.arange(len(partial) + 1))
        # A cell that matches no donee is neither fitted nor drawn from, and in a large table most are such.
        used = (np.bincount(links, minlength=len(observed)) > 0) | self._listed
        donors, fetched = donors[np.repeat(used, observed)], observed * used
        lot = self._households.lot(np.sort(np.concatenate([donors, donees])))
        records, weights, donors, donees = lot.records, lot.weights, lot.slots(donors), lot.slots(donees)
        # The tolerance is in households of the mean weight.
        unit = self._households.mean_weight or 1.0
        in_cells, in_margins = (
            np.bincount(np.repeat(np.arange(len(sizes)), sizes), weights[slots], len(sizes)) / unit
            for sizes, slots in ((fetched, donors), (partial, donees))
        )
        table = em.Table(cell_start, np.maximum(in_cells, 1e-100), margin_start, in_margins, link_start, links)
        fitted, iterations, converged = em.fit(table, float(given.tolerance), given.max_iterations)
        counts = {
            "donors": np.bincount(of_cell, observed, len(iterations)),
            "donees": np.bincount(of_margin, partial * (np.diff(link_start) > 0), len(iterations)),
        }
        with db.lent("_fits", {"stratum": strata[:-1], "iterations": iterations, "converged": converged, **counts}):
            db.run("em.audit_fits", **self._about)
        donor_start = np.concatenate([[0], np.cumsum(fetched)])
        examples = donors[donor_start[:-1][used]]
        for size in np.unique(records.size[examples]) if self._listed else ():
            own = records.size[examples] == size
            values = records.values[records.offset[examples[own], None] + np.arange(len(layout(records, size)[0]))]
            self._list(
                size, values, False, stratum=of_cell[own], observed=unit * in_cells[own], fitted=unit * fitted[own]
            )
        margin_of = np.zeros(len(records.size), np.int64)
        margin_of[donees] = np.repeat(np.arange(len(partial)), partial)
        cumulative, running = running_shares(fitted[links], link_start), lot.running(donors, donor_start)
        return lot, np.sort(donees), Options(link_start, links, cumulative, donor_start, donors, running, 0), margin_of

    def draw(self, sampler: Sampler, lot: Lot, donees: np.ndarray, options: Options, margin_of: np.ndarray) -> None:
        db, households = self._db, self._households
        draws = Draws(
            households.tables,
            lot.ids,
            lot.records,
            lot.blank,
            sampler,
            options,
            margin_of,
            # The level is in the seed, so that a donee's luck at one says nothing of the next.
            lot.seeds + np.uint64(self._level + bool(options.synthetic)),
            self._plan.given.detail,
            households.encoding.values,
            households.encoding.judge,
        )
        sizes = lot.records.size
        done = (0.3, 1) if options.synthetic else (0, 0)
        add_actions(db, [Batch(draws, donees, lot.ids, sizes, done)], self._level, VALUED_ACTION)
        if options.synthetic and self._listed:
            self._list_synthetic(lot, db.map(draws.completions, shares(donees, sizes, db.threads)))

    def _list_synthetic(self, lot: Lot, completions: list[tuple[int, np.ndarray, np.ndarray, np.ndarray]]) -> None:
        """From `Draws.completions`: a donee's whole weight is shared among its own synthetic donors."""
        query = sql("SELECT {size}, stratum FROM _strata", size=name("size") if self._plan.scope.members else 0)
        strata = dict(self._db.run(query))
        for size in sorted({size for size, *_ in completions}):
            values, share, donee = map(
                np.concatenate, zip(*(own[1:] for own in completions if own[0] == size), strict=True)
            )
            share = share * lot.weights[donee]
            tiny, stratum = np.full(len(share), _TINY_COUNT), np.full(len(share), strata[size])
            self._list(size, values, True, stratum=stratum, observed=tiny, fitted=tiny + share)

    def _list(self, size: int, values: np.ndarray, synthetic: bool, **columns: np.ndarray) -> None:
        """Audit the table's cells, from a household in each."""
        plan, encoding, vector = self._plan, self._households.encoding, self._households.vector
        variables = plan.scope.variables
        column, position = encoding.layout(size)
        for variable, bounds in self._households.bands.items():
            own = column == variables.index(variable)
            # A band goes by its lower bound. What lies below the first has none, and is shown as null.
            band = np.append(bounds, np.nan)[np.searchsorted(bounds, values[:, own], "right") - 1]
            values[:, own] = np.where(np.isnan(values[:, own]), np.nan, band)
        kept = np.flatnonzero(np.array([variable in vector for variable in variables])[column])
        cells = encoding.listed(column[kept], position[kept], values[:, kept])
        # An aggregate of another table has no label.
        vector = [replace(variable, label=variable.label or variable.name) for variable in vector]
        with self._db.lent("_listed", {**columns, "cells": cells}):
            self._db.run("em.audit_cells", **self._about, synthetic=synthetic, cell=cell_json(plan.scope, vector))
