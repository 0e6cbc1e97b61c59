"""canceis_nim: nearest-neighbour imputation.

The method is that of Bankier, Poirier and Lachance, "Efficient methodology within the Canadian Census Edit and
Imputation System".
"""

from canceis_db.engine.database import Row
from canceis_db.engine.procedure import Topic
from canceis_db.methods.nim.arguments import Arguments
from canceis_db.methods.nim.audit import audit_results
from canceis_db.methods.nim.learning import with_learned_weights
from canceis_db.methods.nim.plan import make_plan
from canceis_db.methods.nim.remote import Workers
from canceis_db.records.actions import DONATED_ACTION, sort_records
from canceis_db.records.editing import edit_records
from canceis_db.store.steps import Donors, Draws, Step, step_procedure


def _shared_guide(given: Row) -> str | None:
    if given.get("blame"):
        return "learns its blame across groups"
    return "fits its guide across groups" if given["guide"] and not isinstance(given["guide"], dict) else None


@step_procedure(
    Topic.IMPUTE,
    "nim",
    "nearest neighbour",
    draws=Draws.WITH_PROBABILITIES,
    donors=Donors.IN_GROUPS,
    ties_groups=_shared_guide,
)
def canceis_nim(step: Step, given: Arguments) -> None:
    """Impute from the nearest donors, changing as little as lets each unit pass its edits."""
    plan = make_plan(step.dictionary, given)
    step.db.progress.expect(stage=20, edit=13, search=40, write=20, audit=7)
    workers = Workers(step, plan)
    edit_records(step, plan.scope, given.rows, plan.respected, elsewhere=workers.edit)
    widened = 0
    if recipients := sort_records(step, plan.scope, DONATED_ACTION):
        # Imported here: numba takes a while to load, and most procedures need none of it.
        from canceis_db.methods.nim.levels import search_levels

        if given.weights == "learn":
            plan = with_learned_weights(step, plan)
        # Some may have been set aside here, for a reason that no worker could see.
        widened = search_levels(step, plan, recipients, sent=recipients == workers.recipients)
    audit_results(step, plan, widened)
