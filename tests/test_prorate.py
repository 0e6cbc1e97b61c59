"""canceis_prorate, and the NIM with prorate."""

from decimal import Decimal

import pytest

from helpers import column, load, refused, rows, value, verified
from random_accounts import Accounts

FLAT = "id INT, a INT, b INT, c INT, t INT"
NESTED = "id INT, a INT, b INT, s INT, c INT, t INT"


def firms(con, columns, data, *rules, least=0):
    load(con, "firms", columns, [(id, *row) for id, row in enumerate(data, 1)])
    names = column(con, "SELECT column_name FROM (DESCRIBE response.firms) WHERE column_name <> 'id'")
    if least is not None:
        con.execute("CREATE TABLE ranges AS SELECT unnest(?) AS variable, ? AS min", [names, least])
        con.execute("CALL canceis_dictionary('ranges')")
    for number, rule in enumerate(rules):
        con.execute("CALL canceis_rule(?, ?)", [f"rule_{number}", rule])
    return names


def now(con):
    return rows(con, "SELECT * EXCLUDE id FROM processing.firms ORDER BY id")


def prorated(con, names):
    con.execute("CALL canceis_prorate('scaled', ?)", [names])
    return now(con)


def donated(con, names):
    con.execute("CALL canceis_nim('donated', ?, prorate := true)", [names])
    return now(con)


def unresolved(con, step):
    return set(column(con, "SELECT unit::INT FROM diagnostics.unresolved WHERE step = ? AND reason <> ''", step))


def changed(before, after):
    return {cell for cell in before if before[cell] != after[cell]}


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_random_sums_are_prorated_exactly_wherever_they_can_be(con, seed):
    accounts = Accounts(seed)
    given = accounts.damaged(blank=0.3 * (seed % 2), wrong=0.6, among=accounts.names)
    accounts.load(con, given)
    if seed % 2:
        con.execute("CALL canceis_nim('heedless', ?)", [accounts.names])
    accounts.define(con)
    before, failed = accounts.read(con), accounts.broken(con)
    con.execute("CALL canceis_prorate('scaled', ?)", [accounts.names])
    after, left = accounts.read(con), unresolved(con, "scaled")
    assert accounts.broken(con) == left
    assert len(failed - left) > 30
    for id, record in enumerate(before):
        free = accounts.scalable(record, {cell for cell in record if given[id][cell] is None})
        assert changed(record, after[id]) <= (set() if id in left else free), record
        assert accounts.solvable(record, free) == (id not in left), record


@pytest.mark.parametrize("seed", [2, 4])
def test_the_nim_makes_random_sums_hold_and_spares_what_can_stand(con, seed):
    accounts = Accounts(seed)
    given = accounts.damaged(blank=0.4, wrong=0.25, among=accounts.names)
    accounts.load(con, given)
    accounts.define(con)
    before = accounts.read(con)
    con.execute("CALL canceis_nim('donated', ?, prorate := true)", [accounts.names])
    after = accounts.read(con)
    assert accounts.broken(con) == unresolved(con, "donated") == set()
    overwritten = []
    for id, record in enumerate(given):
        blanks = {cell for cell in record if record[cell] is None}
        if accounts.solvable(record, blanks):
            assert changed(before[id], after[id]) == blanks, record
        else:
            overwritten.append(len(changed(before[id], after[id]) - blanks))
    # Each had one wrong cell.
    assert len(overwritten) <= sum(overwritten) <= 1.2 * len(overwritten) > 0


def test_parts_are_scaled_to_whole_numbers_and_zeros_stay(con):
    names = firms(con, FLAT, [(10, 0, 30, 100), (1, 1, 1, 10), (1, 2, 3, 6), (0, 0, 0, 5)], "a + b + c <> t")
    first, second, *rest = prorated(con, names)
    assert (first, sorted(second), rest) == ((25, 0, 75, 100), [3, 3, 4, 10], [(1, 2, 3, 6), (0, 0, 0, 5)])
    assert column(con, "SELECT status FROM audit.units ORDER BY unit") == ["imputed", "imputed", "passed", "unresolved"]
    assert "are zero" in value(con, "SELECT reason FROM diagnostics.unresolved")
    assert column(con, "SELECT DISTINCT reason FROM audit.changes") == ["prorated"]
    assert verified(con)
    con.execute("CALL canceis_undo('scaled')")
    assert now(con)[0] == (10, 0, 30, 100)


def test_ranges_rules_and_missing_codes_bound_the_parts(con):
    data = [(10, 10, 10, 90), (0, 10, 10, 100), (0, 1, 11, 108)]
    names = firms(con, FLAT, data, "a + b + c <> t", "b > 30")
    con.execute("CALL canceis_variable('a', max := 12); CALL canceis_variable('c', min := 0, missing := [99])")
    assert prorated(con, names) == [(12, 30, 48, 90), (0, 30, 70, 100), (0, 8, 100, 108)]


def test_nested_sums_are_taken_from_the_top(con):
    names = firms(con, NESTED, [(1, 3, 10, 10, 40)], "a + b <> s", "s + c <> t")
    assert prorated(con, names) == [(5, 15, 20, 20, 40)]


def test_only_imputed_parts_are_scaled_if_there_are_any(con):
    names = firms(con, FLAT, [(10, 30, 5, 45), (None, None, 20, 100)])
    con.execute("CALL canceis_nim('parts', ['a', 'b']); CALL canceis_rule('adds_up', 'a + b + c <> t')")
    assert prorated(con, names)[1] == (20, 60, 20, 100)


def test_parts_of_different_types_add_up_exactly(con):
    data = [(10, 10, "0.01", "41.4"), (3, 4, "2.5", "20.123456"), (10, 0, "0.01", "20.7")]
    names = firms(con, "id INT, a INT, b INT, c DECIMAL(12, 6), t DECIMAL(12, 6)", data, "a + b + c <> t")
    assert [a + b + c for a, b, c, _ in prorated(con, names)] == [Decimal(row[-1]) for row in data]


def test_members_pay_is_scaled_to_the_households_income(con):
    load(con, "homes", "id INT, income INT", [(1, 600), (2, 70)])
    load(con, "people", "id INT, line INT, pay INT", [(1, 1, 100), (1, 2, 0), (1, 3, 200), (2, 1, 7)], member="line")
    con.execute("CALL canceis_rule('adds_up', 'sum(pay) <> income'); CALL canceis_prorate('scaled', ['pay'])")
    assert column(con, "SELECT pay FROM processing.people ORDER BY id, line") == [200, 0, 400, 70]


def test_prorating_needs_a_sum(con):
    names = firms(con, FLAT, [(1, 2, 3, 6)], "a > t")
    for call in (prorated, donated):
        with refused(con, "a + b <> total"):
            call(con, names)


def test_the_nim_scales_a_donors_proportions_and_adds_up_a_missing_total(con):
    data = [(10, 0, 30, 40), (None, None, None, 100), (20, None, None, 27), (7, 8, None, None), (7, 8, 9, None)]
    names = firms(con, FLAT, data, "a + b + c <> t")
    assert donated(con, names)[1:] == [(25, 0, 75, 100), (20, 0, 7, 27), (7, 8, 30, 45), (7, 8, 9, 24)]
    assert verified(con)


def test_the_nim_finds_the_wrong_cell_across_a_blank_subtotal(con):
    sound = [(100 + 7 * i, 200 + 3 * i, 300 + 10 * i, 400 + 11 * i, 700 + 21 * i) for i in range(30)]
    data = [(1230, 215, None, 431, 769), (123, 215, None, 431, 7690), *sound]
    names = firms(con, NESTED, data, "a + b <> s", "s + c <> t")
    assert donated(con, names)[:2] == [(123, 215, 338, 431, 769)] * 2


def test_zeros_stay_as_common_as_they_are(con):
    parts = ", ".join(
        f"if(hash(range, 'zero{name}') % 100 < {zeros}, 0, 50 + hash(range, '{name}') % 900)::INT AS {name}"
        for name, zeros in zip("abcd", (20, 50, 70, 90), strict=True)
    )
    blanked = ", ".join(f"if(id % 2 = 0 AND hash(id, 'blank{n}') % 3 > 0, NULL, {n}) AS {n}" for n in "abcdt")
    con.execute(f"""CREATE TABLE truth AS
        SELECT *, a + b + c + d AS t FROM (SELECT range AS id, {parts} FROM range(4000));
        CREATE TABLE given AS SELECT id, {blanked} FROM truth; CALL canceis_load('firms', 'given', 'id');
        CREATE TABLE ranges AS SELECT unnest(['a', 'b', 'c', 'd', 't']) AS variable, 0 AS min;
        CALL canceis_dictionary('ranges'); CALL canceis_rule('adds_up', 'a + b + c + d <> t')""")
    donated(con, list("abcdt"))
    for name in "abcd":
        excess = f"""SELECT avg((i.{name} = 0)::INT - (truth.{name} = 0)::INT)
            FROM processing.firms AS i JOIN truth USING (id) JOIN given USING (id) WHERE given.{name} IS NULL"""
        assert abs(value(con, excess)) < 0.04, name


@pytest.mark.parametrize("places", [1, 2, 3])
def test_floating_amounts_keep_to_the_decimals_that_they_have(con, places):
    firms(con, "id INT, a DOUBLE, b DOUBLE, t DOUBLE", [tuple(n / 10**places for n in (101, 202, 401))], "a + b <> t")
    con.execute("CALL canceis_prorate('p', ['a', 'b'])")
    assert rows(con, "SELECT a, b FROM processing.firms") == [(134 / 10**places, 267 / 10**places)]
