"""The procedures that define edits, and the upkeep of spec.edits and spec.rules."""

from collections.abc import Iterable

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.spelling import folded
from canceis_db.edits.compiler import compile_edit
from canceis_db.edits.rules import Edit, Rule
from canceis_db.edits.to_sql import failures_query
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.procedure import Topic, procedure
from canceis_db.engine.sql import sql, statement
from canceis_db.formats.text.decoding import is_path
from canceis_db.formats.workbooks.tables_of_rules import read_dlt_file
from canceis_db.records.scope import Scope, units_of
from canceis_db.store.definitions import delete_edits

_RULE_COLUMNS: Row = {"edit": "VARCHAR", "rule": "VARCHAR", "fail_if": "VARCHAR"}


@procedure(Topic.EDITS, "edits", **_RULE_COLUMNS)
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
    db: Database, name: str, fail_if: str, soft: bool = False, blank: list[str] | None = None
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
    found = Dictionary.read(db).edit_row(edit)["edit"]
    delete_edits(db, [found])
    return [{"forgotten": found}]


def _define(db: Database, row: Row) -> list[Row]:
    if row["edit"].strip().lower() in ("", "missing", "invalid"):
        raise CanceisError(
            "an edit needs a name other than 'missing' and 'invalid', which the audit uses for nonresponse."
        )
    dictionary = Dictionary.read(db)
    if earlier := dictionary.edits.get(folded(row["edit"])):
        delete_edits(db, [earlier["edit"]])
    return _store(dictionary, row)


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


def _store(dictionary: Dictionary, row: Row) -> list[Row]:
    edit = compile_edit(dictionary, row)
    named = [{"table_name": v.table.name, "variable": v.name} for v in dict.fromkeys(edit.variables + edit.blanked)]
    dictionary.db.insert(sql("spec.edits"), [row | {"tables": [t.name for t in edit.tables], "variables": named}])
    rules = [{"edit": edit.name, "rule": rule.name, "fail_if": rule.text} for rule in edit.rules]
    queries = [{"soft": edit.soft, "sql": rule_query(dictionary, edit, rule)} for rule in edit.rules]
    dictionary.db.insert(sql("spec.rules"), [rule | query for rule, query in zip(rules, queries, strict=True)])
    return rules


def rule_query(dictionary: Dictionary, edit: Edit, rule: Rule) -> str:
    alone = [Edit(edit.name, (rule,), edit.soft, edit.tables)]
    scope = Scope(units_of(edit.tables, alone, list(dictionary.tables.values())), alone)
    failures = failures_query({0: rule}, scope.keys)
    unit = scope.unit_text("failures")
    return statement("edits.rule", relations=scope.relations(), unit=unit, failures=failures).text
