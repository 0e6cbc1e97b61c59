"""What a WDI step did to each dwelling, and what a methodologist must know of it."""

import re

from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.engine.errors import counted
from canceis_db.engine.sql import NULL, Sql, name, sql, statement
from canceis_db.engine.values import group_text, is_number
from canceis_db.methods.wdi.plan import Plan
from canceis_db.store.donors import audit_donors
from canceis_db.store.steps import Step

_PLACE = re.compile(
    r"(?<![a-z])(ed|ea|psu|area|zone|ward|city|town|state|block|tract|super(visor)?|district|region|province|county"
    r"|village|parish|island|commune|municipal\w*|post(al)?_?code|zip|geo\w*)(?![a-z])",
    re.IGNORECASE,
)
# A column is taken for the head count if it equals the number of persons in this share of the donors used.
_HEAD_COUNT_SHARE = 0.8


def audit_results(step: Step, plan: Plan) -> None:
    db = step.db
    cells = _row_counts(db, plan)
    # The persons are the rows of the table that lies deepest under the dwelling.
    deeper = [table for table in plan.tables if len(table.keys) > len(plan.dwellings.unit)]
    persons = max(deeper, key=lambda table: (len(table.keys), cells[table]), default=None)
    db.run(
        "wdi.audit_recipients",
        step=step.name,
        table_name=plan.dwellings.name,
        before=_persons(plan, persons, "r"),
        after=_persons(plan, persons, "d"),
        nobody=0 if persons else NULL,
        head_counts=_head_counts(db, plan, persons) if persons else [],
    )
    group = group_text([(name("d", plan.column(key)), key.type) for key in plan.levels[0]])
    key = [(f"k{index}", plan.dwellings.columns[column]) for index, column in enumerate(plan.dwellings.unit)]
    donors = sql("(SELECT *, 1 AS size FROM _donors)")
    audit_donors(step, donors, key, [], [(plan.column(key), key.type) for key in plan.levels[0]])
    db.run("wdi.audit_units", step=step.name, group=group)
    levels = [
        {"step": step.name, "table_name": plan.dwellings.name, "level": n, "keys": [key.name for key in keys]}
        for n, keys in enumerate(plan.levels, 1)
    ]
    db.insert(sql("audit.wdi_levels"), levels)
    _warn(step, plan)


def audit_variables(step: Step, plan: Plan) -> None:
    """After the copying, since that changes how many cells there are."""
    cells = _row_counts(step.db, plan)
    copied = [step.dictionary.column(table, column) for table in plan.tables for column in plan.copied(table)]
    step.record_variables("impute", copied, cells={variable: cells[variable.table] for variable in copied})
    step.record_variables("match", [key for key in plan.keys if key not in copied])


def _row_counts(db: Database, plan: Plan) -> dict[Table, int]:
    return {table: db.value(sql("SELECT count(*) FROM {table}", table=table.relation)) for table in plan.tables}


def _persons(plan: Plan, persons: Table | None, side: str) -> Sql:
    if persons is None:
        return sql("SELECT '' AS unit, 0 AS persons WHERE false")
    return statement("wdi.persons", table=persons.relation, rows=plan.rows_of(persons, "t", side))


def _head_counts(db: Database, plan: Plan, persons: Table) -> list[str]:
    """The dwelling's columns that hold its number of persons: a last resort response may give no more than that."""
    table = plan.dwellings
    columns = [column for column in plan.copied(table) if is_number(table.columns[column])]
    shares = db.value(
        "wdi.head_count_share",
        shares=[
            sql("avg(CAST({column} = counted.persons AS INTEGER))", column=name("t", column)) for column in columns
        ],
        persons=_persons(plan, persons, "d"),
        table=table.relation,
        rows=plan.rows_of(table, "t", "d"),
    )
    return [column for column, share in zip(columns, shares or [], strict=False) if (share or 0) >= _HEAD_COUNT_SHARE]


def _warn(step: Step, plan: Plan) -> None:
    counts = step.db.row("wdi.outcomes", step=step.name)
    if counts["unresolved"]:
        step.warn(
            f"{counted(counts['unresolved'], 'dwelling')} got no donor. diagnostics.unresolved says what to loosen."
        )
    if counts["head_counts"]:
        step.warn(
            f"the reported head count of {counted(counts['head_counts'], 'dwelling')} changed, which moves the "
            "population. Put the exact head count in must_match; diagnostics.wdi_levels shows where it was lost."
        )
    if counts["no_key"]:
        step.warn(
            f"{counted(counts['no_key'], 'dwelling')} matched on no key, so any donor could serve. Check the levels."
        )
    for table in step.dictionary.tables.values():
        if table not in plan.tables and set(plan.dwellings.unit_key) <= {key.casefold() for key in table.keys}:
            step.warn(f"'{table.name}' was not copied, since its key does not begin with the dwelling's. Load it so.")
    for key in plan.keys:
        if key.name in plan.copied(plan.dwellings) and key not in plan.must_match and _is_place(step.db, plan, key):
            step.warn(f"{key.label} looks like geography but is not kept, so dwellings can move. Add it to keep.")


def _is_place(db: Database, plan: Plan, key: Variable) -> bool:
    """By its name, or because it nests with a kept column that is named like one."""
    table = plan.dwellings
    places = [column for column in table.columns if _PLACE.search(column) and column not in plan.copied(table)]
    rows = plan.rows_of(table, "t", "r")
    return bool(_PLACE.search(key.name)) or any(
        db.value("wdi.nested", one=name("t", key.name), other=name("t", place), table=table.relation, rows=rows)
        for place in places[:2]
    )
