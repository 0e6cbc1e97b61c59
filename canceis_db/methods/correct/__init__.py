"""canceis_correct: mends amounts whose error has a recognisable cause.

The kinds of error are those of Scholtus, "Algorithms for correcting sign errors and rounding errors in business survey
data". Which cell has one is judged by its probability here.
"""

from canceis_db.engine.procedure import Topic
from canceis_db.engine.sql import statement
from canceis_db.methods.correct.plan import Arguments, make_plan
from canceis_db.records.cells import count_cells, decoded, write_cells
from canceis_db.records.derived import warn_of_outdated
from canceis_db.records.editing import check_digits, edit_records
from canceis_db.store.steps import Step, step_procedure


@step_procedure(Topic.PREPARE, "amounts", "correction")
def canceis_correct(step: Step, given: Arguments) -> None:
    """Mend amounts given in another unit, typing slips that a sum gives away, signs and rounding."""
    db, plan = step.db, make_plan(step.dictionary, given)
    scope = plan.scope
    db.progress.expect(stage=20, edit=15, correct=40, write=15, audit=10)
    edit_records(step, scope)
    check_digits(db, scope, scope.checked)
    # Imported here: numba takes a while to load, and most procedures need none of it.
    from canceis_db.methods.correct.kernel import run_kernel
    from canceis_udfs.accounts.slips import KINDS

    db.progress.begin("correct")
    run_kernel(plan)
    write_cells(step, scope, statement("correct.changes", value=decoded(scope, "cell")), reason="corrected")
    db.run("correct.audit_kinds", step=step.name, kinds=KINDS)
    db.run("correct.audit_units", step=step.name, unit=scope.unit_text("u"), ratio_to=given.ratio_to)
    step.record_variables("impute", scope.checked, cells=count_cells(db, scope))
    step.record_variables("match", filter(None, [plan.ratio_to]))
    warn_of_outdated(step, scope.edits)
