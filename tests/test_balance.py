"""The balance of recipients and donors, against plain SQL and the truth."""

import numpy as np
import pandas as pd
import pytest

from helpers import column, connect, record, rows, value

IDLE = "match := ['x', 'z0', 'z1', 'z2', 'z3']"


def population(con, coded=False, cut_off=False, shuffled=False):
    """Both y and nonresponse rise with x. `twin` is blank whenever y is."""
    random, n = np.random.default_rng(0), 3000
    x = np.round(random.normal(50, 15, n))
    truth = np.round(2 * x + random.normal(0, 10, n))
    truth = 1.0 * (truth > 120) if coded else truth
    blank = random.random(n) < np.where(x > 60, 1 if cut_off else 0.55, 0.05)
    y = np.where(blank, np.nan, truth)
    idle = {f"z{k}": random.integers(0, 5, n).astype(str) for k in range(4)}
    frame = pd.DataFrame({"id": range(n), "x": x, "band": x // 10, "y": y, "twin": y, "truth": truth, **idle})
    con.from_df(frame.sample(frac=1, random_state=1) if shuffled else frame).create("received")
    con.execute("CALL canceis_load('t', 'received', 'id')")
    if coded:
        con.execute("CALL canceis_variable('y', codes := [0, 1])")


def warning(con):
    return " ".join(column(con, "SELECT message FROM audit.warnings WHERE contains(message, 'diagnostics.balance')"))


def true_bias(con):
    return value(con, "SELECT avg(p.y - p.truth) FROM processing.t p JOIN response.t r USING (id) WHERE r.y IS NULL")


@pytest.mark.parametrize(("coded", "impute"), [(False, ["y"]), (True, ["y"]), (False, ["y", "twin"])])
def test_the_means_are_those_of_the_audit_and_the_bias_is_the_true_one(con, coded, impute):
    population(con, coded)
    con.execute(f"CALL canceis_nim('s', impute := {impute}, {IDLE})")
    found = record(con, "FROM diagnostics.balance WHERE variable = 'y' AND matched = 'x'")
    code = record(con, "FROM diagnostics.balance WHERE variable = 'y' AND matched = 'z0'")
    means = """SELECT avg(r.x), avg(d.x), avg((r.z0 = $1)::INT), avg((d.z0 = $1)::INT) FROM audit.changes AS c
        JOIN response.t AS r ON r.id = c.unit::INT JOIN response.t AS d ON d.id = c.donor::INT WHERE variable = 'y'"""
    expected = [row[side] for row in (found, code) for side in ("recipient_mean", "donor_mean")]
    assert rows(con, means, code["matched_value"])[0] == pytest.approx(expected)
    assert found["bias"] * (-1 if found["value"] == "0" else 1) == pytest.approx(true_bias(con), rel=0.2)
    assert "weights := 'learn'" in warning(con)


def test_a_sound_step_is_quiet_and_a_rerun_replaces_the_rows(con):
    population(con)
    con.execute(f"CALL canceis_nim('s', impute := ['y'], {IDLE})")
    con.execute("CALL canceis_nim('s', impute := ['y'], match := ['x'])")
    assert rows(con, "SELECT matched, warned FROM diagnostics.balance") == [("x", False)]
    assert not warning(con)


def test_a_gap_that_a_guide_makes_good_is_no_bias(con):
    """Donors are drawn on the true value, and are nearer the middle in x than their recipients."""
    population(con)
    con.execute("CALL canceis_derive('d', 't.rough', 'x + hash(id) % 40')")
    con.execute("CALL canceis_nim('s', ['y'], match := ['rough'], weights := {rough: 0}, guide := {y: 'truth'})")
    assert abs(true_bias(con)) < 0.5
    assert value(con, "SELECT abs(net_bias) < 1.5 FROM diagnostics.balance")
    assert not warning(con)


@pytest.mark.parametrize(
    ("cut_off", "arguments", "remedy"),
    [
        (True, "match := ['x']", "outside the donors' range of x"),
        (False, "group_by := ['band'], min_donors := 5000", "gave up band"),
        (False, "match := ['x'], search := 2", "eave out search"),
    ],
)
def test_the_remedy_fits_the_cause(con, cut_off, arguments, remedy):
    population(con, cut_off=cut_off)
    order = ", order_by := ['z0']" * ("search" in arguments)
    con.execute(f"CALL canceis_nim('s', impute := ['y'], {arguments}{order})")
    assert true_bias(con) < -5
    assert remedy in warning(con)


def test_neither_balance_nor_weights_depend_on_threads_or_the_order_of_rows(con):
    found = []
    with connect().execute("SET threads = 3") as other:
        for own in (con, other):
            population(own, shuffled=own is other)
            own.execute(f"CALL canceis_nim('s', impute := ['y'], {IDLE}, weights := 'learn')")
            found.append([rows(own, f"FROM {view} ORDER BY ALL") for view in ("diagnostics.balance", "audit.weights")])
    assert found[0] == found[1]
    assert all(found[0])


def test_of_too_many_variables_those_in_which_donors_differ_most_are_compared(con, monkeypatch):
    monkeypatch.setattr("canceis_db.methods.nim.balance._MOST_MATCHED", 2)
    population(con)
    con.execute("CALL canceis_nim('s', ['y'], match := ['z0', 'z1', 'z2', 'z3', 'x'])")
    matched = column(con, "SELECT matched FROM diagnostics.balance")
    assert "x" in matched
    assert len(matched) <= 2
    assert warning(con)
