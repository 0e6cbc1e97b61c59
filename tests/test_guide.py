"""The guide of canceis_nim."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import canceis_db
from canceis_db.models import features, rosters
from canceis_db.models.features import Features, Roster
from helpers import DEMOGRAPHICS, census, column, load, record, refused, rows, snapshot, value


def scores(con, table, truth):
    found = con.execute("CALL canceis_evaluate(?, ?)", [table, truth]).df()
    return found.set_index("variable").to_dict("index")


def test_a_column_guides_the_choice_but_values_come_from_donors(con):
    data = [(id, 10 * id, None) for id in range(1, 9)] + [(11, None, 68), (12, None, 21), (13, None, None)]
    load(con, "t", "id INT, age INT, register INT", data)
    con.execute("CALL canceis_nim('n', ['age'], guide := {age: 'register'}, detail := true)")
    assert column(con, "SELECT age FROM processing.t WHERE id IN (11, 12) ORDER BY id") == [70, 20]
    assert value(con, "SELECT count(*) FROM audit.actions WHERE unit = '13'") == 8


def test_a_model_learns_sex_from_first_names(con):
    con.execute("""
        CREATE TABLE truth AS
        SELECT range AS id, 'name' || hash(range) % 300 AS name, IF(hash(name) % 2 = 0, 'f', 'm') AS sex
        FROM range(4000);
        CALL canceis_load('t', 'SELECT id, name, IF(id % 10 = 0, NULL, sex) AS sex FROM truth', unit := 'id');
        CALL canceis_nim('n', ['sex'], guide := ['name']);
    """)
    assert scores(con, "t", "truth")["sex"]["agreement"] > 0.97


def test_a_model_with_nothing_to_go_on_still_keeps_the_distribution(con):
    con.execute("""
        CREATE TABLE truth AS
        SELECT range AS id, hash(range) % 50 AS noise, IF(canceis_uniform(0, id, 1) < 0.75, 'a', 'b') AS k,
            round(100 * canceis_uniform(0, id, 2) ^ 3) AS y
        FROM range(6000);
        CALL canceis_load('t', 'SELECT id, noise, IF(id % 3 = 0, NULL, k) AS k,
            IF(id % 3 = 1, NULL, y) AS y FROM truth', unit := 'id');
        CALL canceis_nim('n', ['k', 'y'], guide := ['noise']);
    """)
    found = scores(con, "t", "truth")
    assert found["k"]["distribution_distance"] < 0.04
    assert found["y"]["distribution_distance"] < 0.06
    assert found["y"]["sd_ratio"] == pytest.approx(1, abs=0.06)


def test_household_context_guides_members_and_the_result_obeys_the_seed(monkeypatch):
    monkeypatch.setattr("canceis_db.models.rosters.SAMPLE_ROWS", 1500)

    def run(arguments, threads=2, order="dwelling"):
        with canceis_db.connect() as con:
            con.execute(f"SET threads = {threads}")
            census(con, 5000, order)
            con.execute(
                f"CALL canceis_nim('n', ['age'], edits := [], match := ['relationship'], per := 'member'{arguments})"
            )
            return scores(con, "persons", "FROM canceis_census_persons(5000, truth := true)")["age"]["mae"], snapshot(
                con, ["processing"]
            )

    error, result = run(", guide := true")
    assert error < 0.8 * run("")[0]
    assert run(", guide := true", threads=1, order="random()")[1] == result
    assert run(", guide := true, seed := 1")[1] != result


def test_members_and_unit_variables_are_guided_together(con):
    census(con, 1500)
    assert record(con, "CALL canceis_nim('n', ['tenure', 'marital'], edits := [], guide := ['age'])")["unresolved"] == 0
    assert rows(con, "FROM audit.warnings") == []


def test_no_feature_leaks_the_value_that_it_predicts(con, monkeypatch):
    made, read = [], rosters._roster
    monkeypatch.setattr(rosters, "_roster", lambda *arguments: made.append(read(*arguments)) or made[-1])
    census(con, 12)
    con.execute("CALL canceis_update('u', 'UPDATE processing.persons SET age = NULL WHERE dwelling = 1')")
    con.execute(DEMOGRAPHICS.format(", guide := true"))
    roster = made[0]
    for target in roster.imputed:
        built = features.Features(roster, target)
        for row in range(len(roster.id)):
            seen, own = built.of(roster, [row])[0], roster.values[row, target]
            roster.values[row, target] = np.nan
            np.testing.assert_allclose(built.of(roster, [row])[0], seen)
            roster.values[row, target] = own


def test_too_few_rows_to_learn_from_is_a_warning(families):
    assert record(families, DEMOGRAPHICS.format(", guide := true"))["unresolved"] == 0
    assert "age has under 30 reported values" in value(families, "SELECT min(message) FROM audit.warnings")


@pytest.mark.parametrize(
    ("guide", "message"),
    [
        ("{rent: 'age'}", "not in impute"),
        ("{age: 'area'}", "give it to the model"),
        ("['agee']", "Did you mean"),
        ("true", "extra 'guide'"),
    ],
)
def test_a_bad_guide_is_refused(families, monkeypatch, guide, message):
    if guide == "true":
        monkeypatch.setitem(sys.modules, "lightgbm", None)
    with refused(families, message):
        families.execute(DEMOGRAPHICS.format(f", guide := {guide}"))


# Populations whose truth is known. Each file is sorted by what drives nonresponse.


def imputed(con, truth, blank, arguments, **others):
    y = pd.Series(truth).mask(blank)
    con.from_df(pd.DataFrame({"id": range(len(y)), "y": y, **others})).create("received")
    con.execute("SET threads = 1; CALL canceis_load('t', 'received', unit := 'id')")
    con.execute(f"CALL canceis_nim('n', ['y'], {arguments})")
    return con.execute("SELECT y FROM processing.t ORDER BY id").df().y.to_numpy()[blank], truth[blank]


def rising(random, n):
    return random.random(n) < np.linspace(0.2, 0.6, n)


@pytest.mark.parametrize(("industries", "jobs"), [(4, 7), (12, 7), (40, 10), (200, 20)])
def test_jobs_stay_in_their_industry_and_rare_ones_keep_their_share(con, industries, jobs):
    random, n = np.random.default_rng(0), 12_000
    industry, rank = np.sort(random.integers(0, industries, n)), np.minimum(jobs, random.geometric(3 / jobs, n))
    truth, others = (100 * industry + rank).astype(str), {"industry": industry.astype(str), "idle": random.random(n)}
    found, true = imputed(con, truth, rising(random, n), "match := ['industry'], guide := ['idle']", **others)
    found, true = found.astype(int), true.astype(int)
    assert (found // 100 == true // 100).all()
    assert (found % 100 > jobs / 2).mean() == pytest.approx((true % 100 > jobs / 2).mean(), rel=0.15)


@pytest.mark.parametrize("coded", [False, True], ids=["by an amount", "by a code"])
def test_a_lognormal_income_keeps_its_tail_spread_and_total(con, coded):
    random, n = np.random.default_rng(0), 40_000
    x = np.sort(random.integers(-2, 3, n) if coded else random.normal(size=n))
    truth = np.round(random.lognormal(10 + 0.4 * x, 0.6))
    found, true = imputed(con, truth, rising(random, n), "guide := ['x']", x=x.astype(str) if coded else x)
    top = np.quantile(truth, 0.99)
    assert (found > top).mean() == pytest.approx((true > top).mean(), rel=0.15)
    assert found.std() == pytest.approx(true.std(), rel=0.15)
    assert found.sum() == pytest.approx(true.sum(), rel=0.03)


@pytest.mark.parametrize("kind", ["income", "hours"])
def test_a_panel_keeps_its_large_falls(con, kind):
    random, n = np.random.default_rng(0), 15_000
    last = np.sort(random.lognormal(10, 0.8, n) if kind == "income" else random.uniform(20, 70, n)).round()
    change = random.lognormal(0, 0.08, n) * np.where(random.random(n) < 0.08, random.uniform(0.2, 0.6, n), 1)
    blank = rising(random, n)
    found, true = imputed(con, np.round(last * change), blank, "guide := ['last']", last=last)
    assert (found < 0.7 * last[blank]).mean() == pytest.approx((true < 0.7 * last[blank]).mean(), rel=0.15)
    assert np.log(found / last[blank]).std() == pytest.approx(np.log(true / last[blank]).std(), rel=0.15)


def test_an_amount_that_is_often_zero_keeps_its_zeros_and_total(con):
    random, n = np.random.default_rng(0), 15_000
    x = np.sort(random.normal(size=n))
    truth = np.round(random.lognormal(8 + 0.4 * x, 0.7)) * (random.random(n) < 1 / (1 + np.exp(-1.5 * x)))
    found, true = imputed(con, truth, rising(random, n), "guide := ['x']", x=x)
    assert (found == 0).mean() == pytest.approx((true == 0).mean(), rel=0.06)
    assert found.sum() == pytest.approx(true.sum(), rel=0.08)


def test_a_guide_knows_the_groups(con):
    random, n = np.random.default_rng(0), 4000
    region = np.sort(random.integers(0, 4, n))
    blank = random.random(n) < np.where(region == 3, 0.5, 0)
    truth = np.round(random.normal(100 + 20 * region, 20))
    found, true = imputed(con, truth, blank, "group_by := ['region'], guide := true", region=region)
    assert found.mean() == pytest.approx(true.mean(), abs=4)


@pytest.mark.parametrize("per", ["unit", "member"])
def test_a_members_rare_codes_keep_their_share_or_the_step_warns(con, per):
    random, n = np.random.default_rng(0), 8000
    job, blank = pd.Series(random.zipf(1.2, n) % 3000).astype(str), random.random(n) < 0.25
    con.from_df(pd.DataFrame({"id": range(n), "home": np.arange(n) // 2, "job": job.mask(blank)})).create("received")
    con.execute("CALL canceis_load('t', 'received', 'home', 'id')")
    con.execute(f"CALL canceis_nim('n', ['job'], guide := true, per := '{per}')")
    rare = con.execute("SELECT job FROM processing.t ORDER BY id").df().job.map(job[~blank].value_counts()) <= 3
    warned = con.execute("FROM audit.warnings WHERE message LIKE '%rare codes are too few%'").fetchall()
    kept = rare[blank].mean() == pytest.approx(rare[~blank].mean(), rel=0.15)
    assert (kept, bool(warned)) == (per == "member", per == "unit")


def test_no_feature_gives_a_units_own_variable_away():
    variables = [
        SimpleNamespace(qualitative=True, of_members=own, role="", pointer=False, is_key=False) for own in (False, True)
    ]
    row = np.arange(60)
    unit, flags = row // 3, np.zeros((60, 2), int)

    def roster(tenure):
        values = np.column_stack([tenure, row % 2]).astype(float)
        return Roster(variables, [0], values, flags == 0, flags == 1, flags, row >= 0, unit, unit, 1 + row % 3, unit)

    features = Features(roster(unit % 2), 0)
    np.testing.assert_array_equal(*(features.of(roster(own), row)[0] for own in (unit % 2, 1 - unit % 2)))
