"""The recorded steps, and what they imply: which can change what, and which areas they keep apart."""

import json
from dataclasses import dataclass, replace

from canceis_db.assess.uncertainty.reading import Catalog, Reading
from canceis_db.dictionary.dictionary import Dictionary, by_kind
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.caller import Reads
from canceis_db.engine.database import Row
from canceis_db.engine.procedure import PROCEDURES
from canceis_db.engine.sql import sql
from canceis_db.store.steps import Draws, methods

_UNSTEADY = {"from", "random", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval", "rowid", "row_number"}
_UNSTEADY |= {"now", "today", "current_date", "current_timestamp"}


@dataclass(frozen=True)
class Recorded:
    row: Row
    arguments: Row
    definitions: dict[str, list[Row]]
    changes: frozenset[tuple[str, str]]  # (table, variable)
    tables: frozenset[str]  # whose rows it can replace
    reading: Reading
    # The tables, as (table, None), and the columns that came after it, and could make its bare names ambiguous.
    later: frozenset[tuple[str, str | None]]

    @property
    def name(self) -> str:
        return self.row["step"]

    @property
    def method(self) -> str:
        return self.row["method"]

    @property
    def is_random(self) -> bool:
        return methods()[self.method].draws is not Draws.NOTHING

    @property
    def has_probabilities(self) -> bool:
        return methods()[self.method].draws is Draws.WITH_PROBABILITIES

    def can_change(self, variable: Variable) -> bool:
        return (variable.table.name, variable.name) in self.changes or variable.table.name in self.tables

    def dictionary(self, now: Dictionary) -> Dictionary:
        """The one that it ran with."""
        tables = [
            replace(table, columns={c: kind for c, kind in table.columns.items() if (table.name, c) not in self.later})
            for table in now.tables.values()
            if (table.name, None) not in self.later
        ]
        return Dictionary(now.db, tables, self.definitions)

    def named(self, now: Dictionary, argument: str) -> list[Variable]:
        if not self.arguments.get(argument):
            return []
        then = self.dictionary(now)
        found = then.variables_named(self.arguments[argument], [then.table(table) for table, _ in self.changes])
        return [now.column(variable.table, variable.name) for variable in found]

    @property
    def may_differ(self) -> bool:
        """Its SQL could give another result now, by reading another table or a file, chance or the clock."""
        return self.reading.of_session or bool(self.reading.words & _UNSTEADY)

    @property
    def reads_across(self) -> bool:
        return bool(self.reading.words & {"over", "select", "from"})

    @property
    def reads_audit(self) -> bool:
        return bool(self.reading.words & {"audit", "diagnostics"})


def recorded_steps(dictionary: Dictionary) -> list[Recorded]:
    db, steps, catalog = dictionary.db, [], Catalog(dictionary.db)
    zoned = {v.name.casefold() for v in dictionary.variables if "TIME ZONE" in v.type} | {"timestamptz", "to_timestamp"}
    for row in db.rows(sql("FROM audit.steps WHERE method <> 'uncertainty' ORDER BY sequence")):
        own = {"step": row["step"]}
        arguments = PROCEDURES[f"canceis_{row['method']}"].check(json.loads(row["parameters"]) | {"name": row["step"]})
        del arguments["name"]
        texts = {
            key: catalog.unqualified(arguments[key])
            for key in methods()[row["method"]].reading(Reads.SQL)
            if arguments.get(key)
        }
        reading = catalog.reading("\n".join(texts.values()))
        reading.of_session |= bool(reading.words & zoned)
        definitions = by_kind(db.rows(sql("FROM audit.definitions WHERE step = $step"), **own))
        changes = db.rows(sql("FROM audit.variables WHERE step = $step AND role = 'impute'"), **own)
        tables = []
        if top := db.value(sql("SELECT min(table_name) FROM audit.wdi_levels WHERE step = $step"), **own):
            tables = [
                t.name for t in dictionary.tables.values() if t.name != top and t.lies_under(dictionary.table(top))
            ]
        named = frozenset((change["table_name"], change["variable"]) for change in changes)
        later = frozenset(db.run("uncertainty.later_names", sequence=row["sequence"]).fetchall())
        steps.append(Recorded(row, arguments | texts, definitions, named, frozenset(tables), reading, later))
    # A check changes nothing, and matters only where the user's own SQL reads what it found.
    read = any(step.reads_audit for step in steps)
    return [step for step in steps if read or step.method != "check"]


def grouping(dictionary: Dictionary, step: Recorded) -> list[Variable]:
    """The columns that a random step is grouped by, in the order in which it would give them up, last first."""
    return list(dict.fromkeys(step.named(dictionary, "must_match") + step.named(dictionary, "group_by")))


def shared_areas(dictionary: Dictionary, steps: list[Recorded]) -> list[Variable]:
    """The columns by which every random step is grouped, and which no step from the first of those on changes."""
    random = [step for step in steps if step.is_random]
    if not random:
        return []
    later = steps[steps.index(random[0]) :]
    shared = [v for v in grouping(dictionary, random[0]) if all(v in grouping(dictionary, step) for step in random)]
    return [v for v in shared if not any((v.table.name, v.name) in step.changes for step in later)]


def dependence(steps: list[Recorded], areas: list[Variable]) -> str | None:
    """Why the areas may not be independent, as far as the steps' arguments show."""
    random = [step for step in steps if step.is_random]
    if not areas:
        return "the steps share no grouping column" if random else None
    for step in steps[steps.index(random[0]) :]:
        if step.method == "wdi":
            return f"'{step.name}' caps its donors"
        if step.arguments.get("guide") and not isinstance(step.arguments["guide"], dict):
            return f"'{step.name}' fits its guide across groups"
        if step.reads_across:
            return f"the SQL of '{step.name}' can read across groups"
    return None


def last_level(dictionary: Dictionary, step: Recorded, areas: list[Variable]) -> int | None:
    """The last level at which a step still keeps the areas apart; None if it always does."""
    widening = step.named(dictionary, "group_by")
    places = [place for place, variable in enumerate(widening) if variable in areas]
    return len(widening) - max(places) if places and step.method in ("nim", "em") else None
