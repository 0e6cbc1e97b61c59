"""The orders in which donors are lined up, which decide the candidates that a recipient is offered."""

from typing import NamedTuple

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.engine.sql import NOTHING, Sql, alias, alike, any_of, name, sql
from canceis_db.methods.nim.plan import Plan

USUAL_SEARCH = 2000
_MOST_KEYS = 8
# The last amount is cut finely. Within a band, the file's own order keeps neighbours together.
_FINE_BANDS = 16
# So many recipients with no donor beyond them are a block that was added to the file, and no neighbourhood.
_APPENDED = 20


class Queue(NamedTuple):
    """The recipients of one kind, and the order of their line."""

    appended: bool
    unlike: bool
    order: list[Sql]


def queues(db: Database, plan: Plan) -> list[Queue]:
    """Make `_records` and `_adrift`."""
    scope = plan.scope
    sorts = plan.given.chooses_candidates and db.value(sql("SELECT count(*) FROM _units")) > USUAL_SEARCH
    variables = _matching(plan) if sorts else []
    keys = [name(f"likeness{index}") for index in range(len(variables))]
    first = "LEFT JOIN (FROM _members WHERE position = 1) USING ({keys})"
    db.run(
        "nim.describe_likeness",
        likeness=[alias(_band(plan, v, v is variables[-1]), f"likeness{index}") for index, v in enumerate(variables)],
        first_member=sql(first, keys=scope.keys) if any(map(scope.in_members, variables)) else NOTHING,
    )
    groups = [f"g{index}" for index in range(len(scope.groups))]
    kinds = db.rows(
        "nim.find_adrift",
        sorts=sql("true" if sorts else "false"),
        groups=[*map(name, groups)],
        same_group=alike("s", "u", groups),
        unlike=any_of(sql("{key} IS NULL", key=key) for key in keys),
        block=_APPENDED,
    )
    # Multiplying by the golden ratio deals the ids out evenly, so that any stretch is a sample of the whole.
    place = {False: name("id"), True: sql("(CAST(id AS HUGEINT) * 2654435769) % 4294967296")}
    return [Queue(**kind, order=[*keys * (not kind["unlike"]), place[kind["appended"]]]) for kind in kinds]


def _matching(plan: Plan) -> list[Variable]:
    """What recipients have and donors should share: the heaviest first, and codes before amounts."""
    matched = [v for v, weight in plan.weights.items() if weight]
    matched.sort(key=lambda v: (-plan.weights[v], v in plan.spacings))
    usable = (v for v in [*matched, *plan.guide.variables] if v not in (*plan.scope.checked, *plan.scope.groups))
    return list(dict.fromkeys(v for v in usable if not v.is_key or v in plan.weights))[:_MOST_KEYS]


def _band(plan: Plan, variable: Variable, last: bool) -> Sql:
    value = variable.operand(name(variable.qualified))
    return plan.spacings[variable].band(value, _FINE_BANDS if last else 1) if variable in plan.spacings else value
