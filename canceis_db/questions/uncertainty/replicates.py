"""Replays the chain, and gives each variable's conditional expectations and variances by area and domain."""

import hashlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa

from canceis_db.questions.uncertainty.chain import RANDOM, WITH_PROBABILITIES, Recorded
from canceis_db.questions.uncertainty.scratch import Scratch
from canceis_db.questions.uncertainty.totals import Totals
from canceis_db.records.cells import stage_cells
from canceis_db.records.scope import Scope
from canceis_db.sql import Sql, literal, sql
from canceis_db.store.steps import Replay, ReplayDone


def last_change(steps: Sequence[Recorded], totals: Totals) -> Recorded | None:
    """Everything before this step is conditioned on. A domain that is itself imputed counts as much as the variable."""
    return next((step for step in reversed(steps) if any(map(step.can_change, [totals.variable, *totals.by]))), None)


class Replicates:
    def __init__(
        self, scratch: Scratch, steps: list[Recorded], totals: list[Totals], levels: dict[str, int | None], whole: bool
    ) -> None:
        """`levels` has each step's last level within the areas. With `whole`, every step is carried through."""
        self._scratch, self._totals, self._levels, self._whole = scratch, totals, levels, whole
        self._last = [last_change(steps, own) for own in totals]
        first = next((index for index, step in enumerate(steps) if step.method in RANDOM), len(steps))
        self._fixed, self._steps = steps[:first], steps[first:]
        self._found: list[pa.Table] = []
        self._staged = False
        self.widened: set[str] = set()
        for step in self._fixed:
            scratch.run(step, Replay())

    def stage(self) -> None:
        """Edit the first random step's records once, since that does not depend on the seed."""
        if self._steps and self._steps[0].method in WITH_PROBABILITIES:
            self._scratch.run(self._steps[0], Replay(only_stage=True))
            self._staged = True

    def run(self, salt: str | None, export: Path | None = None) -> pa.Table:
        """One replicate; without a salt, the main run again."""
        scratch, self._found = self._scratch, []
        with scratch.forgotten():
            self._observe([n for n, last in enumerate(self._last) if last not in self._steps])
            for step in self._steps:
                due = [number for number, last in enumerate(self._last) if last is step]
                by_actions = bool(due) and step.method in WITH_PROBABILITIES
                final = step is self._steps[-1] and not self._whole
                observer = partial(self._on_actions, step, due if by_actions else [], final)
                changed: dict[str, object] = {"detail": by_actions}
                if salt is not None and step.method in RANDOM:
                    changed["seed"] = int(hashlib.sha256(f"{salt}{step.row['seed']}".encode()).hexdigest()[:15], 16)
                scratch.run(step, Replay(staged=self._staged and step is self._steps[0], observer=observer), **changed)
                if not by_actions:
                    self._observe(due)
            for table in scratch.dictionary.tables.values() if export else ():
                target = literal(str(Path(export or "", f"{table.name.replace('/', '_')}.parquet")))
                scratch.db.run(
                    sql("COPY (FROM {table}) TO {target} (FORMAT parquet)", table=table.relation, target=target)
                )
        return pa.concat_tables(self._found)

    def _observe(self, numbers: list[int]) -> None:
        for number in numbers:
            self._keep(number, self._totals[number].standing(self._scratch.dictionary))

    def _keep(self, number: int, query: Sql) -> None:
        self._found.append(
            self._scratch.db.arrow(sql("SELECT {n} AS variable, * FROM ({query})", n=number, query=query))
        )

    def _on_actions(self, step: Recorded, due: list[int], final: bool, scope: Scope, found: Sql) -> None:
        db, level = self._scratch.db, self._levels.get(step.name)
        if level is not None and db.value(sql("SELECT max(level) > {level} FROM _actions", level=level)):
            self.widened.add(step.name)
        if due:
            self._observe(due)
            columns = {column for number in due for column in (self._totals[number].variable, *self._totals[number].by)}
            wanted = [
                sql("{n}", n=scope.variables.index(variable)) for variable in scope.checked if variable in columns
            ]
            stage_cells(db, scope, sql("FROM ({found}) WHERE variable IN ({wanted})", found=found, wanted=wanted))
            for number in due:
                self._keep(number, self._totals[number].moments(self._scratch.dictionary, scope))
        if final:
            raise ReplayDone
        db.run(sql("DELETE FROM _actions WHERE NOT action.chosen"))
