"""A `fail_if` as the ways in which it can be true, each of which is a rule."""

import math
from itertools import product

from sqlglot import exp

from canceis_db.edits.grammar import TOKEN
from canceis_db.edits.propositions import PropositionReader
from canceis_db.edits.rules import Condition
from canceis_db.engine.errors import CanceisError

MAX_RULES = 2_000
_TOO_MANY = (
    f"it expands to more than {MAX_RULES:,} rules. Use IN or a class, or split it. Keep a code list in a table, and "
    "write (a, b) NOT IN (SELECT a, b FROM that_table)."
)


def alternatives(tree: exp.Expr, reader: PropositionReader) -> list[list[Condition]]:
    if _count(tree, True) > MAX_RULES:
        raise CanceisError(_TOO_MANY)
    return _conjunctions(tree, True, reader)


def refuse_early(text: str) -> None:
    """Thousands of propositions take seconds to parse, so a long text is first counted by its AND, OR and NOT alone."""
    if len(text) < 10 * MAX_RULES:
        return
    groups, previous = [_Group()], ""
    for token in TOKEN.finditer(text):
        word = token[0].lower()
        if word in ("(", "case"):
            groups.append(_Group(joins=word == "(" and previous in ("", "(", "and", "or", "not")))
        elif word in (")", "end") and len(groups) > 1:
            inner = groups.pop()
            groups[-1].operand = inner.ways() if inner.joins else (1, 1)
        elif not token["space"]:
            groups[-1].read(word)
        previous = previous if token["space"] else word
    if groups[0].ways()[0] > MAX_RULES:
        raise CanceisError(_TOO_MANY)


class _Group:
    """What stands between two brackets, as the number of ways to be true and to be false."""

    def __init__(self, joins: bool = True) -> None:
        self.joins = joins  # and is no argument, such as that of a count
        self.operand = (1, 1)
        self._negated = self._between = False
        self._all, self._any = (1, 0), (0, 1)

    def read(self, word: str) -> None:
        if word == "not":
            self._negated = not self._negated
        elif word == "or" or (word == "and" and not self._between):
            true, false = self.operand[::-1] if self._negated else self.operand
            self._all = min(self._all[0] * true, MAX_RULES + 1), self._all[1] + false
            self.operand, self._negated = (1, 1), False
            if word == "or":
                self._any = self._any[0] + self._all[0], min(self._any[1] * self._all[1], MAX_RULES + 1)
                self._all = 1, 0
        else:
            self.operand, self._between = (1, 1), word == "between" or (self._between and word != "and")

    def ways(self) -> tuple[int, int]:
        self.read("or")
        return self._any


def _count(node: exp.Expr, truth: bool) -> int:
    node = node.unnest()
    if isinstance(node, exp.Not):
        return _count(node.this, not truth)
    if not isinstance(node, exp.And | exp.Or):
        return 1
    return (sum if isinstance(node, exp.Or) == truth else math.prod)(_count(n, truth) for n in node.flatten())


def _conjunctions(node: exp.Expr, truth: bool, reader: PropositionReader) -> list[list[Condition]]:
    """The ways in which a condition can have the given truth: its disjunctive normal form."""
    node = node.unnest()
    if isinstance(node, exp.Not):
        return _conjunctions(node.this, not truth, reader)
    if not isinstance(node, exp.And | exp.Or):
        return [[reader.condition(node, truth)]]
    parts = [_conjunctions(part, truth, reader) for part in node.flatten()]
    if isinstance(node, exp.Or) == truth:
        return [way for part in parts for way in part]
    return [[condition for way in ways for condition in way] for ways in product(*parts)]
