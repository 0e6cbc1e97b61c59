"""Taking steps back, from the audit alone."""

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import unknown
from canceis_db.engine.sql import literal, name, sql
from canceis_db.store.changes import apply_changes
from canceis_db.store.definitions import forget_variables
from canceis_db.store.schema import STEP_TABLES
from canceis_db.store.views import refresh_views


def find_step(db: Database, step: str) -> Row | None:
    return next(iter(db.rows(sql("FROM audit.steps WHERE lower(step) = lower($step)"), step=step)), None)


def known_step(db: Database, step: str) -> Row:
    if found := find_step(db, step):
        return found
    raise unknown("step", step, db.column(sql("SELECT step FROM audit.steps ORDER BY sequence")))


def last_sequence(db: Database) -> int:
    return db.value(sql("SELECT coalesce(max(sequence), 0) FROM audit.steps"))


def undo_after(db: Database, sequence: int) -> list[str]:
    """Undo every step after the one with this sequence number, and give their names."""
    steps = db.column(sql("SELECT step FROM audit.steps WHERE sequence > $after ORDER BY sequence"), after=sequence)
    if not steps:
        return []
    dictionary = Dictionary.read(db)
    tables = {table.name: table for table in dictionary.tables.values()}
    derived = db.rows(sql("FROM spec.derived WHERE list_contains($steps, step)"), steps=steps)
    for step in reversed(steps):
        apply_changes(db, step, tables, backwards=True)
    erase(db, steps)
    dropped = [dictionary.column(tables[row["table_name"]], row["variable"]) for row in derived]
    forget_variables(dictionary, dropped)
    for variable in dropped:
        db.run(sql("ALTER TABLE {table} DROP COLUMN {c}", table=variable.table.relation, c=name(variable.name)))
    if dropped:
        refresh_views(Dictionary.read(db))
    return steps


def erase(db: Database, steps: list[str]) -> None:
    """Remove the steps' rows from the store."""
    named = [literal(step) for step in steps]
    for table in STEP_TABLES:
        db.run(sql("DELETE FROM {own} WHERE step IN ({steps})", own=name(*table.split(".")), steps=named))
    db.run("store.clamp_loads")
