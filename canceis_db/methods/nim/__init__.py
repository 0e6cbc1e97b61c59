"""canceis_nim: nearest-neighbour imputation.

The method is that of Bankier, Poirier and Lachance, "Efficient methodology within the Canadian Census Edit and
Imputation System".
"""

from typing import Annotated, Literal

from canceis_db.engine.procedure import Count, PositiveCount, Range, SqlText, Topic
from canceis_db.methods.nim.audit import audit_results
from canceis_db.methods.nim.plan import Options, make_plan
from canceis_db.records.actions import DONATED_ACTION, sort_records
from canceis_db.records.editing import edit_records
from canceis_db.store.steps import Draws, Step, step_procedure

Weight = Annotated[float, Range(0, 1e12)]


@step_procedure(Topic.IMPUTE, "nim", "nearest neighbour", draws=Draws.WITH_PROBABILITIES)
def canceis_nim(
    step: Step,
    impute: list[str],
    edits: list[str] | None = None,
    respect: list[str] | None = None,
    match: list[str] | None = None,
    weights: dict[str, Weight] | None = None,
    group_by: list[str] | None = None,
    must_match: list[str] | None = None,
    order_by: list[str] | None = None,
    rows: SqlText | None = None,
    donors: PositiveCount = 40,
    search: Count = 2000,
    min_donors: Count = 10,
    alpha: Annotated[float, Range(0.5, 1, above=True)] = 0.9,
    gamma: Annotated[float, Range(1)] = 1.1,
    t: Annotated[float, Range(0, infinite=True)] = 50,
    reorder: bool = False,
    per: Literal["unit", "member"] = "unit",
    guide: dict[str, str] | bool | list[str] | None = None,
    detail: bool = False,
    seed: int = 0,
    guide_weight: Weight = 30,
) -> None:
    """Impute from the nearest donors, changing as little as lets each unit pass its edits."""
    options = Options(donors, search, min_donors, alpha, gamma, t, reorder, guide_weight, detail, seed)
    plan = make_plan(
        step.dictionary,
        impute,
        edits,
        respect,
        match,
        weights,
        group_by,
        must_match,
        order_by,
        per == "member",
        guide,
        options,
    )
    step.db.progress.expect(stage=20, edit=13, search=40, write=20, audit=7)
    edit_records(step, plan.scope, rows, plan.respected)
    if recipients := sort_records(step, plan.scope, DONATED_ACTION):
        # Imported here: numba takes a while to load, and most procedures need none of it.
        from canceis_db.methods.nim.levels import search_levels

        search_levels(step, plan, recipients)
    audit_results(step, plan)
