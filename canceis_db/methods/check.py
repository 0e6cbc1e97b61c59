"""canceis_check: finds failures and changes nothing."""

from collections import defaultdict

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.analysis import rule_warnings
from canceis_db.edits.compiler import edits_named, home_of
from canceis_db.edits.limits import largest_edited
from canceis_db.edits.rules import Edit, rules_of, variables_of
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.procedure import Topic
from canceis_db.engine.sql import NULL, name, sql
from canceis_db.records.derived import warn_of_outdated
from canceis_db.records.editing import edit_records
from canceis_db.records.scope import Scope, units_of
from canceis_db.store.steps import Step, step_procedure


@step_procedure(Topic.EDITS, "edits", "check", changes_data=False)
def canceis_check(step: Step, edits: list[str] | None = None) -> None:
    """Find the units that fail an edit, or have a missing or invalid cell.

    edits: the edits to check, with their variables; by default every edit and every described variable
    """
    db, dictionary = step.db, step.dictionary
    if not dictionary.tables:
        raise CanceisError("there is nothing to check. Load a table with canceis_load.")
    chosen = edits_named(dictionary, dictionary.edits if edits is None else edits)
    checked = variables_of(chosen) + (_described(dictionary) if edits is None else [])
    for message in rule_warnings(rules_of(chosen)):
        step.warn(message)
    db.progress.expect(stage=35, edit=35, audit=30)
    for scope in _scopes(dictionary, chosen, list(dict.fromkeys(checked))):
        edit_records(step, scope)
        for found in db.rows("check.common_failures"):
            rule = scope.rules[found["rule"]]
            step.warn(
                f"{found['failed']:,} of {found['records']:,} units fail {rule.title}. A rule says when a unit "
                "fails, not when it passes: check that it is not the wrong way round."
            )
        size, largest = name("size") if scope.members else NULL, largest_edited(scope.rules)
        db.run("check.collect", unit_key=scope.home.unit_key, unit=scope.unit_text("u"), size=size, largest=largest)
    db.progress.begin("audit")
    db.run("check.audit_units", step=step.name)
    warn_of_outdated(step, chosen)


def _described(dictionary: Dictionary) -> list[Variable]:
    """The variables that can be invalid without any edit."""
    unparsed = {
        (row["table_name"], row["variable"])
        for row in dictionary.db.rows(sql("SELECT DISTINCT table_name, variable FROM audit.unparsed"))
    }
    return [
        v for v in dictionary.variables if (own := (v.table.name, v.name)) in unparsed or own in dictionary.described
    ]


def _scopes(dictionary: Dictionary, edits: list[Edit], checked: list[Variable]) -> list[Scope]:
    """One for each table that sets the units or the members of some edit or variable."""
    by_home: dict[Table, list[Edit]] = defaultdict(list)
    for edit in edits:
        by_home[home_of([], [edit])].append(edit)
    scopes = []
    for home in dict.fromkeys([*by_home, *(variable.table for variable in checked)]) or dictionary.tables.values():
        own = [variable for variable in checked if variable.table == home]
        scopes.append(Scope(dictionary, units_of(dictionary, [home], by_home[home]), by_home[home], own, changes=False))
    return scopes
