"""Recipients for which a missing cell leaves it open whether a question applies."""

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.errors import listed
from canceis_db.engine.sql import Sql
from canceis_db.methods.nim.plan import Plan
from canceis_db.records.encoding import Encoding
from canceis_db.records.presumption import follow_ups, open_questions, presumed_skipped, row_parts
from canceis_db.store.steps import Step
from canceis_udfs import EMPTY
from canceis_udfs.shared.records import Records

# Of those recipients: the share to whom it applies may fall short by this much without a warning.
_SLIGHT = 0.04


def presumptions(step: Step, plan: Plan) -> dict[Variable, Sql]:
    if plan.presumed is not None:
        return plan.presumed
    # A guide's model weighs the blanks itself.
    questions = [] if plan.guide.modelled else open_questions(plan.scope)
    return presumed_skipped(step, plan.scope, plan.given.seed, questions)


def warn_of_barred_donors(step: Step, plan: Plan) -> None:
    """Where the blanks say nothing, a filter takes after the donors, of whom too few were asked."""
    scope = plan.scope
    for own in follow_ups(step.db, scope, scope.checked):
        if not own.routed_past:
            continue
        for found in step.db.rows("presumption.barred_donors", **row_parts(scope, own.questions)):
            if (shortfall := own.routed_past * (found["shortfall"] or 0)) > max(_SLIGHT, found["undecided"] ** -0.5):
                questions = listed(question.label for question in own.questions)
                filters = listed(decider.label for decider in own.deciders if decider in scope.checked)
                step.warn(
                    f"blanks in {questions} bar many of those who were asked from being donors, so among the imputed "
                    f"the share who are asked is about {100 * shortfall:.0f} points too low. Impute {filters} in a "
                    "step of its own first, or give guide := true."
                )


class Presumed:
    def __init__(self, step: Step, plan: Plan, encoding: Encoding) -> None:
        self._ids, self._cells = encoding.cells_where(presumptions(step, plan))

    def marked(self, records: Records, ids: np.ndarray, slots: np.ndarray) -> Records:
        """With those of these recipients emptied. In a copy, since replicates may share the records."""
        own = np.isin(self._ids, ids[slots])
        if not own.any():
            return records
        slots = slots[np.argsort(ids[slots])]
        slots = slots[np.searchsorted(ids[slots], self._ids[own])]
        values = records.values.copy()
        values[records.offset[slots] + self._cells[own] * records.stride[slots]] = EMPTY
        return records._replace(values=values)
