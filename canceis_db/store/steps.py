"""A step: one call of a method, with its row in the step log."""

import inspect
import json
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import Enum
from functools import cached_property
from typing import Any

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine import sql as compose
from canceis_db.engine.control import Result
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.procedure import PROCEDURES, Function, Procedure, Topic, offer
from canceis_db.engine.sql import FALSE, Sql, literal, sql
from canceis_db.engine.version import __version__
from canceis_db.store.shapes import check_shapes
from canceis_db.store.skips import count_skipped, filled_unasked, stored_skips
from canceis_db.store.undo import erase, find_step, last_sequence, undo_after
from canceis_db.store.views import refresh_views

STEP_COLUMNS = {
    "step": "VARCHAR",
    "sequence": "INTEGER",
    "method": "VARCHAR",
    "parameters": "JSON",
    "seed": "BIGINT",
    "version": "VARCHAR",
    "started_at": "TIMESTAMP",
    "seconds": "DOUBLE",
    "units": "BIGINT",
    "failed": "BIGINT",
    "imputed": "BIGINT",
    "unresolved": "BIGINT",
}


class Draws(Enum):
    """Whether a method is random, and if so whether it knows the probability of each action that it could draw."""

    NOTHING = "nothing"
    AT_RANDOM = "at random"
    WITH_PROBABILITIES = "with probabilities"


class Donors(Enum):
    """Where a method finds its donors."""

    NONE = "none"
    IN_GROUPS = "in groups"  # a group that is short gives up the last of group_by, at the next level
    BY_KEYS = "by keys"  # a record that lacks a key is in no group


def lot_of(unit: Sql, salt: str) -> Sql:
    """A random 64-bit number for a unit, from its key as text."""
    return sql("hash(xor(hash({unit}), hash({salt})))", unit=unit, salt=literal(salt))


@dataclass(frozen=True)
class Half:
    """The half of the units that may donate in a run. Runs 0 and 1 share none, nor do 2 and 3, and so on."""

    salt: str
    run: int

    def leaves_out(self, unit: Sql) -> Sql:
        return sql(
            "({lot} >> {pair}) % 2 <> {side}", lot=lot_of(unit, self.salt), pair=self.run // 2, side=self.run % 2
        )


@dataclass(frozen=True)
class Replay:
    """How a step runs again in scratch space."""

    # Stop once the records are staged and edited.
    only_stage: bool = False
    # Not None where they are staged already, and are the same in every replicate: what was made of them alone.
    kept: dict[object, Any] | None = None
    # Sees the scope before any of `_actions` is made.
    observer: Callable[..., None] | None = None
    # Some later step's own SQL reads the audit.
    audited: bool = True
    half: Half | None = None


class ReplayDone(Exception):
    """The rest of a replayed step is not needed."""


@dataclass
class Step:
    db: Database
    name: str
    dictionary: Dictionary
    # Counts for the step's row, where they are not those of its rows in audit.units.
    counts: Row = field(default_factory=dict)
    # What the method settled for itself, recorded beside its arguments.
    notes: Row = field(default_factory=dict)
    replay: Replay | None = None

    @property
    def audited(self) -> bool:
        """More than its changes must be recorded."""
        return not self.replay or self.replay.audited

    def withholds(self, unit: Sql) -> Sql:
        """This replay may not use the unit as a donor, nor learn from it."""
        return self.replay.half.leaves_out(unit) if self.replay and self.replay.half else FALSE

    def once(self, key: object, make: Callable[[], Result]) -> Result:
        """For what follows from the staged records alone, which replicates may share."""
        if not self.replay or self.replay.kept is None:
            return make()
        if key not in self.replay.kept:
            self.replay.kept[key] = make()
        return self.replay.kept[key]

    def salt(self, seed: int, *purpose: str | int) -> str:
        """Hashed with a record's key, it seeds that record's draws."""
        return json.dumps([seed, self.name.lower(), *purpose])

    def warn(self, message: str) -> None:
        self.db.insert(sql("audit.warnings"), [{"step": self.name, "message": message}])
        self.db.notices.append(f"Warning, step '{self.name}': {message}")

    def record_variables(self, role: str, variables: Iterable[Variable], **facts: Mapping[Variable, Any]) -> None:
        """Note what the step imputed or matched on. The keywords are columns of audit.variables."""
        if not self.audited:
            return
        rows = [
            {"step": self.name, "table_name": variable.table.name, "variable": variable.name, "role": role}
            | {fact: values.get(variable) for fact, values in facts.items()}
            for variable in variables
            if variable.table.name
        ]
        self.db.insert(sql("audit.variables"), rows)


@dataclass(frozen=True)
class Method(Procedure):
    """A procedure that runs as a step. It takes a name first, and its function a Step."""

    title: str = ""  # in the report
    draws: Draws = Draws.NOTHING
    donors: Donors = Donors.NONE
    # From its arguments: the columns, besides must_match, that name its groups; and why those depend on each other.
    grouped_by: Callable[[Row], list[str] | None] = lambda given: given.get("group_by")
    ties_groups: Callable[[Row], str | None] = lambda given: None
    changes_data: bool = True
    imputes: bool = True  # its changes count in the rates of imputation
    adds_columns: bool = False
    keeps_edits: bool = True  # what it changes passes the step's edits
    table: str | None = None  # the audit table whose rows it returns, in place of its row of audit.steps

    @cached_property
    def parameters(self) -> list[inspect.Parameter]:
        return [inspect.Parameter("name", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=str), *super().parameters]

    def run(self, db: Database, arguments: Row) -> list[Row]:
        row = _run(db, arguments.pop("name"), self, arguments)
        if self.table is None:
            return [row]
        return db.rows(
            sql("FROM {table} WHERE step = $step", table=compose.name("audit", self.table)), step=row["step"]
        )


def step_procedure(
    topic: Topic, page: str, title: str, returns: Mapping[str, str] = STEP_COLUMNS, **traits: Any
) -> Callable[[Function], Function]:
    """Offer `function(step, ...)` to SQL as a step. The traits are fields of Method."""
    return lambda function: offer(Method(function, topic, page, returns, title=title, **traits))


def methods() -> dict[str, Method]:
    """Every kind of step, by the name that audit.steps has for it."""
    return {name.removeprefix("canceis_"): own for name, own in PROCEDURES.items() if isinstance(own, Method)}


def _run(db: Database, name: str, declared: Method, arguments: Row) -> Row:
    method = declared.name.removeprefix("canceis_")
    if not name.strip():
        raise CanceisError("a step needs a name. Give one such as 'demographics'.")
    started, clock = datetime.now(UTC).replace(tzinfo=None), time.perf_counter()
    dictionary = Dictionary.read(db)
    check_shapes(dictionary)
    if earlier := find_step(db, name):
        if declared.table and method != earlier["method"]:
            raise CanceisError(f"'{name}' is a step, which a second use of its name would undo. Give another name.")
        if declared.changes_data or earlier["method"] != method:
            undone = undo_after(db, earlier["sequence"] - 1)
            dictionary = Dictionary.read(db)
            db.notices.append(f"Step '{name}' ran before, so this first undid {listed(undone, most=100)}.")
        else:
            erase(db, [earlier["step"]])
    parameters = {key: "infinity" if value == math.inf else value for key, value in arguments.items()}
    row = {
        "step": name,
        "sequence": last_sequence(db) + 1,
        "method": method,
        "seed": arguments.get("seed"),
        "version": __version__,
        "started_at": started,
    }
    step = Step(db, name, dictionary)
    declared.call(step, arguments)
    db.progress.begin("audit")
    if declared.imputes and declared.draws is not Draws.NOTHING and (unasked := filled_unasked(dictionary, name)):
        step.warn(unasked)
    db.run("store.record_definitions", step=name)
    read = [{"step": name, "kind": "sql_variable", "definition": json.dumps(v)} for v in db.variables_read.values()]
    db.insert(sql("audit.definitions"), read)
    row |= db.row("store.step_counts", step=name) | step.counts | {"seconds": round(time.perf_counter() - clock, 3)}
    db.progress.begin("commit")
    phases = [{"step": name, "phase": phase, "seconds": round(s, 4)} for phase, s in db.progress.seconds.items()]
    db.insert(sql("audit.phases"), phases)
    parameters |= step.notes
    db.insert(sql("audit.steps"), [row | {"parameters": json.dumps(parameters, ensure_ascii=False)}])
    # Here and not as each question is described, which would take the square of their number.
    if skips := stored_skips(step.dictionary):
        refresh_views(step.dictionary)
        count_skipped(step.dictionary, name, skips)
    return row | {"parameters": parameters}
