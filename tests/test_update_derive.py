"""canceis_update and canceis_derive."""

import pytest

from helpers import column, record, refused, rows, snapshot, value

HEAD_AGE = """CALL canceis_derive('head', 'households.head_age',
    '(SELECT age FROM processing.persons p WHERE p.household = households.household AND person = 1)')"""


@pytest.mark.parametrize("table", ["processing.persons", "persons"])
def test_an_update_is_audited_and_undone(families, table):
    before = snapshot(families)
    statement = f"""UPDATE {table} SET marital = 2, sex = sex FROM processing.households h
        WHERE age < 15 AND h.household = persons.household;"""
    assert record(families, "CALL canceis_update('fix', ?)", statement)["imputed"] == 1
    assert rows(families, "SELECT unit, member, variable, old_value, new_value, reason FROM audit.changes") == [
        ("4", "3", "marital", "1", "2", "updated")
    ]
    assert column(families, "SELECT DISTINCT marital FROM processing.persons WHERE age < 15") == [2]
    families.execute("CALL canceis_undo('fix')")
    assert snapshot(families) == before


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE response.persons SET age = 1", "only a processing table"),
        ("UPDATE audit.steps SET step = 'x'", "only a processing table"),
        ("UPDATE households SET rent = 1", "only a processing table"),
        ("UPDATE processing.mine SET x = 1", "unknown table 'mine'"),
        ("UPDATE processing.persons SET (age, PERSON) = (1, person + 1)", "person is a key"),
        ("UPDATE processing.persons SET agee = 1", "Did you mean 'age'?"),
        ("DELETE FROM processing.persons", "exactly one UPDATE"),
        ("UPDATE processing.persons SET age = 1; DROP TABLE response.persons", "exactly one UPDATE"),
        ("WITH gone AS (DELETE FROM response.persons RETURNING 1) UPDATE processing.persons SET age = 1", "DELETE"),
        ("UPDATE processing.persons SET age = getvariable('unset')", "unknown SQL variable"),
    ],
)
def test_an_update_of_anything_else_is_refused(families, statement, message):
    families.execute("CREATE TABLE households AS SELECT 1 AS rent; CREATE TABLE processing.mine AS SELECT 0 AS x")
    with refused(families, message):
        families.execute("CALL canceis_update('u', ?)", [statement])


def test_a_derived_variable_works_like_any_other_and_goes_with_its_step(families):
    before = snapshot(families)
    families.execute(
        f"{HEAD_AGE}; CALL canceis_derive('rank', 'oldest', 'age = max(age) OVER (PARTITION BY household)')"
    )
    assert column(families, "SELECT head_age FROM processing.households ORDER BY household") == [
        40,
        35,
        70,
        36,
        41,
        29,
        52,
    ]
    assert value(families, "SELECT count(*) FROM processing.persons WHERE oldest") == 7
    assert column(families, "SELECT DISTINCT head_age_flag FROM audit.households_flags") == ["head"]
    families.execute("CALL canceis_variable('head_age', min := 30); CALL canceis_rule('old', 'head_age > 60')")
    families.execute("CALL canceis_nim('n', ['head_age'])")
    assert rows(families, "SELECT unit, reason FROM audit.changes WHERE step = 'n' ORDER BY unit") == [
        ("3", "inconsistent"),
        ("6", "invalid"),
    ]
    assert all(column(families, "SELECT ok FROM canceis_verify()"))
    families.execute(f"{HEAD_AGE}; CALL canceis_undo('head')")
    assert snapshot(families) == before
    assert len(record(families, "FROM audit.households_flags LIMIT 1")) == 4


def test_refilling_a_column_audits_only_what_changed(families):
    families.execute("CALL canceis_derive('cap', 'age', 'IF(age > 60, 60.0, age)')")
    assert rows(families, "SELECT old_value, new_value, reason FROM audit.changes") == [("70", "60", "derived")]


@pytest.mark.parametrize(
    ("variable", "expression", "message"),
    [
        ("person", "1", "is a key"),
        ("age", "age + 0.5", "cannot hold"),
        ("age", "'old'", "cannot hold"),
        ("new", "1", "say which table"),
        ("people.new", "1", "unknown table"),
        ("persons.new", "unnest([1, 2])", "one value for each row"),
        ("persons.new", "agee", "agee"),
    ],
)
def test_a_bad_derivation_is_refused(families, variable, expression, message):
    with refused(families, message):
        families.execute("CALL canceis_derive('d', ?, ?)", [variable, expression])
