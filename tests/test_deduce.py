"""canceis_deduce."""

import itertools
import random
from decimal import Decimal

import numpy as np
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


_ = None


@pytest.mark.parametrize(
    ("kind", "limits", "rules", "given", "expected"),
    [
        ("BIGINT", "min := 0", ["a + b + c <> d"], (_, _, _, 0), (0, 0, 0, 0)),
        ("BIGINT", "min := 0", ["a + b + c <> d"], (10**15, _, _, 10**15 + 1), (10**15, _, _, 10**15 + 1)),
        ("DOUBLE", "min := 0", ["a + b + c + 0.1 <> d"], (0.2, _, _, 0.3), (0.2, 0, 0, 0.3)),
        ("FLOAT", "min := 0", ["a + b + c <> d"], (1.5, _, _, 1.5), (1.5, 0, 0, 1.5)),
        ("INT", "max := 7", ["a + b + c <> 3 * d"], (_, _, _, 7), (7, 7, 7, 7)),
        ("DOUBLE", "min := 0", ["a + b + c <> d", "a + b <> 0.7"], (_, _, _, 1), (_, _, 0.3, 1)),
        ("DECIMAL(18, 2)", "min := 0", ["a + b <> c", "a - b <> d"], (_, _, 10.5, 2), (6.25, 4.25, 10.5, 2)),
        ("INT", "min := 0", ["a + b <> c", "a - b <> d"], (_, _, 11, 2), (_, _, 11, 2)),
        ("DOUBLE", "min := 0", ["a > b", "b > c", "c > a", "a + b + c <> d"], (_, _, _, 6), (2, 2, 2, 6)),
        ("DOUBLE", "min := 0", ["a >= b", "b > a", "a + b + c <> d", "a + b <> 1"], (_, _, _, 6), (_, _, _, 6)),
        ("INT", "min := 0", ["d = 1 AND a + b > c"], (_, _, 0, 1), (0, 0, 0, 1)),
        ("INT", "min := 0", ["d = 1 AND a + b > c"], (_, _, 0, 2), (_, _, 0, 2)),
        ("DOUBLE", "min := 0", ["a NOT BETWEEN 2 AND 5", "b > 4", "a + b <> c"], (_, _, 9, 0), (5, 4, 9, 0)),
        ("INT", "min := 0", ["2 * (a + b) >= c", "a + b + d <> 1"], (_, _, 1, _), (0, 0, 1, 1)),
        ("INT", "min := 0", ["a + b >= 0.5 * c", "a + b + d <> 1000"], (_, _, 1, _), (0, 0, 1, 1000)),
        ("INT", "min := 0", ["3 * a + 5 * b <> c"], (_, _, 14, 0), (3, 1, 14, 0)),
        ("INT", "min := 0, missing := [9]", ["a <= c", "a >= d"], (_, 0, 7, 10), (8, 0, 7, 10)),
    ],
)
def test_edits_and_ranges_are_taken_together(con, kind, limits, rules, given, expected):
    definitions = [f"variable('{v}', {limits})" for v in "abcd"] + [f"rule('r{n}', '{r}')" for n, r in enumerate(rules)]
    assert deduce(con, ", ".join(f"{v} {kind}" for v in "abcd"), [given], *definitions) == [expected]


def test_a_total_over_members_fills_those_who_are_left_nothing(con):
    load(con, "homes", "id INT, income INT", [(1, 50), (2, 60)])
    pay = [(id, line, pay) for id in (1, 2) for line, pay in enumerate([50, None, None], 1)]
    load(con, "people", "id INT, line INT, pay INT", pay, member="line")
    con.execute("""CALL canceis_variable('pay', min := 0); CALL canceis_rule('sum', 'sum(pay) <> income');
        CALL canceis_deduce('d', ['pay'])""")
    assert column(con, "SELECT pay FROM processing.people ORDER BY id, line") == [50, 0, 0, 50, None, None]


def random_system(con, seed, kind, unit, records):
    """Six cells of 0 to 4 units, and four edits, each with a reported constant that a hidden truth meets or nearly."""
    rng = np.random.default_rng(seed)
    factors = rng.choice([-1, 0, 0, 1, 1, 2, 3], (4, 6))
    truth = rng.choice([0, 0, 1, 2, 3, 4, 4], (records, 6))
    totals = truth @ factors.T + rng.choice([0] * 8 + [1], (records, 4))
    known = np.where(rng.random(truth.shape) < 0.7, np.nan, truth)
    definitions = [f"variable('x{i}', min := 0, max := {4 * unit})" for i in range(6)]
    for r, sign in enumerate(["<>", "<>", ">", ">"]):
        definitions.append(
            f"rule('r{r}', '{' + '.join(f'{f} * x{i}' for i, f in enumerate(factors[r]) if f)} {sign} t{r}')"
        )
    data = [[None if np.isnan(x) else int(x) * unit for x in row] for row in np.hstack([known, totals])]
    names = [*(f"x{i}" for i in range(6)), *(f"t{r}" for r in range(4))]
    result = deduce(con, ", ".join(f"{name} {kind}" for name in names), data, *definitions)
    return factors, zip(known, totals, [row[:6] for row in result], strict=True)


@pytest.mark.parametrize(
    ("seed", "kind", "unit"), [(0, "INT", 1), (1, "BIGINT", 1), (2, "DECIMAL(12, 2)", Decimal("0.01"))]
)
def test_whole_steps_are_filled_exactly_when_trying_them_all_leaves_one(con, seed, kind, unit):
    factors, records = random_system(con, seed, kind, unit, 300)
    points = np.array(list(itertools.product(range(5), repeat=6)))
    sums, filled = points @ factors.T, 0
    for known, totals, result in records:
        left = points[(sums[:, :2] == totals[:2]).all(axis=1) & (sums[:, 2:] <= totals[2:]).all(axis=1)]
        left = left[((left == known) | np.isnan(known)).all(axis=1)]
        if len(left):
            assert list(result) == [int(x[0]) * unit if len(set(x)) == 1 else None for x in left.T]
            filled += np.isnan(known).sum() - result.count(None)
        elif ((factors != 0) @ np.isnan(known).astype(int)).min() > 1:
            assert result.count(None) == np.isnan(known).sum()
    assert filled > 200


@pytest.mark.parametrize("seed", [3, 4])
def test_amounts_are_filled_exactly_when_their_least_and_greatest_values_meet(con, seed):
    linprog = pytest.importorskip("scipy.optimize").linprog
    factors, records = random_system(con, seed, "DOUBLE", Decimal("1234.7"), 40)
    filled = 0
    for known, totals, result in records:
        bounds = [(0, 4) if np.isnan(x) else (x, x) for x in known]
        for cell in np.flatnonzero(np.isnan(known)):
            edits = factors[2:], totals[2:], factors[:2], totals[:2], bounds
            low, high = (linprog(way * np.eye(6)[cell], *edits) for way in (1, -1))
            if not low.success:
                break
            fixed = -high.fun - low.fun < 1e-7
            assert result[cell] == (pytest.approx(low.fun * 1234.7, abs=1e-8) if fixed else None)
            filled += fixed
    assert filled > 10
