"""The edits that tie what a dwelling keeps to what it is given, which no donor can vouch for."""

from collections import defaultdict
from contextlib import suppress

from canceis_db.dictionary.tables import Table
from canceis_db.edits.compiler import edits_named, home_of, skip_edit
from canceis_db.edits.rules import Edit, variables_of
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import name
from canceis_db.engine.values import key_text
from canceis_db.methods.wdi.plan import Plan
from canceis_db.records.editing import find_faults
from canceis_db.records.scope import Scope, units_of
from canceis_db.records.staging import stage
from canceis_db.store.steps import Step


def warn_of_broken_edits(step: Step, plan: Plan) -> None:
    """After the copying. A donor's own faults are for the steps before or after this one."""
    dictionary, by_home = step.dictionary, defaultdict[Table, list[Edit]](list)
    kept = [dictionary.column(dictionary.table(table), column) for table, column in sorted(plan.kept)]
    kept = [variable for variable in kept if variable not in (plan.status, *plan.must_match) and not variable.is_key]
    for own in dictionary.edits_naming(kept):
        # The step needs no edit, so one whose code list has gone does not stop it.
        with suppress(CanceisError):
            (edit,) = edits_named(dictionary, [own])
            if not edit.soft and (home := home_of([], [edit])) in plan.tables:
                by_home[home].append(edit)
    for home, edits in by_home.items():
        named, names = variables_of(edits), {edit.name for edit in edits}
        questions = [v for v in named if (skip := skip_edit(dictionary, v)) and skip.name in names]
        scope = Scope(dictionary, units_of(dictionary, [home], edits), edits, questions, changes=False)
        stage(scope, ordered=False)
        find_faults(step.db, scope, ())
        key = [(name("u", f"k{n}"), kind) for n, kind in enumerate(scope.key_types[: len(plan.dwellings.unit)])]
        if broken := step.db.value("wdi.broken_by_kept", step=step.name, dwelling=key_text(key)):
            step.warn(
                f"{counted(broken, 'dwelling')} now fail an edit or lack an answer, where the donor does not, by "
                f"keeping {listed(variable.label for variable in kept if variable in named)}. Put that in must_match, "
                "or impute those dwellings' items afterwards."
            )
