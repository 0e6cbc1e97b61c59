"""What a WDI step did to each dwelling, and what a methodologist must know of it."""

import re

from canceis_db.dictionary.tables import Table
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.engine.errors import counted
from canceis_db.engine.sql import name, sql
from canceis_db.engine.values import is_number
from canceis_db.methods.wdi.plan import Plan
from canceis_db.store.donors import audit_donors
from canceis_db.store.steps import Step

_PLACE = re.compile(
    r"(?<![a-z])(ed|ea|psu|area|zone|ward|city|town|state|block|tract|super(visor)?|district|region|province|county"
    r"|village|parish|island|commune|municipal\w*|post(al)?_?code|zip|geo\w*)(?![a-z])",
    re.IGNORECASE,
)


def audit_results(step: Step, plan: Plan) -> None:
    db, dwellings, cells = step.db, plan.dwellings, _row_counts(step.db, plan)
    # The persons are the rows of the table that lies deepest under the dwelling.
    persons = max(plan.tables, key=lambda table: (len(table.keys), cells[table]))
    numeric = [column for column in plan.copied(dwellings) if is_number(dwellings.columns[column])]
    db.run(
        "wdi.audit_recipients",
        **plan.slots(persons),
        step=step.name,
        has_persons=len(persons.keys) > len(dwellings.unit),
        dwellings=dwellings.relation,
        dwellings_name=dwellings.name,
        donors_dwelling=plan.slots(dwellings)["donors_rows"],
        numeric=numeric,
        agreement=[sql("avg(CAST(d.{column} = after.persons AS INTEGER))", column=name(c)) for c in numeric],
    )
    key = [(f"k{index}", dwellings.columns[column]) for index, column in enumerate(dwellings.unit)]
    groups = [(plan.column(key), key.type) for key in plan.levels[0]]
    audit_donors(step, sql("(SELECT *, 1 AS size FROM _donors)"), key, [], groups)
    db.run("wdi.imputed", step=step.name, group=plan.group())
    levels = [{"level": n, "keys": [key.name for key in keys]} for n, keys in enumerate(plan.levels, 1)]
    db.insert(sql("audit.wdi_levels"), [{"step": step.name, "table_name": dwellings.name, **own} for own in levels])
    _warn(step, plan)


def audit_variables(step: Step, plan: Plan) -> None:
    """After the copying, since that changes how many cells there are."""
    cells = _row_counts(step.db, plan)
    copied = [step.dictionary.column(table, column) for table in plan.tables for column in plan.copied(table)]
    step.record_variables("impute", copied, cells={variable: cells[variable.table] for variable in copied})
    step.record_variables("match", [key for key in plan.keys if key not in copied])


def _row_counts(db: Database, plan: Plan) -> dict[Table, int]:
    return {table: db.value(sql("SELECT count(*) FROM {table}", table=table.relation)) for table in plan.tables}


def _warn(step: Step, plan: Plan) -> None:
    counts = step.db.row("wdi.warnings", step=step.name)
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
    step.db.run("wdi.first_pairs")
    for key in plan.keys:
        if key.name in plan.copied(plan.dwellings) and key not in plan.must_match and _is_place(step.db, plan, key):
            step.warn(f"{key.label} looks like geography but is not kept, so dwellings can move. Add it to keep.")


def _is_place(db: Database, plan: Plan, key: Variable) -> bool:
    """By its name, or because it nests with a kept column that is named like one."""
    table = plan.dwellings
    places = [column for column in table.columns if _PLACE.search(column) and column not in plan.copied(table)]
    return bool(_PLACE.search(key.name)) or any(
        db.value("wdi.looks_like_geography", **plan.slots(table), key=name("r", key.name), place=name("r", place))
        for place in places[:2]
    )
