"""The provisional values of a step, from columns or from models."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.sql import NOTHING, TRUE, Sql, alias, name, sql, statement
from canceis_db.methods.nim.guide import Guide
from canceis_db.methods.nim.guide.features import Roster
from canceis_db.records.encoding import Encoding, integers
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Step

# The models learn from this many members at most, and are applied to as many at a time.
SAMPLE_ROWS = 150_000
# A pointer has so many, all different, of which the kernel takes the first that the rules allow.
DRAWS = 4

# (record's id, cell, value)
Found = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Provisional:
    """In order of id."""

    ids: np.ndarray
    cells: np.ndarray
    values: np.ndarray

    def of(self, ids: np.ndarray, cells: int) -> np.ndarray:
        """[record, cell]: the provisional value or NaN. No columns if the step has no such value."""
        guide = np.full((len(ids), cells if len(self.ids) else 0, *self.values.shape[1:]), np.nan)
        first = np.searchsorted(self.ids, ids)
        counts = np.searchsorted(self.ids, ids, "right") - first
        at = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        guide[np.repeat(np.arange(len(ids)), counts), self.cells[at]] = self.values[at]
        return guide


def provisional_values(step: Step, encoding: Encoding, guide: Guide, seed: int) -> tuple[Provisional, Provisional]:
    """The values that donors are matched against, and each pointer's draws."""
    found = list(_from_models(step, encoding, seed) if guide.modelled else _from_columns(encoding, guide))
    return _in_order(found, ()), _in_order(found, (DRAWS,))


def _in_order(found: list[Found], shape: tuple[int, ...]) -> Provisional:
    none = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, *shape))
    alike = (own for own in found if own[2].shape[1:] == shape)
    ids, cells, values = (np.concatenate(parts) for parts in zip(none, *alike, strict=True))
    order = np.argsort(ids, kind="stable")
    return Provisional(ids[order], cells[order], values[order])


def _from_columns(encoding: Encoding, guide: Guide) -> Iterator[Found]:
    scope = encoding.scope
    for variable, column in guide.columns.items():
        rows, cell, position = scope.rows_with(variable)
        value = column.kernel_operand(scope.rows_with(column)[1])
        found = encoding.db.arrow(
            "guide.from_column", rows=rows, cell=cell, position=position, guide=value, asked=_asked(scope, variable)
        )
        cells = encoding.cells(scope.variables.index(variable), integers(found["position"]))
        yield integers(found["id"]), cells, encoding.numbers(found["value"])


def _asked(scope: Scope, variable: Variable) -> Sql:
    """Where that is in doubt, a provisional value would decide it: so only a question that surely applies has one."""
    row = "m" if scope.in_members(variable) else "u"
    return sql("({asked} IS true)", asked=name(row, variable.asked)) if variable.description.applies_if else TRUE


def _from_models(step: Step, encoding: Encoding, seed: int) -> Iterator[Found]:
    from canceis_db.methods.nim.guide.links import LinkModel
    from canceis_db.methods.nim.guide.model import FEWEST_ROWS, fit

    db, scope = step.db, encoding.scope
    unit_keys = scope.keys[: len(scope.home.unit)]
    salt = step.salt(seed, "guide")
    db.run("guide.choose_units", unit_keys=unit_keys, unit=scope.unit_text("u"), salt=salt, sample=SAMPLE_ROWS)
    sample = _roster(encoding, unit_keys, sql("sampled"))
    columns = db.column(sql("SELECT DISTINCT variable FROM _nonresponse ORDER BY variable"))
    # Links come first: they are the surest, and say most about the rest.
    columns.sort(key=lambda column: not scope.variables[column].pointer)
    fitted = dict(zip(columns, db.map(lambda column: fit(sample, column), columns), strict=True))
    models = {column: model for column, model in fitted.items() if model}
    for column in columns:
        if column not in models:
            step.warn(f"{scope.variables[column].label} has under {FEWEST_ROWS} reported values, too few for a guide.")
    for batch in db.column(sql("SELECT DISTINCT batch FROM _guided WHERE lacking ORDER BY batch")):
        roster = _roster(encoding, unit_keys, sql("batch = {batch}", batch=batch))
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
            position = roster.position[rows] * scope.in_members(scope.variables[column])
            yield roster.id[rows], encoding.cells(column, position), drawn


def _roster(encoding: Encoding, unit_keys: list[Sql], chosen: Sql) -> Roster:
    scope = encoding.scope
    members = sql("LEFT JOIN _members AS m USING ({keys})", keys=scope.keys) if scope.members else NOTHING
    position = sql("m.position") if scope.members else scope.own_position("u")
    # Without them, a recipient would be led to those donors of its group who are most like the whole country.
    groups = [f"g{index}" for index, group in enumerate(scope.groups) if group not in scope.variables]
    rows = encoding.db.arrow(
        "guide.roster",
        unit_keys=unit_keys,
        members=members,
        position=sql("coalesce({position}, 0)", position=position),
        chosen=chosen,
        columns=[
            alias(v.kernel_operand(name("m" if scope.in_members(v) else "u", v.qualified)), v.qualified)
            for v in scope.variables
        ]
        + [alias(_asked(scope, v), v.asked) for v in scope.variables]
        + [alias(statement("guide.group_code", column=name("u", group)), group) for group in groups],
    )
    roster = Roster(
        variables=scope.variables,
        imputed=[scope.variables.index(variable) for variable in scope.checked],
        values=np.column_stack([encoding.numbers(rows[c]) for c in (*(v.qualified for v in scope.variables), *groups)]),
        asked=np.column_stack([rows[v.asked].to_numpy() for v in scope.variables]),
        pointed=np.zeros((len(rows), len(scope.variables)), np.int32),
        observed=rows["observed"].to_numpy(),
        **{field: integers(rows[field]) for field in ("unit_id", "id", "position", "luck")},
    )
    for column in roster.pointers:
        roster.link(column, np.arange(len(rows)), roster.values[:, column].copy())
    return roster
