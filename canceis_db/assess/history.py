"""A few units as they stood around one step, worked back from now through the audit."""

import json

from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Database

# The cells of each row as text, under its (unit, member), members in order.
Rows = dict[tuple[str, str | None], dict[str, str | None]]


def rows_around(db: Database, table: Table, units: list[str], sequence: int) -> tuple[Rows, Rows]:
    """The units' rows before the step with this sequence number, and after it."""
    found = db.rows(
        "questions.unit_rows",
        table=table.relation,
        units=units,
        unit=table.unit_text("t"),
        member=table.member_text("t"),
        values=[table.text("t", column) for column in table.variables],
    )
    rows: Rows = {(row["unit"], row["member"]): dict(zip(table.variables, row["cells"], strict=True)) for row in found}
    after = None
    for change in db.rows("questions.later_changes", table_name=table.name, units=units, sequence=sequence):
        if change["sequence"] == sequence and after is None:
            after = _in_order(rows)
        key = change["unit"], change["member"]
        if change["operation"] == "insert":
            rows.pop(key, None)
        else:
            rows.setdefault(key, {})[change["variable"]] = change["old_value"]
    return _in_order(rows), _in_order(rows) if after is None else after


def _in_order(rows: Rows) -> Rows:
    def rank(member: str | None) -> list[tuple[float, str]]:
        parts = json.loads(member) if member and member.startswith('["') else [member or ""]
        return [(float(part) if part.removeprefix("-").isdecimal() else float("inf"), part) for part in parts]

    return {key: dict(rows[key]) for key in sorted(rows, key=lambda key: rank(key[1]))}
