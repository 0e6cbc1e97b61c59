"""The parts of a variable's distance that come from the data: its default scale, and a table of its own distance."""

import numpy as np
import pyarrow as pa

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine import user_sql
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, located
from canceis_db.engine.sql import name, sql, statement

MAX_DISTANCE_VALUES = 2_000


def scale_of(dictionary: Dictionary, variable: Variable) -> float:
    if variable.description.scale is not None:
        return variable.description.scale
    table, column = variable.table, name(variable.name)
    derived = variable.name in table.derived
    if derived or variable not in dictionary.scales:
        dictionary.scales[variable] = dictionary.db.value(
            "dictionary.default_scale",
            table=table.relation if derived else table.response,
            value=variable.operand(column),
            valid=variable.is_valid(column),
        )
    return dictionary.scales[variable]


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
