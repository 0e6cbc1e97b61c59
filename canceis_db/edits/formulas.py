"""From a parsed proposition that is no sum of cells to a formula: SQL on its terms, which DuckDB alone judges."""

import re
from collections.abc import Callable
from dataclasses import replace

from sqlglot import exp

from canceis_db.dictionary.code_lists import CodeList
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.aggregates import AGGREGATES, reduced, type_of
from canceis_db.edits.atoms import Cell, Class, Label, Rows, Subquery
from canceis_db.edits.guards import as_subquery, guarded
from canceis_db.edits.lexer import CALL, Lexed
from canceis_db.edits.rules import EACH, Aggregate, Formula, Kind, Position, Term, Test
from canceis_db.edits.value_tests import test_sql
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.sql import Sql, literal, sql
from canceis_db.engine.values import from_text

_SLOT = re.compile("\0(\\d+)\0")
_ORDERS = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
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
        text = guarded(node.transform(self._rewritten)).sql("duckdb", copy=False, normalize_functions="lower")
        terms = tuple(slot for slot in self._slots if isinstance(slot, Term))
        slots = [terms.index(slot) if isinstance(slot, Term) else slot for slot in self._slots]
        parts = tuple(slots[int(part)] if odd % 2 else part for odd, part in enumerate(_SLOT.split(text)))
        formula = Formula(parts, terms)
        return replace(formula, type=type_of(self._dictionary.db, formula))

    def _slot(self, slot: Term | CodeList) -> Sql:
        return Sql(f"\0{self._slots.setdefault(slot, len(self._slots))}\0")

    def _cell(self, cell: Cell) -> Sql:
        turns = self._each == (cell.via or (cell.variable,))[0].table and not cell.positioned
        return self._slot(replace(cell.term, position=EACH) if turns else cell.term)

    def _rewritten(self, node: exp.Expr) -> exp.Expr:
        """What takes the node's place; or the node, whose parts then come in turn."""
        if isinstance(node, exp.Column) and (atom := self._lexed.atom(node)):
            return self._subquery(node, atom) if isinstance(atom, Subquery) else self._atom(node, atom).tree()
        if isinstance(node, exp.Exists | exp.Any | exp.All):
            return self._quantified(node.key, node.this)
        if isinstance(node, exp.Anonymous) and node.name in ("all", "some") and len(node.expressions) == 1:
            return self._quantified(node.name, node.expressions[0])
        if _aggregate_name(node.this if isinstance(node, exp.Filter) else node):
            return self._aggregate(node).tree()
        if isinstance(node, exp.Anonymous):
            if node.name.lower() == f"{CALL}age" and len(node.expressions) == 1:
                raise CanceisError("age(date) counts up to today. Give it two dates.")
            node.set("this", node.name.removeprefix(CALL))
        if isinstance(node, exp.Div | exp.IntDiv | exp.Mod) and node.expression.unnest() == exp.Literal.number(0):
            raise CanceisError("it divides by zero.")
        if isinstance(node, exp.IntDiv | exp.Mod) and not node.expression.is_number:
            # So that a coalesce around it gets NULL, where an error would make the whole unknown.
            node.set("expression", exp.Nullif(this=node.expression, expression=exp.Literal.number(0)))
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
        order = self._order_of(node) if isinstance(node, _ORDERS) else None
        for side in list(node.iter_expressions()):
            atom = self._lexed.atom(side)
            if pointer and isinstance(atom, Position):
                side.replace(self._slot(Term(Kind.CELL, pointer.target, atom)).tree())
            elif order:
                side.replace(self._rank(side, order))
        return node

    def _coded(self, node: exp.Expr) -> Variable | None:
        """The variable whose values the node has: it is a cell, or the least or greatest of some."""
        node = node.unnest()
        call = node.this if isinstance(node, exp.Filter) else node
        if _aggregate_name(call) in ("min", "max") and len(call.expressions) == 1:
            cell = self._lexed.atom(call.expressions[0])
            return cell.variable if isinstance(cell, Cell) and _has_own_order(cell.variable) else None
        return cell.variable if isinstance(cell := self._lexed.atom(node), Cell) else None

    def _order_of(self, node: exp.Expr) -> Variable | None:
        """The variable whose listed codes order the sides of a <, a > or a BETWEEN."""
        sides = [side for side in node.iter_expressions() if not isinstance(self._lexed.atom(side), Label)]
        variables = [variable for side in sides if (variable := self._coded(side))]
        if not variables or len(variables) < len(sides):
            return None
        first = variables[0]
        if first.codes is not None and all(variable.codes == first.codes for variable in variables):
            return first if len(variables) > 1 or _has_own_order(first) else None
        if any(map(_has_own_order, variables)):
            labels = " and ".join(variable.label for variable in variables)
            raise CanceisError(f"{labels} have no order in common. List the same codes for both.")
        return None

    def _rank(self, node: exp.Expr, order: Variable) -> exp.Expr:
        if isinstance(label := self._lexed.atom(node), Label):
            value = literal(self._dictionary.values(order, label.text)[0])
        else:
            own = self._coded(node) or order
            value = own.operand(Sql(node.transform(self._rewritten).sql("duckdb")))
        return sql("list_position({codes}, {x})", codes=_codes(order), x=value).tree()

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
            node.set("field", as_subquery(sql("(VALUES {rows})", rows=rows).text))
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

    def _text_of(self, subquery: Subquery) -> str:
        def text(part: str | CodeList | Cell) -> str:
            if isinstance(part, str):
                return part
            return (self._cell(part) if isinstance(part, Cell) else self._slot(part)).text

        return "".join(map(text, subquery.parts))

    def _quantified(self, word: str, rows: exp.Expr) -> exp.Expr:
        """EXISTS, ANY or ALL. DuckDB reads a list there as a subquery too."""
        if isinstance(subquery := self._lexed.atom(rows), Subquery):
            return as_subquery(f"{word} {self._text_of(subquery)}")
        return as_subquery(f"{word} ({guarded(rows.transform(self._rewritten)).sql('duckdb')})")

    def _subquery(self, node: exp.Expr, subquery: Subquery) -> exp.Expr:
        text = self._text_of(subquery)
        if node.arg_key != "field" and any(isinstance(part, Cell) for part in subquery.parts):
            # Some values that a step tries may find several rows, which must not stop it.
            text = f"(SELECT CASE WHEN count(DISTINCT _value) = 1 THEN min(_value) END FROM {text} AS _found(_value))"
        return as_subquery(text)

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
        if function == "count" and given == [None]:
            given = [exp.Star()]
        if len(given) != 1 or given[0] is None:
            raise CanceisError(
                f"{function} takes one expression, over the members. Between cells, write least or greatest."
            )
        distinct = isinstance(given[0], exp.Distinct)
        inner = given[0].expressions[0] if distinct else given[0]
        rows = self._lexed.atom(inner)
        counts_rows = function == "count" and (isinstance(inner, exp.Star | exp.Literal) or isinstance(rows, Rows))
        if counts_rows and where is None and not (isinstance(rows, Rows) and not rows.table.member):
            return self._slot(Term(Kind.SIZE, table=rows.table if isinstance(rows, Rows) else None))
        table = rows.table if isinstance(rows, Rows) else self._table_of(node)

        def formula(part: exp.Expr | None) -> Formula:
            writer = FormulaWriter(self._lexed, self._dictionary, self._tested, table)
            return writer._formula(part) if part else Formula(("true",), ())

        taken, value = formula(where), formula(None if counts_rows else inner)
        if taken.type != "BOOLEAN" or (distinct and function != "count"):
            raise CanceisError("FILTER takes a condition, and only count takes DISTINCT. Write it so.")

        def over(reduction: str, of: Formula, kind: str) -> Sql:
            parts = tuple(Term(Kind.FORMULA, inner=own) for own in (taken, of))
            return self._slot(Term(Kind.AGGREGATE, table=table, inner=Aggregate(reduction, parts, kind)))

        if function in ("min", "max") and isinstance(rows, Cell) and _has_own_order(rows.variable):
            codes = _codes(rows.variable)
            parts = (f"list_position({codes.text}, CAST(", *value.parts, " AS VARCHAR))")
            rank = over(function, replace(value, parts=parts, type="INTEGER"), "INTEGER")
            return sql("{codes}[{rank}]", codes=codes, rank=rank)
        return reduced(self._dictionary.db, "distinct" if distinct else function, value, over)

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


def _aggregate_name(node: exp.Expr) -> str:
    own = node.name[len(CALL) :].lower() if isinstance(node, exp.Anonymous) else node.key
    return own if own in AGGREGATES and isinstance(node, exp.Func) else ""


def _has_own_order(variable: Variable) -> bool:
    """It is text whose listed order is not that of SQL."""
    return variable.textual and not all(str(code).isdecimal() for code in variable.codes or [])


def _codes(variable: Variable) -> Sql:
    return sql("[{codes}]", codes=[literal(code) for code in variable.codes or []])
