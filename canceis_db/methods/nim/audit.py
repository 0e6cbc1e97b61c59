"""Audits a NIM step."""

from collections.abc import Mapping
from typing import Any

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Row
from canceis_db.engine.errors import counted
from canceis_db.methods.nim.balance import audit_balance
from canceis_db.methods.nim.plan import Plan
from canceis_db.records.actions import DONATED_ACTION, audit_actions
from canceis_db.records.cells import count_cells
from canceis_db.store.steps import Step

# Above this share of recipients, widened groups are the rule and no longer the exception.
_MANY_FALLBACKS = 0.1
# Reuse that makes the variance of a total this many times that of a full response.
_MOST_INFLATION = 8


def audit_results(step: Step, plan: Plan, widened: int) -> None:
    """`widened` is the number of imputed records that found no donor at level 1."""
    scope = plan.scope
    counts = audit_actions(step, scope, DONATED_ACTION, plan.given.detail, plan.must_match, computed=plan.summed)
    cells = count_cells(step.db, scope)
    facts: dict[str, Mapping[Variable, Any]] = {
        "weight": plan.weights,
        "scale": {variable: own.scale for variable, own in plan.spacings.items()},
        "transform": {variable: own.transform for variable, own in plan.spacings.items()},
    }
    step.record_variables("impute", scope.checked, cells=cells, **facts)
    step.record_variables("match", [variable for variable in plan.weights if variable not in scope.checked], **facts)
    _warn(step, counts | {"widened": widened})
    _warn_of_few_donors(step, plan)
    if counts["imputed"]:
        audit_balance(step, plan, cells)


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


def _warn_of_few_donors(step: Step, plan: Plan) -> None:
    found = step.db.row("nim.reuse")
    if found["served"] >= 50 and found["squares"] > _MOST_INFLATION * found["records"] and not plan.given.max_uses:
        remedy = "Give max_uses, or match less narrowly."
        if len(plan.scope.checked) > 1 and not plan.given.partial_donors and 2 * found["served"] > found["records"]:
            remedy = "Few records are complete: give partial_donors := true, or impute fewer variables in a step."
        step.warn(
            f"{counted(found['donors'], 'donor')} served {found['served']:,} records, one of them {found['most']:,} "
            f"times, so totals and shares rest on few answers. {remedy}"
        )
