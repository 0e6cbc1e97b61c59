"""canceis_wdi: whole dwelling imputation.

The method is that of Statistics Canada, "Implementing whole dwelling (household) imputation".
"""

from typing import Annotated

from canceis_db.engine.procedure import NonNegative, Range, Topic
from canceis_db.methods.wdi import align, check_in, diagnostics  # noqa: F401
from canceis_db.methods.wdi.audit import audit_results, audit_variables
from canceis_db.methods.wdi.copying import record_copies
from canceis_db.methods.wdi.matching import find_donors
from canceis_db.methods.wdi.plan import make_plan
from canceis_db.store.changes import apply_changes
from canceis_db.store.steps import Draws, Step, step_procedure


@step_procedure(Topic.DWELLINGS, "wdi", "whole dwelling", draws=Draws.AT_RANDOM, keeps_edits=False)
def canceis_wdi(
    step: Step,
    status: str,
    keep: list[str],
    match: list[str] | None = None,
    levels: list[list[str]] | None = None,
    must_match: list[str] | None = None,
    max_uses: Annotated[int, Range(1, 1e15)] = 3,
    min_ratio: NonNegative = 1,
    seed: int = 0,
) -> None:
    """Give each dwelling that did not respond the whole record of a matching donor."""
    plan = make_plan(step.dictionary, status, keep, match, levels, must_match)
    progress = step.db.progress
    progress.expect(match=50, write=25, audit=20)
    progress.begin("match")
    find_donors(step, plan, max_uses, min_ratio, seed)
    progress.begin("write")
    record_copies(step, plan)
    progress.begin("audit")
    # While the tables still hold the recipients' own rows.
    audit_results(step, plan)
    progress.begin("write")
    apply_changes(step.db, step.name, {table.name: table for table in plan.tables})
    audit_variables(step, plan)
