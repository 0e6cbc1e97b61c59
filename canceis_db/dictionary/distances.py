"""The parts of a distance that come from the data: a transform and a scale, or a table of the user's own distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine import user_sql
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, located
from canceis_db.engine.sql import Sql, literal, name, sql, statement

MAX_DISTANCE_VALUES = 2_000
# From the median to the 99th percentile, in interquartile ranges: 1.7 if normal, 3.6 if exponential.
_LONG_TAIL, _FEWEST_VALUES = 4, 12
_RANKS = 1_000


@dataclass(frozen=True)
class Spacing:
    """How far apart a quantity's values lie."""

    transform: str
    scale: float
    # For 'rank', some values and their ranks from 0 to 1. For 'log', the unit below which it is about linear.
    knots: tuple[float, ...] = ()
    ranks: tuple[float, ...] = ()

    def placed(self, values: np.ndarray) -> np.ndarray:
        if self.transform == "log":
            return np.sign(values) * np.log1p(np.abs(values) / self.knots[0])
        return np.interp(values, self.knots, self.ranks) if self.transform == "rank" else values

    def band(self, value: Sql, per_scale: int) -> Sql:
        """A number that is the same for values about scale / per_scale apart."""
        if self.transform == "rank":
            cuts = np.interp(np.linspace(0, 1, 4 * per_scale + 1)[1:-1], self.ranks, self.knots)
            return sql(
                "len(list_filter([{cuts}], lambda cut: cut < {x})) + 0 * {x}",
                cuts=[*map(literal, cuts.tolist())],
                x=value,
            )
        value = sql("CAST({x} AS DOUBLE)", x=value)
        if self.transform == "log":
            value = sql("sign({x}) * (ln(abs({x}) + {unit}) - ln({unit}))", x=value, unit=literal(self.knots[0]))
        return sql("floor({x} / {width})", x=value, width=literal(self.scale / per_scale))


def spacing_of(dictionary: Dictionary, variable: Variable) -> Spacing:
    if variable.name in variable.table.derived or variable not in dictionary.spacings:
        dictionary.spacings[variable] = _spacing(dictionary.db, variable)
    return dictionary.spacings[variable]


def _spacing(db: Database, variable: Variable) -> Spacing:
    transform, scale = variable.description.transform, variable.description.scale
    if not variable.table.name:  # another table's aggregate, which may be a count or an amount
        return Spacing("log", 1.0, (1.0,))
    if scale is not None and transform in (None, "none"):
        return Spacing("none", scale)
    table, column = variable.table, name(variable.name)
    cells = {
        "table": table.relation if variable.name in table.derived else table.response,
        "value": variable.operand(column),
        "valid": variable.is_valid(column),
    }

    def quantiles(shares: Sequence[float], query: str = "dictionary.quantiles") -> np.ndarray:
        found = db.value(query, **cells, shares=[*map(literal, shares)])
        return np.array(found or [0.0] * len(shares))

    if transform == "rank":
        shares = np.linspace(0, 1, _RANKS + 1)
        knots, kind, ties = np.unique(quantiles(shares.tolist()), return_inverse=True, return_counts=True)
        return Spacing("rank", scale or 0.25, tuple(knots.tolist()), tuple(np.bincount(kind, shares) / ties))
    lowest, low, high, highest = quantiles([0.0, 0.25, 0.75, 1.0]).tolist()
    far_out = transform is None and not variable.is_date and highest - lowest > _LONG_TAIL * (high - low)
    if transform == "log" or far_out:
        # Zeros are a class of their own, and say nothing of the tail.
        sizes = quantiles(np.linspace(0, 1, 101).tolist(), "dictionary.magnitudes")
        away_from_zero = lowest >= 0 or highest <= 0 or sizes[99] > _LONG_TAIL * sizes[75]
        long_tailed = sizes[99] - sizes[50] > _LONG_TAIL * (sizes[75] - sizes[25]) and len(set(sizes)) > _FEWEST_VALUES
        if transform == "log" or (long_tailed and away_from_zero):
            unit = min(1.0, float(sizes[1])) or 1.0
            return Spacing("log", scale or math.log((sizes[75] + unit) / (sizes[25] + unit)) / 2 or 1.0, (unit,))
    return Spacing("none", (high - low) / 2 or (highest - lowest) / 2 or 1.0)


def distance_table(db: Database, variable: Variable) -> tuple[pa.Array, np.ndarray]:
    """The variable's values, and the user's distance from each (the recipient's, `a`) to each (the donor's, `b`)."""
    column = name(variable.name)
    operand, valid = variable.kernel_operand(name("value")), variable.is_valid(column)
    db.run("dictionary.distance_values", table=variable.table.relation, column=column, operand=operand, valid=valid)
    values = db.arrow(sql("SELECT operand FROM _values ORDER BY operand")).column(0).combine_chunks()
    if len(values) > MAX_DISTANCE_VALUES:
        raise CanceisError(
            f"{variable.label} has {len(values):,} different values, and a distance of its own allows "
            f"{MAX_DISTANCE_VALUES:,}. Use scale and power, or derive a banded variable."
        )
    with located(f"the distance of {variable.label}"):
        expression = user_sql.expression(db, variable.description.distance or "")
        query = statement("dictionary.distance_pairs", distance=expression)
        user_sql.refuse_temporary(db, query)
        pairs = db.arrow(query)
    distances = pairs["distance"].to_numpy()
    if len(wrong := np.flatnonzero(~((distances >= 0) & (distances <= 1)))):
        pair = pairs.slice(wrong[0], 1).to_pylist()[0]
        raise CanceisError(
            f"the distance of {variable.label} is {'NULL' if pair['distance'] is None else pair['distance']} for "
            f"a = {pair['a']} and b = {pair['b']}. It must be from 0 to 1 for every pair."
        )
    return values, distances.reshape(len(values), len(values))
