"""canceis_uncertainty: how much a total moves when the imputation is rerun, and how far it is from the truth.

The method for the first is that of Zhang and da Silva, "Assessing CANCEIS imputation uncertainty".
"""

from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated

from canceis_db.assess.replay.chain import (
    Recorded,
    check_accounted,
    dependence,
    last_level,
    recorded_steps,
    shared_areas,
)
from canceis_db.assess.replay.rows import reaches
from canceis_db.assess.uncertainty.halves import Halves
from canceis_db.assess.uncertainty.intervals import make_intervals
from canceis_db.assess.uncertainty.remote import on_cluster
from canceis_db.assess.uncertainty.replicates import Question, Replicate, Replicates
from canceis_db.assess.uncertainty.totals import Totals
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.errors import CanceisError, counted, listed, located
from canceis_db.engine.procedure import Range, Topic
from canceis_db.engine.sql import sql, union_all
from canceis_db.engine.values import is_number
from canceis_db.engine.version import __version__
from canceis_db.store.steps import Step, step_procedure

_FEWEST_AREAS = 30
# A mean over fewer areas, in a step's SQL, does not move a whole total by this share; a sum over fewer does.
_MOST_SHIFT = 0.1
_MEANING = "se is how much the figure moves when the imputation is rerun, not its error against the truth"
_FIGURES = ("estimate", "expectation", "var_within", "var_between", "variance", "se", "se_error")
_COLUMNS = dict.fromkeys(("name", "variable", "value", "domain"), "VARCHAR") | dict.fromkeys(_FIGURES, "DOUBLE")
_COLUMNS |= {"note": "VARCHAR"} | dict.fromkeys(("rmse", "low", "high"), "DOUBLE")
# One pair of runs with half of the donors for so many replicates, within these limits.
_REPLICATES_PER_PAIR, _FEWEST_PAIRS, _MOST_PAIRS = 10, 2, 20


@dataclass(frozen=True)
class Arguments:
    """Those of canceis_uncertainty.

    name: that of these figures in audit.uncertainty. Using it again replaces them, and undoes no step
    variables: those to give figures for: the total of a quantity, or the count of each code
    by: the columns whose values make the domains; by default the whole file is one
    replicates: how many times the steps are replayed with fresh seeds
    sample: replicate only this share of the areas by which every step is grouped, at least 30 of them, and scale up by
        the main run's own expectations and variances. A domain with no sampled area gets NULL
    export: a folder for the replicates as completed data: replicate_001/persons.parquet and so on
    sampling_weight: the variable by which each row counts in the totals
    level: the chance that the interval from low to high holds the figure that full response would have given
    """

    variables: list[str]
    by: list[str] | None = None
    replicates: Annotated[int, Range(2)] = 20
    sample: Annotated[float, Range(0, 1, above=True)] = 1.0
    seed: int = 0
    export: str | None = None
    sampling_weight: str | None = None
    level: Annotated[float, Range(0.5, 0.9999)] = 0.95


@step_procedure(
    Topic.REVIEW, "uncertainty", "uncertainty", _COLUMNS, table="uncertainty", changes_data=False, runs_stored_sql=True
)
def canceis_uncertainty(step: Step, given: Arguments) -> None:
    """For totals and counts by domain: how much reruns of all the steps move them, and an interval for the truth."""
    db, dictionary, replicates, sample = step.db, step.dictionary, given.replicates, given.sample
    asked = dictionary.variables_named(given.variables)
    if not asked:
        raise CanceisError("variables is empty. Name at least one.")
    with located("by"):
        domains = dictionary.variables_named(given.by, dictionary.tables_of(asked))
    weight = _weight(dictionary, given.sampling_weight, asked)
    export = None if given.export is None else str(db.path(given.export))
    if export is not None and (sample < 1 or any(Path(export).glob("replicate_*"))):
        raise CanceisError("export needs sample := 1 and a folder that holds no replicates yet.")
    runs = 2 * min(max(replicates // _REPLICATES_PER_PAIR, _FEWEST_PAIRS), _MOST_PAIRS)
    db.progress.expect(prepare=2, halve=2 * runs * sample, replicate=replicates * sample)
    db.progress.begin("prepare")
    check_accounted(dictionary)
    steps = recorded_steps(dictionary)
    lasts = [Totals(n, variable, domains, [], weight).last_change(steps) for n, variable in enumerate(asked)]
    steps = steps if export else steps[: max(steps.index(last) + 1 if last else 0 for last in lasts)]
    areas = [area for area in shared_areas(dictionary, steps) if all(reaches(v.table, area) for v in asked)]
    totals = [Totals(n, variable, domains, areas, weight) for n, variable in enumerate(asked)]
    taken = _draw_areas(step, totals[0], sample, given.seed) if sample < 1 else None
    db.run("uncertainty.start", totals=union_all(own.standing(dictionary) for own in totals))
    levels = {own.name: last_level(dictionary, own, areas) for own in steps if areas and own.is_random}
    sampled = db.arrow(sql("SELECT area FROM _sampled")) if taken else None
    salts = [step.salt(given.seed, number) for number in range(1, replicates + 1)]
    widened: set[str] = set()
    question = Question(steps, totals, levels, sampled, whole=export is not None)
    with ExitStack() as stack:
        here = cache(lambda: Replicates(dictionary, question, stack))
        _check_replays(step, question, here)
        db.progress.begin("halve")
        halves = Halves(dictionary, steps, totals, step.salt(given.seed, "halves"), runs)
        halved = here().halve(halves, replicates) if halves.runs else []
        db.progress.begin("replicate")
        for done, found in enumerate(stack.enter_context(closing(_replicate(step, question, here, salts, export))), 1):
            with db.lent("_replicate", found.totals):
                db.run("uncertainty.add")
            widened |= found.widened
            db.progress.advance(done / replicates)
    why = dependence(steps, areas) or (f"{listed(sorted(widened))} widened a group" if widened else None)
    db.run("uncertainty.by_area", replicates=replicates)
    remarks = _scale_up(step, steps, taken, why) if taken else _add_up(step, why)
    remarks += ["replayed by today's method, which gives other cells"] * ("replayed_by" in step.notes)
    notes = ["; ".join([_MEANING, *remarks, *_by_reruns(last, steps)]) for last in lasts]
    about = {"independent": not why, "sampled": bool(taken), "replicates": replicates}
    make_intervals(dictionary, steps, totals, halves, halved, given.level, about)
    db.run("uncertainty.audit", step=step.name, labels=[v.label for v in asked], notes=notes)
    if large := db.value("uncertainty.too_large", step=step.name):
        raise CanceisError(
            f"{large} has values too large to give a variance. If they are slips, set its max with canceis_variable "
            "and impute again; else derive it in larger units."
        )
    db.notices.append(f"{_MEANING}: for that, see rmse, low and high.")


def _weight(dictionary: Dictionary, given: str | None, asked: list[Variable]) -> Variable | None:
    if given is None:
        return None
    with located("sampling_weight"):
        weight = dictionary.variable(given, dictionary.tables_of(asked))
        if not is_number(weight.type):
            raise CanceisError(f"{weight.label} is not a number. Name the column of weights.")
    for variable in asked:
        if rows := dictionary.db.value(
            "uncertainty.bad_weights", **Totals(0, variable, [], [], weight).parts(dictionary)
        ):
            raise CanceisError(
                f"the sampling weight {weight.label} is missing, negative or over 1e30 in {counted(rows, 'row')} "
                f"with a value of {variable.label}. Mend it with canceis_update."
            )
    return weight


def _add_up(step: Step, why: str | None) -> list[str]:
    """Make `_figures`, and say how. `why` is what keeps the areas from being independent."""
    step.db.run("uncertainty.add_up", independent=not why)
    return [f"{why}, so the variance between replicates is that of the whole file"] if why else []


def _scale_up(step: Step, steps: list[Recorded], taken: dict[str, int], why: str | None) -> list[str]:
    across = [own.name for own in steps if own.reads_across]
    if across and step.db.value("uncertainty.sample_shift", most=_MOST_SHIFT):
        raise CanceisError(f"the SQL of {listed(across)} needs all the areas, not a sample. Use sample := 1.")
    step.db.run("uncertainty.scale_up", **taken)
    if why:
        step.warn(f"the areas are not independent, since {why}, so a sample of them is approximate. Use sample := 1.")
    return [
        f"scaled up from {taken['taken']:,} of {taken['areas']:,} areas",
        *[f"approximate, since {why}"] * bool(why),
    ]


def _check_replays(step: Step, question: Question, here: Callable[[], Replicates]) -> None:
    """With a sample, it also leaves the main run's own moments in `_main`."""
    db = step.db
    if any(own.may_differ or own.is_older for own in question.steps):
        with db.lent("_replicate", here().first.reproduce()):
            if (number := db.value("uncertainty.differs")) is not None:
                _explain_difference(step, question.steps, question.totals[number].variable.label)
    if question.sampled is not None:
        with db.lent("_replicate", here().first.run(None).totals):
            db.run("uncertainty.main_run")


def _replicate(
    step: Step, question: Question, here: Callable[[], Replicates], salts: list[str], export: str | None
) -> Generator[Replicate]:
    address, done = step.db.control.cluster, 0
    for found in on_cluster(step.dictionary, question, salts, address) if address and export is None else ():
        done += 1
        yield found
    if done < len(salts):
        if address:
            step.db.notices.append("Replicates were made on this machine, since they need its files, tables or macros.")
        yield from here().make(salts[done:], [_folder(export, n + 1) for n in range(done, len(salts))])


def _explain_difference(step: Step, steps: list[Recorded], label: str) -> None:
    """A replay with the same seeds gives other totals of this variable."""
    unsteady = listed([own.name for own in steps if own.may_differ])
    if not (older := [own for own in steps if own.is_older]):
        raise CanceisError(
            f"a replay with the same seeds gives other totals of {label}. "
            f"The SQL of {unsteady} reads a table or file that has changed, chance or the clock. "
            "Use the search_path and TimeZone that it had, or run the script again; in place of random(), "
            "write canceis_uniform(seed, key, 1)."
        )
    step.notes["replayed_by"] = __version__
    step.warn(
        f"{listed([own.name for own in older])} ran under release {older[0].row['version']}, and today's method no "
        f"longer gives the stored totals of {label}"
        + f" (or else what the SQL of {unsteady} reads has changed)"
        * any(own.may_differ for own in steps)
        + ". The replicates are of today's method, and the estimate is the stored one. For one method throughout, run "
        "the script again."
    )


def _by_reruns(last: Recorded | None, steps: list[Recorded]) -> list[str]:
    if last and not last.has_probabilities and any(step.is_random for step in steps):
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
    step.db.run("uncertainty.sample", **totals.area_parts(step.dictionary), salt=step.salt(seed), share=share)
    taken = step.db.row(sql("SELECT count(*) AS taken, max(areas) AS areas FROM _sampled"))
    if taken["taken"] < _FEWEST_AREAS:
        raise CanceisError(
            f"sample would draw {taken['taken']} areas, and fewer than {_FEWEST_AREAS} say too little. Raise it."
        )
    return taken
