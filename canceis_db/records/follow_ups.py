"""The rows in which a missing cell leaves it open whether questions apply, beside rows in which that is known."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import skip_edit
from canceis_db.engine.database import Database
from canceis_db.engine.sql import NOTHING, TRUE, Sql, alias, all_of, any_of, literal, name, sql, statement
from canceis_db.records.additive import chances, classes
from canceis_db.records.scope import Scope, missing_column

_KNOWN_ROWS, _MOST_TRAITS, _MOST_PATTERNS = 40_000, 60, 6


@dataclass(frozen=True)
class Rows:
    """In order of id and position. A matrix has a column for each question."""

    id: np.ndarray
    position: np.ndarray
    luck: np.ndarray
    donor: np.ndarray
    asked: np.ndarray  # a matrix
    undecided: np.ndarray  # a matrix
    blank: np.ndarray  # a matrix


@dataclass(frozen=True)
class Pattern:
    """The open rows that lack the same deciding cells. Where those are the unit's, its members count as one case."""

    lacks: list[Variable]
    rows: Rows
    case: np.ndarray  # by row
    # By case.
    open: np.ndarray
    known: np.ndarray
    traits: list[np.ndarray]

    def any_in_case(self, cells: np.ndarray) -> np.ndarray:
        return np.bincount(self.case, cells.any(axis=1)) > 0

    @cached_property
    def asked(self) -> np.ndarray:
        return self.any_in_case(self.rows.asked)

    @cached_property
    def answered(self) -> np.ndarray:
        return self.any_in_case((self.rows.asked | self.rows.undecided) & ~self.rows.blank)

    @cached_property
    def chance(self) -> np.ndarray:
        """That an open case was asked, to judge by the known ones that are like it."""
        return chances(self.traits, self.asked, self.known, self.open)

    @property
    def response(self) -> float:
        """The share that answered, of the open cases that were asked."""
        return min(self.answered[self.open].sum() / max(self.chance.sum(), 1e-9), 1.0)

    @property
    def routed_past(self) -> float:
        """The share that passed over all the questions, beyond the usual nonresponse and beyond chance."""
        asked = self.known & self.asked
        expected = self.chance.sum() * self.answered[asked].sum() / max(asked.sum(), 1)
        answers = self.answered[self.open].sum()
        return 1 - answers / expected if expected - answers > 2 * np.sqrt(expected) else 0.0


@dataclass(frozen=True)
class FollowUps:
    """Questions that the same cells decide."""

    questions: list[Variable]
    deciders: list[Variable]
    patterns: list[Pattern]


def follow_ups(
    db: Database, scope: Scope, variables: Collection[Variable], salt: str = "", donor: Sql = TRUE
) -> Iterator[FollowUps]:
    """Those that have one of the variables, and that what the step imputes may decide."""
    alike = defaultdict(list)
    for question in open_questions(scope):
        deciders = frozenset(_direct_deciders(scope, question))
        alike[deciders, scope.in_members(question), _deciding_member(scope, question).text].append(question)
    for questions in (own for own in alike.values() if any(question in variables for question in own)):
        yield FollowUps(questions, _direct_deciders(scope, questions[0]), _patterns(db, scope, questions, salt, donor))


def open_questions(scope: Scope) -> list[Variable]:
    """The variables for which it depends on what the step imputes whether they apply."""
    return [v for v in scope.skips if not set(deciders_of(scope, v)).isdisjoint(scope.checked)]


def deciders_of(scope: Scope, variable: Variable) -> list[Variable]:
    """The variables on which it depends whether this one applies, directly or through a chain."""
    own = _direct_deciders(scope, variable)
    return own + [earlier for decider in own for earlier in deciders_of(scope, decider)]


def state(scope: Scope, question: Variable) -> dict[str, Sql]:
    """Of a row of `Scope.rows_with`."""
    unknown = sql("({cell} IS NULL)", cell=_cell(scope, question, question.qualified))
    blank = _cell(scope, question, missing_column(question)) if question in scope.checked else unknown
    return {"asked": _cell(scope, question, question.asked), "blank": blank}


def _direct_deciders(scope: Scope, variable: Variable) -> list[Variable]:
    return [v for v in scope.skips[variable].variables if v != variable] if variable in scope.skips else []


def _deciding_member(scope: Scope, question: Variable) -> Sql:
    """Where each member is a record, a unit's question may follow from one of them alone, such as the first."""
    edit = skip_edit(scope.dictionary, question) if scope.per_member else None
    fixed = [position.number for position in edit.rules[0].positions if not position.varies] if edit else []
    return all_of(sql("{own} = {number}", own=scope.own_position("u"), number=number) for number in fixed)


def _cell(scope: Scope, variable: Variable, column: str) -> Sql:
    return name(scope.row_of(variable), column)


def _patterns(db: Database, scope: Scope, questions: list[Variable], salt: str, donor: Sql) -> list[Pattern]:
    of_members, deciders = scope.in_members(questions[0]), _direct_deciders(scope, questions[0])
    beside = [v for v in deciders if of_members or not scope.in_members(v)]
    states, (source, _, position) = [state(scope, question) for question in questions], scope.rows_with(questions[0])
    chain = [_cell(scope, v, v.asked) for v in beside if v.description.applies_if]
    parts = {
        "rows": source,
        "undecided": any_of(sql("{asked} IS NULL", **own) for own in states),
        "reached": all_of([*chain, _deciding_member(scope, questions[0])]),
    }
    counts = db.row("presumption.count_rows", **parts)
    if not 0 < counts["open"] < counts["rows"]:
        return []
    others = (v for v in (*scope.matched, *scope.variables) if v not in deciders and not v.description.applies_if)
    traits = list(dict.fromkeys([*beside, *(v for v in others if not (v.is_key or v.pointer))]))[:_MOST_TRAITS]
    cells = [(v.kernel_operand(_cell(scope, v, v.qualified)), v.qualitative) for v in traits]
    cells += [(own, True) for own in (position, sql("u.size"), *(name("u", group) for group in scope.group_columns))]
    numbers = [statement("presumption.code", cell=cell) if coded else cell for cell, coded in cells]
    first = statement("presumption.first_member", keys=scope.keys) if scope.members and not of_members else NOTHING
    found = db.arrow(
        "presumption.fetch",
        **parts,
        first_member=first,
        position=position,
        salt=literal(salt),
        unit=scope.unit_text("u"),
        member=scope.member_text("u"),
        donor=donor,
        lot=statement("records.lot"),
        share=literal(_KNOWN_ROWS / counts["rows"]),
        states=[alias(statement("presumption.state", **own), f"state{n}") for n, own in enumerate(states)],
        traits=[alias(number, f"trait{n}") for n, number in enumerate(numbers)],
    )
    kind = np.column_stack([found[f"state{n}"].to_numpy() for n in range(len(states))])
    rows = Rows(
        **{column: found[column].to_numpy() for column in ("id", "position", "luck", "donor")},
        asked=kind & 1 > 0,
        undecided=kind & 2 > 0,
        blank=kind & 4 > 0,
    )
    values = [found[f"trait{n}"].to_numpy().astype(float) for n in range(len(numbers))]
    levels = [classes(own, coded) for own, (_, coded) in zip(values, cells, strict=True)]
    return list(_by_lack(scope, rows, found["sampled"].to_numpy(), beside[:_MOST_TRAITS], values, levels))


def _by_lack(
    scope: Scope,
    rows: Rows,
    sampled: np.ndarray,
    deciders: list[Variable],
    values: list[np.ndarray],
    levels: list[list[np.ndarray]],
) -> Iterator[Pattern]:
    """The first traits are the deciders."""
    is_open, lack = rows.undecided.any(axis=1), np.zeros(len(sampled), np.int64)
    for number in range(len(deciders)):
        lack |= np.isnan(values[number]).astype(np.int64) << number
    kinds, sizes = np.unique(lack[is_open], return_counts=True)
    for kind in kinds[np.argsort(-sizes, kind="stable")[:_MOST_PATTERNS]]:
        lacks, own = [v for n, v in enumerate(deciders) if kind >> n & 1], is_open & (lack == kind)
        whole = bool(lacks) and not any(map(scope.in_members, lacks))
        starts = np.diff(rows.id, prepend=-1) != 0 if whole else np.ones(len(own), bool)
        case = np.cumsum(starts) - 1
        # A trait that these rows mostly lack too would be read from the few known rows that lack it.
        traits = [t[starts] for v, ts in zip(values, levels, strict=True) if np.isnan(v[own]).mean() < 0.5 for t in ts]
        unsure = np.bincount(case, is_open | ~sampled) > 0
        theirs = replace(rows, undecided=rows.undecided & own[:, None])
        yield Pattern(lacks, theirs, case, np.bincount(case, own) > 0, ~unsure, traits)
