"""Finds each recipient's donor, level by level, and says why some got none."""

from collections.abc import Iterator

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Row
from canceis_db.engine.errors import counted
from canceis_db.engine.sql import NULL, Sql, alias, all_of, any_of, literal, name, sql
from canceis_db.engine.values import as_text
from canceis_db.methods.wdi.plan import Arguments, Plan
from canceis_db.store.steps import Step


def find_donors(step: Step, plan: Plan, given: Arguments) -> None:
    db, table = step.db, plan.dwellings
    db.run(
        "wdi.stage",
        table_name=literal(table.name),
        table=table.relation,
        unit=table.unit_text("t"),
        status=table.text("t", plan.status.name) if plan.status.textual else name("t", plan.status.name),
        dwelling_key=[alias(name("t", column), f"k{index}") for index, column in enumerate(table.unit)],
        matching_keys=[alias(key.known(name("t", key.name)), plan.column(key)) for key in plan.keys],
        all_keys=[name(plan.column(key)) for key in plan.keys] or NULL,
        salt=literal(step.salt(given.seed)),
    )
    _bar_invalid(step, plan)
    for level, keys in enumerate(plan.levels, 1):
        last = level == len(plan.levels)
        for _, pattern in _patterns(step, plan, keys):
            unserved = True
            while unserved:
                db.run("wdi.match", **pattern, **vars(given), level=level, last_level=last)
                unserved = db.value("wdi.served", **pattern, level=level)
    for known, pattern in _patterns(step, plan, plan.levels[-1]):
        db.run("wdi.unresolved", **pattern, **vars(given), **_advice(plan, known), step=step.name, group=plan.group())


def _bar_invalid(step: Step, plan: Plan) -> None:
    barred = 0
    for table in plan.tables:
        cells = {step.dictionary.column(table, column): name("t", column) for column in plan.copied(table)}
        usable = [any_of([v.is_valid(cell), v.is_missing(cell)]) for v, cell in cells.items() if v.is_bounded]
        if usable:
            barred += step.db.value("wdi.bar_invalid", **plan.slots(table), valid_or_missing=all_of(usable))
    if barred:
        step.warn(
            f"{counted(barred, 'dwelling')} of status 1 did not donate, since each holds an invalid code. "
            "Impute their items first, and they can."
        )


def _patterns(step: Step, plan: Plan, keys: list[Variable]) -> Iterator[tuple[list[Variable], Row]]:
    """Each set of the keys that waiting recipients know, with the SQL that picks them out and groups them."""
    columns = {key: name(plan.column(key)) for key in keys}
    for pattern in step.db.column("wdi.patterns", known=[sql("{g} IS NOT NULL", g=g) for g in columns.values()]):
        known = {key: columns[key] for key, has in zip(keys, pattern, strict=True) if has}
        tests = all_of(sql("{g} IS NOT NULL" if key in known else "{g} IS NULL", g=g) for key, g in columns.items())
        same = all_of(sql("r.{g} = d.{g}", g=g) for g in known.values())
        yield (
            list(known),
            {"has_pattern": tests, "keys": list(known.values()), "same_keys": same, "matched": len(known)},
        )


def _advice(plan: Plan, known: list[Variable]) -> Row:
    values: list[Sql] = []
    for key in known:
        label = f"{',' if values else ' with'} {key.label} = "
        values += [literal(label), as_text(name("r", plan.column(key)), key.type)]
    remedies = ["add a level with fewer keys"] * any(key not in plan.must_match for key in known)
    remedies += ["take a key out of must_match"] * any(key in plan.must_match for key in known)
    return {"with_values": values or NULL, "remedy": ", or ".join(remedies) or None}
