"""canceis_trial: how well a step imputes, from reported cells that are hidden in a copy. See trial.sql."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from canceis_db.assess import agreement
from canceis_db.assess.replay.chain import Recorded, check_accounted, recorded_steps
from canceis_db.assess.replay.scratch import Scratch, scratch_copy
from canceis_db.assess.replay.twins import Search, Twins
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.procedure import Range, Topic, procedure
from canceis_db.engine.sql import FALSE, Sql, any_of, literal, name, sql, statement
from canceis_db.engine.values import key_text
from canceis_db.store.steps import Replay
from canceis_db.store.undo import known_step

# A run takes its twins from one fold, so that the others are left to donate.
_FOLDS, _MOST_RUNS, _FEWEST_MATCHED = 5, 10, 5000
_DRAWN = ["run", "draw", "table_name", "unit", "member", "variable", "truth", "imputed", "weight"]
_SCORES = ("agreement", "kappa", "mae", "bias", "crps")
_COLUMNS: Row = dict.fromkeys(("name", "step", "variable"), "VARCHAR") | {"n": "BIGINT"}
_COLUMNS |= dict.fromkeys(_SCORES, "DOUBLE") | {"unresolved": "BIGINT"}


@dataclass(frozen=True)
class SetUp:
    chain: list[Recorded]  # the steps to replay, of which the last is scored
    owners: list[Recorded]  # of the recipients: itself, or the steps in whose place it is tried

    @property
    def step(self) -> Recorded:
        return self.chain[-1]


@procedure(Topic.REVIEW, "trial", runs_stored_sql=True, **_COLUMNS)
def canceis_trial(
    db: Database, name: str, steps: list[str] | None = None, records: Annotated[int, Range(1)] = 5000, seed: int = 0
) -> list[Row]:
    """Score steps with no truth: in a copy, give sound records the recipients' blanks, and impute them again.

    name: that of these scores in audit.trials. Using it again replaces them
    steps: those to score; by default each that filled a blank. One that found its blanks filled by an earlier step is
        tried in that step's place
    records: the most sound records in which cells are hidden, for each step
    seed: decides which. Trials with one seed hide the same cells for the same recipients
    """
    if not name.strip():
        raise CanceisError("a trial needs a name. Give one such as 'plain'.")
    dictionary, salt = Dictionary.read(db), json.dumps([seed, "trial"])
    check_accounted(dictionary)
    recorded = recorded_steps(dictionary)
    set_ups = _set_ups(db, recorded, steps)
    db.progress.expect(**{f"try {own.step.name}": 1 for own in set_ups})
    parts = [partial(_is_in_fold, run) for run in range(_MOST_RUNS)]
    search = Search(recorded, salt, parts, max(records, _FEWEST_MATCHED), records, dictionary.variables)
    rows: list[Row] = []
    for own in set_ups:
        step = own.step
        db.progress.begin(f"try {step.name}")
        drawn = [
            found for twins in search.find(dictionary, own.owners) for found in _draw(dictionary, own, twins, salt)
        ]
        scores = list(_scores(dictionary, step, pa.concat_tables(drawn))) if drawn else []
        if not scores:
            db.notices.append(f"'{step.name}' has no scores: no sound record with its recipients' blanks reached it.")
        elif own.owners != [step]:
            db.notices.append(f"'{step.name}' was tried in place of {listed([other.name for other in own.owners])}.")
        if left := sum(score["unresolved"] for score in scores):
            db.notices.append(f"'{step.name}' left {counted(left, 'hidden cell')} blank, which its scores omit.")
        about = {"name": name, "step": step.name} | {key: step.row[key] for key in ("parameters", "started_at")}
        rows += [about | score for score in scores]
    db.run(sql("DELETE FROM audit.trials WHERE lower(name) = lower($name)"), name=name)
    db.insert(sql("audit.trials"), rows)
    return [{key: row[key] for key in _COLUMNS} for row in rows]


def _is_in_fold(run: int, lots: NDArray[np.uint64]) -> NDArray[np.bool_]:
    return lots // np.uint64(_FOLDS ** (run // _FOLDS)) % np.uint64(_FOLDS) == run % _FOLDS


def _set_ups(db: Database, recorded: list[Recorded], named: list[str] | None) -> list[SetUp]:
    filling, found = set(db.column("trial.filling")), {}
    for place, step in enumerate(recorded):
        earlier = recorded[:place]
        rivals = [own for own in earlier if own.is_random and own.changes & step.changes and own.whole == step.whole]
        if step.name in filling:
            found[step.name] = SetUp([*earlier, step], [step])
        elif step.is_random and (owners := [own for own in rivals if own.name in filling]):
            found[step.name] = SetUp([*(own for own in earlier if own not in rivals), step], owners)
    if named is None and not found:
        raise CanceisError("no step has filled a blank, so there is nothing to try. Impute first.")
    if named == []:
        raise CanceisError("steps is empty. Name at least one, or leave it out.")
    wanted = list(found) if named is None else list(dict.fromkeys(known_step(db, own)["step"] for own in named))
    if idle := [own for own in wanted if own not in found]:
        raise CanceisError(
            f"{listed(idle)} filled no blank, so there is no pattern to hide. To see how a step mends wrong values, "
            "use canceis_truth_deck and canceis_evaluate."
        )
    return [found[own] for own in wanted]


def _draw(dictionary: Dictionary, set_up: SetUp, twins: Twins, salt: str) -> Iterator[pa.Table]:
    """Each hidden cell's truth, and what each of two replays gave it."""
    runs, last = sorted(twins.pairs["run"].unique().to_pylist()), set_up.step
    audited = last.whole or bool(_skippable(dictionary, last)) or any(step.reads_audit for step in set_up.chain)
    if twins.cells:
        with dictionary.db.lent("_hidden", twins.cells):
            twins = replace(twins, cells=dictionary.db.arrow("trial.truth_then", sequence=last.row["sequence"]))
    with scratch_copy(dictionary, audited) as scratch:
        for done, (run, draw) in enumerate(((run, draw) for run in runs for draw in range(2)), 1):
            hidden: set[Variable] = set()
            with scratch.forgotten():
                for step in set_up.chain:
                    twins.hide(scratch, run, (twins.whole or step) if step is last else step, [], hidden)
                    scratch.run(step, Replay(audited=audited), **step.reseeded(f"{salt}{run}{draw}"))
                for found in _given(dictionary, scratch, last, twins, run):
                    yield found.append_column("draw", pa.array(np.full(len(found), draw))).select(_DRAWN)
            dictionary.db.progress.advance(done / len(runs) / 2)


def _skippable(dictionary: Dictionary, step: Recorded) -> list[Sql]:
    """A test for each variable that a draw can route a record past."""
    return [
        sql("(table_name = {table} AND variable = {variable})", table=literal(v.table.name), variable=literal(v.name))
        for v in step.dictionary(dictionary).variables
        if step.is_random and v.description.applies_if and step.can_change(v)
    ]


def _given(dictionary: Dictionary, scratch: Scratch, step: Recorded, twins: Twins, run: int) -> Iterator[pa.Table]:
    db = scratch.db
    if twins.cells:
        with db.lent("_hidden", twins.cells):
            yield db.arrow("trial.drawn", step=step.name, run=run, skippable=any_of(_skippable(dictionary, step)))
    for table in sorted(step.tables):
        true = _row_counts(dictionary, table, twins, run, FALSE)
        counts = _row_counts(
            scratch.dictionary, table, twins, run, statement("trial.left_unresolved", step=literal(step.name))
        )
        with db.lent("_true", true), db.lent("_counted", counts):
            yield db.arrow("trial.with_truth")


def _row_counts(dictionary: Dictionary, table_name: str, twins: Twins, run: int, unresolved: Sql) -> pa.Table:
    table = dictionary.table(table_name)
    unit = key_text(table.typed("t", table.keys[: len(twins.home.unit)]))
    with dictionary.db.lent("_hidden", twins.pairs):
        return dictionary.db.arrow(
            "trial.rows", table=table.relation, table_name=table.name, unit=unit, run=run, unresolved=unresolved
        )


def _scores(dictionary: Dictionary, step: Recorded, drawn: pa.Table) -> Iterator[Row]:
    db = dictionary.db
    with db.lent("_drawn", drawn):
        for own in db.rows(sql("SELECT DISTINCT table_name, variable FROM _drawn ORDER BY ALL")):
            variable = dictionary.audited(own) if own["variable"] else None
            if variable and not (step.whole or step.can_change(variable)):
                continue
            values = {
                column: variable.kernel_operand(variable.as_compared(name(column)))
                if variable
                else sql("CAST({n} AS DOUBLE)", n=name(column))
                for column in ("truth", "one", "other")
            }
            known = sql("{x} IS NOT NULL" if variable and variable.textual else "isfinite({x})", x=values["truth"])
            cells = db.arrow("trial.paired", **own, **values, known=known)
            filled = cells.drop_null()
            truth, one, other, weights = (column.to_numpy() for column in filled.columns)
            amounts = not (variable and variable.qualitative)
            measures = agreement.of_two_draws(truth, one, other, weights, amounts) if len(filled) else {}
            yield {
                "variable": variable.label if variable else f"count({own['table_name']})",
                "n": len(filled),
                "unresolved": len(cells) - len(filled),
            } | {key: agreement.finite(measures.get(key)) for key in _SCORES}
