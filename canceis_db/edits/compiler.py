"""Compiles the text of an edit, a decision logic table or a `fail_if`, to rules."""

import math
from collections.abc import Iterable, Sequence
from itertools import product

from sqlglot import exp

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.dlt import read_dlt
from canceis_db.edits.lexer import Cell, Label, Lexed
from canceis_db.edits.propositions import PropositionReader
from canceis_db.edits.rules import Condition, Edit, Kind, Rule, Term
from canceis_db.engine.database import Row
from canceis_db.engine.errors import CanceisError, listed, located

MAX_RULES = 2_000
MAX_VARIABLE_POSITIONS = 5


def compile_edit(dictionary: Dictionary, row: Row) -> Edit:
    """From a row of spec.edits. A new edit has no `tables` or `variables` yet."""
    compiler = _Compiler(dictionary, row)
    with located(f"edit '{row['edit']}'"):
        try:
            rules = compiler.from_dlt() if row["form"] == "dlt" else compiler.from_condition()
        except RecursionError:
            raise CanceisError("it is nested too deeply. Split it into simpler rules.") from None
        for rule in rules:
            if len(rule.varying) > MAX_VARIABLE_POSITIONS:
                raise CanceisError(
                    f"rule '{rule.name}' has more than {MAX_VARIABLE_POSITIONS} variable positions. Use count(...)."
                )
        return Edit(row["edit"], tuple(rules), row["soft"], compiler.tables(rules))


def edits_named(dictionary: Dictionary, names: Iterable[str]) -> list[Edit]:
    """In order of name, so that a result never depends on the order in which they were listed."""
    rows = {row["edit"]: row for row in map(dictionary.edit_row, names)}
    dictionary.compiled |= {n: compile_edit(dictionary, row) for n, row in rows.items() if n not in dictionary.compiled}
    return [dictionary.compiled[name] for name in sorted(rows)]


def edits_for(dictionary: Dictionary, names: Sequence[str] | None, impute: Iterable[Variable]) -> list[Edit]:
    """A step's edits: by default, those that name a variable which it imputes."""
    return edits_named(dictionary, dictionary.edits_naming(impute) if names is None else names)


def home_table(tables: Sequence[Table]) -> Table:
    """The table that sets the units, and the members if any, for tables that are used together."""
    home = max(tables, key=lambda table: (bool(table.member), len(table.unit)))
    for table in tables:
        if table != home and not table.encloses(home):
            if table.member and table.unit_key == home.unit_key:
                raise CanceisError(
                    f"'{home.name}' and '{table.name}' both have members, and only one such table can be used at a "
                    "time. Derive what you need from one as a variable of the other."
                )
            raise CanceisError(
                f"'{home.name}' (unit {listed(home.unit)}) and '{table.name}' (unit {listed(table.unit)}) describe "
                "different units. Load them with the same unit key, or derive the variable that you need."
            )
    return home


class _Compiler:
    def __init__(self, dictionary: Dictionary, row: Row) -> None:
        self._dictionary = dictionary
        self._row = row
        self._prefer = {(named["table_name"], named["variable"]) for named in row.get("variables", [])}

    def _lex(self, text: str) -> Lexed:
        return Lexed(text, self._dictionary, self._prefer)

    def _rule(self, name: str, conditions: Iterable[Condition], blank: Iterable[Term]) -> Rule:
        return Rule(self._row["edit"], name, tuple(dict.fromkeys(conditions)), self._row["soft"], tuple(blank))

    def from_dlt(self) -> list[Rule]:
        dlt = read_dlt(self._row["text"])
        conditions: dict[int, list[Condition]] = {column: [] for column in dlt.rules}
        blank: dict[int, list[Term]] = {column: [] for column in dlt.rules}
        for line in dlt.lines:
            with located(f"line {line.number}, '{line.text}'"):
                lexed = self._lex(line.text)
                if line.blanks:
                    cells = self._cells(lexed)
                    for column in line.marks:
                        blank[column] += cells
                    continue
                true = PropositionReader(lexed, self._dictionary).condition(lexed.tree, marked=True)
                false = true._replace(truth=not true.truth, marked=False)
                for column, mark in line.marks.items():
                    conditions[column].append(true if mark else false)
        return [self._rule(name, conditions[column], blank[column]) for column, name in dlt.rules.items()]

    def from_condition(self) -> list[Rule]:
        text = self._row["text"]
        with located("blank"):
            blank = [cell for item in self._row["blank"] or [] for cell in self._cells(self._lex(item))]
        with located(f"'{' '.join(text.split())[:200]}'"):
            lexed = self._lex(text)
            conjunctions = _conjunctions(lexed.tree, True, PropositionReader(lexed, self._dictionary))
        return [self._rule(str(number), conditions, blank) for number, conditions in enumerate(conjunctions, 1)]

    def _cells(self, lexed: Lexed) -> list[Term]:
        terms = []
        for node in lexed.tree.expressions if isinstance(lexed.tree, exp.Tuple) else [lexed.tree]:
            atom = lexed.atom(node)
            if isinstance(atom, Label):
                raise self._dictionary.unknown_variable(atom.text)
            if not isinstance(atom, Cell):
                raise CanceisError(f"'{lexed.written(node)}' is not a cell. Name one, such as age(p1).")
            terms.append(Term(Kind.CELL, atom.variable, atom.position))
        return terms

    def tables(self, rules: list[Rule]) -> tuple[Table, ...]:
        terms = [term for rule in rules for term in (*rule.terms, *rule.blank)]
        tables = list(dict.fromkeys(term.variable.table for term in terms if term.variable))
        if any(term.variable is None for term in terms) and not any(table.member for table in tables):
            options = [t for t in self._dictionary.tables.values() if t.member and all(o.encloses(t) for o in tables)]
            options = [table for table in options if table.name in self._row.get("tables", [])] or options
            if len(options) != 1:
                raise CanceisError(
                    "count(*) and positions need one table of members, and there "
                    + (f"are {listed(t.name for t in options)}. Name a variable of one." if options else "is none.")
                )
            tables += options
        home_table(tables)
        return tuple(tables)


def _conjunctions(node: exp.Expr, truth: bool, reader: PropositionReader) -> list[list[Condition]]:
    """The ways in which a condition can have the given truth: its disjunctive normal form."""
    node = node.unnest()
    if isinstance(node, exp.Not):
        return _conjunctions(node.this, not truth, reader)
    if not isinstance(node, exp.And | exp.Or):
        return [[reader.condition(node, truth)]]
    parts = [_conjunctions(part, truth, reader) for part in node.flatten()]
    either = isinstance(node, exp.Or) == truth
    if (sum if either else math.prod)(map(len, parts)) > MAX_RULES:
        raise CanceisError(f"it expands to more than {MAX_RULES:,} rules. Use IN or a class, or split it.")
    if either:
        return [way for part in parts for way in part]
    return [[condition for way in ways for condition in way] for ways in product(*parts)]
