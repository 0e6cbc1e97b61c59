"""Records, as changes, the copying of each donor's whole record to its recipient."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.sql import NULL, Sql, alias, all_of, join, literal, name, sql, statement
from canceis_db.engine.values import as_text, from_text, key_text
from canceis_db.methods.wdi.plan import Plan
from canceis_db.store.steps import Step


def record_copies(step: Step, plan: Plan) -> None:
    db, dwellings = step.db, plan.dwellings
    differs = "CASE WHEN {own} IS NOT NULL AND {own} IS DISTINCT FROM {donors} THEN {label} END"
    db.run(
        "wdi.pairs",
        donor=key_text([(name("d", f"k{i}"), dwellings.columns[column]) for i, column in enumerate(dwellings.unit)]),
        keys=[alias(name(side, f"k{i}"), f"{side}{i}") for side in "rd" for i in range(len(dwellings.unit))],
        replaced=[
            sql(differs, own=name("r", plan.column(key)), donors=name("d", plan.column(key)), label=literal(key.name))
            for key in plan.keys
            if key.name in plan.copied(dwellings)
        ],
    )
    if copied := plan.copied(dwellings):
        cell = "struct_pack(variable := {column}, old_value := {old}, new_value := {new})"
        db.run(
            "wdi.dwelling_changes",
            step=step.name,
            table_name=dwellings.name,
            table=dwellings.relation,
            own_row=plan.rows_of(dwellings, "own", "r"),
            donors_row=plan.rows_of(dwellings, "t", "d"),
            cells=[
                sql(cell, column=literal(c), old=dwellings.text("own", c), new=dwellings.text("t", c)) for c in copied
            ],
        )
    for table in plan.tables[1:]:
        _replace_rows(step, plan, table)


def _replace_rows(step: Step, plan: Plan, table: Table) -> None:
    """The recipient's rows go, and the donor's come under the recipient's key, however many each has."""
    dwelling_key = [(name("p", f"r{i}"), plan.dwellings.columns[c]) for i, c in enumerate(plan.dwellings.unit)]
    key = dwelling_key + table.typed("t", table.keys[len(dwelling_key) :])
    # A table of keys alone still needs a cell to stand for each row.
    columns = table.variables or [table.keys[-1]]
    common = {
        "step": step.name,
        "table_name": table.name,
        "table": table.relation,
        "unit": key_text(key[: len(table.unit)]),
        "member": key_text(key[len(table.unit) :]),
        "names": [literal(column) for column in columns],
    }
    own = [table.text("t", column) for column in columns]
    gone = {"operation": "delete", "side": name("old_value"), "values": own, "donor_member": NULL, "kept": []}
    step.db.run("wdi.row_changes", **common, **gone, rows=plan.rows_of(table, "t", "r"))
    joins: list[Sql] = []
    values = [
        _kept(plan, table, c, joins) if c in table.variables and (table.name, c) in plan.kept else text
        for c, text in zip(columns, own, strict=True)
    ]
    if not table.variables:
        values = [key_text(key[-1:])]
    new = {"operation": "insert", "side": name("new_value"), "values": values, "donor_member": table.member_text("t")}
    step.db.run("wdi.row_changes", **common, **new, rows=plan.rows_of(table, "t", "d"), kept=join(joins, "\n"))


def _kept(plan: Plan, table: Table, column: str, joins: list[Sql]) -> Sql:
    """A kept column of a row that comes: as in the row that it replaces, or else as the recipient has it elsewhere."""
    row = f"kept{len(joins)}"
    same = [sql("{a} = {b}", a=name(row, key), b=name("t", key)) for key in table.keys[len(plan.dwellings.unit) :]]
    on = all_of([plan.rows_of(table, row, "r"), *same])
    joins.append(sql("LEFT JOIN {table} AS {row} ON {on}", table=table.relation, row=name(row), on=on))
    replaced, sources = row, []
    for other in dict.fromkeys([table, *plan.tables]):
        for own in (own for own in other.columns if own.casefold() == column.casefold()):
            row = f"kept{len(joins)}"
            rows = plan.rows_of(other, "t", "r")
            joins.append(
                statement(
                    "wdi.kept_values", name=name(row), table=other.relation, value=other.text("t", own), rows=rows
                )
            )
            sources.append(from_text(name(row, "value"), table.columns[column]))
    kept = "CASE WHEN {key} IS NULL THEN coalesce({sources}) ELSE {own} END"
    value = sql(kept, key=name(replaced, table.keys[0]), sources=sources, own=name(replaced, column))
    return as_text(value, table.columns[column])
