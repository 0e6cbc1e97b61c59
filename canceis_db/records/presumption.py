"""What a method makes of a blank that may have been skipped, since a cell that decides is missing.

Such a blank is evidence: of those who lack a sex, the women mostly gave their children, and the men never did. Taken
for missing at random, it would turn many men into women. But where a missing filter routes past its follow-ups, their
blanks say nothing. So a blank is presumed skipped, except in the share of records that would have left it in any case.
"""

from collections.abc import Collection

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.records.follow_ups import Pattern, follow_ups, open_questions, state
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Step


def presume_skipped(step: Step, scope: Scope, seed: int, variables: Collection[Variable]) -> None:
    """Make `_presumed`, for those of the variables that can be skipped."""
    db, opened = step.db, open_questions(scope)
    db.run("presumption.none")
    for variable in (v for v in scope.skips if v in variables and v in scope.checked and v not in opened):
        rows, _, position = scope.rows_with(variable)
        own = {"rows": rows, "position": position, "variable": scope.variables.index(variable)}
        db.run("presumption.all_undecided", **own, **state(scope, variable))
    for group in follow_ups(db, scope, variables, step.salt(seed, "skipped")):
        numbers, wanted = np.array([(scope.variables.index(v), v in variables) for v in group.questions]).T
        for pattern in group.patterns:
            row, question = np.nonzero(_presumed(pattern) & (wanted > 0))
            cells = {"id": pattern.rows.id[row], "position": pattern.rows.position[row], "variable": numbers[question]}
            with db.lent("_drawn", cells, batch=True):
                db.run("presumption.add")


def _presumed(pattern: Pattern) -> np.ndarray:
    """[row, question]. One draw serves a whole case, since any blank that is presumed skipped settles the decider."""
    rows, chance, response = pattern.rows, pattern.chance, pattern.response
    # A method gives the rest their `chance`, which leaves a silent case as likely to be asked as Bayes' rule has it.
    if_silent = np.zeros(len(pattern.open))
    if_silent[pattern.open] = response * (1 - chance) / np.maximum(1 - response * chance, 1e-9)
    # One that answered a question was not routed past the others, and leaves them blank as often as any who is asked.
    answered = pattern.answered[pattern.case, None]
    usual, seen = (_share(rows.blank, among) for among in (rows.asked, rows.undecided & answered))
    share = np.where(answered, 1 - usual / np.maximum(seen, 1e-9), if_silent[pattern.case, None])
    luck = rows.luck[np.diff(pattern.case, prepend=-1) > 0]
    return rows.undecided & rows.blank & (luck[pattern.case, None] < share)


def _share(cells: np.ndarray, among: np.ndarray) -> np.ndarray:
    return (cells & among).sum(axis=0) / np.maximum(among.sum(axis=0), 1)
