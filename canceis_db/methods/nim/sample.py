"""A sample of a step's records, as numbers."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.formula_sql import is_skipped
from canceis_db.engine.database import Database
from canceis_db.engine.sql import NOTHING, NULL, Sql, alias, literal, name, sql, statement
from canceis_db.engine.values import as_text
from canceis_db.records.scope import Scope

LUCK = statement("records.lot")


@dataclass(frozen=True)
class Sample:
    """A row for each member, or for a record that has none, in order of id and position."""

    id: np.ndarray
    position: np.ndarray
    sound: np.ndarray
    # NaN where a cell is missing or invalid. A code is its place in `codes`.
    values: dict[Variable, np.ndarray]
    codes: dict[Variable, pa.Array]
    skipped: dict[Variable, np.ndarray]

    def blank(self, variable: Variable) -> np.ndarray:
        """The cells that lack an answer, which a skipped one does not."""
        return np.isnan(self.values[variable]) & ~self.skipped.get(variable, np.False_)

    def rows(self, ids: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Position 0, a record's own, is in the row of its first member."""
        return np.searchsorted(self.id, ids) + np.maximum(positions - 1, 0)


def choose_sound(db: Database, rows: int, blanks: bool) -> float:
    """Begin `_sampled` with sound records that have about so many rows, and give the share taken."""
    share = rows / max(db.row("nim_sample.find_sound", blanks=literal(blanks))["rows"], rows)
    db.run("nim_sample.choose_sound", luck=LUCK, share=share)
    return share


def fetch_sample(db: Database, scope: Scope, variables: Iterable[Variable]) -> Sample:
    """The records of `_sampled`, with these variables and the columns of their groups."""
    rows = {v: scope.row_of(v) for v in variables}
    cells = {v: _value(v, name(row, v.qualified)) for v, row in rows.items()}
    skips = {v: alias(is_skipped(v, row), v.asked) for v, row in rows.items() if v.description.applies_if}
    groups = {v: as_text(name("u", f"g{index}"), v.type) for index, v in enumerate(scope.groups) if v not in cells}
    cells |= groups
    found = db.arrow(
        "nim_sample.fetch",
        columns=[alias(cell, f"c{index}") for index, cell in enumerate(cells.values())] + [*skips.values()],
        position=sql("coalesce(m.position, 0)") if scope.members else 0,
        members=sql("LEFT JOIN _members AS m USING ({keys})", keys=scope.keys) if scope.members else NOTHING,
    )
    values, codes = {}, {}
    for index, variable in enumerate(cells):
        column = found[f"c{index}"]
        if pa.types.is_dictionary(column.type):
            column = column.cast(pa.string())
        if variable.qualitative or variable in groups:
            codes[variable] = pc.unique(column).drop_null().sort()
            column = pc.index_in(column, codes[variable])
        values[variable] = column.cast(pa.float64()).to_numpy()
    skipped = {v: found[v.asked].to_numpy() for v in skips}
    return Sample(
        found["id"].to_numpy(), found["position"].to_numpy(), found["sound"].to_numpy(), values, codes, skipped
    )


def _value(variable: Variable, cell: Sql) -> Sql:
    if not variable.pointer:
        return variable.kernel_operand(cell)
    codes = [literal(code) for code in variable.listed] or [NULL]
    return statement("nim_sample.kind_of_link", value=variable.operand(cell), codes=codes)
