"""Rules for a member that is a record of its own."""

from dataclasses import replace

from canceis_db.dictionary.variables import of_type
from canceis_db.edits.rules import Kind, Proposition, Rule, Term
from canceis_db.engine.errors import CanceisError

# A member that is a record of its own keeps its position and its unit's size.
POSITION, SIZE = of_type("INTEGER", "position"), of_type("INTEGER", "size")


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
