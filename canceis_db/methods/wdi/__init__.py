"""Whole dwelling imputation, which wdi.sql sets out, with its diagnostics and alignment."""

from canceis_db.engine.procedure import Topic
from canceis_db.methods.wdi import align, diagnostics  # noqa: F401
from canceis_db.methods.wdi.audit import audit_results, audit_variables
from canceis_db.methods.wdi.copying import record_copies
from canceis_db.methods.wdi.kept import warn_of_broken_edits
from canceis_db.methods.wdi.matching import find_donors
from canceis_db.methods.wdi.plan import Arguments, make_plan
from canceis_db.store.changes import apply_changes
from canceis_db.store.steps import Donors, Draws, Step, step_procedure


@step_procedure(
    Topic.DWELLINGS,
    "wdi",
    "whole dwelling",
    draws=Draws.AT_RANDOM,
    keeps_edits=False,
    donors=Donors.BY_KEYS,
    grouped_by=lambda given: (given.get("levels") or [given.get("match")])[0],
    ties_groups=lambda given: "caps its donors",
)
def canceis_wdi(step: Step, given: Arguments) -> None:
    """Give each dwelling that did not respond the whole record of a matching donor."""
    plan, progress = make_plan(step.dictionary, given), step.db.progress
    progress.expect(match=50, write=25, audit=20)
    progress.begin("match")
    find_donors(step, plan, given)
    progress.begin("write")
    record_copies(step, plan)
    progress.begin("audit")
    audit_results(step, plan)
    progress.begin("write")
    apply_changes(step.db, step.name, {table.name: table for table in plan.tables})
    audit_variables(step, plan)
    if not step.replay:
        warn_of_broken_edits(step, plan)
