"""The example scripts on real households, judged by the independent scorer."""

import json
import subprocess
import sys

import pytest

from helpers import SHARED, column, needs_shared, record, rows, snapshot, value

pytestmark = needs_shared


def run(con, *scripts):
    con.execute("SET VARIABLE data = ?", [str(SHARED / "data")])
    for script in scripts:
        con.execute((SHARED / "examples" / f"{script}.sql").read_text()).fetchall()


def score(con, folder, script, *arguments):
    con.sql("FROM processing.persons").to_csv(str(folder / "imputed.csv"))
    command = [sys.executable, SHARED / "peers" / script, *arguments, folder / "imputed.csv"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


@pytest.mark.parametrize(("deck", "most_changed"), [("acs", 20), ("pslm", 190)])
def test_every_household_is_left_complete_and_consistent(con, tmp_path, deck, most_changed):
    run(con, deck)
    scores = score(con, tmp_path, "score.py", deck)
    assert (scores["left_missing"], scores["households_breaking_rules"]) == (0, 0)
    assert scores["right_cells_changed"] <= most_changed


def test_family_links(con, tmp_path):
    """On a fifth of the households, so with fewer donors and links to learn from than the script has."""
    (tmp_path / "family").mkdir()
    decks = [tmp_path / "family" / f"{deck}.parquet" for deck in ("persons", "persons_truth")]
    for deck in decks:
        con.read_parquet(str(SHARED / "data" / "family" / deck.name)).filter("hash(household) % 5 = 1").to_parquet(
            str(deck)
        )
    con.execute("SET VARIABLE data = ?", [str(tmp_path)])
    con.execute((SHARED / "examples" / "family.sql").read_text()).fetchall()
    con.sql("FROM processing.persons").to_parquet(str(tmp_path / "imputed.parquet"))
    command = [sys.executable, SHARED / "peers" / "score_family.py", tmp_path / "imputed.parquet", *decks]
    scores = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (scores["left_missing"], scores["households_breaking_rules"]) == (0, 0)
    assert scores["blank_links_right"] >= 0.95
    assert scores["links_invented"] <= 0.02
    assert scores["right_cells_changed"] <= 0.4 * scores["planted_wrong"]


def test_the_whole_questionnaire_in_modules(con, tmp_path):
    run(con, "acs", "acs_modules")
    assert all(column(con, "SELECT ok FROM canceis_verify()"))
    assert rows(con, "FROM audit.soft_cases WHERE step = 'work'") == []
    assert score(con, tmp_path, "score_income.py")["planted_restored"] == 34
    contradicting = """SELECT count(*) FROM processing.persons p JOIN response.persons r USING (household, person)
        WHERE p.age IS DISTINCT FROM r.age AND ((p.age < 3) <> (r.school = 0) OR (p.age < 3) <> (r.education = 0)
            OR (p.age < 16) <> (r.employment = 0) OR p.age < 16 AND r.hours_worked > 0
            OR p.age < 15 AND (r.wages <> 0 OR r.other_income <> 0))"""
    assert value(con, contradicting) <= 10
    once = snapshot(con)
    run(con, "acs", "acs_modules")
    assert snapshot(con) == once
    assert record(con, "CALL canceis_check('after')")["failed"] == 0
    con.execute("CALL canceis_undo('demographics')")
    for table in ("households", "persons"):
        assert rows(con, f"FROM processing.{table} ORDER BY ALL") == rows(con, f"FROM response.{table} ORDER BY ALL")


@pytest.mark.parametrize("deck", ["acs", "pslm"])
def test_household_em_in_place_of_the_nim(con, tmp_path, deck):
    script = (SHARED / "examples" / f"{deck}.sql").read_text()
    bands = [0, 1, *range(2, 93, 3)]
    con.execute("SET VARIABLE data = ?", [str(SHARED / "data")])
    con.execute(
        script.replace("canceis_nim('demographics',", f"canceis_em('demographics', bands := {{age: {bands}}},")
    ).fetchall()
    scores = score(con, tmp_path, "score.py", deck)
    assert (scores["left_missing"], scores["households_breaking_rules"]) == (0, 0)
    assert scores["age_mae"] <= {"acs": 9, "pslm": 7}[deck]


def test_farm_accounts(con, tmp_path):
    run(con, "farms")
    con.sql("FROM processing.farms").to_csv(str(tmp_path / "imputed.csv"))
    command = [sys.executable, SHARED / "peers" / "score_accounts.py", tmp_path / "imputed.csv"]
    scores = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (scores["left_missing"], scores["negative"], scores["sums_broken"]) == (0, 0, 0)
    assert scores["right_cells_changed"] <= 25
    assert scores["slips_restored"] >= 120
    assert scores["in_thousands_restored"] >= 179
    assert scores["cell_error"] <= 0.05
    assert abs(scores["zero_share_error"]) <= 0.02
