"""Rules as the arrays that the kernels read: the paper's single sorted table, built for each size of unit as needed.

Variable positions are replicated, repeated propositions and subsumed rules are dropped, and what is left is sorted
(Bankier, Poirier and Lachance, section 2). Each pass works on all the rules at once, in numpy.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, permutations

import numpy as np

from canceis_db.dictionary.variables import Value, Variable
from canceis_db.edits.rules import EACH, Kind, Position, Proposition, Rule, Term, Test
from canceis_db.edits.to_program import Programs
from canceis_udfs import TOLERANCE
from canceis_udfs.shared.edits import FORMULA, SortedDlt, mark_subsumed

_UNIT_CELL, _MEMBER_CELL, _SUM, _POSITION, _SIZE = range(5)
_NO_ANSWERS = np.zeros((1, 3))
_KINDS = {Kind.SUM: _SUM, Kind.POSITION: _POSITION, Kind.SIZE: _SIZE}


class RuleArrays:
    """A shape is a proposition with its positions left open, so that age(1) < 15 and age(p2) < 15 share one."""

    def __init__(
        self,
        rules: Sequence[Rule],
        unit_columns: Sequence[Variable],
        member_columns: Sequence[Variable],
        number: Callable[[Value], float],
        imputed: Collection[Variable] = (),
    ) -> None:
        self._units, self._members = len(unit_columns), len(member_columns)
        self._tables: dict[int, SortedDlt] = {}
        shapes: dict[Proposition, int] = {}
        shape_of = cache(_shape_of)
        longest = max((len(rule.conditions) for rule in rules), default=1)
        widest = max((len(c.proposition.positions) for rule in rules for c in rule.conditions), default=0)
        # [rule, condition]: the shape (-1 pads), the truth, and the positions: n for position n, -k for the kth p.
        self._shape = np.full((len(rules), longest), -1)
        self._truth = np.zeros((len(rules), longest), np.int64)
        self._arguments = np.zeros((len(rules), longest, widest + 1), np.int64)
        for r, rule in enumerate(rules):
            for c, condition in enumerate(rule.conditions):
                self._shape[r, c] = shapes.setdefault(shape_of(condition.proposition), len(shapes))
                self._truth[r, c] = condition.truth
                for a, position in enumerate(condition.proposition.positions):
                    self._arguments[r, c, a] = -1 - rule.varying.index(position) if position.varies else position.number
        self._soft = np.array([rule.soft for rule in rules], bool)
        self._varying = np.array([len(rule.varying) for rule in rules], np.int64)
        self._needs = np.maximum(self._arguments.max(axis=(1, 2)), self._varying)
        self._read_shapes(list(shapes), [*unit_columns, *member_columns], number, imputed)

    def _read_shapes(
        self,
        shapes: list[Proposition],
        columns: list[Variable],
        number: Callable[[Value], float],
        imputed: Collection[Variable],
    ) -> None:
        tests: dict[tuple[Variable, Test], int] = {}
        place = {variable: index for index, variable in enumerate(columns)}
        self.programs = Programs(place, self._members, imputed)
        self._program = np.array([self.programs.add(t) if (t := s.terms[0][1]).inner else -1 for s in shapes], np.int64)
        self._code = self.programs.code
        parts = [list(_read_by(shape.terms[0][1])) if shape.terms[0][1].inner else shape.terms for shape in shapes]
        terms = [
            (
                _KINDS.get(term.kind, _MEMBER_CELL if term.position else _UNIT_CELL),
                place[term.variable] if term.variable else 0,
                term.position.number if term.position else 0,
                tests.setdefault((term.variable, term.test), len(tests)) if term.variable and term.test else -1,
            )
            for own in parts
            for _, term in own
        ]
        self._kind, self._column, self._argument, self._test = np.array(terms, np.int64).reshape(-1, 4).T
        self._factor = np.array([factor for own in parts for factor, _ in own], float)
        self._if_empty = np.array([_if_empty(term) for own in parts for _, term in own], float) * self._factor
        self._term_start = _starts([len(own) for own in parts])
        self._constant = np.array([shape.constant for shape in shapes], float)
        self._tolerance = np.array([shape.tolerance for shape in shapes], float)
        self._sign = np.where(self._program < 0, np.array([shape.sign for shape in shapes], np.int64), FORMULA)
        spans = [test.spans(variable, number) for variable, test in tests]
        self._span_start = _starts([len(own) for own in spans])
        self._spans = np.array(list(chain(*spans)), float).reshape(-1, 2).T.copy()

    def for_size(self, size: int) -> SortedDlt:
        if size not in self._tables:
            self._tables[size] = self._build(size)
        return self._tables[size]

    def _build(self, size: int) -> SortedDlt:
        rule, positions = self._replicate(size)
        shape, used = self._shape[rule], self._shape[rule] >= 0
        first, inverse = _distinct(np.column_stack([shape[used], positions[used]]))
        shape, positions = shape[used][first], positions[used][first]
        owner, term, cell, constant = self._terms(shape, positions, size)
        literals = np.full(used.shape, -1)
        literals[used] = 2 * inverse + self._truth[rule][used]
        literals, soft = _settle(
            literals, self._soft[rule], constant, self._sign[shape], np.bincount(owner, minlength=len(shape))
        )
        literals, soft, order = _sort(literals, soft, len(shape))
        rank = np.full(len(shape), -1)
        rank[order] = np.arange(len(order))
        kept = np.flatnonzero(rank[owner] >= 0)
        kept = kept[np.lexsort((cell[kept], rank[owner[kept]]))]
        owner, term, cell = rank[owner[kept]], term[kept], cell[kept]
        entered, _ = _distinct(np.column_stack([cell, owner]))
        rule_of, flat = np.nonzero(literals >= 0)[0], literals[literals >= 0]
        return SortedDlt(
            constant[order],
            _small(self._sign[shape[order]]),
            self._tolerance[shape[order]],
            _starts(np.bincount(owner, minlength=len(order))),
            _small(cell),
            self._factor[term],
            _small(self._test[term]),
            self._span_start,
            self._spans[0],
            self._spans[1],
            _starts((literals >= 0).sum(axis=1)),
            _small(flat),
            *_index(cell[entered], owner[entered], self._units + size * self._members),
            *_index(flat, rule_of, 2 * len(order)),
            int((~soft).sum()),
            self._if_empty[term],
            self._code,
            _small(np.column_stack([self._program[shape], np.full(len(shape), size), positions])[order]),
            _NO_ANSWERS,
        )

    def _replicate(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """A copy of each rule for each way to give its variable positions different members: (rule, its positions)."""
        rules, positions = [np.zeros(0, np.int64)], [self._arguments[:0]]
        by_count = defaultdict(list)
        for rule in np.flatnonzero(self._needs <= size):
            by_count[int(self._varying[rule])].append(rule)
        for count, alike in by_count.items():
            ways = np.array([(0, *way) for way in permutations(range(1, size + 1), count)], np.int64)
            arguments = self._arguments[alike]
            bound = np.where(arguments < 0, ways[:, np.maximum(-arguments, 0)], arguments)
            rules.append(np.tile(alike, len(ways)))
            positions.append(bound.reshape(-1, *arguments.shape[1:]))
        return np.concatenate(rules), np.concatenate(positions)

    def _terms(self, shape: np.ndarray, positions: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
        """Each proposition's terms on single cells, as (proposition, shape's term, cell), and its constant."""
        owner, offset = _spread(np.diff(self._term_start)[shape])
        term = self._term_start[shape[owner]] + offset
        kind, position = self._kind[term], positions[owner, self._argument[term]]
        known = np.select([kind == _POSITION, kind == _SIZE], [position, size], 0) * self._factor[term]
        constant = self._constant[shape] + np.bincount(owner, known, len(shape))
        copy, member = _spread(np.select([kind == _SUM, kind < _SUM], [size, 1], 0))
        member = np.where(kind[copy] == _MEMBER_CELL, position[copy] - 1, member)
        return owner[copy], term[copy], self._column[term[copy]] + member * self._members, constant


def _shape_of(proposition: Proposition) -> Proposition:
    open_positions = {position: Position(True, index) for index, position in enumerate(proposition.positions)}
    return proposition.mapped(
        lambda t: replace(t, position=open_positions[t.position]) if t.position in open_positions else None
    )


def _read_by(formula: Term) -> Iterator[tuple[float, Term]]:
    """All the cells that it could read, as terms that add nothing."""
    for term in formula.walk():
        for step, variable in enumerate([*term.via, term.variable] if term.variable else []):
            anyone = step > 0 or term.position == EACH
            yield 0.0, Term(Kind.SUM, variable) if anyone else Term(Kind.CELL, variable, term.position)


def _if_empty(term: Term) -> float:
    """What a skipped cell counts as."""
    return 1.0 if term.test and term.test.skipped else 0.0 if term.kind is Kind.SUM else np.nan


def _settle(
    literals: np.ndarray, soft: np.ndarray, constant: np.ndarray, sign: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Decide the propositions that name no cell, such as p1 < p2: a rule then loses the literal, or never fires."""
    truth = np.sign(np.where(np.abs(constant) <= TOLERANCE, 0, constant)) == sign
    settled = (literals >= 0) & ((terms == 0) & (sign != FORMULA))[literals >> 1]
    possible = ~(settled & (truth[literals >> 1] != literals & 1)).any(axis=1)
    return np.where(settled, -1, literals)[possible], soft[possible]


def _sort(literals: np.ndarray, soft: np.ndarray, propositions: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Propositions by how many rules they enter, most first; rules by length, hard first, less those subsumed."""
    entered = np.bincount(literals[literals >= 0] >> 1, minlength=propositions)
    order = np.argsort(-entered, kind="stable")[: np.count_nonzero(entered)]
    rank = np.zeros(propositions, np.int64)
    rank[order] = np.arange(len(order))
    literals = np.sort(np.where(literals < 0, -1, 2 * rank[literals >> 1] + (literals & 1)), axis=1)
    literals[:, :-1][literals[:, :-1] == literals[:, 1:]] = -1
    literals.sort(axis=1)
    by_length = np.lexsort(((literals >= 0).sum(axis=1), soft))
    literals, soft = literals[by_length], soft[by_length]
    # Only a hard rule can stand for another: each case of a soft one is watched separately.
    standing = np.flatnonzero(~soft & (literals[:, -1] >= 0))
    subsumed = np.zeros(len(literals), bool)
    mark_subsumed(literals, *_index(literals[standing, -1], standing, 2 * len(order)), subsumed)
    return literals[~subsumed], soft[~subsumed], order


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows of numbers from 0 up: the first of each kind, and each row's kind."""
    key, span = np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        width = int(column.max(initial=0)) + 1
        if span * width >= 2**62:
            key, span = np.unique(key, return_inverse=True)[1], len(rows)
        key, span = key * width + column, span * width
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def _spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count, and which of those times each is."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - _starts(counts)[owner]


def _index(keys: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The values listed by key: where each key's run starts, and the runs."""
    return _starts(np.bincount(keys, minlength=count)), _small(values[np.argsort(keys, kind="stable")])


def _starts(counts: Sequence[int] | np.ndarray) -> np.ndarray:
    return _small(np.concatenate([[0], np.cumsum(counts)]))


def _small(numbers: np.ndarray) -> np.ndarray:
    return numbers.astype(np.int32)
