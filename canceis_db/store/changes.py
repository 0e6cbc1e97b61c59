"""The one place where cells of `processing` are written, from the work table `_changes`: see changes.sql."""

from collections.abc import Iterable, Mapping

from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql, alias, join, literal, name, sql
from canceis_db.engine.values import from_text

# The reasons for a change that takes nothing from a donor or a model, so that the cell is as good as reported.
AS_REPORTED = [literal(reason) for reason in ("updated", "derived", "deduced", "corrected", "outlier")]
_MANY_COLUMNS, _FEW_CELLS = 20, 1000


def write_changes(db: Database, step: str, variables: Iterable[Variable]) -> None:
    """Record `_changes` in the audit, and then make them from that record."""
    by_table: dict[Table, list[str]] = {}
    for variable in variables:
        by_table.setdefault(variable.table, []).append(variable.name)
    for table, columns in by_table.items():
        record_changes(db, step, table, columns, table.relation)
    apply_changes(db, step, {table.name: table for table in by_table})


def record_changes(db: Database, step: str, table: Table, columns: Iterable[str], before: Sql) -> None:
    """Copy one table's `_changes` to the audit, with the old values that the relation `before` has."""
    db.run(
        "changes.record",
        step=step,
        table_name=table.name,
        table=before,
        same_row=table.same_row("t", "c"),
        old_value=cell_text(table, "t", columns, sql("c.variable")),
    )


def cell_text(table: Table, row: str, columns: Iterable[str], variable: Sql) -> Sql:
    """The text of whichever of the columns `variable` names."""
    arms = (sql("WHEN {column} THEN {text}", column=literal(c), text=table.text(row, c)) for c in columns)
    return sql("CASE {variable} {arms} END", variable=variable, arms=join(arms, " "))


def _if_changed(table: Table, column: str) -> Sql:
    new = from_text(sql("c.cells[{key}]", key=literal(column)), table.columns[column])
    return sql(
        "{c} = CASE WHEN map_contains(c.cells, {key}) THEN {new} ELSE t.{c} END",
        c=name(column),
        key=literal(column),
        new=new,
    )


def apply_changes(db: Database, step: str, tables: Mapping[str, Table], backwards: bool = False) -> None:
    """Make a step's recorded changes in the given tables, or take them back."""
    value = name("old_value" if backwards else "new_value")
    leaving = "insert" if backwards else "delete"
    # Rows leave first, since those that come may have the same keys.
    for changed in sorted(db.rows("changes.changed_variables", step=step), key=lambda row: row["operation"] != leaving):
        if changed["table_name"] not in tables:
            continue
        table, operation = tables[changed["table_name"]], changed["operation"]
        about = {"step": step, "table_name": table.name, "operation": operation, "table": table.relation}
        variables = [column for column in changed["variables"] if column not in table.keys]
        if operation == leaving:
            db.run("changes.delete_rows", **about, same_row=table.same_row("t", "c"))
        elif (
            operation == "update" and len(variables) > _MANY_COLUMNS and changed["cells"] < _FEW_CELLS * len(variables)
        ):
            for start in range(0, len(variables), _MANY_COLUMNS):
                some = variables[start : start + _MANY_COLUMNS]
                columns = [_if_changed(table, column) for column in some]
                own = {"variables": some, "columns": columns, "value": value}
                db.run("changes.update_rows", **about, **own, same_row=table.same_row("t", "c"))
        elif operation == "update":
            for column in variables:
                new = from_text(sql("c.{value}", value=value), table.columns[column])
                own = {"variable": column, "column": name(column), "value": new}
                db.run("changes.update_cells", **about, **own, same_row=table.same_row("t", "c"))
        else:
            columns = [alias(key, column) for key, column in zip(table.key_values("c"), table.keys, strict=True)]
            for column in variables:
                cell = sql("any_value({value}) FILTER (variable = {column})", value=value, column=literal(column))
                columns.append(alias(from_text(cell, table.columns[column]), column))
            db.run("changes.insert_rows", **about, columns=columns)
