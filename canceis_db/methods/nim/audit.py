"""Turns the actions that a NIM step found into changes and audit rows."""

from canceis_db.errors import counted
from canceis_db.methods.nim.plan import Plan
from canceis_db.records.cells import count_cells, record_keys, write_cells
from canceis_db.records.review import watching_soft_cases
from canceis_db.sql import alike, literal, name, sql, statement
from canceis_db.store.steps import Step
from canceis_db.store.text import group_text

# Above this share of recipients, widened groups are the rule and no longer the exception.
_MANY_FALLBACKS = 0.1


def audit_results(step: Step, plan: Plan) -> None:
    db, scope = step.db, plan.scope
    keys = record_keys(scope)
    with watching_soft_cases(step, scope, sql("SELECT id FROM _actions WHERE action.chosen AND action.soft")):
        write_cells(step, scope, statement("nim/found"))
    db.run("records/audit_actions", step=step.name, **keys)
    fixed = [(name("u", f"g{index}"), variable.type) for index, variable in enumerate(scope.groups[: plan.must_match])]
    classes = [f"g{index}" for index in range(plan.must_match)]
    labels = ", ".join(variable.label for variable in scope.groups[: plan.must_match])
    db.run(
        "nim/audit_units",
        step=step.name,
        **keys,
        size=scope.size,
        group=scope.group_text("u"),
        classes=[name(column) for column in classes],
        alike=alike("u", "pool", classes),
        within=sql("{what} || {values}", what=literal(f" with {labels} = "), values=group_text(fixed))
        if fixed
        else literal(""),
    )
    facts = {"weight": plan.weights, "scale": plan.scales}
    step.record_variables("impute", scope.checked, cells=count_cells(db, scope), **facts)
    step.record_variables("match", [variable for variable in plan.weights if variable not in scope.checked], **facts)
    _warn(step)


def _warn(step: Step) -> None:
    counts = step.db.row("nim/outcomes")
    if counts["unresolved"]:
        step.warn(f"{counted(counts['unresolved'], 'record')} left unresolved. diagnostics.unresolved says why.")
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
    if counts["soft"]:
        step.warn(
            f"{counted(counts['soft'], 'record')} got a new case of a soft or respected edit, since no action avoided "
            "one. audit.soft_cases lists them."
        )
