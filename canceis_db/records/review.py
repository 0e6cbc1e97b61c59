"""What a step's changes did to its records: reported cells overwritten, and new cases of soft edits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from canceis_db.dictionary.tables import Table
from canceis_db.edits.rules import Rule
from canceis_db.edits.to_sql import failures_query
from canceis_db.engine.sql import Sql, all_of, name, sql, statement
from canceis_db.records.scope import Scope
from canceis_db.store.steps import Step


def audit_overwritten(step: Step, scope: Scope) -> None:
    """Note the reported cells in `_cells` whose record, as it was reported, broke none of the step's rules."""
    db = step.db
    if not db.value("outcome.find_overwritten"):
        return
    failed = sql("SELECT id FROM _failures WHERE NOT soft")
    hard = {number: rule for number, rule in enumerate(scope.rules) if not rule.soft}
    if hard and db.value(sql("SELECT 1 FROM audit.changes LIMIT 1")):
        reported = _failures(scope, hard, sql("SELECT id FROM _overwriting"), _reported)
        failed = sql("SELECT id FROM ({reported})", reported=reported)
    db.run("outcome.audit_overwritten", step=step.name, failed_as_reported=failed)


def _reported(table: Table) -> Sql:
    """The responses, beside the derived columns as they are now."""
    return sql(
        "(SELECT r.*, {derived} FROM ({responses}) AS r JOIN {table} AS p USING ({keys}))",
        derived=[name("p", column) for column in sorted(table.derived)],
        responses=table.first_rows,
        table=table.relation,
        keys=[name(key) for key in table.keys],
    )


@contextmanager
def watching_soft_cases(step: Step, scope: Scope, ids: Sql) -> Iterator[None]:
    """List in audit.soft_cases the cases of soft rules that the changes made inside give these records."""
    if not step.db.value(sql("SELECT count(*) FROM ({ids})", ids=ids)):
        yield
        return
    soft = {number: rule for number, rule in enumerate(scope.rules) if rule.soft}
    cases = _failures(scope, soft, ids, lambda table: table.relation)
    step.db.run(sql("CREATE OR REPLACE TEMP TABLE _soft_before AS {cases}", cases=cases))
    yield
    step.db.run(
        "outcome.audit_soft_cases",
        step=step.name,
        after=cases,
        unit=scope.unit_text("u"),
        member=scope.member_text("u"),
        edits=[rule.edit for rule in scope.rules],
        rules=[rule.name for rule in scope.rules],
    )


def _failures(scope: Scope, rules: dict[int, Rule], ids: Sql, source: Callable[[Table], Sql]) -> Sql:
    """The failures (id, rule, positions) of the staged records with these ids, on the values that `source` has."""

    def rows(table: Table) -> Sql:
        keys = scope.keys[: len(table.unit)]
        pairs = zip(scope.keys_of(table, "t"), keys, strict=False)
        same = all_of(sql("{own} = chosen.{key}", own=own, key=key) for own, key in pairs)
        return statement("outcome.rechecked_rows", rows=source(table), keys=keys, ids=ids, same_unit=same)

    return statement(
        "outcome.recheck",
        relations=replace(scope, source=rows).relations(),
        failures=sql("FROM ({failures})", failures=failures_query(rules, scope.keys)),
        keys=scope.keys,
        positions=scope.failure_positions(),
        ids=ids,
    )
