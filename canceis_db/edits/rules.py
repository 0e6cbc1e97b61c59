"""The one form of the edit rules, from which both the SQL and the kernels' arrays are made."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from canceis_db.dictionary.code_lists import CodeList
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Value, Variable
from canceis_db.engine.sql import Sql, name
from canceis_udfs import SINGLE_TOLERANCE, TOLERANCE

Span = tuple[float, float]
_WIDER = dict.fromkeys(("TINYINT", "SMALLINT", "UTINYINT", "USMALLINT"), "INTEGER") | {"UINTEGER": "BIGINT"}


class Position(NamedTuple):
    """A member: the one at position `number`, or each in turn for p`number`."""

    varies: bool
    number: int

    def __str__(self) -> str:
        return f"p{self.number}" if self.varies else str(self.number)


P1 = Position(True, 1)
# Inside an aggregate: each member in turn.
EACH = Position(False, 0)


@dataclass(frozen=True)
class Test:
    """A condition on one cell: it is among `values`, or passes any or `every` of `parts`, or is in `low` to `high`."""

    values: tuple[Value, ...] | None = None
    low: float = -math.inf
    high: float = math.inf
    parts: tuple["Test", ...] = ()
    every: bool = False
    negated: bool = False
    skipped: bool = False  # in place of all that: it is empty

    def spans(self, variable: Variable, number: Callable[[Value], float] = float) -> list[Span]:
        """The numbers that pass, as closed intervals in order."""
        if self.skipped:
            return []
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
    FORMULA = "formula"
    AGGREGATE = "aggregate"  # only inside a formula


@dataclass(frozen=True)
class Formula:
    """SQL on some terms, for what is no sum of cells."""

    # Its text, with the number of an argument or a code list wherever one stands.
    parts: tuple[str | int | CodeList, ...]
    arguments: tuple["Term", ...]
    type: str = "BOOLEAN"
    # It is false, and not NULL, unless it reads a missing cell.
    decides: bool = False

    @property
    def code_lists(self) -> list[CodeList]:
        return list(dict.fromkeys(part for part in self.parts if isinstance(part, CodeList)))

    @property
    def is_bare(self) -> bool:
        """It is its one argument, which a kernel has as it is. Not so a truth value, which is text there."""
        return [part for part in self.parts if part != ""] == [0] and self.type != "BOOLEAN"

    def text(self, arguments: Sequence[Sql]) -> Sql:
        def own(part: str | int | CodeList) -> str:
            return (
                part if isinstance(part, str) else (arguments[part] if isinstance(part, int) else name(part.copy)).text
            )

        return Sql("".join(map(own, self.parts)))


@dataclass(frozen=True)
class Aggregate:
    function: str  # sum, min, max or distinct
    arguments: tuple["Term", ...]  # formulas: which members count, and their value
    type: str


@dataclass(frozen=True)
class Term:
    kind: Kind
    variable: Variable | None = None
    position: Position | None = None
    test: Test | None = None
    # The pointers that lead from the position to the cell's member.
    via: tuple[Variable, ...] = ()
    inner: Formula | Aggregate | None = None
    # Whose rows a SIZE or an AGGREGATE is of.
    table: Table | None = None

    @property
    def type(self) -> str:
        """As a formula gets it. Narrow integers would overflow."""
        own = self.inner.type if self.inner else self.variable.type if self.variable else "INTEGER"
        return _WIDER.get(own, own)

    @property
    def of_unit(self) -> bool:
        """It is read from the unit's own row."""
        return self.position is None and self.inner is None

    @property
    def aggregated(self) -> Table | None:
        return self.variable.table if self.kind is Kind.SUM and self.variable else self.table

    @property
    def stands_alone(self) -> bool:
        """An aggregate that reads nothing but the rows that it runs over."""
        return bool(self.aggregated) and all(own.inner or own.position == EACH for own in list(self.walk())[1:])

    @property
    def positions(self) -> tuple[Position, ...]:
        return tuple(dict.fromkeys(own.position for own in self.walk() if own.position and own.position != EACH))

    @property
    def variables(self) -> list[Variable]:
        return [v for own in self.walk() for v in (*own.via, own.variable) if v and not v.role]

    def walk(self) -> Iterator["Term"]:
        """Itself, and the terms inside it."""
        yield self
        for argument in self.inner.arguments if self.inner else ():
            yield from argument.walk()

    def mapped(self, change: "Change") -> "Term":
        if (changed := change(self)) or not self.inner:
            return changed or self
        return replace(self, inner=replace(self.inner, arguments=tuple(a.mapped(change) for a in self.inner.arguments)))


# What takes a term's place; or None, to look inside it.
Change = Callable[[Term], Term | None]


@dataclass(frozen=True)
class Proposition:
    """The sum of coefficient * term, plus the constant, is below (-1), at (0) or above (1) zero."""

    terms: tuple[tuple[float, Term], ...]
    constant: float
    sign: int
    # The variable that was written alone on one side, and so is the total of a sum.
    alone: str = field(default="", compare=False)

    @classmethod
    def of(cls, term: Term) -> "Proposition":
        """A test or a formula holds."""
        return cls(((1.0, term),), 0.0, 1)

    def mapped(self, change: Change) -> "Proposition":
        return replace(self, terms=tuple((factor, term.mapped(change)) for factor, term in self.terms))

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
        return tuple(dict.fromkeys(position for _, term in self.terms for position in term.positions))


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
        """Also those inside others."""
        return (own for condition in self.conditions for _, term in condition.proposition.terms for own in term.walk())

    def mapped(self, change: Change) -> "Rule":
        conditions = tuple(own._replace(proposition=own.proposition.mapped(change)) for own in self.conditions)
        return replace(self, conditions=conditions)

    @cached_property
    def positions(self) -> tuple[Position, ...]:
        return tuple(sorted({position for own in self.conditions for position in own.proposition.positions}))

    @cached_property
    def varying(self) -> tuple[Position, ...]:
        return tuple(position for position in self.positions if position.varies)

    @cached_property
    def variables(self) -> list[Variable]:
        return list(
            dict.fromkeys(v for c in self.conditions for _, term in c.proposition.terms for v in term.variables)
        )


@dataclass(frozen=True)
class Edit:
    name: str
    rules: tuple[Rule, ...]
    soft: bool
    # The tables that it reads: those of its variables, and the one whose members it counts or positions.
    tables: tuple[Table, ...]
    # Those of which it reads only aggregates, so that a step on other members can use it.
    aggregated: tuple[Table, ...] = ()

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


def code_lists_of(rules: Iterable[Rule]) -> list[CodeList]:
    formulas = (term.inner for rule in rules for term in rule.terms if isinstance(term.inner, Formula))
    return list(dict.fromkeys(own for formula in formulas for own in formula.code_lists))
