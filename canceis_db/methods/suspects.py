"""canceis_suspects: lists the reported cells that are probably wrong, for clerical review."""

from dataclasses import dataclass

import numpy as np

from canceis_db.edits.compiler import edits_for
from canceis_db.engine.errors import counted, located, optional
from canceis_db.engine.procedure import Topic
from canceis_db.engine.sql import sql
from canceis_db.engine.values import as_text
from canceis_db.records.editing import edit_records, list_imputed_before
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Step, step_procedure

_LEAST_PROBABILITY = 0.1


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_suspects.

    variables: the variables whose cells are judged
    given: further variables to judge them by, beside each other and those of their edits
    """

    variables: list[str]
    given: list[str] | None = None
    seed: int = 0


@step_procedure(Topic.REVIEW, "blame", "suspects", changes_data=False, imputes=False)
def canceis_suspects(step: Step, asked: Arguments) -> None:
    """List the reported cells that are probably wrong, whether or not they break a rule. It changes nothing."""
    db, dictionary = step.db, step.dictionary
    optional("lightgbm", "guide", "canceis_suspects")
    judged = dictionary.imputable(asked.variables, "variables")
    base = dictionary.tables_of(judged)
    with located("given"):
        given = dictionary.variables_named(asked.given, base)
    hard = [edit for edit in edits_for(dictionary, None, judged) if not edit.soft]
    scope = Scope(dictionary, base, hard, judged, given, changes=False)
    db.progress.expect(stage=5, edit=5, learn=45, judge=45)
    edit_records(step, scope)
    list_imputed_before(db, scope)
    step.counts["units"] = db.value(sql("SELECT count(*) FROM _units"))
    step.record_variables("match", [*judged, *given])
    if _judge(step, scope, asked.seed):
        for variable in judged:
            rows, cell, position = scope.rows_with(variable)
            db.run(
                "blame.audit_suspects",
                step=step.name,
                table_name=variable.table.name,
                variable=variable.name,
                number=scope.variables.index(variable),
                rows=rows,
                position=position,
                unit=scope.unit_text("u"),
                member=scope.member_key_text("m") if scope.in_members(variable) else scope.member_text("u"),
                value=as_text(cell, variable.type),
            )
        found = db.row("blame.count_suspects", step=step.name)
        db.notices.append(
            f"audit.suspects lists {counted(found['cells'], 'cell')}; about {found['wrong']:,.0f} are wrong."
        )


def _judge(step: Step, scope: Scope, seed: int) -> bool:
    """Fill `_suspects`, if there is enough to learn from."""
    # Imported here: they take a while to load, and most procedures need neither numba nor LightGBM.
    from canceis_db.models.blame import fit_wrongness
    from canceis_db.models.calibration import Calibration
    from canceis_db.models.rosters import Rosters
    from canceis_db.models.wrongness import FEWEST_UNITS
    from canceis_db.records.encoding import Encoding

    db = step.db
    db.progress.begin("learn")
    rosters = Rosters(Encoding(db, scope), step.salt(seed, "blame"), sql("SELECT id FROM _units"))
    sample = rosters.sample()
    models = fit_wrongness(step, sample, [scope.variables.index(variable) for variable in scope.checked])
    if models is None:
        step.warn(f"under {FEWEST_UNITS} units pass, too few to learn from, so no cell was judged.")
        return False
    real = db.map(lambda column: models[column].scores(sample, sample.reported(column)), models)
    calibrated = {column: Calibration(models[column].planted, own) for column, own in zip(models, real, strict=True)}
    db.progress.begin("judge")
    db.run("blame.no_suspects")
    for roster in rosters.batches():
        is_sample = np.array_equal(roster.id, sample.id)
        scores = real if is_sample else db.map(lambda c, own=roster: models[c].scores(own, own.reported(c)), models)  # type: ignore[misc]
        for column, own in zip(models, scores, strict=True):
            probability = calibrated[column].probabilities(own).round(6)
            rows = roster.reported(column)[listed := probability >= _LEAST_PROBABILITY]
            position = roster.position[rows] * scope.in_members(scope.variables[column])
            with db.lent("_found", {"id": roster.id[rows], "position": position, "probability": probability[listed]}):
                db.run("blame.add_suspects", variable=column)
    return True
