"""Finds rules that can never fire, and rules that another covers.

A rule is read as the values that it leaves to each cell and to each sum of cells. What it finds is always so; a
contradiction that only a chain of several sums shows goes unnoticed.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import permutations

import numpy as np

from canceis_db.dictionary.variables import Value, Variable
from canceis_db.edits.rules import Condition, Kind, Position, Rule, Span, Term, gaps

# A sum of terms, as (coefficient, term); a cell is the sum of one.
Form = frozenset[tuple[float, Term]]
_ALL: list[Span] = [(-math.inf, math.inf)]
_MOST_COMPARISONS = 100_000


def rule_warnings(rules: Sequence[Rule]) -> Iterator[str]:
    texts: dict[Value, float] = defaultdict(lambda: float(len(texts)))
    firing = []
    for rule in rules:
        if (left := _Reading(rule, texts)).possible:
            firing.append(left)
        else:
            yield f"{rule.title} can never fire: no valid values meet {rule.text}. Correct it or remove it."
    dropped: set[int] = set()
    hulls, compared = _Hulls(firing), 0
    # From the last, so that of two equal rules the later is the one reported.
    for index, narrow in reversed(list(enumerate(firing))):
        for other in hulls.around(narrow):
            if other != index and other not in dropped:
                if (compared := compared + 1) > _MOST_COMPARISONS:
                    yield f"the first {index + 1:,} rules were not searched for covered ones. Check fewer at once."
                    return
                if (wide := firing[other]).covers(narrow):
                    dropped.add(index)
                    titles = f"{narrow.rule.title} is covered by {wide.rule.title}"
                    yield f"{titles}: every unit that fails it fails that too."
                    break


class _Hulls:
    """The least and greatest value that each rule leaves each cell: enough to rule out nearly all pairs at once."""

    def __init__(self, readings: Sequence["_Reading"]) -> None:
        self._wanted = np.array([len(reading.hulls) for reading in readings])
        demands = defaultdict(list)
        for number, reading in enumerate(readings):
            for variable, low, high in reading.hulls:
                demands[variable].append((number, low, high))
        self._demands = {variable: np.array(own).T for variable, own in demands.items()}

    def around(self, narrow: "_Reading") -> list[int]:
        """The rules that could cover it: it meets all their demands. Only its own variables need be looked at."""
        met = np.zeros(len(self._wanted), int)
        for variable in {own for own, _, _ in narrow.hulls}:
            number, lows, highs = self._demands[variable]
            within = [(lows <= low) & (high <= highs) for own, low, high in narrow.hulls if own == variable]
            np.add.at(met, number[np.any(within, axis=0)].astype(int), 1)
        return np.flatnonzero(met == self._wanted).tolist()


class _Reading:
    def __init__(self, rule: Rule, texts: Mapping[Value, float]) -> None:
        self.rule, self._texts = rule, texts
        self._variables = set(rule.variables)
        self._cells = {replace(term, test=None) for term in rule.terms if term.variable and not term.via}
        self._left: dict[Form, list[Span]] = {}
        for condition in rule.conditions:
            form, spans = self._demand(condition)
            if _negated(form) in self._left:
                form, spans = _negated(form), _mirrored(spans)
            self._left[form] = _both(self._left.get(form, _ALL), spans)
        self.possible = all(self._values(form) for form in self._left)

    @cached_property
    def hulls(self) -> list[tuple[Variable | None, float, float]]:
        return [
            (cell.variable, values[0][0], values[-1][1])
            for cell in self._cells
            if (values := self._values(frozenset({(1.0, cell)})))
        ]

    def _number(self, value: Value) -> float:
        return self._texts[value] if isinstance(value, str) else value

    def _demand(self, condition: Condition) -> tuple[Form, list[Span]]:
        proposition = condition.proposition
        factor, first = proposition.terms[0]
        if first.kind is Kind.CELL and first.test and first.variable:
            form, spans = frozenset({(1.0, replace(first, test=None))}), first.test.spans(first.variable, self._number)
        else:
            form, at = frozenset((k / factor, term) for k, term in proposition.terms), -proposition.constant / factor
            spans = (
                [(at, at)]
                if proposition.sign == 0
                else gaps([(at, math.inf) if proposition.sign < 0 else (-math.inf, at)])
            )
        return form, spans if condition.truth else gaps(spans)

    def _values(self, form: Form) -> list[Span]:
        """What the sum can be in a unit that fails the rule."""
        spans = _both(self._left.get(form, _ALL), _mirrored(self._left.get(_negated(form), _ALL)))
        if len(form) == 1 and (only := next(iter(form)))[0] == 1:
            spans = _both(spans, self._domain(only[1]))
        else:
            low = high = 0.0
            for factor, term in form:
                own = self._values(frozenset({(1.0, term)}))
                ends = sorted((factor * own[0][0], factor * own[-1][1])) if own else _ALL[0]
                low, high = low + ends[0], high + ends[1]
            spans = _both(spans, [(low, high)])
        if all(k.is_integer() and (t.variable is None or t.test or t.variable.whole) for k, t in form):
            spans = [(-_floor(-low), _floor(high)) for low, high in spans if -_floor(-low) <= high]
        return spans

    def _domain(self, term: Term) -> list[Span]:
        if term.variable is None or term.test:
            return [(1 if term.kind is Kind.POSITION else 0, math.inf)]
        if term.kind is Kind.SUM:
            return [(0, math.inf)] if term.variable.bounds[0] >= 0 else _ALL
        codes = ["false", "true"] if term.variable.type == "BOOLEAN" else term.variable.codes
        return [term.variable.bounds] if codes is None else sorted({(self._number(c), self._number(c)) for c in codes})

    def covers(self, other: "_Reading") -> bool:
        """Every unit that fails the other rule fails this one, for some choice of this one's positions."""
        if not self._variables <= other._variables or (self.rule.soft and not other.rule.soft):
            return False
        if not set(self.rule.positions) - set(self.rule.varying) <= set(other.rule.positions):
            return False
        # Variable positions differ from each other, and so do numbered ones, but one may be the other.
        numbered = [position for position in other.rule.positions if not position.varies]
        for group in (other.rule.varying, numbered):
            for choice in permutations(group, len(self.rule.varying)):
                moves = dict(zip(self.rule.varying, choice, strict=True))
                if {_moved(cell, moves) for cell in self._cells} <= other._cells and not any(
                    _both(other._values(frozenset((k, _moved(t, moves)) for k, t in form)), gaps(spans))
                    for form, spans in self._left.items()
                ):
                    return True
        return False


def _moved(term: Term, moves: Mapping[Position, Position]) -> Term:
    return term.mapped(lambda own: own.position and replace(own, position=moves.get(own.position, own.position)))


def _negated(form: Form) -> Form:
    return frozenset((-factor, term) for factor, term in form)


def _mirrored(spans: list[Span]) -> list[Span]:
    return [(-high, -low) for low, high in reversed(spans)]


def _both(one: list[Span], other: list[Span]) -> list[Span]:
    return gaps(gaps(one) + gaps(other))


def _floor(number: float) -> float:
    return number if math.isinf(number) else float(math.floor(number))
