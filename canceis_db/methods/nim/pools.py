"""Sorts the staged records into recipients and donors.

`_excluded(id, failed, reason)` has every record that is no donor. `_waiting(id, size, donor_size)` has the recipients
that still need an action, and `_actions` collects what the levels find.
"""

from canceis_db.database import Database
from canceis_db.methods.nim.plan import Plan
from canceis_db.records.staging import imputed_before
from canceis_db.sql import Sql, literal, sql, union_all

ACTION = (
    "STRUCT(donor BIGINT, d_fa DOUBLE, d_fp DOUBLE, d_fpa DOUBLE, probability DOUBLE, chosen BOOLEAN, soft BOOLEAN, "
    "cut_short BOOLEAN, changes STRUCT(variable BIGINT, position BIGINT, donor BIGINT, donor_position BIGINT)[])"
)


def sort_records(db: Database, plan: Plan) -> int:
    """Give the number of recipients that a donor could help."""
    scope = plan.scope
    stuck = {
        number: f"it fails {rule.title}, which names no variable in impute"
        for number, rule in plan.own_rules.items()
        if not rule.soft and not set(rule.variables) & set(scope.checked)
    }
    rowless = [
        sql(
            "SELECT id, true, {reason} FROM _units WHERE {has_row} IS NULL",
            reason=literal(f"it has no row in '{table.name}' to impute into"),
            has_row=scope.has_row(table),
        )
        for table in scope.base
        if len(scope.base) > 1 and not table.member
    ]
    earlier = sql("SELECT id, false, NULL FROM ({ids})", ids=imputed_before(scope, scope.checked))
    reasons = [stuck.get(number, "") for number in range(len(scope.rules))]
    db.run("nim/excluded", reasons=reasons, others=union_all([earlier, *rowless]))
    db.run("nim/waiting", size=scope.size, action=Sql(ACTION))
    return db.value(sql("SELECT count(*) FROM _waiting"))
