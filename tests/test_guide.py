"""The guide of canceis_nim."""

import sys

import numpy as np
import pytest

import canceis_db
from canceis_db.methods.nim.guide import features, provisional
from helpers import DEMOGRAPHICS, census, column, load, record, refused, rows, snapshot, value


def scores(con, table, truth):
    found = con.execute("CALL canceis_evaluate(?, ?)", [table, truth]).df()
    return found.set_index("variable").to_dict("index")


def test_a_column_guides_the_choice_but_values_come_from_donors(con):
    data = [(id, 10 * id, None) for id in range(1, 9)] + [(11, None, 68), (12, None, 21), (13, None, None)]
    load(con, "t", "id INT, age INT, register INT", data)
    con.execute("CALL canceis_nim('n', ['age'], guide := {age: 'register'}, detail := true)")
    assert column(con, "SELECT age FROM processing.t WHERE id IN (11, 12) ORDER BY id") == [70, 20]
    assert value(con, "SELECT count(*) FROM audit.actions WHERE unit = '13'") == 8


def test_a_model_learns_sex_from_first_names(con):
    con.execute("""
        CREATE TABLE truth AS
        SELECT range AS id, 'name' || hash(range) % 300 AS name, IF(hash(name) % 2 = 0, 'f', 'm') AS sex
        FROM range(4000);
        CALL canceis_load('t', 'SELECT id, name, IF(id % 10 = 0, NULL, sex) AS sex FROM truth', unit := 'id');
        CALL canceis_nim('n', ['sex'], guide := ['name']);
    """)
    assert scores(con, "t", "truth")["sex"]["agreement"] > 0.97


def test_a_model_with_nothing_to_go_on_still_keeps_the_distribution(con):
    con.execute("""
        CREATE TABLE truth AS
        SELECT range AS id, hash(range) % 50 AS noise, IF(canceis_uniform(0, id, 1) < 0.75, 'a', 'b') AS k,
            round(100 * canceis_uniform(0, id, 2) ^ 3) AS y
        FROM range(6000);
        CALL canceis_load('t', 'SELECT id, noise, IF(id % 3 = 0, NULL, k) AS k,
            IF(id % 3 = 1, NULL, y) AS y FROM truth', unit := 'id');
        CALL canceis_nim('n', ['k', 'y'], guide := ['noise']);
    """)
    found = scores(con, "t", "truth")
    assert found["k"]["distribution_distance"] < 0.04
    assert found["y"]["distribution_distance"] < 0.06
    assert found["y"]["sd_ratio"] == pytest.approx(1, abs=0.06)


def test_household_context_guides_members_and_the_result_obeys_the_seed(monkeypatch):
    monkeypatch.setattr(provisional, "SAMPLE_ROWS", 1500)

    def run(arguments, threads=2, order="dwelling"):
        with canceis_db.connect() as con:
            con.execute(f"SET threads = {threads}")
            census(con, 5000, order)
            con.execute(
                f"CALL canceis_nim('n', ['age'], edits := [], match := ['relationship'], per := 'member'{arguments})"
            )
            return scores(con, "persons", "FROM canceis_census_persons(5000, truth := true)")["age"]["mae"], snapshot(
                con, ["processing"]
            )

    error, result = run(", guide := true")
    assert error < 0.8 * run("")[0]
    assert run(", guide := true", threads=1, order="random()")[1] == result
    assert run(", guide := true, seed := 1")[1] != result


def test_members_and_unit_variables_are_guided_together(con):
    census(con, 1500)
    assert record(con, "CALL canceis_nim('n', ['tenure', 'marital'], edits := [], guide := ['age'])")["unresolved"] == 0
    assert rows(con, "FROM audit.warnings") == []


def test_no_feature_leaks_the_value_that_it_predicts(con, monkeypatch):
    rosters, read = [], provisional._roster
    monkeypatch.setattr(provisional, "_roster", lambda *arguments: rosters.append(read(*arguments)) or rosters[-1])
    census(con, 12)
    con.execute("CALL canceis_update('u', 'UPDATE processing.persons SET age = NULL WHERE dwelling = 1')")
    con.execute(DEMOGRAPHICS.format(", guide := true"))
    roster = rosters[0]
    for target in roster.imputed:
        built = features.Features(roster, target)
        for row in range(len(roster.id)):
            seen, own = built.of(roster, [row])[0], roster.values[row, target]
            roster.values[row, target] = np.nan
            np.testing.assert_allclose(built.of(roster, [row])[0], seen)
            roster.values[row, target] = own


def test_too_few_rows_to_learn_from_is_a_warning(families):
    assert record(families, DEMOGRAPHICS.format(", guide := true"))["unresolved"] == 0
    assert "age has under 30 reported values" in value(families, "SELECT min(message) FROM audit.warnings")


@pytest.mark.parametrize(
    ("guide", "message"),
    [
        ("{rent: 'age'}", "not in impute"),
        ("{age: 'area'}", "give it to the model"),
        ("['agee']", "Did you mean"),
        ("true", "extra 'guide'"),
    ],
)
def test_a_bad_guide_is_refused(families, monkeypatch, guide, message):
    if guide == "true":
        monkeypatch.setitem(sys.modules, "lightgbm", None)
    with refused(families, message):
        families.execute(DEMOGRAPHICS.format(f", guide := {guide}"))
