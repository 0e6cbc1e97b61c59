"""Which records a step works on, as the two relations `_units` and `_members` that records.sql describes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import home_table
from canceis_db.edits.rules import Edit, Kind, Proposition, Rule, Term, rules_of, variables_of
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import NOTHING, NULL, Sql, alias, join, name, sql
from canceis_db.engine.values import Typed, as_text, fits_bigint, group_text, key_text, member_ordering, ordering

# A member that is a record of its own keeps its position and its unit's size, as context that rules can read.
_CONTEXT = Table("", (), (), {"position": "INTEGER", "size": "INTEGER"}, NOTHING)
POSITION, SIZE = Variable(_CONTEXT, "position"), Variable(_CONTEXT, "size")


@dataclass(frozen=True)
class Scope:
    # A unit takes part if it has a row in one of these.
    base: Sequence[Table]
    edits: Sequence[Edit] = ()
    # Variables to check for nonresponse, and others that are needed beside those of the edits.
    checked: Sequence[Variable] = ()
    matched: Sequence[Variable] = ()
    # Columns that group and order the records: g0, g1 ... in `_units`, the ordering ones last.
    groups: Sequence[Variable] = ()
    order: Sequence[Variable] = ()
    per_member: bool = False
    source: Callable[[Table], Sql] = lambda table: table.relation
    # For work tables, as against a query that a user may read.
    compact: bool = False
    # Each unit's member keys are known to be 1, 2 ..., and so are the positions themselves.
    numbered: bool = False

    @cached_property
    def _loaded(self) -> list[Variable]:
        return list(dict.fromkeys([*self.checked, *self.matched, *variables_of(self.edits)]))

    @cached_property
    def variables(self) -> list[Variable]:
        """In the order of the kernels' columns: the record's own, then the members'."""
        named = dict.fromkeys([*self._loaded, *(variable for rule in self.rules for variable in rule.variables)])
        return sorted(named, key=lambda variable: (self.in_members(variable), variable.qualified.casefold()))

    @cached_property
    def home(self) -> Table:
        used = [*(variable.table for variable in self._loaded), *(t for edit in self.edits for t in edit.tables)]
        home = home_table(used or self.base[:1])
        for variable in (*self.groups, *self.order):
            if variable.table.unit_key != home.unit_key or self.per_member:
                home_table([home, variable.table])
                if len(variable.table.unit) > len(home.unit):
                    raise CanceisError(
                        f"{variable.label} describes smaller units than '{home.name}', so it cannot group them."
                    )
        for table in self.base:
            if table.unit_key != home.unit_key:
                raise CanceisError(
                    f"'{table.name}' describes larger units than '{home.name}', so one step cannot change it while it "
                    f"edits or matches '{home.name}'. Give it a step whose `edits` name '{table.name}' alone."
                )
        return home

    @property
    def members(self) -> Table | None:
        """The table behind `_members`, if records have members."""
        return self.home if self.home.member and not self.per_member else None

    @cached_property
    def rules(self) -> list[Rule]:
        rules = rules_of(self.edits)
        return [_for_one_member(rule) for rule in rules] if self.per_member else rules

    @cached_property
    def tables(self) -> list[Table]:
        others = (variable.table for variable in (*self._loaded, *self.groups, *self.order))
        return list(dict.fromkeys([self.home] * self.per_member + [*self.base, self.home, *others]))

    @cached_property
    def key_types(self) -> list[str]:
        """Where tables type a key differently, they meet on its text."""
        types = []
        for index in range(len(self.home.unit)):
            found = {table.columns[table.unit[index]] for table in self.tables if index < len(table.unit)}
            types.append(found.pop() if len(found) == 1 else "VARCHAR")
        return types + [self.home.columns[column] for column in self.home.member if self.per_member]

    @property
    def keys(self) -> list[Sql]:
        return [name(f"k{index}") for index in range(len(self.key_types))]

    def in_members(self, variable: Variable) -> bool:
        return variable.table == self.members

    def keys_of(self, table: Table, row: str) -> list[Sql]:
        """The leading part of the record's key, as `table` has it."""
        columns = table.keys if self.per_member and table == self.home else table.unit
        typed = zip(table.typed(row, columns), self.key_types, strict=False)
        return [value if own == common else as_text(value, own) for (value, own), common in typed]

    def unit_text(self, row: str) -> Sql:
        return key_text(self._typed_keys(row)[: len(self.home.unit)])

    def member_text(self, row: str) -> Sql:
        """The record's own member key: NULL unless each member is a record."""
        return key_text(self._typed_keys(row)[len(self.home.unit) :])

    def member_key_text(self, row: str) -> Sql:
        """The member key of a row of `_members`."""
        return key_text([(name(row, f"key{i}"), self.home.columns[c]) for i, c in enumerate(self.home.member)])

    def group_text(self, row: str) -> Sql:
        return group_text([(name(row, f"g{i}"), variable.type) for i, variable in enumerate(self.groups)])

    def record_order(self, row: str) -> list[Sql]:
        given = [(name(row, f"g{i}"), variable.type) for i, variable in enumerate(self.order, len(self.groups))]
        return [key for column in (*given, *self._typed_keys(row)) for key in ordering(*column)]

    def _typed_keys(self, row: str) -> list[Typed]:
        return [(name(row, f"k{index}"), kind) for index, kind in enumerate(self.key_types)]

    @property
    def numbering(self) -> Sql | None:
        """An aggregate over a unit's rows `t` that is true if its members are `numbered`; None if none can be."""
        member = self.home.member
        if len(member) != 1 or not fits_bigint(self.home.columns[member[0]]):
            return None
        return sql("min({key}) = 1 AND max({key}) = count(*)", key=name("t", member[0]))

    def members_query(self) -> Sql:
        table = self.home
        member_keys = [alias(name("t", column), f"key{index}") for index, column in enumerate(table.member)]
        columns = [*self._key_columns(table), *member_keys, alias(self._position(), "position"), *self._cells(table)]
        return sql("SELECT {columns} FROM {table} AS t", columns=columns, table=self.source(table))

    def units_query(self) -> Sql:
        joins: list[Sql] = []
        for index, table in enumerate(self.tables):
            rows = sql("({rows}) AS {t}", rows=self._unit_rows(table, index), t=name(f"t{index}"))
            kind = sql("FULL") if table in self.base and not self.per_member else sql("LEFT")
            keys = self.keys[: len(table.unit)]
            joins.append(sql("{kind} JOIN {rows} USING ({keys})", kind=kind, rows=rows, keys=keys) if joins else rows)
        size = sql("coalesce(members, 0)") if self.members else sql("1")
        return sql("SELECT *, {size} AS size\nFROM {tables}", size=size, tables=join(joins, "\n"))

    def has_row(self, table: Table) -> Sql:
        """A column of `_units` that is NULL where the unit has no row in the table."""
        return name(f"has{self.tables.index(table)}") if len(self.tables) > 1 else sql("true")

    def _unit_rows(self, table: Table, index: int) -> Sql:
        """What one table says of each record."""
        keys = self._key_columns(table)
        columns = keys + [alias(sql("true"), f"has{index}")] * (len(self.tables) > 1)
        grouping = {i: name("t", v.name) for i, v in enumerate((*self.groups, *self.order)) if v.table == table}
        if table.member and not (self.per_member and table == self.home):
            columns += [sql("CAST(count(*) AS INTEGER) AS members")] * (table == self.members)
            if table == self.members and self.compact and self.numbering:
                columns.append(alias(self.numbering, "numbered"))
            for i, column in grouping.items():
                columns += [
                    alias(sql("min({column})", column=column), f"g{i}"),
                    alias(sql("min({column}) <> max({column})", column=column), f"varies{i}"),
                ]
            grouped = sql("GROUP BY {keys}", keys=self.keys_of(table, "t"))
            return sql(
                "SELECT {columns} FROM {t} AS t {grouped}", columns=columns, t=self.source(table), grouped=grouped
            )
        columns += self._cells(table) + [alias(column, f"g{i}") for i, column in grouping.items()]
        if table.member:
            columns.append(alias(self._position(), POSITION.qualified))
            if SIZE in self.variables:
                count = sql("count(*) OVER (PARTITION BY {unit})", unit=[name("t", key) for key in table.unit])
                columns.append(alias(count, SIZE.qualified))
        return sql("SELECT {columns} FROM {table} AS t", columns=columns, table=self.source(table))

    def _key_columns(self, table: Table) -> list[Sql]:
        return [alias(value, f"k{index}") for index, value in enumerate(self.keys_of(table, "t"))]

    def _position(self) -> Sql:
        table = self.home
        if self.numbered:
            return sql("TRY_CAST({key} AS INTEGER)", key=name("t", table.member[0]))
        return sql(
            "CAST(row_number() OVER (PARTITION BY {unit} ORDER BY {member}) AS INTEGER)",
            unit=[name("t", column) for column in table.unit],
            member=[key for column in table.typed("t", table.member) for key in member_ordering(*column)],
        )

    def _cells(self, table: Table) -> list[Sql]:
        columns = []
        for variable in self._loaded:
            if variable.table == table:
                column = name("t", variable.name)
                known = variable.compact(column) if self.compact else variable.known(column)
                columns.append(alias(known, variable.qualified))
                if variable in self.checked:
                    columns.append(alias(variable.is_missing(column), missing_column(variable)))
        return columns

    def relations(self) -> Sql:
        """Both relations as common table expressions."""
        members = sql(",\n_members AS (\n{query}\n)", query=self.members_query()) if self.members else NOTHING
        return sql("_units AS (\n{query}\n){members}", query=self.units_query(), members=members)

    def own_position(self, row: str) -> Sql:
        return name(row, POSITION.qualified) if self.per_member else NULL

    def failure_positions(self) -> Sql:
        """The positions to report for a failure `f` of record `u`."""
        return sql("[{own}]", own=self.own_position("u")) if self.per_member else sql("f.positions")

    def rows_with(self, variable: Variable) -> tuple[Sql, Sql, Sql]:
        """A relation that has record `u` and the variable's cells; the cell; and its position."""
        if self.in_members(variable):
            rows = sql("_units AS u JOIN _members AS m USING ({keys})", keys=self.keys)
            return rows, name("m", variable.qualified), sql("m.position")
        return sql("_units AS u"), name("u", variable.qualified), sql("CAST(0 AS INTEGER)")


def missing_column(variable: Variable) -> str:
    """The column that tells a missing cell from an invalid one."""
    return f"missing:{variable.qualified}"


def units_of(tables: Sequence[Table], edits: Sequence[Edit], loaded: Sequence[Table]) -> list[Table]:
    """The tables whose units the edits apply to."""
    home = home_table(tables)
    # A rule on counts and sums alone can fail a unit that has no members, and only other tables know those.
    counts_only = any(all(term.kind in (Kind.SUM, Kind.SIZE) for term in rule.terms) for rule in rules_of(edits))
    return [table for table in (loaded if counts_only else tables) if table.unit_key == home.unit_key]


def _for_one_member(rule: Rule) -> Rule:
    if len(rule.positions) > 1 or any(term.kind is Kind.SUM for term in rule.terms):
        raise CanceisError(
            f"{rule.title} relates two members, so it cannot be used with per := 'member'. "
            "Use per := 'unit', or list the other edits in `edits`."
        )

    def alone(term: Term) -> Term:
        variable = {Kind.POSITION: POSITION, Kind.SIZE: SIZE}.get(term.kind, term.variable)
        return Term(Kind.CELL, variable, None, term.test)

    conditions = [
        c._replace(proposition=replace(c.proposition, terms=tuple((k, alone(t)) for k, t in c.proposition.terms)))
        for c in rule.conditions
    ]
    for position in rule.positions:
        if not position.varies:
            there = Proposition(((1.0, Term(Kind.CELL, POSITION)),), -float(position.number), 0)
            conditions.append(conditions[0]._replace(proposition=there, truth=True))
    return replace(rule, conditions=tuple(conditions))
