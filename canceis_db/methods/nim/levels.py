"""Offers the waiting recipients ever wider pools of donors, one level at a time."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from canceis_db.engine.sql import NULL, Part, alike, literal, name, sql, statement
from canceis_db.methods.nim.guide.rare import warn_of_lost_codes
from canceis_db.methods.nim.kernel import NimKernel, Stretch
from canceis_db.methods.nim.plan import Plan
from canceis_db.methods.nim.queues import USUAL_SEARCH, Queue, queues, rare_code_queue
from canceis_db.methods.nim.skips import presume, warn_of_barred_donors
from canceis_db.records.actions import DONATED_ACTION, set_aside, waiting
from canceis_db.records.kernels import add_actions, announcing_compile
from canceis_db.records.weights import record_weights
from canceis_db.store.steps import Step
from canceis_udfs.nim.batch import BY_CELL, BY_MEMBER, IN_ORDER, PAIRED

# Memory follows the batch, not the country.
RECORDS_PER_BATCH = 250_000
# Unless the members lie in the order of their groups, fetching a batch passes over them all.
_MOST_BATCHES = 64
# Replicates share the batches of so many records, which lie outside the memory limit.
_MOST_KEPT = 2_000_000
# A unit this large with few donors like it is a collective one, for which another such is no guide.
_COLLECTIVE = 20
# A wider group's donor must be nearer than the own group's by this many variables' worth.
_MARGIN = 3.0


def search_levels(step: Step, plan: Plan, recipients: int, sent: bool) -> int:
    """Give the number of recipients that found a donor, but none at level 1.

    If they were `sent`, `_sent_actions` has what `search_own_groups` found for them.
    """
    step.db.progress.begin("search")
    records = step.db.value(sql("SELECT count(*) FROM _units"))
    if not sent:
        presume(step, plan)
    with announcing_compile(step.db), step.db.control.pool(1) as pool:
        return _Levels(step, plan, NimKernel(step, plan, pool), recipients, records).run(sent)


def search_own_groups(step: Step, plan: Plan, recipients: int, records: int) -> None:
    """As much of level 1 as needs no other groups than these, of a step with so many `records`."""
    with step.db.control.pool(1) as pool:
        levels = _Levels(step, plan, NimKernel(step, plan, pool), recipients, records)
        levels.search(1, len(plan.scope.groups), among=[queue for queue in levels.queues if not queue.unlike])


class _Levels:
    def __init__(self, step: Step, plan: Plan, kernel: NimKernel, recipients: int, records: int) -> None:
        self._step, self._db, self._plan = step, step.db, plan
        self._kernel = kernel
        self._keeps = step.replay and step.replay.kept is not None and records <= _MOST_KEPT
        self._recipients = self._left = self._past_first = recipients
        weight = plan.sampling_weight and record_weights(step.db, plan.scope, plan.sampling_weight)
        weights = weight or sql("SELECT 0 AS id, 1 AS weight")
        step.db.run("nim.bar_donors", partial_donors=literal(plan.given.partial_donors), weights=weights)
        self.queues = queues(step.db, plan, records)
        self._rare = rare_code_queue(plan, kernel.encoding, kernel.provisional, records)

    def run(self, sent: bool) -> int:
        plan, db, given = self._plan, self._db, self._plan.given
        widest, level = plan.must_match, 0
        looks_further = given.chooses_candidates and plan.scope.members and not given.max_uses
        margin = _MARGIN * plan.usual_weight * max(1 - given.alpha, 0.01)
        for level, kept in enumerate(range(len(plan.scope.groups), widest - 1, -1), 1):
            own = self._on(kept + 1)
            again = bool(
                level > 1
                and looks_further
                and db.value("nim.look_further", **own, search=USUAL_SEARCH, margin=literal(margin))
            )
            if level == 1 and self._rare:
                self.search(level, kept, among=[self._rare])
            if level == 1 and sent:
                db.run(sql("INSERT INTO _actions FROM _sent_actions; DROP TABLE _sent_actions"))
                self.search(level, kept, among=[queue for queue in self.queues if queue.unlike])
            else:
                self.search(level, kept, again=again)
            if again:
                db.run("nim.keep_better", margin=margin)
            if level == 1:
                self._past_first = self._left
        if plan.scope.members:
            while self._left and db.value("nim.next_size", **self._on(widest)):
                self.search(level + 1, widest, PAIRED)
            # That costs a pass over all donors, which pays where rules tie cells closely or blame has blanked more.
            tied = given.blame or any(term.inner or term.via for rule in plan.scope.rules for term in rule.terms)
            again = bool(looks_further and tied and db.value("nim.retry_overwriting"))
            self.search(level := level + 2, widest, BY_MEMBER, again)
            if again:
                db.run("nim.keep_fewer_changes", level=level)
        if given.partial_donors:
            db.run(sql("UPDATE _waiting SET donor_size = size"))
            self.search(level + 1, widest, BY_CELL)
        if given.max_uses and self._left:
            reason = "no donor that max_uses leaves gives an action that passes the edits; raise it"
            set_aside(db, statement("nim.has_spent_donors", **self._on(widest)), reason)
        if plan.guide.modelled and not self._step.replay:
            warn_of_lost_codes(self._step, self._kernel.encoding, self._kernel.provisional)
        elif not self._step.replay:
            warn_of_barred_donors(self._step, plan)
        return self._past_first - self._left

    def search(
        self, level: int, kept: int, matching: int | None = None, again: bool = False, among: list[Queue] | None = None
    ) -> None:
        """Search the groups that agree on so many columns. With `again`, some who wait have an action already."""
        step, given, turn = self._step, self._plan.given, 0
        if matching is None:
            matching = PAIRED if given.reorder else IN_ORDER
        while self._left or again:
            salt = step.salt(given.seed, level, *[turn] * bool(turn))
            for number, queue in enumerate(self.queues if among is None else among):
                stretches: Iterable[tuple[Stretch, tuple[float, float]]]
                stretches = self._stretches(queue, kept, matching)
                # Who waits later, and who is given a rare code, can depend on the seed, as can what blame blanks.
                if self._keeps and level == 1 and not (turn or self._rare or given.blame):
                    stretches = step.once(("stretches", number), partial(list, stretches))
                batches = (self._kernel.batch(stretch, matching, salt, done) for stretch, done in stretches)
                add_actions(self._db, batches, level, DONATED_ACTION)
            refused = given.max_uses and self._db.value("nim.ration", max_uses=given.max_uses, salt=literal(salt))
            self._left, turn = waiting(self._db), turn + 1
            if not refused:
                return

    def _stretches(self, queue: Queue, kept: int, matching: int) -> Iterator[tuple[Stretch, tuple[float, float]]]:
        """Each with the share of all recipients that is served before it and after it."""
        db, scope, given = self._db, self._plan.scope, self._plan.given
        line = db.row(
            "nim.line_up",
            **self._on(kept),
            stratum=[*map(name, scope.group_columns[:kept]), name("donor_size")],
            by_member=literal(matching == BY_MEMBER),
            chosen=queue.chosen,
            order=queue.order,
            columns=[*scope.keys, *self._kernel.encoding.unit_fields],
        )
        db.run(
            "nim.find_candidates",
            first=line["first"],
            search=USUAL_SEARCH if given.search is None else min(given.search, 2**40) or NULL,
            collective=_COLLECTIVE if given.chooses_candidates and matching in (IN_ORDER, PAIRED) else NULL,
            min_donors=given.min_donors if kept > self._plan.must_match else 1,
            batch_size=max(RECORDS_PER_BATCH, line["length"] // _MOST_BATCHES),
            unit=scope.unit_text("u"),
            member=scope.member_text("u"),
        )
        batches, served = db.rows("nim.plan_batches"), self._recipients - self._left
        shares = np.cumsum([served, *(batch.pop("recipients") for batch in batches)]) / self._recipients
        for batch, done in zip(batches, pairwise(shares), strict=True):
            yield self._kernel.stretch(line["first"], **batch), done

    def _on(self, kept: int) -> dict[str, Part]:
        groups = self._plan.scope.group_columns[:kept]
        return {"groups": [*map(name, groups)], "same_group": alike("s", "u", groups)}
