"""Writes one level's fits to the audit and, with `detail`, its cells."""

import numpy as np

from canceis_db.engine.sql import FALSE, TRUE, Sql, name, sql
from canceis_db.engine.values import group_text
from canceis_db.methods.em.households import Households
from canceis_db.methods.em.plan import Plan
from canceis_db.records.cells import cell_json
from canceis_db.store.steps import Step
from canceis_udfs.em.fit import Table
from canceis_udfs.shared.records import layout

# The paper's count for a synthetic donor.
_TINY_COUNT = 1e-12


class Listing:
    def __init__(self, step: Step, plan: Plan, households: Households, level: int, groups: int) -> None:
        self._db, self._plan, self._households = step.db, plan, households
        self._listed = plan.detail and not step.replay
        self._about = {
            "step": step.name,
            "level": level,
            "group": group_text([(name("s", f"g{i}"), v.type) for i, v in enumerate(plan.scope.groups[:groups])]),
            "size": plan.scope.size,
        }

    def fits(self, table: Table, iterations: np.ndarray, converged: np.ndarray) -> None:
        def by_stratum(counts: np.ndarray, start: np.ndarray) -> np.ndarray:
            return np.diff(np.concatenate([[0], np.cumsum(counts)])[start])

        columns = {
            "stratum": np.arange(len(iterations)),
            "donors": by_stratum(table.observed, table.cell_start),
            "donees": by_stratum(table.partial * (np.diff(table.link_start) > 0), table.margin_start),
            "iterations": iterations,
            "converged": converged,
        }
        with self._db.lent("_fits", columns):
            self._db.run("em.audit_fits", **self._about)

    def donor_cells(self, table: Table, fitted: np.ndarray, examples: np.ndarray) -> None:
        """`examples` has a donor of each cell."""
        records = self._households.records
        stratum = np.repeat(np.arange(len(table.cell_start) - 1), np.diff(table.cell_start))
        for size in np.unique(records.size[examples]) if self._listed else ():
            own = records.size[examples] == size
            values = records.values[records.offset[examples[own], None] + np.arange(len(layout(records, size)[0]))]
            self._cells(size, values, stratum[own], table.observed[own], fitted[own], FALSE)

    def synthetic_cells(self, completions: list[tuple[int, np.ndarray, np.ndarray]]) -> None:
        """From (size, values, probabilities): a donee's whole count is shared among its own synthetic donors."""
        for size in sorted({size for size, *_ in completions}):
            values, shares = (
                np.concatenate([found[part] for found in completions if found[0] == size]) for part in (1, 2)
            )
            stratum = self._db.value(
                sql(
                    "SELECT stratum FROM _strata WHERE {size} = {own}",
                    size=name("size") if self._plan.scope.members else 0,
                    own=int(size),
                )
            )
            tiny = np.full(len(shares), _TINY_COUNT)
            self._cells(size, values, np.full(len(shares), stratum), tiny, tiny + shares, TRUE)

    def _cells(
        self,
        size: int,
        values: np.ndarray,
        stratum: np.ndarray,
        observed: np.ndarray,
        fitted: np.ndarray,
        synthetic: Sql,
    ) -> None:
        plan, encoding = self._plan, self._households.encoding
        variables = plan.scope.variables
        column, position = layout(self._households.records, size)
        for variable, bounds in plan.bands.items():
            own = column == variables.index(variable)
            # A band goes by its lower bound. What lies below the first has none, and is shown as null.
            band = np.append(bounds, np.nan)[np.searchsorted(bounds, values[:, own], "right") - 1]
            values[:, own] = np.where(np.isnan(values[:, own]), np.nan, band)
        kept = np.flatnonzero(np.array([variable in plan.vector for variable in variables])[column])
        cells = encoding.listed(column[kept], position[kept], values[:, kept])
        with self._db.lent("_listed", {"stratum": stratum, "observed": observed, "fitted": fitted, "cells": cells}):
            self._db.run("em.audit_cells", **self._about, synthetic=synthetic, cell=cell_json(plan.scope, plan.vector))
