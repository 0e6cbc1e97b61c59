"""Finds each recipient's donor, level by level, into `_matches`; and why some got none, into `_unserved`."""

from collections.abc import Iterator

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.engine.errors import counted
from canceis_db.engine.sql import TRUE, Sql, alias, all_of, any_of, join, literal, name, sql, statement
from canceis_db.engine.values import as_text
from canceis_db.methods.wdi.plan import Plan
from canceis_db.store.steps import Step


def find_donors(step: Step, plan: Plan, max_uses: int, min_ratio: float, seed: int) -> None:
    db, table = step.db, plan.dwellings
    columns = [alias(name("t", column), f"k{index}") for index, column in enumerate(table.unit)]
    columns += [alias(key.known(name("t", key.name)), plan.column(key)) for key in plan.keys]
    db.run(
        "wdi.dwellings",
        table_name=literal(table.name),
        table=table.relation,
        unit=table.unit_text("t"),
        status=table.text("t", plan.status.name) if plan.status.textual else name("t", plan.status.name),
        columns=columns,
        salt=literal(step.salt(seed)),
    )
    _bar_invalid(step, plan)
    for level, keys in enumerate(plan.levels, 1):
        last = level == len(plan.levels)
        for known, parts in _patterns(db, plan, keys):
            enough = TRUE if last else sql("free > {ratio} * waiting", ratio=literal(float(min_ratio)))
            while db.value(
                "wdi.match",
                **parts,
                level=level,
                matched_keys=len(known),
                max_uses=max_uses,
                enough=enough,
            ):
                db.run("wdi.served")
                # With more donors than recipients, one round has served a group.
                if not last and min_ratio >= 1:
                    break
                enough = TRUE if last else statement("wdi.open_group", **parts, level=level)
    db.run(sql("CREATE OR REPLACE TEMP TABLE _unserved (id BIGINT, reason VARCHAR)"))
    for known, parts in _patterns(db, plan, plan.levels[-1]):
        _explain_unserved(db, plan, known, parts, max_uses)


def _bar_invalid(step: Step, plan: Plan) -> None:
    """A donor's whole record is copied, so one with an invalid code would hand that on."""
    barred, keys = 0, [alias(name(f"k{index}"), f"d{index}") for index in range(len(plan.dwellings.unit))]
    for table in plan.tables:
        variables = [step.dictionary.column(table, column) for column in plan.copied(table)]
        invalid = [
            sql(
                "NOT ({valid} OR {missing})",
                valid=v.is_valid(name("t", v.name)),
                missing=v.is_missing(name("t", v.name)),
            )
            for v in variables
            if v.is_bounded
        ]
        if invalid:
            rows = plan.rows_of(table, "t", "d")
            barred += step.db.value(
                "wdi.bar_invalid", keys=keys, table=table.relation, rows=rows, invalid=any_of(invalid)
            )
    if barred:
        step.warn(
            f"{counted(barred, 'dwelling')} of status 1 did not donate, since each holds an invalid code. "
            "Impute their items first, and they can."
        )


def _patterns(db: Database, plan: Plan, keys: list[Variable]) -> Iterator[tuple[list[Variable], dict[str, Sql]]]:
    """Each set of the keys that waiting recipients know, with the SQL that picks them out and groups them."""
    tests = [sql("{key} IS NOT NULL", key=name(plan.column(key))) for key in keys]
    for pattern in db.column("wdi.patterns", known=tests):
        known = [key for key, has in zip(keys, pattern, strict=True) if has]
        columns = [plan.column(key) for key in known]
        yield (
            known,
            {
                "pattern": all_of(
                    test if has else sql("NOT {test}", test=test) for test, has in zip(tests, pattern, strict=True)
                ),
                "keys": join(map(name, columns), ", "),
                "same_keys": all_of(sql("{r} = {d}", r=name("r", column), d=name("d", column)) for column in columns),
            },
        )


def _explain_unserved(db: Database, plan: Plan, known: list[Variable], parts: dict[str, Sql], max_uses: int) -> None:
    values = [
        sql(
            "{label} || {value}",
            label=literal(f"{' with' if key == known[0] else ','} {key.label} = "),
            value=as_text(name("r", plan.column(key)), key.type),
        )
        for key in known
    ]
    remedies = ["add a level with fewer keys"] * any(key not in plan.must_match for key in known)
    remedies += ["take a key out of must_match"] * any(key in plan.must_match for key in known)
    db.run(
        "wdi.unserved",
        **parts,
        having=values or literal(""),
        max_uses=max_uses,
        or_widen="".join(f", or {remedy}" for remedy in remedies),
        widen="; " + (", or ".join(remedies) or "give some dwellings status 1"),
    )
