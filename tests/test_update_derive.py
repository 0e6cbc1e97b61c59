"""canceis_update and canceis_derive."""

import pytest

from helpers import column, load, record, refused, rows, snapshot, value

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
        ("DROP TABLE processing.persons", "exactly one UPDATE"),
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


def outdated(con):
    """Each step that warned, with the derived column that it named."""
    warned = "SELECT step, split_part(message, ' ', 1) FROM audit.warnings WHERE message LIKE '%was derived before%'"
    return rows(con, f"{warned} ORDER BY ALL")


@pytest.fixture
def pay(con):
    data = [(1, 1, 2, 5), (1, 2, None, 5), (2, 1, 2, 5), (2, 2, 2, 5)]
    load(con, "t", "id INT, n INT, hours INT, rate INT", data, member="n")
    con.execute("CALL canceis_variable('hours', codes := [2, 3]); CALL canceis_rule('three', 'hours = 3')")
    return con


@pytest.mark.parametrize(
    "call", ["nim('s', ['hours']", "em('s', ['hours']", "deduce('s', ['hours']", "loglinear('s', ['hours'], ['rate']"]
)
def test_a_rule_on_a_derived_column_whose_cells_changed_warns_until_it_is_derived_again(pay, call):
    pay.execute(f"""
        CALL canceis_derive('d', 'earned', 'hours * rate'); CALL canceis_rule('r', 'earned > 99');
        CALL canceis_check('before'); CALL canceis_{call}, edits := ['r', 'three']); CALL canceis_check('after');
        CALL canceis_derive('again', 'earned', 'hours * rate'); CALL canceis_check('mended');
    """)
    assert outdated(pay) == [("after", "earned"), ("s", "earned")]


@pytest.mark.parametrize(
    ("expressions", "change", "warns"),
    [
        (["rate * 2"], "hours = 2", False),
        (["coalesce(hours, 2)"], "hours = 2", False),
        (["(SELECT hours FROM processing.t AS o WHERE o.id = t.id AND o.n = 1)"], "hours = 2", False),
        (["(SELECT hours FROM processing.t AS o WHERE o.id = t.id AND o.n = 2)"], "hours = 2", True),
        (["(SELECT rate FROM processing.t AS o WHERE o.hours IS NULL)"], "hours = NULL, rate = 1", True),
        (["sum(hours) OVER (PARTITION BY id)"], "hours = 2", True),
        (["ln(rate)"], "rate = 0", True),
        (["sum(ln(rate)) OVER ()"], "rate = 0", True),
        (["rate + random()"], "rate = 0", True),
        (["rate + random()"], "hours = 2", False),
        (["rate"], "x = 0", False),
        (["rate", "x + 1"], "rate = 0", True),
        (["rate", "coalesce(x, 0)"], "hours = 2", False),
    ],
)
def test_only_a_change_in_what_the_derivation_read_warns(pay, expressions, change, warns):
    for number, expression in enumerate(expressions):
        pay.execute("CALL canceis_derive(?, 't.x', ?)", [f"d{number}", expression])
    pay.execute(f"""
        CALL canceis_derive('chained', 't.y', 'x * 2'); CALL canceis_rule('r', 'x > 99 OR y > 999');
        CALL canceis_update('u', 'UPDATE processing.t SET {change}'); CALL canceis_check('c');
    """)
    assert (("c", "x") in outdated(pay), ("c", "y") in outdated(pay)) == (warns, warns or change == "x = 0")


def test_a_snapshot_that_is_only_matched_on_does_not_warn(pay):
    pay.execute("""
        CALL canceis_derive('d', 'was_blank', 'hours IS NULL');
        CALL canceis_nim('s', ['hours'], match := ['was_blank']); CALL canceis_check('after');
    """)
    assert (value(pay, "SELECT count(hours) FROM processing.t"), outdated(pay)) == (4, [])
