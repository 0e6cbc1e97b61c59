"""A condition on one cell, as SQL."""

import math

from sqlglot import exp

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import Test, slack
from canceis_db.engine.sql import Sql, literal

# IN turns a staged enum back into text, and = does not.
_MOST_EQUALS = 3


def test_sql(test: Test, variable: Variable, value: Sql) -> exp.Expr:
    """Whether a value passes a test; NULL if the value is."""
    parts: list[exp.Expr]
    listed = variable.whole or variable.qualitative
    if test.skipped:
        return exp.Is(this=value.tree(), expression=exp.Null())
    if test.parts:
        parts = [exp.Paren(this=test_sql(part, variable, value)) for part in test.parts]
    elif test.values == ():
        parts = [exp.NEQ(this=value.tree(), expression=value.tree())]
    elif test.values and listed and len(test.values) <= (_MOST_EQUALS if variable.textual else 1):
        parts = [exp.EQ(this=value.tree(), expression=literal(item).tree()) for item in test.values]
    elif test.values and listed:
        parts = [exp.In(this=value.tree(), expressions=[literal(item).tree() for item in test.values])]
    else:
        spans = [(float(item), float(item)) for item in test.values] if test.values else [(test.low, test.high)]
        parts = [_within(value, low - slack(low, variable), high + slack(high, variable)) for low, high in spans]
    passes = (exp.and_ if test.every else exp.or_)(*parts, copy=False)
    return exp.not_(passes, copy=False) if test.negated else passes


def _within(value: Sql, low: float, high: float) -> exp.Expr:
    if low == -math.inf:
        return exp.LTE(this=value.tree(), expression=literal(high).tree())
    if high == math.inf:
        return exp.GTE(this=value.tree(), expression=literal(low).tree())
    return exp.Between(this=value.tree(), low=literal(low).tree(), high=literal(high).tree())
