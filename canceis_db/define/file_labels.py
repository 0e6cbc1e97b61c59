"""What a description keeps of the labels, ranges and missing codes that came with the file."""

from dataclasses import replace

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database, Row


def with_file_labels(db: Database, variable: Variable) -> Variable:
    """What came with the file stays, unless something is given in its place: codes, a range or missing codes."""
    given = variable.description
    rows = db.rows("dictionary.file_labels", table_name=variable.table.name, variable=variable.name)
    listed_now = [*variable.listed, *variable.missing]
    if given.codes is None and not given.pointer:
        bounds = {row["role"]: row["value"] for row in rows if row["role"] in ("min", "max")}
        given = replace(given, min=given.min or bounds.get("min"), max=given.max or bounds.get("max"))
    # The missing code of a date may be no date.
    rows = [r for r in rows if not variable.fits(r["value"]) or variable.value(r["value"]) not in listed_now]
    unasked = [row["value"] for row in rows if row["role"] == "skipped" and row["value"] and given.applies_if]
    rows = [row for row in rows if row["value"] not in unasked]
    codes, missing = ([r for r in rows if r["role"] == role] for role in ("code", "missing"))
    if given.pointer and len(variable.table.member) == 1:
        codes = _no_line_numbers(db, variable, [row for row in rows if row["role"] in ("code", "label")])
    if codes and given.codes is None and (given.min, given.max, given.scale) == (None, None, None):
        given = replace(given, codes=[row["value"] for row in codes], labels=[r["label"] or r["value"] for r in codes])
    if missing and given.missing is None:
        given = replace(given, missing=[row["value"] for row in missing])
    if unasked:
        given = replace(given, missing=[*(given.missing or []), *unasked])
    return replace(variable, description=given)


def _no_line_numbers(db: Database, pointer: Variable, labelled: list[Row]) -> list[Row]:
    """Without those that are member keys, or go on from one under its label, as 'Person 12' does from 'Person 11'."""
    table, values = pointer.table, [row["value"] for row in labelled]
    key = table.text("t", table.member[0])
    keys = set(db.column("dictionary.member_keys", key=key, table=table.relation, among=values))
    lines: set[tuple[int, str]] = set()
    codes = []
    for row in labelled:
        number = int(row["value"]) if row["value"].isdecimal() else None
        stem = "".join(char for char in row["label"] or "" if not char.isdigit())
        if row["value"] not in keys and (number is None or (number - 1, stem) not in lines):
            codes.append(row)
        elif number is not None:
            lines.add((number, stem))
    return codes
