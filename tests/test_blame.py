"""Blame, suspects, and the check for invented people."""

import re

import pytest

from canceis_db.engine.sql import source
from helpers import SHARED, column, connect, needs_shared, record, refused, rows, snapshot, value, verified

# Height gives age away. Half of the grown people are married, and a few from 15 on.
PEOPLE = """
    CREATE TABLE truth AS
    SELECT range AS id, range % 60 AS age, round(60 + 6 * least(age, 20) + 8 * canceis_uniform(0, id, 1)) AS height,
        if(age >= 15 AND canceis_uniform(0, id, 2) < if(age < 20, 0.1, 0.6), 'married', 'single') AS marital
    FROM range({records});
    CREATE TABLE reported AS
    SELECT id, height, if(id < 600 AND age >= 50 AND marital = 'married' AND {errors}, 13, age) AS age,
        if(id < 600 AND truth.age BETWEEN 8 AND 11 AND {errors}, 'married', marital) AS marital
    FROM truth;
    CALL canceis_load('t', 'FROM reported ORDER BY {order}', 'id');
    CALL canceis_variable('age', min := 0, max := 115, scale := 20);
    CALL canceis_rule('young', 'age < 15 AND marital = married');
"""
NIM = "CALL canceis_nim('s', ['age', 'marital'], match := ['height'], weights := {{height: 0.01}}{})"
EM = """CALL canceis_em('s', ['age', 'marital'], match := ['height'],
    bands := {{age: [0, 8, 15, 20], height: [0, 120, 150, 175]}}{})"""


def people(con, records=900, errors=True, order="id"):
    con.execute(PEOPLE.format(records=records, errors=errors, order=order))


def changed(con, variables=("age", "marital"), table="t", keys="id"):
    """How many right cells were changed, and what share of the wrong ones."""
    counts = [
        f"""SELECT count_if(r.{v} = t.{v} AND p.{v} IS DISTINCT FROM r.{v}) AS spoilt,
            count_if(r.{v} <> t.{v}) AS wrong,
            count_if(r.{v} <> t.{v} AND p.{v} IS DISTINCT FROM r.{v}) AS found
        FROM response.{table} AS r JOIN processing.{table} AS p USING ({keys}) JOIN truth AS t USING ({keys})"""
        for v in variables
    ]
    return rows(con, f"SELECT sum(spoilt), sum(found) / sum(wrong) FROM ({' UNION ALL '.join(counts)})")[0]


def warnings(con):
    return " ".join(column(con, "SELECT message FROM audit.warnings"))


def explained(con, unit, step="s"):
    return "\n".join(column(con, "CALL canceis_explain(?, ?)", step, unit))


@pytest.mark.parametrize(("call", "more"), [(NIM, ""), (NIM, ", guide := true"), (EM, "")], ids=["nim", "guide", "em"])
def test_blame_changes_the_wrong_cell_where_another_is_cheaper(con, call, more):
    people(con)
    con.execute(call.format(more))
    assert changed(con)[0] >= 15
    assert "as the cheapest change" in explained(con, 8)
    assert record(con, call.format(f"{more}, blame := true"))["unresolved"] == 0
    spoilt, found = changed(con)
    assert spoilt <= 2
    assert found > 0.97
    assert re.search(r"It changed marital \((9\d|100)%\), as likeliest to be at fault, and not age", explained(con, 8))
    assert "its repairs added" not in warnings(con)
    # The new age owes nothing to the 13 that was reported.
    assert value(con, "SELECT avg(new_value::INTEGER) FROM audit.changes WHERE variable = 'age'") > 28


def test_each_of_two_errors_in_a_unit_has_its_own_chances_and_members_can_be_taken_singly(con):
    people(con)
    con.execute("CALL canceis_load('pairs', 'SELECT id // 2 AS pair, * FROM reported', 'pair', 'id')")
    con.execute("CALL canceis_rule('child', 'pairs.age < 15 AND pairs.marital = married')")
    call = "CALL canceis_nim('s', ['pairs.age', 'pairs.marital'], match := ['pairs.height'], blame := true, per := ?)"
    for per in ("unit", "member"):
        con.execute(call, [per])
        spoilt, found = changed(con, table="pairs")
        assert (spoilt <= 2, found > 0.97) == (True, True)
        blamed = "SELECT member, variable, probability > 0.9 FROM audit.blame WHERE unit = '4' AND blamed ORDER BY 1"
        assert rows(con, blamed) == [("8", "marital", True), ("9", "marital", True)]


def test_em_keeps_to_the_cells_that_an_edit_names(con):
    people(con)
    con.execute("CALL canceis_rule('young', 'age < 15 AND marital = married', blank := ['age'])")
    con.execute(EM.format(", blame := true"))
    assert rows(con, "FROM audit.blame") == []
    assert column(con, "SELECT DISTINCT variable FROM audit.em_blanked") == ["age"]


@pytest.mark.parametrize("prorate", [False, True])
def test_blame_finds_the_wrong_part_of_a_sum(con, prorate):
    con.execute(f"""
        CREATE TABLE truth AS
        SELECT range AS id, 1 + id % 6 AS rooms, 10 * rooms + hash(id) % 2 AS rent, 3 * rooms + hash(-id) % 2 AS fuel,
            rent + fuel AS costs
        FROM range(600);
        CALL canceis_load('t', 'SELECT * REPLACE (if(id % 31 = 0, 10 + (rent + 20) % 60, rent)::INTEGER AS rent,
            if(id % 31 = 1, 3 + (fuel + 6) % 18, fuel)::INTEGER AS fuel, costs::INTEGER AS costs) FROM truth', 'id');
        CALL canceis_rule('adds_up', 'rent + fuel <> costs');
        CALL canceis_nim('s', ['rent', 'fuel', 'costs'], match := ['rooms'], blame := true, prorate := {prorate});
    """)
    spoilt, found = changed(con, ["rent", "fuel", "costs"])
    assert (spoilt <= 2, found >= 0.95) == (True, True)
    assert value(con, "SELECT count(*) FROM processing.t WHERE rent + fuel IS DISTINCT FROM costs") == 0


def families(con, persons, dwellings=600):
    con.execute(f"CREATE TABLE truth AS FROM canceis_census_persons({dwellings}, truth := true)")
    con.execute("CALL canceis_load('persons', ?, 'dwelling', 'person')", [persons])
    script = source("examples/demo")
    con.execute(script[script.index("CALL canceis_variable") : script.index("-- 4.")])


def test_blame_with_a_pointer_and_a_skip(con):
    """Some mothers are given as men, some children name a sibling as their mother, and some men report births."""
    families(
        con,
        """SELECT * REPLACE (
            if(dwelling % 10 = 0 AND children_born > 0, 'male', sex) AS sex,
            if(dwelling % 10 = 1 AND person = 4 AND mother_line < 3, 3, mother_line) AS mother_line,
            if(dwelling % 10 = 2 AND sex = 'male' AND age < 10, 2, children_born) AS children_born) FROM truth""",
    )
    variables = ["relationship", "age", "sex", "marital", "mother_line", "children_born"]
    assert record(con, f"CALL canceis_nim('s', {variables}, blame := true)")["unresolved"] == 0
    spoilt, found = changed(con, variables, "persons", "dwelling, person")
    assert found > 0.85
    assert spoilt <= 0.2 * value(con, "SELECT failed FROM audit.steps")
    assert {"sex", "mother_line", "children_born"} <= set(column(con, "SELECT variable FROM audit.blame WHERE blamed"))
    assert record(con, "CALL canceis_check('after')")["failed"] == 0
    assert verified(con)


def test_a_units_own_variable_is_blamed_beside_its_members(con):
    con.execute("""
        CREATE TABLE truth AS SELECT range AS id, 1 + id % 3 AS rooms, if(rooms = 1, 'home', 'family') AS kind
        FROM range(400);
        CALL canceis_load('t', $$SELECT id, rooms, if(id % 30 = 1, 'home', kind) AS kind FROM truth$$, 'id');
        CALL canceis_load('p', 'SELECT id, range AS line, if(line = 2 AND rooms > 1, 14, 60) + id % 4 AS age
            FROM truth, range(1, 3)', 'id', 'line');
        CALL canceis_rule('no_children', 'kind = home AND age < 18');
        CALL canceis_nim('s', ['kind', 'age'], match := ['rooms'], blame := true);
    """)
    assert changed(con, ["kind"]) == (0, 1)
    assert rows(con, "SELECT DISTINCT table_name, member, variable FROM audit.blame WHERE blamed") == [
        ("t", None, "kind")
    ]


@pytest.mark.parametrize("call", [NIM, EM], ids=["nim", "em"])
def test_with_too_few_units_it_says_so_and_runs_as_without(con, call):
    people(con, 180)
    con.execute(call.format(""))
    plain = snapshot(con, ["processing"])
    con.execute(call.format(", blame := true"))
    assert snapshot(con, ["processing"]) == plain
    assert "too few to learn from" in warnings(con)
    con.execute("CALL canceis_suspects('few', ['age'])")
    assert "no cell was judged" in warnings(con)


def test_a_rare_record_that_breaks_no_rule_is_suspect_but_never_changed(con, tmp_path):
    people(con, errors=False)
    odd = "UPDATE processing.t SET age = if(id % 60 < 10, 45, 3), marital = 'single' WHERE id IN (2, 63, 124, 50, 111)"
    con.execute("CALL canceis_suspects('clean', ['age', 'marital'], given := ['height'])")
    assert value(con, "SELECT count(*) FROM audit.suspects") <= 5
    con.execute(odd.replace("processing.t", "reported") + "; UPDATE reported SET marital = 'married' WHERE id = 8")
    con.execute("CALL canceis_undo('clean'); CALL canceis_load('t', 'reported', 'id')")
    before = snapshot(con, ["processing"])
    con.execute("CALL canceis_rule('young', 'age < 15 AND marital = married')")
    con.execute("CALL canceis_suspects('odd', ['age', 'marital'], given := ['height'])")
    assert snapshot(con, ["processing"]) == before
    likely = column(con, "SELECT unit::INTEGER FROM audit.suspects WHERE variable = 'age'")
    assert set(likely) <= {8, 2, 63, 124, 50, 111}
    assert len(set(likely) - {8}) >= 4
    assert "Suspects\n  age (" in explained(con, 63, "odd")
    con.execute(NIM.format(", blame := true"))
    assert column(con, "SELECT unit FROM audit.changes") == ["8"]
    con.execute("CALL canceis_report(?)", [str(tmp_path / "r.html")])
    section = (tmp_path / "r.html").read_text().split('<section id="suspects">')[1].split("</section>")[0]
    listed = value(con, "SELECT count(*) FROM audit.suspects WHERE variable = 'age'")
    assert f'<td>age</td><td class="n">{listed}</td>' in section
    with refused(con, "given", "weight"):
        con.execute("CALL canceis_suspects('bad', ['age'], given := ['weight'])")


def test_threads_and_the_order_of_rows_change_nothing_and_the_step_is_replayed_and_undone(con):
    people(con)
    loaded, steps = snapshot(con), "CALL canceis_suspects('odd', ['age'], ['height']); " + NIM.format(", blame := true")
    con.execute(steps)
    with connect() as other:
        other.execute("SET threads = 3")
        people(other, order="hash(id)")
        other.execute(steps)
        for table in ("processing.t", "audit.blame", "audit.suspects"):
            assert rows(other, f"FROM {table} ORDER BY ALL") == rows(con, f"FROM {table} ORDER BY ALL") != []
    assert verified(con)
    replayed = "SELECT estimate, se FROM canceis_uncertainty('u', ['marital'], replicates := 2) WHERE value = 'married'"
    ((estimate, se),) = rows(con, replayed)
    assert estimate == value(con, "SELECT count(*) FROM processing.t WHERE marital = 'married'")
    assert se < 3
    con.execute("CALL canceis_undo('odd')")
    assert snapshot(con) == loaded


def test_cheap_repairs_that_invent_married_teenagers_are_warned_of(con):
    people(con, 3000)
    con.execute(NIM.format(""))
    assert re.search(r"its repairs added \d+ records with .*age <= 1\d and .*blame := true", warnings(con))


def test_emptying_answers_that_were_not_asked_for_invents_nobody(con):
    families(
        con, "SELECT * REPLACE (if(dwelling % 9 = 0 AND sex = 'male', 2, children_born) AS children_born) FROM truth"
    )
    assert record(con, "CALL canceis_nim('s', ['children_born'])")["imputed"] > 30
    assert warnings(con) == ""


@pytest.mark.parametrize("damage", ["blanks := 0.1, errors := 0", "blanks := 0.01, errors := 0.003"])
def test_sound_work_invents_nobody(con, damage):
    families(con, f"FROM canceis_census_persons(2000, {damage})", 1)
    con.execute("CALL canceis_nim('s', ['relationship', 'age', 'sex', 'marital', 'mother_line', 'children_born'])")
    assert "its repairs added" not in warnings(con)


@needs_shared
def test_nobody_is_invented_in_the_acs(con):
    con.execute("SET VARIABLE data = ?", [str(SHARED / "data")])
    con.execute((SHARED / "examples/acs.sql").read_text())
    assert value(con, "SELECT count(*) FROM audit.changes WHERE reason = 'inconsistent'") > 30
    assert "its repairs added" not in warnings(con)
