"""The procedures that define edits, and the upkeep of spec.edits and spec.rules."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

import duckdb

from canceis_db.define.rule_queries import RuleQueries
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.dictionary.variables import Variable
from canceis_db.edits.compiler import compile_edit
from canceis_db.edits.parameters import with_values
from canceis_db.edits.rules import Rule, code_lists_of
from canceis_db.edits.skips import asked
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, brief, located
from canceis_db.engine.procedure import SqlText, Topic, procedure
from canceis_db.engine.sql import Sql, sql
from canceis_db.formats.text.decoding import is_path
from canceis_db.formats.workbooks.tables_of_rules import read_dlt_file
from canceis_db.store.definitions import delete_edits

_RULE_COLUMNS: Row = {"edit": "VARCHAR", "rule": "VARCHAR", "fail_if": "VARCHAR"}


@procedure(Topic.EDITS, "edits", runs_stored_sql=True, **_RULE_COLUMNS)
def canceis_dlt(
    db: Database, name: str, dlt: str, soft: bool = False, sheet: str | None = None, encoding: str | None = None
) -> list[Row]:
    """Define an edit from a decision logic table: its text, or the path of a text, CSV or Excel file.

    name: the edit's name. Defining it again replaces it
    dlt: the table's text, or its file's path. Propositions run down the side, and each column is a rule
    soft: what fails it is rare but allowed: such a unit is not imputed for it, and is no donor
    sheet: the sheet of a workbook that holds the table
    encoding: that of a text or CSV file
    """
    if (sheet or encoding) and not is_path(dlt):
        raise CanceisError("sheet and encoding are for a file. Leave them out.")
    text = read_dlt_file(str(db.path(dlt)), sheet, encoding) if is_path(dlt) else dlt
    return _define(db, {"edit": name, "form": "dlt", "text": text, "soft": soft, "blank": None})


@procedure(Topic.EDITS, "edits", **_RULE_COLUMNS)
def canceis_rule(
    db: Database, name: str, fail_if: SqlText, soft: bool = False, blank: list[str] | None = None
) -> list[Row]:
    """Define an edit from a condition that a unit must not meet.

    name: the edit's name. Defining it again replaces it
    fail_if: propositions joined with AND, OR, NOT and brackets. Each alternative becomes a numbered rule
    soft: what fails it is rare but allowed: such a unit is not imputed for it, and is no donor
    blank: the cells that canceis_deduce blanks and tries to refill where the rule fails
    """
    return _define(db, {"edit": name, "form": "rule", "text": fail_if, "soft": soft, "blank": blank})


@procedure(Topic.EDITS, "edits", forgotten="VARCHAR")
def canceis_forget(db: Database, edit: str) -> list[Row]:
    """Remove an edit. Steps that used it keep their record of it.

    edit: the name of the edit
    """
    found = _not_a_skip(Dictionary.read(db).edit_row(edit))["edit"]
    delete_edits(db, [found])
    return [{"forgotten": found}]


def _define(db: Database, row: Row) -> list[Row]:
    if row["edit"].strip().lower() in ("", "missing", "invalid"):
        raise CanceisError(
            "an edit needs a name other than 'missing' and 'invalid', which the audit uses for nonresponse."
        )
    dictionary = Dictionary.read(db)
    if earlier := dictionary.edits.get(folded(row["edit"])):
        delete_edits(db, [_not_a_skip(earlier)["edit"]])
    with located(f"edit '{row['edit']}'"):
        text = with_values(db, row["text"])
    return _store(dictionary, row | {"text": text}, tried=True)


def _not_a_skip(row: Row) -> Row:
    if row["form"] == "skip":
        raise CanceisError(
            f"the edit '{row['edit']}' is that variable's applies_if. Change it with canceis_variable, or use "
            "another name."
        )
    return row


def define_skip(dictionary: Dictionary, variable: Variable) -> None:
    """Keep a variable's `applies_if` as an edit named after it. Its earlier one is gone."""
    if folded(variable.label) in dictionary.edits:
        raise CanceisError(f"applies_if makes an edit named '{variable.label}', and there is one. Rename that edit.")
    own = {"table_name": variable.table.name, "variable": variable.name}
    row: Row = {"edit": variable.label, "form": "skip", "text": variable.description.applies_if, "soft": False}
    row |= {"blank": None, "variables": [own]}
    deciders = _deciders(dictionary) | {variable: asked(compile_edit(dictionary, row).rules[0]).variables}
    try:
        TopologicalSorter(deciders).prepare()
    except CycleError as error:
        circle = " decides ".join(own.label for own in error.args[1])
        raise CanceisError(f"the skips run in a circle: {circle}. Let each depend on earlier questions only.") from None
    dictionary.db.insert(sql("spec.edits"), [row | {"tables": [], "variables": [own]}])


def _deciders(dictionary: Dictionary) -> dict[Variable, list[Variable]]:
    skips = (row["variables"] for row in dictionary.edits.values() if row["form"] == "skip")
    return {dictionary.audited(own): [dictionary.audited(named) for named in others] for own, *others in skips}


def edits_resting_on(dictionary: Dictionary, variable: Variable) -> list[str]:
    """Those that name it, or a question whose skip it decides, however long the chain."""
    deciders, reached = _deciders(dictionary), [variable]
    for decider in reached:
        reached += [own for own, others in deciders.items() if decider in others and own not in reached]
    return dictionary.edits_naming(reached)


def recompile(dictionary: Dictionary, names: Iterable[str]) -> None:
    """Bring edits up to date after a change to their variables, classes or tables."""
    rows = [dictionary.edit_row(edit) for edit in names]
    delete_edits(dictionary.db, [row["edit"] for row in rows])
    for row in rows:
        try:
            _store(dictionary, row)
        except CanceisError as error:
            raise CanceisError(
                f"this would break {error} To go ahead, first redefine that edit or remove it with canceis_forget."
            ) from error


def _store(dictionary: Dictionary, row: Row, tried: bool = False) -> list[Row]:
    edit = compile_edit(dictionary, row)
    variables = edit.blanked * (row["form"] == "skip") + edit.variables + edit.blanked
    named = [{"table_name": v.table.name, "variable": v.name} for v in dict.fromkeys(variables)]
    dictionary.db.insert(sql("spec.edits"), [row | {"tables": [t.name for t in edit.tables], "variables": named}])
    rules = [{"edit": edit.name, "rule": rule.name, "fail_if": rule.text} for rule in edit.rules]
    writer = RuleQueries(dictionary, edit)
    queries = [{"soft": edit.soft, "sql": writer.query(rule).text} for rule in edit.rules]
    for rule in edit.rules if tried else ():
        if code_lists_of([rule]):
            _try(dictionary.db, rule, writer.query(rule))
    dictionary.db.insert(sql("spec.rules"), [rule | query for rule, query in zip(rules, queries, strict=True)])
    return rules


def _try(db: Database, rule: Rule, query: Sql) -> None:
    """No TRY can guard a subquery, so what stops it on these data must show now, and not in a step."""
    try:
        db.run(sql("SELECT count(*) FROM ({query})", query=query))
    except (duckdb.DataError, duckdb.ProgrammingError) as error:
        raise CanceisError(
            f"{rule.title}: DuckDB cannot compute it on these data: {brief(error).splitlines()[0]} "
            "In a subquery, write TRY_CAST where types differ, and an aggregate where one value is needed."
        ) from None
