"""A variable: a column with its codes, range, missing values and distance."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from itertools import groupby

from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import NOTHING, Sql, all_of, any_of, literal, name, sql
from canceis_db.engine.values import fits_bigint, from_text, is_float, is_integer, is_number, value_text

# What comparisons work on: text for a textual variable, and else a number (days, for dates).
Value = float | str
# The missing values .a to .z of Stata and SAS, as the numbers that Stata stores for them.
LETTER_CODES = {letter: 2147483622 + index for index, letter in enumerate("abcdefghijklmnopqrstuvwxyz_")}
_BITS = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64}

_SHORT_LIST, _MOST_TESTS = 4, 8


@dataclass(frozen=True)
class Description:
    """A row of spec.variables."""

    codes: list[str] | None = None
    labels: list[str] | None = None
    min: str | None = None
    max: str | None = None
    missing: list[str] | None = None
    scale: float | None = None
    power: float = 2
    distance: str | None = None
    transform: str | None = None
    pointer: bool | None = None
    applies_if: str | None = None


@dataclass(frozen=True)
class Variable:
    table: Table
    name: str
    description: Description = field(compare=False, default=Description())
    # How messages and the audit name it: with its table only where two tables share the name.
    label: str = field(compare=False, default="")
    # Tells apart two readings of one column: see `target`.
    role: str = ""

    @property
    def type(self) -> str:
        return self.table.columns[self.name]

    @property
    def qualified(self) -> str:
        return f"{self.table.name}.{self.name}{self.role}"

    @property
    def asked(self) -> str:
        """With `applies_if`, the staged column that says whether the question applies."""
        return f"asked:{self.qualified}"

    @property
    def pointer(self) -> bool:
        return bool(self.description.pointer)

    @cached_property
    def target(self) -> "Variable":
        """The member key as this pointer names it. A key that is one of its codes cannot be named."""
        codes, (key,) = self.description.codes or [], self.table.member
        return Variable(self.table, key, Description(missing=codes), key, f" but {sorted(codes)}")

    @property
    def is_key(self) -> bool:
        return self.name in self.table.keys

    @property
    def of_members(self) -> bool:
        return bool(self.table.member)

    @cached_property
    def is_date(self) -> bool:
        return self.type == "DATE" or (self.type.startswith("TIMESTAMP") and not self.type.endswith("]"))

    @cached_property
    def textual(self) -> bool:
        return not (is_number(self.type) or self.is_date)

    @cached_property
    def whole(self) -> bool:
        """Its values are integers, by their type."""
        return is_integer(self.type) or self.type == "DATE"

    @cached_property
    def single(self) -> bool:
        """A quantity that is, or once was, kept in 32 bits."""
        return not self.qualitative and (self.type == "FLOAT" or self.name in self.table.single_precision)

    @property
    def fits_kernels(self) -> bool:
        """Every valid value comes back from a kernel's number just as it went in."""
        if self.pointer:
            return True
        if self.type == "BIGINT":
            return all(abs(float(value)) < 2**53 for value in self.codes or self.bounds)
        return self.textual or fits_bigint(self.type) or self.type == "DOUBLE"

    @property
    def enumerated(self) -> bool:
        """Its type lists all its values."""
        return self.type == "BOOLEAN" or self.type.startswith("ENUM(")

    def type_values(self, db: Database) -> list[str]:
        if self.type == "BOOLEAN":
            return ["false", "true"]
        return db.value(sql("SELECT enum_range(CAST(NULL AS {type}))", type=Sql(self.type)))

    @property
    def qualitative(self) -> bool:
        return self.textual or self.description.codes is not None or self.pointer

    @cached_property
    def codes(self) -> list[Value] | None:
        """All its valid values, if they are listed."""
        return None if self.description.codes is None or self.pointer else self.listed

    @cached_property
    def listed(self) -> list[Value]:
        return [self.value(code) for code in self.description.codes or []]

    @cached_property
    def missing(self) -> list[Value]:
        return [self.value(text) for text in self.description.missing or [] if self.fits(text)]

    @property
    def missing_words(self) -> list[str]:
        """Missing codes that do not fit the type, such as 'NA' among numbers: the load kept them as unparsed."""
        return [text for text in self.description.missing or [] if not self.fits(text)]

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = self.description.min, self.description.max
        return -math.inf if low is None else self.number(low), math.inf if high is None else self.number(high)

    @property
    def limits(self) -> tuple[float, float]:
        """Its range, within what its type can hold."""
        low, high = -math.inf, math.inf
        if bits := _BITS.get(self.type.removeprefix("U")):
            low, high = (0, 2**bits - 1) if self.type.startswith("U") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        elif width := re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", self.type):
            high = 10.0 ** (int(width[1]) - int(width[2])) - 10.0 ** -int(width[2])
            low = -high
        return max(float(low), self.bounds[0]), min(float(high), self.bounds[1])

    @property
    def is_bounded(self) -> bool:
        """Its description makes some values invalid."""
        return self.codes is not None or any(map(math.isfinite, self.bounds))

    def fits(self, given: bool | float | str) -> bool:
        try:
            self.value(given)
        except CanceisError:
            return False
        return True

    def value(self, given: bool | float | str) -> Value:
        if not self.textual:
            return self.number(given)
        text = value_text(given)
        return {"1": "true", "0": "false"}.get(text, text.lower()) if self.type == "BOOLEAN" else text

    def number(self, given: bool | float | str) -> float:
        if isinstance(given, str) and given.startswith(".") and given[1:].lower() in LETTER_CODES:
            return float(LETTER_CODES[given[1:].lower()])
        try:
            number = days(str(given)) if self.is_date else float(value_text(given))
        except (ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            wanted = "a date such as '2021-05-11'" if self.is_date else "a number"
            raise CanceisError(
                f"{self.label} is a {self.type} column, so '{given}' cannot be its value. Give {wanted}."
            )
        return number

    def operand(self, column: Sql) -> Sql:
        """The column as comparisons see it."""
        if self.is_date:
            return sql("(epoch({column}) / 86400)", column=column)
        if self.type == "FLOAT":
            # Through text, 0.1 stays the 0.1 that a rule writes.
            return sql("CAST(CAST({column} AS VARCHAR) AS DOUBLE)", column=column)
        if self.textual and self.type != "VARCHAR":
            return sql("CAST({column} AS VARCHAR)", column=column)
        return column

    def kernel_operand(self, column: Sql) -> Sql:
        """Text, or a DOUBLE."""
        return self.operand(column) if self.textual else sql("CAST({x} AS DOUBLE)", x=self.operand(column))

    def as_compared(self, text: Sql) -> Sql:
        """A cell from its text. A number is a DOUBLE, so that a true 35.5 is not rounded into an integer column."""
        kind = "VARCHAR" if self.textual else self.type if self.is_date else "DOUBLE"
        return sql("TRY({value})", value=from_text(text, kind))

    def from_kernel(self, number: Sql) -> Sql:
        """A kernel's number in the variable's own type."""
        if self.is_date:
            make = sql("make_timestamptz" if "TIME ZONE" in self.type else "make_timestamp")
            number = sql("{make}(CAST({days} * 86400e6 AS BIGINT))", make=make, days=number)
        return from_text(number, self.type)

    def is_missing(self, column: Sql) -> Sql:
        tests = [sql("{column} IS NULL", column=column)]
        if is_float(self.type):
            tests.append(sql("isnan({column})", column=column))
        if self.missing:
            tests.append(self._among(column, self.missing))
        return any_of(tests)

    def is_valid(self, column: Sql) -> Sql:
        """Neither missing nor invalid. Never NULL."""
        tests = [sql("{column} IS NOT NULL", column=column)]
        if is_float(self.type) or self.is_date:
            tests.append(sql("isfinite({column})", column=column))
        if self.codes is not None:
            tests.append(self._among(column, self.codes))
        if self.missing:
            tests.append(sql("NOT {listed}", listed=self._among(column, self.missing)))
        for comparison, bound in zip(("{x} >= {bound}", "{x} <= {bound}"), self.bounds, strict=True):
            if math.isfinite(bound):
                tests.append(sql(comparison, x=self.operand(column), bound=literal(bound)))
        return all_of(tests)

    def known(self, column: Sql) -> Sql:
        """The value where it is valid, and else NULL."""
        return sql("CASE WHEN {valid} THEN {column} END", valid=self.is_valid(column), column=column)

    def points(self, row: str, rows: Sql) -> Sql:
        """A pointer of one of the table's `rows` holds a code, or the key of another member of its unit."""
        own, key, unit = name(row, self.name), self.table.member[0], self.table.unit
        # DuckDB compares a row that has a NULL with every row of the list.
        return sql(
            "({coded} OR ({own} <> {key} AND ({unit}, coalesce({own}, {key})) IN (SELECT {keys} FROM {rows})))",
            coded=self._among(own, self.listed),
            own=own,
            key=name(row, key),
            unit=[name(row, column) for column in unit],
            keys=[name(column) for column in (*unit, key)],
            rows=rows,
        )

    def compact(self, column: Sql) -> Sql:
        """Like `known`, but coded text becomes an enum, which is far quicker to compare and to hand to a kernel."""
        if self.type != "VARCHAR" or not self.codes:
            return self.known(column)
        labels = [literal(code) for code in sorted(set(self.codes))]
        value = sql("TRY_CAST({column} AS ENUM({labels}))", column=column, labels=labels)
        if both := [code for code in self.missing if code in self.codes]:
            return sql("CASE WHEN NOT {missing} THEN {value} END", missing=self._among(column, both), value=value)
        return value

    def _among(self, column: Sql, given: list[Value]) -> Sql:
        """DuckDB makes a join of a longer IN, and takes minutes to plan one for each column of a long form."""
        x, values, runs = self.operand(column), given, []
        if self.whole and not self.is_date and len(values) > _SHORT_LIST:
            ordered = sorted(map(float, values))
            spans = [[n for _, n in run] for _, run in groupby(enumerate(ordered), lambda at: at[1] - at[0])]
            long = [span for span in spans if len(span) > 2 and span[0].is_integer() and abs(span[0]) < 2**40]
            runs = [sql("{x} BETWEEN {a} AND {b}", x=x, a=int(span[0]), b=int(span[-1])) for span in long]
            taken = {value for span in long for value in span}
            values = [value for value in values if value not in taken]
        lists = [values[start : start + _SHORT_LIST] for start in range(0, len(values), _SHORT_LIST)]
        if len(runs) + len(lists) > _MOST_TESTS:
            runs, lists = [], [given]
        tests = [*runs, *(sql("{x} IN ({values})", x=x, values=[*map(literal, own)]) for own in lists)]
        return tests[0] if len(tests) == 1 else sql("({tests})", tests=any_of(tests))


def of_type(sql_type: str, column: str = "value") -> Variable:
    """A value that is computed, and belongs to no table."""
    return Variable(Table("", (), (), {column: sql_type}, NOTHING), column)


def days(text: str) -> float:
    """An ISO date or time as days since 1970."""
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400
