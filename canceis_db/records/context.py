"""Values that rules read of a record, and that no step changes: its place in its unit, and other tables' aggregates."""

from dataclasses import replace

from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import of_type
from canceis_db.edits.rules import EACH, Aggregate, Formula, Kind, Proposition, Rule, Term
from canceis_db.edits.value_tests import test_sql
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, render

# A member that is a record of its own keeps its position and its unit's size.
POSITION, SIZE = of_type("INTEGER", "position"), of_type("INTEGER", "size")


def as_aggregate(term: Term, table: Table) -> Term:
    """A sum, a count or a size, in the general form."""
    if term.kind is Kind.AGGREGATE:
        return term
    always = value = Formula(("true",), ())
    if term.variable:
        cell = Term(Kind.CELL, term.variable, EACH)
        value = Formula((0,), (cell,), cell.type)
        if term.test:
            pieces = render(test_sql(term.test, term.variable, term.variable.operand(Sql("\0")))).split("\0")
            value = Formula(tuple(part for piece in pieces for part in (0, piece))[1:], (cell,))
    kind = "BIGINT" if value.type == "BOOLEAN" or (term.variable and term.variable.whole) else "DOUBLE"
    inner = tuple(Term(Kind.FORMULA, inner=own) for own in (always, value))
    return Term(Kind.AGGREGATE, table=table, inner=Aggregate("sum", inner, kind))


def relates_members(rule: Rule) -> bool:
    return len(rule.positions) > 1 or any(t.via or t.kind in (Kind.SUM, Kind.AGGREGATE) for t in rule.terms)


def for_one_member(rule: Rule) -> Rule:
    """With the member's cells as the record's own."""
    if relates_members(rule):
        raise CanceisError(
            f"{rule.title} relates two members, so it cannot be used with per := 'member'. "
            "Use per := 'unit', or list the other edits in `edits`."
        )

    def alone(term: Term) -> Term | None:
        variable = {Kind.POSITION: POSITION, Kind.SIZE: SIZE}.get(term.kind, term.variable)
        return Term(Kind.CELL, variable, None, term.test) if variable else None

    conditions = list(rule.mapped(alone).conditions)
    for position in rule.positions:
        if not position.varies:
            there = Proposition(((1.0, Term(Kind.CELL, POSITION)),), -float(position.number), 0)
            conditions.append(conditions[0]._replace(proposition=there, truth=True))
    return replace(rule, conditions=tuple(conditions))
