"""Which cells a guided step changes, with blame and without; and how many suspects are truly wrong.

PSLM is damaged afresh from its truth for each seed. ACS and the family deck keep their own damage, and the seed is the
step's.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas

import decks
from accuracy import GUIDES, show

PERSON = ["relationship", "age", "sex", "marital"]
VARIABLES = {
    "pslm": PERSON,
    "acs": PERSON,
    "family": [*PERSON, "birth_year", "spouse_line", "father_line", "mother_line"],
}
# As in the deck itself.
BLANKS = {"relationship": 0.01, "age": 0.015, "sex": 0.005, "marital": 0.01}
TOP = 300


def other_values(persons, rate, random):
    """The kind that the models learn from."""
    for variable in ("relationship", "age", "marital"):
        hit = random.random(len(persons)) < rate
        persons.loc[hit, variable] = random.choice(persons[variable].to_numpy(), hit.sum())


def slips(persons, rate, random):
    """One of an age's two digits is another."""
    hit = random.random(len(persons)) < 2 * rate
    age, place = persons.age[hit].to_numpy(), random.choice([1, 10], hit.sum())
    digit = age // place % 10
    persons.loc[hit, "age"] = age + place * ((digit + random.integers(1, 10, hit.sum())) % 10 - digit)


def swapping(variables):
    """Between two persons who are listed one after the other."""

    def swap(persons, rate, random):
        first = np.flatnonzero((random.random(len(persons)) < rate) & (persons.household.diff(-1) == 0))
        first = first[np.diff(first, prepend=-2) > 1]
        for variable in variables:
            persons.loc[[*first, *first + 1], variable] = persons[variable].to_numpy()[[*first + 1, *first]]

    return swap


KINDS = {"values": other_values, "slips": slips, "rows": swapping(PERSON), "ages": swapping(["age"])}


def prepared(deck, kind, seed, options, folder):
    """A connection with the damaged deck and its `truth`, and the guided call."""
    truth, data = decks.read(deck, "persons_truth"), decks.SHARED / "data"
    if deck == "pslm":
        persons, random = truth.copy(), np.random.default_rng(seed)
        KINDS[kind](persons, options.rate, random)
        for variable, share in BLANKS.items():
            persons[variable] = persons[variable].convert_dtypes().mask(random.random(len(persons)) < share)
    if deck == "family":
        persons = decks.read(deck, "persons").convert_dtypes()
        persons = persons[pandas.factorize(persons.household)[0] % options.one_in == 0]
    if deck != "acs":
        data = Path(folder)
        (data / deck).mkdir(exist_ok=True)
        persons.to_parquet(data / deck / "persons.parquet")
    connection, call = decks.prepared(deck, data)
    connection.execute("SET threads = 1")
    connection.from_df(truth).create("truth")
    call = decks.with_arguments(call, f"guide := {GUIDES[deck]}") if deck in GUIDES else call
    return connection, decks.with_arguments(call, f"seed := {seed}")


def timed(connection, call):
    start = time.process_time()
    decks.quietly(connection, call)
    return time.process_time() - start


def score(connection, deck):
    def count(condition):
        return " + ".join(f"count_if({condition.format(variable)})" for variable in VARIABLES[deck])

    # ACS has invalid codes too, which every step changes.
    valid = "(r.age = 999 AND '{0}' = 'age' OR r.sex::TEXT = '9' AND '{0}' = 'sex') IS NOT true"
    query = f"""
        SELECT {count("r.{0} = t.{0} AND i.{0} <> r.{0}")} AS "right changed",
            {count("r.{0} <> t.{0} AND i.{0} <> r.{0} AND " + valid)} AS "wrong changed",
            count_if(i.age < 15 AND i.marital::TEXT NOT IN ('never_married', '5')
                AND (i.age, i.marital) IS DISTINCT FROM (r.age, r.marital)
                AND NOT (t.age < 15 AND t.marital = i.marital)) AS "children married",
            avg((i.relationship = t.relationship)::INTEGER) FILTER (r.relationship IS NULL) AS "relationship right",
            avg(abs(i.age - t.age)) FILTER (r.age IS NULL) AS "age error",
            (SELECT count(*) FROM diagnostics.unresolved) AS unresolved,
            (SELECT count(*) FROM audit.warnings WHERE message LIKE 'its repairs added%') AS "warned of"
        FROM response.persons AS r
        JOIN processing.persons AS i USING (household, person)
        JOIN truth AS t USING (household, person)"""
    return connection.sql(query).df().iloc[0].to_dict()


def suspects(connection, seed):
    """The likeliest first, each with whether it is wrong."""
    seconds = timed(connection, f"CALL canceis_suspects('suspects', {PERSON}, given := ['person'], seed := {seed})")
    cells = " UNION ALL ".join(
        f"SELECT household::TEXT AS unit, person::TEXT AS member, '{v}' AS variable, {v}::TEXT AS true_value FROM truth"
        for v in PERSON
    )
    query = f"""SELECT probability, value <> true_value AS wrong
        FROM audit.suspects JOIN ({cells}) USING (unit, member, variable)
        ORDER BY probability DESC, unit, member, variable"""
    found = connection.sql(query).df()
    top = found.wrong[:TOP].mean()
    print(f"  {len(found)} suspects in {seconds:.1f} s; wrong among the top {TOP}: {top:.1%}", flush=True)
    return found


def run(deck, kind, options, folder):
    results, listed = [], []
    for seed in options.seeds:
        print(f"{deck}, {kind}, seed {seed}")
        connection, call = prepared(deck, kind, seed, options, folder)
        with connection:
            if deck == "pslm":
                listed.append(suspects(connection, seed))
            for method, blame in [("guided", False), ("with blame", True)] * (not options.no_steps):
                seconds = timed(connection, decks.with_arguments(call, f"blame := {blame}"))
                results.append((method, score(connection, deck) | {"CPU seconds": seconds}))
                print(f"  {method}:", *(f"{figure:.4g}" for figure in results[-1][1].values()), flush=True)
    show(f"{deck.upper()}, {kind}", results)
    if listed:
        cells = pandas.concat(listed)
        bands = cells.groupby(pandas.cut(cells.probability, [0, 0.2, 0.4, 0.6, 0.8, 1]), observed=True)
        table = bands.agg(cells=("wrong", "size"), said=("probability", "mean"), wrong=("wrong", "mean"))
        print(table.round(2).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decks", nargs="+", choices=list(VARIABLES), default=list(VARIABLES))
    parser.add_argument("--kinds", nargs="+", choices=list(KINDS), default=list(KINDS), help="of error, in PSLM")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--rate", type=float, default=0.002, help="of errors in a variable of PSLM")
    parser.add_argument("--one-in", type=int, default=3, help="of the family deck's households")
    parser.add_argument("--no-steps", action="store_true", help="the suspects only")
    options = parser.parse_args()
    if not decks.SHARED.exists():
        sys.exit("The truth decks in ../shared are absent.")
    with tempfile.TemporaryDirectory() as scratch:
        for deck in options.decks:
            for kind in options.kinds if deck == "pslm" else ["its own errors"]:
                run(deck, kind, options, scratch)
