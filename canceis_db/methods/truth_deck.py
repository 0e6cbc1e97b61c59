"""canceis_truth_deck: damages the user's own passed units, so that settings can be compared without outside truth."""

from dataclasses import dataclass

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import edits_for
from canceis_db.edits.limits import largest_edited
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.procedure import Share, Topic
from canceis_db.engine.sql import TRUE, Sql, literal, name, sql, statement, union_all
from canceis_db.engine.values import as_text, from_text
from canceis_db.records.cells import count_cells, write_cells
from canceis_db.records.editing import find_failures, find_nonresponse, list_imputed_before
from canceis_db.records.scope import Scope
from canceis_db.records.staging import stage
from canceis_db.store.steps import Step, step_procedure


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_truth_deck.

    variables: the variables whose cells are damaged
    blank: the share of their cells that is blanked
    corrupt: the share that gets the value of another passed record
    edits: the edits that a unit must pass to take part; by default those that name one of the variables
    """

    variables: list[str]
    blank: Share = 0.05
    corrupt: Share = 0.01
    edits: list[str] | None = None
    seed: int = 0


@step_procedure(Topic.REVIEW, "questions", "truth deck", imputes=False)
def canceis_truth_deck(step: Step, given: Arguments) -> None:
    """Blank and corrupt cells of the units that pass, for canceis_evaluate to score against. Undo it afterwards."""
    db, dictionary = step.db, step.dictionary
    if not 0 < given.blank + given.corrupt <= 1:
        raise CanceisError("blank and corrupt are shares of the cells. Together they must be above 0 and at most 1.")
    damaged = dictionary.imputable(given.variables, "variables")
    hard = [edit for edit in edits_for(dictionary, given.edits, damaged) if not edit.soft]
    scope = Scope(dictionary, dictionary.tables_of(damaged), hard, damaged)
    db.progress.expect(stage=15, edit=10, write=65, audit=10)
    db.progress.begin("stage")
    stage(scope)
    if not step.replay:
        dictionary.code_lists.record(step.name, scope.code_lists)
    db.progress.begin("edit")
    find_failures(db, scope, dict(enumerate(scope.rules)))
    find_nonresponse(db, scope)
    list_imputed_before(db, scope)
    db.run("truth_deck.unfit", largest_edited=largest_edited(scope.rules))
    cells, common = [], {"unit": scope.unit_text("u"), "blank": literal(given.blank), "corrupt": literal(given.corrupt)}
    for variable in damaged:
        rows, cell, position = scope.rows_with(variable)
        salt, text = literal(step.salt(given.seed, variable.qualified.lower())), as_text(cell, variable.type)
        own = {"rows": rows, "position": position, "text": text, "salt": salt}
        own["asked"] = name(variable.asked) if variable.description.applies_if else TRUE
        own["wrong"] = _wrong_pointer(variable, rows) if variable.pointer else sql("cells.text")
        cells.append(statement("truth_deck.damage", **common, **own, variable=scope.variables.index(variable)))
    write_cells(step, scope, union_all(cells), reason="updated")
    db.run("truth_deck.audit_units", step=step.name, **common)
    step.record_variables("impute", damaged, cells=count_cells(db, scope))
    step.warn(f"processing now holds damage made on purpose. Before real use: CALL canceis_undo('{step.name}').")


def _wrong_pointer(variable: Variable, rows: Sql) -> Sql:
    def text(value: Sql) -> Sql:
        return as_text(from_text(value, variable.type), variable.type)

    codes = [text(literal(code)) for code in variable.listed]
    return statement("truth_deck.wrong_pointer", codes=codes, key=text(name("m", variable.target.qualified)), rows=rows)
