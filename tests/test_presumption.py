"""A filter question is missing, and its follow-ups are blank: skipped, or routed past. The truth is known."""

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
