"""Replays the chain, and gives each variable's conditional expectations and variances by area and domain."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from canceis_db.assess.replay.chain import Recorded, from_first_draw
from canceis_db.assess.replay.scratch import Scratch, scratch_copy
from canceis_db.assess.uncertainty.halves import Halves, Run
from canceis_db.assess.uncertainty.totals import Totals
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.engine.control import Result
from canceis_db.engine.sql import Sql, literal, sql
from canceis_db.records.editing import check_digits
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Replay, ReplayDone

_ROWS_IN_LANES = 800_000
_FEWEST_PER_LANE = 2
# Each row is joined to all its record's actions, which DuckDB cannot spill.
ROWS_PER_LOT = 100_000
Kept = dict[object, Any] | None  # as in Replay


@dataclass(frozen=True)
class Question:
    steps: list[Recorded]
    totals: list[Totals]
    # Each step's last level within the areas.
    levels: dict[str, int | None]
    # The areas to replicate; None for all.
    sampled: pa.Table | None
    # Every step is carried through, and not only as far as the totals need.
    whole: bool

    @property
    def audited(self) -> bool:
        return any(step.reads_audit for step in self.steps)


class Replicate(NamedTuple):
    totals: pa.Table
    # The steps in which a group widened past its area.
    widened: frozenset[str]


class Replicates:
    """Makes them in scratch space, which `stack` holds."""

    def __init__(self, dictionary: Dictionary, question: Question, stack: ExitStack) -> None:
        self._dictionary, self._question, self._stack = dictionary, question, stack
        self.first = _Lane(stack.enter_context(scratch_copy(dictionary, question.audited)), question)
        self.first.run_fixed_steps()
        self._lanes: list[_Lane] = []

    def make(self, salts: Sequence[str], folders: Sequence[Path | None]) -> Iterator[Replicate]:
        lanes = self._lanes = self._lanes or self._open_lanes(len(salts))
        for lane in lanes:
            lane.stage()
        yield from self._in_lanes(_Lane.run, salts, folders)

    def halve(self, halves: Halves, replicates: int) -> list[Run]:
        """Before any replicate is made, since each of these runs stages its records anew."""
        self._lanes = self._lanes or self._open_lanes(replicates)
        audited = self._question.audited
        return list(self._in_lanes(lambda lane, run: halves.run(lane.scratch, audited, run), range(halves.runs)))

    def _in_lanes(self, work: Callable[..., Result], *items: Sequence[Any]) -> Iterator[Result]:
        # Waited for, even when the call stops: each holds a cursor.
        with ThreadPoolExecutor(len(self._lanes)) as pool:
            for start in range(0, len(items[0]), len(self._lanes)):
                yield from pool.map(work, self._lanes, *(own[start:] for own in items))

    def _open_lanes(self, replicates: int) -> list["_Lane"]:
        """DuckDB works on small tables with one thread, so several replicates of those are made at once."""
        scratch, question = self.first.scratch, self._question
        if question.sampled is not None:
            scratch.keep(question.totals[0].areas, question.sampled)
        count = "SELECT count(*) FROM {table}"
        rows = max(scratch.db.value(sql(count, table=table.relation)) for table in scratch.dictionary.tables.values())
        lanes = [self.first]
        while len(lanes) < min(scratch.db.threads, replicates // _FEWEST_PER_LANE, _ROWS_IN_LANES // max(rows, 1)):
            copy = scratch_copy(self._dictionary, question.audited, like=scratch)
            lanes.append(_Lane(self._stack.enter_context(copy), question))
        return lanes


class _Lane:
    """One scratch copy, in which replicates are made one after another."""

    def __init__(self, scratch: Scratch, question: Question) -> None:
        steps = question.steps
        self.scratch, self._question = scratch, question
        self._last = [(own, own.last_change(steps)) for own in question.totals]
        self._steps = from_first_draw(steps)
        self._replay = partial(Replay, audited=question.audited)
        self._found: list[pa.Table] = []
        self._widened: set[str] = set()
        self._kept: Kept = None

    def run_fixed_steps(self) -> None:
        for step in self._question.steps[: -len(self._steps) or None]:
            self.scratch.run(step, self._replay())

    def stage(self) -> None:
        """Edit the first random step's records once, since that does not depend on the seed."""
        if self._steps and self._steps[0].has_probabilities:
            self.scratch.run(self._steps[0], self._replay(only_stage=True))
            self._kept = {}

    def run(self, salt: str | None, export: Path | None = None) -> Replicate:
        """One replicate; without a salt, the main run again."""
        scratch, self._found, self._widened = self.scratch, [], set()
        with scratch.forgotten():
            self._observe([own for own, last in self._last if last not in self._steps], self._kept)
            for step in self._steps:
                due = [own for own, last in self._last if last is step]
                by_actions = bool(due) and step.has_probabilities
                kept = self._kept if step is self._steps[0] else None
                observer = partial(self._on_actions, step, due if by_actions else [], kept)
                changed = {"detail": by_actions} | (step.reseeded(salt) if salt else {})
                scratch.run(step, self._replay(kept=kept, observer=observer), **changed)
                if not by_actions:
                    self._observe(due, None)
            if export:
                self._export(export)
        return Replicate(pa.concat_tables(self._found), frozenset(self._widened))

    def reproduce(self) -> pa.Table:
        """The totals as the steps leave them with their own seeds."""
        self._found = []
        with self.scratch.forgotten():
            for step in self._steps:
                self.scratch.run(step, self._replay())
            self._observe(self._question.totals, None)
        return pa.concat_tables(self._found)

    def _export(self, folder: Path) -> None:
        for table in self.scratch.dictionary.tables.values():
            target = literal(str(folder / f"{table.name.replace('/', '_')}.parquet"))
            self.scratch.db.run(sql("COPY {table} TO {target} (FORMAT parquet)", table=table.relation, target=target))

    def _observe(self, due: list[Totals], kept: Kept) -> None:
        for totals in due:
            self._found.append(self._rows(totals.standing(self.scratch.dictionary), kept))

    def _rows(self, query: Sql, kept: Kept) -> pa.Table:
        kept = {} if kept is None else kept
        if query not in kept:
            kept[query] = self.scratch.db.arrow(query)
        return kept[query]

    def _on_actions(self, step: Recorded, due: list[Totals], kept: Kept, scope: Scope) -> None:
        db, dictionary, level = self.scratch.db, self.scratch.dictionary, self._question.levels.get(step.name)
        if level is not None and db.value(sql("SELECT max(level) > {level} FROM _actions", level=level)):
            self._widened.add(step.name)
        self._observe(due, kept)
        for totals in due:
            classes = [*totals.by, *[totals.variable] * totals.variable.qualitative]
            check_digits(db, scope, [variable for variable in classes if variable in scope.checked])
            for first, last, rows in _in_lots(self._rows(totals.own_rows(dictionary, scope), kept)):
                with db.lent("_own_rows", rows):
                    self._found.append(db.arrow(totals.moments(dictionary, scope, first, last)))
        # A step without probabilities is observed once it has written its cells.
        if due and step is self._steps[-1] and not self._question.whole:
            raise ReplayDone
        if due:
            db.run(sql("DELETE FROM _actions WHERE NOT action.chosen"))


def _in_lots(rows: pa.Table) -> Iterator[tuple[int, int, pa.Table]]:
    """The rows of whole records, with the first and last id."""
    ids = rows["id"].to_numpy()
    cuts = np.unique([0, *np.sort(ids)[ROWS_PER_LOT::ROWS_PER_LOT], ids.max(initial=0) + 1]).tolist()
    for first, beyond in pairwise(cuts):
        yield first, beyond - 1, rows.filter((first <= ids) & (ids < beyond))
