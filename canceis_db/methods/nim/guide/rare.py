"""Checks that the donors gave as many rare codes as the guide drew."""

import numpy as np

from canceis_db.engine.sql import name
from canceis_db.models.rosters import CellValues
from canceis_db.records.encoding import Encoding
from canceis_db.store.steps import Step

# Of the reported values.
_RARE = 0.001
_FEWEST_KEPT = 0.85


def warn_of_lost_codes(step: Step, encoding: Encoding, provisional: CellValues) -> None:
    """A household's donor must have the code in the same position, and for a rare code there is often none."""
    scope = encoding.scope
    for variable in filter(lambda v: v.qualitative and not v.pointer and scope.in_members(v), scope.checked):
        column = scope.variables.index(variable)
        before, offset = np.divmod(provisional.cells - column, len(encoding.member_columns))
        own = (offset == 0) & (before >= 0)
        field = "text" if variable.textual else "number"
        codes = encoding.values(np.full(own.sum(), column), before[own], provisional.values[own]).field(field)
        with step.db.lent("_provisional", {"id": provisional.ids[own], "position": before[own] + 1, "code": codes}):
            code = variable.kernel_operand(name(variable.qualified))
            found = step.db.row("guide.rare_codes", code=code, field=name(field), variable=column, rare=_RARE)
        drawn, given = found["drawn"], found["given"]
        if given < min(_FEWEST_KEPT * drawn, drawn - 3 * np.sqrt(drawn)):
            step.warn(
                f"the guide drew a rare code of {variable.label} for {drawn:,} cells, but whole units as donors gave "
                f"one to only {given:,}, so rare codes are too few. Give per := 'member', or leave the guide out."
            )
