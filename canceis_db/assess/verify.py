"""canceis_verify: replays the audit over the responses, and checks each step and the result."""

from dataclasses import replace

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.edits.compiler import edits_named
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import counted
from canceis_db.engine.procedure import Topic, procedure
from canceis_db.engine.sql import NULL, alias, name, sql
from canceis_db.engine.values import from_text, key_text
from canceis_db.records.editing import find_failures, find_nonresponse
from canceis_db.records.scope import Scope
from canceis_db.records.staging import stage
from canceis_db.store.changes import apply_changes, cell_text
from canceis_db.store.shapes import column_fault, lost_tables
from canceis_db.store.steps import methods


@procedure(Topic.REVIEW, "questions", writes=False, check_name="VARCHAR", ok="BOOLEAN", detail="VARCHAR")
def canceis_verify(db: Database) -> list[Row]:
    """Check that response plus audit equals processing, and that each step left its imputed units passing."""
    return verify(db, edits=True)


def verify(db: Database, edits: bool) -> list[Row]:
    if lost := lost_tables(db):
        return [_result(f"{table}: present", "it was dropped outside the audit. Load it again", "") for table in lost]
    tables = list(Dictionary.read(db).tables.values())
    if not tables:
        return [_result("tables", None, "none is loaded")]
    checks = [_result(f"{table.name}: columns", column_fault(db, table), "as loaded and derived") for table in tables]
    if not all(check["ok"] for check in checks):
        return checks
    replayed = {table.name: _responses(db, table, index) for index, table in enumerate(tables)}
    for step in db.rows(sql("FROM audit.steps ORDER BY sequence")):
        if changed := db.rows("changes.changed_variables", step=step["step"]):
            stale = sum(_stale(db, step["step"], replayed[t]) for t in {row["table_name"] for row in changed})
            fault = f"{counted(stale, 'change')} did not start from what earlier steps left" if stale else None
            checks.append(_result(f"{step['step']}: old values", fault, "each is what the earlier steps left"))
            apply_changes(db, step["step"], replayed)
        # A whole dwelling is copied as it is, under no edit.
        if edits and step["imputed"] and methods()[step["method"]].keeps_edits:
            fails = _failing(db, step, list(replayed.values()))
            checks.append(_result(f"{step['step']}: imputed units pass", fails, "none fails an edit or lacks a value"))
    for table in tables:
        key = key_text(table.typed("t", table.keys))
        found = db.row("verify.differing_rows", key=key, table=table.relation, copy=replayed[table.name].relation)
        fault = found["count"] and (
            f"{counted(found['count'], 'row')} changed outside the audit, such as "
            f"{', '.join(found['examples'] or [])}. "
            "Load the table again, and make such changes with canceis_update"
        )
        checks.append(_result(f"{table.name}: response + audit = processing", fault, "every row agrees"))
    return checks


def _result(check: str, fault: str | int | None, fine: str) -> Row:
    return {"check_name": check, "ok": not fault, "detail": fault or fine}


def _responses(db: Database, table: Table, index: int) -> Table:
    scratch = name("temp", f"_replayed{index}")
    columns = [alias(from_text(NULL, kind), c) if c in table.derived else name(c) for c, kind in table.columns.items()]
    db.run("verify.responses", copy=scratch, columns=columns, responses=table.first_rows)
    return replace(table, relation=scratch)


def _stale(db: Database, step: str, table: Table) -> int:
    parts = {"same_row": table.same_row("t", "c"), "value": cell_text(table, "t", table.columns, sql("c.variable"))}
    return db.value("verify.stale_changes", **parts, step=step, table_name=table.name, table=table.relation)


def _failing(db: Database, step: Row, tables: list[Table]) -> str | int:
    """Edit the step's imputed records again, under the definitions that it ran with."""
    own = {"step": step["step"]}
    dictionary = Dictionary.of_step(db, tables, step)
    hard = db.column(sql("SELECT edit FROM audit.rules WHERE step = $step AND role = 'hard'"), **own)
    rows = db.rows(sql("FROM audit.variables WHERE step = $step AND role = 'impute'"), **own)
    imputed = [dictionary.audited(row) for row in rows]
    per_member = db.value(sql("SELECT count(member) > 0 FROM audit.outcomes WHERE step = $step"), **own)
    scope = Scope(
        dictionary, dictionary.tables_of(imputed), edits_named(dictionary, hard), imputed, per_member=per_member
    )
    stage(scope)
    find_failures(db, scope, dict(enumerate(scope.rules)))
    find_nonresponse(db, scope)
    found = db.row("verify.still_failing", **own, unit=scope.unit_text("u"), member=scope.member_text("u"))
    return found["count"] and f"{counted(found['count'], 'record')} fail, such as {', '.join(found['examples'])}"
