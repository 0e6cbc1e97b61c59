"""A variable that nobody answered."""

import pytest

from helpers import column, load, rows


@pytest.mark.parametrize("member", [None, "n"])
@pytest.mark.parametrize("call", ["nim('s', {})", "em('s', {})", "loglinear('s', {}, ['area'])"])
def test_it_is_named_as_the_cause_and_no_value_is_made_up(con, call, member):
    data = [(id, 1, 0, id % 3 or None, None) for id in range(9)]
    load(con, "t", "id INT, n INT, area INT, rooms INT, lodgers INT", data, member=member)
    con.execute(f"CALL canceis_variable('lodgers', codes := [0, 1]); CALL canceis_{call.format(['rooms', 'lodgers'])}")
    reasons = column(con, "SELECT reason FROM diagnostics.unresolved")
    assert len(reasons) == 9
    assert all("answer to 'lodgers'; leave it out of impute" in reason for reason in reasons)
    assert any("answer to 'lodgers', so" in message for message in column(con, "SELECT message FROM audit.warnings"))
    assert rows(con, "FROM audit.changes") == []


def test_so_is_one_that_nobody_answered_in_a_must_match_class(con):
    data = [(1, "a", 1, 1), (2, "a", 1, None), (3, "b", 1, None), (4, "b", None, None)]
    load(con, "t", "id INT, area TEXT, rooms INT, lodgers INT", data)
    con.execute("CALL canceis_nim('s', ['rooms', 'lodgers'], must_match := ['area'])")
    reason = "there is no donor with area = b, since nobody there answered lodgers; take a variable out of must_match"
    assert rows(con, "SELECT unit, reason FROM diagnostics.unresolved ORDER BY unit") == [("3", reason), ("4", reason)]
    assert "nobody with area = b answered lodgers." in " ".join(column(con, "SELECT message FROM audit.warnings"))


def test_answers_that_come_only_late_in_the_file_count(con):
    con.execute("CALL canceis_load('t', 'SELECT range AS id, if(id > 2500, id % 2, NULL) AS x FROM range(3000)', 'id')")
    con.execute("CALL canceis_nim('s', ['x'])")
    assert rows(con, "SELECT imputed, unresolved FROM audit.steps") == [(2501, 0)]
