"""A procedure is a typed Python function. Its SQL macro and its argument checks come from the signature."""

import inspect
import json
import math
import re
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from enum import Enum
from functools import cached_property
from typing import Annotated, Any, Literal, TypeVar

from canceis_db.engine.caller import Reads, reporting
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.sql import NULL, Sql, literal, name, sql, statement

Scalar = bool | int | float | str
Function = TypeVar("Function", bound=Callable[..., Any])
REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Range:
    """The numbers that an argument accepts."""

    low: float
    high: float = math.inf
    above: bool = False  # `low` itself is out
    infinite: bool = False

    def __contains__(self, value: float) -> bool:
        inside = (value > self.low if self.above else value >= self.low) and value <= self.high
        return inside and (self.infinite or math.isfinite(value))

    def __str__(self) -> str:
        text = f"above {self.low:g}" if self.above else f"at least {self.low:g}"
        return text if self.high == math.inf else f"{text} and at most {self.high:g}"


Count = Annotated[int, Range(0)]
PositiveCount = Annotated[int, Range(1)]
NonNegative = Annotated[float, Range(0)]
Positive = Annotated[float, Range(0, above=True)]
Share = Annotated[float, Range(0, 1)]
SqlText = Annotated[str, Reads.SQL]
SourceText = Annotated[str, Reads.SOURCE]

# Arguments that mean the same in every procedure.
_MEANINGS = {
    "name": "the step's name. Running a name again first undoes that step and all later ones",
    "edits": "the edits to pass; by default those that name a variable in impute",
    "rows": "an SQL condition on the units that take part",
    "detail": "keep every action in audit.actions, and not only the chosen one",
    "seed": "with the same data and script, the same seed gives the same result",
}


class Topic(Enum):
    """In the order of a script."""

    LOAD = "Load and describe"
    EDITS = "Write edits"
    PREPARE = "Prepare"
    IMPUTE = "Impute"
    DWELLINGS = "Impute whole dwellings"
    REVIEW = "Review"
    HAND_OVER = "Hand over"


@dataclass(frozen=True)
class Procedure:
    """The function takes its arguments one by one, or as the fields of one dataclass.

    Its docstring, or the dataclass's, has a line `argument: meaning` for each.
    """

    function: Callable[..., Any]
    topic: Topic
    page: str  # of the manual
    returns: Mapping[str, str]
    writes: bool = True  # it changes the store
    runs_stored_sql: bool = False  # SQL of the user's that is in none of its arguments

    @property
    def name(self) -> str:
        return self.function.__name__

    @cached_property
    def _form(self) -> Any:
        """What declares the arguments."""
        _, *others = inspect.signature(self.function).parameters.values()
        return others[0].annotation if others and is_dataclass(others[0].annotation) else self.function

    @cached_property
    def parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self._form).parameters.values())[self._form is self.function :]

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @cached_property
    def meanings(self) -> dict[str, str]:
        own = re.findall(r"(?m)^(\w+): (.*(?:\n +.*)*)", inspect.getdoc(self._form) or "")
        shared = {p.name: _MEANINGS[p.name] for p in self.parameters if p.name in _MEANINGS}
        return shared | {argument: " ".join(meaning.split()) for argument, meaning in own}

    def reading(self, what: Reads) -> list[str]:
        """The arguments that hold SQL, or those that name a source."""
        return [p.name for p in self.parameters if _is_marked(p.annotation, what)]

    def call(self, first: object, arguments: Row) -> Any:
        if self._form is self.function:
            return self.function(first, **arguments)
        return self.function(first, self._form(**arguments))

    def run(self, db: Database, arguments: Row) -> list[Row]:
        return self.call(db, arguments)

    def arguments(self) -> list[tuple[str, str, str]]:
        """Each as it is written, with its default; what it takes; and what it means."""
        written = {p: p.name if p.default is REQUIRED else f"{p.name} := {_default(p).text}" for p in self.parameters}
        return [(text, _describe(p.annotation), self.meanings.get(p.name, "")) for p, text in written.items()]

    def signature(self) -> str:
        return f"{self.name}({', '.join(written for written, *_ in self.arguments())})"

    def macro(self, udf: str) -> Sql:
        return statement(
            "session.procedure",
            procedure=name(self.name),
            procedure_text=literal(self.name),
            udf=name(udf),
            # Every one has a default in SQL, so that leaving one out gets our message and not DuckDB's.
            parameters=[sql("{p} := {default}", p=name(p.name), default=_default(p)) for p in self.parameters],
            arguments=[sql("{key}, {p}", key=literal(p.name), p=name(p.name)) for p in self.parameters],
            structure=literal(json.dumps([dict(self.returns)])),
            **reporting(self.reading(Reads.SQL), self.reading(Reads.SOURCE), self.runs_stored_sql),
        )

    def check(self, given: Row) -> Row:
        """The arguments as the function's annotations want them. A step of an earlier release lacks the newer ones."""
        defaults = {p.name: p.default for p in self.parameters if p.default is not REQUIRED}
        return {p.name: _argument(p, given.get(p.name, defaults.get(p.name))) for p in self.parameters}


PROCEDURES: dict[str, Procedure] = {}


def offer(declared: Procedure) -> Any:
    PROCEDURES[declared.name] = declared
    return declared.function


def procedure(
    topic: Topic, page: str, writes: bool = True, runs_stored_sql: bool = False, **returns: str
) -> Callable[[Function], Function]:
    """Offer `function(db, ...)` to SQL under its own name. The other keywords are its result's columns and types."""
    return lambda function: offer(Procedure(function, topic, page, returns, writes, runs_stored_sql))


def _is_marked(kind: Any, mark: Reads) -> bool:
    return kind is mark or any(_is_marked(inner, mark) for inner in typing.get_args(kind))


def _default(parameter: inspect.Parameter) -> Sql:
    if parameter.default is REQUIRED:
        return NULL
    if isinstance(parameter.default, tuple):
        return sql("[{items}]", items=[literal(item) for item in parameter.default])
    return Sql(repr(parameter.default)) if isinstance(parameter.default, float) else literal(parameter.default)


def _argument(parameter: inspect.Parameter, value: Any) -> Any:
    try:
        return _convert(value, parameter.annotation)
    except ValueError:
        wanted = _describe(parameter.annotation)
        if value is None:
            raise CanceisError(
                f"{parameter.name} is required, and is {wanted}. If it comes from getvariable, set that variable first."
            ) from None
        raise CanceisError(f"{parameter.name} must be {wanted}, not {json.dumps(value, ensure_ascii=False)}.") from None


def _convert(value: Any, kind: Any) -> Any:
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        if type(value) in inner:
            return value
        for option in inner:
            try:
                return _convert(value, option)
            except ValueError:
                continue
    elif origin is Annotated:
        converted = _convert(value, inner[0])
        if not isinstance(inner[1], Range) or converted in inner[1]:
            return converted
    elif origin is Literal:
        if isinstance(value, str) and value.lower() in inner:
            return value.lower()
    elif origin is list:
        # In place of a list of lists, ['a', 'b'] could be one list or two.
        if typing.get_origin(inner[0]) is list and isinstance(value, list) and value[1:] and type(value[0]) is str:
            raise ValueError(value)
        return [_convert(item, inner[0]) for item in (value if isinstance(value, list | tuple) else [value])]
    elif origin is dict:
        if isinstance(value, dict):
            return {key: _convert(item, inner[1]) for key, item in value.items()}
    elif kind is int and type(value) is int:
        if abs(value) < 2**63:
            return value
    elif type(value) is kind:
        return value
    # Text is read as a number or a switch, because --set gives only text.
    elif kind is bool and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    elif kind is float and type(value) in (int, str):
        return float(value)
    elif kind is int and (isinstance(value, str) or (isinstance(value, float) and value.is_integer())):
        return _convert(int(value), int)
    raise ValueError(value)


def _describe(kind: Any) -> str:
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        if set(typing.get_args(Scalar)) <= set(inner):
            return "a number or text"
        return "; or ".join(_describe(option) for option in inner if option is not type(None))
    if origin is Annotated:
        return _describe(inner[0]) + f" that is {inner[1]}" * isinstance(inner[1], Range)
    if origin is Literal:
        return f"one of {listed(inner)}"
    if kind == list[list[str]]:
        return "a list of lists, as in [['a', 'b'], ['c']]"
    if origin is list:
        return "a list of texts" if inner[0] is str else f"a list, each item {_describe(inner[0])}"
    if origin is dict:
        return f"{{name: value, ...}}, each value {_describe(inner[1])}"
    return {str: "text", int: "a whole number", float: "a number", bool: "true or false"}[kind]
