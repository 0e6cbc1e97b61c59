"""Removing the definitions whose tables or variables are gone."""

from collections.abc import Sequence

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.engine.errors import listed
from canceis_db.engine.sql import name, sql


def forget_tables(db: Database, tables: list[str]) -> None:
    """Remove every edit that reads one of the tables."""
    _forget(
        db, db.column(sql("SELECT edit FROM spec.edits WHERE list_has_any(tables, $names) ORDER BY edit"), names=tables)
    )


def _forget(db: Database, edits: list[str]) -> None:
    if edits:
        db.run("store.forget_skips", edits=edits)
        delete_edits(db, edits)
        db.notices.append(f"Forgot the edits {listed(edits, most=100)}, whose variables were replaced or dropped.")


def forget_variables(dictionary: Dictionary, variables: Sequence[Variable]) -> None:
    """Remove every definition that names one of the variables."""
    db = dictionary.db
    _forget(db, dictionary.edits_naming(variables))
    pairs = [[variable.table.name, variable.name] for variable in variables]
    for table in ("variables", "classes") if pairs else ():
        delete = sql(
            "DELETE FROM {table} WHERE list_contains($pairs, [table_name, variable])", table=name("spec", table)
        )
        db.run(delete, pairs=pairs)


def delete_edits(db: Database, edits: list[str]) -> None:
    for table in ("edits", "rules") if edits else ():
        db.run(sql("DELETE FROM {table} WHERE list_contains($edits, edit)", table=name("spec", table)), edits=edits)
