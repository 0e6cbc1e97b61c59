"""What canceis_trial says of four set-ups on each real deck, beside what the truth says.

Both are over the cells that were blank. The error of a code is the share that is wrong. The real figures are means
over seeds, and `se` is that of the real difference from the plain set-up, over households.
"""

import argparse
import time
from itertools import pairwise

import numpy as np
import pandas

import decks
from accuracy import GUIDES

VARIABLES = ["age", "marital", "relationship", "sex"]


def set_ups(deck, call):
    return {
        "plain": call,
        "learned": decks.with_arguments(call, "weights := 'learn'"),
        "guided": decks.with_arguments(call, f"guide := {GUIDES[deck]}"),
        "bad": decks.with_arguments(call, "weights := {age: 0.001, relationship: 0.001, marital: 0.001}"),
    }


def real(connection, deck, call, seeds):
    """Each blank cell's error and CRPS."""
    truth, damaged, draws = decks.read(deck, "persons_truth"), decks.read(deck, "persons"), []
    for seed in range(seeds):
        decks.quietly(connection, decks.with_arguments(call, f"seed := {seed}"))
        draws.append(connection.sql("FROM processing.persons ORDER BY household, person").df())
    for name in VARIABLES:
        blank = (damaged[name].isna() | (damaged[name] == 999)) & truth[name].notna()
        blank &= np.all([own[name].notna() & (own[name] != 999) for own in draws], axis=0)
        true, *drawn = (own[name][blank].to_numpy(float if name == "age" else object) for own in (truth, *draws))
        gap = (lambda a, b: np.abs(a - b)) if name == "age" else np.not_equal
        error = np.mean([gap(own, true) for own in drawn], axis=0)
        spread = np.mean([gap(a, b) for a, b in pairwise(drawn)], axis=0)
        cells = {"household": truth.household[blank], "error": error, "crps": error - spread / 2}
        yield pandas.DataFrame(cells).assign(variable=name)


def standard_error(gaps):
    gaps = gaps.dropna()
    return np.sqrt(((gaps - gaps.mean()).groupby(gaps.index.get_level_values("household")).sum() ** 2).sum()) / len(
        gaps
    )


def compare(deck, options):
    connection, call = decks.prepared(deck)
    plain = None
    for set_up, own in set_ups(deck, call).items():
        cells = pandas.concat(real(connection, deck, own, options.seeds)).set_index(
            ["variable", "household"], append=True
        )
        plain = cells if plain is None else plain
        start = time.perf_counter()
        decks.quietly(connection, "CALL canceis_trial(?, seed := ?)", [set_up, options.seed])
        seconds = time.perf_counter() - start
        tried = "SELECT variable, n, coalesce(mae, 1 - agreement) AS error, crps FROM audit.trials WHERE name = ?"
        found = connection.execute(tried, [set_up]).df().set_index("variable")
        true = cells.groupby("variable").mean().add_prefix("real ")
        true["se"] = (cells.crps - plain.crps).groupby("variable").apply(standard_error)
        found = found.join(true).assign(ratio=lambda own: own.error / own["real error"], seconds=round(seconds))
        yield found.assign(set_up=set_up).set_index("set_up", append=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--deck", choices=list(GUIDES), help="by default both")
    parser.add_argument("--seeds", type=int, default=4, help="real runs of each set-up")
    parser.add_argument("--seed", type=int, default=0, help="the trials'")
    options = parser.parse_args()
    for deck in [options.deck] if options.deck else GUIDES:
        found = pandas.concat(compare(deck, options)).sort_values(["variable", "real crps"])
        print(f"\n{deck.upper()}\n{found.round(3).to_string()}", flush=True)
