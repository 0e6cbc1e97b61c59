"""rmse, low and high of canceis_uncertainty, against populations whose truth is known."""

import numpy as np
import pandas
import pytest

from helpers import load, record, refused, rows

POPULATIONS, UNITS = 80, 200


def populations(con):
    """Many at once, each a domain. The larger x is, the larger the skewed y, and the more often it is blank."""
    random, size = np.random.default_rng(21), POPULATIONS * UNITS
    x = random.normal(size=size)
    truth = pandas.DataFrame({"id": np.arange(size), "trial": np.arange(size) // UNITS, "x": x})
    truth["y"] = np.exp(5 + 0.4 * x + 0.5 * random.normal(size=size)).round()
    truth["w"] = random.choice([5, 20], size)
    truth["blank"] = random.random(size) < np.where(x > 0, 0.4, 0.2)
    con.register("truth", truth)
    con.execute("""CREATE TABLE t AS SELECT id, trial, x, w, if(blank, NULL, y) AS y FROM truth;
        CALL canceis_load('t', 't', 'id')""")
    return truth


def asked(con, arguments=""):
    found = con.execute(f"CALL canceis_uncertainty('u', ['y'], by := ['trial'], replicates := 2{arguments})").df()
    return found.set_index(found.domain.astype(int)).sort_index()


def test_intervals_hold_the_truth_where_the_draw_shows_no_doubt(con):
    truth = populations(con)
    con.execute("CALL canceis_nim('n', ['y'], match := ['x'], must_match := ['trial'], donors := 1)")
    found, true = asked(con, ", sampling_weight := 'w'"), (truth.w * truth.y).groupby(truth.trial).sum()
    real = np.sqrt(np.mean((found.estimate - true) ** 2))
    assert (abs(found.estimate - true) <= 1.96 * found.se).mean() < 0.6
    assert ((found.low <= true) & (true <= found.high)).mean() >= 0.91
    assert (found.high - found.low).mean() <= 1.25 * 2 * 1.96 * real
    assert np.sqrt(np.mean(found.rmse**2)) == pytest.approx(real, rel=0.2)
    half = asked(con, ", sampling_weight := 'w', level := 0.5")
    assert 0.35 < ((half.low <= true) & (true <= half.high)).mean() < 0.75


def test_a_step_that_leaves_out_the_cause_of_nonresponse_is_found_out(con):
    con.execute("""CREATE TABLE truth AS SELECT range AS id, id % 2 AS rich, 100 + 400 * rich + hash(id) % 50 AS y
        FROM range(4000);
        CALL canceis_load('t', 'SELECT id, rich, if(rich = 1 AND id % 10 < 5, NULL, y)::INT AS y FROM truth', 'id');
        CALL canceis_nim('n', ['y'], match := [])""")
    found = record(con, "CALL canceis_uncertainty('u', ['y'], replicates := 2)")
    error = record(con, "SELECT sum(y) AS y FROM truth")["y"] - found["estimate"]
    assert error > 20 * found["se"]
    assert found["rmse"] == pytest.approx(error, rel=0.15)
    assert found["low"] < found["estimate"] + error < found["high"]


def test_a_rare_count_stays_within_what_is_possible(con):
    load(con, "t", "id INT, k TEXT", [(id, None if id < 3 else "rare" if id < 6 else "usual") for id in range(60)])
    con.execute("CALL canceis_nim('n', ['k']); CALL canceis_uncertainty('u', ['k'], replicates := 2, level := 0.9999)")
    assert rows(con, "SELECT value, low, high FROM audit.uncertainty ORDER BY 1") == [("rare", 3, 6), ("usual", 54, 57)]


def test_too_few_donors_give_no_interval_and_a_reason(con):
    load(con, "t", "id INT, y INT, z INT", [(id, id if id < 3 else None, id) for id in range(30)])
    con.execute("CALL canceis_nim('n', ['y']); CALL canceis_uncertainty('u', ['y', 'z'], replicates := 2)")
    few, reported = rows(con, "SELECT rmse, low, high, note FROM audit.uncertainty ORDER BY variable")
    assert few[:3] == (None, None, None)
    assert "too few donors" in few[3]
    assert reported[:3] == (0, 435, 435)
    with refused(con, "sampling_weight"):
        con.execute("CALL canceis_uncertainty('u', ['y'], sampling_weight := 'absent')")


def test_with_no_sound_record_there_is_no_interval(con):
    con.execute("""
        CALL canceis_load('t', $$SELECT range AS id, if(id % 2 = 0, NULL, id) AS y, if(id % 2 = 1, NULL, id) AS z
            FROM range(12)$$, 'id');
        CALL canceis_nim('n', ['y', 'z']);
        CALL canceis_uncertainty('u', ['y'], replicates := 2)""")
    assert rows(con, "SELECT rmse, note LIKE '%too few donors%' FROM audit.uncertainty") == [(None, True)]


def test_a_repair_that_never_varies_gets_no_interval_of_no_width(con):
    load(con, "t", "id INT, y INT", [(id, -5 if id == 0 else 0 if id < 30 else 90) for id in range(60)])
    con.execute("CALL canceis_rule('negative', 'y < 0'); CALL canceis_nim('n', ['y'], donors := 1)")
    found = record(con, "CALL canceis_uncertainty('u', ['y'], replicates := 2)")
    assert found["rmse"] is None
    assert "mends its wrong values alike" in found["note"]


def test_the_bias_of_recipients_who_also_lack_the_matching_variable_is_seen(con):
    con.execute("""CREATE TABLE truth AS SELECT range AS id, id % 2 AS rich, 100 + 400 * rich + id % 49 AS y,
            id % 10 IN (1, 3) AS blank FROM range(3000);
        CREATE TABLE t AS SELECT id, rich, if(blank, NULL, y)::INT AS y, if(blank, NULL, y)::INT AS x FROM truth;
        CALL canceis_load('t', 't', 'id'); CALL canceis_nim('n', ['y'], match := ['x'])""")
    found = record(con, "CALL canceis_uncertainty('u', ['y'], replicates := 2)")
    true = record(con, "SELECT sum(y) AS y FROM truth")["y"]
    assert found["estimate"] + 10 * found["se"] < true < found["high"]
