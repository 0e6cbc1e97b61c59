"""A few units as they stood around one step, worked back from now through the audit."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database
from canceis_db.engine.sql import Sql, alias, literal, name, sql, union_all
from canceis_db.engine.values import from_text, key_parts

Key = tuple[str, str | None]  # unit and member
# The cells of each row as text, members in order.
Rows = dict[Key, dict[str, str | None]]


def rows_around(db: Database, table: Table, units: list[str], sequence: int) -> tuple[Rows, Rows]:
    """The units' rows before the step with this sequence number, and after it."""
    keys = {"unit": table.unit_text("t"), "member": table.member_text("t")}
    values = [table.text("t", column) for column in table.variables]
    found = db.rows("explain.rows_now", **keys, values=values, table=table.relation, units=units)
    rows: Rows = {(row["unit"], row["member"]): dict(zip(table.variables, row["cells"], strict=True)) for row in found}
    after = None
    for change in db.rows("explain.later_changes", table_name=table.name, units=units, sequence=sequence):
        if change["sequence"] == sequence and after is None:
            after = _in_order(db, table, rows)
        key = change["unit"], change["member"]
        if change["operation"] == "insert":
            rows.pop(key, None)
        else:
            rows.setdefault(key, {})[change["variable"]] = change["old_value"]
    return _in_order(db, table, rows), _in_order(db, table, rows) if after is None else after


def as_relation(table: Table, rows: Rows) -> Sql:
    """With the table's own columns and types."""
    cells = [name(f"c{index}") for index in range(len(table.variables))]
    lines = [[*key, *map(row.get, table.variables)] for key, row in rows.items()] or [[None] * (2 + len(cells))]
    texts = union_all(sql("SELECT {v}", v=[from_text(literal(v), "VARCHAR") for v in line]) for line in lines)
    columns = [alias(value, key) for value, key in zip(table.key_values("r"), table.keys, strict=True)]
    columns += [alias(from_text(cell, table.columns[c]), c) for cell, c in zip(cells, table.variables, strict=True)]
    query = "(SELECT {columns} FROM ({texts}) AS r({names}) WHERE r.unit IS NOT NULL)"
    return sql(query, columns=columns, texts=texts, names=[name("unit"), name("member"), *cells])


def _in_order(db: Database, table: Table, rows: Rows) -> Rows:
    keys = list(rows)
    if table.member and keys:
        types = [table.columns[column] for column in table.member]
        order = table.member_order(list(zip(key_parts(name("member"), types), types, strict=True)))
        keys = db.run("explain.in_order", order=order, units=[u for u, _ in keys], members=[m for _, m in keys])
    return {key: dict(rows[key]) for key in keys}
