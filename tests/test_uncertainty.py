"""canceis_uncertainty and diagnostics.cell_uncertainty."""

import statistics
from itertools import product

import pytest

from canceis_db.engine.sql import source
from helpers import column, load, record, refused, rows, snapshot, value


def figures(con, arguments):
    found = con.execute(f"CALL canceis_uncertainty('u', {arguments})").df()
    return {
        (row["domain"], row["value"] if isinstance(row["value"], str) else None): row
        for row in found.to_dict("records")
    }


def test_a_cells_moments_count_the_actions_that_leave_it_alone(con):
    load(con, "t", "id INT, x INT, k TEXT", [(1, 10, "b"), (2, 50, "a")])
    con.execute(
        "CALL canceis_load('t', $$FROM source_t UNION ALL SELECT 3, 10, 'a' UNION ALL SELECT 4, 70, 'a'$$, 'id')"
    )
    con.execute(
        "CALL canceis_rule('r', 'x < 20 AND k = a');"
        "CALL canceis_nim('n', ['x', 'k'], t := 0, gamma := 9, detail := true)"
    )
    found = rows(con, "SELECT variable, value, expectation, variance FROM diagnostics.cell_uncertainty ORDER BY ALL")
    assert [row[:2] for row in found] == [("k", "a"), ("k", "b"), ("x", None)]
    due = [2 / 3, 2 / 9, 1 / 3, 2 / 9, 130 / 3, statistics.pvariance([10, 50, 70])]
    assert [number for row in found for number in row[2:]] == pytest.approx(due)


def test_members_of_a_household_move_together(con):
    load(
        con,
        "t",
        "id INT, n INT, x INT",
        [(id, n, x) for id, x in [(1, 0), (2, 10), (3, None)] for n in (1, 2)],
        member="n",
    )
    con.execute("CALL canceis_nim('n', ['x'])")
    before = snapshot(con, ["response", "processing", "spec"]), rows(con, "FROM audit.changes")
    total = figures(con, "['x'], replicates := 3")["all", None]
    # The household's total is 0 or 20. Its two cells, taken apart, would give 50.
    assert (total["expectation"], total["var_within"], total["var_between"], total["se"]) == pytest.approx(
        (30, 100, 0, 10)
    )
    assert total["estimate"] == value(con, "SELECT sum(x) FROM processing.t")
    assert "not its error against the truth" in total["note"]
    assert (snapshot(con, ["response", "processing", "spec"]), rows(con, "FROM audit.changes")) == before


def test_the_figures_do_not_depend_on_how_many_rows_are_taken_at_once(con, monkeypatch):
    data = [(id, n, id % 2, None if id % 3 == 0 else id * n) for id in range(1, 19) for n in (1, 2, 3)]
    load(con, "t", "id INT, n INT, area INT, x INT", data, member="n")
    con.execute("CALL canceis_nim('n', ['x'])")
    query = "SELECT expectation, var_within FROM canceis_uncertainty('u', ['x'], by := ['area'], replicates := 2)"
    whole = rows(con, query)
    monkeypatch.setattr("canceis_db.assess.uncertainty.replicates.ROWS_PER_LOT", 7)
    assert all(within > 0 for _, within in whole)
    assert rows(con, query) == [pytest.approx(row) for row in whole]


CHAIN = """
    CALL canceis_nim('kinds', ['kind'], group_by := ['area'], min_donors := 1, seed := {seed});
    CALL canceis_nim('amounts', ['y'], match := ['kind'], group_by := ['area'], min_donors := 1,
        gamma := 1, seed := {seed});
"""


def load_areas(con, areas):
    """In each area a record lacks both its kind and its amount, which the kind all but decides."""
    pattern = [("a", 0), ("a", 2), ("b", 20), ("b", 22), (None, None)]
    data = [
        (area, kind, None if y is None else y * (1 + area % 3)) for area, (kind, y) in product(range(areas), pattern)
    ]
    load(con, "t", "id INT, area INT, kind TEXT, y INT", [(id, *row) for id, row in enumerate(data)])
    return sum((1 + area % 3) ** 2 for area in range(areas))


def test_a_chain_matches_its_enumeration_and_plain_reruns_where_the_conditional_variance_falls_short(con):
    squares, totals = load_areas(con, 30), []
    for seed in range(25):
        con.execute(CHAIN.format(seed=seed))
        totals.append(value(con, "SELECT sum(y) FROM processing.t"))
    found = figures(con, "['y']")["all", None]
    assert found["var_within"] == pytest.approx(squares)
    assert (
        abs(found["se"] - (squares * statistics.pvariance([0, 2, 20, 22])) ** 0.5)
        < 3 * found["se_error"]
        < 0.1 * found["se"]
    )
    assert found["expectation"] == pytest.approx(55 * 60, abs=3 * found["se"] / 20**0.5)
    assert found["se"] == pytest.approx(statistics.stdev(totals), rel=0.35)
    assert found["var_within"] < 0.05 * statistics.variance(totals)
    assert "whole file" not in found["note"]


def test_a_domain_that_was_itself_imputed(con):
    load_areas(con, 1)
    con.execute("CALL canceis_nim('both', ['kind', 'y'])")
    found = figures(con, "['y'], by := ['kind'], replicates := 2")
    assert (found["b", None]["expectation"], found["b", None]["variance"]) == pytest.approx(
        (42 + 10.5, statistics.pvariance([0, 0, 20, 22]))
    )
    assert figures(con, "['kind'], replicates := 2")["all", "a"]["variance"] == pytest.approx(0.25)


def test_a_households_imputed_column_moves_all_its_members_between_domains(con):
    load(con, "h", "id INT, tenure TEXT", [(1, "own"), (2, "rent"), (3, None)])
    load(con, "p", "id INT, n INT, x INT", [(1, 1, 1), (2, 1, 1), (3, 1, 2), (3, 2, 4)], member="n")
    con.execute("CALL canceis_nim('n', ['tenure'])")
    found = figures(con, "['x'], by := ['tenure'], replicates := 2")["own", None]
    assert (found["expectation"], found["variance"]) == pytest.approx((4, 9))
    with refused(con, "no single value"):
        con.execute("CALL canceis_uncertainty('v', ['tenure'], by := ['x'])")


@pytest.mark.parametrize(
    "method", ["em('m', ['y'])", "loglinear('m', ['y'], ['g'])", "nim('m', ['y'], per := 'member')"]
)
def test_each_method_with_probabilities_is_exact_alone(con, method):
    load(
        con,
        "t",
        "id INT, n INT, g INT, y INT",
        [(id, 1, 0, y) for id, y in enumerate([0] * 30 + [1] * 10 + [None] * 8)],
        member="n",
    )
    con.execute(f"CALL canceis_{method}")
    found = figures(con, "['y'], replicates := 2")["all", None]
    assert (found["expectation"], found["variance"]) == pytest.approx((12, 8 * 0.25 * 0.75))


def test_whole_dwellings_fall_back_to_reruns_under_the_definitions_and_tables_of_the_time(con, tmp_path):
    load(con, "d", "id INT, raw INT, area INT", [(1, 1, 1), (2, 1, 1), (3, 3, 1)])
    load(con, "p", "id INT, n INT, x INT", [(1, 1, 0), (2, 1, 4), (2, 2, 6)], member="n")
    con.execute("""
        CREATE TABLE factors AS SELECT 2 AS factor; SET VARIABLE none = 0;
        CALL canceis_derive('s', 'd.status', $$raw + getvariable('none')$$);
        CALL canceis_wdi('w', 'status', ['area']);
        CALL canceis_update('double', 'UPDATE processing.p SET x = x * factor FROM factors');
        SET VARIABLE none = 7;
    """)
    found = figures(con, f"['x'], replicates := 10, export := '{tmp_path}'")["all", None]
    totals = column(
        con, "SELECT sum(x) FROM read_parquet(?, filename = true) GROUP BY filename", f"{tmp_path}/*/p.parquet"
    )
    assert (len(totals), set(totals)) == (10, {20, 40})
    assert (found["expectation"], found["var_within"], found["var_between"]) == pytest.approx(
        (statistics.mean(totals), 0, statistics.variance(totals))
    )
    assert "plain reruns" in found["note"]


@pytest.mark.parametrize(
    "total",
    [
        "(FROM summed)",
        '(FROM "my own"."as")',
        "total()",
        "(SELECT sum(y) FROM memory.processing.t)",
        "(FROM main.summed)",
    ],
)
def test_a_replayed_step_reads_the_replicate_through_views_macros_and_full_names(con, total):
    load(con, "t", "id INT, y INT", [(1, 0), (2, 10), (3, None)])
    con.execute("""
        CREATE VIEW summed AS SELECT sum(y) FROM memory.processing.t;
        CREATE TABLE nothing AS SELECT 0 AS zero;
        CREATE SCHEMA "my own";
        CREATE VIEW "my own"."as" (total) AS SELECT (FROM summed) + zero FROM nothing;
        CREATE MACRO total() AS (FROM summed);
        CALL canceis_nim('n', ['y']);
    """)
    con.execute("CALL canceis_derive('d', 'z', ?)", [f"CAST({total} AS INT)"])
    # Each of the three rows holds 10 or 20.
    found = figures(con, "['z'], replicates := 6")["all", None]
    high = (found["expectation"] - 30) / 30
    assert 0 < high < 1
    assert found["variance"] == pytest.approx(900 * high * (1 - high) * 6 / 5)


def test_a_step_is_replayed_with_the_edits_that_it_had(con):
    load(con, "t", "id INT, x INT, y INT", [(1, 1, 0), (2, 1, 10), (3, 2, None)])
    con.execute("CALL canceis_rule('r', 'x = 2 AND y = 10'); CALL canceis_nim('n', ['y']); CALL canceis_forget('r')")
    assert figures(con, "['y'], replicates := 2")["all", None]["se"] == 0


def test_a_widened_group_is_said(con):
    load_areas(con, 3)
    con.execute(CHAIN.format(seed=0).replace("min_donors := 1", "min_donors := 9"))
    assert (
        "widened a group, so the variance between replicates is that of the whole file"
        in figures(con, "['y'], replicates := 2")["all", None]["note"]
    )


def test_a_sample_of_areas_scales_up(con):
    squares = load_areas(con, 200)
    con.execute(CHAIN.format(seed=0))
    found = figures(con, "['y'], sample := 0.2, replicates := 10")["all", None]
    assert abs(found["se"] - (101 * squares) ** 0.5) < 3.5 * found["se_error"] < 0.15 * found["se"]
    assert "40 of 200 areas" in found["note"]
    con.execute("CALL canceis_uncertainty('u', ['y'], by := ['area'], sample := 0.2, replicates := 2)")
    assert rows(con, "SELECT count(estimate), count(se), count(expectation) FROM audit.uncertainty") == [(200, 40, 40)]
    with refused(con, "would draw 20 areas"):
        con.execute("CALL canceis_uncertainty('u', ['y'], sample := 0.1)")
    con.execute("CALL canceis_nim('amounts', ['y'])")
    with refused(con, "there is none"):
        con.execute("CALL canceis_uncertainty('u', ['y'], sample := 0.5)")


def test_the_whole_dwelling_example_can_be_replayed(con):
    con.execute("SET VARIABLE dwellings = '2000'")
    con.execute(source("examples/dwellings")).fetchall()
    found = figures(con, "['sex'], by := ['dwelling_type'], replicates := 2")["apartment", "male"]
    assert 0 < found["se"] < 0.1 * found["estimate"]
    assert record(con, "SELECT count(*) AS n FROM duckdb_databases() WHERE database_name LIKE '%scratch%'")["n"] == 0


def test_an_unaudited_change_is_refused(con):
    load_areas(con, 1)
    con.execute("CALL canceis_nim('n', ['y']); UPDATE processing.t SET y = 5 WHERE id = 0")
    with refused(con, "changed outside the audit"):
        con.execute("CALL canceis_uncertainty('u', ['y'])")


@pytest.mark.parametrize("method", ["nim", "em"])
def test_an_unresolved_record_counts_as_it_stands(con, method):
    load(con, "t", "id INT, x INT, b INT", [(1, 10, 0), (2, None, 0), (3, 10, 1)])
    con.execute(f"CALL canceis_rule('r', 'b = 1 AND x > 0'); CALL canceis_{method}('n', ['x'])")
    found = figures(con, "['x'], replicates := 2")["all", None]
    assert (len(rows(con, "FROM diagnostics.unresolved")), found["expectation"], found["variance"]) == (1, 30, 0)


@pytest.mark.parametrize(
    ("kind", "text", "exact"),
    [
        ("UUID", "cfcd2084-95d5-65ef-66e7-dff9f98764da", True),
        ("DATE", "2021-05-11", True),
        ("HUGEINT", "7", True),
        ("BIGINT", "9007199254740993", False),
        ("TIMESTAMP_NS", "2020-01-01 00:00:00.123456789", False),
    ],
)
def test_an_imputed_domain_keeps_its_value_or_is_refused(con, kind, text, exact):
    load(con, "t", f"id INT, x {kind}, y INT", [(1, text, 1), (2, None, 2)])
    con.execute("CALL canceis_nim('n', ['x'])")
    if exact:
        assert {key: row["expectation"] for key, row in figures(con, "['y'], ['x'], 2").items()} == {(text, None): 3}
    else:
        with refused(con, "too many digits"):
            figures(con, "['y'], ['x'], 2")


def areas(con):
    """A hundred areas, keyed in two tables, in each of which one of 0 and 10 is imputed."""
    con.execute("""
        CALL canceis_load('t', 'SELECT range // 3 area, range id, [0, 10][range % 3 + 1] y FROM range(300)',
            ['area', 'id']);
        CALL canceis_load('other', 'SELECT area, id FROM response.t', ['area', 'id']);
        CALL canceis_nim('n', ['y'], group_by := ['area'], min_donors := 1);
    """)


def test_a_step_keeps_the_meaning_that_its_names_had(con):
    areas(con)
    con.execute("CALL canceis_derive('d', 'other.y', '1'); CALL canceis_load('later', 'SELECT 1 AS k, 2 AS y', 'k')")
    assert figures(con, "['t.y'], replicates := 2, sample := 0.4")["all", None]["variance"] == pytest.approx(2500)
    with refused(con, "'n' is a step"):
        con.execute("CALL canceis_uncertainty('n', ['t.y'])")


def test_steps_that_no_longer_give_their_own_result_are_refused(con):
    areas(con)
    con.execute("CREATE TABLE rates AS SELECT 2 AS rate; CALL canceis_derive('d', 't.z', 'y * (FROM rates)')")
    # A view that is only named like a column is not replayed: it could not be, before z exists.
    con.execute("CREATE VIEW y AS SELECT z FROM processing.t")
    assert figures(con, "['z'], replicates := 2")["all", None]["se"] > 0
    for change, message in {
        "UPDATE rates SET rate = 3": "other totals of z",
        "DROP TABLE rates": "replaying 'd'",
    }.items():
        con.execute(change)
        with refused(con, message):
            figures(con, "['z'], replicates := 2")


def test_a_sample_is_refused_where_a_step_needs_every_area(con):
    areas(con)
    con.execute("CALL canceis_derive('d', 't.z', 'y / sum(y) OVER (PARTITION BY area)')")
    assert figures(con, "['z'], replicates := 2, sample := 0.4")["all", None]["expectation"] == pytest.approx(100)
    con.execute("CALL canceis_derive('d', 't.z', 'y / sum(y) OVER ()')")
    with refused(con, "needs all the areas"):
        figures(con, "['z'], replicates := 2, sample := 0.4")
