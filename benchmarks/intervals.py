"""How often the 95% intervals of canceis_uncertainty hold the truth, and how wide they are.

Each trial is a new population, or a real deck blanked afresh. Who answers depends on a variable that the step matches
on. `width` is the mean width over that of 1.96 times the real root mean squared error on each side, and `rmse` the
root mean square of that column over the real one.
"""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pandas

import canceis_db
import decks

UNITS = 1000
BANDS = [0, 250, 500, 1000, 2000, 4000, 8000]
CODES = "CALL canceis_variable('kind', codes := [1, 2, 3]);"
STEPS = {
    "one matching code": "CALL canceis_nim('s', ['y'], match := ['code'], {apart})",
    "heavily weighted amount": "CALL canceis_nim('s', ['y'], match := ['x'], weights := {{x: 50}}, {apart})",
    "donors := 1": "CALL canceis_nim('s', ['y'], match := ['x'], donors := 1, {apart})",
    "guide": "CALL canceis_nim('s', ['y'], match := ['x'], guide := true)",
    "EM": f"CALL canceis_em('s', ['y'], match := ['code'], bands := {{{{y: {BANDS}}}}}, group_by := ['trial'])",
    "log-linear": CODES + "CALL canceis_loglinear('s', ['kind'], ['code', 'trial'], model := 3)",
    "WDI": "CALL canceis_wdi('s', 'status', ['trial', 'code'], match := ['code'], {apart})",
    "two modules": CODES
    + """CALL canceis_nim('first', ['kind'], match := ['x'], {apart});
        CALL canceis_nim('s', ['y'], match := ['kind', 'x'], {apart})""",
    "households": "CALL canceis_nim('s', ['y'], match := ['x'], {apart})",
    "sampling weight": "CALL canceis_nim('s', ['y'], match := ['code'], sampling_weight := 'w', {apart})",
}
# One model would learn from all the populations of a call.
ALONE = ("guide", "acs", "pslm")
RATES = {
    "acs": {"age": 0.04, "marital": 0.03, "relationship": 0.02},
    "pslm": {"age": 0.015, "marital": 0.01, "relationship": 0.01},
}


def population(random, trial, households):
    """x and its bands, `code`, predict the skewed amount y, the code `kind`, and who answers."""
    size = random.integers(1, 4, UNITS // 2) if households else np.ones(UNITS, int)
    unit = np.repeat(np.arange(len(size)), size)
    level, shared = random.normal(size=(2, len(size)))[:, unit]
    own = 0.7 * shared + 0.7 * random.normal(size=len(unit))
    code = np.digitize(level, [-0.8, -0.25, 0.25, 0.8])
    chance = 0.1 + 0.1 * code
    blank = random.random(len(size))[unit] < chance
    return pandas.DataFrame(
        {"trial": trial, "unit": trial * UNITS + unit}
        | {"code": code.astype(str), "x": np.round(np.exp(3 + 0.6 * level), 1)}
        | {"member": np.arange(len(unit)) - np.repeat(np.cumsum(size) - size, size) + 1}
        | {"y": np.round(np.exp(7 + 0.5 * level + 0.7 * own)), "w": random.choice([5, 10, 40], len(size))[unit]}
        | {"kind": 1 + np.digitize(0.6 * level + 0.5 * own + 0.6 * random.normal(size=len(unit)), [0.7, 1.9])}
        | {"y_blank": blank}
        | {"kind_blank": np.where(random.random(len(unit)) < 0.5, blank, random.random(len(unit)) < chance)}
    )  # fmt: skip


def simulated(connection, row, trials):
    """Impute. Give the truth's rows, the variables to ask for, and further arguments."""
    households, step = row in ("WDI", "households"), STEPS[row]
    truth = pandas.concat(population(np.random.default_rng([trial, 21]), trial, households) for trial in trials)
    connection.register("truth", truth)
    asked = [name for name in ("y", "kind") if f"['{name}']," in step] or ["y", "kind"]
    if row == "WDI":
        load = f"""CREATE TABLE d AS SELECT DISTINCT unit, trial, code, if(y_blank, 3, 1) AS status FROM truth;
            CREATE TABLE t AS SELECT unit, member, y, kind FROM truth WHERE NOT y_blank;
            CALL canceis_load('d', 'd', 'unit'); CALL canceis_load('t', 't', 'unit', 'member'); {CODES}"""
    else:
        columns = ", ".join(f"if({name}_blank, NULL, {name}) AS {name}" for name in asked)
        load = f"""CREATE TABLE t AS SELECT unit, member, trial, code, x, w, {columns} FROM truth;
            CALL canceis_load('t', 't', 'unit'{", 'member'" * households});"""
    decks.quietly(connection, load + step.format(apart="must_match := ['trial']"))
    return truth, asked, "w" if row == "sampling weight" else None


def deck(connection, row, trials):
    """Blanked at the deck's own rates, but three times as often in large households as in small ones."""
    (trial,), truth, script = trials, _truth(row), decks.example(row)
    random = np.random.default_rng([trial, 21])
    if row == "pslm":
        truth = truth[truth.household.isin(random.choice(truth.household.unique(), 4000, replace=False))]
    persons = truth.assign(trial=trial)
    size = truth.groupby("household").household.transform("size")
    odds = np.where(size > size.median(), 3, 1)
    for name, rate in RATES[row].items():
        persons[name] = persons[name].convert_dtypes().mask(random.random(len(truth)) < rate * odds / odds.mean())
    connection.register("blanked", persons)
    rules = script[script.index("CALL canceis_variable") :]
    decks.quietly(
        connection,
        "CREATE TABLE t AS FROM blanked; CALL canceis_load('persons', 't', 'household', 'person');"
        + re.match(r"(?s).*?CALL canceis_nim\(.*?\);", rules)[0],
    )
    return truth.assign(trial=trial), list(RATES[row]), None


@cache
def _truth(row):
    return decks.read(row, "persons_truth")


@cache
def _connection():
    connection = canceis_db.connect()
    return connection.execute("SET threads = 1; ATTACH ':memory:' AS spare; COPY FROM DATABASE memory TO spare")


def figures(row, replicates, trials):
    """Each trial's figures, beside their truth."""
    connection = _connection()
    connection.execute("USE spare; DETACH memory; ATTACH ':memory:' AS memory; COPY FROM DATABASE spare TO memory")
    truth, asked, weight = (simulated if row in STEPS else deck)(connection.execute("USE memory"), row, trials)
    call = "CALL canceis_uncertainty('u', ?, by := ['trial'], replicates := ?, sampling_weight := ?)"
    decks.quietly(connection, call, [asked, replicates, weight])
    found = connection.sql(
        "SELECT * REPLACE (coalesce(value, '') AS value), domain::INT AS trial FROM audit.uncertainty"
    )
    found, true, weights = found.df(), [], truth[weight] if weight else pandas.Series(1, truth.index)
    for name in asked:
        amount = name in ("y", "age")
        cells = pandas.DataFrame(
            {"trial": truth.trial, "variable": name, "value": "" if amount else truth[name].astype(str)}
        )
        true.append(cells.assign(truth=weights * truth[name] if amount else weights))
    true = pandas.concat(true).groupby(["trial", "variable", "value"], as_index=False).truth.sum()
    return found.merge(true, how="left").fillna({"truth": 0})


def summary(found):
    error = found.estimate - found.truth
    real = np.sqrt(np.mean(error**2))
    return pandas.Series(
        {
            "trials": len(found),
            "coverage": ((found.low <= found.truth) & (found.truth <= found.high)).mean(),
            "width": (found.high - found.low).mean() / (2 * 1.96 * real),
            "rmse": np.sqrt(np.mean(found.rmse**2)) / real,
            "coverage by se": (abs(error) <= 1.96 * found.se).mean(),
            "bias": error.mean() / real,
            "error": real,
            "none": found.low.isna().sum(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first trial's seed")
    parser.add_argument("--together", type=int, default=15, help="populations in one call, each in a group of its own")
    parser.add_argument("--replicates", type=int, default=4)
    parser.add_argument("--only", type=re.compile, default="", metavar="PATTERN")
    options = parser.parse_args()
    rows = [*STEPS, *["acs", "pslm"] * decks.SHARED.exists()]
    trials = range(options.first, options.first + options.trials)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for row in filter(options.only.search, rows):
            size = 1 if row in ALONE else options.together
            calls = [trials[start : start + size] for start in range(0, len(trials), size)]
            found = pandas.concat(pool.map(partial(figures, row, options.replicates), calls), ignore_index=True)
            # Nothing is in doubt about the count of heads.
            found = found[
                (found.estimate != found.truth).groupby([found.variable, found.value]).transform("any").to_numpy()
            ]
            print(f"\n{row}\n{found.groupby(['variable', 'value']).apply(summary).round(2).to_string()}", flush=True)


if __name__ == "__main__":
    main()
