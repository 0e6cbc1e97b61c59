"""The orders in which donors are lined up, which decide the candidates that a recipient is offered."""

from typing import NamedTuple

import numpy as np

from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database
from canceis_db.engine.sql import NOTHING, Sql, alias, alike, any_of, literal, name, sql, statement
from canceis_db.methods.nim.plan import Plan
from canceis_db.models.rosters import CellValues
from canceis_db.records.encoding import Encoding

USUAL_SEARCH = 2000
_MOST_KEYS = 8
# The last amount is cut finely. Within a band, the file's own order keeps neighbours together.
_FINE_BANDS = 16
# So many recipients with no donor beyond them are a block that was added to the file, and no neighbourhood.
_APPENDED = 20
# A code with no more than this share of a group's donors may well be absent from a recipient's candidates.
_RARE = 0.01


class Queue(NamedTuple):
    """The recipients of one kind, and the order of their line."""

    chosen: Sql
    order: list[Sql]
    # Its order follows from what its recipients lack, in all groups together.
    unlike: bool = False


def queues(db: Database, plan: Plan, records: int) -> list[Queue]:
    """Make `_records` and `_adrift`, for a step with so many records."""
    scope = plan.scope
    sorts = _sorts(plan, records)
    variables = _matching(plan) if sorts else []
    keys = [name(f"likeness{index}") for index in range(len(variables))]
    lacks = [sql("{key} IS NULL", key=key) for key in keys]
    first = "LEFT JOIN (FROM _members WHERE position = 1) USING ({keys})"
    db.run(
        "nim.describe_likeness",
        likeness=[alias(_band(plan, v, v is variables[-1]), f"likeness{index}") for index, v in enumerate(variables)],
        first_member=sql(first, keys=scope.keys) if any(map(scope.in_members, variables)) else NOTHING,
    )
    groups = scope.group_columns
    kinds = db.rows(
        "nim.find_adrift",
        sorts=sql("true" if sorts else "false"),
        groups=[*map(name, groups)],
        same_group=alike("s", "u", groups),
        unlike=any_of(lacks),
        block=_APPENDED,
    )
    # Multiplying by the golden ratio deals the ids out evenly, so that any stretch is a sample of the whole.
    place = {False: name("id"), True: sql("(CAST(id AS HUGEINT) * 2654435769) % 4294967296")}
    found = []
    for kind in kinds:
        chosen = statement("nim.of_kind", **{fact: literal(holds) for fact, holds in kind.items()})
        lacked = db.value("nim.lacked_keys", lacks=lacks, chosen=chosen) if kind["unlike"] else [False] * len(keys)
        shared = [key for key, lacking in zip(keys, lacked, strict=True) if not lacking]
        found.append(Queue(chosen, [*shared, place[kind["appended"]]], kind["unlike"]))
    return found


def rare_code_queue(plan: Plan, encoding: Encoding, provisional: CellValues, records: int) -> Queue | None:
    """Those whom the guide gave a rare code, in a line that has them beside its few donors. Makes `_drawn`."""
    db, scope = encoding.db, plan.scope
    coded = [scope.variables.index(v) for v in scope.checked if v.qualitative and not scope.in_members(v)]
    decides = plan.given.guide_weight > max(plan.weights.values())
    if not (coded and len(provisional.ids) and decides and _sorts(plan, records)):
        return None
    column = max(coded, key=lambda cell: len(np.unique(provisional.values[provisional.cells == cell])))
    variable, own = scope.variables[column], provisional.cells == column
    values = encoding.values(provisional.cells[own], 0 * provisional.cells[own], provisional.values[own])
    codes = values.field("text" if variable.textual else "number")
    code, groups = variable.kernel_operand(name(variable.qualified)), scope.group_columns
    with db.lent("_provisional", {"id": provisional.ids[own], "code": codes}):
        found = db.value(
            "nim.find_rare_codes",
            code=code,
            groups=[*map(name, groups)],
            stratum=[*map(name, groups), name("size")],
            same_group=alike("s", "u", groups),
            search=USUAL_SEARCH,
            rare=literal(_RARE),
        )
    order = [statement("nim.code_or_drawn", code=code), name("id")]
    return Queue(sql("id IN (SELECT id FROM _drawn)"), order) if found else None


def _sorts(plan: Plan, records: int) -> bool:
    return plan.given.chooses_candidates and records > USUAL_SEARCH


def _matching(plan: Plan) -> list[Variable]:
    """What recipients have and donors should share: the heaviest first, and codes before amounts."""
    matched = [v for v, weight in plan.weights.items() if weight and not v.pointer]
    matched.sort(key=lambda v: (-plan.weights[v], v in plan.spacings))
    usable = (v for v in [*matched, *plan.guide.variables] if v not in (*plan.scope.checked, *plan.scope.groups))
    return list(dict.fromkeys(v for v in usable if not v.is_key or v in plan.weights))[:_MOST_KEYS]


def _band(plan: Plan, variable: Variable, last: bool) -> Sql:
    value = variable.operand(name(variable.qualified))
    return plan.spacings[variable].band(value, _FINE_BANDS if last else 1) if variable in plan.spacings else value
