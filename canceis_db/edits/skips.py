"""The rules of a question that is not always asked."""

from dataclasses import replace

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import P1, Condition, Formula, Kind, Proposition, Rule, Term, Test
from canceis_db.engine.errors import CanceisError


def skipped_rule(edit: str, variable: Variable, applies: Formula, text: str) -> Rule:
    """Fails where the question was skipped, and has an answer."""
    applying = Term(Kind.FORMULA, inner=replace(applies, decides=True))
    cell = Term(Kind.CELL, variable, P1 if variable.of_members else None)
    others = {term.position for term in applying.walk() if term.position and term.position.varies} - {cell.position}
    if others:
        raise CanceisError(
            f"{min(others)} could be any member, so it decides nothing for {variable.label}. Name the member by a "
            "number or a pointer, or write count(...) > 0."
        )
    conditions = (
        Condition(Proposition.of(applying), False, text, False),
        Condition(Proposition.of(replace(cell, test=Test(skipped=True))), False, f"{variable.label} IS NOT NULL", True),
    )
    return Rule(edit, "skipped", conditions, blank=(cell,))


def asked(rule: Rule) -> Term:
    """True where the question applies, false where it was skipped, and NULL where a cell that decides is missing."""
    return rule.conditions[0].proposition.terms[0][1]


def unanswered_rule(rule: Rule) -> Rule:
    """For kernels, in which a cell can be emptied: fails where that was done to a question that applies."""
    return replace(rule, name="asked", conditions=tuple(c._replace(truth=True) for c in rule.conditions), blank=())
