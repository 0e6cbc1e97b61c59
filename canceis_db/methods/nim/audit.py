"""Turns the actions that a NIM step found into changes and audit rows."""

from canceis_db.errors import counted
from canceis_db.methods.nim.plan import Plan
from canceis_db.records.cells import cell_columns, count_cells
from canceis_db.sql import NOTHING, alike, literal, name, sql
from canceis_db.store.changes import write_changes
from canceis_db.store.steps import Step
from canceis_db.store.text import key_text

# Above this share of recipients, widened groups are the rule and no longer the exception.
_MANY_FALLBACKS = 0.1


def audit_results(step: Step, plan: Plan) -> None:
    db, scope = step.db, plan.scope
    keys = {
        "unit": scope.unit_text("u"),
        "member": scope.member_text("u"),
        "donor": scope.unit_text("d"),
        "donor_member": scope.member_text("d"),
    }
    members = NOTHING
    if scope.members:
        same = {row: alike(row, of, [f"k{i}" for i in range(len(scope.keys))]) for row, of in (("m", "u"), ("dm", "d"))}
        members = sql(
            "LEFT JOIN _members AS m ON {m} AND m.position = c.position "
            "LEFT JOIN _members AS dm ON {dm} AND dm.position = c.donor_position",
            **same,
        )
    db.run("nim/cells", **keys | cell_columns(scope), members=members)
    db.run("nim/changes")
    write_changes(db, step.name, scope.checked)
    db.run("nim/audit_actions", step=step.name, **keys)
    fixed = [(name("u", f"g{index}"), variable.type) for index, variable in enumerate(scope.groups[: plan.must_match])]
    classes = [f"g{index}" for index in range(plan.must_match)]
    labels = ", ".join(variable.label for variable in scope.groups[: plan.must_match])
    db.run(
        "nim/audit_units",
        step=step.name,
        **keys,
        size=scope.size,
        group=sql("coalesce({group}, 'NULL')", group=scope.group_text("u")) if scope.groups else literal("all"),
        classes=[name(column) for column in classes],
        alike=alike("u", "pool", classes),
        within=sql(
            "' with ' || {labels} || ' = ' || coalesce({values}, 'NULL')",
            labels=literal(labels),
            values=key_text(fixed),
        )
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
            "one. audit.units.reason marks them."
        )
