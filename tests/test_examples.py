"""The example scripts on real households, judged by the independent scorer."""

import json
import subprocess
import sys

import pytest

from helpers import SHARED, needs_shared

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
