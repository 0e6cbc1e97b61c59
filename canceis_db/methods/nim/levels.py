"""Offers the waiting recipients ever wider pools of donors, one level at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from canceis_db.engine.sql import NULL, alike, literal, name
from canceis_db.methods.nim.kernel import NimKernel, Stretch
from canceis_db.methods.nim.plan import Plan
from canceis_db.records.actions import DONATED_ACTION, waiting
from canceis_db.records.kernels import add_actions, announcing_compile
from canceis_db.store.steps import Step
from canceis_udfs.nim.impute import BY_MEMBER, IN_ORDER, PAIRED

# Memory follows the batch, not the country.
RECORDS_PER_BATCH = 250_000
# Unless the members lie in the order of their groups, fetching a batch passes over them all.
_MOST_BATCHES = 64


def search_levels(step: Step, plan: Plan, recipients: int) -> None:
    step.db.progress.begin("search")
    with announcing_compile(step.db), step.db.control.pool(1) as pool:
        _Levels(step, plan, NimKernel(step, plan, pool), recipients).run()


class _Levels:
    def __init__(self, step: Step, plan: Plan, kernel: NimKernel, recipients: int) -> None:
        self._step, self._db, self._plan = step, step.db, plan
        self._kernel = kernel
        self._recipients = self._left = recipients

    def run(self) -> None:
        plan, db = self._plan, self._db
        groups = [f"g{index}" for index in range(len(plan.scope.groups))]
        widest, level = groups[: plan.must_match], 0
        for level, kept in enumerate(range(len(groups), plan.must_match - 1, -1), 1):
            min_donors = plan.given.min_donors if kept > plan.must_match else 1
            if not self._search(level, groups[:kept], PAIRED if plan.given.reorder else IN_ORDER, min_donors):
                return
        if not plan.scope.members:
            return
        while db.value("nim.next_size", groups=[name(g) for g in widest], same_group=alike("s", "u", widest)):
            if not self._search(level + 1, widest, PAIRED):
                return
        self._search(level + 2, widest, BY_MEMBER)

    def _search(self, level: int, groups: list[str], matching: int, min_donors: int = 1) -> int:
        """Search the groups that agree on these columns, and give the number of recipients left."""
        step, replay = self._step, self._step.replay
        # Who waits at a later level can depend on the seed.
        if level == 1 and replay and replay.kept is not None:
            stretches = iter(step.once("stretches", lambda: list(self._stretches(groups, matching, min_donors))))
        else:
            stretches = self._stretches(groups, matching, min_donors)
        salt = step.salt(self._plan.given.seed, level)
        batches = (self._kernel.batch(stretch, matching, salt, done) for stretch, done in stretches)
        add_actions(self._db, batches, level, DONATED_ACTION)
        self._left = waiting(self._db)
        return self._left

    def _stretches(
        self, groups: list[str], matching: int, min_donors: int
    ) -> Iterator[tuple[Stretch, tuple[float, float]]]:
        """Each with the share of all recipients that is served before it and after it."""
        db, scope, given = self._db, self._plan.scope, self._plan.given
        line = db.row(
            "nim.line_up",
            groups=[*map(name, groups)],
            stratum=[*map(name, groups), name("donor_size")],
            same_group=alike("s", "u", groups),
            by_member=literal(matching == BY_MEMBER),
            columns=[*scope.keys, *(name(variable.qualified) for variable in self._kernel.encoding.unit_columns)],
        )
        db.run(
            "nim.find_candidates",
            first=line["first"],
            search=min(given.search, 2**40) or NULL,
            min_donors=min_donors,
            batch_size=max(RECORDS_PER_BATCH, line["length"] // _MOST_BATCHES),
            unit=scope.unit_text("u"),
            member=scope.member_text("u"),
        )
        batches, served = db.rows("nim.plan_batches"), self._recipients - self._left
        shares = np.cumsum([served, *(batch.pop("recipients") for batch in batches)]) / self._recipients
        for batch, done in zip(batches, pairwise(shares), strict=True):
            yield self._kernel.stretch(line["first"], **batch), done
