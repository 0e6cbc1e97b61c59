"""Finds each recipient's donor, level by level, and says why some got none."""

from collections.abc import Iterator

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.formula_sql import is_skipped
from canceis_db.engine.database import Row
from canceis_db.engine.errors import counted
from canceis_db.engine.sql import NULL, Sql, alias, all_of, any_of, literal, name, sql
from canceis_db.engine.values import as_text
from canceis_db.methods.wdi.plan import Arguments, Plan
from canceis_db.records.scope import Scope
from canceis_db.records.staging import stage
from canceis_db.store.steps import Step


def find_donors(step: Step, plan: Plan, given: Arguments) -> None:
    db, table = step.db, plan.dwellings
    skips = _skips(step, plan)
    db.run(
        "wdi.stage",
        table_name=literal(table.name),
        table=table.relation,
        unit=table.unit_text("t"),
        status=table.text("t", plan.status.name) if plan.status.textual else name("t", plan.status.name),
        dwelling_key=[alias(name("t", column), f"k{index}") for index, column in enumerate(table.unit)],
        matching_keys=[alias(key.known(name("t", key.name)), plan.column(key)) for key in plan.keys]
        + [alias(skipped, column) for column, skipped in skips.items()],
        all_keys=[name(column) for column in (*map(plan.column, plan.keys), *skips)] or NULL,
        salt=literal(step.salt(given.seed)),
        withheld=step.withholds(name("unit")),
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


def _skips(step: Step, plan: Plan) -> dict[str, Sql]:
    """Whether dwelling `t` skipped each matching key that can be skipped."""
    keys = [key for key in plan.keys if plan.skipped(key)]
    scope = Scope(step.dictionary, [plan.dwellings], checked=keys, changes=False)
    if not keys:
        return {}
    stage(scope, ordered=False)
    if not step.replay:
        step.dictionary.code_lists.record(step.name, scope.code_lists)
    among, own = "({own} IN (SELECT {unit} FROM _units AS u WHERE {skipped}))", plan.dwellings.unit_text("t")
    unit = scope.unit_text("u")
    return {plan.skipped(key)[0]: sql(among, own=own, unit=unit, skipped=is_skipped(key, "u")) for key in keys}


def _bar_invalid(step: Step, plan: Plan) -> None:
    barred = 0
    for table in plan.tables:
        cells = {step.dictionary.column(table, column): name("t", column) for column in plan.copied(table)}
        usable = [any_of([v.is_valid(cell), v.is_missing(cell)]) for v, cell in cells.items() if v.is_bounded]
        usable += [
            any_of([v.is_missing(cell), v.points("t", table.relation)]) for v, cell in cells.items() if v.pointer
        ]
        if usable:
            barred += step.db.value("wdi.bar_invalid", **plan.slots(table), valid_or_missing=all_of(usable))
    if barred:
        step.warn(
            f"{counted(barred, 'dwelling')} of status 1 did not donate, since each holds an invalid code. "
            "Impute their items first, and they can."
        )


def _patterns(step: Step, plan: Plan, keys: list[Variable]) -> Iterator[tuple[list[Variable], Row]]:
    """Each set of the keys that waiting recipients know, with the SQL that picks them out and groups them."""
    knows = {
        key: any_of([sql("{g} IS NOT NULL", g=name(plan.column(key))), *map(name, plan.skipped(key))]) for key in keys
    }
    for pattern in step.db.column("wdi.patterns", known=list(knows.values())):
        known = [key for key, has in zip(keys, pattern, strict=True) if has]
        tests = all_of(sql("({test})" if key in known else "NOT ({test})", test=test) for key, test in knows.items())
        columns = {name(column): key for key in known for column in (plan.column(key), *plan.skipped(key))}
        same = all_of(
            sql("r.{g} IS NOT DISTINCT FROM d.{g}" if plan.skipped(key) else "r.{g} = d.{g}", g=g)
            for g, key in columns.items()
        )
        yield known, {"has_pattern": tests, "keys": list(columns), "same_keys": same, "matched": len(known)}


def _advice(plan: Plan, known: list[Variable]) -> Row:
    values: list[Sql] = []
    for key in known:
        label = f"{',' if values else ' with'} {key.label} = "
        values += [literal(label), as_text(name("r", plan.column(key)), key.type)]
    remedies = ["add a level with fewer keys"] * any(key not in plan.must_match for key in known)
    remedies += ["take a key out of must_match"] * any(key in plan.must_match for key in known)
    return {"with_values": values or NULL, "remedy": ", or ".join(remedies) or None}
