"""From a parsed proposition that is no sum of cells to a formula: SQL on its terms, which DuckDB alone judges."""

import re
from collections.abc import Callable
from dataclasses import replace

import duckdb
from sqlglot import exp

from canceis_db.dictionary.code_lists import CodeList
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable, of_type
from canceis_db.edits.atoms import Cell, Class, Label, Rows, Subquery
from canceis_db.edits.lexer import CALL, Lexed
from canceis_db.edits.rules import EACH, Aggregate, Formula, Kind, Position, Term, Test
from canceis_db.edits.value_tests import test_sql
from canceis_db.engine.errors import CanceisError, brief, listed
from canceis_db.engine.sql import NULL, Sql, literal, name, sql
from canceis_db.engine.values import from_text, is_float, is_number

_SLOT = re.compile("\0(\\d+)\0")
_ORDERS = (exp.LT, exp.LTE, exp.GT, exp.GTE)
_AGGREGATES = ("count", "count_if", "countif", "sum", "min", "max", "avg", "mean", "bool_or", "bool_and")
# From this many, a list of combinations is joined.
_LONG_LIST = 50

# A node as a condition on one cell, if it is one.
Tested = Callable[[exp.Expr], tuple[Cell, Test] | None]


class FormulaWriter:
    """Writes one formula. Inside an aggregate, `each` is the table whose rows take turns."""

    def __init__(self, lexed: Lexed, dictionary: Dictionary, tested: Tested, each: Table | None = None) -> None:
        self._lexed, self._dictionary, self._tested, self._each = lexed, dictionary, tested, each
        self._slots: dict[Term | CodeList, int] = {}

    def condition(self, node: exp.Expr) -> Formula:
        formula = self._formula(node)
        if formula.type != "BOOLEAN":
            raise CanceisError(f"'{self._lexed.written(node)}' is not a condition. Compare it with something.")
        return formula

    def _formula(self, node: exp.Expr) -> Formula:
        text = _guarded(node.transform(self._rewritten)).sql("duckdb", copy=False, normalize_functions="lower")
        terms = tuple(slot for slot in self._slots if isinstance(slot, Term))
        slots = [terms.index(slot) if isinstance(slot, Term) else slot for slot in self._slots]
        parts = tuple(slots[int(part)] if odd % 2 else part for odd, part in enumerate(_SLOT.split(text)))
        formula = Formula(parts, terms)
        return replace(formula, type=self._type_of(formula.text([name(f"a{n}") for n in range(len(terms))]), formula))

    def _type_of(self, value: Sql, formula: Formula) -> str:
        """DuckDB binds it, so that what is wrong with it shows now."""
        cells = [sql("{x} AS {a}", x=from_text(NULL, t.type), a=name(f"a{n}")) for n, t in enumerate(formula.arguments)]
        lists = [sql("{copy} AS ({rows})", copy=name(own.copy), rows=own.query) for own in formula.code_lists]
        query = "(WITH {relations} SELECT {value} AS value FROM _cells)"
        relations = [*lists, sql("_cells AS (SELECT {cells})", cells=cells or [NULL])]
        try:
            return self._dictionary.db.columns(sql(query, relations=relations, value=value))["value"]
        except duckdb.Error as error:
            if re.search("aggregates are not allowed|window", str(error), re.IGNORECASE):
                raise CanceisError(f"over members, a rule takes {listed(_AGGREGATES, most=20)}. Use those.") from None
            raise CanceisError(f"DuckDB cannot compute it: {brief(error)}") from None

    def _slot(self, slot: Term | CodeList) -> Sql:
        return Sql(f"\0{self._slots.setdefault(slot, len(self._slots))}\0")

    def _cell(self, cell: Cell) -> Sql:
        turns = self._each == (cell.via or (cell.variable,))[0].table and not cell.positioned
        return self._slot(replace(cell.term, position=EACH) if turns else cell.term)

    def _rewritten(self, node: exp.Expr) -> exp.Expr:
        """What takes the node's place; or the node, whose parts then come in turn."""
        if isinstance(node, exp.Column) and (atom := self._lexed.atom(node)):
            return self._subquery(atom) if isinstance(atom, Subquery) else self._atom(node, atom).tree()
        if _aggregate_name(node.this if isinstance(node, exp.Filter) else node):
            return self._aggregate(node).tree()
        if isinstance(node, exp.Anonymous):
            if node.name.lower() == f"{CALL}age" and len(node.expressions) == 1:
                raise CanceisError("age(date) counts up to today. Give it two dates.")
            node.set("this", node.name[len(CALL) :])
        if isinstance(node, exp.Div | exp.IntDiv | exp.Mod) and node.expression.unnest() == exp.Literal.number(0):
            raise CanceisError("it divides by zero.")
        if isinstance(node, exp.Predicate):
            return self._comparison(node)
        if isinstance(node, exp.Mul) and all(side.find(exp.Column) for side in (node.this, node.expression)):
            # Or the product of two INTEGERs could overflow.
            cell = self._lexed.atom(node.this)
            if isinstance(cell, Cell) and cell.term.type == "INTEGER":
                node.set("this", exp.cast(node.this, "BIGINT", copy=False))
        return node

    def _comparison(self, node: exp.Expr) -> exp.Expr:
        has_class = any(isinstance(self._lexed.atom(side), Class) for side in node.iter_expressions())
        sides = [self._lexed.atom(side) for side in (node.this, *node.expressions, node.args.get("expression")) if side]
        cells = [side for side in sides if isinstance(side, Cell)]
        if (has_class or any(cell.variable.qualitative for cell in cells)) and (tested := self._tested(node)):
            cell, test = tested
            return exp.Paren(this=test_sql(test, cell.variable, cell.variable.operand(self._cell(cell))))
        if isinstance(node, exp.In) and isinstance(node.this, exp.Tuple):
            return self._combinations(node)
        pointer = next((cell.variable for cell in cells if cell.variable.pointer), None)
        for side in list(node.iter_expressions()):
            atom = self._lexed.atom(side)
            if pointer and isinstance(atom, Position):
                side.replace(self._slot(Term(Kind.CELL, pointer.target, atom)).tree())
            elif isinstance(node, _ORDERS) and len(cells) == 2 and isinstance(atom, Cell):
                side.replace(self._ranked(atom, *(cell.variable for cell in cells)).tree())
        return node

    def _ranked(self, cell: Cell, one: Variable, other: Variable) -> Sql:
        """A side of a < or > between two cells."""
        if one.codes is not None and one.codes == other.codes:
            operand = cell.variable.operand(self._cell(cell))
            return sql("list_position([{codes}], {x})", codes=[literal(code) for code in one.codes], x=operand)
        if cell.variable.textual and cell.variable.codes and not all(str(c).isdecimal() for c in cell.variable.codes):
            raise CanceisError(f"{one.label} and {other.label} have no order in common. List the same codes for both.")
        return self._cell(cell)

    def _combinations(self, node: exp.In) -> exp.Expr:
        """(a, b) IN ..., where the items may be labels."""
        cells = [self._lexed.atom(item) for item in node.this.expressions]
        for row in node.expressions:
            for cell, item in zip(cells, row.expressions, strict=False):
                if isinstance(cell, Cell) and cell.variable.qualitative:
                    given = label.text if isinstance(label := self._lexed.atom(item), Label) else item.name
                    # A combination that nobody has is no slip.
                    known = cell.variable.codes is not None or folded(given) in self._dictionary.labels(cell.variable)
                    if known and (isinstance(label, Label) or item.is_number):
                        item.replace(literal(self._dictionary.values(cell.variable, given)[0]).tree())
        if len(node.expressions) >= _LONG_LIST:
            rows = [row.transform(self._rewritten, copy=False) for row in node.expressions]
            node.set("expressions", None)
            node.set("field", _joined(sql("(VALUES {rows})", rows=rows).text))
        skipped = [c for c in cells if isinstance(c, Cell) and c.variable.description.applies_if]
        if not skipped:
            return node
        # SQL finds a combination with a NULL in no list, and would so fail a question that was rightly skipped.
        whole = exp.and_(*(sql("{x} IS NOT NULL", x=self._cell(cell)).tree() for cell in skipped))
        for part in list(node.iter_expressions()):
            part.replace(part.transform(self._rewritten))
        return exp.case().when(whole, node.copy(), copy=False)

    def _atom(self, node: exp.Expr, atom: object) -> Sql:
        if isinstance(atom, Cell):
            return self._cell(atom)
        if isinstance(atom, Position):
            return self._slot(Term(Kind.POSITION, position=atom))
        if isinstance(atom, Label):
            return self._label(atom)
        raise CanceisError(
            f"'{self._lexed.written(node)}' has no value of its own. Write x = Class(name), or count(t.*)."
        )

    def _subquery(self, subquery: Subquery) -> exp.Expr:
        def text(part: str | CodeList | Cell) -> str:
            return (
                part
                if isinstance(part, str)
                else (self._cell(part) if isinstance(part, Cell) else self._slot(part)).text
            )

        return _joined("".join(map(text, subquery.parts)))

    def _label(self, label: Label) -> Sql:
        if not label.bare:
            return from_text(literal(label.text), label.type) if label.type else literal(label.text)
        owners = [v for v in self._lexed.variables if folded(label.text) in self._dictionary.labels(v)]
        values = {value for variable in owners for value in self._dictionary.values(variable, label.text)}
        if len(values) > 1:
            raise CanceisError(f"{label.text} is a label of {listed(v.label for v in owners)}. Write its code.")
        if not values:
            raise self._dictionary.unknown_variable(label.text)
        return literal(values.pop())

    def _aggregate(self, node: exp.Expr) -> Sql:
        if self._each:
            raise CanceisError("one aggregate cannot stand inside another. Derive the inner one as a variable.")
        call, where = (node.this, node.expression.this) if isinstance(node, exp.Filter) else (node, None)
        function, given = _aggregate_name(call), [call.this] * isinstance(call, exp.AggFunc) + call.expressions
        if len(given) != 1 or given[0] is None:
            raise CanceisError(
                f"{function} takes one expression, over the members. Between cells, write least or greatest."
            )
        distinct = isinstance(given[0], exp.Distinct)
        inner = given[0].expressions[0] if distinct else given[0]
        rows = self._lexed.atom(inner)
        counts_rows = function == "count" and (isinstance(inner, exp.Star) or isinstance(rows, Rows))
        if counts_rows and where is None and not (isinstance(rows, Rows) and not rows.table.member):
            return self._slot(Term(Kind.SIZE, table=rows.table if isinstance(rows, Rows) else None))
        table = rows.table if isinstance(rows, Rows) else self._table_of(node)

        def formula(part: exp.Expr | None) -> Formula:
            writer = FormulaWriter(self._lexed, self._dictionary, self._tested, table)
            return writer._formula(part) if part else Formula(("true",), ())

        taken, value = formula(where), formula(None if counts_rows else inner)
        if taken.type != "BOOLEAN" or (distinct and function != "count"):
            raise CanceisError("FILTER takes a condition, and only count takes DISTINCT. Write it so.")
        return self._reduced("distinct" if distinct else function, table, taken, value)

    def _reduced(self, function: str, table: Table, taken: Formula, value: Formula) -> Sql:
        def over(reduction: str, of: Formula, kind: str = "BIGINT") -> Sql:
            inner = tuple(Term(Kind.FORMULA, inner=own) for own in (taken, of))
            return self._slot(Term(Kind.AGGREGATE, table=table, inner=Aggregate(reduction, inner, kind)))

        answered = replace(value, parts=("(", *value.parts, ") IS NOT NULL"), type="BOOLEAN")
        if function == "count" and value.type != "BOOLEAN":
            return over("sum", answered)
        if not (is_number(value.type) or re.match("BOOLEAN$|DATE$|TIMESTAMP", value.type) or value.is_bare):
            raise CanceisError(
                f"{function} over members takes numbers, dates or a condition. Count a condition on the text."
            )
        if is_float(value.type):
            finite = ("list_filter([", *value.parts, "], lambda x: isfinite(x))[1]")
            value = value if value.is_bare else replace(value, parts=finite) if not value.code_lists else value
        if function == "distinct":
            return over("distinct", value)
        if function in ("count", "count_if", "countif"):
            return over("sum", value)
        if function in ("bool_or", "bool_and"):
            return over("max" if function == "bool_or" else "min", value, "BOOLEAN")
        if of_type(value.type).textual and value.type != "BOOLEAN":
            raise CanceisError(f"text has no {function}. Count a condition on it, or cast it to a number.")
        if function in ("min", "max"):
            return over(function, value, value.type)
        kind = self._type_of(sql("(SELECT sum({x}))", x=from_text(NULL, value.type)), Formula((), ()))
        total = over("sum", value, kind)
        return total if function == "sum" else sql("({total} / nullif({n}, 0))", total=total, n=over("sum", answered))

    def _table_of(self, node: exp.Expr) -> Table:
        """The table over whose rows an aggregate runs."""
        atoms = [self._lexed.atom(column) for column in node.find_all(exp.Column)]
        atoms += [part for atom in atoms if isinstance(atom, Subquery) for part in atom.parts]  # type: ignore[misc]
        if unknown := next((a for a in atoms if isinstance(a, Label) and a.bare), None):
            self._label(unknown)
        tables = {(a.via or (a.variable,))[0].table for a in atoms if isinstance(a, Cell) and not a.positioned}
        options = [t for t in tables if t.member] or [t for t in tables if len(t.unit) > 1 and len(tables) == 1]
        if len(options) != 1:
            raise CanceisError(
                "an aggregate runs over one table's members. Give it a member variable with no position."
            )
        return options[0]


def _joined(subquery: str) -> exp.Expr:
    node = exp.Var(this=subquery)
    node.meta["subquery"] = True
    return node


def _aggregate_name(node: exp.Expr) -> str:
    own = node.name[len(CALL) :].lower() if isinstance(node, exp.Anonymous) else node.key
    return own if own in _AGGREGATES and isinstance(node, exp.Func) else ""


def _guarded(node: exp.Expr) -> exp.Expr:
    """Where a record's cells give an error, such as a division by zero, the value is NULL. TRY takes no subquery."""
    if not any("subquery" in part.meta for part in node.find_all(exp.Var)):
        return (
            exp.Anonymous(this="try", expressions=[node.copy()])
            if isinstance(node, exp.Binary | exp.Func | exp.Unary | exp.Predicate)
            else node
        )
    for part in list(node.iter_expressions()):
        if not isinstance(part, exp.Var):
            _guard_within(part)
    return node


def _guard_within(node: exp.Expr) -> None:
    if isinstance(node, exp.Tuple | exp.If):
        for part in list(node.iter_expressions()):
            _guard_within(part)
    elif (guarded := _guarded(node)) is not node:
        node.replace(guarded)
