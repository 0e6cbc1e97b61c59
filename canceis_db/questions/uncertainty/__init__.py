"""canceis_uncertainty: how much a total moves when the imputation is rerun.

The method is that of Zhang and da Silva, "Assessing CANCEIS imputation uncertainty".
"""

from pathlib import Path
from typing import Annotated

from canceis_db.database import Database
from canceis_db.errors import CanceisError, listed, located
from canceis_db.procedure import Range
from canceis_db.progress import progress
from canceis_db.questions.uncertainty.chain import (
    RANDOM,
    WITH_PROBABILITIES,
    Recorded,
    dependence,
    last_level,
    recorded_steps,
    shared_areas,
)
from canceis_db.questions.uncertainty.replicates import Replicates, last_change
from canceis_db.questions.uncertainty.scratch import Scratch, scratch_copy
from canceis_db.questions.uncertainty.totals import Totals, joined, reaches
from canceis_db.questions.verify import verify
from canceis_db.spec.variables import Variable
from canceis_db.sql import FALSE, TRUE, name, sql, statement, union_all
from canceis_db.store.steps import Step, step_procedure
from canceis_db.store.text import as_text, group_text

_FEWEST_AREAS = 30
_MEANING = "se is how much the figure moves when the imputation is rerun, not its error against the truth"
_FIGURES = ("estimate", "expectation", "var_within", "var_between", "variance", "se", "se_error")
_COLUMNS = (
    dict.fromkeys(("name", "variable", "value", "domain"), "VARCHAR")
    | dict.fromkeys(_FIGURES, "DOUBLE")
    | {"note": "VARCHAR"}
)


@step_procedure(changes_data=False, returns=("uncertainty", _COLUMNS))
def canceis_uncertainty(
    step: Step,
    variables: list[str],
    by: list[str] | None = None,
    replicates: Annotated[int, Range(2)] = 20,
    sample: Annotated[float, Range(0, 1, above=True)] = 1.0,
    seed: int = 0,
    export: str | None = None,
) -> None:
    """The expectation and standard error, over reruns of all the steps, of totals and counts by domain."""
    db, dictionary = step.db, step.dictionary
    asked = dictionary.variables_named(variables)
    if not asked:
        raise CanceisError("variables is empty. Name at least one.")
    with located("by"):
        domains = dictionary.variables_named(by, dictionary.tables_of(asked))
    if export is not None and (sample < 1 or any(Path(export).glob("replicate_*"))):
        raise CanceisError("export needs sample := 1 and a folder that holds no replicates yet.")
    if faults := [f"{check['check_name']}: {check['detail']}" for check in verify(db, edits=False) if not check["ok"]]:
        raise CanceisError(
            f"the recorded steps no longer account for processing, so they cannot be replayed. {faults[0]}."
        )
    steps = recorded_steps(dictionary)
    lasts = [last_change(steps, Totals(variable, domains, [])) for variable in asked]
    steps = steps if export else steps[: max(steps.index(last) + 1 if last else 0 for last in lasts)]
    areas = [area for area in shared_areas(dictionary, steps) if all(reaches(v.table, area) for v in asked)]
    totals = [Totals(variable, domains, areas) for variable in asked]
    taken = _draw_areas(step, totals[0], sample, seed) if sample < 1 else None
    by_area = statement("uncertainty/by_area")
    estimates = union_all(
        sql("SELECT {n} AS variable, * FROM ({q})", n=n, q=own.standing(dictionary)) for n, own in enumerate(totals)
    )
    db.run("uncertainty/start", estimates=sql("WITH _replicate AS ({e}) {by_area}", e=estimates, by_area=by_area))
    levels = {own.name: last_level(dictionary, own, areas) for own in steps if areas and own.method in RANDOM}
    with scratch_copy(dictionary) as scratch:
        runs = Replicates(scratch, steps, totals, levels, whole=export is not None)
        if taken:
            with db.lent("_replicate", runs.run(None)):
                db.run(sql("CREATE OR REPLACE TEMP TABLE _main AS {by_area}", by_area=by_area))
            _keep_sampled(db, scratch, areas)
        runs.stage()
        for number in progress(range(1, replicates + 1), f"Replicates for '{step.name}'"):
            with db.lent("_replicate", runs.run(step.salt(seed, number), _folder(export, number))):
                db.run("uncertainty/add", replicate=by_area)
    why = dependence(steps, areas) or (f"{listed(sorted(runs.widened))} widened a group" if runs.widened else None)
    parts = statement("uncertainty/parts", b=replicates)
    result = statement("uncertainty/full", parts=parts, by_area=FALSE if why else TRUE)
    remarks = [f"{why}, so the variance between replicates is that of the whole file"] if why else []
    if taken:
        result = statement("uncertainty/sampled", parts=parts, **taken)
        remarks = [f"scaled up from {taken['taken']:,} of {taken['areas']:,} areas"]
        if why:
            remarks.append(f"approximate, since {why}")
            step.warn(
                f"the areas are not independent, since {why}, so a sample of them is approximate. Use sample := 1."
            )
    notes = ["; ".join([_MEANING, *remarks, *_by_reruns(last, steps)]) for last in lasts]
    db.run("uncertainty/audit", step=step.name, result=result, labels=[v.label for v in asked], notes=notes)
    db.notices.append(f"{_MEANING}, which is larger.")


def _by_reruns(last: Recorded | None, steps: list[Recorded]) -> list[str]:
    if last and last.method not in WITH_PROBABILITIES and any(step.method in RANDOM for step in steps):
        return [f"'{last.name}' gives no probabilities, so this is the variance of plain reruns"]
    return []


def _folder(export: str | None, number: int) -> Path | None:
    if export is None:
        return None
    try:
        (folder := Path(export, f"replicate_{number:03}")).mkdir(parents=True)
    except OSError as error:
        raise CanceisError(f"cannot write to '{export}': {error.strerror}. Give export another folder.") from None
    return folder


def _draw_areas(step: Step, totals: Totals, share: float, seed: int) -> dict[str, int]:
    if not totals.areas:
        raise CanceisError(
            "sample needs an area column by which every replayed step is grouped, and there is none. Use sample := 1."
        )
    step.db.run("uncertainty/sample", **totals.area_parts(step.dictionary), salt=step.salt(seed), share=share)
    taken = step.db.row(sql("SELECT count(*) AS taken, max(areas) AS areas FROM _sampled"))
    if taken["taken"] < _FEWEST_AREAS:
        raise CanceisError(
            f"sample would draw {taken['taken']} areas, and fewer than {_FEWEST_AREAS} say too little. Raise it."
        )
    return taken


def _keep_sampled(db: Database, scratch: Scratch, areas: list[Variable]) -> None:
    """Cut the scratch tables down to the sampled areas. Those that name the areas go last, since the rest need them."""
    dictionary = scratch.dictionary
    named = [dictionary.table(area.table.name) for area in areas]
    with scratch.db.lent("_sampled_areas", db.arrow(sql("SELECT area FROM _sampled"))):
        for table in sorted(dictionary.tables.values(), key=lambda table: (table in named, -len(table.keys))):
            if all(reaches(table, area) for area in areas):
                rows, aliases = joined(table, named)
                area = group_text([(as_text(name(aliases[v.table], v.name), v.type), "VARCHAR") for v in areas])
                scratch.db.run("uncertainty/keep_sampled", table=table.relation, rows=rows, area=area)
