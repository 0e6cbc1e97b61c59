"""Household EM."""

import json
import random
from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest

import canceis_db
import oracle
from canceis_db.methods.em import lots
from helpers import census, column, load, record, refused, rows, seeds, snapshot, value

BANDS = f"bands := {{age: {[0, 1, *range(2, 93, 3)]}}}"


def load_mothers(con):
    """Sands' Figure 1: a mother of 45 and one child."""
    con.execute("""
        CREATE TABLE children AS
        SELECT row_number() OVER (ORDER BY kind, copy) AS id, age, sex
        FROM (VALUES (1, 0, 'M', 1000), (2, 0, 'F', 1050), (3, 6, 'M', 4000), (4, 5, 'F', 3950),
            (5, NULL, 'M', 50), (6, 0, NULL, 5), (7, NULL, NULL, 10)) AS t(kind, age, sex, n), range(n) AS r(copy);
        CALL canceis_load('p', $$SELECT id, 1 AS n, 45 AS age, 'F' AS sex FROM children
            UNION ALL SELECT id, 2, age, sex FROM children$$, unit := 'id', member := 'n');
    """)


def fitted(con):
    return column(con, "SELECT fitted FROM audit.em_cells ORDER BY cell ->> 'age(2)', (cell ->> 'sex(2)') DESC")


def test_the_papers_tables_3b_and_3c_and_its_probabilities(con):
    load_mothers(con)
    con.execute(f"CALL canceis_em('em', ['age', 'sex'], {BANDS}, detail := true, max_iterations := 1)")
    assert fitted(con) == pytest.approx([1013.44, 1053.61, 4044.00, 3953.95], abs=0.005)
    assert rows(con, "SELECT iterations, converged FROM audit.em_fits") == [(1, False)]
    assert "did not converge" in value(con, "SELECT message FROM audit.warnings")
    assert value(con, "SELECT imputed FROM audit.steps") == 65

    con.execute(f"CALL canceis_em('em', ['age', 'sex'], {BANDS}, detail := true)")
    assert fitted(con) == pytest.approx([1013.47802, 1053.59531, 4043.99828, 3953.92839], abs=5e-6)
    assert rows(con, "SELECT iterations, converged FROM audit.em_fits") == [(6, True)]
    assert json.loads(value(con, "SELECT cell FROM audit.em_cells WHERE observed = 4000")) == {
        "age(1)": "44",
        "sex(1)": "F",
        "age(2)": "5",
        "sex(2)": "M",
    }
    for unit, due in [(10001, [0.2004, 0.7996]), (10051, [0.4903, 0.5097]), (10065, [0.1007, 0.1047, 0.3928, 0.4018])]:
        found = column(con, "SELECT probability FROM audit.actions WHERE unit = ? ORDER BY probability", str(unit))
        assert found == pytest.approx(due, abs=5e-5)


@pytest.mark.parametrize("seed", seeds(2))
def test_the_fit_equals_a_dense_em_and_the_likelihood_never_falls(con, seed):
    rng = random.Random(seed)
    data = [
        tuple(None if rng.random() < 0.25 else min(rng.randrange(3), rng.randrange(4)) for _ in "abc")
        for _ in range(150)
    ]
    load(con, "t", "id INT, a INT, b INT, c INT", [(id, *row) for id, row in enumerate(data)])
    observed = np.zeros((3, 3, 3))
    for row in data:
        if None not in row:
            observed[row] += 1
    margins = [tuple(slice(None) if x is None else x for x in row) for row in data if None in row]
    margins = [margin for margin in margins if observed[margin].sum()]
    dense, likelihoods = observed, []
    for iteration in range(1, 301):
        shared = np.zeros_like(dense)
        for margin in margins:
            shared[margin] += dense[margin] / dense[margin].sum()
        dense = observed + shared
        if iteration in (1, 2, 3, 8, 300):
            con.execute("CALL canceis_em('em', ['a', 'b', 'c'], detail := true, max_iterations := ?)", [iteration])
            ours = np.zeros_like(dense)
            for cell, count in rows(con, "SELECT cell, fitted FROM audit.em_cells WHERE NOT synthetic"):
                ours[tuple(int(json.loads(cell)[variable]) for variable in "abc")] = count
            assert ours == pytest.approx(dense, abs=1e-6)
            p = ours / ours.sum()
            likelihoods.append(
                observed[observed > 0] @ np.log(p[observed > 0]) + sum(np.log(p[m].sum()) for m in margins)
            )
    assert likelihoods == sorted(likelihoods)


def test_draws_follow_the_fitted_probabilities_of_the_smallest_area_that_matches(con):
    data = [("n", 1)] * 10 + [("n", 2)] * 30 + [("n", None)] * 2000 + [("s", 3)] * 40 + [("w", None)] * 2000
    load(con, "t", "id INT, area TEXT, x INT", [(id, *row) for id, row in enumerate(data)])
    con.execute("CALL canceis_em('em', ['x'], group_by := ['area'])")
    drawn = (
        "SELECT area, level, x, count(*) / 2000 FROM processing.t JOIN audit.units ON unit::INT = id WHERE level > 0"
    )
    shares = {tuple(key): share for *key, share in rows(con, f"{drawn} GROUP BY ALL")}
    due = {("n", 1, 1): 0.25, ("n", 1, 2): 0.75, ("w", 2, 1): 0.125, ("w", 2, 2): 0.375, ("w", 2, 3): 0.5}
    assert shares == pytest.approx(due, abs=0.035)


@pytest.mark.parametrize("seed", seeds(4))
def test_a_smallest_set_is_blanked_and_the_household_then_passes(con, seed):
    rng = random.Random(seed)
    rules = [oracle.random_rule(rng)[:3] for _ in range(7)]
    households = {id: oracle.random_household(rng, rng.choice([1, 2]), blanks=0.1) for id in range(60)}
    oracle.load_households(con, households)
    con.execute("CALL canceis_dlt('random', ?)", [oracle.dlt_text(rules)])
    impute = ["role", "hue", "kind", "rooms"]
    con.execute("CALL canceis_em('em', ?, edits := ['random'])", [impute])
    domains = oracle.MEMBER | oracle.UNIT

    def can_pass(household, cells):
        return any(
            oracle.passes(rules, household | dict(zip(cells, values, strict=True)))
            for values in product(*(domains[v] for _, v in cells))
        )

    blanked = Counter(column(con, "SELECT unit::INT FROM audit.em_blanked"))
    status = dict(rows(con, "SELECT unit::INT, status FROM audit.units"))
    for id, household in households.items():
        missing = [cell for cell, own in household.items() if own is None and cell[1] in impute]
        reported = [cell for cell, own in household.items() if own is not None and cell[1] in impute]
        sets = (cells for count in range(len(reported) + 1) for cells in combinations(reported, count))
        fewest = next((len(cells) for cells in sets if can_pass(household, [*missing, *cells])), None)
        assert (status[id] == "unresolved", blanked[id]) == (fewest is None, fewest or 0)
    assert all(column(con, "SELECT ok FROM canceis_verify()"))


@pytest.mark.parametrize(("blank", "variables"), [(None, ["age", "married"]), (["married"], ["married"])])
def test_blank_rows_decide_and_else_ties_fall_at_random(con, blank, variables):
    load(con, "t", "id INT, age INT, married INT", [(id, 6, 1) for id in range(40)] + [(40, 6, 0), (41, 30, 1)])
    con.execute("CALL canceis_rule('r', 'age < 15 AND married = 1', blank := ?)", [blank])
    con.execute("CALL canceis_em('em', ['age', 'married'])")
    assert column(con, "SELECT DISTINCT variable FROM audit.changes ORDER BY ALL") == variables
    assert value(con, "SELECT blanked_cells FROM diagnostics.em_summary") == 40


def test_exact_values_pass_the_edits_and_reported_ones_stay(con):
    households = {1: (34, 22), 2: (30, None), 3: (31, 18), 4: (None, 24), 5: (None, None)}
    data = [(id, n, age) for id, ages in households.items() for n, age in enumerate(ages)]
    load(con, "t", "id INT, n INT, age INT", [*data, (6, 0, 39), (7, 0, 15)], member="n")
    con.execute("CALL canceis_rule('gap', 'age(1) - age(2) < 12')")
    con.execute("CALL canceis_em('em', ['age'], bands := {age: [0, 20, 30, 40]}, detail := true)")
    final = dict(rows(con, "SELECT id, list(age ORDER BY n) FROM processing.t GROUP BY id"))
    # No age from 20 fits a parent of 30, and the matching donor's 34 is too young for a child of 24.
    assert (final[2], final[4]) == ([30, 18], [39, 24])
    assert final[5] in ([34, 22], [31, 18])
    assert rows(con, "SELECT probability FROM audit.actions WHERE unit = '2'") == [(1,)]
    assert rows(con, "FROM audit.em_blanked") == []


def test_synthetic_donors_are_conditional_and_weighted_once(con):
    con.execute("""
        CALL canceis_load('t', $$
            SELECT range AS id, IF(id < 4000, id % 20, 20 + id % 5) AS place, IF(id % 8 < 4, 'a', 'b') AS kind,
                CASE WHEN id >= 4000 THEN NULL
                    WHEN (canceis_uniform(0, id, 0) < 0.8) = (kind = 'a') THEN 1 ELSE 0 END AS y
            FROM range(6000)$$, unit := 'id')
    """)
    for weights, due in [("conditional", [0.8, 0.2]), ("marginal", [0.5, 0.5])]:
        con.execute("CALL canceis_em('em', ['y'], match := ['place', 'kind'], synthetic_weights := ?)", [weights])
        assert column(
            con, "SELECT avg(y) FROM processing.t WHERE id >= 4000 GROUP BY kind ORDER BY kind"
        ) == pytest.approx(due, abs=0.08)
    assert "2,000 of 2,000 donees (100.0%) matched no donor" in value(con, "SELECT message FROM audit.warnings")
    assert value(con, "SELECT synthetic_share FROM diagnostics.em_summary") == 1
    con.execute("CALL canceis_em('em', ['y'], match := ['place', 'kind'], synthetic := 7, detail := true)")
    assert value(con, "SELECT count(*) FROM audit.actions") == 14000
    assert value(con, "SELECT sum(fitted) FROM audit.em_cells WHERE synthetic") == pytest.approx(2000)
    assert record(con, "CALL canceis_em('em', ['y'], match := ['place'], synthetic := 0)")["unresolved"] == 2000


def test_a_soft_case_is_avoided_where_it_can_be(con):
    load(con, "t", "id INT, age INT, x INT", [(id, 30, 1) for id in range(30)] + [(30, 30, 0), (31, 19, None)])
    con.execute("CALL canceis_rule('rare', 'x = 1 AND age < 21', soft := true); CALL canceis_em('em', ['x'])")
    assert column(con, "SELECT new_value FROM audit.changes") == ["0"]


def test_threads_row_order_and_detail_change_nothing():
    def result(threads, order, arguments):
        with canceis_db.connect() as con:
            con.execute(f"SET threads = {threads}")
            census(con, 1500, order)
            con.execute(
                f"CALL canceis_em('em', ['relationship', 'age', 'sex', 'marital'], {BANDS}, "
                f"group_by := ['district'], {arguments})"
            )
            assert record(con, "CALL canceis_check('after')")["failed"] == 0
            return snapshot(con, ["processing"])

    assert (
        result(1, "dwelling", "seed := 0")
        == result(3, "random()", "detail := true")
        != result(1, "dwelling", "seed := 1")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("['age'], bands := {age: [0, 20, 10]}", "out of order"),
        ("['age'], bands := {rent: [0]}", "not a numeric variable of impute or match"),
        ("['age'], match := ['half']", "half is continuous"),
        ("['age'], group_by := ['age']", "cannot both be imputed"),
        ("['age'], sampling_weight := 'half'", "is missing, negative, over 1e100 or not the same for all members"),
        ("['age'], sampling_weight := 'age'", "a number that the step does not impute"),
        ("['age'], synthetic_weights := 'even'", "one of 'conditional', 'marginal'"),
    ],
)
def test_a_bad_call_changes_nothing(families, arguments, message):
    families.execute("CALL canceis_derive('half', 'persons.half', 'age / 2')")
    with refused(families, message):
        families.execute(f"CALL canceis_em('em', {arguments})")


@pytest.mark.parametrize(
    ("barred", "arguments"),
    [("age < 30", ""), ("stage IN ('infant', 'pupil')", ""), ("age < 30", ", match := ['place']"), ("age < bar", "")],
)
def test_an_edit_on_a_variable_outside_the_vector_does_not_bias_the_draws(con, barred, arguments):
    # No donor shares a donee's place, so to match on it calls for synthetic donors.
    con.execute(f"""
        CALL canceis_load('t', $$
            SELECT range AS id, IF(id % 97 = 0, NULL, id % 75) AS age, 30 AS bar, id >= 3000 AS place,
                ['infant', 'pupil', 'adult', 'parent', 'elder'][1 + age // 15] AS stage,
                IF(place, NULL, (id % 75 >= 30 AND canceis_uniform(0, id, 0) < 0.6)::INT) AS wed
            FROM range(6000)$$, unit := 'id');
        CALL canceis_rule('r', $$wed = 1 AND {barred}$$);
        CALL canceis_em('em', ['wed']{arguments});
    """)
    assert value(con, "SELECT avg(wed) FROM processing.t WHERE place AND age >= 30") == pytest.approx(0.6, abs=0.04)
    assert rows(con, "SELECT count(*) FROM audit.donor_pool") == [(3000,)]


def test_a_variable_outside_the_vector_is_cut_only_where_the_edits_cut_it(con):
    data = [(age, n, age + n, None if age % 7 == 0 else 0) for age in range(60) for n in (1, 2)]
    load(con, "t", "id INT, n INT, age INT, x INT", data, member="n")
    con.execute("CALL canceis_rule('r', 'x = 1 AND (age <= 14 OR age > 50)'); CALL canceis_rule('other', 'age = 99')")
    con.execute("CALL canceis_em('em', ['x'], detail := true)")
    assert column(con, "SELECT DISTINCT (cell ->> 'age(2)')::INT FROM audit.em_cells ORDER BY 1") == [1, 15, 51]


def test_a_weight_counts_as_so_many_copies_in_the_fit(con):
    rng = random.Random(0)
    data = [(id, rng.choice([0, 1, 1, None]), rng.choice([0, 1, 2, None]), rng.randrange(4)) for id in range(90)]
    load(con, "t", "id INT, a INT, b INT, w INT", data)
    con.execute("""
        CALL canceis_load('copies', 'SELECT id, unnest(range(w)) AS copy, a, b FROM source_t', ['id', 'copy']);
        CALL canceis_em('weighted', ['t.a', 't.b'], sampling_weight := 'w', detail := true);
        CALL canceis_em('copied', ['copies.a', 'copies.b'], detail := true);
    """)
    cells = "SELECT observed, fitted FROM audit.em_cells WHERE step = ? ORDER BY cell ->> '$.*'"
    assert np.array(rows(con, cells, "weighted")) == pytest.approx(np.array(rows(con, cells, "copied")))
    assert rows(con, "FROM diagnostics.unresolved") == []


@pytest.mark.parametrize("arguments", ["", ", bands := {x: [0]}", ", match := ['donee']"])
def test_cells_their_donors_and_synthetic_ones_are_drawn_by_weight(con, arguments):
    con.execute(f"""
        CALL canceis_load('t', $$SELECT range AS id, id >= 30 AS donee, IF(donee, NULL, id % 3) AS x,
            [0, 100, 400][1 + id % 3] AS w FROM range(2030)$$, unit := 'id');
        CALL canceis_em('em', ['x'], sampling_weight := 'w'{arguments});
    """)
    shares = dict(rows(con, "SELECT x, count(*) / 2000 FROM processing.t WHERE donee GROUP BY x"))
    assert shares == pytest.approx({1: 0.2, 2: 0.8}, abs=0.03)


def test_lots_give_what_the_whole_file_gives(con, monkeypatch):
    census(con, 900)
    step = """CALL canceis_em('e', ['sex', 'marital', 'employment', 'hours'], group_by := ['district'],
        bands := {hours: [0, 1, 35]}, sampling_weight := 'w')"""
    con.execute("CALL canceis_derive('w', 'dwellings.w', '1 + dwelling % 3')")
    found = []
    for size in (900, 350):
        monkeypatch.setattr(lots, "HOUSEHOLDS_PER_LOT", size)
        con.execute(step).fetchall()
        found.append([rows(con, f"FROM audit.{own} ORDER BY ALL") for own in ("changes", "em_fits", "em_blanked")])
    assert found[0] == found[1]
    assert value(con, "SELECT count(*) FROM audit.outcomes WHERE reason LIKE '%synthetic%'") > 0
