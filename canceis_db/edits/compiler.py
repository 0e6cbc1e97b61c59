"""Compiles the text of an edit, a decision logic table or a `fail_if`, to rules."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from sqlglot import exp

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.alternatives import alternatives, refuse_early
from canceis_db.edits.atoms import Cell, Label
from canceis_db.edits.dlt import read_dlt
from canceis_db.edits.lexer import Lexed
from canceis_db.edits.propositions import PropositionReader
from canceis_db.edits.rules import Condition, Edit, Kind, Rule, Term, code_lists_of
from canceis_db.edits.skips import skipped_rule
from canceis_db.engine.database import Row
from canceis_db.engine.errors import CanceisError, listed, located

MAX_VARIABLE_POSITIONS = 5


def compile_edit(dictionary: Dictionary, row: Row) -> Edit:
    """From a row of spec.edits. A new edit has no `tables` or `variables` yet."""
    compiler = _Compiler(dictionary, row)
    readers = {"dlt": compiler.from_dlt, "rule": compiler.from_condition, "skip": compiler.from_skip}
    with located(f"edit '{row['edit']}'"):
        try:
            rules = readers[row["form"]]()
        except RecursionError:
            raise CanceisError("it is nested too deeply. Split it into simpler rules.") from None
        for rule in rules:
            if len(rule.varying) > MAX_VARIABLE_POSITIONS:
                raise CanceisError(
                    f"rule '{rule.name}' has more than {MAX_VARIABLE_POSITIONS} variable positions. Use count(...)."
                )
        return compiler.edit(rules)


def edits_named(dictionary: Dictionary, names: Iterable[str]) -> list[Edit]:
    """In order of name, so that a result never depends on the order in which they were listed."""
    rows = {row["edit"]: row for row in map(dictionary.edit_row, names)}
    dictionary.compiled |= {n: compile_edit(dictionary, row) for n, row in rows.items() if n not in dictionary.compiled}
    return [dictionary.compiled[name] for name in sorted(rows)]


def edits_for(dictionary: Dictionary, names: Sequence[str] | None, impute: Sequence[Variable]) -> list[Edit]:
    """A step's edits: by default, those that name a variable which it imputes. Their skips always hold."""
    skips = filter(None, (dictionary.skip_of(variable) for variable in impute if variable.description.applies_if))
    return edits_named(dictionary, dictionary.edits_naming(impute) if names is None else [*names, *skips])


def skip_edit(dictionary: Dictionary, variable: Variable) -> Edit | None:
    own = variable.description.applies_if and dictionary.skip_of(variable)
    return edits_named(dictionary, [own])[0] if own else None


def home_of(tables: Sequence[Table], edits: Sequence[Edit]) -> Table:
    """That of some tables and edits. A table of which only aggregates are read is it if no other has members."""
    read = [*tables, *(table for edit in edits for table in edit.tables if table not in edit.aggregated)]
    aggregated = sorted(
        {t for edit in edits for t in edit.aggregated}, key=lambda t: (not t.member, -len(t.unit), t.name)
    )
    if not any(table.member for table in read):
        read += [table for table in aggregated[:1] if table.member or not read]
    home = home_table(read)
    for table in aggregated:
        if not home.lies_under(replace(table, unit=table.unit[: aggregate_keys(table)])):
            home_table([home, table])
    return home


def aggregate_keys(table: Table) -> int:
    """By how many of its keys a table's rows are aggregated: to their unit, or if they are units to the next larger."""
    return len(table.unit) - (not table.member)


def home_table(tables: Sequence[Table]) -> Table:
    """The table that sets the units, and the members if any, for tables that are used together."""
    home = max(tables, key=lambda table: (bool(table.member), len(table.unit)))
    for table in tables:
        if table != home and not table.encloses(home):
            if table.member and table.unit_key == home.unit_key:
                raise CanceisError(
                    f"'{home.name}' and '{table.name}' both have members, and only one such table can be used at a "
                    "time. Read the other through count, sum, min or max of its own variables, or derive what you need."
                )
            raise CanceisError(
                f"'{home.name}' (unit {listed(home.unit)}) and '{table.name}' (unit {listed(table.unit)}) describe "
                "different units. Load them with the same unit key, or derive the variable that you need."
            )
    return home


def _refuse_changing_lists(dictionary: Dictionary, edit: Edit, home: Table) -> None:
    """A step copies a code list before it imputes, so the rule could fail afterwards."""
    for own in code_lists_of(edit.rules):
        table = dictionary.tables.get(own.table[-1].casefold())
        if not table or "processing" not in map(str.lower, own.table[:-1]) or table.unit_key[0] != home.unit_key[0]:
            continue
        if any(column not in table.keys for column, _ in own.columns):
            raise CanceisError(
                f"its subquery reads '{table.name}', which changes as the rule is enforced. Within a unit, write "
                f"count(...), sum(...) or positions; for what was reported, read response.{table.name}."
            )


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
            refuse_early(text)
            lexed = self._lex(text)
            ways = alternatives(lexed.tree, PropositionReader(lexed, self._dictionary))
        return [self._rule(str(number), conditions, blank) for number, conditions in enumerate(ways, 1)]

    def from_skip(self) -> list[Rule]:
        """The first of the row's variables is the question."""
        text, variable = self._row["text"], self._dictionary.audited(self._row["variables"][0])
        lexed = self._lex(text)
        applies = PropositionReader(lexed, self._dictionary).formula(lexed.tree)
        return [skipped_rule(self._row["edit"], variable, applies, lexed.written(lexed.tree))]

    def _cells(self, lexed: Lexed) -> list[Term]:
        terms = []
        for node in lexed.tree.expressions if isinstance(lexed.tree, exp.Tuple) else [lexed.tree]:
            atom = lexed.atom(node)
            if isinstance(atom, Label):
                raise self._dictionary.unknown_variable(atom.text)
            if not isinstance(atom, Cell) or atom.via:
                raise CanceisError(f"'{lexed.written(node)}' is not a cell. Name one, such as age(p1).")
            terms.append(Term(Kind.CELL, atom.variable, atom.position))
        return terms

    def edit(self, rules: list[Rule]) -> Edit:
        terms = [term for rule in rules for term in (*rule.terms, *rule.blank)]
        tables = list(dict.fromkeys(table for t in terms if (table := t.variable.table if t.variable else t.table)))
        placed = [term for term in terms if term.kind is Kind.POSITION]
        if placed or any(term.kind is Kind.SIZE and not term.table for term in terms):
            members = self._members(tables, terms)
            tables = list(dict.fromkeys([*tables, members]))
            sized = {Term(Kind.SIZE): Term(Kind.SIZE, table=members)}
            rules = [rule.mapped(lambda term: sized.get(term) if term.kind is Kind.SIZE else None) for rule in rules]
        read = {members} if placed else set()

        def note(term: Term) -> Term | None:
            if term.aggregated and not term.aggregated.member and not term.stands_alone:
                raise CanceisError(f"an aggregate over '{term.aggregated.name}' can read only that table's variables.")
            if not term.stands_alone and (table := term.variable.table if term.variable else term.table):
                read.add(table)
            return term if term.stands_alone else None

        for term in {term for rule in rules for c in rule.conditions for _, term in c.proposition.terms}:
            term.mapped(note)
        read |= {term.variable.table for rule in rules for term in rule.blank if term.variable}
        edit = Edit(
            self._row["edit"], tuple(rules), self._row["soft"], tuple(tables), tuple(t for t in tables if t not in read)
        )
        _refuse_changing_lists(self._dictionary, edit, home_of([], [edit]))
        return edit

    def _members(self, tables: list[Table], terms: list[Term]) -> Table:
        """The table that count(*) and positions mean."""
        placed = [t.variable.table for t in terms if t.variable and t.position in t.positions]
        options = list(dict.fromkeys(placed)) or [table for table in tables if table.member]
        if not options:
            options = [t for t in self._dictionary.tables.values() if t.member and all(o.encloses(t) for o in tables)]
            options = [table for table in options if table.name in self._row.get("tables", [])] or options
        if len(options) != 1:
            raise CanceisError(
                "count(*) and positions need one table of members, and there "
                + (f"are {listed(t.name for t in options)}. Name a variable of one" if options else "is none")
                + f", or write count({options[0].name}.*)." * bool(options)
            )
        return options[0]
