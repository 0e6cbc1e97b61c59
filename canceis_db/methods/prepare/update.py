"""canceis_update: an UPDATE, DELETE or INSERT on a processing table, audited."""

import duckdb
import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine import user_sql
from canceis_db.engine.errors import CanceisError, unknown
from canceis_db.engine.procedure import SqlText, Topic
from canceis_db.engine.sql import Sql, any_of, literal, name, sql
from canceis_db.methods.prepare.rows import audit_rows
from canceis_db.store.changes import record_changes
from canceis_db.store.steps import Step, step_procedure

_KINDS = duckdb.StatementType.UPDATE, duckdb.StatementType.DELETE, duckdb.StatementType.INSERT


@step_procedure(Topic.PREPARE, "modules", "update", keeps_edits=False, imputes=False)
def canceis_update(step: Step, statement: SqlText) -> None:
    """Run an UPDATE, DELETE or INSERT on a processing table, and audit the cells that it changes.

    statement: an UPDATE that sets no key, a DELETE, or an INSERT of new keys. It sees the values as stored, missing
        codes included
    """
    db = step.db
    update = user_sql.one_statement(db, statement, *_KINDS)
    tree = _parsed(update)
    table, variables = _target(step, tree)
    columns = [] if isinstance(tree, exp.Insert) else [variable.name for variable in variables]
    db.progress.expect(write=40, audit=60)
    db.progress.begin("write")
    kept = [name(column) for column in (*table.keys, *columns)]
    db.run(sql("CREATE OR REPLACE TEMP TABLE _before AS SELECT {kept} FROM {table}", kept=kept, table=table.relation))
    # With `processing` searched first, a bare table name means the working copy.
    path = db.row(sql("SELECT current_database() AS catalog, current_setting('search_path') AS searched"))
    searched = f"{name(path['catalog'], 'processing').text},{path['searched']}"
    db.run(sql("SET search_path = {searched}", searched=literal(searched)))
    user_sql.refuse_temporary(db, update)
    db.run(update)
    db.run(sql("SET search_path = {searched}", searched=literal(path["searched"])))
    db.progress.begin("audit")
    if isinstance(tree, exp.Update):
        find_differences(step, table, columns, sql("_before"), table.relation, "updated")
        record_changes(db, step.name, table, columns, sql("_before"))
    else:
        audit_rows(step, table, inserted=isinstance(tree, exp.Insert))
    count_changes(step, table, variables)


def find_differences(step: Step, table: Table, columns: list[str], before: Sql, after: Sql, reason: str) -> None:
    """Fill `_changes` with the cells in which two versions of a table differ."""
    differs = [sql("{a} IS DISTINCT FROM {b}", a=name("after", c), b=name("before", c)) for c in columns]
    cell = "CASE WHEN {differs} THEN struct_pack(variable := {column}, new_value := {text}) END"
    step.db.run(
        "prepare.differences",
        table_name=table.name,
        reason=reason,
        before=before,
        after=after,
        keys=[name(key) for key in table.keys],
        unit=table.unit_text("after"),
        member=table.member_text("after"),
        differs=any_of(differs),
        cells=[
            sql(cell, differs=test, column=literal(column), text=table.text("after", column))
            for column, test in zip(columns, differs, strict=True)
        ],
    )


def count_changes(step: Step, table: Table, variables: list[Variable]) -> None:
    """For a step that edits nothing: `imputed` counts the units that it changed."""
    step.counts = step.db.row("prepare.counts", step=step.name, table=table.relation, unit=[*map(name, table.unit)])
    step.record_variables("impute", variables, cells=dict.fromkeys(variables, step.counts.pop("cells")))


def _elsewhere(step: Step, table: exp.Table) -> str | None:
    """The schema of a table of the caller's own that has this bare name. A replay reads as the step did."""
    return None if table.db or step.replay else step.db.value("prepare.elsewhere", name=table.name)


def _parsed(update: Sql) -> exp.Expr:
    try:
        tree = sqlglot.parse_one(update.text, read="duckdb")
    except SqlglotError:
        tree = exp.Command()
    if not isinstance(tree, exp.Update | exp.Delete | exp.Insert) or not tree.this:
        raise CanceisError(
            "cannot tell what the statement sets. Write UPDATE processing.table SET column = ..., "
            "DELETE FROM processing.table WHERE ... or INSERT INTO processing.table ..."
        )
    if tree.args.get("conflict") or tree.args.get("alternative"):
        raise CanceisError("an INSERT can only add rows. Change those that are there with an UPDATE.")
    return tree


def _target(step: Step, tree: exp.Expr) -> tuple[Table, list[Variable]]:
    """The variables are those that it sets: all of them, where rows come or go."""
    db, dictionary = step.db, step.dictionary
    target = tree.this.this if isinstance(tree.this, exp.Schema) else tree.this
    verb = {"update": "UPDATE", "delete": "DELETE FROM", "insert": "INSERT INTO"}[tree.key]
    for own in () if target.db else db.caller.temporary:
        if own["name"].lower() == target.name.lower() and "macro" not in own["kind"]:
            raise CanceisError(
                f"in your session '{target.name}' is temporary, and only a processing table can be updated. "
                f"Write {verb} processing.{target.name} ..."
            )
    inside = target.db.lower() in ("processing", "") and not _elsewhere(step, target)
    if not inside or target.catalog.lower() not in ("", db.value(sql("SELECT lower(current_database())"))):
        raise CanceisError(f"only a processing table can be updated. Write {verb} processing.{target.name} ...")
    loaded = set(dictionary.tables) - {cte.alias.casefold() for cte in tree.find_all(exp.CTE)}
    for read in tree.find_all(exp.Table):
        if read.name.casefold() in loaded and (schema := _elsewhere(step, read)):
            step.warn(f"'{read.name}' here is the working copy. For your own table, write {schema}.{read.name}.")
    table = dictionary.table(target.name)
    if not isinstance(tree, exp.Update):
        return table, [dictionary.column(table, column) for column in table.variables]
    variables = []
    for column in (column for assignment in tree.expressions for column in assignment.this.find_all(exp.Column)):
        found = dictionary.candidates(table.name, column.name)
        if not found:
            raise unknown("variable", column.name, table.variables, f" of '{table.name}'")
        if found[0].is_key:
            raise CanceisError(f"{found[0].name} is a key, and no step changes a key. Mend it in the load's source.")
        variables.append(found[0])
    return table, list(dict.fromkeys(variables))
