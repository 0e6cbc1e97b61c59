"""canceis_em: households imputed from a maximum-likelihood distribution.

The method is that of Sands, "Simplified census edit and imputation based on statistical principles".
"""

from typing import Literal

from canceis_db.engine.errors import counted
from canceis_db.engine.procedure import Count, Positive, PositiveCount, Scalar, Topic
from canceis_db.engine.sql import sql
from canceis_db.methods.em.plan import Plan, check_values, make_scope, read_bands
from canceis_db.records.actions import VALUED_ACTION, audit_actions, sort_records
from canceis_db.records.cells import count_cells, find_blanks
from canceis_db.records.editing import check_digits, edit_records
from canceis_db.store.steps import Draws, Step, step_procedure

_MANY_SYNTHETIC = 0.1


@step_procedure(Topic.IMPUTE, "em", "household EM", draws=Draws.WITH_PROBABILITIES)
def canceis_em(
    step: Step,
    impute: list[str],
    edits: list[str] | None = None,
    match: list[str] | None = None,
    group_by: list[str] | None = None,
    bands: dict[str, list[Scalar]] | None = None,
    tolerance: Positive = 1e-8,
    max_iterations: PositiveCount = 1000,
    synthetic: Count = 100,
    synthetic_weights: Literal["conditional", "marginal"] = "conditional",
    detail: bool = False,
    seed: int = 0,
) -> None:
    """Blank what fails, fit the distribution of whole households by EM, and draw each one's blanks from it."""
    db = step.db
    scope = make_scope(step.dictionary, impute, edits, match, group_by)
    banded = read_bands(step.dictionary, scope, bands or {})
    plan = Plan(scope, banded, tolerance, max_iterations, synthetic, synthetic_weights == "conditional", detail, seed)
    db.progress.expect(stage=8, edit=6, blank=16, fit=30, synthesize=28, write=9, audit=3)
    edit_records(step, scope)
    check_digits(db, scope, plan.vector)
    check_values(db, plan)
    find_blanks(db, scope)
    db.run(sql("CREATE OR REPLACE TEMP TABLE _synthetic (id BIGINT)"))
    if sort_records(step, scope, VALUED_ACTION):
        # Imported here: numba takes a while to load, and most procedures need none of it.
        from canceis_db.methods.em.levels import draw_levels

        draw_levels(step, plan)
    remark = sql("CASE WHEN a.id IN (SELECT id FROM _synthetic) THEN 'synthetic donor' END")
    imputed = audit_actions(step, scope, VALUED_ACTION, detail, remark=remark)["imputed"]
    step.record_variables("impute", scope.checked, cells=count_cells(db, scope))
    step.record_variables("match", scope.matched)
    _report(step, imputed)


def _report(step: Step, imputed: int) -> None:
    found = step.db.row("em.summary", step=step.name)
    served = f"{found['synthetic']:,} of {imputed:,} donees ({found['synthetic'] / max(imputed, 1):.1%})"
    step.db.notices.append(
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
