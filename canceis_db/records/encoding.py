"""Staged records as the numbers that kernels work on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from canceis_db.dictionary.variables import Value, Variable
from canceis_db.edits.formula_sql import is_skipped
from canceis_db.edits.rules import Rule, Test
from canceis_db.edits.to_arrays import RuleArrays
from canceis_db.engine.database import Database
from canceis_db.engine.sql import TRUE, Sql, alias, literal, name, sql, union_all
from canceis_db.engine.values import fits_bigint
from canceis_db.records.judge import Judge
from canceis_db.records.scope import Scope, missing_column
from canceis_udfs import EMPTY
from canceis_udfs.shared.records import Records, lay_out, layout, scatter

# So that what is made of them on the way stays in the processor's cache.
_ROWS_AT_A_TIME = 65_536
_ACTION_FIELDS = {"donor": pa.int64()} | dict.fromkeys(["d_fa", "d_fp", "d_fpa", "excess", "probability"], pa.float64())
_ACTION_FIELDS |= dict.fromkeys(["chosen", "soft", "cut_short"], pa.bool_())


@dataclass(frozen=True)
class Decoder:
    textual: np.ndarray  # by column
    texts: pa.Array

    def __call__(self, columns: np.ndarray, positions: np.ndarray, numbers: np.ndarray) -> pa.StructArray:
        """Cells that a kernel has filled, as SQL takes them: see `actions.VALUE`."""
        numbers = np.where(numbers == EMPTY, np.nan, numbers)
        textual = self.textual[columns] & ~np.isnan(numbers)
        texts = self.texts.take(pa.array(np.where(textual, numbers, 0).astype(np.int64), mask=~textual))
        return pa.StructArray.from_arrays(
            [columns, positions, pa.array(numbers, from_pandas=True), texts], ["variable", "position", "number", "text"]
        )


class Encoding:
    """Text becomes its place in one list that all variables share, so that two of them can be compared."""

    def __init__(self, db: Database, scope: Scope, all_soft: bool = False) -> None:
        self.db, self.scope = db, scope
        self.unit_columns = [variable for variable in scope.variables if not scope.in_members(variable)]
        self.member_columns = [variable for variable in scope.variables if scope.in_members(variable)]
        textual = [variable for variable in scope.variables if variable.textual]
        named = {value for rule in scope.rules for value in _texts(rule)}
        named.update(str(code) for variable in textual for code in variable.listed)
        for variable in textual:
            if variable.codes is None and variable.enumerated:
                named.update(variable.type_values(db))
        self._places = {text: float(place) for place, text in enumerate(sorted(named))}
        self._texts = pa.array(list(self._places), pa.string())
        if uncoded := [variable for variable in textual if variable.codes is None]:
            values = (
                sql("SELECT DISTINCT {v} FROM {t} AS r", v=self._operand(v, "r"), t=self._relation(v)) for v in uncoded
            )
            found = db.arrow(sql("FROM ({values}) ORDER BY ALL", values=union_all(values))).column(0).drop_null()
            self._texts = pc.unique(pa.chunked_array([self._texts, *found.cast(pa.string()).chunks]))
        self.values = Decoder(np.array([variable.textual for variable in scope.variables]), self._texts)
        rules = [replace(rule, soft=True) if all_soft else rule for rule in scope.kernel_rules]
        self.rules = RuleArrays(rules, self.unit_columns, self.member_columns, self.number, scope.checked)
        # Work on `rules` goes through it, since they may have formulas.
        self.judge = Judge(db, self.rules.programs.functions, self._texts)

    @property
    def unit_fields(self) -> list[Sql]:
        """The columns of `_units` that `fetch` reads."""
        skips = [variable.asked for variable in self.unit_columns if variable.description.applies_if]
        skips += [missing_column(v) for v in self.unit_columns if v.description.applies_if and v in self.scope.checked]
        return [name(column) for column in (*(variable.qualified for variable in self.unit_columns), *skips)]

    def is_empty(self, variable: Variable, row: str) -> Sql:
        """An invalid answer to a skipped question is not, if the step is to take it out."""
        blank = name(row, missing_column(variable)) if variable in self.scope.checked else TRUE
        return sql("({skipped} AND {blank} IS NOT false)", skipped=is_skipped(variable, row), blank=blank)

    def column(self, rows: pa.Table | pa.RecordBatch, variable: Variable) -> np.ndarray:
        """A variable's numbers, from its operand and, under the name `asked`, whether it `is_empty`."""
        numbers = self.numbers(rows[variable.qualified])
        if variable.description.applies_if:
            numbers[rows[variable.asked].to_numpy(zero_copy_only=False)] = EMPTY
        return numbers

    def _fetched(self, variables: list[Variable], row: str) -> list[Sql]:
        skips = [alias(self.is_empty(v, row), v.asked) for v in variables if v.description.applies_if]
        return [*(alias(self._operand(variable, row), variable.qualified) for variable in variables), *skips]

    def _relation(self, variable: Variable) -> Sql:
        return name("_members" if self.scope.in_members(variable) else "_units")

    @staticmethod
    def _operand(variable: Variable, row: str) -> Sql:
        return variable.kernel_operand(name(row, variable.qualified))

    def number(self, value: Value) -> float:
        """The number for a value that a rule or a list of codes names."""
        return self._places[value] if isinstance(value, str) else value

    def numbers(self, values: pa.Array | pa.ChunkedArray) -> np.ndarray:
        """A column of operands as numbers, with NaN for NULL."""
        if pa.types.is_dictionary(values.type):
            whole = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
            values = pc.index_in(whole.dictionary.cast(pa.string()), self._texts).cast(pa.float64()).take(whole.indices)
        elif pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
            values = pc.index_in(values, self._texts)
        return np.require(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), requirements=["C", "W"])

    def listed(self, columns: np.ndarray, positions: np.ndarray, numbers: np.ndarray) -> pa.Array:
        """Each row of [row, cell] as a list of `values`."""
        cells = self.values(np.tile(columns, len(numbers)), np.tile(positions, len(numbers)), numbers.ravel())
        return pa.ListArray.from_arrays(np.arange(len(numbers) + 1, dtype=np.int32) * len(columns), cells)

    def in_order(self, numbers: np.ndarray, variable: Variable) -> np.ndarray:
        """A variable's numbers in the order of the values that they stand for."""
        if not variable.textual:
            return np.sort(numbers)
        return numbers[pc.sort_indices(self._texts.take(numbers.astype(np.int64))).to_numpy()]

    @staticmethod
    def actions(
        action_start: np.ndarray,
        change_start: np.ndarray,
        changes: pa.Array,
        gave_up: np.ndarray | None = None,
        **facts: np.ndarray | pa.Array,
    ) -> pa.Array:
        """A list of actions for each recipient, as `_actions` takes them. Facts that are left out are NULL.

        The list is NULL where the search `gave_up`.
        """
        fields = [facts.get(field, pa.nulls(len(change_start) - 1, kind)) for field, kind in _ACTION_FIELDS.items()]
        fields.append(pa.ListArray.from_arrays(change_start.astype(np.int32), changes))
        return pa.ListArray.from_arrays(
            action_start.astype(np.int32),
            pa.StructArray.from_arrays(fields, [*_ACTION_FIELDS, "changes"]),
            mask=None if gave_up is None else pa.array(gave_up),
        )

    def blanks(self, records: Records, batch: Sql) -> np.ndarray:
        """Beside `records.values`: the reported cells that `_blanks` lists, for a batch (id, slot) with no donors."""
        found = self.db.arrow(sql("SELECT slot, position, variable FROM _blanks JOIN {batch} USING (id)", batch=batch))
        slot, position, variable = map(integers, found.columns)
        blank = np.zeros(len(records.values), bool)
        blank[records.offset[slot] + self.cells(variable, position)] = True
        return blank & ~np.isnan(records.values)

    def presumed(self) -> np.ndarray:
        """The waiting records' cells in `_presumed`: a row of their ids, and one of their places."""
        ids, position, variable = map(integers, self.db.arrow("presumption.cells").columns)
        return np.array([ids, self.cells(variable, position)])

    def layout(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The column and the position of each cell of a record."""
        return layout(lay_out(np.zeros(0, np.int64), 0, len(self.unit_columns), len(self.member_columns)), size)

    def cells(self, columns: np.ndarray | int, positions: np.ndarray) -> np.ndarray:
        """The place in a record of each column at each position."""
        return columns + np.maximum(positions - 1, 0) * len(self.member_columns)

    def fetch(self, batch: Sql, place: np.ndarray | None = None, donors: int = 0) -> tuple[Records, np.ndarray]:
        """The records of a relation that has `slot` and the columns of `_units`, and their ids.

        A record lies at its slot, or at `place[slot]`. The first places hold donors.
        """
        scope = self.scope
        units = self.db.arrow(
            "recipients.fetch_units",
            batch=batch,
            size=sql("u.size") if scope.members else 0,
            columns=self._fetched(self.unit_columns, "u"),
        )
        place = np.arange(len(units)) if place is None else place
        at = place[units["slot"].to_numpy()]
        ids, size = np.empty((2, len(at)), np.int64)
        ids[at], size[at] = units["id"].to_numpy(), units["size"].to_numpy()
        records = lay_out(size, donors, len(self.unit_columns), len(self.member_columns))
        self._scatter(records, units, place, self.unit_columns)
        if self.member_columns:
            columns = self._fetched(self.member_columns, "m")
            near = key_range(self.db, scope, batch) if len(units) >= _ROWS_AT_A_TIME else TRUE
            members = self.db.arrow(
                "recipients.fetch_members", batch=batch, keys=scope.keys, columns=columns, near=near
            )
            self._scatter(records, members, place, self.member_columns)
        return records, ids

    def _scatter(self, records: Records, rows: pa.Table, place: np.ndarray, columns: list[Variable]) -> None:
        def store(chunk: pa.RecordBatch) -> None:
            at, position = place[chunk["slot"].to_numpy()], integers(chunk["position"])
            for index, variable in enumerate(columns):
                scatter(records, at, position, index, self.column(chunk, variable))

        self.db.map(store, rows.to_batches(_ROWS_AT_A_TIME) if columns else ())


def key_range(db: Database, scope: Scope, batch: Sql) -> Sql:
    """Of a member `m`. Only where it is written out does DuckDB skip the blocks of members outside it."""
    if not (fits_bigint(kind := scope.key_types[0]) or kind == "VARCHAR"):
        return TRUE
    span = db.row(sql("SELECT min(k0) AS low, max(k0) AS high FROM {batch}", batch=batch))
    return sql("m.k0 BETWEEN {low} AND {high}", low=literal(span["low"]), high=literal(span["high"]))


def integers(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    # Writable, like every array that a kernel gets: numba would compile again for a read-only one.
    return np.require(column.to_numpy(zero_copy_only=False), np.int64, ["C", "W"])


def seeds(db: Database, keys: pa.ChunkedArray, salt: str) -> np.ndarray:
    """Each record's seed, from the text of its key."""
    with db.lent("_keys", {"key": keys, "place": np.arange(len(keys))}, batch=True):
        found = db.arrow(sql("SELECT place, md5_number_lower($salt || key) AS seed FROM _keys"), salt=salt)
    seed = np.zeros(len(keys), np.uint64)
    seed[found["place"].to_numpy()] = found["seed"].to_numpy()
    return seed


def _texts(rule: Rule) -> Iterator[str]:
    tests: list[Test] = [term.test for term in rule.terms if term.test]
    for test in tests:
        tests += test.parts
        yield from (value for value in test.values or () if isinstance(value, str))
