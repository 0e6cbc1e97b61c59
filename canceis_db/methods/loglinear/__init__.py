"""canceis_loglinear: categorical imputations smoothed by a log-linear model.

The method is that of Thibaudeau and Winkler, "Smoothing imputations for categorical data in the linear regression
paradigm".
"""

from typing import Literal

from canceis_db.engine.errors import CanceisError, optional
from canceis_db.engine.procedure import PositiveCount, SourceText, Topic
from canceis_db.engine.sql import name, sql
from canceis_db.methods.loglinear.plan import make_plan
from canceis_db.records.actions import VALUED_ACTION, audit_actions, set_aside, sort_records
from canceis_db.records.cells import check_countable, count_cells
from canceis_db.records.editing import check_digits, edit_records
from canceis_db.store.steps import Draws, Step, step_procedure


@step_procedure(Topic.IMPUTE, "loglinear", "log-linear", draws=Draws.WITH_PROBABILITIES)
def canceis_loglinear(
    step: Step,
    impute: list[str],
    given: list[str],
    model: PositiveCount | list[list[str]] = 2,
    edits: list[str] | None = None,
    weight: str | None = None,
    strata: list[str] | None = None,
    cluster: list[str] | None = None,
    covariance: SourceText | None = None,
    fit: Literal["auto", "wls", "ml"] = "auto",
    partial: Literal["em", "gwls"] = "em",
    detail: bool = False,
    seed: int = 0,
) -> None:
    """Estimate the probabilities of `impute` given `given` under a hierarchical model, and draw the missing values."""
    db = step.db
    optional("scipy", "loglinear", "the log-linear model")
    if fit == "ml" and (covariance is not None or partial == "gwls"):
        raise CanceisError("covariance and partial := 'gwls' belong to least squares. Leave out fit := 'ml'.")
    if covariance is not None and (strata or cluster):
        raise CanceisError("covariance already holds the survey's design. Leave out strata and cluster, or it.")
    plan = make_plan(step.dictionary, impute, given, model, edits, weight, strata, cluster)
    scope = plan.scope
    db.progress.expect(stage=12, edit=13, fit=15, draw=25, write=25, audit=10)
    edit_records(step, scope, ordered=False)
    check_digits(db, scope, plan.variables)
    for variable in plan.variables:
        check_countable(db, scope, variable, "Derive a banded variable from it")
    sort_records(step, scope, VALUED_ACTION)
    failed = sql("id IN (SELECT id FROM _failures WHERE NOT soft)")
    set_aside(db, failed, "its reported values fail an edit, and this method changes none; use the NIM on it first")
    for variable in plan.given:
        lacking = sql("id IN (SELECT id FROM _units WHERE {cell} IS NULL)", cell=name(variable.qualified))
        set_aside(db, lacking, f"the given variable {variable.label} is missing; impute it first")
    # Imported here: SciPy is an extra, and numba takes a while to load.
    from canceis_db.methods.loglinear.smoothing import Options, smooth

    smooth(step, plan, Options(covariance, fit, partial, detail, seed))
    audit_actions(step, scope, VALUED_ACTION, detail)
    step.record_variables("impute", plan.imputed, cells=count_cells(db, scope))
    step.record_variables("match", plan.given)
