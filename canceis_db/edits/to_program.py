"""Formulas as the programs that a kernel runs: see canceis_udfs/shared/formulas.py."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import EACH, Aggregate, Formula, Kind, Term
from canceis_udfs.shared import formulas as op

_REDUCTIONS = {"sum": op.SUM, "min": op.MIN, "max": op.MAX, "distinct": op.DISTINCT}
Instruction = tuple[int, int, int]


class Programs:
    def __init__(self, columns: Mapping[Variable, int], member_columns: int, imputed: Collection[Variable]) -> None:
        self._columns, self._member_columns, self._imputed = columns, member_columns, imputed
        self._code: list[Instruction] = []
        # By their SQL and types: what DuckDB is asked.
        self._functions: dict[tuple[object, ...], tuple[int, Formula]] = {}

    @property
    def code(self) -> np.ndarray:
        return np.array(self._code, np.int32).reshape(-1, 3)

    @property
    def functions(self) -> Sequence[Formula]:
        return [formula for _, formula in self._functions.values()]

    def add(self, term: Term) -> int:
        """Give where the program of a shape's formula starts."""
        assert isinstance(term.inner, Formula)
        start = len(self._code)
        self._code += [*self._instructions(term), (op.END, int(term.inner.decides), 0)]
        return start

    def _instructions(self, term: Term) -> Iterator[Instruction]:
        if isinstance(term.inner, Aggregate):
            body = [step for argument in term.inner.arguments for step in self._instructions(argument)]
            yield from [(op.OPEN, len(body) + 1, 0), *body, (op.NEXT, len(body) + 1, 0)]
            yield op.REDUCE, _REDUCTIONS[term.inner.function], 0
        elif term.inner:
            for argument in term.inner.arguments:
                yield from self._instructions(argument)
            key = term.inner.parts, *(argument.type for argument in term.inner.arguments)
            number = (
                -1 if term.inner.is_bare else self._functions.setdefault(key, (len(self._functions), term.inner))[0]
            )
            yield op.CALL, number, len(term.inner.arguments)
        elif term.kind is Kind.SIZE:
            yield op.SIZE, 0, 0
        else:
            # The record's own cells lie as those of a first member would.
            yield (
                (op.TURN, 0, 0) if term.position == EACH else (op.AT, term.position.number if term.position else -1, 0)
            )
            for pointer in term.via:
                yield from [self._read(pointer), (op.FOLLOW, self._columns[pointer.target], self._member_columns)]
            if term.variable:
                yield self._read(term.variable)

    def _read(self, variable: Variable) -> Instruction:
        return op.READ_IMPUTED if variable in self._imputed else op.READ, self._columns[variable], self._member_columns
