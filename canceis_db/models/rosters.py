"""A step's units as the models see them: a sample to learn from, and batches of those that they are applied to."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.sql import FALSE, NOTHING, TRUE, Sql, alias, literal, name, sql, statement
from canceis_db.models.features import Roster
from canceis_db.records.encoding import Encoding, integers
from canceis_db.records.scope import Scope

# The models learn from this many members at most, and are applied to as many at a time.
SAMPLE_ROWS = 150_000

# (record's id, cell, value)
Found = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class CellValues:
    """A value for some cells of some records, in order of id."""

    ids: np.ndarray
    cells: np.ndarray
    values: np.ndarray

    @classmethod
    def of_found(cls, found: list[Found], shape: tuple[int, ...] = ()) -> "CellValues":
        """From those whose values have this shape."""
        none = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, *shape))
        alike = (own for own in found if own[2].shape[1:] == shape)
        ids, cells, values = (np.concatenate(parts) for parts in zip(none, *alike, strict=True))
        order = np.argsort(ids, kind="stable")
        return cls(ids[order], cells[order], values[order])

    def of(self, ids: np.ndarray, cells: int) -> np.ndarray:
        """[record, cell]: the value or NaN. No columns if there is none at all."""
        found = np.full((len(ids), cells if len(self.ids) else 0, *self.values.shape[1:]), np.nan)
        first = np.searchsorted(self.ids, ids)
        counts = np.searchsorted(self.ids, ids, "right") - first
        at = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        found[np.repeat(np.arange(len(ids)), counts), self.cells[at]] = self.values[at]
        return found


class Rosters:
    def __init__(self, encoding: Encoding, salt: str, wanted: Sql) -> None:
        """`wanted` is a query for the ids of the records to which a model is applied."""
        self._encoding, scope = encoding, encoding.scope
        self._keys = scope.keys[: len(scope.home.unit)]
        parts = {"unit_keys": self._keys, "unit": scope.unit_text("u"), "wanted": wanted}
        share = 1.5 * SAMPLE_ROWS / encoding.db.value(sql("SELECT sum(greatest(size, 1)) FROM _units"))
        choose = partial(encoding.db.value, "guide.choose_units", **parts, salt=literal(salt), sample=SAMPLE_ROWS)
        # With a few large units, the share may miss.
        if not choose(share=literal(share)) and share < 1:
            choose(share=literal(1))

    def sample(self) -> Roster:
        return _roster(self._encoding, self._keys, sql("sampled"))

    def batches(self) -> Iterator[Roster]:
        for batch in self._encoding.db.column(sql("SELECT DISTINCT batch FROM _guided WHERE lacking ORDER BY batch")):
            yield _roster(self._encoding, self._keys, sql("batch = {batch}", batch=batch))

    def apply(self, work: Callable[[Roster], Iterable[Found]]) -> Iterator[Found]:
        """To each batch, on as many threads as DuckDB has."""
        db, batches = self._encoding.db, self.batches()
        while some := list(islice(batches, db.threads)):
            for found in db.map(lambda roster: list(work(roster)), some):
                yield from found

    def found(self, roster: Roster, rows: np.ndarray, column: int, values: np.ndarray) -> Found:
        position = roster.position[rows] * self._encoding.scope.in_members(roster.variables[column])
        return roster.id[rows], self._encoding.cells(column, position), values


def surely_asked(scope: Scope, variable: Variable) -> Sql:
    """Where that is in doubt, a provisional value would decide it: so only a question that surely applies has one."""
    asked = name(scope.row_of(variable), variable.asked)
    return sql("({asked} IS true)", asked=asked) if variable.description.applies_if else TRUE


def _undecided(scope: Scope, variable: Variable) -> Sql:
    asked = name(scope.row_of(variable), variable.asked)
    return sql("({asked} IS NULL)", asked=asked) if variable in scope.skips else FALSE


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
        columns=[alias(v.kernel_operand(name(scope.row_of(v), v.qualified)), v.qualified) for v in scope.variables]
        + [alias(surely_asked(scope, v), v.asked) for v in scope.variables]
        + [alias(_undecided(scope, v), f"undecided{n}") for n, v in enumerate(scope.variables)]
        + [alias(statement("guide.group_code", column=name("u", group)), group) for group in groups],
    )
    roster = Roster(
        variables=scope.variables,
        imputed=[scope.variables.index(variable) for variable in scope.checked],
        values=np.column_stack([encoding.numbers(rows[c]) for c in (*(v.qualified for v in scope.variables), *groups)]),
        asked=np.column_stack([rows[v.asked].to_numpy() for v in scope.variables]),
        undecided=np.column_stack([rows[f"undecided{n}"].to_numpy() for n in range(len(scope.variables))]),
        pointed=np.zeros((len(rows), len(scope.variables)), np.int32),
        observed=rows["observed"].to_numpy(),
        **{field: integers(rows[field]) for field in ("unit_id", "id", "position", "luck")},
    )
    for column in roster.pointers:
        roster.link(column, np.arange(len(rows)), roster.values[:, column].copy())
    return roster
