"""The NIM on populations whose truth is known: which donors are tried, and which is drawn."""

import numpy as np
import pandas as pd
import pytest

from helpers import column, record, refused, rows, snapshot, value, verified


def load(con, keys="'id'", **columns):
    frame = pd.DataFrame(columns)
    con.from_df(frame.assign(id=frame.get("id", frame.index))).create("received")
    con.execute(f"CALL canceis_load('t', 'received', {keys})")


def blanked(values, where):
    return pd.array(np.where(where, None, values), "Int64")


def final(con, variable, order="id"):
    return np.array(column(con, f"SELECT {variable} FROM processing.t ORDER BY {order}"), float)


def warnings(con):
    return " ".join(column(con, "SELECT message FROM audit.warnings"))


@pytest.mark.parametrize("matched", ["match := ['region']", "match := ['north']"], ids=["code", "amount"])
def test_a_file_appended_under_a_sorted_one_finds_its_donors(con, matched):
    random, blank = np.random.default_rng(0), np.arange(7000) >= 6000
    region = np.r_[np.sort(random.integers(1, 7, 6000)), random.integers(1, 7, 1000)]
    rent = 1000 * region + random.integers(-100, 100, 7000)
    load(con, region=region.astype(str), north=region + random.random(7000) / 9, rent=blanked(rent, blank))
    con.execute(f"CALL canceis_nim('s', ['rent'], {matched})")
    assert np.abs(final(con, "rent") - rent).max() < 200
    con.execute(f"CALL canceis_nim('s', ['rent'], {matched}, search := 2000)")
    assert final(con, "rent")[blank].mean() > 1.3 * rent[blank].mean()


@pytest.mark.parametrize("arguments", ["['rent'], match := ['region', 'idle']", "['rent', 'region']"])
def test_an_appended_file_is_served_though_it_lacks_a_matching_variable_and_ends_in_a_donor(con, arguments):
    random, n = np.random.default_rng(0), np.arange(7000)
    region, blank = np.r_[n[:6000] // 1000, random.integers(0, 6, 1000)], (n >= 6000) & (n < 6999)
    load(con, region=region.astype(str), idle=blanked(n % 3, blank), rent=blanked(1000 * region, blank))
    con.execute(f"CALL canceis_nim('s', {arguments})")
    assert (final(con, "rent") == 1000 * region).mean() > 0.995


@pytest.mark.parametrize("kind", [int, str])
def test_a_guides_rare_code_is_found_among_thousands(con, kind):
    random, n = np.random.default_rng(0), np.arange(9000)
    job = np.r_[n[:4000], random.integers(0, 4000, 5000)]
    blank = (n >= 4000) & (n % 5 == 0)
    load(con, job=pd.Series(job.astype(kind)).convert_dtypes().mask(blank), register=job.astype(kind))
    if kind is int:
        con.execute("CALL canceis_variable('job', codes := range(4000))")
    con.execute("CALL canceis_nim('s', ['job'], guide := {job: 'register'})")
    assert (final(con, "job") == job).all() and verified(con)
    con.execute("CALL canceis_uncertainty('u', ['job'], replicates := 2)")
    assert value(con, "SELECT max(abs(expectation - estimate)) FROM audit.uncertainty") < 1e-6


def test_an_appended_file_with_nothing_to_match_on_draws_on_all_of_the_old_one(con):
    rent, blank = np.arange(9000), np.arange(9000) >= 8000
    load(con, rent=blanked(rent, blank))
    con.execute("CALL canceis_nim('s', ['rent'])")
    assert final(con, "rent")[blank].mean() == pytest.approx(4000, rel=0.05)


def test_many_blanks_do_not_weaken_the_match_unless_t_is_given(con):
    random = np.random.default_rng(1)
    trade, blank = random.permutation(np.arange(400) % 20), random.random(400) < 0.25
    block = {f"y{k}": blanked(100 * trade + random.integers(0, 20, 400), blank) for k in range(10)}
    load(con, trade=trade.astype(str), **block)
    own = []
    for more in ("", ", t := 50"):
        con.execute(f"CALL canceis_nim('s', {list(block)}, match := ['trade']{more})")
        own.append((final(con, "y0") // 100 == trade)[blank].mean())
    assert own[0] > 0.97 and own[1] < 0.8


@pytest.mark.parametrize(
    ("sign", "given", "recorded"), [(1, None, "log"), (-1, None, "log"), (1, "log", "log"), (1, "rank", "rank")]
)
def test_large_firms_get_large_donors(con, sign, given, recorded):
    random = np.random.default_rng(3)
    staff = np.sort(np.floor(random.lognormal(2, 1.6, 1500)))
    turnover, blank = np.round(100 * staff * random.lognormal(0, 0.1, 1500)), np.arange(1500) % 5 == 2
    load(con, id=random.permutation(1500), place=range(1500), staff=sign * staff, turnover=blanked(turnover, blank))
    con.execute("CALL canceis_variable('staff', transform := ?)", [given])
    con.execute("CALL canceis_nim('s', ['turnover'], match := ['staff'])")
    assert final(con, "turnover", "place")[blank].sum() == pytest.approx(turnover[blank].sum(), rel=0.12)
    assert value(con, "SELECT transform FROM audit.variables WHERE variable = 'staff'") == recorded


@pytest.mark.parametrize(("transform", "donor"), [("none", "2"), ("log", "3")])
def test_the_scale_is_in_the_units_of_the_transform(con, transform, donor):
    load(con, id=[1, 2, 3], x=[100, 40, 200], y=blanked([0, 1, 2], [True, False, False]))
    scale = {"none": 200, "log": 2}[transform]
    con.execute("CALL canceis_variable('x', scale := ?, transform := ?)", [scale, transform])
    con.execute("CALL canceis_nim('s', ['y'], match := ['x'], gamma := 1)")
    far = 60 / 200 if transform == "none" else np.log(201 / 101) / 2
    found = record(con, "FROM audit.units WHERE unit = '1'")
    assert (found["donor"], found["distance"]) == (donor, pytest.approx(2 - (1 - far) ** 2))


def test_ages_get_no_transform_and_codes_take_none(con):
    load(con, age=blanked(np.arange(300) % 95, np.arange(300) == 7), job=["a", "b", "c"] * 100)
    con.execute("CALL canceis_nim('s', ['age'])")
    assert value(con, "SELECT transform FROM audit.variables") == "none"
    with refused(con, "job", "takes no transform"):
        con.execute("CALL canceis_variable('job', transform := 'log')")


def test_residents_of_a_care_home_and_of_a_barracks_get_their_own_ages(con):
    random = np.random.default_rng(5)
    home = np.r_[np.repeat(np.arange(200), 3), [998] * 90, [999] * 60]
    age = np.r_[random.integers(0, 80, 600), random.integers(18, 25, 90), random.integers(75, 99, 60)]
    load(con, "'home', 'id'", home=home, age=blanked(age, random.random(750) < 0.1))
    con.execute("CALL canceis_nim('s', ['age'])")
    ranges = rows(con, "SELECT min(age), max(age) FROM processing.t WHERE home > 900 GROUP BY home ORDER BY home")
    assert ranges == [(18, 24), (75, 98)] and verified(con)


def test_a_household_with_no_like_in_its_group_looks_further(con):
    """Area 1 has families of six, and one shared flat of six students. Area 2 has other such flats."""
    home, line = np.repeat(np.arange(30), 6), np.tile(np.arange(6), 30)
    flat = home >= 19
    age = np.where(flat, 21, np.array([50, 48, 12, 9, 7, 3])[line])
    role = np.where(flat, "student", np.where(line < 2, "parent", "child"))
    columns = {"area": 1 + (home >= 20), "role": role, "age": blanked(age, (home == 19) & (line == 3))}
    load(con, "'home', 'id'", home=home, **columns)
    con.execute("CALL canceis_variable('age', scale := 10)")
    for more, expected in [("", (2, "21")), (", search := 2000", (1, "9"))]:
        con.execute(f"CALL canceis_nim('s', ['age'], match := ['role'], group_by := ['area']{more})")
        assert rows(con, "SELECT level, new_value FROM audit.changes JOIN audit.units USING (unit)") == [expected]


def test_partial_donors_keep_the_shares_of_a_long_questionnaire(con):
    random = np.random.default_rng(6)
    truth, blank = (random.random((1200, 30)) < 0.3).astype(int), random.random((1200, 30)) < 0.18
    names = [f"q{k}" for k in range(30)]
    load(con, **{name: blanked(truth[:, k], blank[:, k]) for k, name in enumerate(names)})
    con.execute(f"CALL canceis_nim('s', {names})")
    assert "partial_donors" in warnings(con)
    con.execute(f"CALL canceis_nim('s', {names}, partial_donors := true)")
    shares = rows(con, "SELECT avg(COLUMNS('^q')) FROM processing.t")[0]
    assert np.abs(shares - truth.mean(axis=0)).max() < 0.03 and "partial_donors" not in warnings(con)
    copied = """SELECT count(*) FROM audit.changes AS c LEFT JOIN (UNPIVOT response.t ON COLUMNS('^q')) AS d
        ON (c.donor, c.variable, c.new_value) = (d.id::VARCHAR, d.name, d.value::VARCHAR) WHERE d.id IS NULL"""
    assert value(con, copied) == 0


def test_with_no_complete_record_blanks_are_pieced_together_under_the_edits(con):
    n = np.arange(90)
    load(con, a=blanked(n % 9, n % 3 != 0), b=blanked(n % 7 + 2, n % 3 != 1), c=blanked(n % 5, n % 3 != 2))
    con.execute("CALL canceis_rule('order', 'a > b')")
    assert record(con, "CALL canceis_nim('s', ['a', 'b', 'c'], partial_donors := true)")["imputed"] == 90
    assert value(con, "SELECT count(*) FROM processing.t WHERE a <= b AND c IS NOT NULL") == 90 and verified(con)


def test_a_record_that_fails_an_edit_is_no_partial_donor(con):
    load(con, a=blanked([9, 1, 0], [0, 0, 1]), b=blanked([1, 2, 20], [0, 0, 0]), c=blanked([0, 0, 1], [1, 1, 0]))
    con.execute("CALL canceis_rule('order', 'a > b'); CALL canceis_nim('s', ['a', 'c'], partial_donors := true)")
    assert "0" not in column(con, "SELECT donor FROM audit.changes")


@pytest.mark.parametrize("members", [False, True])
def test_max_uses_holds_and_what_it_cannot_serve_is_listed(con, members):
    n = np.arange(120)
    keys = "'home', 'id'" if members else "'id'"
    load(con, keys, home=np.where(n < 60, n // 2, n), x=n, y=blanked(n, (n >= 40) & (n % 4 > 0)))
    assert record(con, "CALL canceis_nim('s', ['y'], match := ['x'], max_uses := 2)")["unresolved"] == 0
    assert value(con, "SELECT max(uses) FROM diagnostics.donor_reuse") == 2
    step = record(con, "CALL canceis_nim('s', ['y'], match := ['x'], max_uses := 1, rows := 'x >= 40')")
    assert (step["imputed"], value(con, "SELECT max(uses) FROM diagnostics.donor_reuse")) == (15 if members else 20, 1)
    assert all("max_uses" in reason for reason in column(con, "SELECT reason FROM diagnostics.unresolved"))
    assert step["unresolved"] == 40 and verified(con)


def test_max_uses_is_not_blamed_in_a_class_where_nobody_answered(con):
    load(con, kind=["a", "a", "a", "b"], y=blanked([1, 2, 3, 4], [0, 1, 1, 1]))
    con.execute("CALL canceis_nim('s', ['y'], must_match := ['kind'], max_uses := 1)")
    capped, unanswered = column(con, "SELECT reason FROM diagnostics.unresolved ORDER BY unit")
    assert "max_uses" in capped and "max_uses" not in unanswered and "no donor" in unanswered


def test_capped_donors_depend_on_no_thread_and_are_replayed_by_plain_reruns(con):
    n = np.arange(3000)
    load(con, x=n % 50, y=blanked(n, n % 3 == 0))
    found = []
    for threads in (4, 1):
        con.execute(f"SET threads = {threads}; CALL canceis_nim('s', ['y'], match := ['x'], max_uses := 1)")
        found.append(snapshot(con, ["processing"]))
    assert found[0] == found[1]
    figure = record(con, "CALL canceis_uncertainty('u', ['y'], replicates := 3)")
    assert "plain reruns" in figure["note"] and figure["se"] > 0
    assert figure["expectation"] == pytest.approx(n.sum(), rel=0.02)


@pytest.mark.parametrize("donors", [30, 1500])
def test_donors_as_good_as_each_other_are_drawn_by_their_sampling_weights(con, donors):
    """A tenth of the donors stand for nine times as many, and so for half of the population. Some stand for nobody."""
    n = np.arange(donors + 3000)
    y = np.select([n % 10 == 0, n % 30 == 1], [1, 2], 0)
    load(con, w=np.choose(y, [9 / 26, 3, 0]), y=blanked(y, n >= donors))
    con.execute("CALL canceis_nim('s', ['y'], sampling_weight := 'w')")
    assert np.bincount(final(con, "y")[donors:].astype(int), minlength=3) / 3000 == pytest.approx(
        [0.5, 0.5, 0], abs=0.03
    )


@pytest.mark.parametrize("weight", [-1, None, np.inf])
def test_a_weight_that_cannot_be_one_is_refused(con, weight):
    load(con, w=[1.0, weight, 2.0], y=blanked([1, 2, 3], [1, 0, 0]))
    with refused(con, "sampling weight w", "unit 1", "canceis_update"):
        con.execute("CALL canceis_nim('s', ['y'], sampling_weight := 'w')")
