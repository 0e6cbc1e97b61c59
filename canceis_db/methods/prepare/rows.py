"""The rows that a DELETE or an INSERT in canceis_update struck out or added."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import any_of, literal, name, sql
from canceis_db.engine.values import is_float, key_text
from canceis_db.store.steps import Step


def audit_rows(step: Step, table: Table, inserted: bool) -> None:
    """`_before` has the table as it was; before an INSERT, only its keys."""
    if inserted:
        _check_keys(step, table)
    # A table of keys alone still needs a cell to record.
    columns = table.variables or [table.keys[-1]]
    before, now = sql("_before"), table.relation
    step.db.run(
        "prepare.audit_rows",
        step=step.name,
        table_name=table.name,
        operation="insert" if inserted else "delete",
        side=name("new_value" if inserted else "old_value"),
        rows=now if inserted else before,
        others=before if inserted else now,
        keys=[name(key) for key in table.keys],
        unit=table.unit_text("t"),
        member=table.member_text("t"),
        columns=[literal(column) for column in columns],
        values=[table.text("t", column) for column in columns],
    )
    if not inserted and not step.replay:
        _warn_of_pointers(step, table)


def _check_keys(step: Step, table: Table) -> None:
    db, keys = step.db, [name(key) for key in table.keys]
    for key in table.keys:
        tests = [sql("{k} IS NULL", k=name(key))] + [sql("isnan({k})", k=name(key))] * is_float(table.columns[key])
        if db.value(sql("SELECT count(*) FROM {table} WHERE {empty}", table=table.relation, empty=any_of(tests))):
            raise CanceisError(f"the key {key} is NULL in a new row. Give every row its {listed(table.keys)}.")
    if key := db.value("prepare.repeated_key", key=key_text(table.typed("t", table.keys)), keys=keys, t=table.relation):
        raise CanceisError(
            f"'{table.name}' would have the key {key} twice. Give each new row a key ({', '.join(table.keys)}) of its "
            "own, or change the row that is there with an UPDATE."
        )


def _warn_of_pointers(step: Step, table: Table) -> None:
    for variable in step.dictionary.variables:
        if variable.table == table and variable.pointer:
            found = step.db.row(
                "prepare.left_pointing",
                unit=table.unit_text("t"),
                table=table.relation,
                before=variable.points("t", sql("_before")),
                now=variable.points("t", table.relation),
            )
            if found["cells"]:
                step.warn(
                    f"{variable.label} now names nobody in {counted(found['cells'], 'cell')}, as in unit "
                    f"{found['unit']}, since that member was struck out. Such a cell is invalid: impute it, or give "
                    "it a code with canceis_update."
                )
