"""canceis_loglinear: categorical imputations smoothed by a log-linear model, as loglinear.sql sets out."""

from canceis_db.engine.errors import optional
from canceis_db.engine.procedure import Topic
from canceis_db.engine.sql import TRUE, literal, name, sql
from canceis_db.methods.loglinear.plan import Arguments, make_plan
from canceis_db.records.actions import VALUED_ACTION, audit_actions, set_aside, sort_records
from canceis_db.records.cells import check_countable, count_cells
from canceis_db.records.editing import check_digits, edit_records
from canceis_db.store.steps import Draws, Step, step_procedure


@step_procedure(Topic.IMPUTE, "loglinear", "log-linear", draws=Draws.WITH_PROBABILITIES)
def canceis_loglinear(step: Step, asked: Arguments) -> None:
    """Estimate the probabilities of `impute` given `given` under a hierarchical model, and draw the missing values."""
    optional("scipy", "loglinear", "the log-linear model")
    plan = make_plan(step.dictionary, asked)
    db, scope = step.db, plan.scope
    db.progress.expect(stage=12, edit=13, fit=15, draw=25, write=25, audit=10)
    edit_records(step, scope, ordered=False)
    check_digits(db, scope, plan.variables)
    for variable in plan.variables:
        check_countable(db, scope, variable, "Derive a banded variable from it")
    sort_records(step, scope, VALUED_ACTION)
    skips = [literal(n) for n, rule in enumerate(scope.rules) if rule in map(scope.skips.get, plan.imputed)]
    failed = sql("id IN (SELECT id FROM _failures WHERE NOT soft AND NOT list_contains([{skips}], rule))", skips=skips)
    set_aside(db, failed, "its reported values fail an edit, and this method changes none; use the NIM on it first")
    for variable in plan.given:
        asked_it = name(variable.asked) if variable.description.applies_if else TRUE
        query = "id IN (SELECT id FROM _units WHERE {cell} IS NULL AND {asked} IS NOT false)"
        lacking = sql(query, cell=name(variable.qualified), asked=asked_it)
        set_aside(db, lacking, f"the given variable {variable.label} is missing; impute it first")
    # Imported here: SciPy is an extra, and numba takes a while to load.
    from canceis_db.methods.loglinear.smoothing import smooth

    smooth(step, plan)
    audit_actions(step, scope, VALUED_ACTION, asked.detail)
    step.record_variables("impute", plan.imputed, cells=count_cells(db, scope))
    step.record_variables("match", plan.given)
