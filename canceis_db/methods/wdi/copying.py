"""Records, as changes, the copying of each donor's whole record to its recipient."""

from canceis_db.dictionary.tables import Table
from canceis_db.engine.database import Row
from canceis_db.engine.sql import FALSE, Sql, alias, all_of, join, literal, name, sql, statement
from canceis_db.engine.values import as_text, from_text, key_text
from canceis_db.methods.wdi.plan import Plan
from canceis_db.store.steps import Step


def record_copies(step: Step, plan: Plan) -> None:
    dwellings, copied = plan.dwellings, plan.copied(plan.dwellings)
    differs = "CASE WHEN r.{g} IS NOT NULL AND r.{g} IS DISTINCT FROM d.{g} THEN {k} END"
    step.db.run(
        "wdi.pairs",
        donor=key_text(plan.key("d", "k")),
        both_dwelling_keys=[alias(name(p, f"k{i}"), f"{p}{i}") for p in "rd" for i in range(len(dwellings.unit))],
        replaced_keys=[sql(differs, g=name(plan.column(k)), k=literal(k.name)) for k in plan.keys if k.name in copied],
    )
    if copied:
        step.db.run("wdi.copy_dwelling", **_cells(step, plan, dwellings, copied))
    for table in plan.tables[1:]:
        _replace_rows(step, plan, table)


def _cells(step: Step, plan: Plan, table: Table, columns: list[str]) -> Row:
    old, new = ([table.text(row, column) for column in columns] for row in "rd")
    return plan.slots(table) | {"step": step.name, "columns": columns, "recipients_values": old, "donors_values": new}


def _replace_rows(step: Step, plan: Plan, table: Table) -> None:
    below, units = table.keys[len(plan.dwellings.unit) :], len(table.unit)
    # A table of keys alone still needs a cell to stand for each row.
    cells = _cells(step, plan, table, table.variables or [table.keys[-1]])
    old, new = (plan.key("p", "r") + table.typed(row, below) for row in "rd")
    step.db.run("wdi.remove_rows", **cells, unit=key_text(old[:units]), member=key_text(old[units:]))
    joins: list[Sql] = []
    copied = plan.copied(table)
    values = [table.text("d", c) if c in copied else _kept(plan, table, c, joins) for c in table.variables]
    same_row = all_of([cells["recipients_rows"], *(sql("r.{key} = d.{key}", key=name(key)) for key in below)])
    step.db.run(
        "wdi.add_rows",
        **cells,
        unit=key_text(new[:units]),
        member=key_text(new[units:]),
        donor_member=table.member_text("d"),
        new_values=values or key_text(new[-1:]),
        replaced_row=same_row if joins else FALSE,
        kept_values=join(joins, "\n"),
    )


def _kept(plan: Plan, table: Table, column: str, joins: list[Sql]) -> Sql:
    """A kept column of a row that comes. What it reads is added to `joins`."""
    sources = []
    for other in dict.fromkeys([table, *plan.tables]):
        for own in (own for own in other.columns if own.casefold() == column.casefold()):
            row = f"kept{len(joins)}"
            joins.append(statement("wdi.kept_value", **plan.slots(other), name=name(row), value=other.text("r", own)))
            sources.append(from_text(name(row, "value"), table.columns[column]))
    kept = "CASE WHEN r.{key} IS NULL THEN coalesce({sources}) ELSE r.{column} END"
    return as_text(sql(kept, key=name(table.keys[0]), sources=sources, column=name(column)), table.columns[column])
