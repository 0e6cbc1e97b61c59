"""canceis_em: households imputed from a maximum-likelihood distribution, as em.sql sets out."""

from canceis_db.engine.errors import counted
from canceis_db.engine.procedure import Topic
from canceis_db.engine.sql import literal, sql
from canceis_db.methods.em.plan import Arguments, make_plan
from canceis_db.records.actions import VALUED_ACTION, audit_actions, sort_records
from canceis_db.records.cells import check_countable, count_cells, find_blanks
from canceis_db.records.editing import check_digits, edit_records
from canceis_db.records.weights import record_weights
from canceis_db.store.steps import Donors, Draws, Step, step_procedure

_MANY_SYNTHETIC = 0.1


@step_procedure(
    Topic.IMPUTE,
    "em",
    "household EM",
    draws=Draws.WITH_PROBABILITIES,
    donors=Donors.IN_GROUPS,
    ties_groups=lambda given: "learns its blame across groups" if given["blame"] else None,
)
def canceis_em(step: Step, given: Arguments) -> None:
    """Blank what fails, fit the distribution of whole households by EM, and draw each one's blanks from it."""
    plan = make_plan(step.dictionary, given)
    db, scope = step.db, plan.scope
    db.progress.expect(stage=8, edit=6, blank=16, fit=30, synthesize=28, write=9, audit=3)
    edit_records(step, scope)
    check_digits(db, scope, plan.vector)
    for variable in (variable for variable in plan.vector if variable not in plan.bands):
        key = variable.name if variable.name.isidentifier() else literal(variable.name).text
        check_countable(db, scope, variable, f"Give it bands, as in bands := {{{key}: [0, 15, 65]}}")
    remedy = "Give each household one weight of 0 or more, with canceis_update."
    weights = record_weights(db, scope, plan.sampling_weight, remedy) if plan.sampling_weight else None
    find_blanks(db, scope)
    db.run(sql("CREATE OR REPLACE TEMP TABLE _synthetic (id BIGINT)"))
    if sort_records(step, scope, VALUED_ACTION):
        # Imported here: numba takes a while to load, and most procedures need none of it.
        from canceis_db.methods.em.levels import draw_levels

        draw_levels(step, plan, weights)
    remark = sql("CASE WHEN a.id IN (SELECT id FROM _synthetic) THEN 'synthetic donor' END")
    imputed = audit_actions(step, scope, VALUED_ACTION, given.detail, remark=remark)["imputed"]
    step.record_variables("impute", scope.checked, cells=count_cells(db, scope))
    step.record_variables("match", plan.matched)
    found = db.row("em.summary", step=step.name)
    served = f"{found['synthetic']:,} of {imputed:,} donees ({found['synthetic'] / max(imputed, 1):.1%})"
    db.notices.append(
        f"Step '{step.name}' blanked {counted(found['blanked'], 'reported cell')}, and gave {served} a synthetic donor."
    )
    if found["unconverged"]:
        step.warn(
            f"{found['unconverged']:,} of {counted(found['fits'], 'fit')} did not converge, and their last iteration "
            "was used. Raise max_iterations; audit.em_fits has each."
        )
    if found["synthetic"] > _MANY_SYNTHETIC * imputed:
        step.warn(
            f"{served} matched no donor and got a synthetic one, so the fitted distribution did not decide them. "
            "Use wider bands or fewer variables, or the NIM."
        )
