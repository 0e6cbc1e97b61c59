"""A procedure is a typed Python function. Its SQL macro and its argument checks come from the signature."""

import inspect
import json
import math
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from canceis_db.database import Database, Row
from canceis_db.errors import CanceisError, listed
from canceis_db.runtime.caller import reporting
from canceis_db.sql import NULL, Sql, literal, name, sql, statement

Scalar = bool | int | float | str
Function = TypeVar("Function", bound=Callable[..., Any])
READS_ONLY = True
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


@dataclass(frozen=True)
class Procedure:
    name: str
    parameters: list[inspect.Parameter]
    returns: Mapping[str, str]
    run: Callable[[Database, Row], list[Row]]
    doc: str
    # It changes the store.
    writes: bool

    @property
    def summary(self) -> str:
        return self.doc.partition("\n")[0]

    def arguments(self) -> list[tuple[str, str]]:
        """Each as it is written, with its default; and what it takes."""
        return [
            (p.name if p.default is REQUIRED else f"{p.name} := {_default(p).text}", _describe(p.annotation))
            for p in self.parameters
        ]

    def signature(self) -> str:
        return f"{self.name}({', '.join(written for written, _ in self.arguments())})"

    def macro(self, udf: str) -> Sql:
        return statement(
            "procedure",
            procedure=name(self.name),
            procedure_text=literal(self.name),
            udf=name(udf),
            # Every one has a default in SQL, so that leaving one out gets our message and not DuckDB's.
            parameters=[sql("{p} := {default}", p=name(p.name), default=_default(p)) for p in self.parameters],
            arguments=[sql("{key}, {p}", key=literal(p.name), p=name(p.name)) for p in self.parameters],
            structure=literal(json.dumps([dict(self.returns)])),
            **reporting(self.name, [p.name for p in self.parameters]),
        )

    def check(self, given: Row) -> Row:
        """The arguments as the function's annotations want them."""
        return {p.name: _argument(p, given.get(p.name)) for p in self.parameters}


PROCEDURES: dict[str, Procedure] = {}


def parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """The parameters that SQL sees: all but the first."""
    return list(inspect.signature(function).parameters.values())[1:]


def register(
    function: Callable[..., Any],
    parameters: list[inspect.Parameter],
    returns: Mapping[str, str],
    run: Callable[[Database, Row], list[Row]],
    writes: bool = True,
) -> None:
    PROCEDURES[function.__name__] = Procedure(
        function.__name__, parameters, returns, run, inspect.getdoc(function) or "", writes
    )


def procedure(reads_only: bool = False, /, **returns: str) -> Callable[[Function], Function]:
    """Offer `function(db, ...)` to SQL under its own name. The keywords are its result's columns and types."""

    def decorate(function: Function) -> Function:
        register(
            function, parameters_of(function), returns, lambda db, arguments: function(db, **arguments), not reads_only
        )
        return function

    return decorate


def _default(parameter: inspect.Parameter) -> Sql:
    if parameter.default is REQUIRED:
        return NULL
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
        if (number := _convert(value, inner[0])) in inner[1]:
            return number
    elif origin is Literal:
        if isinstance(value, str) and value.lower() in inner:
            return value.lower()
    elif origin is list:
        # In place of a list of lists, ['a', 'b'] could be one list or two.
        if typing.get_origin(inner[0]) is list and isinstance(value, list) and value[1:] and type(value[0]) is str:
            raise ValueError(value)
        return [_convert(item, inner[0]) for item in (value if isinstance(value, list) else [value])]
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
        return f"{_describe(inner[0])} that is {inner[1]}"
    if origin is Literal:
        return f"one of {listed(inner)}"
    if kind == list[list[str]]:
        return "a list of lists, as in [['a', 'b'], ['c']]"
    if origin is list:
        return "a list of texts" if inner[0] is str else f"a list, each item {_describe(inner[0])}"
    if origin is dict:
        return f"{{name: value, ...}}, each value {_describe(inner[1])}"
    return {str: "text", int: "a whole number", float: "a number", bool: "true or false"}[kind]
