"""Replays the chain with half of the donors at a time, and gathers what each run gives the recipients and the twins."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from canceis_db.assess.replay.chain import Recorded, from_first_draw
from canceis_db.assess.replay.scratch import Scratch
from canceis_db.assess.replay.twins import Search, Twins
from canceis_db.assess.uncertainty.totals import Totals
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.sql import FALSE, Sql, literal, name, sql, statement, union_all
from canceis_db.engine.values import key_parts, key_text
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Half, Replay

# With more, the bias is measured on a sample of them.
_MOST_RECIPIENTS = 100_000


class Run(NamedTuple):
    totals: pa.Table
    lost: pa.Table


@dataclass(frozen=True)
class Units:
    """Names the largest unit that a row lies in, among those of some tables: a person's dwelling, if that is one."""

    tables: list[Table]

    def of_row(self, table: Table, row: str) -> Sql:
        return self._text(table, key_text(table.typed(row, table.keys[: self._depth(table)])))

    def of_text(self, table: Table, unit: Sql) -> Sql:
        """From a unit of the table as the audit has it."""
        parts = key_parts(unit, ["VARCHAR"] * len(table.unit))[: self._depth(table)]
        return self._text(table, key_text([(part, "VARCHAR") for part in parts]) if len(table.unit) > 1 else unit)

    def _depth(self, table: Table) -> int:
        return min(len(other.unit) for other in [table, *self.tables] if table.lies_under(other))

    def _text(self, table: Table, key: Sql) -> Sql:
        """Marked, where a farm and a household could have the same number."""
        tops = sorted({own.unit_key[0] for own in self.tables})
        return sql("concat({n}, ':', {key})", n=tops.index(table.unit_key[0]), key=key) if len(tops) > 1 else key


class Halves:
    """Makes `_followed` and `_twin_units` in the user's database, and then the runs in a copy."""

    def __init__(
        self, dictionary: Dictionary, steps: list[Recorded], totals: list[Totals], salt: str, runs: int
    ) -> None:
        db = dictionary.db
        self._dictionary, self._totals, self._salt = dictionary, totals, salt
        self._steps = from_first_draw(steps)
        self._fixed = steps[: len(steps) - len(self._steps)]
        self._drawn_by = [own.drawn_by(steps) for own in totals]
        self.tried = [step for step in self._steps if any(step in own for own in self._drawn_by)]
        self.runs = runs if self.tried else 0
        self._homes = {step.name: step.home(dictionary) for step in self.tried}
        self._units = Units([*self._homes.values(), *(own.variable.table for own in totals)])
        self.twins: list[Twins] = []
        if not self.tried:
            return
        db.run("intervals.recipients", changed=union_all(map(self._changed, self.tried)))
        parts = [partial(_is_idle, Half(salt, run)) for run in range(runs)]
        # A twin that lost one of these would leave its figure for another.
        counted = {v for own in totals for v in (own.variable, *own.by, *own.areas, own.weight)}
        matched = db.run("intervals.matched", steps=[step.name for step in self.tried])
        unfilled = [v for v in dictionary.variables if (v.table.name, v.name) in matched and v not in counted]
        search = Search(self._steps, salt, parts, _MOST_RECIPIENTS, runs * _MOST_RECIPIENTS, unfilled)
        self.twins = list(search.find(dictionary, self.tried))
        found = [pa.table({"run": [0], "unit": [""], "weight": [0.0]}).slice(0, 0)]
        for twins in self.twins:
            with db.lent("_found", twins.pairs):
                unit = self._units.of_text(twins.home, name("twin"))
                found.append(db.arrow(sql("SELECT run, {unit} AS unit, weight FROM _found", unit=unit)))
        with db.lent("_found", pa.concat_tables(found)):
            db.run("intervals.follow_twins")
        self._followed = db.arrow(sql("SELECT unit FROM _followed"))

    def sound(self, table: Table) -> int:
        """The fewest units that could be twins; where there are none to match, the table's that no step took up."""
        if self.twins or not self.tried:
            return min((own.sound for own in self.twins), default=0)
        query = "SELECT count(DISTINCT {unit}) FROM {table} AS t WHERE {unit} NOT IN (SELECT unit FROM _followed)"
        return self._dictionary.db.value(sql(query, unit=self._units.of_row(table, "t"), table=table.relation))

    def _changed(self, step: Recorded) -> Sql:
        unit = self._units.of_text(self._homes[step.name], name("c", "unit"))
        return statement("intervals.changed", step=literal(step.name), whole=literal(step.whole), unit=unit)

    def standing(self) -> Sql:
        """What the followed units add to the figures in the main run."""
        return union_all(self._by_unit(self._dictionary, own, self._is_open(own)) for own in self._totals)

    def _is_open(self, totals: Totals) -> Sql:
        variable = totals.variable
        table, own = variable.table, (step for step in self._steps if step.can_change(variable))
        if totals.moves(self._steps) or not all(step.is_random for step in own):
            return sql("f.recipient")
        return statement(
            "intervals.is_open",
            member=table.member_text("t0"),
            changed_unit=self._units.of_text(table, name("c", "unit")),
            table_name=literal(table.name),
            variable=literal(variable.name),
        )

    def _by_unit(self, dictionary: Dictionary, totals: Totals, is_open: Sql) -> Sql:
        unit = self._units.of_row(totals.variable.table, "t0")
        return statement("intervals.by_unit", **totals.parts(dictionary), unit=unit, open=is_open)

    def run(self, scratch: Scratch, audited: bool, run: int) -> Run:
        db, half = scratch.db, Half(self._salt, run)
        hidden: Sequence[set[Variable]] = [set() for _ in self.twins]
        with scratch.forgotten():
            for step in self._steps:
                for twins, done in zip(self.twins, hidden, strict=True):
                    twins.hide(scratch, run, step, self._fixed if step is self._steps[0] else [], done)
                observer = None if audited else partial(_note_unresolved, step)
                replay = Replay(observer=observer, audited=audited, half=half)
                scratch.run(step, replay, **step.reseeded(f"{self._salt}{run}"), **step.with_half_the_donors)
            with db.lent("_followed", self._followed):
                found = db.arrow(union_all(self._after(scratch.dictionary, n, run) for n in range(len(self._totals))))
            lost = (
                "SELECT {run} AS run, {unit} AS unit FROM audit.outcomes WHERE step = {step} AND status = 'unresolved'"
            )
            units = {step: self._units.of_text(home, name("unit")) for step, home in self._homes.items()}
            return Run(
                found, db.arrow(union_all(sql(lost, run=run, unit=u, step=literal(s)) for s, u in units.items()))
            )

    def _after(self, dictionary: Dictionary, number: int, run: int) -> Sql:
        last = (self._drawn_by[number] or self.tried)[-1]
        return statement(
            "intervals.run",
            run=run,
            by_unit=self._by_unit(dictionary, self._totals[number], FALSE),
            unit=self._units.of_text(self._homes[last.name], name("c", "unit")),
            step=literal(last.name),
            unit_key=[
                literal(t.name) for t in dictionary.tables.values() if t.unit_key == self._homes[last.name].unit_key
            ],
            per_member=literal(last.arguments.get("per") == "member"),
        )


def _is_idle(half: Half, lots: np.ndarray) -> np.ndarray:
    return (lots >> np.uint64(half.run // 2)) % 2 != half.run % 2


def _note_unresolved(step: Recorded, scope: Scope) -> None:
    scope.dictionary.db.run("intervals.note_unresolved", step=step.name, unit=scope.unit_text("u"))
