"""Aggregates of other tables, which a step cannot change, and so reads as cells of the record."""

from collections.abc import Collection

from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable, of_type
from canceis_db.edits.rules import EACH, Aggregate, Formula, Kind, Rule, Term
from canceis_db.edits.value_tests import test_sql
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.sql import Sql, render


class Totals:
    def __init__(self, home: Table, members: Table | None, imputed: Collection[Variable]) -> None:
        self._home, self._members, self._imputed = home, members, imputed
        # The cell of each aggregate that `as_cells` has met.
        self.cells: dict[Term, Variable] = {}

    def as_cells(self, rule: Rule) -> Rule:
        if all(term.aggregated in (None, self._members) for term in rule.terms):
            return rule
        return rule.mapped(lambda term: self._cell(term, rule))

    def _cell(self, term: Term, rule: Rule) -> Term | None:
        table = term.aggregated
        if not table or table == self._members or (table == self._home and term.kind is Kind.SIZE):
            return None
        changed = [variable.label for variable in term.variables if variable in self._imputed]
        if changed and not table.member:
            raise CanceisError(
                f"{rule.title} adds {listed(changed)} over several units, and a step imputes one at a time. Load "
                f"'{table.name}' with member := '{table.unit[-1]}', or list the other edits in `edits`."
            )
        if changed or not term.stands_alone:
            return None
        total = _as_aggregate(term, table)
        return Term(Kind.CELL, self.cells.setdefault(total, of_type(total.type, f"total{len(self.cells)}")))


def _as_aggregate(term: Term, table: Table) -> Term:
    """A sum, a count or a size, in the general form."""
    if term.kind is Kind.AGGREGATE:
        return term
    always = value = Formula(("true",), ())
    if term.variable:
        cell = Term(Kind.CELL, term.variable, EACH)
        value = Formula((0,), (cell,), cell.type)
        if term.test:
            pieces = render(test_sql(term.test, term.variable, term.variable.operand(Sql("\0")))).split("\0")
            value = Formula(tuple(part for piece in pieces for part in (0, piece))[1:], (cell,))
    kind = "BIGINT" if value.type == "BOOLEAN" or (term.variable and term.variable.whole) else "DOUBLE"
    inner = tuple(Term(Kind.FORMULA, inner=own) for own in (always, value))
    return Term(Kind.AGGREGATE, table=table, inner=Aggregate("sum", inner, kind))
