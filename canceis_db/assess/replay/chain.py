"""The recorded steps, and what they imply: which can change what, and which areas they keep apart."""

import hashlib
import json
from dataclasses import dataclass, replace
from itertools import dropwhile

from canceis_db.assess.checksum import adds_up
from canceis_db.assess.replay.reading import Catalog, Reading
from canceis_db.assess.verify import verify
from canceis_db.dictionary.dictionary import Dictionary, definitions_of
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.caller import Reads
from canceis_db.engine.database import Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.version import __version__
from canceis_db.store.steps import Donors, Draws, Method, methods

_UNSTEADY = {"from", "random", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval", "rowid", "row_number"}
_UNSTEADY |= {"now", "today", "current_date", "current_timestamp"}


@dataclass(frozen=True)
class Recorded:
    row: Row
    arguments: Row
    definitions: dict[str, list[Row]]
    changes: frozenset[tuple[str, str]]  # (table, variable)
    tables: frozenset[str]  # whose rows it can replace
    dwellings: str  # the table of those, if any
    reading: Reading
    later: frozenset[tuple[str, str | None]]  # the columns, and the tables as (table, None), that came after it

    @property
    def name(self) -> str:
        return self.row["step"]

    @property
    def method(self) -> Method:
        return methods()[self.row["method"]]

    @property
    def is_random(self) -> bool:
        return self.method.draws is not Draws.NOTHING

    @property
    def has_probabilities(self) -> bool:
        """Each record's draw has known probabilities, which with a cap on donors depend on the others' draws."""
        return self.method.draws is Draws.WITH_PROBABILITIES and not self.arguments.get("max_uses")

    @property
    def is_older(self) -> bool:
        """Another release ran it, whose method may have drawn other cells."""
        return self.is_random and self.row["version"] != __version__

    @property
    def has_donors(self) -> bool:
        return self.method.donors is not Donors.NONE

    @property
    def whole(self) -> bool:
        """It copies whole dwellings."""
        return self.method.donors is Donors.BY_KEYS

    @property
    def with_half_the_donors(self) -> Row:
        """The arguments under which half of the donors serve the recipients and their twins as all served the first."""
        scaled = {"max_uses": 4, "min_ratio": 0.25, "min_donors": 0.5}
        return {key: type(own)(own * by) for key, by in scaled.items() if (own := self.arguments.get(key))}

    def reseeded(self, salt: str) -> Row:
        digest = hashlib.sha256(f"{salt}{self.row['seed']}".encode()).hexdigest()
        return {"seed": int(digest[:15], 16)} if self.is_random else {}

    def home(self, now: Dictionary) -> Table:
        """The table whose units are its own."""
        if self.whole:
            return now.table(self.dwellings)
        return now.table(min(table for table, _ in self.changes))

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
        if not (given := self.arguments.get(argument)):
            return []
        then = self.dictionary(now)
        tables = [then.table(table) for table, _ in self.changes]
        found = then.variables_named([given] if isinstance(given, str) else given, tables)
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


def check_accounted(dictionary: Dictionary) -> None:
    db = dictionary.db
    if all(adds_up(db, table) for table in dictionary.tables.values()):
        return
    if faults := [f"{check['check_name']}: {check['detail']}" for check in verify(db, edits=False) if not check["ok"]]:
        raise CanceisError(
            f"the recorded steps no longer account for processing, so they cannot be replayed. {faults[0]}."
        )


def recorded_steps(dictionary: Dictionary) -> list[Recorded]:
    db, steps, catalog = dictionary.db, [], Catalog(dictionary.db)
    zoned = {v.name.casefold() for v in dictionary.variables if "TIME ZONE" in v.type} | {"timestamptz", "to_timestamp"}
    for found in db.rows("replay.steps"):
        row, method = found["row"], methods()[found["row"]["method"]]
        if method.table:  # it answers a question, as this one does
            continue
        arguments = method.check(json.loads(row["parameters"]) | {"name": row["step"]})
        del arguments["name"]
        texts = {key: catalog.unqualified(arguments[key]) for key in method.reading(Reads.SQL) if arguments.get(key)}
        reading = catalog.reading("\n".join(texts.values()))
        reading.of_session |= bool(reading.words & zoned)
        top = found["dwellings"] and dictionary.table(found["dwellings"])
        tables = frozenset(t.name for t in dictionary.tables.values() if top and t != top and t.lies_under(top))
        definitions = definitions_of(db, row["step"])
        changes, later = frozenset(found["changes"]), frozenset(found["later"])
        steps.append(
            Recorded(row, arguments | texts, definitions, changes, tables, found["dwellings"] or "", reading, later)
        )
    # A check changes nothing, and matters only where the user's own SQL reads what it found.
    read = any(step.reads_audit for step in steps)
    return [step for step in steps if read or step.method.changes_data]


def from_first_draw(steps: list[Recorded]) -> list[Recorded]:
    return list(dropwhile(lambda step: not step.is_random, steps))


def grouping(dictionary: Dictionary, step: Recorded) -> list[Variable]:
    """The columns that a random step is grouped by, in the order in which it would give them up, last first."""
    return list(dict.fromkeys(step.named(dictionary, "must_match") + step.named(dictionary, "group_by")))


def shared_areas(dictionary: Dictionary, steps: list[Recorded]) -> list[Variable]:
    """The columns by which every random step is grouped, and which no step from the first of those on changes."""
    later = from_first_draw(steps)
    groupings = [grouping(dictionary, step) for step in later if step.is_random]
    shared = [v for first in groupings[:1] for v in first if all(v in own for own in groupings)]
    return [v for v in shared if not any((v.table.name, v.name) in step.changes for step in later)]


def dependence(steps: list[Recorded], areas: list[Variable]) -> str | None:
    """Why the areas may not be independent, as far as the steps' arguments show."""
    for step in from_first_draw(steps):
        if not areas:
            return "the steps share no grouping column"
        if why := step.method.ties_groups(step.arguments):
            return f"'{step.name}' {why}"
        if step.reads_across:
            return f"the SQL of '{step.name}' can read across groups"
    return None


def last_level(dictionary: Dictionary, step: Recorded, areas: list[Variable]) -> int | None:
    """The last level at which a step still keeps the areas apart; None if it always does."""
    widening = step.named(dictionary, "group_by")
    places = [place for place, variable in enumerate(widening) if variable in areas]
    return len(widening) - max(places) if places and step.method.donors is Donors.IN_GROUPS else None
