"""The one form of the edit rules, from which both the SQL and the kernels' arrays are made."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Value, Variable
from canceis_udfs import SINGLE_TOLERANCE, TOLERANCE

Span = tuple[float, float]


class Position(NamedTuple):
    """A member: the one at position `number`, or each in turn for p`number`."""

    varies: bool
    number: int

    def __str__(self) -> str:
        return f"p{self.number}" if self.varies else str(self.number)


P1 = Position(True, 1)


@dataclass(frozen=True)
class Test:
    """A condition on one cell: it is among `values`, or passes any or `every` of `parts`, or is in `low` to `high`."""

    values: tuple[Value, ...] | None = None
    low: float = -math.inf
    high: float = math.inf
    parts: tuple["Test", ...] = ()
    every: bool = False
    negated: bool = False

    def spans(self, variable: Variable, number: Callable[[Value], float] = float) -> list[Span]:
        """The numbers that pass, as closed intervals in order."""
        if self.parts:
            inner = [part.spans(variable, number) for part in self.parts]
            spans = [span for part in inner for span in (gaps(part) if self.every else part)]
            spans = gaps(spans) if self.every else spans
        else:
            spans = [(self.low, self.high)] if self.values is None else [(number(v), number(v)) for v in self.values]
            spans = [(low - slack(low, variable), high + slack(high, variable)) for low, high in spans]
        return gaps(spans if self.negated else gaps(spans))


def slack(constant: float, variable: Variable) -> float:
    """How far from a constant a value still equals it: under a half, so that two whole numbers never meet."""
    return 0.0 if variable.whole or variable.qualitative else min(0.25, 2 * TOLERANCE * abs(constant))


def gaps(spans: list[Span]) -> list[Span]:
    """The numbers that no span holds."""
    found, start = [], -math.inf
    for low, high in sorted(spans):
        if low > start:
            found.append((start, math.nextafter(low, -math.inf)))
        start = max(start, math.nextafter(high, math.inf))
    return found if start == math.inf else [*found, (start, math.inf)]


class Kind(Enum):
    CELL = "cell"  # its value, or with a test 1 or 0
    SUM = "sum"  # the same, added over the members
    POSITION = "position"
    SIZE = "size"


@dataclass(frozen=True)
class Term:
    kind: Kind
    variable: Variable | None = None
    position: Position | None = None
    test: Test | None = None


@dataclass(frozen=True)
class Proposition:
    """The sum of coefficient * term, plus the constant, is below (-1), at (0) or above (1) zero."""

    terms: tuple[tuple[float, Term], ...]
    constant: float
    sign: int

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        # Kept, since each of thousands of rules looks its propositions up.
        return hash((self.terms, self.constant, self.sign))

    @property
    def tolerance(self) -> float:
        single = any(term.variable and term.variable.single and not term.test for _, term in self.terms)
        return SINGLE_TOLERANCE if single else TOLERANCE

    @cached_property
    def positions(self) -> tuple[Position, ...]:
        return tuple(dict.fromkeys(term.position for _, term in self.terms if term.position))


class Condition(NamedTuple):
    """A T or an F of a decision logic table."""

    proposition: Proposition
    truth: bool
    text: str  # the proposition as the user wrote it
    marked: bool  # their own T or F, which `truth` is not where the sign was reduced


@dataclass(frozen=True)
class Rule:
    edit: str
    name: str
    conditions: tuple[Condition, ...]
    soft: bool = False
    blank: tuple[Term, ...] = ()

    @property
    def title(self) -> str:
        return f"edit '{self.edit}', rule '{self.name}'"

    @property
    def text(self) -> str:
        return " AND ".join(c.text if c.marked else f"NOT ({c.text})" for c in self.conditions)

    @property
    def terms(self) -> Iterator[Term]:
        return (term for condition in self.conditions for _, term in condition.proposition.terms)

    @cached_property
    def positions(self) -> tuple[Position, ...]:
        return tuple(sorted({term.position for term in self.terms if term.position}))

    @cached_property
    def varying(self) -> tuple[Position, ...]:
        return tuple(position for position in self.positions if position.varies)

    @cached_property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(term.variable for term in self.terms if term.variable))


@dataclass(frozen=True)
class Edit:
    name: str
    rules: tuple[Rule, ...]
    soft: bool
    # The tables that it reads: those of its variables, and the one whose members it counts or positions.
    tables: tuple[Table, ...]

    @cached_property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(variable for rule in self.rules for variable in rule.variables))

    @property
    def blanked(self) -> list[Variable]:
        return list(dict.fromkeys(term.variable for rule in self.rules for term in rule.blank if term.variable))


def rules_of(edits: Iterable[Edit]) -> list[Rule]:
    return [rule for edit in edits for rule in edit.rules]


def variables_of(edits: Iterable[Edit]) -> list[Variable]:
    return list(dict.fromkeys(variable for edit in edits for variable in edit.variables))
