"""Bias where answers are not missing completely at random, on the two truth decks and beside the other tools.

The young and the very old, large households and high incomes (ACS only) leave more blanks. A blank age so depends on
the age itself, which no method can wholly undo. Each figure is over the blanked cells. The first row is its true
value, and the others are differences from that. Our rows are means over seeds; each peer runs once.
"""

import shutil
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pandas

import accuracy
import decks

BLANK_SHARES = {"relationship": 0.03, "age": 0.06, "sex": 0.02, "marital": 0.04}
CODES = {
    "acs": {"head": 0, "spouse": 1, "child": 2, "married": 1, "widowed": 2, "female": 2},
    "pslm": {code: code for code in ("head", "spouse", "child", "married", "widowed", "female")},
}


def read(path):
    read_file = duckdb.read_parquet if path.suffix == ".parquet" else duckdb.read_csv
    return read_file(str(path)).order("household, person").df()


def choose_blanks(truth):
    size = truth.groupby("household").person.transform("size")
    odds = np.where(truth.age.between(15, 34), 3, np.where(truth.age >= 70, 2, 1)) * size.clip(upper=10) ** 0.7
    if "income" in truth:
        odds *= 4 ** truth.income.rank(pct=True)
    random = np.random.default_rng(0)
    return pandas.DataFrame(
        {variable: random.random(len(truth)) < share * odds / odds.mean() for variable, share in BLANK_SHARES.items()}
    )


def write_deck(deck, data):
    """Write the deck with only these blanks as its damage, and give the truth and the blanks."""
    shutil.copytree(decks.SHARED / "data" / deck, data / deck, copy_function=shutil.copyfile)
    (data / deck).chmod(0o700)
    truth, path = read(next((data / deck).glob("persons_truth.*"))), next((data / deck).glob("persons.*"))
    blank, damaged = choose_blanks(truth), truth.convert_dtypes()
    damaged[list(blank)] = damaged[list(blank)].mask(blank)
    rows = duckdb.from_df(damaged)
    (rows.to_parquet if path.suffix == ".parquet" else rows.to_csv)(str(path))
    return truth, blank


def figures(deck, persons, truth, among):
    """Of the cells that `among` marks. What an age is correlated with is taken from the truth."""
    codes, age = CODES[deck], persons.age[among.age].astype(float)
    relationship, marital = persons.relationship[among.relationship], persons.marital[among.marital]
    is_head = truth.relationship == codes["head"]
    beside = {
        "head's age": truth.age.where(is_head).groupby(truth.household).transform("first").mask(is_head),
        "size": truth.groupby("household").person.transform("size"),
    }
    if "income" in truth:
        beside["income"] = truth.income.rank()
    shares = {
        "under 5": age < 5,
        "75 and over": age >= 75,
        "child": relationship == codes["child"],
        "other than head, spouse, child": ~relationship.isin([codes[code] for code in ("head", "spouse", "child")]),
        "married": marital == codes["married"],
        "widowed": marital == codes["widowed"],
        "female": persons.sex[among.sex] == codes["female"],
    }
    return pandas.Series(
        {"mean age": age.mean(), "sd of age": age.std()}
        | {f"% {title}": 100 * has.mean() for title, has in shares.items()}
        | {f"r(age, {title})": age.corr(other.astype(float)) for title, other in beside.items()}
    )


if __name__ == "__main__":
    options = accuracy.read_options(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        data, imputed = Path(scratch, "data"), Path(scratch, "imputed.csv")
        for deck in options.decks:
            truth, blank = write_deck(deck, data)
            true = figures(deck, truth, truth, blank)
            results = [("true value", true), ("respondents", figures(deck, truth, truth, ~blank) - true)]
            for method, _ in accuracy.runs(deck, imputed, options, data):
                results.append((method, figures(deck, read(imputed), truth, blank) - true))
            accuracy.show(f"{deck.upper()}, {blank.age.sum():,} blank ages", results)
