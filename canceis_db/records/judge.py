"""Answers the questions that a kernel has about formulas: see canceis_udfs/shared/formulas.py."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import duckdb
import numpy as np
import pyarrow as pa

from canceis_db.dictionary.variables import Variable, of_type
from canceis_db.edits.rules import Formula
from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql, literal, name, sql, statement
from canceis_db.engine.values import from_text
from canceis_udfs import EMPTY
from canceis_udfs.shared.edits import MOST_SPENT, SortedDlt
from canceis_udfs.shared.formulas import ANSWER, ARGUMENTS, FUNCTION, GUESS_COST, GUESSES, UNANSWERED, USED

Result = TypeVar("Result")
_FIRST_ROWS, _MOST_KEPT = 2**15, 2**22
# A search that runs on guesses goes everywhere, so it is stopped after so many for one record; later, after more.
_FIRST_GUESSES = 256


class Judge:
    """Each thread has a DuckDB of its own, with nothing in it but the code lists. So it can go to a cluster."""

    def __init__(self, db: Database, functions: Sequence[Formula], texts: pa.Array) -> None:
        self._types = [[of_type(term.type) for term in formula.arguments] for formula in functions]
        self._queries = [_query(formula, types) for formula, types in zip(functions, self._types, strict=True)]
        lists = {own.copy: own for formula in functions for own in formula.code_lists}
        self._lists = {copy: (own.columns, _as_text(db, copy)) for copy, own in lists.items()}
        self._texts, self._zone = texts, db.caller.settings.get("TimeZone")
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_local": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_local": threading.local()}

    def settle(self, dlt: SortedDlt, work: Callable[[SortedDlt], Result]) -> Result:
        """Do some work again until it has made no guess. It must begin afresh each time."""
        if not self._queries:
            return work(dlt)
        local, guesses = self._local, _FIRST_GUESSES
        if not hasattr(local, "answers") or len(local.answers) > _MOST_KEPT:
            local.answers = np.zeros((_FIRST_ROWS + 1, ARGUMENTS + max(1, *map(len, self._types))))
        while True:
            counts = local.answers[0]
            counts[GUESSES], counts[GUESS_COST] = 0, max(1, MOST_SPENT // guesses)
            result = work(dlt._replace(answers=local.answers))
            if not counts[GUESSES]:
                return result
            if 2 * counts[USED] >= len(local.answers) - 1:
                local.answers = np.zeros((8 * len(local.answers) - 7, len(counts)))
            else:
                self._answer(local.answers[1:])
                guesses = min(4 * guesses, 2**16)

    def _answer(self, answers: np.ndarray) -> None:
        asked = np.flatnonzero(answers[:, ANSWER] == UNANSWERED)
        connection, function = self._connection(), answers[asked, FUNCTION].astype(int) - 1
        for number in np.unique(function):
            rows = asked[function == number]
            given = {f"a{n}": self._given(answers[rows, ARGUMENTS + n], v) for n, v in enumerate(self._types[number])}
            connection.register("_questions", pa.table({"row": rows, **given}))
            found = connection.sql(self._queries[number].text).to_arrow_table()
            answers[found["row"].to_numpy(), ANSWER] = found["answer"].fill_null(EMPTY).to_numpy()

    def _given(self, numbers: np.ndarray, kind: Variable) -> pa.Array:
        if not kind.textual:
            return pa.array(numbers, mask=numbers == EMPTY)
        return self._texts.take(pa.array(np.maximum(numbers, 0).astype(np.int64), mask=numbers < 0))

    def _connection(self) -> duckdb.DuckDBPyConnection:
        if not hasattr(self._local, "connection"):
            own = self._local.connection = duckdb.connect(config={"threads": 1})
            if self._zone:
                own.execute(sql("SET TimeZone = {zone}", zone=literal(self._zone)).text)
            for copy, (columns, rows) in self._lists.items():
                own.register("_rows", rows)
                typed = [sql("{x} AS {c}", x=from_text(name(c), kind), c=name(c)) for c, kind in columns]
                own.execute(sql("CREATE TABLE {copy} AS SELECT {typed} FROM _rows", copy=name(copy), typed=typed).text)
        return self._local.connection


def _as_text(db: Database, table: str) -> pa.Table:
    """Arrow has no type for some of DuckDB's."""
    return db.arrow(sql("SELECT CAST(COLUMNS(*) AS VARCHAR) FROM {table}", table=name(table)))


def _query(formula: Formula, types: list[Variable]) -> Sql:
    cells = [name("_asked", f"a{index}") for index in range(len(types))]
    typed = [kind.from_kernel(cell) for kind, cell in zip(types, cells, strict=True)]
    answer, kind = sql("({x})", x=formula.text(typed)), of_type(formula.type)
    return statement("edits.answers", answer=kind.operand(answer) if kind.is_date else answer)
