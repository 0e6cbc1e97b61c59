"""canceis_trial, against the truth that it is not given."""

import numpy as np
import pytest

from canceis_db.assess.agreement import of_two_draws
from helpers import load, record, refused, rows, snapshot, value

# Those with a large x answer least, and their y is the hardest to impute.
UNEVEN = """
    CREATE TABLE truth AS SELECT range AS id, id % 10 AS x, (100 * x + if(x > 7, 5, 1) * (hash(id) % 60))::INT AS y,
        hash(id, 1) % 100 < if(x > 7, 40, 2) AS blank
    FROM range(5000);
    CALL canceis_load('t', 'SELECT id, x, if(blank, NULL, y) AS y FROM truth', 'id');
"""
REAL = "SELECT avg(abs(p.y - t.y)) FROM processing.t AS p JOIN truth AS t USING (id) WHERE blank"


def test_the_crps_is_that_of_the_whole_distribution_and_does_not_reward_a_flat_one():
    truth, one, other = np.random.default_rng(0).normal(size=(3, 200_000))
    drawn, flat = (of_two_draws(truth, a, b, np.ones(len(truth)), True) for a, b in [(one, other), (0 * one, 0 * one)])
    assert (drawn["crps"], flat["crps"]) == pytest.approx((1 / np.pi**0.5, (2 / np.pi) ** 0.5), rel=0.01)
    assert flat["mae"] < drawn["mae"]
    codes = of_two_draws(truth > 0, one > 0, other > 0, np.ones(len(truth)), False)
    assert (codes["agreement"], codes["kappa"], codes["crps"]) == pytest.approx((0.5, 0, 0.25), abs=0.01)


def test_two_set_ups_get_their_real_errors_in_one_call_and_nothing_changes(con):
    con.execute(UNEVEN + "CALL canceis_nim('bad', ['y'], match := [])")
    real = {"bad": value(con, REAL)}
    con.execute("CALL canceis_undo('bad'); CALL canceis_nim('good', ['y'], match := ['x'])")
    real["good"] = value(con, REAL)
    con.execute("CALL canceis_nim('bad', ['y'], match := [])")
    before = snapshot(con)
    found = con.execute("CALL canceis_trial('both', records := 700)").df().set_index("step")
    assert found.mae.to_dict() == pytest.approx(real, rel=0.15)
    assert found.n.tolist() == [700, 700]
    assert found.crps["good"] < found.crps["bad"] / 2
    assert found.bias["bad"] < -300
    assert abs(found.bias["good"]) < 20
    after = snapshot(con)
    assert [table for table in before if before[table] != after[table]] == [("audit", "trials")]
    con.execute("CALL canceis_trial('BOTH', ['good'], records := 50, seed := 1); CALL canceis_undo('good')")
    assert rows(con, "SELECT name, step, n FROM audit.trials") == [("BOTH", "good", 50)]


def test_a_later_modules_blanks_and_what_is_derived_from_a_hidden_cell_are_hidden_too(con):
    con.execute("""
        CALL canceis_load('t', $$SELECT range AS id, if(id % 9 = 0, NULL, (hash(id) % 100)::INT) AS y, y AS copy
            FROM range(400)$$, 'id');
        CALL canceis_derive('twice', 't.twice', '2 * y');
        CALL canceis_nim('n', ['y'], match := ['copy', 'twice']);
        CALL canceis_nim('later', ['copy'])""")
    # Two uniform draws differ by a third of their range.
    assert record(con, "CALL canceis_trial('t', ['n'], records := 100)")["mae"] == pytest.approx(33, rel=0.25)


def test_whole_dwellings_are_scored_by_their_persons(con):
    con.execute("""
        CREATE TABLE d AS SELECT range AS id, id % 3 AS kind, if(id % 10 = 0, 3, 1) AS status FROM range(600);
        CALL canceis_load('d', 'd', 'id');
        CREATE TABLE p AS SELECT id, n, 7 AS age FROM d, range(4) AS r(n) WHERE status = 1 AND n <= kind;
        CALL canceis_load('p', 'p', 'id', 'n');
        CALL canceis_wdi('w', 'status', ['kind'], match := ['kind'])""")
    found = record(con, "CALL canceis_trial('t', records := 40)")
    assert (found["variable"], found["n"], found["agreement"], found["crps"]) == ("count(p)", 40, 1, 0)


def test_a_step_that_filled_no_blank_is_refused(con):
    load(con, "t", "id INT, y INT", [(id, id) for id in range(9)])
    con.execute("CALL canceis_update('cap', 'UPDATE processing.t SET y = 5 WHERE y > 5')")
    with refused(con, "nothing to try"):
        con.execute("CALL canceis_trial('t')")
    with refused(con, "filled no blank", "canceis_truth_deck"):
        con.execute("CALL canceis_trial('t', ['cap'])")


def test_the_truth_is_what_a_cell_held_before_a_later_recode(con):
    con.execute("""
        CALL canceis_load('t', 'SELECT range AS id, if(id % 9 = 0, NULL, 5) AS y FROM range(90)', 'id');
        CALL canceis_nim('n', ['y']);
        CALL canceis_update('yearly', 'UPDATE processing.t SET y = 12 * y')""")
    assert record(con, "CALL canceis_trial('t', records := 3)")["mae"] == 0


def test_a_blank_that_no_step_fills_is_hidden_too(con):
    con.execute("""
        CALL canceis_load('t', $$SELECT range AS id, if(id % 5 = 0, NULL, (hash(id) % 100)::INT) AS y, y // 5 AS band
            FROM range(400)$$, 'id');
        CALL canceis_nim('n', ['y'], match := ['band'])""")
    assert record(con, "CALL canceis_trial('t', records := 30)")["mae"] > 20


def test_a_question_that_an_imputed_filter_skips_is_not_unresolved(con):
    con.execute("""
        CALL canceis_load('t', $$SELECT range AS id, if(id % 3 = 0, NULL, hash(id) % 2 = 0) AS works,
            if(works, id, NULL) AS hours FROM range(400)$$, 'id');
        CALL canceis_variable('hours', applies_if := 'works');
        CALL canceis_nim('n', ['works', 'hours'])""")
    con.execute("CALL canceis_trial('t', records := 30)")
    assert rows(con, "SELECT n > 0, unresolved FROM audit.trials") == [(True, 0)] * 2
