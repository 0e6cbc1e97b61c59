"""A filter question is missing, and its follow-ups are blank: skipped, or routed past. The truth is known."""

from unittest.mock import patch

import pytest

from helpers import rows, value, verified

# Men work less often and leave the filter out more often. So many in 100 of those are routed past its follow-ups.
SURVEY = """
CREATE MACRO luck(id, what) AS md5_number_lower(concat(id, what)) % 100;
CREATE TABLE truth AS
SELECT range AS id, range // 2 AS home, 1 + range % 2 AS line, (1 + luck(id, 's') % 2)::INT AS sex,
    if(luck(id, 'w') < if(sex = 1, 25, 75), 1, 2) AS works, luck(id, 'm') < if(sex = 1, 30, 6) AS gone,
    gone AND luck(id, 'r') < {routed} AS past
FROM range(12000);
CALL canceis_load('persons', $$SELECT home, line, sex, if(gone, NULL, works) AS works,
    if(past OR truth.works = 2 OR luck(id, 'a') < {blank}, NULL, 1 + id % 3)::INT AS job,
    if(past OR truth.works = 2 OR luck(id, 'b') < {blank}, NULL, 1 + id % 4 // 2)::INT AS hours
    FROM truth$$, 'home', 'line');
CALL canceis_variable('sex', codes := [1, 2]);
CALL canceis_variable('works', codes := [1, 2]);
CALL canceis_variable('job', codes := [1, 2, 3], applies_if := 'works = 1');
CALL canceis_variable('hours', codes := [1, 2], applies_if := 'works = 1');
"""
WORKERS = """SELECT avg(2 - p.works), avg(2 - t.works) FROM processing.persons AS p JOIN truth AS t USING (home, line)
    WHERE gone"""


@pytest.mark.parametrize("routed", [0, 50, 100])
def test_every_method_keeps_the_share_of_the_filter(con, routed):
    con.execute(SURVEY.format(routed=routed, blank=1))
    for call in [
        "nim('s', ['works'], match := ['sex'])",
        "nim('s', ['works', 'job', 'hours'], match := ['sex'])",
        "nim('s', ['works', 'job', 'hours'], match := ['sex'], guide := true)",
        "em('s', ['works'], match := ['sex'])",
        "loglinear('s', ['works'], given := ['sex'])",
        "loglinear('s', ['works', 'job', 'hours'], given := ['sex'])",
    ]:
        con.execute(f"CALL canceis_{call}")
        ((imputed, true),) = rows(con, WORKERS)
        assert imputed == pytest.approx(true, abs=0.05), call
        assert value(con, "SELECT unresolved + (SELECT count(*) FROM audit.warnings) FROM audit.steps") == 0, call
    assert verified(con)


def test_the_nim_warns_where_blank_follow_ups_bar_those_who_were_asked(con):
    con.execute(SURVEY.format(routed=100, blank=20))
    con.execute("CALL canceis_nim('s', ['works', 'job', 'hours'], match := ['sex'])")
    ((imputed, true),) = rows(con, WORKERS)
    assert imputed < true - 0.05
    assert "Impute 'works' in a step of its own" in value(con, "SELECT message FROM audit.warnings")
    for remedy in ["['works']", "['works', 'job', 'hours'], guide := true"]:
        con.execute(f"CALL canceis_nim('s', {remedy}, match := ['sex'])")
        assert rows(con, WORKERS)[0][0] == pytest.approx(true, abs=0.04)
        assert rows(con, "FROM audit.warnings") == []


def described(con, source, skips, coded, keys="'id'"):
    con.execute(f"CREATE MACRO luck(id, what) AS md5_number_lower(concat(id, what)) % 100; {source}")
    con.execute(f"CALL canceis_load('t', 'given', {keys})")
    for variable in [*coded, *skips]:
        con.execute("CALL canceis_variable(?, codes := [1, 2], applies_if := ?)", [variable, skips.get(variable)])


def gap(con, figure, where):
    imputed, true = (
        f"(SELECT avg({figure}) FROM {table} SEMI JOIN (FROM truth WHERE {where}) USING (id))"
        for table in ("processing.t", "truth")
    )
    return value(con, f"SELECT {imputed} - {true}")


def test_nonresponse_may_depend_on_several_variables(con):
    source = """CREATE TABLE truth AS SELECT *, if(luck(id, 'w') < 25 * (a + b + c) - 62, 1, 2) AS works,
        luck(id, 'm') < [45, 20, 6, 2][a + b + c - 2] AS gone FROM (SELECT range AS id, 1 + range % 2 AS a,
        1 + range // 2 % 2 AS b, 1 + range // 4 % 2 AS c FROM range(8000));
    CREATE TABLE given AS SELECT id, a, b, c, if(gone, NULL, works) AS works,
        if(truth.works = 1, 1, NULL) AS job FROM truth"""
    described(con, source, {"job": "works = 1"}, ["a", "b", "c", "works"])
    con.execute("CALL canceis_loglinear('s', ['works'], given := ['a', 'b', 'c'])")
    assert abs(gap(con, "works", "gone")) < 0.03


def test_a_few_blanks_in_a_chain_say_nothing_of_those_who_never_reached_it(con):
    source = """CREATE TABLE truth AS SELECT range AS id, 1 + range % 2 AS works, luck(id, 'm') < 15 AS gone,
        if(works = 1, 1 + range // 2 % 2, NULL) AS employed FROM range(6000);
    CREATE TABLE given AS SELECT id, if(gone, NULL, works) AS works,
        if(gone OR luck(id, 'e') < 2, NULL, employed) AS employed,
        if(NOT gone AND truth.employed = 1, 1, NULL) AS contract FROM truth"""
    described(con, source, {"employed": "works = 1", "contract": "employed = 1"}, ["works"])
    con.execute("CALL canceis_nim('s', ['works', 'employed', 'contract'])")
    assert abs(gap(con, "employed", "gone")) < 0.08


def test_no_reported_cell_changes_for_a_presumption(con):
    source = """CREATE TABLE truth AS SELECT range AS id, if(range % 3 = 0, 2, 1) AS role, luck(id, 'm') < 15 AS gone,
        (luck(id, 'a') % 18 + if(role = 1, 30, 0))::INT AS age FROM range(900);
    CREATE TABLE given AS SELECT id, role, if(gone, NULL, age) AS age,
        if(truth.age >= 12 AND luck(id, 'b') >= if(gone, 40, 3), 1, NULL) AS marital FROM truth"""
    described(con, source, {"marital": "age >= 12"}, ["role"])
    con.execute("CALL canceis_rule('young', 'role = 1 AND age < 15')")
    # Presumed wrongly on purpose, since the model would seldom do so for a head.
    with patch("canceis_db.records.presumption._presumed", lambda own: own.rows.undecided & own.rows.blank):
        con.execute("CALL canceis_nim('s', ['age', 'role', 'marital'])")
    assert rows(con, "FROM audit.changes WHERE variable = 'role'") == []


@pytest.mark.parametrize("more", ["", ", guide := true"])
def test_a_households_filter_is_presumed_once_for_all_its_members(con, more):
    source = """CREATE TABLE truth AS SELECT range AS id, 1 + range % 2 AS area,
        if(luck(id, 'f') < [10, 80][area], 1, 2) AS farm, luck(id, 'm') < [5, 40][area] AS gone FROM range(4000);
    CREATE TABLE given AS SELECT id, area, if(gone, NULL, farm) AS farm FROM truth;
    CALL canceis_load('members', $$SELECT id, line,
        if(farm = 1 AND NOT (gone AND luck(id, 'r') < 50), 1 + line % 2, NULL) AS helps
        FROM truth, range(1, 5) AS l(line)$$, 'id', 'line')"""
    described(con, source, {"helps": "farm = 1"}, ["area", "farm"])
    con.execute(f"CALL canceis_nim('s', ['farm'], match := ['area']{more})")
    assert abs(gap(con, "farm", "gone")) < 0.04
