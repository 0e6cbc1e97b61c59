"""canceis_prorate: scales the parts of failed sums to their totals."""

from canceis_db.edits.compiler import edits_for
from canceis_db.edits.limits import largest_imputed
from canceis_db.edits.sums import sums_of
from canceis_db.engine.errors import CanceisError, counted
from canceis_db.engine.procedure import Topic
from canceis_db.engine.sql import statement
from canceis_db.records.cells import count_cells, decoded, write_cells
from canceis_db.records.derived import warn_of_outdated
from canceis_db.records.editing import check_digits, edit_records
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Step, step_procedure


@step_procedure(Topic.IMPUTE, "amounts", "prorating")
def canceis_prorate(step: Step, impute: list[str], edits: list[str] | None = None) -> None:
    """Scale the parts of each failed sum to its total: only the imputed ones, if there are any.

    impute: the parts that may be scaled. A total changes only as a part of another sum
    edits: the sums, and the rules that must not be broken; by default those that name a variable in impute
    """
    db, dictionary = step.db, step.dictionary
    imputed = dictionary.imputable(impute)
    hard = [edit for edit in edits_for(dictionary, edits, imputed) if not edit.soft]
    scope = Scope(dictionary, dictionary.tables_of(imputed), hard, imputed)
    sums = sums_of(scope.rules)
    if not any(variable in imputed for own in sums for variable in own.variables):
        raise CanceisError(
            "no variable in impute is in a sum. Define one, as with canceis_rule('adds_up', 'a + b <> total')."
        )
    db.progress.expect(stage=25, edit=20, prorate=25, write=15, audit=15)
    edit_records(step, scope)
    check_digits(db, scope, [variable for own in sums for variable in own.variables])
    # Imported here: numba takes a while to load, and most procedures need none of it.
    from canceis_db.methods.prorate.kernel import run_kernel

    db.progress.begin("prorate")
    run_kernel(scope)
    write_cells(step, scope, statement("prorate.changes", value=decoded(scope, "cell")), reason="prorated")
    numbers = [number for number, rule in enumerate(scope.rules) if any(rule is own.rule for own in sums)]
    largest = largest_imputed(scope.rules)
    db.run("prorate.audit_units", step=step.name, unit=scope.unit_text("u"), sums=numbers, largest=largest)
    step.record_variables("impute", imputed, cells=count_cells(db, scope))
    warn_of_outdated(step, hard)
    if unresolved := db.row("store.step_counts", step=step.name)["unresolved"]:
        step.warn(f"{counted(unresolved, 'record')} left unresolved. diagnostics.unresolved says why.")
