"""The quality table, against a population in which each cell's fate is written down beforehand."""

from collections import Counter

import pytest

from canceis_db.report.quality import PARTS
from helpers import load, refused, rows

R, U, D, I, C, OPEN, M, S = "reported", "updated", "deduced", "imputed", "copied", "unresolved", "missing", "skipped"  # noqa: E741
# A dwelling's status, rent and costs, and each person's age and hours; then the fate of its rent, and of each person's
# age, hours and form, which whole dwelling imputation keeps.
KINDS = {
    "donor": (1, 500, 590, [(40, 35), (5, None)], R, [(R, R, R), (R, S, R)]),
    "blank": (2, 500, 591, [(40, None)], "corrected", [(R, I, R)]),
    "recoded": (2, 500, 727, [(40, 999), (40, 35), (95, None)], I, [(R, I, R), (R, U, R), (R, D, R)]),
    "emptied": (2, None, 590, [(5, 20), (None, 35)], M, [(R, S, R), (M, R, R)]),
    "lone": (2, 500, 590, [(40, None), (40, 999), (5, None)], R, [(R, OPEN, R), (R, OPEN, R), (R, S, R)]),
    "blanked": (2, 500, 590, [(40, None), (40, 35)], R, [(R, M, R), (R, M, R)]),
    "reborn": (2, 500, 590, [(40, None), (40, 35)], R, [(U, U, U)]),
    "shrinks": (4, 500, 590, [(40, None), (40, 35), (7, None)], R, [(C, C, R), (C, S, R)]),
    "grows": (4, 400, 490, [(40, 35)], C, [(C, C, R), (C, S, C)]),
    "absent": (3, None, None, [], C, [(C, C, M), (C, S, M)]),
    "unmatched": (4, None, None, [(None, 35)], OPEN, [(OPEN, R, R)]),
}
# The last is alone in its region, and has no weight.
DWELLINGS = [(d, "abc"[d % 3], 1 + d % 7 / 4, kind) for d, kind in enumerate([*KINDS] * 5 + ["donor"] * 9)]
DWELLINGS.append((99, "Hamlet", None, "blank"))
VARIABLES = ["rent", "age", "hours", "form"]
STEPS = """
    CALL canceis_variable('hours', min := 0, max := 99, applies_if := 'age >= 15');
    CALL canceis_rule('retired', 'age > 90 AND hours <> 0');
    CALL canceis_rule('adds_up', 'rent + fuel <> costs');
    CALL canceis_correct('correct', ['rent']);
    CALL canceis_prorate('prorate', ['rent']);
    CALL canceis_deduce('deduce', ['hours']);
    CALL canceis_nim('nim', ['hours'], per := 'member', must_match := ['class'], group_by := ['region', 'stratum'],
        sampling_weight := 'w', rows := 'w > 0');
    CALL canceis_nim('rest', ['hours'], per := 'member', must_match := ['class'], group_by := ['dwelling']);
    CALL canceis_update('recode', $$UPDATE processing.persons SET hours = if(kind = 'recoded', hours + 1, NULL)
        WHERE kind IN ('recoded', 'lone', 'blanked')$$);
    CALL canceis_update('out', $$DELETE FROM processing.persons WHERE kind = 'reborn'$$);
    CALL canceis_update('in', $$INSERT INTO processing.persons
        SELECT * REPLACE (20 AS hours) FROM response.persons WHERE kind = 'reborn' AND person = 1$$);
"""
WDI = "CALL canceis_wdi('wdi', 'status', ['region', 'w', 'form'], must_match := ['stratum'], max_uses := 9)"


def counted(con, arguments):
    found = f"FROM (UNPIVOT (FROM canceis_quality({arguments})) ON {', '.join(PARTS)} INTO NAME part VALUE n)"
    return {row[:3]: row[3] for row in rows(con, f"SELECT variable, area, part, n {found} WHERE n > 0")}


def foretold(weighted):
    cells = Counter()
    for _, region, weight, kind in DWELLINGS:
        *_, rent, persons = KINDS[kind]
        for variable, part in [
            ("rent", rent),
            *(pair for own in persons for pair in zip(VARIABLES[1:], own, strict=True)),
        ]:
            cells.update(
                dict.fromkeys([(variable, region, part), (variable, None, part)], (weight or 0) if weighted else 1)
            )
    return dict(+cells)


def test_each_cell_is_counted_once_for_what_befell_it(con, tmp_path, capsys):
    homes = [(d, region, w, kind == "unmatched", *KINDS[kind][:3], 90) for d, region, w, kind in DWELLINGS]
    columns = "dwelling INT, region TEXT, w DOUBLE, stratum BOOL, status INT, rent INT, costs INT, fuel INT"
    load(con, "dwellings", columns, homes, "dwelling")
    people = [
        (d, 1, line, *person, "paper", kind, kind == "lone")
        for d, _, _, kind in DWELLINGS
        for line, person in enumerate(KINDS[kind][3], 1)
    ]
    columns = "dwelling INT, household INT, person INT, age INT, hours INT, form TEXT, kind TEXT, class BOOL"
    load(con, "persons", columns, people, ["dwelling", "household"], "person")
    with refused(con, "no step has imputed"):
        con.execute("CALL canceis_quality()")
    con.execute(STEPS)
    before = counted(con, "")
    assert {variable for variable, *_ in before} == {"rent", "hours"}
    con.execute(WDI)
    assert counted(con, f"variables := {VARIABLES}") == pytest.approx(foretold(weighted=True))
    assert "for 1 row of 'persons', which the quality table weighs as 0" in capsys.readouterr().err
    plain = foretold(weighted=False)
    assert counted(con, f"['region'], '', {VARIABLES}") == plain

    hours = Counter({part: n for (variable, area, part), n in plain.items() if (variable, area) == ("hours", None)})
    asked = hours.total() - hours[S]
    totals = (
        "SELECT records, cells, reported_rate, imputed_rate, unresolved_rate FROM canceis_quality([], '', ['hours'])"
    )
    rates = [hours[R] / asked, (hours[I] + hours[C]) / asked, hours[OPEN] / asked]
    assert rows(con, totals) == [pytest.approx((hours.total(), hours.total(), *rates))]

    con.execute("CALL canceis_undo('wdi')")
    assert counted(con, "") == before
    con.execute("CALL canceis_report(?)", [str(tmp_path / "r.html")])
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "persons, weighted by w" in page
    assert "Shown are 3 of the 4 areas by region" in page
    assert "Hamlet" not in page

    used = "SELECT DISTINCT variable, grouped_by, weight FROM canceis_quality(['kind'], 'age') ORDER BY ALL"
    assert rows(con, used) == [("hours", "kind", "age"), ("rent", None, None)]
    assert "a row of 'dwellings', whose variables are not weighted" in capsys.readouterr().err
    for arguments, message in [
        ("by := ['regoin']", "Did you mean 'region'"),
        ("sampling_weight := 'region'", "Give a numeric column"),
        ("by := ['age'], variables := ['rent']", "no single value for a row of 'dwellings'"),
    ]:
        with refused(con, message):
            con.execute(f"CALL canceis_quality({arguments})")
