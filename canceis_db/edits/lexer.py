"""Finds the cells, positions, labels and classes in a proposition, and leaves its structure to sqlglot.

SQL's grammar cannot read them: `year(1)` would be a function, `Son/Daughter` a division and `order` a keyword.
"""

import re
from collections.abc import Collection
from dataclasses import replace

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.atoms import Atom, Cell, Class, Label, Rows, Subquery
from canceis_db.edits.functions import check_function, check_steady
from canceis_db.edits.grammar import CASE_WORDS, COMPARISONS, TOKEN, Grammar, plain
from canceis_db.edits.rules import P1, Position
from canceis_db.edits.subqueries import read_subquery
from canceis_db.engine.caller import unquote
from canceis_db.engine.errors import CanceisError

MAX_NESTING = 30
MAX_POSITION = 10_000
# Put before a function's name, so that sqlglot takes it for none that it knows, and leaves it as it is.
CALL = "call_"

_POSITION = re.compile(r"\s*\(\s*(p?)([0-9]{1,9})\s*\)", re.IGNORECASE)
_CLASS = re.compile(r"\s*\(\s*('(?:[^']|'')*'|[^()]*?)\s*\)")
_VALUE_END = re.compile(r"\s*(?:[,)]|--|$)|\s+(?:and|or|then|else|end)\b", re.IGNORECASE)
_NOT_A_LABEL = re.compile(r"['\"(]|null$|p[0-9]+$|case\s|(date|time|timestamp)\s*'|\w+\(", re.IGNORECASE)
_OPENING = re.compile(r"\s*\(\s*")
_CLOSING = re.compile(r"\s*\)")
_SUBQUERY = re.compile(r"\(\s*(select|from|with|values)\b", re.IGNORECASE)
# What can follow a cell. A star that selects all columns cannot.
_AFTER_CELL = re.compile(r"\s*(?:[-,)<>=!≤≥≠+/%]|\*(?!\s*from\b)|(?:and|or|in|is|not|between)\b)", re.IGNORECASE)
_QUANTIFIERS = (["exists"], ["any"], ["some"], ["all"])
_WHOLE_NUMBER = re.compile(r"[0-9]+(\s*[,)]|\s+(?:and|or)\b|\s*$)", re.IGNORECASE)


class Lexed:
    """A sqlglot tree in which each column stands for an atom."""

    def __init__(self, text: str, dictionary: Dictionary, prefer: Collection[tuple[str, str]] = ()) -> None:
        self._text = text
        self._dictionary = dictionary
        self._prefer = prefer
        self._atoms: list[tuple[Atom, str]] = []
        self._numbers: dict[tuple[Atom, str], int] = {}
        self._variables: dict[tuple[str, str], list[Variable]] = {}
        self._skeleton: list[str] = []
        # The variable whose labels may follow, and whether they come as an IN list or a BETWEEN pair.
        self._subject: Variable | None = None
        self._form = ""
        self._grammar = Grammar(text)
        if "\0" in text:
            raise CanceisError("it holds a NUL character. Take it out.")
        self._scan()
        skeleton = f"({' '.join(self._skeleton)})"
        if re.search(rf"((not|[-+]) ){{{MAX_NESTING + 1}}}", skeleton):
            raise CanceisError(f"NOT or a sign is nested more than {MAX_NESTING} deep. Leave out those that cancel.")
        try:
            self.tree = sqlglot.parse_one(skeleton, read="duckdb").unnest()
            # sqlglot reads a keyword that is out of place as a column.
            readable = all(re.fullmatch(r"x\d+|bound_\w+", column.name) for column in self.tree.find_all(exp.Column))
        except (SqlglotError, RecursionError):
            readable = False
        if not readable:
            raise CanceisError(
                f"cannot read '{text.strip()}'. Write a comparison such as age(p1) < 15, with its brackets matched."
            )

    def atom(self, node: exp.Expr) -> Atom | None:
        node = node.unnest()
        return self._atoms[int(node.name[1:])][0] if isinstance(node, exp.Column) and node.name[0] == "x" else None

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(atom.variable for atom, _ in self._atoms if isinstance(atom, Cell)))

    def written(self, node: exp.Expr) -> str:
        """A part of the tree in the user's words."""
        if node is self.tree:
            return " ".join(self._text.split())
        text = re.sub(rf"\b({CALL}|bound_)", "", node.sql("duckdb", normalize_functions="lower"))

        def own(found: re.Match[str]) -> str:
            atom, words = self._atoms[int(found[2])]
            return words if isinstance(atom, Subquery) and found[1] and found[3] else f"{found[1]}{words}{found[3]}"

        return re.sub(r"(\(?)\bx(\d+)\b(\)?)", own, text)

    def _scan(self) -> None:
        at = depth = 0
        while at < len(self._text):
            token = TOKEN.match(self._text, at)
            if token and token["space"]:
                at = token.end()
            elif self._opens_subquery(at):
                subquery, end = read_subquery(self._text, at, self._dictionary, self._cell_at)
                # sqlglot wants brackets after these.
                wrapped = self._skeleton[-1:] in _QUANTIFIERS
                self._skeleton += ["("] * wrapped
                at, self._subject = self._add(subquery, at, end), None
                self._skeleton += [")"] * wrapped
            elif end := self._bare_label(at):
                at = end
            elif token is None:
                raise CanceisError(
                    f"cannot read '{self._text[at:].strip()}'. Put a label in 'single quotes' and an unusual "
                    'variable name in "double quotes". A rule is one condition.'
                )
            elif token["name"]:
                at = self._name(token)
            elif token["rows"]:
                at = self._add(Rows(self._dictionary.table(unquote(token["rows"]))), at, token.end())
            elif token["string"] and self._skeleton[-1:] not in (["interval"], ["escape"]):
                text, kind = token[0].split("'", 1)[1][:-1].replace("''", "'"), (token["type"] or "").strip().upper()
                at = self._add(Label(text, False, kind), at, token.end())
            else:
                depth += (token[0] == "(") - (token[0] == ")")
                if not 0 <= depth <= MAX_NESTING:
                    raise CanceisError(f"its brackets do not match, or nest more than {MAX_NESTING} deep.")
                self._emit(plain(token))
                at = token.end()

    def _opens_subquery(self, at: int) -> bool:
        """A label or a variable that begins like one comes first, as in `IN (with partner)` and `sum(values)`."""
        if not (opening := _SUBQUERY.match(self._text, at)):
            return False
        start, subject = opening.start(1), self._subject
        listed = self._form == "in" and subject and subject.qualitative
        if subject and listed and any(self._is_label(subject, start, end) for end in self._value_ends(start)):
            return False
        token = TOKEN.match(self._text, start)
        if not (token and token["name"] and self._named(token)):
            return True
        placed = self._skeleton[-1:] not in (["in"], *_QUANTIFIERS) and self._place(token.end())
        return not (placed or _AFTER_CELL.match(self._text, token.end()))

    def _emit(self, word: str) -> None:
        if word in ("in", "between"):
            self._form = word
        elif word == "and" and self._form == "between":
            self._form = "and"
        elif word in ("and", "or", ")", *CASE_WORDS):
            self._subject, self._form = None, ""
        elif word in ("+", "-", "*", "/", "//", "%", "::", "||", "[") and not self._form:
            self._subject = None
        self._skeleton.append(word)

    def _add(self, atom: Atom, start: int, end: int) -> int:
        if isinstance(atom, Cell):
            self._subject = None if self._skeleton[-1:] == ["||"] else atom.variable
        # One name for what is written twice, so that equal propositions are equal trees.
        own = atom, self._text[start:end].strip()
        if (number := self._numbers.setdefault(own, len(self._atoms))) == len(self._atoms):
            self._atoms.append(own)
        self._skeleton.append(f"x{number}")
        return end

    def _bare_label(self, at: int) -> int:
        """Take a label of the variable just compared, whatever characters it has, and give where it ends."""
        subject, last = self._subject, self._skeleton[-1] if self._skeleton else ""
        expected = last in (*COMPARISONS, "between", "and") or (self._form == "in" and last in ("(", ","))
        if subject is None or not subject.qualitative or not expected:
            return 0
        if not subject.textual and _WHOLE_NUMBER.match(self._text, at):
            return 0
        ends = self._value_ends(at)
        for end in reversed(ends):
            text = self._text[at:end]
            if not subject.textual and subject.fits(text):
                return 0
            if self._is_label(subject, at, end):
                self._refuse_ambiguous(text, subject)
                return self._add(Label(text, bare=True), at, end)
        # Neither a label nor anything else that could stand here: reported as a label, with the nearest known.
        first = TOKEN.match(self._text, at)
        text = self._text[at : ends[0]].strip() if ends else ""
        named = first and first["name"] and (first["table"] or self._dictionary.candidates(None, first["name"]))
        named = named or (first and first["number"] and not subject.textual and re.search("[-+*/%]", text))
        if text and not named and not _NOT_A_LABEL.match(text) and not subject.fits(text):
            self._dictionary.values(subject, text)
        if text and not named and not _NOT_A_LABEL.match(text) and subject.textual:
            return self._add(Label(text, bare=True), at, ends[0])
        return 0

    def _value_ends(self, at: int) -> list[int]:
        ends = [found.start() for found in _VALUE_END.finditer(self._text, at, at + 300)]
        return sorted(end for end in {*ends, *(end + 1 for end in ends)} if at < end <= len(self._text))

    def _is_label(self, subject: Variable, at: int, end: int) -> bool:
        known = folded(self._text[at:end]) in self._dictionary.labels(subject)
        return known and bool(_VALUE_END.match(self._text, end))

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
        found = self._named(token)
        called, placed = _OPENING.match(self._text, end), found and self._place(end)
        if self._grammar.has(word, self._skeleton[-12:], end, bool(found), bool(called and not placed)):
            self._emit(f"bound_{word}" if word in self._grammar.bound else word)
            return end
        if word == "class" and not placed and (inner := _CLASS.match(self._text, end)):
            text = inner[1][1:-1].replace("''", "'") if inner[1].startswith("'") else unquote(inner[1])
            return self._add(Class(text), start, inner.end())
        if re.fullmatch(r"p[0-9]{1,9}", word) and not placed and (not found or self._has_members(found)):
            return self._add(_position(True, int(word[1:])), start, end)
        if not found and not called and not token["table"]:
            check_steady(word, called=False)
            return self._add(Label(unquote(token["name"]), bare=True), start, end)
        if called and not placed and re.fullmatch(r"\w+", word) and self._is_function(word, bool(found), end):
            self._emit(f"{CALL}{word}")
            return end
        cell, end = self._cell(token)
        return self._add(cell, start, end)

    def _named(self, token: re.Match[str]) -> list[Variable]:
        table, column = key = token["table"], token["name"]
        if key not in self._variables:
            self._variables[key] = self._candidates(table and unquote(table), unquote(column))
        return self._variables[key]

    def _has_members(self, found: list[Variable]) -> bool:
        """Where units have none there are no positions, and p1 can only be a column."""
        return any(t.member and t.unit_key == v.table.unit_key for v in found for t in self._dictionary.tables.values())

    def _is_function(self, word: str, names_variable: bool, end: int) -> bool:
        """`year(born)` is a call even beside a variable `year`. `agee(1)` and `age(spouse)` are slips."""
        try:
            check_function(word)
        except CanceisError:
            if names_variable or self._place(end):
                return False
            raise
        return not (names_variable and word == "age" and not re.match(r"[^()]*,", self._text[end:].lstrip()[1:]))

    def _place(self, at: int) -> tuple[Cell | Position, int] | None:
        """What stands in a cell's brackets, a position or a pointer's cell, and where they end."""
        if position := _POSITION.match(self._text, at):
            return _position(bool(position[1]), int(position[2])), position.end()
        token = (opening := _OPENING.match(self._text, at)) and TOKEN.match(self._text, opening.end())
        if token and token["name"] and any(variable.pointer for variable in self._named(token)):
            cell, end = self._cell(token)
            if closing := _CLOSING.match(self._text, end):
                return cell, closing.end()
        return None

    def _cell_at(self, at: int) -> tuple[Cell, int] | None:
        token = TOKEN.match(self._text, at)
        if not (token and token["name"] and self._named(token)):
            return None
        return self._cell(token) if self._place(token.end()) or not _OPENING.match(self._text, token.end()) else None

    def _cell(self, token: re.Match[str]) -> tuple[Cell, int]:
        variable, place = self._dictionary.only(self._named(token), token[0]), self._place(token.end())
        if place is None:
            if _OPENING.match(self._text, token.end()):
                raise CanceisError(
                    f"a position is a number, p1, p2 ... or a pointer: write {token[0]}(1) or {token[0]}(p1), or "
                    "describe the variable in the brackets with pointer := true."
                )
            return Cell(variable, P1 if variable.of_members else None, positioned=False), token.end()
        if not variable.of_members:
            raise CanceisError(f"{variable.label} has one value per unit, so it takes no position. Write {token[0]}.")
        at, end = place
        if isinstance(at, Position):
            return Cell(variable, at, positioned=True), end
        if at.variable.table != variable.table:
            raise CanceisError(
                f"{at.variable.label} names a member of '{at.variable.table.name}', who has no {token[0]}."
            )
        return replace(at, variable=variable, via=(*at.via, at.variable)), end


def _position(varies: bool, number: int) -> Position:
    if not 1 <= number <= MAX_POSITION:
        raise CanceisError(
            f"there is no position {Position(varies, number)}. Positions run from 1 to {MAX_POSITION:,}."
        )
    return Position(varies, number)
