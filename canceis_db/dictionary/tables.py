"""A loaded table and its keys."""

from dataclasses import dataclass, field

from canceis_db.engine.sql import Sql, all_of, literal, name, numbered, sql, statement
from canceis_db.engine.values import Typed, as_text, key_parts, key_text, member_ordering, ordering


@dataclass(frozen=True)
class Table:
    name: str
    unit: tuple[str, ...] = field(compare=False)
    member: tuple[str, ...] = field(compare=False)
    # Every column of the processing copy, with its type.
    columns: dict[str, str] = field(compare=False)
    # Where the working copy is: in `processing`, or in scratch space during a replay.
    relation: Sql = field(compare=False)
    derived: frozenset[str] = field(compare=False, default=frozenset())
    # Whether the load left out rows that repeated a key.
    repeats: bool = field(compare=False, default=True)
    single_precision: frozenset[str] = field(compare=False, default=frozenset())
    # Numbers inside a text key rank as numbers. They did not in the steps of release 0.1.
    natural_order: bool = field(compare=False, default=True)

    @property
    def keys(self) -> tuple[str, ...]:
        return self.unit + self.member

    @property
    def variables(self) -> list[str]:
        return [column for column in self.columns if column not in self.keys]

    @property
    def response(self) -> Sql:
        return name("response", self.name)

    @property
    def first_rows(self) -> Sql:
        """The query for the rows of `response` that `processing` starts from."""
        if not self.repeats:
            return sql("FROM {table}", table=self.response)
        return statement("store.first_rows", rows=numbered(self.response), table_name=literal(self.name))

    @property
    def unit_key(self) -> tuple[str, ...]:
        """What tables of the same units have in common."""
        return tuple(column.casefold() for column in self.unit)

    def encloses(self, other: "Table") -> bool:
        """Each unit of `other` lies in one row of this table, as a household lies in a dwelling."""
        return not self.member and other.unit_key[: len(self.unit)] == self.unit_key

    def lies_under(self, other: "Table") -> bool:
        """Its key begins with the other's unit key."""
        return tuple(key.casefold() for key in self.keys[: len(other.unit)]) == other.unit_key

    def typed(self, row: str, columns: tuple[str, ...]) -> list[Typed]:
        return [(name(row, column), self.columns[column]) for column in columns]

    def text(self, row: str, column: str) -> Sql:
        return as_text(name(row, column), self.columns[column])

    def unit_text(self, row: str) -> Sql:
        return key_text(self.typed(row, self.unit))

    def member_text(self, row: str) -> Sql:
        return key_text(self.typed(row, self.member))

    def member_order(self, keys: list[Typed]) -> list[Sql]:
        """What gives members with these keys their positions."""
        return [part for key in keys for part in (member_ordering if self.natural_order else ordering)(*key)]

    def key_values(self, audited: str) -> list[Sql]:
        """The keys, in their own types, of a row that has `unit` and `member` as text."""
        values = key_parts(name(audited, "unit"), [self.columns[column] for column in self.unit])
        return values + key_parts(name(audited, "member"), [self.columns[column] for column in self.member])

    def same_row(self, row: str, audited: str) -> Sql:
        """Joins a row of the table to such a row."""
        pairs = zip(self.keys, self.key_values(audited), strict=True)
        return all_of(sql("{key} = {value}", key=name(row, key), value=value) for key, value in pairs)
