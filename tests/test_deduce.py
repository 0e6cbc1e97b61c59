"""canceis_deduce."""

import random
from decimal import Decimal

import pytest

import oracle
from helpers import column, load, rows


def deduce(con, columns, data, *definitions):
    load(con, "t", f"id INT, {columns}", [(id, *row) for id, row in enumerate(data)])
    con.execute(";".join(f"CALL canceis_{definition}" for definition in definitions))
    con.execute("CALL canceis_deduce('d', ?)", [column(con, "SELECT column_name FROM (DESCRIBE response.t)")[1:]])
    return rows(con, "SELECT * EXCLUDE (id) FROM processing.t ORDER BY id")


def test_chains_of_sums_are_solved_for_their_one_unknown(con):
    data = [(None, 2, None, 4, 10), (1, 2, 3, None, None), (None, None, None, 1, 9), (1, 1, 2, 1, 3)]
    result = deduce(
        con, "a INT, b INT, c INT, d INT, e INT", data, "rule('c', 'a + b <> c')", "rule('e', 'NOT e = c + d')"
    )
    assert result == [(4, 2, 6, 4, 10), (1, 2, 3, None, None), (None, None, 8, 1, 9), (1, 1, 2, 1, 3)]
    assert column(con, "SELECT status FROM audit.units ORDER BY unit") == ["imputed", "failed", "failed", "passed"]
    assert column(con, "SELECT DISTINCT reason FROM audit.changes") == ["deduced"]


def test_a_value_that_is_invalid_or_breaks_another_edit_is_not_written(con):
    data = [(None, total) for total in (-2, 3, 18, 100, 400, 4)]
    definitions = ["variable('x', min := 0, missing := [9])", "rule('double', '2 * x <> y')", "rule('no', 'x = 50')"]
    assert [x for x, _ in deduce(con, "x TINYINT, y INT", data, *definitions)] == [None] * 5 + [2]


def test_amounts_come_out_without_rounding_error(con):
    definitions = ["rule('f', 'a + 0.1 <> b')", "rule('d', 'c + 0.1 <> d')"]
    result = deduce(
        con, "a DOUBLE, b DOUBLE, c DECIMAL(9, 2), d DECIMAL(9, 2)", [(None, 0.3, None, 1234567.31)], *definitions
    )
    assert result == [(0.2, 0.3, Decimal("1234567.21"), Decimal("1234567.31"))]


def test_one_code_left_or_bounds_that_meet_are_filled_and_soft_edits_ignored(con):
    definitions = [
        "variable('marital', codes := ['single', 'married', 'widowed'])",
        "variable('hours', min := 0)",
        "rule('child', 'age < 15 AND (marital <> single OR hours > 0 OR job <> none)')",
        "rule('rare', 'age > 90 AND marital <> widowed', soft := true)",
        "rule('working', 'age = 40 AND job = none')",
    ]
    data = [(5, None, None, None), (95, None, None, "none"), (40, "married", 9, None), (41, "?", 9, "paid")]
    result = deduce(con, "age INT, marital VARCHAR, hours INT, job VARCHAR", data, *definitions)
    # `job` has no codes, so "not none" leaves more than the one other value that happens to occur.
    assert result == [(5, "single", 0, "none"), *data[1:]]


def test_a_distrusted_cell_is_refilled_or_gets_its_value_back(con):
    definitions = ["variable('total', max := 10)", "dlt('sum', 'a + b = total | F\nblank total | X')"]
    result = deduce(con, "a INT, b INT, total INT", [(1, 2, 9), (8, 8, 9), (1, None, 9)], *definitions)
    assert result == [(1, 2, 3), (8, 8, 9), (1, 8, 9)]
    assert column(con, "SELECT status FROM audit.units ORDER BY unit") == ["imputed", "failed", "imputed"]


def test_blank_rows_follow_the_failing_member_and_sums_span_tables(families):
    families.execute("""
        CALL canceis_rule('ages', 'age < 15 AND marital = married', blank := ['marital(p1)']);
        CALL canceis_rule('odd', 'household = 5 AND sum(age) <> rent / 10 + 20');
        CALL canceis_deduce('d', ['age', 'marital']);
    """)
    changes = "SELECT unit, member, variable, new_value FROM audit.changes ORDER BY unit"
    assert rows(families, changes) == [("4", "3", "marital", "2"), ("5", "2", "age", "38")]


@pytest.mark.parametrize("seed", range(4))
def test_codes_are_filled_exactly_when_trying_them_all_leaves_one(con, seed):
    rng = random.Random(seed)
    rules = [oracle.random_rule(rng)[:2] for _ in range(25)]
    households, expected = {}, set()
    for id in range(150):
        households[id] = household = oracle.random_household(rng, rng.randrange(1, 4))
        cell = rng.randrange(1, oracle.size_of(household) + 1), rng.choice(["role", "hue"])
        household[cell] = None
        before = oracle.all_cases(rules, household)
        left = [code for code in oracle.MEMBER[cell[1]] if oracle.all_cases(rules, household | {cell: code}) == before]
        if len(left) == 1:
            expected.add((id, cell[1], str(left[0])))
    oracle.load_households(con, households)
    con.execute("CALL canceis_dlt('random', ?)", [oracle.dlt_text(rules)])
    con.execute("CALL canceis_deduce('d', ['role', 'hue'])")
    assert set(rows(con, "SELECT unit::INT, variable, new_value FROM audit.changes")) == expected != set()


def test_an_enums_values_are_its_codes_even_if_none_was_reported(con):
    assert deduce(con, "w INT, e ENUM('a', 'b')", [(1, None)], "rule('r', 'w = 1 AND e = a')") == [(1, "b")]
