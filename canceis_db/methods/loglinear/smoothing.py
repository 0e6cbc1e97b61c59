"""Fits the step's table, audits the fit, and draws from it."""

import numpy as np
import pyarrow as pa

from canceis_db.engine.blas import one_thread
from canceis_db.engine.errors import CanceisError, counted, listed, located
from canceis_db.engine.sql import TRUE, sql
from canceis_db.methods.loglinear.covariance import log_odds_numbers, read_precision
from canceis_db.methods.loglinear.fitting import EMPTY_CELL, fit_em, fit_gwls
from canceis_db.methods.loglinear.plan import Plan
from canceis_db.methods.loglinear.table import MAX_DESIGN, Table
from canceis_db.methods.loglinear.variance import goodness_of_fit, standard_errors
from canceis_db.records.actions import VALUED_ACTION, set_aside, waiting
from canceis_db.records.cells import cell_json, record_keys
from canceis_db.records.encoding import integers
from canceis_db.records.follow_ups import deciders_of
from canceis_db.records.kernels import Batch, add_actions, announcing_compile
from canceis_db.store.steps import Step
from canceis_udfs import EMPTY
from canceis_udfs.loglinear import FORBIDDEN, SOFT_CASE

_MOST_SHARES = 3_000
# Of the recipients: a category's count may move by this much for want of a limiting variable, without a warning.
_SLIGHT_SHIFT = 0.02


def smooth(step: Step, plan: Plan) -> None:
    with announcing_compile(step.db):
        step.db.progress.begin("fit")
        with one_thread():
            table = Table(step, plan)
            probability = _fit(step, plan, table)
        if table.pooled:
            step.warn(
                "the edits allow different values to records with the same given values, by "
                f"{listed(variable.label for variable in plan.limiting)}. With covariance, or in so large a table, the "
                "fit pools them, which biases the draws. Add to given a variable that tells them apart."
            )
        step.db.progress.begin("draw")
        _draw(step, plan, table, probability)


def _fit(step: Step, plan: Plan, table: Table) -> np.ndarray:
    """The probabilities, NaN where they are not identified."""
    asked, counts, design, precision = plan.asked, table.counts, table.design, None
    parts, allowed = table.parts, table.allowed[: table.parts.rows]
    observed = parts.total(table.observed)
    numbers = log_odds_numbers(allowed, observed.sum(axis=1) > 0)
    if asked.covariance is not None:
        with located("covariance"):
            precision = read_precision(step.db, asked.covariance, allowed, numbers)
    needs_squares = precision is not None or asked.partial == "gwls"
    method = asked.fit if asked.fit != "auto" else "wls" if needs_squares else "ml"
    free_shares = asked.partial == "gwls" and len(counts.partial) > 0
    if free_shares and (counts.margins.nnz > _MOST_SHARES or counts.margins.nnz * table.allowed.size > MAX_DESIGN):
        raise CanceisError(
            f"partial := 'gwls' would search over {counts.margins.nnz:,} shares, too many for this table. Use 'em'."
        )
    fit = fit_em(design, counts, method == "wls", precision)
    if free_shares:
        fit = fit_gwls(design, counts, fit, precision)
    sampling = table.sampling()
    errors = standard_errors(design, counts, fit, sampling, precision, free_shares, parts)
    if method == "wls" and counts.empty.any():
        step.warn(
            f"least squares took {EMPTY_CELL} for {counted(int(counts.empty.sum()), 'empty cell')}, which overstates "
            "rare categories. Use fit := 'ml'."
        )
    if not fit.converged:
        step.warn(
            f"the fit did not converge in {fit.iterations:,} iterations, and its last was used. Simplify the model."
        )
    if errors is None:
        step.warn(
            "the minimum of partial := 'gwls' is not unique, so there are no standard errors. Use partial := 'em'."
        )
    step.notes["fit_used"] = method
    about = {"step": step.name, "fit": method, "cells": allowed.size, "parameters": design.shape[2]}
    about |= {"iterations": fit.iterations, "converged": fit.converged}
    step.db.insert(sql("audit.loglinear_fits"), [about | goodness_of_fit(design, counts, fit, sampling, precision)])
    unknown = table.allowed & ~table.identified[:, None]
    if errors is not None:
        unknown |= table.allowed & np.isinf(errors[: len(unknown)])
    hidden = parts.mean(unknown).ravel() > 0
    columns = {
        "cells": table.encoding.listed(table.cells, 0 * table.cells, table.grid.reshape(-1, len(table.cells))),
        "observed": observed.ravel(),
        "probability": pa.array(parts.mean(fit.probability).ravel(), mask=hidden),
        "se": pa.nulls(len(hidden), pa.float64())
        if errors is None
        else pa.array(errors[-parts.rows :].ravel(), mask=hidden),
        "log_odds": pa.array(numbers.ravel(), mask=numbers.ravel() == 0),
    }
    with step.db.lent("_listed", columns):
        step.db.run("loglinear.audit_cells", step=step.name, cell=cell_json(plan.scope, plan.variables))
    return np.where(unknown, np.nan, fit.probability)


def _warn_of_unknown_limits(
    step: Step, plan: Plan, table: Table, values: np.ndarray, part: np.ndarray, probability: np.ndarray
) -> None:
    """A recipient of unknown age is drawn as the adults are, although it may be a child."""
    parts, known = table.parts, np.nan_to_num(probability)
    gaps = np.nan_to_num(probability - parts.mean(known)[parts.row])
    for variable in plan.limiting if parts.divided else ():
        lacking = part[np.isnan(values[:, plan.scope.variables.index(variable)])]
        shift = np.bincount(lacking, minlength=len(gaps)) @ gaps
        if np.abs(shift).max() > max(_SLIGHT_SHIFT * len(part), np.sqrt(len(lacking))):
            step.warn(
                f"{variable.label} is missing in {counted(len(lacking), 'recipient')}, so the edits that name it could "
                "not limit their draws, which biases them. Impute it first."
            )


def _blank_skipped(step: Step, plan: Plan, table: Table, values: np.ndarray) -> None:
    """Take out the answers to questions that were skipped, and to those that such answers opened."""
    chain = sorted(table.skippable, key=lambda variable: len(deciders_of(plan.scope, variable)))
    columns = [plan.scope.variables.index(variable) for variable in chain]
    failing = sql("SELECT slot FROM _slots SEMI JOIN (FROM _failures WHERE NOT soft) USING (id)")
    for some in table.batches(integers(step.db.arrow(failing).column(0))) if chain else ():
        reported = values[some]
        values[some[:, None], columns] = np.nan
        for column in columns:
            _set_if_possible(table, values, some, column, reported[:, column])


def _set_if_possible(table: Table, values: np.ndarray, slots: np.ndarray, column: int, to: np.ndarray | float) -> None:
    """The cell is left blank where the edits would then leave the record nothing."""
    values[slots, column] = to
    values[slots[(table.judged(values[slots]) == FORBIDDEN).all(axis=1)], column] = np.nan


def _presume_skips(step: Step, plan: Plan, table: Table, values: np.ndarray) -> None:
    for variable in (*table.skippable, *plan.follow_ups):
        query = sql("SELECT slot FROM _slots WHERE {presumed}", presumed=table.is_presumed(variable))
        column = plan.scope.variables.index(variable)
        for some in table.batches(integers(step.db.arrow(query).column(0))):
            _set_if_possible(table, values, some, column, EMPTY)


def _draw(step: Step, plan: Plan, table: Table, probability: np.ndarray) -> None:
    db, scope, given = step.db, plan.scope, len(plan.given)
    if not waiting(db):
        return
    db.run("loglinear.luck", salt=step.salt(plan.asked.seed), **record_keys(scope))
    records, ids = table.encoding.fetch(sql("_slots"))
    luck = db.arrow(sql("SELECT luck FROM _slots ORDER BY slot")).column(0).to_numpy()
    values = records.values.reshape(len(ids), -1)
    _blank_skipped(step, plan, table, values)
    _presume_skips(step, plan, table, values)
    row, unknown = table.part_of(values), np.isnan(probability)
    _warn_of_unknown_limits(step, plan, table, values, row, probability)

    def choices(slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        verdict = table.judged(values[slots])
        # A case of a soft edit is drawn only where nothing else can be.
        best = verdict == verdict.max(axis=1, keepdims=True)
        return verdict, best & (verdict != FORBIDDEN) & table.allowed[row[slots]]

    doubtful = np.flatnonzero(unknown.any(axis=1)[row])
    unidentified = np.concatenate(
        [some[(choices(some)[1] & unknown[row[some]]).any(axis=1)] for some in table.batches(doubtful)]
    )
    with db.lent("_unidentified", {"id": ids[unidentified]}):
        reason = "the model is not identified for it, since no complete record shows such values; simplify the model"
        set_aside(db, sql("id IN (SELECT id FROM _unidentified)"), reason)

    def work(slots: np.ndarray) -> pa.Array:
        verdict, open_cells = choices(slots)
        shares = np.fmax(probability[row[slots]], 1e-200) * open_cells
        running = np.cumsum(shares, axis=1)
        drawn = (running <= luck[slots, None] * running[:, -1:]).sum(axis=1)
        record, column = np.nonzero(shares * (plan.asked.detail or np.arange(shares.shape[1]) == drawn[:, None]))
        action, place = np.nonzero(np.isnan(values[slots[record]][:, table.cells[given:]]))
        return table.encoding.actions(
            np.searchsorted(record, np.arange(len(slots) + 1)),
            np.searchsorted(action, np.arange(len(record) + 1)),
            table.encoding.values(table.cells[given:][place], 0 * place, table.combinations[column[action], place]),
            probability=shares[record, column] / running[record, -1],
            chosen=column == drawn[record],
            soft=verdict[record, column] == SOFT_CASE,
        )

    served = integers(db.arrow(sql("SELECT slot FROM _slots SEMI JOIN _waiting USING (id)")).column(0))
    add_actions(db, [Batch(work, served, ids, records.size, (0.3, 1))], 1, VALUED_ACTION, travels=False)
    waiting(db)
    set_aside(db, TRUE, "no combination of known values passes the edits and agrees with what it reported")
