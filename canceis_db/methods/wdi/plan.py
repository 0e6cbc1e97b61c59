"""The arguments of a WDI step, resolved against the dictionary."""

from dataclasses import dataclass

from canceis_db.dictionary.dictionary import Dictionary, split_name
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.errors import CanceisError, counted, located
from canceis_db.engine.sql import Sql, alias, all_of, name, sql
from canceis_db.engine.values import as_text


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

    def copied(self, table: Table) -> list[str]:
        return [column for column in table.variables if (table.name, column) not in self.kept]

    def rows_of(self, table: Table, row: str, side: str) -> Sql:
        """Joins a table's row to the recipient ('r') or the donor ('d') of a pair `p`."""
        same = []
        for index, (own, kind) in enumerate(table.typed(row, table.keys[: len(self.dwellings.unit)])):
            key, key_kind = name("p", f"{side}{index}"), self.dwellings.columns[self.dwellings.unit[index]]
            pair = (own, key) if kind == key_kind else (as_text(own, kind), as_text(key, key_kind))
            same.append(sql("{a} = {b}", a=pair[0], b=pair[1]))
        return all_of(same)


def status_variable(dictionary: Dictionary, status: str) -> Variable:
    (variable,) = dictionary.imputable([status], "status")
    table = variable.table
    if table.member:
        raise CanceisError(f"status must be a variable of the dwelling table, not of '{table.name}'. Derive it there.")
    found = dictionary.db.row(
        "wdi.bad_status", table=table.relation, unit=table.unit_text("t"), text=table.text("t", variable.name)
    )
    if found["count"]:
        raise CanceisError(
            f"{variable.label} is not 1 to 5 in {counted(found['count'], 'dwelling')} "
            f"({', '.join(found['examples'])}). "
            "Classify each: 1 donor, 2 other response, 3 nonresponse, 4 last resort, 5 out of scope."
        )
    return variable


def dwelling_columns(
    dictionary: Dictionary, dwellings: Table, names: list[str] | None, argument: str
) -> list[Variable]:
    """Columns of the dwelling table, where a bare name is looked for first."""
    found = []
    with located(argument):
        for text in names or []:
            variable = next(iter(dictionary.candidates(dwellings.name, text)), None) or dictionary.variable(
                text, [dwellings]
            )
            if variable.table != dwellings:
                raise CanceisError(f"{variable.label} is not a column of '{dwellings.name}'. Derive one there from it.")
            found.append(variable)
    return list(dict.fromkeys(found))


def make_plan(
    dictionary: Dictionary,
    status: str,
    keep: list[str],
    match: list[str] | None,
    levels: list[list[str]] | None,
    must_match: list[str] | None,
) -> Plan:
    variable = status_variable(dictionary, status)
    dwellings = variable.table
    under = [table for table in dictionary.tables.values() if table.lies_under(dwellings)]
    if not keep:
        raise CanceisError("keep is empty. List the columns that stay the recipient's: its geography, at least.")
    kept = set()
    with located("keep"):
        for text in keep:
            found = dictionary.candidates(None, text) or dictionary.candidates(*split_name(text))
            if not any(candidate.table in under for candidate in found):
                raise (
                    CanceisError(f"{text} is in no table of the dwelling.")
                    if found
                    else dictionary.unknown_variable(text)
                )
            kept |= {(same.table.name, same.name) for same in dictionary.candidates(None, found[0].name)}
    if levels is not None and (match is not None or not levels):
        raise CanceisError("give either match, whose keys are dropped one at a time, or one or more levels.")
    fixed = dwelling_columns(dictionary, dwellings, must_match, "must_match")
    dropped = dwelling_columns(dictionary, dwellings, match, "match")
    listed = [dwelling_columns(dictionary, dwellings, level, "levels") for level in levels or []]
    keys = [
        list(dict.fromkeys(fixed + level)) for level in listed or [dropped[:n] for n in range(len(dropped), -1, -1)]
    ]
    if any(variable in level for level in keys):
        raise CanceisError(f"{variable.label} tells donors from recipients, so they cannot match on it. Leave it out.")
    plan = Plan(
        variable, list(dict.fromkeys([dwellings, *under])), kept | {(dwellings.name, variable.name)}, fixed, keys
    )
    # A column of the same name further down is the dwelling's status only if it agrees with it.
    for same in dictionary.candidates(None, variable.name):
        if same.table in plan.tables[1:]:
            own_keys = [alias(name(key), f"r{index}") for index, key in enumerate(dwellings.unit)]
            parts = {
                "dwellings": dwellings.relation,
                "table": same.table.relation,
                "rows": plan.rows_of(same.table, "t", "r"),
            }
            texts = {"status": dwellings.text("d", variable.name), "same": same.table.text("t", same.name)}
            if not dictionary.db.value("wdi.other_status", keys=own_keys, **parts, **texts):
                plan.kept.add((same.table.name, same.name))
    return plan
