"""canceis_evaluate, canceis_truth_deck, canceis_explain and canceis_verify."""

import numpy as np
import pytest

import canceis_db
from helpers import DEMOGRAPHICS, FIXTURES, census, column, load, record, refused, rows, snapshot, value, verified


def evaluate(con, pairs, kind):
    load(con, "t", f"id INT, x {kind}", [(id, None) for id in range(len(pairs))])
    con.execute(f"CREATE TABLE truth (id INT, X {kind}, guess {kind})")
    con.executemany("INSERT INTO truth VALUES (?, ?, ?)", [(id, *pair) for id, pair in enumerate(pairs)])
    con.execute("CALL canceis_update('u', 'UPDATE processing.t SET x = guess FROM truth WHERE t.id = truth.id')")
    return record(con, "CALL canceis_evaluate('t', 'truth')")


def test_kappa_and_its_interval_are_those_of_sands_table_5a(con):
    score = evaluate(con, [("M", "M")] * 101 + [("M", "F")] * 92 + [("F", "M")] * 123 + [("F", "F")] * 134, "VARCHAR")
    assert (score["n"], round(score["agreement"], 4), round(score["kappa"], 5)) == (450, 0.5222, 0.04384)
    assert (round(score["kappa_low"], 4), round(score["kappa_high"], 4)) == (-0.0476, 0.1353)
    assert score["weighted_kappa"] == pytest.approx(score["kappa"])
    assert score["distribution_distance"] == pytest.approx((224 - 193) / 450)
    assert value(con, "SELECT kappa FROM audit.evaluations") == score["kappa"]


def test_quantities_get_their_errors_and_the_papers_weighted_kappa(con):
    pairs = [(0, 0), (0, 1), (1, 1), (1, 3), (2, 2), (3, 2), (3, 3), (2, 3)]
    table = np.histogram2d(*zip(*pairs, strict=True), bins=4)[0] / len(pairs)
    weights = 1 - np.subtract.outer(range(4), range(4)) ** 2 / 9
    chance = (weights * np.outer(table.sum(1), table.sum(0))).sum()
    score = evaluate(con, [*pairs, (None, 1)], "INT")
    assert score["weighted_kappa"] == pytest.approx(((weights * table).sum() - chance) / (1 - chance))
    assert (score["n"], score["mae"], score["bias"], score["distribution_distance"]) == (8, 5 / 8, 3 / 8, 1 / 8)


def test_a_truth_that_cannot_be_matched_is_refused(families):
    for truth, message in [
        ("SELECT 1 AS household", "lacks the key 'person'"),
        ("SELECT 1 AS household, 1 AS person, 2 AS age FROM range(2)", "repeats a key"),
    ]:
        with refused(families, message):
            families.execute("CALL canceis_evaluate('persons', ?)", [truth])


def test_a_truth_deck_compares_two_settings_and_is_undone(con):
    census(con, 3000)
    before = snapshot(con, ["response", "processing"])
    con.execute("CALL canceis_truth_deck('deck', ['age', 'relationship'], blank := 0.1, corrupt := 0.02)")
    blanked, corrupted = rows(
        con, "SELECT count(*) - count(new_value), count(new_value) FROM audit.changes WHERE variable = 'age'"
    )[0]
    cells = value(con, "SELECT sum(size) FROM audit.units")
    assert (blanked / cells, corrupted / cells) == pytest.approx((0.1, 0.02), rel=0.25)
    for label, weights in [("plain", ""), ("blind", ", weights := {age: 0, relationship: 0, marital: 0}")]:
        con.execute(DEMOGRAPHICS.format(weights))
        con.execute("CALL canceis_evaluate('persons', 'deck', label := ?)", [label])
    against_responses = """SELECT avg(abs(p.age - r.age)) FROM processing.persons p
        JOIN response.persons r USING (dwelling, person)
        JOIN audit.persons_flags USING (dwelling, person)
        WHERE age_flag = 'demographics' AND dwelling::TEXT IN (SELECT unit FROM audit.units WHERE step = 'deck')"""
    error = dict(rows(con, "SELECT label, mae FROM audit.evaluations WHERE variable = 'age'"))
    assert error["blind"] == pytest.approx(value(con, against_responses))
    assert error["plain"] < error["blind"]
    con.execute("CALL canceis_undo('deck')")
    assert snapshot(con, ["response", "processing"]) == before


def explain(con, step, unit):
    return [" ".join(line.split()) for line in column(con, "CALL canceis_explain(?, ?)", step, unit)]


def test_explain_shows_the_unit_as_it_was_in_that_step(families):
    families.execute(DEMOGRAPHICS.format(", detail := true, gamma := 1.5, t := 'inf'"))
    families.execute("CALL canceis_update('later', 'UPDATE processing.persons SET age = 99')")
    lines = explain(families, "demographics", 4)
    assert "edit 'ages', rule 'young_married': age < 15 AND marital = married, with p1 at position 3" in lines
    assert "3 3 child 6 male married -> single | 1 3 child 10 female single" in lines
    assert [line.split()[-1] for line in lines if "marital of member 3 =" in line] == ["single", "single"]
    assert "age is missing at position 2" in explain(families, "demographics", "5")
    assert "1 1 70 -> 99" in explain(families, "later", 3)
    with refused(families, "no record of unit 77"):
        explain(families, "demographics", 77)


def test_explain_and_verify_rank_members_as_the_step_did(con):
    ages = {(0, 2): 5, (0, 5): None}
    data = [(home, f"P{n}", ages.get((home, n), 30)) for home in range(4) for n in range(1, 12)]
    load(con, "t", "id INT, line VARCHAR, age INT", data, member="line")
    con.execute("CALL canceis_rule('r', 'age(4) < 15'); CALL canceis_nim('n', ['age'])")
    assert "age is missing at position 5" in explain(con, "n", 0)
    assert any(line.startswith("5 P5 (blank)") for line in explain(con, "n", 0))
    assert verified(con)
    # In 0.1, P10 and P11 came before P2, which was then the fourth.
    con.execute("UPDATE audit.steps SET version = '0.1.0'")
    assert any(line.startswith("7 P5 (blank)") for line in explain(con, "n", 0))
    assert not verified(con)


def test_explain_takes_a_key_of_several_columns(con):
    load(con, "t", "a VARCHAR, b INT, x INT", [("é", 1, None), ("é", 2, 5)], unit=["a", "b"])
    con.execute("CALL canceis_nim('n', ['x'])")
    assert explain(con, "n", ["é", "1"]) == explain(con, "n", '["é", 1]')
    assert '(blank) -> 5 | ["é","2"] 5' in explain(con, "n", ["é", "1"])


@pytest.mark.parametrize(
    ("tampering", "check"),
    [
        ("UPDATE processing.persons SET age = 41 WHERE age = 40", "persons: response + audit = processing"),
        ("DELETE FROM processing.households WHERE household = 3", "households: response + audit = processing"),
        ("INSERT INTO processing.persons FROM processing.persons LIMIT 1", "persons: response + audit = processing"),
        ("ALTER TABLE processing.persons ADD COLUMN extra INT", "persons: columns"),
        ("UPDATE audit.changes SET old_value = '7' WHERE variable = 'sex'", "demographics: old values"),
        (
            "UPDATE audit.changes SET new_value = '1' WHERE variable = 'marital';"
            "UPDATE processing.persons SET marital = 1 WHERE household = 4",
            "demographics: imputed units pass",
        ),
    ],
)
def test_verify_notices_what_plain_sql_did(families, tampering, check):
    families.execute(DEMOGRAPHICS.format(""))
    # A step is judged by the rules that it ran with, and by the values that it left.
    families.execute("CALL canceis_rule('ages', 'age > 0')")
    families.execute("CALL canceis_update('u', 'UPDATE processing.persons SET relationship = 0')")
    assert all(column(families, "SELECT ok FROM canceis_verify()"))
    families.execute(tampering)
    assert [name for name, ok, _ in rows(families, "CALL canceis_verify()") if not ok] == [check]


def test_questions_can_be_asked_of_a_read_only_file(tmp_path):
    with canceis_db.connect(tmp_path / "a.duckdb") as con:
        con.execute("SET VARIABLE fixtures = ?", [str(FIXTURES)])
        con.execute((FIXTURES / "families.sql").read_text() + DEMOGRAPHICS.format(""))
    with canceis_db.connect(tmp_path / "a.duckdb", read_only=True) as con:
        assert all(ok for _, ok, _ in rows(con, "CALL canceis_verify()"))
        assert explain(con, "demographics", 4)[1].startswith("imputed from donor")
        with refused(con, "read-only"):
            con.execute("CALL canceis_check('c')")
