"""The provisional values of a step, from columns or from models."""

from collections.abc import Iterator

import numpy as np

from canceis_db.engine.sql import sql
from canceis_db.methods.nim.guide import Guide
from canceis_db.models.features import Roster
from canceis_db.models.rosters import CellValues, Found, Rosters, surely_asked
from canceis_db.records.encoding import Encoding, integers
from canceis_db.store.steps import Step

# A pointer has so many, all different, of which the kernel takes the first that the rules allow.
DRAWS = 4


def provisional_values(step: Step, encoding: Encoding, guide: Guide, seed: int) -> tuple[CellValues, CellValues]:
    """The values that donors are matched against, and each pointer's draws."""
    found = list(_from_models(step, encoding, seed) if guide.modelled else _from_columns(encoding, guide))
    return CellValues.of_found(found), CellValues.of_found(found, (DRAWS,))


def _from_columns(encoding: Encoding, guide: Guide) -> Iterator[Found]:
    scope = encoding.scope
    for variable, column in guide.columns.items():
        rows, cell, position = scope.rows_with(variable)
        value = column.kernel_operand(scope.rows_with(column)[1])
        found = encoding.db.arrow(
            "guide.from_column",
            rows=rows,
            cell=cell,
            position=position,
            guide=value,
            asked=surely_asked(scope, variable),
        )
        cells = encoding.cells(scope.variables.index(variable), integers(found["position"]))
        yield integers(found["id"]), cells, encoding.numbers(found["value"])


def _from_models(step: Step, encoding: Encoding, seed: int) -> Iterator[Found]:
    from canceis_db.methods.nim.guide.links import LinkModel
    from canceis_db.methods.nim.guide.model import FEWEST_ROWS, fit
    from canceis_db.methods.nim.guide.routing import Routing

    db, scope = step.db, encoding.scope
    rosters = Rosters(encoding, step.salt(seed, "guide"), sql("SELECT id FROM _nonresponse"))
    sample, routing = rosters.sample(), Routing(db, scope)
    columns = db.column(sql("SELECT DISTINCT variable FROM _nonresponse ORDER BY variable"))
    # Links come first: they are the surest, and say most about the rest.
    columns.sort(key=lambda column: not scope.variables[column].pointer)
    fitted = dict(
        zip(columns, db.map(lambda column: fit(routing.as_recipients(sample, column), column), columns), strict=True)
    )
    models = {column: model for column, model in fitted.items() if model}
    for column in columns:
        if column not in models:
            step.warn(f"{scope.variables[column].label} has under {FEWEST_ROWS} reported values, too few for a guide.")

    def draw(roster: Roster) -> Iterator[Found]:
        # Each variable's draws are context for the next, so that a member's provisional values fit together.
        for column, model in models.items():
            blank = np.isnan(roster.values[:, column])
            wanted = roster.carries(column) & roster.asked[:, column]
            if isinstance(model, LinkModel):
                # In a unit that fails, a reported link may be what has to change.
                rows = np.flatnonzero(wanted & (blank | ~roster.observed))
                drawn = model.draw(roster, rows, DRAWS)
                roster.link(column, rows[blank[rows]], drawn[blank[rows], 0])
            else:
                rows = np.flatnonzero(wanted & blank)
                drawn = model.draw(roster, rows)
                roster.fill(column, rows, drawn)
            yield rosters.found(roster, rows, column, drawn)

    yield from rosters.apply(draw)
