"""Accuracy on the two truth decks, beside the other tools: python benchmarks/accuracy.py [--no-peers]

Our rows are means over five seeds; each peer runs once. All are scored alike, over the cells that were blanked.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import pandas

import decks

SEEDS = range(5)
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
        t.age AS true_age, i.age, t.relationship::TEXT AS true_relationship, i.relationship::TEXT AS relationship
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


def ours(deck, imputed):
    connection, call = decks.prepared(deck)
    methods = {"NIM": call, "NIM, guided": decks.with_arguments(call, f"guide := {GUIDES[deck]}")}
    methods["EM"] = decks.with_arguments(call.replace("canceis_nim", "canceis_em"), decks.BANDS)
    if deck == "pslm":
        methods["NIM, no group_by"] = call.replace(", group_by := ['province']", "")
    for method, script in methods.items():
        runs = []
        for seed in SEEDS:
            start = time.perf_counter()
            decks.quietly(connection, decks.with_arguments(script, f"seed := {seed}"))
            seconds = time.perf_counter() - start
            connection.sql("FROM processing.persons").to_csv(str(imputed))
            runs.append(score(deck, imputed, seconds))
        yield method, {key: statistics.mean(run[key] for run in runs) for key in runs[0]}


def peers(deck, imputed):
    data, blocks = decks.peer_input(deck, imputed.parent)
    for method, (package, script, *arguments) in PEERS.items():
        if decks.has_r_package(package):
            yield method, score(deck, imputed, decks.peer(script, data, imputed, *arguments, *blocks)["wall_s"])
        else:
            print(f"{method}: skipped, R or its package {package} is absent")


if __name__ == "__main__":
    if not decks.SHARED.exists():
        sys.exit("The truth decks in ../shared are absent.")
    with tempfile.TemporaryDirectory() as scratch:
        for deck in GUIDES:
            tools = [ours] if "--no-peers" in sys.argv else [ours, peers]
            results = dict(row for tool in tools for row in tool(deck, Path(scratch, "imputed.csv")))
            print(f"\n{deck.upper()}\n{pandas.DataFrame(results).T.round(3).to_string()}", flush=True)
