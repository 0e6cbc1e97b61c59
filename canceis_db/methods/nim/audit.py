"""Audits a NIM step."""

from canceis_db.engine.database import Row
from canceis_db.engine.errors import counted
from canceis_db.methods.nim.plan import Plan
from canceis_db.records.actions import DONATED_ACTION, audit_actions
from canceis_db.records.cells import count_cells
from canceis_db.store.steps import Step

# Above this share of recipients, widened groups are the rule and no longer the exception.
_MANY_FALLBACKS = 0.1


def audit_results(step: Step, plan: Plan) -> None:
    scope = plan.scope
    counts = audit_actions(step, scope, DONATED_ACTION, plan.given.detail, plan.must_match)
    facts = {"weight": plan.weights, "scale": plan.scales}
    step.record_variables("impute", scope.checked, cells=count_cells(step.db, scope), **facts)
    step.record_variables("match", [variable for variable in plan.weights if variable not in scope.checked], **facts)
    _warn(step, counts)


def _warn(step: Step, counts: Row) -> None:
    if counts["widened"] > _MANY_FALLBACKS * counts["imputed"]:
        step.warn(
            f"{counts['widened']:,} of {counts['imputed']:,} imputed records found no donor at level 1. "
            "Use larger imputation groups; audit.imputation_groups shows which are short."
        )
    if counts["cut_short"]:
        step.warn(
            f"the search reached its limit for {counted(counts['cut_short'], 'record')}, which pass their edits but "
            "may have changed more than was needed. audit.units.reason marks them."
        )
