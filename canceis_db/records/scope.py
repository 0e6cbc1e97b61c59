"""Which records a step works on, as the two relations `_units` and `_members` that records.sql describes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

from canceis_db.dictionary.code_lists import CodeList
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import aggregate_keys, home_of, home_table, skip_edit
from canceis_db.edits.formula_sql import aggregate_query, or_empty
from canceis_db.edits.rules import Edit, Kind, Rule, Term, code_lists_of, rules_of
from canceis_db.edits.skips import asked, unanswered_rule
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import NULL, Sql, alias, join, name, sql, statement
from canceis_db.engine.values import Typed, as_text, fits_bigint, group_text, key_text, ordering
from canceis_db.records.context import POSITION, SIZE, for_one_member, relates_members
from canceis_db.records.skipping import Layer, skip_layers
from canceis_db.records.totals import Totals


@dataclass(frozen=True)
class Scope:
    dictionary: Dictionary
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
    source: Callable[[Table], Sql] = attrgetter("relation")
    # For work tables, as against a query that a user may read.
    compact: bool = False
    # Each unit's member keys are known to be 1, 2 ..., and so are the positions themselves.
    numbered: bool = False
    # The checked variables are to be imputed.
    changes: bool = True
    # A kernel may not make an empty cell apply, even one that it does not impute.
    keeps_skipped: bool = False

    @cached_property
    def _loaded(self) -> list[Variable]:
        own = [*self._named, *(variable for rule in self.skips.values() for variable in rule.variables)]
        return list(dict.fromkeys([*(v for v in own if v.table.name), *(v.target for v in own if v.pointer)]))

    @cached_property
    def _named(self) -> list[Variable]:
        return list(dict.fromkeys([*self.checked, *self.matched, *(v for rule in self.rules for v in rule.variables)]))

    @cached_property
    def skips(self) -> dict[Variable, Rule]:
        """The skip of each variable and of those that decide it, where these records have what it reads."""
        found, waiting = {}, list(self._named)
        for variable in waiting:
            if variable not in found and (edit := skip_edit(self.dictionary, variable)):
                try:
                    fits = home_of([self.home], [edit]) == self.home
                    rule = self.totals.as_cells(edit.rules[0])
                except CanceisError:
                    fits = False
                if fits and not (self.per_member and relates_members(rule)):
                    found[variable] = for_one_member(rule) if self.per_member else rule
                    waiting += rule.variables
        return found

    @cached_property
    def skip_layers(self) -> list[Layer]:
        conditions = {
            v: asked(self.skips[v]) if v in self.skips else None for v in self._loaded if v.description.applies_if
        }
        return skip_layers(conditions, self.in_members, self.keys)

    @cached_property
    def kernel_rules(self) -> list[Rule]:
        bound = [rule for variable, rule in self.skips.items() if self.keeps_skipped or variable in self.checked]
        return [*self.rules, *map(unanswered_rule, bound)]

    @cached_property
    def code_lists(self) -> list[CodeList]:
        edits = [*self.edits, *filter(None, (skip_edit(self.dictionary, variable) for variable in self.skips))]
        inner = (own for term in self.totals.cells for own in self._rows_of(term).code_lists)
        return list(dict.fromkeys([*code_lists_of(rules_of(edits)), *inner]))

    @cached_property
    def totals(self) -> Totals:
        return Totals(self.home, self.members, self.checked if self.changes else ())

    @cached_property
    def variables(self) -> list[Variable]:
        """In the order of the kernels' columns: the record's own, then the members'."""
        named = dict.fromkeys(
            [*self._loaded, *self._named, *(v for rule in self.skips.values() for v in rule.variables)]
        )
        return sorted(named, key=lambda variable: (self.in_members(variable), variable.qualified.casefold()))

    @cached_property
    def home(self) -> Table:
        used = [variable.table for variable in (*self.checked, *self.matched)]
        edits = [*self.edits, *filter(None, (skip_edit(self.dictionary, variable) for variable in self.checked))]
        home = home_of(used if used or edits else self.base[:1], edits)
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
        rules = [self.totals.as_cells(rule) for rule in rules_of(self.edits)]
        return [for_one_member(rule) for rule in rules] if self.per_member else rules

    @cached_property
    def tables(self) -> list[Table]:
        others = (variable.table for variable in (*self._loaded, *self.groups, *self.order))
        return list(dict.fromkeys([self.home] * self.per_member + [*self.base, self.home, *others]))

    @cached_property
    def key_types(self) -> list[str]:
        """Where tables type a key differently, they meet on its text."""
        types = []
        for index in range(len(self.home.unit)):
            tables = [*self.tables, *(term.table for term in self.totals.cells if term.table)]
            found = {table.columns[table.unit[index]] for table in tables if index < len(table.unit)}
            types.append(found.pop() if len(found) == 1 else "VARCHAR")
        return types + [self.home.columns[column] for column in self.home.member if self.per_member]

    @property
    def keys(self) -> list[Sql]:
        return [name(f"k{index}") for index in range(len(self.key_types))]

    @property
    def group_columns(self) -> list[str]:
        return [f"g{index}" for index in range(len(self.groups))]

    def in_members(self, variable: Variable) -> bool:
        return variable.table == self.members

    def row_of(self, variable: Variable) -> str:
        """Which row of `rows_with` has the variable's columns."""
        return "m" if self.in_members(variable) else "u"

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
        columns = [sql("*"), alias(size, "size")]
        for term, variable in self.totals.cells.items():
            joins.append(self._total_rows(term, variable.name))
            value = or_empty(term, sql("{found}", found=name(f"has_{variable.name}")), name(variable.name))
            columns.append(alias(value, variable.qualified))
        return sql("SELECT {columns}\nFROM {tables}", columns=columns, tables=join(joins, "\n"))

    def _rows_of(self, total: Term) -> "Scope":
        assert total.table
        return Scope(self.dictionary, [total.table], matched=total.variables, source=self.source)

    def _total_rows(self, total: Term, column: str) -> Sql:
        rows = self._rows_of(total)
        keys = rows.keys[: aggregate_keys(rows.home)]
        typed = zip(rows.key_types[: len(keys)], self.key_types, strict=False)
        own = [name(f"unit{n}") if a == b else as_text(name(f"unit{n}"), a) for n, (a, b) in enumerate(typed)]
        return statement(
            "records.other_total",
            relations=rows.relations(),
            own_keys=[sql("{own} AS {key}", own=value, key=key) for value, key in zip(own, keys, strict=True)],
            total=name(column),
            found=name(f"has_{column}"),
            totals=aggregate_query(total, keys, name("_members" if rows.members else "_units")),
            keys=keys,
        )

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
            member=table.member_order(table.typed("t", table.member)),
        )

    def _cells(self, table: Table) -> list[Sql]:
        columns = []
        for variable in self._loaded:
            if variable.table == table:
                column = name("t", variable.name)
                known = variable.compact(column) if self.compact else variable.known(column)
                if variable.pointer:
                    points = variable.points("t", self.source(table))
                    known = sql("CASE WHEN {points} THEN {known} END", points=points, known=known)
                columns.append(alias(known, variable.qualified))
                if variable in self.checked:
                    columns.append(alias(variable.is_missing(column), missing_column(variable)))
        return columns

    def relations(self) -> Sql:
        """Both relations as common table expressions."""
        queries = {"_units": self.units_query()} | ({"_members": self.members_query()} if self.members else {})
        earlier: list[Sql] = []
        for number, layer in enumerate(self.skip_layers):
            earlier += [
                sql("{t} AS (\n{query}\n)", t=name(f"{t}{number}"), query=query) for t, query in queries.items()
            ]
            before = [sql("{t} AS (FROM {own})", t=name(t), own=name(f"{t}{number}")) for t in queries]
            queries = {t: sql("FROM {own}", own=name(f"{t}{number}")) for t in queries}
            queries[layer.table] = sql("WITH {before}\n{query}", before=before, query=layer.query)
        return join([*earlier, *(sql("{t} AS (\n{q}\n)", t=Sql(t), q=query) for t, query in queries.items())], ",\n")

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


def units_of(dictionary: Dictionary, tables: Sequence[Table], edits: Sequence[Edit]) -> list[Table]:
    """The tables whose units the edits apply to: those given, and their own."""
    home = home_of(tables, edits)
    # A rule on aggregates alone can fail a unit that has no members, and only other tables know those.
    counts_only = any(
        not rule.positions and not any(t.kind is Kind.CELL and t.of_unit for t in rule.terms)
        for rule in rules_of(edits)
    )
    read = dict.fromkeys([home, *tables, *(table for edit in edits for table in edit.tables)])
    return [table for table in (dictionary.tables.values() if counts_only else read) if table.unit_key == home.unit_key]
