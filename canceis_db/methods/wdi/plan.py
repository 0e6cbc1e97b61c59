"""The arguments of a WDI step, resolved against the dictionary."""

from dataclasses import dataclass
from typing import Annotated, Any

from canceis_db.dictionary.dictionary import Dictionary, split_name
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.errors import CanceisError, counted, listed, located
from canceis_db.engine.procedure import NonNegative, Range
from canceis_db.engine.sql import Sql, all_of, name, sql
from canceis_db.engine.values import Typed, as_text, group_text
from canceis_db.formats.cspro.reader import overlapping


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_wdi.

    status: the dwelling's column that holds 1 a good response (a donor), 2 another response, 3 nonresponse or 4 a last
        resort response (both recipients), or 5 out of scope
    keep: the columns that stay the recipient's, in every table that has them: its geography, at least
    match: columns of the dwelling table on which a donor agrees, the most important first. They are dropped from the
        right, one level at a time, down to none
    levels: each level's keys outright, in place of match
    must_match: keys that hold at every level. Put the exact head count here
    max_uses: how many recipients one donor may serve
    min_ratio: except at the last level, a group is passed over unless it has more free donors per recipient than this
    """

    status: str
    keep: list[str]
    match: list[str] | None = None
    levels: list[list[str]] | None = None
    must_match: list[str] | None = None
    max_uses: Annotated[int, Range(1, 1e15)] = 3
    min_ratio: NonNegative = 1
    seed: int = 0


@dataclass(frozen=True)
class Plan:
    status: Variable
    # Every table whose key begins with the dwelling key, that of the dwellings first.
    tables: list[Table]
    kept: set[tuple[str, str]]  # (table, column)
    must_match: list[Variable]
    # Each level's keys, must_match included.
    levels: list[list[Variable]]

    @property
    def dwellings(self) -> Table:
        return self.status.table

    @property
    def keys(self) -> list[Variable]:
        """All the matching keys; the work tables have them as g0, g1 ..."""
        return list(dict.fromkeys(key for level in self.levels for key in level))

    def column(self, key: Variable) -> str:
        return f"g{self.keys.index(key)}"

    def skipped(self, key: Variable) -> list[str]:
        """If the key can be skipped, the column that says so. That is a value like any other."""
        return [f"skipped{self.keys.index(key)}"] if key.description.applies_if else []

    def copied(self, table: Table) -> list[str]:
        return [column for column in table.variables if (table.name, column) not in self.kept]

    def group(self) -> Sql:
        """The imputation group of the recipient `r`."""
        return group_text([(name("r", self.column(key)), key.type) for key in self.levels[0]])

    def key(self, row: str, prefix: str) -> list[Typed]:
        """The dwelling key, as a work table has it."""
        return [(name(row, f"{prefix}{i}"), self.dwellings.columns[c]) for i, c in enumerate(self.dwellings.unit)]

    def slots(self, table: Table) -> dict[str, Any]:
        """What wdi.sql needs to know of any table."""
        sides = {"recipients_rows": ("r", "r"), "donors_rows": ("d", "d"), "own_rows": ("t", "k")}
        joins = {slot: _rows_of(table, row, self.key("p", prefix)) for slot, (row, prefix) in sides.items()}
        return {"table": table.relation, "table_name": table.name, **joins}


def _rows_of(table: Table, row: str, dwelling_key: list[Typed]) -> Sql:
    """Keys of different types are compared as text."""
    pairs = zip(table.typed(row, table.keys), dwelling_key, strict=False)
    sides = ((own[0], key[0]) if own[1] == key[1] else (as_text(*own), as_text(*key)) for own, key in pairs)
    return all_of(sql("{own} = {key}", own=own, key=key) for own, key in sides)


def status_variable(dictionary: Dictionary, status: str) -> Variable:
    (variable,) = dictionary.imputable([status], "status")
    table = variable.table
    if table.member:
        raise CanceisError(f"status must be a variable of the dwelling table, not of '{table.name}'. Derive it there.")
    text = table.text("t", variable.name)
    found = dictionary.db.row("wdi.unclassified", table=table.relation, unit=table.unit_text("t"), status=text)
    if found["count"]:
        raise CanceisError(
            f"{variable.label} is not 1 to 5 in {counted(found['count'], 'dwelling')} "
            f"({', '.join(found['examples'])}). "
            "Classify each: 1 donor, 2 other response, 3 nonresponse, 4 last resort, 5 out of scope."
        )
    return variable


def dwelling_columns(dictionary: Dictionary, table: Table, names: list[str] | None, argument: str) -> list[Variable]:
    """Columns of the dwelling table, where a bare name is looked for first."""
    found = []
    with located(argument):
        for text in names or []:
            variable = next(iter(dictionary.candidates(table.name, text)), None) or dictionary.variable(text, [table])
            if variable.table != table:
                raise CanceisError(f"{variable.label} is not a column of '{table.name}'. Derive one there from it.")
            found.append(variable)
    return list(dict.fromkeys(found))


def make_plan(dictionary: Dictionary, given: Arguments) -> Plan:
    status = status_variable(dictionary, given.status)
    dwellings = status.table
    tables = list(dict.fromkeys([dwellings, *(t for t in dictionary.tables.values() if t.lies_under(dwellings))]))
    if not given.keep:
        raise CanceisError("keep is empty. List the columns that stay the recipient's: its geography, at least.")
    kept = {(dwellings.name, status.name)}
    with located("keep"):
        for text in given.keep:
            found = dictionary.candidates(None, text) or dictionary.candidates(*split_name(text))
            if not found:
                raise dictionary.unknown_variable(text)
            if not any(candidate.table in tables for candidate in found):
                raise CanceisError(f"{text} is in no table of the dwelling.")
            kept |= {(same.table.name, same.name) for same in dictionary.candidates(None, found[0].name)}
    if pointers := [
        v.label for v in dictionary.variables if v.pointer and v.table in tables and (v.table.name, v.name) in kept
    ]:
        raise CanceisError(
            f"{listed(pointers)} names a member, and the members become the donor's. Take it out of keep."
        )
    for table in tables:
        for items in overlapping(dictionary.db, table.name):
            if len({(table.name, item) in kept for item in items}) > 1:
                raise CanceisError(
                    f"{listed(sorted(items))} share their characters in CSPro. Keep all of them, or none."
                )
    if given.levels is not None and (given.match is not None or not given.levels):
        raise CanceisError("give either match, whose keys are dropped one at a time, or one or more levels.")
    fixed = dwelling_columns(dictionary, dwellings, given.must_match, "must_match")
    match = dwelling_columns(dictionary, dwellings, given.match, "match")
    lists = [dwelling_columns(dictionary, dwellings, level, "levels") for level in given.levels or []]
    levels = [list(dict.fromkeys(fixed + own)) for own in lists or [match[:n] for n in range(len(match), -1, -1)]]
    if any(status in level for level in levels):
        raise CanceisError(f"{status.label} tells donors from recipients, so they cannot match on it. Leave it out.")
    parts = {"dwellings": dwellings.relation, "status": dwellings.text("p", status.name)}
    for same in dictionary.candidates(None, status.name):
        if same.table in tables[1:]:
            rows = _rows_of(same.table, "t", dwellings.typed("p", dwellings.unit))
            parts |= {"table": same.table.relation, "own_rows": rows, "namesake": same.table.text("t", same.name)}
            if not dictionary.db.value("wdi.other_status", **parts):
                kept.add((same.table.name, same.name))
    return Plan(status, tables, kept, fixed, levels)
