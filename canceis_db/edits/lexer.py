"""Finds the cells, positions, labels and classes in a proposition, and leaves its structure to sqlglot.

SQL's grammar cannot read them: `year(1)` would be a function, `Son/Daughter` a division and `order` a keyword.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import MARKS, folded
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import P1, Position
from canceis_db.engine.caller import unquote
from canceis_db.engine.errors import CanceisError

MAX_NESTING = 30
MAX_POSITION = 10_000

_NAME = rf'"(?:[^"]|"")+"|[^\W\d][\w{MARKS}]*'
_TOKEN = re.compile(
    rf"""(?P<space>\s+|--[^\n]*|/\*.*?\*/)
      | (?P<string>(?i:(?:date|timestamp)\s*)?'(?:[^']|'')*')
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?(?!\w))
      | (?:(?P<table>{_NAME})\.)?(?P<name>{_NAME})
      | (?P<sign><=|>=|<>|!=|==|[-+*/(),<>=≤≥≠])""",
    re.VERBOSE | re.DOTALL,
)
_POSITION = re.compile(r"\s*\(\s*(p?)([0-9]{1,9})\s*\)", re.IGNORECASE)
_CLASS = re.compile(r"\s*\(\s*('(?:[^']|'')*'|[^()]*?)\s*\)")
_VALUE_END = re.compile(r"\s*(?:[,)]|--|$)|\s+(?:and|or)\b", re.IGNORECASE)
_NOT_A_LABEL = re.compile(r"['\"(]|null$|(class|count|sum)\s*\(", re.IGNORECASE)
_SIGNS = {"≤": "<=", "≥": ">=", "≠": "<>", "==": "=", "!=": "<>"}
_COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
_KEYWORDS = ("and", "or", "not", "in", "between", "is", "null", "true", "false")


@dataclass(frozen=True)
class Cell:
    variable: Variable
    position: Position | None
    positioned: bool  # the position was written


@dataclass(frozen=True)
class Label:
    text: str
    bare: bool


@dataclass(frozen=True)
class Class:
    name: str


Atom = Cell | Position | Label | Class


class Lexed:
    """A sqlglot tree in which each column stands for an atom."""

    def __init__(self, text: str, dictionary: Dictionary, prefer: Collection[tuple[str, str]] = ()) -> None:
        self._text = text
        self._dictionary = dictionary
        self._prefer = prefer
        self._atoms: list[tuple[Atom, str]] = []
        self._skeleton: list[str] = []
        # The variable whose labels may follow, and whether they come as an IN list or a BETWEEN pair.
        self._subject: Variable | None = None
        self._form = ""
        self._scan()
        skeleton = f"({' '.join(self._skeleton)})"
        if re.search(rf"((not|[-+]) ){{{MAX_NESTING + 1}}}", skeleton):
            raise CanceisError(f"NOT or a sign is nested more than {MAX_NESTING} deep. Leave out those that cancel.")
        try:
            self.tree = sqlglot.parse_one(skeleton, read="duckdb").unnest()
            # sqlglot reads a keyword that is out of place as a column.
            readable = all(re.fullmatch(r"x\d+", column.sql()) for column in self.tree.find_all(exp.Column))
        except (SqlglotError, RecursionError):
            readable = False
        if not readable:
            raise CanceisError(
                f"cannot read '{text.strip()}'. Write a comparison such as age(p1) < 15, with its brackets matched."
            )

    def atom(self, node: exp.Expr) -> Atom | None:
        node = node.unnest()
        return self._atoms[int(node.name[1:])][0] if isinstance(node, exp.Column) else None

    def written(self, node: exp.Expr) -> str:
        """A part of the tree in the user's words."""
        if node is self.tree:
            return " ".join(self._text.split())
        text = re.sub(r"\b(COUNT|SUM)\(", lambda found: found[0].lower(), node.sql())
        return re.sub(r"\bx(\d+)\b", lambda found: self._atoms[int(found[1])][1], text)

    def _scan(self) -> None:
        at = depth = 0
        while at < len(self._text):
            token = _TOKEN.match(self._text, at)
            if token and token["space"]:
                at = token.end()
            elif end := self._bare_label(at):
                at = end
            elif token is None:
                raise CanceisError(
                    f"cannot read '{self._text[at:].strip()}'. Put a label in 'single quotes' and an unusual "
                    'variable name in "double quotes"; the operators are + - * / = <> < <= > >= IN BETWEEN.'
                )
            elif token["name"]:
                at = self._name(token)
            elif token["string"]:
                at = self._add(Label(token[0].split("'", 1)[1][:-1].replace("''", "'"), bare=False), at, token.end())
            else:
                depth += (token[0] == "(") - (token[0] == ")")
                if not 0 <= depth <= MAX_NESTING:
                    raise CanceisError(f"its brackets do not match, or nest more than {MAX_NESTING} deep.")
                # To SQL, a point at either end of a number could join it to its neighbour.
                self._emit(re.sub(r"^(?=\.)|(?<=\.)$", "0", _SIGNS.get(token[0], token[0])))
                at = token.end()

    def _emit(self, word: str) -> None:
        if word in ("in", "between"):
            self._form = word
        elif word == "and" and self._form == "between":
            self._form = "and"
        elif word in ("and", "or", ")"):
            self._subject, self._form = None, ""
        self._skeleton.append(word)

    def _add(self, atom: Atom, start: int, end: int) -> int:
        if isinstance(atom, Cell):
            self._subject = atom.variable
        self._skeleton.append(f"x{len(self._atoms)}")
        self._atoms.append((atom, self._text[start:end].strip()))
        return end

    def _bare_label(self, at: int) -> int:
        """Take a label of the variable just compared, whatever characters it has, and give where it ends."""
        subject, last = self._subject, self._skeleton[-1] if self._skeleton else ""
        expected = last in (*_COMPARISONS, "between", "and") or (self._form == "in" and last in ("(", ","))
        if subject is None or not subject.qualitative or not expected:
            return 0
        ends = [found.start() for found in _VALUE_END.finditer(self._text[: at + 300], at)]
        ends = sorted({*ends, *(end + 1 for end in ends)} & set(range(at + 1, len(self._text) + 1)))
        for end in reversed(ends):
            text = self._text[at:end]
            if not subject.textual and subject.fits(text):
                return 0
            if folded(text) in self._dictionary.labels(subject) and _VALUE_END.match(self._text, end):
                self._refuse_ambiguous(text, subject)
                return self._add(Label(text, bare=True), at, end)
        # Neither a label nor anything else that could stand here: reported as a label, with the nearest known.
        first = _TOKEN.match(self._text, at)
        text = self._text[at : ends[0]].strip() if ends else ""
        named = first and first["name"] and (first["table"] or self._dictionary.candidates(None, first["name"]))
        if text and not named and not _NOT_A_LABEL.match(text) and not subject.fits(text):
            self._dictionary.values(subject, text)
        if text and not named and not _NOT_A_LABEL.match(text) and subject.textual:
            return self._add(Label(text, bare=True), at, ends[0])
        return 0

    def _refuse_ambiguous(self, text: str, subject: Variable) -> None:
        for other in self._candidates(None, text):
            comparable = other != subject and other.qualitative and other.textual == subject.textual
            if comparable and other.table.unit_key == subject.table.unit_key and self._preferred(other):
                raise CanceisError(
                    f"{text} is both a label of {subject.label} and a variable. "
                    f"Write '{text}' for the label, or {other.qualified} for the variable."
                )

    def _preferred(self, variable: Variable) -> bool:
        return not self._prefer or (variable.table.name, variable.name) in self._prefer

    def _candidates(self, table: str | None, column: str) -> list[Variable]:
        found = self._dictionary.candidates(table, column)
        found = [variable for variable in found if self._preferred(variable)] or found
        if len({variable.table.unit_key for variable in found}) == 1 and all(v.name in v.table.unit for v in found):
            return sorted(found, key=lambda variable: variable.of_members)[:1]
        return found

    def _name(self, token: re.Match[str]) -> int:
        start, end = token.span()
        word = token["name"].lower() if not token["table"] else ""
        found = self._candidates(token["table"] and unquote(token["table"]), unquote(token["name"]))
        position = _POSITION.match(self._text, end)
        called = self._text[end:].lstrip().startswith("(")
        if word in _KEYWORDS or (word in ("count", "sum") and called and not (found and position)):
            self._emit(word)
            return end
        if word == "class" and not (found and position) and (inner := _CLASS.match(self._text, end)):
            text = inner[1][1:-1].replace("''", "'") if inner[1].startswith("'") else unquote(inner[1])
            return self._add(Class(text), start, inner.end())
        # Where units have no members there are no positions, and p1 can only be a column.
        has_members = any(
            t.member and t.unit_key == v.table.unit_key for v in found for t in self._dictionary.tables.values()
        )
        if re.fullmatch(r"p[0-9]{1,9}", word) and not position and (not found or has_members):
            return self._add(_position(True, int(word[1:])), start, end)
        if not found and not called and not token["table"]:
            return self._add(Label(unquote(token["name"]), bare=True), start, end)
        if not found and not position and called:
            raise CanceisError(
                f"{token[0]}(...) is not allowed. The functions are sum, count and Class; derive the rest."
            )
        variable = self._dictionary.only(found, token[0])
        if position is None:
            if called:
                raise CanceisError(f"a position is a number or p1, p2 ...: write {token[0]}(1) or {token[0]}(p1).")
            return self._add(Cell(variable, P1 if variable.of_members else None, positioned=False), start, end)
        if not variable.of_members:
            raise CanceisError(f"{variable.label} has one value per unit, so it takes no position. Write {token[0]}.")
        cell = Cell(variable, _position(bool(position[1]), int(position[2])), positioned=True)
        return self._add(cell, start, position.end())


def _position(varies: bool, number: int) -> Position:
    if not 1 <= number <= MAX_POSITION:
        raise CanceisError(
            f"there is no position {Position(varies, number)}. Positions run from 1 to {MAX_POSITION:,}."
        )
    return Position(varies, number)
