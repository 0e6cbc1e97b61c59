"""canceis_outliers, and what later steps make of the cells that it lists."""

import numpy as np
import pytest

from helpers import column, load, refused, rows, snapshot, value, verified

LISTED = "SELECT unit, value, score, low, high FROM audit.outliers ORDER BY value"


def generate(con, columns, count, member=None):
    con.execute("CALL canceis_load('t', ?, 'id', ?)", [f"SELECT {columns} FROM range({count}) AS r(i)", member])


def test_values_match_a_table_worked_by_hand(con):
    # Of 11 values the quartiles are the 3rd, 6th and 9th: 90, 100 and 120. So 100 - 4 * 10 to 100 + 4 * 20 is usual.
    amounts = [59, 60, 90, 95, 98, 100, 105, 110, 120, 180, 400, 0, 0, None]
    load(con, "t", "id INT, x INT", list(enumerate(amounts)))
    con.execute("CALL canceis_outliers('o', ['x'], limit_at := 4)")
    assert [row[1:] for row in rows(con, LISTED)] == [
        pytest.approx((59, -4.1, 60, 180)),
        pytest.approx((400, 15, 60, 180)),
    ]
    assert value(con, "SELECT count(*) FROM audit.changes") == 0
    assert "  x is 400, outside 60 to 180 (score 15.0)" in column(con, "CALL canceis_explain('o', 10)")


def test_ratios_match_a_table_worked_by_hand(con):
    # The median ratio is 10, and the quartiles 8 and 15 have effects -0.25 and 0.5. So 10 / 2 to 10 * 3 is usual.
    ratios = [2, 6, 8, 9, 9, 10, 11, 12, 15, 29, 50]
    load(con, "t", "id INT, x INT, y INT", [(n, ratio * (n + 1), n + 1) for n, ratio in enumerate(ratios)])
    con.execute("CALL canceis_outliers('o', ['x'], 'y', limit_at := 4)")
    assert [row[1:] for row in rows(con, LISTED)] == [pytest.approx((2, -16, 5, 30)), pytest.approx((550, 8, 55, 330))]


def test_bounds_with_an_exponent_have_the_effects_of_the_limit(con):
    draw = np.random.default_rng(1)
    y = draw.lognormal(3, 1, 200)
    x = y * draw.lognormal(1, 0.6, 200)
    load(con, "t", "id INT, x DOUBLE, y DOUBLE", list(zip(range(200), x.tolist(), y.tolist(), strict=True)))
    con.execute("CALL canceis_outliers('o', ['x'], 'y', limit_at := 5, exponent := 0.5)")
    expected = np.median(x / y) * y

    def effect(x, expected, y):
        return np.where(x < expected, 1 - expected / x, x / expected - 1) * np.maximum(x, y) ** 0.5

    effects = effect(x, expected, y)
    q1, middle, q3 = np.quantile(effects, [0.25, 0.5, 0.75], method="weibull")
    fences = middle - 5 * (middle - q1), middle + 5 * (q3 - middle)
    found = rows(con, LISTED)
    assert {int(row[0]) for row in found} == set(np.flatnonzero((effects < fences[0]) | (effects > fences[1])))
    assert len(found) > 5
    for unit, _, _, low, high in found:
        assert effect(np.array([low, high]), expected[int(unit)], y[int(unit)]) == pytest.approx(fences)


@pytest.mark.parametrize("size", [12, 40, 6000])
def test_the_default_limit_spares_clean_populations(con, size):
    z = "sqrt(-2 * ln(1 - canceis_uniform(1, i, 1))) * cos(2 * pi() * canceis_uniform(1, i, 2))"
    shapes = ["exp(z / 4)", "exp(z)", "exp(2 * z)", "10 + z", "2.5 + z", "z", "if(abs(z) < 1, 40, round(40 + 9 * z))"]
    generate(
        con, f"i AS id, i // {size} AS g, {z} AS z, " + ", ".join(f"{s} AS x{n}" for n, s in enumerate(shapes)), 6000
    )
    con.execute("CALL canceis_outliers('o', ?, group_by := ['g'])", [[f"x{n}" for n in range(len(shapes))]])
    assert rows(con, "SELECT variable, count(*) FROM audit.outliers GROUP BY 1 HAVING count(*) > 30") == []


def test_awkward_cells_are_judged_soundly_or_given_a_reason(con):
    data = [("tied", 40, 1)] * 20 + [("tied", 60, 1), ("tied", 4000, 1), ("tied", 0, 1), ("tied", -5, 1)]
    data += [("tied", 40, 0), ("tied", 40, None), *[("few", x, 1) for x in (1, 2, 9999)]]
    data += [(None, -100 - n, 1) for n in range(15)] + [(None, -1e300, 1e-300)]
    load(con, "t", "id INT, g TEXT, x DOUBLE, y DOUBLE", [(n, *row) for n, row in enumerate(data)])
    con.execute("CALL canceis_outliers('o', ['x'], 'y', ['g'])")
    assert rows(con, "SELECT value, value < low, value > high FROM audit.outliers ORDER BY 1") == [
        (-1e300, True, False),
        (4000, False, True),
    ]
    assert dict(rows(con, "SELECT reason, count(*) FROM audit.units WHERE status = 'passed' GROUP BY 1")) == {
        None: 37,
        "x was not judged, since its group has under 10 positive values": 3,
        "x was not judged, since its group has under 10 negative values": 1,
        "x was not judged, since y is zero, negative or missing": 2,
    }
    for arguments, words in [("['g']", "no amount"), ("['x'], 'x'", "always 1"), ("['x'], exponent := 1", "limit_at")]:
        with refused(con, words):
            con.execute(f"CALL canceis_outliers('bad', {arguments})")


def test_members_are_grouped_singly_and_blanked_for_imputing(con):
    pay = "CASE i WHEN 7 THEN 100 WHEN 8 THEN NULL ELSE if(i % 2 = 0, 100, 90000) + i % 11 END"
    generate(con, f"i // 2 AS id, i % 2 + 5 AS line, i % 2 AS adult, {pay} AS pay", 80, "line")
    con.execute("CALL canceis_load('h', 'SELECT range AS id, if(id = 9, 1e6, 50 + id) AS rent FROM range(40)', 'id')")
    before = snapshot(con)
    con.execute("CALL canceis_outliers('o', ['pay', 'rent'], group_by := ['id'])")
    assert value(con, "SELECT count(*) FROM audit.warnings") == 2
    con.execute("CALL canceis_outliers('o', ['pay'], group_by := ['adult'], blank := true)")
    con.execute("CALL canceis_outliers('p', ['rent'], blank := true)")
    assert rows(con, "SELECT unit, member, old_value, new_value, reason FROM audit.changes ORDER BY 1") == [
        ("3", "6", "100", None, "outlier"),
        ("9", None, "1000000", None, "outlier"),
    ]
    assert verified(con)
    con.execute("CALL canceis_undo('o')")
    assert snapshot(con) == before


def with_a_tempting_donor(con):
    """Those who lack x resemble only unit 0, whose x is wild."""
    x = "CASE WHEN i = 0 THEN 25 WHEN i > 5 THEN 1 + i % 2 END"
    generate(con, f"i AS id, {x} AS x, if(i <= 5, 'a', 'b') AS kind, nullif(i, 3) AS y", 60)
    con.execute("CALL canceis_outliers('o', ['x'], limit_at := 10)")


@pytest.mark.parametrize(
    "call",
    [
        "nim('n', ['x'], match := ['kind'])",
        "nim('n', ['x', 'y'], match := ['kind'], partial_donors := true)",
        "em('n', ['x'], match := ['kind'])",
        "loglinear('n', ['x'], [])",
    ],
)
def test_an_outlier_is_not_donated_even_in_a_replay(con, call):
    with_a_tempting_donor(con)
    con.execute(f"CALL canceis_{call}")
    assert rows(con, "SELECT id FROM processing.t WHERE x IS NULL OR x > 2") == [(0,)]
    assert not value(con, "SELECT is_donor FROM audit.units WHERE step = 'n' AND unit = '0'")
    con.execute("CALL canceis_uncertainty('u', ['x'], replicates := 2)")
    assert value(con, "SELECT expectation FROM audit.uncertainty") <= 25 + 81 + 5 * 2


def test_it_donates_other_variables_and_a_changed_cell(con):
    with_a_tempting_donor(con)
    con.execute("CALL canceis_nim('y', ['y'])")
    con.execute("CALL canceis_update('u', 'UPDATE processing.t SET x = 24 WHERE id = 0')")
    con.execute("CALL canceis_nim('x', ['x'], must_match := ['kind'])")
    assert column(con, "SELECT step FROM audit.donor_pool WHERE unit = '0' ORDER BY 1") == ["x", "y"]


def test_a_members_outlier_bars_its_record(con):
    generate(
        con,
        "i // 2 AS id, i % 2 + 5 AS line, CASE i WHEN 1 THEN 9999 WHEN 3 THEN NULL ELSE 9 + i % 5 END AS x",
        40,
        "line",
    )
    con.execute("CALL canceis_outliers('o', ['x'])")
    for per, donating in [("unit", []), ("member", ["5"])]:
        con.execute("CALL canceis_nim('n', ['x'], per := ?)", [per])
        assert column(con, "SELECT member FROM audit.donor_pool WHERE unit = '0'") == donating


def test_the_report_counts_outliers_and_corrections_and_shows_no_value(con, tmp_path):
    pytest.importorskip("altair")
    amounts = (
        "if(i < 12, 7654321, 100 + i % 30) AS a, if(i = 20, 8765432, 50 + i % 9) AS b, a + b + (i = 30)::INT AS total"
    )
    generate(con, f"i AS id, {amounts}", 300)
    con.execute("CALL canceis_rule('adds_up', 'a + b <> total'); CALL canceis_outliers('o', ['a', 'b'])")
    con.execute("CALL canceis_correct('c', ['total'], factors := [])")
    assert "  total: rounding" in column(con, "CALL canceis_explain('c', 30)")
    con.execute("CALL canceis_report(?)", [str(tmp_path / "r.html")])
    page = (tmp_path / "r.html").read_text()
    assert ">a, high<" in page
    assert ">rounding<" in page
    assert not any(text in page for text in ("b, high", "all others", "7654321", "7,654,321", "8765432", "8,765,432"))


def test_a_large_unit_does_not_take_an_outlier_from_its_own_member(con):
    x = "CASE WHEN i = 0 THEN 9999 WHEN i NOT IN (1, 26) THEN 9 + i % 5 END"
    generate(con, f"if(i < 50, i // 25, i) AS id, i AS line, i < 2 AS kind, {x} AS x", 80, "line")
    con.execute("CALL canceis_outliers('o', ['x']); CALL canceis_nim('n', ['x'], match := ['kind'])")
    donated = "SELECT unit, donor = unit, new_value = '9999' FROM audit.changes ORDER BY unit"
    assert rows(con, donated) == [("0", False, False), ("1", True, False)]
