"""Hides from a model the follow-ups that its recipients were routed past.

Among those who answered a filter, a blank follow-up means that it was skipped. A model that learned so would take every
recipient who left both blank for one to whom the follow-up does not apply.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.models.features import Roster
from canceis_db.records.follow_ups import deciders_of, follow_ups
from canceis_db.records.scope import Scope
from canceis_udfs.shared.draws import uniforms


class _Passed(NamedTuple):
    questions: list[Variable]
    deciders: list[Variable]
    # The deciding cells that some cases lack, their number, and the share of them that was routed past.
    patterns: list[tuple[list[Variable], int, float]]

    def rate(self, target: Variable, open_share: float) -> float:
        """Where the target is missing, if that leaves the questions open in this share of the rows."""
        found = [own for own in self.patterns if target in own[0]] or self.patterns
        passed = sum(cases * share for _, cases, share in found) / max(sum(cases for _, cases, _ in found), 1)
        return passed if target in self.deciders else passed * open_share


class Routing:
    def __init__(self, db: Database, scope: Scope) -> None:
        self._scope = scope
        self._passed = [
            _Passed(own.questions, own.deciders, [(p.lacks, int(p.open.sum()), p.routed_past) for p in own.patterns])
            for own in follow_ups(db, scope, scope.skips)
        ]

    def as_recipients(self, sample: Roster, target: int) -> Roster:
        """The sample, with follow-ups blank as often as they are where the target is missing."""
        scope, variable = self._scope, sample.variables[target]
        lacking = sample.carries(target) & sample.asked[:, target] & np.isnan(sample.values[:, target])
        values, pointed = sample.values, sample.pointed
        for own in self._passed:
            columns = [scope.variables.index(question) for question in own.questions]
            open_share = sample.undecided[np.ix_(lacking, columns)].any(axis=1).sum() / max(lacking.sum(), 1)
            if variable in own.questions or not (rate := own.rate(variable, open_share)):
                continue
            causes = [variable] if variable in own.deciders else own.deciders
            by_member = own.questions[0].of_members and any(cause.of_members for cause in causes)
            hidden = uniforms(sample.luck, -1 - sample.position * by_member) < rate
            later = [
                v for v in scope.skips if v != variable and not set(deciders_of(scope, v)).isdisjoint(own.questions)
            ]
            cells = np.ix_(hidden, np.array(columns + [scope.variables.index(v) for v in later]))
            if values is sample.values:
                values, pointed = values.copy(), pointed.copy()
            values[cells], pointed[cells] = np.nan, 0
        return sample if values is sample.values else replace(sample, values=values, pointed=pointed)
