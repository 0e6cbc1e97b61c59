"""canceis_deduce: fills the cells for which the edits leave one possible value."""

from canceis_db.edits.compiler import edits_for
from canceis_db.edits.limits import largest_edited
from canceis_db.engine.procedure import Topic
from canceis_db.engine.sql import statement
from canceis_db.records.cells import count_cells, decoded, find_blanks, write_cells
from canceis_db.records.derived import warn_of_outdated
from canceis_db.records.editing import edit_records
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Step, step_procedure


@step_procedure(Topic.PREPARE, "modules", "deduction")
def canceis_deduce(step: Step, impute: list[str], edits: list[str] | None = None) -> None:
    """Fill the amounts and codes for which the edits and ranges leave one value.

    impute: the variables whose cells may be filled
    edits: the edits to deduce from, of which only the hard ones count; by default those that name a variable in impute
    """
    db, dictionary = step.db, step.dictionary
    imputed = dictionary.imputable(impute)
    hard = [edit for edit in edits_for(dictionary, edits, imputed) if not edit.soft]
    scope = Scope(dictionary, dictionary.tables_of(imputed), hard, imputed)
    db.progress.expect(stage=25, edit=20, deduce=25, write=15, audit=15)
    edit_records(step, scope)
    find_blanks(db, scope)
    # Imported here: numba takes a while to load, and most procedures need none of it.
    from canceis_db.methods.deduce.kernel import run_kernel

    db.progress.begin("deduce")
    run_kernel(dictionary, scope)
    write_cells(step, scope, statement("deduce.changes", value=decoded(scope, "cell")), reason="deduced")
    db.run("deduce.audit_units", step=step.name, unit=scope.unit_text("u"), largest=largest_edited(scope.rules))
    warn_of_outdated(step, hard)
    step.record_variables("impute", imputed, cells=count_cells(db, scope))
