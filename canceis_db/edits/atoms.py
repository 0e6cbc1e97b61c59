"""What the names and constants of a proposition stand for."""

from dataclasses import dataclass

from canceis_db.dictionary.code_lists import CodeList
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import Kind, Position, Term


@dataclass(frozen=True)
class Cell:
    variable: Variable
    position: Position | None
    positioned: bool  # the position was written
    # The pointers that lead from that position to the cell's member.
    via: tuple[Variable, ...] = ()

    @property
    def term(self) -> Term:
        return Term(Kind.CELL, self.variable, self.position, via=self.via)


@dataclass(frozen=True)
class Label:
    text: str
    bare: bool
    type: str = ""  # as in DATE '2026-05-10'


@dataclass(frozen=True)
class Class:
    name: str


@dataclass(frozen=True)
class Rows:
    """As in count(dead.*)."""

    table: Table


@dataclass(frozen=True)
class Subquery:
    """Its text, brackets included, with the tables and the cells that it reads in their places."""

    parts: tuple[str | CodeList | Cell, ...]


Atom = Cell | Position | Label | Class | Rows | Subquery
