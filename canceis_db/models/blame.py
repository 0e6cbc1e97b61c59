"""Judges which reported cells of the failed records are wrong."""

from collections.abc import Iterator

import numpy as np

from canceis_db.engine.sql import TRUE, Sql, sql, statement
from canceis_db.models.boosting import FOLDS
from canceis_db.models.features import MEMBER, Roster
from canceis_db.models.rosters import CellValues, Found, Rosters
from canceis_db.models.wrongness import FEWEST_UNITS, Wrongness, damaged
from canceis_db.records.cells import record_keys
from canceis_db.records.encoding import Encoding, integers
from canceis_db.store.steps import Step
from canceis_udfs import EMPTY
from canceis_udfs.blame import Values, blame

_MOST_VALUES = 150
_FEWEST_ERRORS = 20


def fit_wrongness(step: Step, sample: Roster, columns: list[int]) -> dict[int, Wrongness] | None:
    """None if too few units pass to learn from. A variable that hardly varies gets no model."""
    if np.count_nonzero(sample.total(1.0 * ~sample.observed)[sample.first] == 0) < FEWEST_UNITS:
        return None
    roster, wrong = damaged(sample, columns)
    # A question that few units are asked can leave a fold with nothing to judge by.
    by_fold = {column: np.bincount(roster.luck[wrong[:, column]] % FOLDS, minlength=FOLDS) for column in columns}
    columns = [column for column, errors in by_fold.items() if errors.sum() >= _FEWEST_ERRORS and errors.all()]
    return dict(zip(columns, step.db.map(lambda column: Wrongness(roster, wrong, column), columns), strict=True))


class Blame:
    """`choose` is for records.blanking, and `audit` records the chances that it went by."""

    def __init__(self, step: Step, encoding: Encoding, scores: CellValues, sample: Roster) -> None:
        self._step, self._encoding, self._scores = step, encoding, scores
        self._values = [_values(sample, column) for column in range(len(sample.variables))]
        self._chances: list[tuple[np.ndarray, ...]] = []

    def choose(self, size: int, ids: np.ndarray, records: np.ndarray) -> np.ndarray:
        encoding, (column, position) = self._encoding, self._encoding.layout(size)
        ends = np.cumsum([0, *map(len, self._values)])
        members, variables = max(1, len(encoding.member_columns)), encoding.scope.variables
        target = np.array([variables.index(v.target) if v.pointer else -1 for v in variables])[column, None]
        others = np.arange(1, size + 1 if (target >= 0).any() else 1)
        keys = np.where((target >= 0) & (others != position[:, None]), target + (others - 1) * members, -1)
        values = Values(ends[column], ends[column + 1], np.concatenate(self._values), keys)
        scores = self._scores.of(ids, len(column))
        wrong, chance = encoding.judge.settle(
            encoding.rules.for_size(size), lambda dlt: blame(dlt, records, scores, values)
        )
        row, cell = np.nonzero(~np.isnan(chance))
        self._chances.append((ids[row], column[cell], position[cell], chance[row, cell].round(6), wrong[row, cell]))
        return wrong

    def audit(self) -> None:
        step, scope = self._step, self._encoding.scope
        if not (step.audited and self._chances):
            return
        columns = zip(("id", "variable", "position", "chance", "blamed"), zip(*self._chances, strict=True), strict=True)
        keys = record_keys(scope)
        members = sql("LEFT JOIN _members AS m USING ({keys}, position)" if scope.members else "", keys=scope.keys)
        with step.db.lent("_chances", {column: np.concatenate(parts) for column, parts in columns}):
            step.db.run(
                "blame.audit",
                step=step.name,
                unit=keys["unit"],
                member=scope.member_key_text("m") if scope.members else keys["member"],
                members=members,
                tables=[variable.table.name for variable in scope.variables],
                variables=[variable.name for variable in scope.variables],
            )


def learn_blame(step: Step, encoding: Encoding, seed: int, among: Sql = TRUE) -> Blame | None:
    """None if no record `among` these fails a rule, or if there is too little to learn from, which is then said."""
    scope = encoding.scope
    failed = statement("blame.failed", among=among)
    if not len(ids := integers(step.db.arrow(failed)["id"])):
        return None
    rosters = Rosters(encoding, step.salt(seed, "blame"), failed)
    edited = {variable for rule in scope.rules for variable in rule.variables}
    columns = [scope.variables.index(variable) for variable in scope.checked if variable in edited]
    sample = rosters.sample()
    if (models := fit_wrongness(step, sample, columns)) is None:
        step.warn(f"under {FEWEST_UNITS} units pass, too few to learn from, so the step ran as without blame.")
        return None

    def score(roster: Roster) -> Iterator[Found]:
        for column in columns:
            rows = np.intersect1d(roster.reported(column), np.flatnonzero(np.isin(roster.id, ids)))
            scores = models[column].scores(roster, rows) if column in models else np.zeros(len(rows))
            yield rosters.found(roster, rows, column, scores)

    judged = CellValues.of_found(list(rosters.apply(score)))
    return Blame(step, encoding, judged, sample) if len(judged.ids) else None


def _values(sample: Roster, column: int) -> np.ndarray:
    """Those that a cell could truly have, where they are few."""
    variable, values = sample.variables[column], sample.values[:, column]
    values = np.unique(values[~np.isnan(values)])
    values = values[values != MEMBER]
    if len(values) > _MOST_VALUES:
        return np.zeros(0)
    return np.append(values, [EMPTY] * bool(variable.description.applies_if))
