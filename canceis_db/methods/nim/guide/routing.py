"""Hides from a model the follow-ups that its recipients were routed past.

Among those who answered a filter, a blank follow-up means that it was skipped. A model that learned so would take every
recipient who left both blank for one to whom the follow-up does not apply.
"""

from dataclasses import replace

import numpy as np

from canceis_db.engine.database import Database
from canceis_db.models.features import Roster
from canceis_db.records.presumption import deciders_of, follow_ups
from canceis_db.records.scope import Scope
from canceis_udfs.shared.draws import uniforms


class Routing:
    def __init__(self, db: Database, scope: Scope) -> None:
        self._scope = scope
        self._passed = [own for own in follow_ups(db, scope, scope.skips) if own.routed_past]

    def as_recipients(self, sample: Roster, target: int) -> Roster:
        """The sample, with follow-ups blank as often as they are where the target is missing."""
        scope, variable = self._scope, sample.variables[target]
        lacking = sample.carries(target) & sample.asked[:, target] & np.isnan(sample.values[:, target])
        values, pointed = sample.values, sample.pointed
        for own in self._passed:
            columns = [scope.variables.index(question) for question in own.questions]
            open_share = sample.undecided[np.ix_(lacking, columns)].any(axis=1).sum() / max(lacking.sum(), 1)
            if variable in own.questions or not (rate := own.routed_past * max(variable in own.deciders, open_share)):
                continue
            by_member = own.questions[0].of_members and any(decider.of_members for decider in own.deciders)
            hidden = uniforms(sample.luck, -1 - sample.position * by_member) < rate
            later = [
                v for v in scope.skips if v != variable and not set(deciders_of(scope, v)).isdisjoint(own.questions)
            ]
            cells = np.ix_(hidden, np.array(columns + [scope.variables.index(v) for v in later]))
            if values is sample.values:
                values, pointed = values.copy(), pointed.copy()
            values[cells], pointed[cells] = np.nan, 0
        return sample if values is sample.values else replace(sample, values=values, pointed=pointed)
