"""canceis_truth_deck: damages the user's own passed units, so that settings can be compared without outside truth."""

from canceis_db.edits.compiler import edits_for
from canceis_db.edits.limits import largest_edited
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.procedure import Share, Topic
from canceis_db.engine.sql import literal, sql, statement, union_all
from canceis_db.engine.values import as_text
from canceis_db.records.cells import count_cells, write_cells
from canceis_db.records.editing import find_failures, find_nonresponse, list_imputed_before
from canceis_db.records.scope import Scope
from canceis_db.records.staging import stage
from canceis_db.store.steps import Step, step_procedure


@step_procedure(Topic.REVIEW, "questions", "truth deck")
def canceis_truth_deck(
    step: Step,
    variables: list[str],
    blank: Share = 0.05,
    corrupt: Share = 0.01,
    edits: list[str] | None = None,
    seed: int = 0,
) -> None:
    """Blank and corrupt cells of the units that pass, for canceis_evaluate to score against. Undo it afterwards."""
    db, dictionary = step.db, step.dictionary
    if not 0 < blank + corrupt <= 1:
        raise CanceisError("blank and corrupt are shares of the cells. Together they must be above 0 and at most 1.")
    damaged = dictionary.imputable(variables, "variables")
    hard = [edit for edit in edits_for(dictionary, edits, damaged) if not edit.soft]
    scope = Scope(dictionary.tables_of(damaged), hard, damaged)
    db.progress.expect(stage=15, edit=10, write=65, audit=10)
    db.progress.begin("stage")
    stage(dictionary, scope)
    db.progress.begin("edit")
    find_failures(db, scope, dict(enumerate(scope.rules)))
    find_nonresponse(db, scope)
    list_imputed_before(db, scope)
    unfit = [sql("SELECT id FROM _failures"), sql("SELECT id FROM _nonresponse"), sql("FROM _imputed_before")]
    unfit.append(sql("SELECT id FROM _units WHERE size > {largest}", largest=largest_edited(scope.rules)))
    db.run(sql("CREATE OR REPLACE TEMP TABLE _unfit AS {ids}", ids=union_all(unfit)))
    cells = []
    for variable in damaged:
        rows, cell, position = scope.rows_with(variable)
        cells.append(
            statement(
                "update.deck_cells",
                rows=rows,
                position=position,
                text=as_text(cell, variable.type),
                variable=scope.variables.index(variable),
                unit=scope.unit_text("u"),
                salt=literal(step.salt(seed, variable.qualified.lower())),
                blank=literal(blank),
                corrupt=literal(corrupt),
            )
        )
    write_cells(step, scope, union_all(cells), reason="updated")
    db.run("update.deck_units", step=step.name, unit=scope.unit_text("u"), size=scope.size)
    step.record_variables("impute", damaged, cells=count_cells(db, scope))
    step.warn(f"processing now holds damage made on purpose. Before real use: CALL canceis_undo('{step.name}').")
