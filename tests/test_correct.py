"""canceis_correct."""

import numpy as np
import pyarrow as pa
import pytest

from helpers import column, load, refused, rows, value, verified
from test_prorate import FLAT, NESTED, firms, now

PARTS = ["a", "b", "c"]
AMOUNTS = [*PARTS, "t"]


def corrected(con, names, more=""):
    con.execute(f"CALL canceis_correct('slips', ?{more})", [names])
    return now(con)


def kinds(con):
    return rows(con, "SELECT unit::INT, variable, kind FROM audit.corrections ORDER BY ALL")


def reasons(con):
    return dict(rows(con, "SELECT unit::INT, reason FROM audit.units WHERE reason IS NOT NULL"))


def population(count, spread=0.5, seed=0):
    """Amounts that go with land, three in ten of them zero."""
    draw = np.random.default_rng(seed)
    land = np.ceil(draw.lognormal(2, 1, count))
    level = 2000 * land * draw.lognormal(0, spread, count)
    parts = level[:, None] * draw.lognormal(0, 0.5, (count, 3)) * (draw.random((count, 3)) < [1, 0.7, 0.4])
    parts = np.ceil(parts).astype(np.int64)
    return land, np.column_stack([parts, parts.sum(axis=1)])


def farms(con, land, amounts, region=0, order="id"):
    columns = {"id": np.arange(len(land)), "land": land, "region": np.broadcast_to(region, len(land)).copy()}
    con.execute("DROP TABLE IF EXISTS given")
    con.from_arrow(pa.table(columns | dict(zip(AMOUNTS, amounts.T.copy(), strict=True)))).to_table("given")
    con.execute(f"""CALL canceis_load('farms', 'FROM given ORDER BY {order}', 'id');
        CREATE OR REPLACE TABLE ranges AS SELECT unnest({AMOUNTS}) AS variable, 0 AS min;
        CALL canceis_dictionary('ranges'); CALL canceis_rule('adds_up', 'a + b + c <> t')""")


def mended(con, more=", ratio_to := 'land'"):
    con.execute(f"CALL canceis_correct('slips', {AMOUNTS}{more})")
    return np.array(rows(con, "SELECT a, b, c, t FROM processing.farms ORDER BY id"))


@pytest.mark.parametrize(("type", "least"), [("INT", 0), ("DOUBLE", None), ("DECIMAL(12, 2)", 0)])
def test_each_slip_is_mended_in_a_tiny_table(con, type, least):
    true = (1234, 571, 86, 1891)
    slips = [("a", 2134, "digits swapped"), ("t", 1819, "digits swapped"), ("b", 5710, "digit added")]
    slips += [("b", 5771, "digit added"), ("a", 124, "digit dropped"), ("b", -571, "sign"), ("t", -1891, "sign")]
    slips += [("c", 86000, "unit"), ("a", 1236, "rounding")]
    data = [
        tuple(written if name == own else x for own, x in zip(AMOUNTS, true, strict=True)) for name, written, _ in slips
    ]
    firms(con, FLAT.replace("INT", type).replace(f"id {type}", "id INT"), data, "a + b + c <> t", least=least)
    assert corrected(con, AMOUNTS) == [true] * len(slips)
    assert kinds(con) == [(id, name, kind) for id, (name, _, kind) in enumerate(slips, 1)]
    assert column(con, "SELECT DISTINCT reason FROM audit.changes") == ["corrected"]


def test_rounding_is_mended_up_to_its_limit_and_through_nested_sums(con):
    data = [(300, 200, 500, 100, 602), (300, 201, 500, 100, 600), (300, 200, 501, 100, 600), (300, 200, 500, 100, 603)]
    names = firms(con, NESTED, data, "a + b <> s", "s + c <> t")
    *small, large = corrected(con, names)
    assert [(a + b - s, s + c - t, t) for a, b, s, c, t in small] == [(0, 0, 602), (0, 0, 600), (0, 0, 600)]
    assert large == data[-1]
    assert {kind for _, _, kind in kinds(con)} == {"rounding"}
    assert corrected(con, names, ", rounding := 0") == data


def test_what_is_in_doubt_or_unexplained_stays_with_a_reason(con):
    data = [(1324, 571, 86, 1891), (1234, 571, 86, 4678), (0, 0, 0, 57)]
    firms(con, FLAT, data, "a + b + c <> t")
    assert corrected(con, AMOUNTS) == data
    found = reasons(con)
    assert ("about as likely" in found[1], "no one slip" in found[2], "no one slip" in found[3]) == (True,) * 3
    assert column(con, "SELECT DISTINCT status FROM audit.units") == ["failed"]


def test_a_repair_breaks_no_other_rule_and_touches_only_impute(con):
    data = [(2134, 571, 86, 1891), (1434, 571, 86, 20910)]
    firms(con, FLAT, data, "a + b + c <> t", "a < 1300")
    assert corrected(con, PARTS) == data


def test_a_members_slip_is_mended(con):
    load(con, "homes", "id INT, income INT", [(1, 1805)])
    load(con, "people", "id INT, line INT, pay INT", [(1, 1, 1234), (1, 2, 5710)], member="line")
    con.execute("CALL canceis_rule('adds_up', 'sum(pay) <> income'); CALL canceis_correct('slips', ['pay', 'income'])")
    assert rows(con, "SELECT table_name, member, kind FROM audit.corrections") == [("people", "2", "digit added")]
    assert column(con, "SELECT pay FROM processing.people ORDER BY line") == [1234, 571]


def test_a_block_in_thousands_stands_out_among_a_dozen(con):
    land, truth = population(12)
    given = truth.copy()
    given[3] *= 1000
    farms(con, land, given)
    assert (mended(con) == truth).all()


def test_slips_in_a_population_are_restored_and_right_cells_spared(con):
    land, truth = population(1500)
    given = truth.copy()
    slips = [lambda x: x[0] + x[2] + x[1] + x[3:], lambda x: x + "0", lambda x: x[0] + x[2:], lambda x: f"-{x}"]
    slips += [lambda x: x + "000"]
    for id in range(150):
        given[id, id % 2 * 3] = int(slips[id % 5](str(truth[id, id % 2 * 3])))
    farms(con, land, given)
    after, wrong = mended(con), given != truth
    assert (after == truth)[wrong].mean() > 0.85
    assert (after != truth)[~wrong].sum() <= 3


def test_blocks_and_cells_too_large_or_too_small(con):
    land, truth = population(1500, spread=0.3)
    truth *= 1000
    given = truth.copy()
    given[:20] *= 1000
    given[20:40] //= 1000
    given[40:50, 0] //= 1000
    farms(con, land, given)
    assert (mended(con) == truth).all()
    assert {kind for _, _, kind in kinds(con)} == {"unit"}
    assert (mended(con, ", ratio_to := 'land', factors := []") == given).all()


def test_with_several_factors_a_block_gets_the_right_one_or_a_reason(con):
    land, truth = population(1500, spread=0.3)
    truth *= 100
    given = truth.copy()
    given[:20] *= 1000
    given[20:40] //= 50
    farms(con, land, given)
    after = mended(con, ", ratio_to := 'land', factors := [50, 1000]")
    left = (after != truth).any(axis=1)
    assert max(left[:20].mean(), left[20:40].mean()) < 0.4
    assert (after == given)[left].all()
    assert set(np.flatnonzero(left)) <= set(reasons(con))


def test_the_heap_of_one_factor_does_not_hide_that_of_a_larger(con):
    land, truth = population(1500, spread=0.3)
    given = truth.astype(np.int64)
    given[:20] *= 1000
    given[20:40] *= 1_000_000
    farms(con, land, given)
    assert (mended(con, ", ratio_to := 'land', factors := [1000, 1000000]") == truth).all()


def test_any_of_the_factors_explains_a_cell_beside_blanks(con):
    sound = [(100 + 7 * i, 200 + 3 * i, 50 + i, 350 + 11 * i) for i in range(30)]
    firms(con, FLAT, [(123_000_000, 215, None, 400), *sound], "a + b + c <> t")
    assert corrected(con, AMOUNTS, ", factors := [1000, 1000000]")[0] == (123, 215, None, 400)


def test_units_are_judged_within_the_group_and_small_groups_and_zero_sizes_get_a_reason(con):
    land, truth = population(600)
    region = np.array([0] * 557 + [1] * 40 + [2] * 3)
    truth[region == 1] *= 1000
    land[5] = 0
    given = truth.copy()
    given[[0, 560]] *= 1000
    farms(con, land, given, region)
    assert (mended(con, ", ratio_to := 'land', group_by := ['region']") == truth).all()
    found = reasons(con)
    assert sorted(found) == [5, 597, 598, 599]
    assert ("land is zero" in found[5], "its group has under ten" in found[599]) == (True, True)


@pytest.mark.parametrize(("count", "spread"), [(30, 1.5), (5000, 2)])
def test_sound_amounts_with_a_heavy_tail_are_left_alone(con, count, spread):
    land, truth = population(count, spread)
    farms(con, land, truth)
    assert (mended(con, "") == truth).all()


def test_the_chain_is_verified_replayed_and_undone_whatever_the_threads_and_order(con):
    land, given = population(300)
    given[:5] *= 1000
    given[5:15, 0] *= 10
    given[15:25, 3] += 777
    chain = f"""CALL canceis_correct('slips', {AMOUNTS}, ratio_to := 'land');
        CALL canceis_update('lost', 'UPDATE processing.farms SET a = NULL, b = NULL WHERE id % 10 = 9');
        CALL canceis_nim('donated', ['a', 'b'], match := ['land'], prorate := true);
        CALL canceis_prorate('scaled', {PARTS})"""
    results = []
    try:
        for threads, order in [(2, "hash(id)"), (1, "id")]:
            farms(con, land, given, order=order)
            con.execute(f"SET threads = {threads}; {chain}")
            results.append(rows(con, "FROM audit.changes ORDER BY ALL"))
            if threads == 2:
                con.execute("CALL canceis_undo('slips')")
                assert rows(con, "FROM processing.farms EXCEPT FROM given") == kinds(con) == []
    finally:
        con.execute("SET threads = 1")
    assert results[0] == results[1]
    assert verified(con)
    con.execute("CALL canceis_uncertainty('spread', ['a', 't'], replicates := 3)")
    found = {row[0]: row[1:] for row in rows(con, "SELECT variable, expectation, se FROM audit.uncertainty")}
    assert found["t"] == pytest.approx((value(con, "SELECT sum(t) FROM processing.farms"), 0), abs=1)
    assert found["a"][0] == pytest.approx(value(con, "SELECT sum(a) FROM processing.farms"), rel=0.1)


def test_text_is_no_amount(con):
    load(con, "firms", "id INT, name VARCHAR", [(1, "x")])
    with refused(con, "is no amount"):
        con.execute("CALL canceis_correct('slips', ['name'])")
