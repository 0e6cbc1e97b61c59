"""Accuracy on the two truth decks, beside the other tools.

Our rows are means over seeds; each peer runs once. All are scored alike, over the cells that were blanked.
"""

import argparse
import re
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import pandas

import decks

GUIDES = {
    "acs": "['school', 'education', 'employment', 'hours_worked', 'wages', 'other_income', 'income']",
    "pslm": "['person']",
}
PEERS = {
    "VIM kNN, k=1": ("VIM", "vim_knn.R", 1, "hand"),
    "VIM kNN, k=5": ("VIM", "vim_knn.R", 5, "hand"),
    "mice, cart": ("mice", "mice_pmm.R", "cart", 5),
}
SCORES = {
    "relationship_right": "relationship right",
    "age_mae": "age error",
    "right_cells_changed": "right cells changed",
    "left_missing": "left missing",
    "households_breaking_rules": "households failing",
}
DISTANCES = """
WITH cells AS (
    SELECT d.age IS NULL OR d.age = 999 AS age_blank, d.relationship IS NULL AS relationship_blank,
        t.age AS true_age, i.age, t.relationship::TEXT AS true_relationship,
        -- A peer may write the code 1 as 1.0.
        regexp_replace(i.relationship::TEXT, '[.]0$', '') AS relationship
    FROM damaged d JOIN truth t USING (household, person) JOIN imputed i USING (household, person)
),
ages AS (
    SELECT sum(sum(step)) OVER (ORDER BY value) AS gap
    FROM (SELECT unnest([true_age, age]) AS value, unnest([1, -1]) AS step FROM cells WHERE age_blank)
    GROUP BY value
),
relationships AS (
    SELECT sum(step) AS gap
    FROM (
        SELECT unnest([true_relationship, relationship]) AS value, unnest([1, -1]) AS step
        FROM cells WHERE relationship_blank
    )
    GROUP BY value
)
SELECT (SELECT sum(abs(gap)) FROM relationships) / 2 / count(*) FILTER (relationship_blank) AS "relationship distance",
    (SELECT max(abs(gap)) FROM ages) / count(*) FILTER (age_blank) AS "age distance",
    stddev(age) FILTER (age_blank) / stddev(true_age) FILTER (age_blank) AS "age sd ratio"
FROM cells
"""


def score(deck, imputed, seconds):
    found = decks.peer("score.py", deck, imputed)
    folder = decks.SHARED / "data" / deck
    with duckdb.connect() as connection:
        files = {
            "damaged": next(folder.glob("persons.*")),
            "truth": next(folder.glob("persons_truth.*")),
            "imputed": imputed,
        }
        for name, path in files.items():
            read = connection.read_parquet if path.suffix == ".parquet" else connection.read_csv
            read(str(path)).create(name)
        distances = connection.sql(DISTANCES).df().iloc[0].to_dict()
    return {title: found[key] for key, title in SCORES.items()} | distances | {"seconds": seconds}


def ours(deck, imputed, options, data):
    """Write each run's persons to `imputed`, and give its method and seconds."""
    connection, call = decks.prepared(deck, data)
    learned, guide = "weights := 'learn'", f"guide := {GUIDES[deck]}"
    methods = {
        "NIM": call,
        "NIM, learned weights": decks.with_arguments(call, learned),
        "NIM, learned weights, more to match": decks.with_arguments(call, f"{learned}, match := {GUIDES[deck]}"),
        "NIM, guided": decks.with_arguments(call, guide),
        "NIM, learned weights, guided": decks.with_arguments(call, f"{learned}, {guide}"),
        "EM": decks.with_arguments(call.replace("canceis_nim", "canceis_em"), decks.BANDS),
    }
    if deck == "pslm":
        methods["NIM, no group_by"] = call.replace(", group_by := ['province']", "")
    for method in filter(options.only.search, methods):
        for seed in range(options.seeds):
            start = time.perf_counter()
            decks.quietly(connection, decks.with_arguments(methods[method], f"seed := {seed}"))
            seconds = time.perf_counter() - start
            connection.sql("FROM processing.persons").to_csv(str(imputed))
            yield method, seconds


def peers(deck, imputed, options, data):
    persons, blocks = decks.peer_input(deck, imputed.parent, data)
    for method in filter(options.only.search, PEERS):
        package, script, *arguments = PEERS[method]
        if decks.has_r_package(package):
            yield method, decks.peer(script, persons, imputed, *arguments, *blocks)["wall_s"]
        else:
            print(f"{method}: skipped, R or its package {package} is absent")
    if options.only.search("miceforest"):
        if decks.has_module(options.miceforest, "miceforest"):
            yield "miceforest", decks.miceforest(options.miceforest, deck, imputed, data)
        else:
            print(f"miceforest: skipped, {options.miceforest} does not have it")


def runs(deck, imputed, options, data=decks.SHARED / "data"):
    yield from ours(deck, imputed, options, data)
    if not options.no_peers:
        yield from peers(deck, imputed, options, data)


def read_options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--deck", choices=list(GUIDES), help="by default both")
    parser.add_argument("--seeds", type=int, default=5, help="runs of each of our methods")
    parser.add_argument("--only", type=re.compile, default="", metavar="PATTERN", help="the methods whose name has it")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--miceforest", default=sys.executable, metavar="PYTHON", help="a Python that has miceforest")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    if not decks.SHARED.exists():
        sys.exit("The truth decks in ../shared are absent.")
    options.decks = [options.deck] if options.deck else list(GUIDES)
    return options


def show(title, results):
    """The mean of each method's scores."""
    if results:
        methods, scores = zip(*results, strict=True)
        means = pandas.DataFrame(scores, index=methods).groupby(level=0, sort=False).mean()
        print(f"\n{title}\n{means.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    options = read_options(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        imputed = Path(scratch, "imputed.csv")
        for deck in options.decks:
            results = [(method, score(deck, imputed, seconds)) for method, seconds in runs(deck, imputed, options)]
            show(deck.upper(), results)
