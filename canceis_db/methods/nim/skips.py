"""Recipients for which a missing cell leaves it open whether a question applies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from canceis_db.engine.errors import listed
from canceis_db.engine.sql import sql
from canceis_db.methods.nim.plan import Plan
from canceis_db.records.additive import chances
from canceis_db.records.follow_ups import follow_ups, open_questions
from canceis_db.records.presumption import presume_skipped
from canceis_db.store.steps import Step
from canceis_udfs import EMPTY
from canceis_udfs.shared.records import Records

# Of those recipients: the share to whom it applies may fall short by this much without a warning.
_SLIGHT = 0.04
# From some recipients' slots to the list of actions of each.
Search = Callable[[np.ndarray], pa.Array]


def presume(step: Step, plan: Plan) -> None:
    # A guide's model weighs the blanks itself.
    presume_skipped(step, plan.scope, plan.given.seed, [] if plan.guide.modelled else open_questions(plan.scope))


def marked(records: Records, ids: np.ndarray, slots: np.ndarray, presumed: np.ndarray) -> Records | None:
    """With these recipients' presumed cells emptied, if they have any. A copy, since replicates may share records."""
    whose, cells = presumed[:, np.isin(presumed[0], ids[slots])]
    if not len(whose):
        return None
    slots = slots[np.argsort(ids[slots])]
    slots, values = slots[np.searchsorted(ids[slots], whose)], records.values.copy()
    values[records.offset[slots] + cells * records.stride[slots]] = EMPTY
    return records._replace(values=values)


@dataclass(frozen=True)
class Presuming:
    """A presumption yields where more reported cells would change for it, or no action be left."""

    search: Search
    plain: Search
    records: Records  # as reported
    presumed: np.ndarray  # by slot

    def __call__(self, slots: np.ndarray) -> pa.Array:
        found = self.search(slots)
        changed = self._changed(found, slots)
        doubtful = np.flatnonzero((changed > 0) & self.presumed[slots])
        if not len(doubtful):
            return found
        again, order = self.plain(slots[doubtful]), np.arange(len(slots))
        better = self._changed(again, slots[doubtful]) < changed[doubtful]
        order[doubtful[better]] = len(slots) + np.flatnonzero(better)
        return pa.concat_arrays([found, again]).take(order)

    def _changed(self, found: pa.Array, slots: np.ndarray) -> np.ndarray:
        """The reported cells that each chosen action changes; infinite where there is none."""
        records, actions = self.records, found.flatten()
        chosen = actions.field("chosen").to_numpy(zero_copy_only=False)
        owner, changes = pc.list_parent_indices(found).to_numpy()[chosen], actions.field("changes").filter(chosen)
        whose, cells = owner[pc.list_parent_indices(changes).to_numpy()], changes.flatten()
        column, position = (cells.field(field).to_numpy() for field in ("variable", "position"))
        cell = column + np.maximum(position - 1, 0) * records.member_columns
        before = records.values[records.offset[slots[whose]] + cell * records.stride[slots[whose]]]
        counts = np.bincount(whose, before > EMPTY, len(slots))
        return np.where(np.bincount(owner, minlength=len(slots)), counts, np.inf)


def warn_of_barred_donors(step: Step, plan: Plan) -> None:
    """Where the blanks say nothing, a filter takes after the donors. A blank can bar only one who was asked."""
    scope = plan.scope
    for group in follow_ups(step.db, scope, scope.checked, donor=sql("id NOT IN (SELECT id FROM _excluded)")):
        lost = cases = 0.0
        for own in (own for own in group.patterns if own.routed_past):
            donors = own.known & own.any_in_case(own.rows.donor[:, None])
            lost += (
                own.routed_past * (own.chance - chances(own.traits, own.asked, donors, own.open)).sum() * donors.any()
            )
            cases += own.open.sum()
        if lost > max(_SLIGHT * cases, cases**0.5):
            step.warn(
                f"blanks in {listed(question.label for question in group.questions)} bar many of those who were asked "
                f"from being donors, so among the imputed the share who are asked is about {100 * lost / cases:.0f} "
                f"points too low. Impute {listed(v.label for v in group.deciders if v in scope.checked)} in a step of "
                "its own first, or give guide := true."
            )
