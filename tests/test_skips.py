"""Questions that are not always asked."""

import pytest

from helpers import column, failures, load, refused, rows, value, verified

COLUMNS = "id INT, n INT, sex INT, age INT, born INT, alive INT"
SOUND = [(1, 30, None, None), (2, 8, None, None), (2, 30, 0, None), (2, 30, 2, 2), (2, 40, 3, 1), (1, 50, 99, None)]
DESCRIBED = """
    CALL canceis_variable('sex', codes := {male: 1, female: 2});
    CALL canceis_variable('born', min := 0, max := 20, missing := [99], applies_if := 'sex = female AND age >= 12');
    CALL canceis_variable('alive', min := 0, max := 20, applies_if := 'born > 0');
"""


def women(con, *others):
    load(con, "persons", COLUMNS, [(id, 1, *row) for id, row in enumerate([*SOUND, *others])], member="n")
    con.execute(DESCRIBED)


def test_sound_answers_raise_nothing(con):
    women(con)
    con.execute("CALL canceis_rule('more', 'alive > born'); CALL canceis_rule('old', 'alive IS NULL AND age > 90')")
    con.execute("CALL canceis_check('c')")
    assert rows(con, "FROM audit.warnings") == []
    assert failures(con, "c") == []


def test_a_chain_tells_skipped_from_missing(con):
    women(con, (1, 30, 2, 2), (2, 30, None, None), (2, 30, 1, None), (2, 8, None, 1), (None, 30, None, None))
    con.execute("CALL canceis_check('c')")
    assert [row[:3] for row in failures(con, "c")] == [
        ("10", "missing", "sex"),
        ("6", "born", "skipped"),
        ("7", "missing", "born"),
        ("8", "missing", "alive"),
        ("9", "alive", "skipped"),
    ]
    again = "SELECT valid, missing, skipped FROM canceis_variable('alive', applies_if := 'born > 0')"
    # Two of the three are undecided.
    assert rows(con, again) == [(4, 3, 4)]


def test_imputing_fills_and_empties_along_the_chain(con):
    women(con, (1, 30, 2, 2), (2, 30, None, None), (2, 30, 1, None), (2, 8, None, 1), (None, 30, None, None))
    con.execute("CALL canceis_nim('n', ['sex', 'born', 'alive'])")
    wrong = """SELECT id FROM processing.persons WHERE sex IS NULL
        OR (nullif(born, 99) IS NOT NULL) <> (sex = 2 AND age >= 12)
        OR (alive IS NOT NULL) <> coalesce(nullif(born, 99) > 0, false)"""
    assert column(con, wrong) == []
    assert verified(con)


@pytest.mark.parametrize(
    ("variable", "condition", "circle"),
    [("age", "alive > 0", ["age decides born", "alive decides age"]), ("age", "age > 0", ["age decides age"])],
)
def test_a_circle_is_refused_by_name(con, variable, condition, circle):
    women(con)
    with refused(con, "circle", *circle):
        con.execute("CALL canceis_variable(?, applies_if := ?)", [variable, condition])


def test_stored_queries_follow_a_change_up_the_chain(con):
    women(con, (2, 13, None, None))
    con.execute("CALL canceis_rule('none', 'sum(alive) = 0 AND age(1) = 13')")
    query = "SELECT sql FROM spec.rules WHERE edit = 'none'"
    assert rows(con, value(con, query)) == []
    con.execute("CALL canceis_variable('born', missing := [99], applies_if := 'sex = female AND age >= 15')")
    assert rows(con, value(con, query)) == [("6", [])]
    con.execute("CALL canceis_variable('alive')")
    assert column(con, "SELECT edit FROM spec.edits ORDER BY ALL") == ["born", "none"]
    with refused(con, "applies_if"):
        con.execute("CALL canceis_forget('born')")


def test_deciders_may_lie_in_other_tables_until_those_are_unloaded(con):
    load(con, "homes", "id INT, farm BOOLEAN, school INT", [(1, True, 1), (2, False, 1), (3, True, None)])
    people = [(1, 1, 8, 5), (2, 1, 40, 5), (3, 1, 9, None)]
    load(con, "persons", "id INT, n INT, age INT, hours INT", people, member="n")
    con.execute("CALL canceis_variable('hours', applies_if := 'farm')")
    con.execute("CALL canceis_variable('school', applies_if := 'count(age < 15) > 0'); CALL canceis_check('c')")
    assert [row[:3] for row in failures(con, "c")] == [
        ("2", "hours", "skipped"),
        ("2", "school", "skipped"),
        ("3", "missing", "hours"),
        ("3", "missing", "school"),
    ]
    con.execute("CALL canceis_unload('homes'); CALL canceis_check('again')")
    assert rows(con, "SELECT variable, applies_if FROM spec.variables") == [("hours", None)]
    assert [row[:3] for row in failures(con, "again")] == [("3", "missing", "hours")]


@pytest.mark.parametrize("order", ["ASC", "DESC"])
def test_a_dictionary_carries_skips_and_pointers_in_any_order(con, order):
    people = [(1, 1, 2, 99, 1), (1, 5, 1, 1, None), (2, 1, 1, 7, 3)]
    load(con, "persons", "id INT, n INT, sex INT, mother INT, born INT", people, member="n")
    con.execute("""CREATE TABLE book AS FROM (VALUES
        ('born', NULL, NULL, NULL, NULL, 'sex = Class(women) AND mother = elsewhere'),
        ('mother', 99, 'elsewhere', NULL, 'yes', NULL),
        ('sex', 1, 'male', NULL, NULL, NULL), ('sex', 2, 'female', 'women', NULL, NULL)
        ) AS t(variable, code, label, class, pointer, applies_if)""")
    for _ in range(2):
        counts = rows(con, "CALL canceis_dictionary(?)", f"FROM book ORDER BY variable {order}")
    assert sorted(row[1:] for row in counts) == [("born", 2, 0, 0, 1), ("mother", 2, 0, 1, 0), ("sex", 3, 0, 0, 0)]
    con.execute("CALL canceis_check('c')")
    assert [row[:3] for row in failures(con, "c")] == [("2", "born", "skipped"), ("2", "invalid", "mother")]


def test_one_value_in_most_skipped_cells_is_pointed_out(con, capfd):
    load(con, "t", "id INT, age INT, marital INT", [(n, n % 60, 0 if n % 60 < 12 else 1) for n in range(300)])
    for condition, more, told in [
        ("age >= 12", "", True),
        ("age >= 12", ", missing := [0]", False),
        ("age >= 30", ", missing := [0]", True),
        ("age >= 18", ", missing := [0]", False),
    ]:
        con.execute(f"CALL canceis_variable('marital', applies_if := '{condition}'{more})")
        assert ("does not apply it is mostly" in capfd.readouterr().err) == told, condition
