"""Learned weights, on populations in which it is known what predicts what."""

import numpy as np
import pandas as pd
import pytest

from helpers import column, rows, value


def receive(con, columns, keys="'id'", table="t"):
    con.from_df(pd.DataFrame(columns)).create(f"received_{table}")
    con.execute(f"CALL canceis_load('{table}', 'received_{table}', {keys})")


def learn(con, arguments):
    con.execute(f"CALL canceis_nim('s', {arguments}, weights := 'learn')")
    return dict(rows(con, "SELECT variable, weight FROM audit.weights WHERE learned"))


def blanked(values, blank):
    return np.where(blank, np.nan, values)


def idle(random, n):
    return {f"z{k}": random.integers(0, 4, n).astype(str) for k in range(3)}


def test_idle_variables_get_nothing_and_the_bias_goes(con):
    random, n = np.random.default_rng(0), 5000
    x = random.normal(50, 15, n)
    y, blank = 2 * x + random.normal(0, 15, n), random.random(n) < np.where(x > 60, 0.5, 0.05)
    receive(con, {"id": range(n), "x": x, "y": blanked(y, blank), **idle(random, n)})
    weights = learn(con, "impute := ['y'], match := ['x', 'z0', 'z1', 'z2']")
    assert max(weights[f"z{k}"] for k in range(3)) < weights["x"] / 30
    imputed = np.array(column(con, "SELECT y FROM processing.t ORDER BY id"))
    assert abs((imputed - y)[blank].mean()) < 0.08 * (y[blank].mean() - y[~blank].mean())


def test_a_rare_flag_counts_though_a_sample_would_miss_it_and_copies_share_a_weight(con, monkeypatch):
    monkeypatch.setattr("canceis_db.methods.nim.learning._SAMPLE_ROWS", 1500)
    random, n = np.random.default_rng(1), 15_000
    (a, b), flag = random.normal(size=(2, n)), np.isin(np.arange(n), random.choice(n, 8))
    y = blanked(a + b + 10 * flag + random.normal(0, 0.3, n), random.random(n) < 0.03)
    copies = {f"a{k}": a + random.normal(0, 0.05, n) for k in range(4)}
    receive(con, {"id": range(n), "y": y, "b": b, "flag": flag, **copies})
    weights = learn(con, f"impute := ['y'], match := {['b', 'flag', *copies]}")
    assert weights["flag"] > 2 * weights["b"]
    assert sum(weights[copy] for copy in copies) == pytest.approx(weights["b"], rel=0.4)


def test_codes_that_are_blank_together_do_not_take_the_weight_of_what_is_known(con):
    random, n = np.random.default_rng(2), 1500
    trade, blank = random.integers(0, 30, n), random.random(n) < 0.2
    job = np.where(blank, None, (2 * trade + random.integers(0, 2, n)).astype(str))
    receive(con, {"id": range(n), "trade": trade.astype(str), "job": job, "copy": job, **idle(random, n)})
    con.execute("CALL canceis_variable('trade', codes := ?)", [[str(code) for code in range(30)]])
    weights = learn(con, "impute := ['job', 'copy'], match := ['trade', 'z0']")
    assert weights["trade"] > 30 * weights["z0"]
    assert value(con, "SELECT bool_and(job::INT // 2 = trade::INT) FROM processing.t")


@pytest.fixture
def couples(con):
    """A spouse's age follows the head's, and both the home's. Both tables have an idle `z0`."""
    random, n = np.random.default_rng(3), 600
    built = random.integers(20, 80, n)
    age = np.repeat(built + random.integers(-15, 15, n), 2) + random.integers(0, 4, 2 * n)
    receive(con, {"home": range(n), "built": built, **idle(random, n)}, "'home'", "homes")
    members = {"home": np.arange(2 * n) // 2, "line": np.arange(2 * n) % 2 + 1, "z0": random.integers(0, 3, 2 * n)}
    receive(con, members | {"age": blanked(age, random.random(2 * n) < 0.08)}, "'home', 'line'")
    return con


@pytest.mark.parametrize(("per", "strongest"), [("unit", "age"), ("member", "built")])
def test_weights_passed_back_give_the_same_cells(couples, per, strongest):
    arguments = f"impute := ['age'], match := ['built', 'homes.z0', 't.z0'], per := '{per}'"
    weights = learn(couples, arguments)
    assert set(weights) == {"age", "built", "homes.z0", "t.z0"}
    assert max(weights, key=weights.get) == strongest
    cells = rows(couples, "FROM audit.changes ORDER BY ALL")
    couples.execute(f"CALL canceis_nim('s', {arguments}, weights := {weights})")
    assert rows(couples, "FROM audit.changes ORDER BY ALL") == cells
    assert dict(rows(couples, "SELECT variable, weight FROM audit.weights WHERE NOT learned")) == weights


def test_replays_give_the_same_cells(couples):
    learn(couples, "impute := ['age'], match := ['built', 't.z0']")
    couples.execute("CALL canceis_uncertainty('u', ['age'], replicates := 2)")
    assert value(couples, "SELECT se > 0 FROM audit.uncertainty")
    assert rows(couples, "FROM audit.warnings WHERE step = 'u'") == []


def test_an_idle_variable_that_an_edit_could_change_is_not_cheap(con):
    random, n = np.random.default_rng(4), 1000
    x = random.integers(0, 50, n)
    y, own = blanked(x + random.integers(0, 3, n), random.random(n) < 0.2), random.integers(0, 2, n)
    receive(con, {"id": range(n), "x": x, "y": y, "edited": own, "free": random.permutation(own)})
    con.execute("CALL canceis_rule('r', 'edited > y + 1')")
    weights = learn(con, "impute := ['y', 'edited', 'free'], match := ['x']")
    assert (weights["edited"], weights["free"]) == (1, 0.2)


def test_a_distance_of_ones_own_and_partial_donors(con):
    random, n = np.random.default_rng(5), 800
    code = random.integers(0, 40, n)
    items = {f"q{k}": blanked(code // 10 + random.normal(0, 0.5, n), random.random(n) < 0.6) for k in range(5)}
    receive(con, {"id": range(n), "code": [f"{own:02}" for own in code], **items, **idle(random, n)})
    con.execute("CALL canceis_variable('code', distance := '(left(a, 1) <> left(b, 1))::INT')")
    weights = learn(con, f"impute := {list(items)}, match := ['code', 'z0'], partial_donors := true")
    assert max(weights, key=weights.get) == "code"
    assert weights["z0"] < weights["code"] / 20


def test_few_donors_leave_the_weights_at_one_and_say_so(families):
    assert learn(families, "impute := ['relationship', 'age']") == {}
    assert set(column(families, "SELECT weight FROM audit.weights")) == {1}
    assert value(families, "SELECT count(*) FROM audit.warnings WHERE message LIKE '%every weight is 1%'") == 1
