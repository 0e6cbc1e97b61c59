"""From a parsed proposition to the paper's form: a sum of terms against zero, with one of three signs.

What has no such form becomes a formula.
"""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

from sqlglot import exp

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.variables import Value, Variable, days
from canceis_db.edits.atoms import Cell, Class, Label, Rows
from canceis_db.edits.formulas import FormulaWriter
from canceis_db.edits.lexer import Lexed
from canceis_db.edits.rules import Condition, Formula, Kind, Position, Proposition, Term, Test
from canceis_db.engine.errors import CanceisError

# Each comparison as one of the signs <, =, > and the truth that it must have.
_REDUCED: dict[type, tuple[int, bool]] = {
    exp.LT: (-1, True),
    exp.EQ: (0, True),
    exp.GT: (1, True),
    exp.GTE: (-1, False),
    exp.NEQ: (0, False),
    exp.LTE: (1, False),
}
_LARGEST = Fraction(10) ** 100
_NULL = (
    "NULL is never equal or unequal to anything. Write IS NULL; but missing cells are found and imputed without a rule."
)
_CONSTANT = "it depends on no variable or position, so it is always true or always false."

# Coefficients by term; the constant is under None.
Linear = dict[Term | None, Fraction]


class _NotLinear(Exception):
    """It may still be a formula."""


class PropositionReader:
    def __init__(self, lexed: Lexed, dictionary: Dictionary) -> None:
        self._lexed = lexed
        self._dictionary = dictionary
        self._read: dict[tuple[exp.Expr, bool], Condition] = {}

    def condition(self, node: exp.Expr, marked: bool) -> Condition:
        if (node, marked) not in self._read:
            self._read[node, marked] = self._condition(node, marked)
        return self._read[node, marked]

    def _condition(self, node: exp.Expr, marked: bool) -> Condition:
        try:
            _refuse_null(node)
            proposition, truth = self._proposition(node.unnest())
        except _NotLinear:
            proposition, truth = Proposition.of(Term(Kind.FORMULA, inner=self.formula(node))), True
        return Condition(proposition, truth == marked, self._lexed.written(node), marked)

    def formula(self, node: exp.Expr) -> Formula:
        _refuse_null(node)
        formula = FormulaWriter(self._lexed, self._dictionary, self._tested_if_possible).condition(node)
        if not formula.arguments:
            raise CanceisError(_CONSTANT)
        return formula

    def _tested_if_possible(self, node: exp.Expr) -> tuple[Cell, Test] | None:
        try:
            return self._tested(node)
        except _NotLinear:
            return None

    def _proposition(self, node: exp.Expr) -> tuple[Proposition, bool]:
        if isinstance(node, exp.Not):
            proposition, truth = self._proposition(node.this.unnest())
            return proposition, not truth
        if isinstance(node, exp.And | exp.Or):
            raise _NotLinear
        if any(isinstance(cell := self._lexed.atom(own), Cell) and cell.via for own in node.find_all(exp.Column)):
            raise _NotLinear
        tested = self._tested(node)
        # A quantitative comparison is linear, which tells the search in which direction a cell helps.
        if tested and not (type(node) in _REDUCED and not tested[0].variable.qualitative and not self._has_class(node)):
            cell, test = tested
            term = Term(Kind.CELL, cell.variable, cell.position, replace(test, negated=False))
            return Proposition.of(term), not test.negated
        if type(node) in _REDUCED:
            return self._comparison(node)
        raise _NotLinear

    def _has_class(self, node: exp.Expr) -> bool:
        return any(isinstance(self._lexed.atom(side), Class) for side in (node.this, node.expression))

    def _tested(self, node: exp.Expr) -> tuple[Cell, Test] | None:
        """The node as a condition on one cell, if it is one."""
        if isinstance(node, exp.Not):
            inner = self._tested(node.this.unnest())
            return inner and (inner[0], replace(inner[1], negated=not inner[1].negated))
        if isinstance(alone := self._lexed.atom(node), Cell) and alone.variable.type == "BOOLEAN":
            return alone, Test(("true",))
        if type(node) in _REDUCED:
            sign, truth = _REDUCED[type(node)]
            for one, other, side in ((node.this, node.expression, sign), (node.expression, node.this, -sign)):
                if isinstance(cell := self._lexed.atom(one), Cell) and self._is_constant(other):
                    return cell, self._compared(cell.variable, other, side, truth)
        elif isinstance(node, exp.In | exp.Between) and isinstance(cell := self._lexed.atom(node.this), Cell):
            listed = isinstance(node, exp.In)
            items = (node.expressions or [node.args.get("field")]) if listed else [node.args["low"], node.args["high"]]
            if all(item is not None and self._is_constant(item) for item in items):
                return cell, self._among(cell.variable, items) if listed else self._between(cell.variable, *items)
        return None

    def _is_constant(self, node: exp.Expr) -> bool:
        named = (self._lexed.atom(column) for column in node.find_all(exp.Column))
        return not node.find(exp.Count, exp.Sum) and all(isinstance(atom, Label | Class) for atom in named)

    def _given(self, node: exp.Expr) -> bool | float | str:
        if isinstance(atom := self._lexed.atom(node), Label):
            return atom.text
        if isinstance(node := node.unnest(), exp.Boolean):
            return bool(node.this)
        return float(self._linear(node).get(None, 0))

    def _values(self, variable: Variable, node: exp.Expr) -> list[Value]:
        atom = self._lexed.atom(node)
        if isinstance(atom, Class):
            return self._dictionary.class_values(variable, atom.name)
        if isinstance(atom, Label) and atom.bare and not variable.qualitative:
            error = self._dictionary.unknown_variable(atom.text)
            raise CanceisError(f"{error} If it is a label, give {variable.label} its codes with canceis_variable.")
        if isinstance(atom, Label) and not atom.bare and self._is_unused_code(variable, atom.text):
            raise _NotLinear
        return self._dictionary.values(variable, self._given(node))

    def _is_unused_code(self, variable: Variable, text: str) -> bool:
        """Nobody has it, and yet it is no slip: empty text, or digits like those of the other values."""
        if variable.type != "VARCHAR" or variable.codes is not None or text in variable.missing:
            return False
        labels = self._dictionary.labels(variable)
        alike = text.isdecimal() and any(label.isdecimal() and len(label) == len(text) for label in labels)
        return text not in labels and (alike or not text)

    def _among(self, variable: Variable, items: list[exp.Expr]) -> Test:
        return Test(tuple(sorted({value for item in items for value in self._values(variable, item)})))

    def _compared(self, variable: Variable, constant: exp.Expr, sign: int, truth: bool) -> Test:
        if sign == 0:
            return replace(self._among(variable, [constant]), negated=not truth)
        # Below c is "not from c up"; above c is "not up to c".
        test = self._between(variable, constant, None) if sign < 0 else self._between(variable, None, constant)
        return replace(test, negated=truth)

    def _between(self, variable: Variable, low: exp.Expr | None, high: exp.Expr | None) -> Test:
        given = [self._lexed.atom(node) for node in (low, high) if node]
        quoted = [own.text for own in given if isinstance(own, Label) and not own.bare]
        if variable.pointer or (variable.type == "VARCHAR" and self._is_plain_text(variable, quoted)):
            raise _NotLinear
        ranks = self._ranks(variable)

        def bound(node: exp.Expr) -> float:
            if isinstance(self._lexed.atom(node), Class):
                raise CanceisError("a class has no order. Compare it with = or <>.")
            given = self._given(node)
            if not isinstance(given, str) and not variable.textual:
                return variable.number(given)
            value = self._values(variable, node)[0]
            return ranks[value] if variable.textual else float(value)

        test = Test(None, bound(low) if low else Test.low, bound(high) if high else Test.high)
        if test.low > test.high:
            raise CanceisError("BETWEEN has its larger bound first, so it is never true. Swap the bounds.")
        if not variable.qualitative:
            return test
        return Test(tuple(sorted(value for value, rank in ranks.items() if test.low <= rank <= test.high)))

    def _is_plain_text(self, variable: Variable, bounds: list[str]) -> bool:
        """Its order is that of SQL, since no list or number gives it another."""
        labels = self._dictionary.labels(variable)
        numbers = all(label.isdecimal() for label in labels)
        if any(folded(text) not in labels for text in bounds):
            return numbers or variable.codes is None
        return bool(bounds) and variable.codes is None and not numbers

    def _ranks(self, variable: Variable) -> dict[Value, float]:
        """The order of a qualitative variable's values."""
        if not variable.textual:
            return {code: float(code) for code in variable.codes or []}
        values: list[Value] = variable.codes or [*self._dictionary.text_values(variable)]
        if all(str(value).isdecimal() for value in values):
            return {value: float(value) for value in values}
        if variable.codes is None and variable.type == "VARCHAR":
            raise CanceisError(
                f"{variable.label} is text, which has no order. List the labels with IN, "
                "or give its codes in order with canceis_variable."
            )
        return {value: float(rank) for rank, value in enumerate(values)}

    def _comparison(self, node: exp.Expr) -> tuple[Proposition, bool]:
        sign, truth = _REDUCED[type(node)]
        left, right = self._lexed.atom(node.this), self._lexed.atom(node.expression)
        for cell, position in ((left, right), (right, left)):
            if isinstance(cell, Cell) and cell.variable.pointer and isinstance(position, Position):
                if sign:
                    raise CanceisError(f"{cell.variable.label} names a member. Compare it with {position} by = or <>.")
                named = Term(Kind.CELL, cell.variable.target, position)
                return Proposition(((1.0, cell.term), (-1.0, named)), 0.0, 0), truth
        if (
            isinstance(left, Cell)
            and isinstance(right, Cell)
            and sign == 0
            and left.variable.qualitative
            and right.variable.qualitative
        ):
            if left.variable.textual != right.variable.textual:
                raise CanceisError(
                    f"one of {left.variable.label} and {right.variable.label} is text and the other a number, "
                    "so they are never equal. Derive one in the other's type."
                )
            sides: list[Linear] = [
                {Term(Kind.CELL, cell.variable, cell.position): Fraction(1)} for cell in (left, right)
            ]
        else:
            sides = [self._linear(node.this), self._linear(node.expression)]
        difference = _added(sides[0], _scaled(sides[1], Fraction(-1)))
        terms = sorted(((term, factor) for term, factor in difference.items() if term and factor), key=_term_order)
        if not terms:
            raise CanceisError(_CONSTANT)
        # With the first coefficient positive, a < b and b > a are the same proposition.
        turn = 1 if terms[0][1] > 0 else -1
        scaled = tuple((float(factor * turn), term) for term, factor in terms)
        alone = next((side.variable.qualified for side in (right, left) if isinstance(side, Cell)), "")
        return Proposition(scaled, float(difference.get(None, 0) * turn), sign * turn, alone), truth

    def _linear(self, node: exp.Expr) -> Linear:
        node = node.unnest()
        if isinstance(node, exp.Add | exp.Sub):
            total: Linear = {}
            while isinstance(node, exp.Add | exp.Sub):  # a loop, because a long sum is a deep tree
                total = _added(
                    total, _scaled(self._linear(node.expression), Fraction(1 if isinstance(node, exp.Add) else -1))
                )
                node = node.this
            return _added(total, self._linear(node))
        if isinstance(node, exp.Neg):
            return _scaled(self._linear(node.this), Fraction(-1))
        if isinstance(node, exp.Mul | exp.Div):
            return self._product(node)
        if isinstance(node, exp.Literal) and node.is_number:
            return _scaled({None: Fraction(1)}, Fraction(node.name))
        if isinstance(node, exp.Count | exp.Sum):
            return {self._aggregate(node): Fraction(1)}
        atom = self._lexed.atom(node)
        if isinstance(atom, Position):
            return {Term(Kind.POSITION, position=atom): Fraction(1)} if atom.varies else {None: Fraction(atom.number)}
        if isinstance(atom, Cell):
            return {Term(Kind.CELL, _quantitative(atom.variable), atom.position): Fraction(1)}
        if isinstance(atom, Label):
            try:
                return {None: Fraction(days(atom.text))}
            except ValueError:
                raise _NotLinear from None
        raise _NotLinear

    def _product(self, node: exp.Expr) -> Linear:
        left, right = self._linear(node.this), self._linear(node.expression)
        if isinstance(node, exp.Mul) and set(left) == {None}:
            left, right = right, left
        if set(right) != {None}:
            raise _NotLinear
        if isinstance(node, exp.Div) and right[None] == 0:
            raise CanceisError("it divides by zero.")
        return _scaled(left, right[None] if isinstance(node, exp.Mul) else 1 / right[None])

    def _aggregate(self, node: exp.Expr) -> Term:
        inner = node.this.unnest() if node.this and not node.expressions else None
        cell, test = None, None
        if isinstance(node, exp.Count) and isinstance(inner, exp.Star):
            return Term(Kind.SIZE)
        rows = inner and self._lexed.atom(inner)
        if isinstance(node, exp.Count) and isinstance(rows, Rows) and rows.table.member:
            return Term(Kind.SIZE, table=rows.table)
        if inner and isinstance(node, exp.Count):
            cell, test = self._counted(inner) or (None, None)
        elif inner and isinstance(atom := self._lexed.atom(inner), Cell):
            cell = atom
            _quantitative(cell.variable)
        if cell is None or cell.positioned or not cell.variable.of_members:
            raise _NotLinear
        return Term(Kind.SUM, cell.variable, None, test)

    def _counted(self, node: exp.Expr) -> tuple[Cell, Test] | None:
        """A condition on one variable, which may join several with AND and OR."""
        if isinstance(node, exp.Not):
            inner = self._counted(node.this.unnest())
            return inner and (inner[0], replace(inner[1], negated=not inner[1].negated))
        if not isinstance(node, exp.And | exp.Or):
            return self._tested(node)
        parts = [self._counted(part) for part in node.flatten()]
        found = [part for part in parts if part]
        if len(found) < len(parts) or len({cell for cell, _ in found}) > 1:
            return None
        return found[0][0], Test(parts=tuple(test for _, test in found), every=isinstance(node, exp.And))


def _refuse_null(node: exp.Expr) -> None:
    if any(isinstance(null.parent, (*_REDUCED, exp.In, exp.Between)) for null in node.find_all(exp.Null)):
        raise CanceisError(_NULL)


def _quantitative(variable: Variable) -> Variable:
    if variable.qualitative:
        raise _NotLinear
    return variable


def _added(left: Linear, right: Linear) -> Linear:
    total: Linear = defaultdict(Fraction, left)
    for term, factor in right.items():
        total[term] += factor
    return dict(total)


def _scaled(linear: Linear, factor: Fraction) -> Linear:
    scaled = {term: value * factor for term, value in linear.items()}
    if any(value and not 1 / _LARGEST <= abs(value) <= _LARGEST for value in scaled.values()):
        raise CanceisError("a number is out of range. Keep numbers between 1e-100 and 1e100 in size.")
    return scaled


def _term_order(item: tuple[Term, Fraction]) -> tuple[str, str, Fraction, str, str]:
    term, factor = item
    return (
        term.kind.value,
        term.variable.qualified if term.variable else "",
        -factor,
        str(term.position),
        repr(term.test),
    )
