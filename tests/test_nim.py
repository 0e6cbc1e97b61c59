"""What canceis_nim does with groups, donors, draws and fallbacks."""

import math

import pytest

import canceis_db
from canceis_db.methods.nim import levels
from canceis_db.records import encoding
from helpers import DEMOGRAPHICS, census, column, load, record, refused, rows, snapshot, value


def outcome(con, unit):
    return record(con, "FROM audit.units WHERE unit = ?", str(unit))


def test_the_smallest_change_repairs_each_household(families):
    step = record(families, DEMOGRAPHICS.format(""))
    assert [step[count] for count in ("units", "failed", "imputed", "unresolved")] == [7, 3, 3, 0]
    changes = "SELECT unit, member, variable, old_value, new_value, reason, donor FROM audit.changes ORDER BY ALL"
    assert rows(families, changes) in [
        [
            ("4", "3", "marital", "1", "2", "inconsistent", donor),
            ("5", "2", "age", None, "38", "missing", "1"),
            ("5", "3", "sex", "9", "2", "invalid", "1"),
            ("6", "2", "relationship", "0", "1", "inconsistent", "7"),
        ]
        for donor in "12"
    ]
    assert rows(families, "SELECT household, person, age_flag FROM audit.persons_flags WHERE age_flag IS NOT NULL") == [
        (5, 2, "demographics")
    ]
    assert rows(families, "SELECT cells, imputed FROM diagnostics.imputation_rates WHERE variable = 'age'") == [(17, 1)]
    assert rows(families, "SELECT size, donors, recipients FROM audit.imputation_groups ORDER BY size") == [
        (1, 1, 0),
        (2, 1, 1),
        (3, 2, 2),
    ]
    assert column(families, "SELECT unit FROM audit.donor_pool ORDER BY unit") == ["1", "2", "3", "7"]
    assert value(families, "SELECT sum(uses) FROM diagnostics.donor_reuse") == 3
    distribution = (
        "SELECT value, reported, imputed, final FROM diagnostics.distributions WHERE variable = 'sex' ORDER BY value"
    )
    assert rows(families, distribution) == [("1", 8, 0, 8), ("2", 8, 1, 9), ("9", 1, 0, 0)]


def test_one_action_changes_a_member_table_and_a_unit_table(families):
    families.execute(
        "CALL canceis_nim('all', impute := ['tenure', 'rent', 'age', 'sex', 'relationship'], rows := 'household <> 4')"
    )
    assert rows(families, "SELECT DISTINCT table_name, donor FROM audit.changes WHERE unit = '6' ORDER BY ALL") == [
        ("households", "7"),
        ("persons", "7"),
    ]
    assert value(families, "SELECT count(*) FROM audit.units") == 6


def test_draws_follow_the_probabilities(con):
    donors = [(id, id, x) for id, x in enumerate([0, 1, 3, 6])]
    load(con, "t", "id INT, y INT, x INT", donors + [(id, None, 0) for id in range(10, 6010)])
    con.execute("CALL canceis_variable('x', scale := 10, power := 1)")
    con.execute("CALL canceis_nim('n', ['y'], match := ['x'], alpha := 0.6, gamma := 2, t := 3)")
    sizes = [(0.6 / (0.6 + 0.4 * x / 10)) ** 3 for _, _, x in donors]
    counts = column(con, "SELECT count(*) FROM processing.t WHERE id >= 10 GROUP BY y ORDER BY y")
    expected = [6000 * size / sum(sizes) for size in sizes]
    # 16.3 is the 0.999 quantile of chi-square with 3 degrees of freedom.
    assert sum((seen - due) ** 2 / due for seen, due in zip(counts, expected, strict=True)) < 16.3


def test_identical_donors_share_the_work(con):
    con.execute(
        "CALL canceis_load('t', 'SELECT range AS id, IF(range < 1000, 1, NULL) AS x FROM range(2000)', unit := 'id')"
    )
    con.execute("CALL canceis_nim('n', ['x'])")
    used, most = rows(con, "SELECT count(*), max(uses) FROM diagnostics.donor_reuse")[0]
    assert used == pytest.approx(1000 * (1 - 1 / math.e), abs=40)
    assert most <= 8


def test_the_nearest_donors_of_a_large_pool_are_those_that_sql_finds(con):
    con.execute(
        "CREATE TABLE s AS SELECT range AS id, IF(range % 50 = 0, NULL, 1) AS y, "
        "hash(range) % 100000 / 1e5 AS x FROM range(3000)"
    )
    con.execute("CALL canceis_load('t', 's', unit := 'id'); CALL canceis_variable('x', scale := 1)")
    con.execute("CALL canceis_nim('n', ['y'], match := ['x'], search := 0, gamma := 9, detail := true)")
    gaps = "SELECT r.id, round(abs(r.x - d.x), 7) AS gap FROM s r, s d WHERE r.y IS NULL AND d.y = 1"
    nearest = rows(con, f"{gaps} QUALIFY row_number() OVER (PARTITION BY r.id ORDER BY gap) <= 40 ORDER BY ALL")
    assert (
        rows(con, f"{gaps} AND (r.id, d.id) IN (SELECT (unit::BIGINT, donor::BIGINT) FROM audit.actions) ORDER BY ALL")
        == nearest
    )


@pytest.mark.parametrize(("recipient", "donors"), [(1, [2, 3, 4, 5]), (10, [8, 9, 11, 12]), (20, [16, 17, 18, 19])])
def test_candidates_are_the_closest_in_order(con, recipient, donors):
    load(
        con,
        "t",
        "id INT, place INT, y INT",
        [(place * 7 % 23, place, None if place == recipient else place) for place in range(1, 21)],
    )
    con.execute("CALL canceis_nim('n', ['y'], order_by := ['place'], search := 4, detail := true)")
    assert column(con, "SELECT changes[1].value::INT FROM audit.actions ORDER BY ALL") == donors


def test_threads_row_order_and_batches_change_nothing(monkeypatch):
    def result(threads, order, seed=0):
        with canceis_db.connect() as con:
            con.execute(f"SET threads = {threads}")
            census(con, 3000, order)
            con.execute(
                DEMOGRAPHICS.format(f", group_by := ['district'], search := 30, detail := true, seed := {seed}")
            )
            return {table: data for table, data in snapshot(con).items() if table != ("spec", "tables")}

    first = result(1, "dwelling")
    assert result(1, "dwelling", seed=1)["processing", "persons"] != first["processing", "persons"]
    monkeypatch.setattr(levels, "RECORDS_PER_BATCH", 500)
    monkeypatch.setattr(encoding, "_ROWS_AT_A_TIME", 100)
    assert result(4, "random()") == first


def test_groups_widen_from_the_right_and_must_match_holds(con):
    data = [
        (1, "a", "n", 1, 10),
        (2, "a", "n", 1, 10),
        (3, "a", "n", 2, 20),
        (4, "a", "s", 3, 30),
        (5, "b", "s", 3, 40),
    ]
    data += [(11, "a", "n", 1, None), (12, "a", "n", 2, None), (13, "b", "n", 1, None), (14, "c", "n", 1, None)]
    load(con, "t", "id INT, class VARCHAR, region VARCHAR, area INT, y INT", data)
    con.execute(
        "CALL canceis_nim('n', ['y'], must_match := ['class'], group_by := ['region', 'area'], min_donors := 2)"
    )
    assert column(con, "SELECT level FROM audit.units WHERE status <> 'passed' ORDER BY unit") == [1, 2, 3, None]
    assert outcome(con, 13)["donor"] == "5"
    assert outcome(con, 11)["imputation_group"] == '["a","n","1"]'
    assert rows(con, "SELECT unit, reason FROM diagnostics.unresolved") == [("14", "there is no donor with class = c")]
    assert any("unresolved" in message for message in column(con, "SELECT message FROM audit.warnings"))


def test_a_larger_donor_of_the_nearest_size_serves_with_its_members_paired(con):
    households = {
        1: [("a", 1), ("b", None)],
        2: [("c", 5), ("b", 6), ("a", 1)],
        3: [("a", 1), ("b", 9), ("c", 1), ("c", 1)],
    }
    load(
        con,
        "t",
        "id INT, n INT, k VARCHAR, y INT",
        [(id, n, *m) for id, h in households.items() for n, m in enumerate(h)],
        member="n",
    )
    con.execute("CALL canceis_nim('n', ['y'], match := ['k'])")
    assert (outcome(con, 1)["level"], outcome(con, 1)["donor"]) == (2, "2")
    assert rows(con, "SELECT member, new_value, donor_member FROM audit.changes") == [("1", "6", "1")]


def test_a_household_larger_than_any_donor_takes_a_donor_for_each_member(con):
    census(con, 300)
    con.execute("""
        CREATE TABLE with_giant AS FROM response.persons UNION ALL BY NAME
        SELECT 1000 AS dwelling, range AS person,
            IF(range IN (1, 9), 'head', IF(range = 20, NULL, 'child')) AS relationship,
            IF(range = 1, 50, IF(range % 7 = 0, NULL, IF(range = 30, 49, range // 3))) AS age,
            'male' AS sex, 'never_married' AS marital
        FROM range(1, 64);
        CALL canceis_load('persons', 'with_giant', unit := 'dwelling', member := 'person');
        CALL canceis_rule('head', 'count(relationship = head) <> 1');
        CALL canceis_rule('gap', 'relationship(p1) = head AND relationship(p2) = child AND age(p1) - age(p2) < 12');
    """)
    con.execute(DEMOGRAPHICS.format(""))
    giant = outcome(con, 1000)
    assert (giant["status"], giant["level"], giant["donor"]) == ("imputed", 3, None)
    assert rows(con, "SELECT count(*), count(donor) FROM audit.changes WHERE unit = '1000'") == [(12, 12)]
    donated = """SELECT bool_and(new_value = IF(variable = 'age', age::VARCHAR, relationship)) FROM audit.changes
        JOIN response.persons ON dwelling = donor::INT AND person = donor_member::INT WHERE unit = '1000'"""
    assert value(con, donated)
    assert record(con, "CALL canceis_check('after', edits := ['head', 'gap'])")["failed"] == 0


def test_a_failure_that_impute_cannot_reach_leaves_the_unit_as_it_was(families):
    families.execute("CALL canceis_nim('n', ['age'], edits := ['one_head', 'ages'])")
    assert "'one_head'" in outcome(families, 6)["reason"]
    assert value(families, "SELECT count(*) FROM audit.changes WHERE unit = '6'") == 0


def test_a_unit_without_a_row_to_impute_into_is_unresolved(con):
    load(con, "u", "id INT, x INT", [(1, 5)])
    load(con, "m", "id INT, n INT, y INT", [(1, 1, 3), (2, 1, None)], member="n")
    con.execute("CALL canceis_nim('n', ['x', 'y'])")
    assert "no row in 'u'" in outcome(con, 2)["reason"]


def test_a_distance_of_the_users_own_picks_the_donor(con):
    load(con, "t", "id INT, job VARCHAR, y INT", [(1, "a1", None), (2, "b1", 20), (3, "a2", 30), (4, "c1", 40)])
    con.execute("CALL canceis_variable('job', distance := 'IF(a[1] = b[1], 0.25, 1)')")
    con.execute("CALL canceis_nim('n', ['y'], match := ['job'], gamma := 1)")
    assert (outcome(con, 1)["donor"], outcome(con, 1)["distance"]) == ("3", 1.25)


@pytest.mark.parametrize(("values", "scale"), [([0, 10, 20, 30, 40, 999], 10), ([5, 5, 5, 5, 9], 2), ([5, 5], 1)])
def test_the_default_scale_is_recorded(con, values, scale):
    load(con, "t", "id INT, x INT", list(enumerate(values)))
    con.execute("CALL canceis_variable('x', max := 100); CALL canceis_nim('n', ['x'])")
    assert value(con, "SELECT scale FROM audit.variables") == scale


def test_an_imputed_record_does_not_donate_later(con):
    load(con, "t", "id INT, x INT", [(1, 1), (2, None), (3, None)])
    con.execute("CALL canceis_nim('first', ['x'], rows := 'id < 3'); CALL canceis_nim('second', ['x'])")
    assert column(con, "SELECT unit FROM audit.donor_pool WHERE step = 'second'") == ["1"]


def test_values_keep_their_types_and_digits(con):
    columns = (
        "a VARCHAR, b DOUBLE, n INT, big BIGINT, d DECIMAL(20, 3), f FLOAT, day DATE, yes BOOLEAN, e ENUM('x', 'y')"
    )
    donor = (2**62 + 1, "12345678901234567.125", 0.1, "2020-02-29", True, "y")
    load(con, "t", columns, [("01", 1.0, 1, *donor), ("0'2", 2.0, 1, *[None] * 6)], unit=["a", "b"], member="n")
    con.execute("CALL canceis_nim('n', ['big', 'd', 'f', 'day', 'yes', 'e'])")
    assert value(con, "SELECT count(*) FROM (SELECT DISTINCT * EXCLUDE (a, b) FROM processing.t)") == 1
    assert rows(con, "SELECT DISTINCT unit, donor FROM audit.changes") == [('["0\'2","2"]', '["01","1"]')]


def test_a_dwellings_columns_are_context_for_its_households(con):
    load(con, "d", "dwelling INT, area INT", [(1, 1), (2, 2), (3, 2)], unit="dwelling")
    load(
        con,
        "h",
        "dwelling INT, n INT, y INT",
        [(1, 1, 10), (2, 1, 20), (3, 1, None), (3, 2, None)],
        unit=["dwelling", "n"],
    )
    con.execute("CALL canceis_nim('n', ['y'], must_match := ['area'])")
    assert column(con, "SELECT new_value FROM audit.changes") == ["20", "20"]


@pytest.mark.parametrize(
    ("data", "counts"), [([], [0, 0, 0, 0]), ([(1, 1)], [1, 0, 0, 0]), ([(1, None), (2, None)], [2, 2, 0, 2])]
)
def test_nothing_to_do_is_a_clean_finish(con, data, counts):
    load(con, "t", "id INT, x INT", data)
    assert list(record(con, "CALL canceis_nim('n', ['x'])").values())[-4:] == counts


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("alpha := 0.5", "alpha must be a number that is above 0.5 and at most 1"),
        ("alpha := 1.01", "alpha must be"),
        ("gamma := 0.99", "gamma must be a number that is at least 1"),
        ("seed := 99999999999999999999", "seed must be"),
        ("t := -1", "t must be"),
        ("donors := 0", "donors must be"),
        ("search := 1.5", "search must be a whole number"),
        ("weights := {age: -1}", "weights must be"),
        ("weights := {rent: 2}", "not in the distance"),
        ("match := ['tenur']", "Did you mean 'tenure'?"),
        ("edits := ['agse']", "Did you mean 'ages'?"),
        ("group_by := ['sex']", "cannot both be imputed"),
        ("order_by := ['age']", "differs between the members of unit"),
        ("rows := 'age > 20'", "true for some members"),
        ("rows := 'true); DROP TABLE response.persons; --'", "not one SQL expression"),
        ("rows := $$area = getvariable('unset')$$", "unknown SQL variable 'unset'"),
        ("donnors := 3", "donors := 40"),
    ],
)
def test_a_bad_argument_is_refused_and_the_earlier_run_stays(families, arguments, message):
    families.execute(DEMOGRAPHICS.format(""))
    with refused(families, message):
        families.execute(DEMOGRAPHICS.format(f", {arguments}"))


def test_rows_reads_variables_and_other_tables(families):
    families.execute("SET VARIABLE part = 'north'")
    families.execute(DEMOGRAPHICS.format(", rows := $$area = getvariable('part') -- one area$$"))
    assert column(families, "SELECT unit FROM audit.units ORDER BY unit") == ["1", "2", "5"]
