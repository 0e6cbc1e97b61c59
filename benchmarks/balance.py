"""How often the NIM's balance warning is right: python benchmarks/balance.py [POPULATIONS] [FIRST_SEED]

Both kinds are judged against the truth. A sound population has a step that matches on what matters, and has no
nonresponse bias or keeps under a tenth of it. A biased one has a step with a fault, and keeps half of it or more.
"""

import sys
from itertools import count, islice

import numpy as np
import pandas

import canceis_db
import decks

IDLE = [f"z{k}" for k in range(5)]
SOUND = {
    "plain": "match := ['x']",
    "one idle variable": "match := ['x', 'z0'], weights := {x: 4, z0: 0.2}",
    "groups": "match := ['x'], group_by := ['z0']",
    "learned": f"match := {['x', *IDLE]}, weights := 'learn'",
}
FAULTY = {
    "idle variables": f"match := {['x', *IDLE]}",
    "wrong weights": "match := ['x', 'z0', 'z1'], weights := {x: 0.03}",
    "short search": "match := ['x'], order_by := ['z0', 'z1'], search := 3",
    "no donors like them": "match := ['x']",
    "small groups": "match := ['x'], must_match := ['z0', 'z1', 'z2', 'z3']",
    "group given up": "group_by := ['band'], min_donors := 100000",
}


def population(random, at_random, cut_off):
    """x predicts y, and unless it is `at_random` also who answers. With `cut_off`, nobody with a high x does."""
    units = int(random.choice([600, 1500, 4000, 10_000]))
    kind = {
        "units": units,
        "households": random.random() < 0.3,
        "x": random.choice(["normal", "skewed", "code"]),
        "y": random.choice(["normal", "skewed", "code"]),
        "sorted": random.random() < 0.4,
    }
    size = random.integers(1, 4, units) if kind["households"] else np.ones(units, int)
    unit = np.repeat(np.arange(units), size)
    n, level = len(unit), random.normal(size=units)
    latent = 0.7 * (np.sort(level) if kind["sorted"] else level)[unit]
    latent += 0.7 * random.normal(size=n) if kind["households"] else 0.43 * latent
    if kind["x"] == "code":
        latent = np.clip(np.round(1.5 * latent), -3, 3) / 1.5
    x = {"normal": np.round(50 + 15 * latent), "skewed": np.ceil(np.exp(3 + 1.2 * latent))}.get(kind["x"])
    strength = random.uniform(0.5, 0.95)
    score = strength * latent + np.sqrt(1 - strength**2) * random.normal(size=n)
    y = {"normal": np.round(200 + 40 * score), "skewed": np.round(np.exp(7 + score))}.get(kind["y"])
    y = 1 + (score > random.uniform(0, 1)) if y is None else y
    chance = 0.05 + random.uniform(0.2, 0.55) / (1 + np.exp(3 * (0.8 - latent)))
    blank = random.random(n) < (random.uniform(0.05, 0.3) if at_random else chance)
    blank |= cut_off & (latent > 0.5)
    frame = pandas.DataFrame(
        {"unit": unit, "member": np.arange(n) - np.repeat(np.cumsum(size) - size, size) + 1}
        | {"x": np.round(1.5 * latent).astype(int).astype(str) if x is None else x, "y": np.where(blank, np.nan, y)}
        | {"band": np.round(np.bincount(unit, latent) / size)[unit].astype(int)}
        | {name: random.integers(0, 5, units)[unit].astype(str) for name in IDLE}
    )
    return frame, y, blank, kind


def trial(connection, seed, steps):
    random, step = np.random.default_rng([seed, steps is SOUND]), list(steps)[seed % len(steps)]
    at_random = steps is SOUND and random.random() < 0.4
    frame, truth, blank, kind = population(random, at_random, step == "no donors like them")
    connection.execute("USE spare; DETACH memory; ATTACH ':memory:' AS memory; COPY FROM DATABASE spare TO memory")
    connection.execute("USE memory").from_df(frame).create("received")
    decks.quietly(
        connection,
        f"""CALL canceis_load('t', 'received', 'unit'{", 'member'" * kind["households"]});
        {"CALL canceis_variable('y', codes := [1, 2]);" * (kind["y"] == "code")}
        CALL canceis_nim('s', impute := ['y'], {steps[step]})""",
    )
    imputed = connection.sql("SELECT y FROM processing.t ORDER BY unit, member").df().y.to_numpy(float)
    warned = connection.sql("FROM audit.warnings WHERE contains(message, 'diagnostics.balance')").fetchall()
    left = np.nanmean((imputed - truth)[blank]) / (truth[~blank].mean() - truth[blank].mean())
    return kind | {"seed": seed, "step": step, "at_random": at_random, "bias_left": left, "warned": bool(warned)}


def main(populations=100, first=0):
    with canceis_db.connect() as connection:
        connection.execute("SET threads = 1; ATTACH ':memory:' AS spare; COPY FROM DATABASE memory TO spare")
        fair, sound = [], []
        while len(sound) < populations:
            row = trial(connection, first + len(fair) + len(sound), SOUND)
            (sound if row["at_random"] or abs(row["bias_left"]) < 0.1 else fair).append(row)
        sound = pandas.DataFrame(sound)
        faulty = (trial(connection, seed, FAULTY) for seed in count(first))
        biased = pandas.DataFrame(islice((row for row in faulty if row["bias_left"] >= 0.5), populations))
    warned = sum(row["warned"] for row in fair)
    print(f"Set aside: {len(fair)} steps without a fault that kept a tenth of the bias or more. Warned on {warned}.")
    for title, found, wrong in (("sound", sound, sound.warned), ("biased", biased, ~biased.warned)):
        print(f"\nWarned on {found.warned.sum()} of {len(found)} {title} populations.")
        print(found.groupby("step").warned.agg(["sum", "count"]).to_string())
        if wrong.any():
            print(found[wrong].round(2).to_string(index=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
