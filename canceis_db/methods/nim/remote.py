"""Has the workers of a cluster edit whole imputation groups, and search each for its own recipients' donors."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple

import duckdb
import pyarrow as pa

from canceis_db.engine.cluster import reach
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, name, sql
from canceis_db.methods.nim.plan import Plan
from canceis_db.records import parts
from canceis_db.records.actions import DONATED_ACTION, exclude
from canceis_db.records.editing import find_faults, list_imputed_before
from canceis_db.store.steps import Step

# Each work table that a worker fills, and where its rows go here.
_RETURNED = {"_failures": "_failures", "_nonresponse": "_nonresponse", "_actions": "_sent_actions"}


class _Found(NamedTuple):
    recipients: int
    tables: dict[str, pa.Table]


class Workers:
    """`edit` is for edit_records. If they did it, `_sent_actions` has their actions for so many `recipients`."""

    def __init__(self, step: Step, plan: Plan) -> None:
        self._step, self._plan = step, plan
        self.recipients: int | None = None

    def edit(self) -> bool:
        step, db, scope = self._step, self._step.db, self._plan.scope
        if not (db.control.cluster and _keeps_groups_apart(self._plan)):
            return False
        from canceis_db.methods.nim.skips import presume

        if (records := db.value(sql("SELECT count(*) FROM _units"))) < 2 * parts.FEWEST_RECORDS:
            return False
        with reach(db.control.cluster) as cluster:
            if not (waiting := deque(parts.cut(db, scope, records, cluster.threads))):
                return False
            list_imputed_before(db, scope)
            db.run("records.no_failures")
            db.run("records.no_nonresponse")
            db.run("parts.no_actions", action=Sql(DONATED_ACTION))
            time_zone, count = db.value(sql("SELECT current_setting('TimeZone')")), len(waiting)
            presume(step, self._plan)
            work = _Editing(parts.Packed.of((step.name, self._plan)), records, time_zone)
            running: deque[Future[_Found | None]] = deque()
            recipients = 0
            while waiting or running:
                while waiting and len(running) <= cluster.threads:
                    part = parts.fetch(db, scope, waiting.popleft(), ["_imputed_before", "_outlying", "_presumed"])
                    running += cluster.map(work, [part])
                if (found := db.control.wait(running.popleft())) is None:
                    return False
                recipients += _keep(db, found)
                db.progress.advance(1 - (len(waiting) + len(running)) / count)
        self.recipients = recipients
        return True


def _keeps_groups_apart(plan: Plan) -> bool:
    """Nothing that level 1 needs is learned from the other groups, or read from the user's database."""
    given = plan.given
    learns = given.blame or given.weights == "learn" or plan.guide.modelled or plan.guide.columns or given.prorate
    own_distance = any(variable.description.distance is not None for variable in plan.weights)
    return bool(plan.scope.groups) and not (learns or own_distance or given.max_uses)


def _keep(db: Database, found: _Found) -> int:
    for table, rows in found.tables.items():
        with db.lent("_sent", rows, batch=True):
            db.run(sql("INSERT INTO {table} FROM _sent", table=name(_RETURNED[table])))
    return found.recipients


@dataclass(frozen=True)
class _Editing:
    plan: parts.Packed
    records: int  # in all parts
    time_zone: str

    def __call__(self, part: parts.Part) -> _Found | None:
        """None if it cannot be done here. The coordinator then does all, and raises the error if there is one."""
        from canceis_db.methods.nim.levels import search_own_groups

        try:
            with parts.opened(part, self.time_zone) as db:
                step_name, plan = self.plan.around(db)
                find_faults(db, plan.scope, plan.respected)
                exclude(db, plan.scope, DONATED_ACTION)
                if recipients := db.value(sql("SELECT count(*) FROM _waiting")):
                    search_own_groups(Step(db, step_name, plan.scope.dictionary), plan, recipients, self.records)
                return _Found(recipients, {own: db.arrow(sql("FROM {table}", table=name(own))) for own in _RETURNED})
        except (duckdb.Error, CanceisError):
            return None
