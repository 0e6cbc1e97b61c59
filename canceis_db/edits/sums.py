"""The sums among the rules: equalities of amounts that must hold."""

from collections.abc import Iterable
from typing import NamedTuple

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import Condition, Kind, Rule


class Sum(NamedTuple):
    rule: Rule
    variables: list[Variable]
    total: Variable


def sums_of(rules: Iterable[Rule]) -> list[Sum]:
    found = ((rule, _total(condition), condition) for rule in rules if not rule.soft for condition in rule.conditions)
    return [
        Sum(rule, list(dict.fromkeys(term.variable for _, term in own.proposition.terms if term.variable)), total)
        for rule, total, own in found
        if total
    ]


def _total(condition: Condition) -> Variable | None:
    """The cell that stands alone on one side, or else the one whose sign no other has. Failing both, the last."""
    proposition = condition.proposition
    terms = [(factor, term) for factor, term in proposition.terms if term.variable]
    amounts = all(t.variable and not (t.test or t.variable.qualitative or t.variable.is_date) for _, t in terms)
    cells = [(factor, term.variable) for factor, term in terms if term.kind is Kind.CELL]
    if proposition.sign or condition.truth or not amounts or not cells or len(terms) < 2:
        return None
    written = [variable for _, variable in cells if variable and variable.qualified == proposition.alone]
    lone = [variable for factor, variable in cells if sum(factor * other > 0 for other, _ in terms) == 1]
    return (written or lone or [cells[-1][1]])[0]
