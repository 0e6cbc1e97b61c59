"""Members as records, soft and respected edits, and what later modules overwrite."""

import pytest

from helpers import column, failures, load, record, refused, rows, value


def test_each_member_is_a_record_with_its_unit_as_context(families):
    step = record(
        families, "CALL canceis_nim('n', ['age'], edits := [], match := ['relationship', 'area'], per := 'member')"
    )
    assert (step["units"], step["imputed"]) == (17, 1)
    unit = record(families, "FROM audit.units WHERE status = 'imputed'")
    assert (unit["unit"], unit["member"], unit["size"], unit["donor_member"]) == ("5", "2", 1, "2")
    assert unit["donor"] in ("1", "2")
    assert rows(families, "SELECT unit, member, positions FROM audit.failures") == [("5", "2", [2])]


def test_a_member_keeps_its_position_and_its_units_size(families):
    families.execute("CALL canceis_rule('r', '(p1 > 1 AND relationship = head) OR (age(3) = 10 AND count(*) = 3)')")
    families.execute(
        "CALL canceis_nim('n', ['relationship', 'age'], edits := ['r'], per := 'member', rows := 'age > 0')"
    )
    assert failures(families, "n") == [("1", "r", "2", [3]), ("6", "r", "1", [2])]
    assert (
        record(families, "CALL canceis_check('c', edits := ['r'])")["failed"] == 1
    )  # the blank age that `rows` left out
    assert all(column(families, "SELECT ok FROM canceis_verify()"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("['age'], per := 'member'", "edit 'ages', rule 'old_child' relates two members"),
        ("['relationship'], edits := ['one_head'], per := 'member'", "edit 'one_head'"),
        ("['rent'], per := 'member'", "one table of members"),
        ("['age'], edits := ['ages'], respect := ['ages']", "both edits and respect"),
    ],
)
def test_what_a_module_cannot_do_is_refused(families, arguments, message):
    with refused(families, message):
        families.execute(f"CALL canceis_nim('n', {arguments})")


@pytest.fixture
def graduates(con):
    """1 is a young graduate; 4 lacks a degree, and its nearest donor would make it another."""
    load(con, "t", "id INT, age INT, degree INT", [(1, 19, 1), (2, 21, 1), (3, 30, 0), (4, 20, None)])
    con.execute("CALL canceis_variable('age', scale := 20)")
    con.execute("CALL canceis_rule('young', 'degree = 1 AND age < 21', soft := true)")
    return con


def test_a_soft_case_is_no_recipient_no_donor_and_is_not_multiplied(graduates):
    graduates.execute("CALL canceis_nim('n', ['degree'])")
    assert rows(graduates, "SELECT status, is_donor FROM audit.units WHERE unit = '1'") == [("passed", False)]
    assert rows(graduates, "SELECT unit, new_value, donor FROM audit.changes") == [("4", "0", "3")]
    assert rows(graduates, "FROM audit.soft_cases") == []


def test_a_soft_case_that_cannot_be_avoided_is_flagged_and_changes_no_reported_cell(graduates):
    graduates.execute("CALL canceis_nim('n', ['degree', 'age'], rows := 'id <> 3')")
    assert rows(graduates, "SELECT variable, new_value FROM audit.changes") == [("degree", "1")]
    assert rows(graduates, "SELECT unit, edit FROM audit.soft_cases") == [("4", "young")]
    assert "soft" in value(graduates, "SELECT reason FROM audit.units WHERE unit = '4'")
    assert "soft" in value(graduates, "SELECT message FROM audit.warnings")


def test_a_soft_edit_does_not_make_an_action_that_changes_a_reported_cell_win(con):
    load(con, "t", "id INT, age INT, x INT", [(1, 30, 1), (2, 50, 2), (3, 20, None)])
    con.execute("CALL canceis_rule('hard', 'x = 2 AND age < 40')")
    con.execute("CALL canceis_rule('rare', 'x = 1 AND age < 25', soft := true)")
    con.execute("CALL canceis_nim('n', ['x', 'age'])")
    assert rows(con, "SELECT variable, new_value FROM audit.changes") == [("x", "1")]


@pytest.mark.parametrize(
    ("respect", "age", "overwritten"), [(None, "10", [("work", "3", "job")]), (["child_work"], "40", [])]
)
def test_respect_spares_a_later_module_from_overwriting(con, respect, age, overwritten):
    data = [(1, 10, "none", "a"), (2, 40, "paid", "b"), (3, None, "paid", "a"), (4, 12, "paid", "c")]
    load(con, "t", "id INT, age INT, job VARCHAR, area VARCHAR", data)
    con.execute("CALL canceis_rule('child_work', 'age < 15 AND job = paid')")
    con.execute(
        "CALL canceis_nim('ages', ['age'], edits := [], respect := ?, match := ['area'], gamma := 1)", [respect]
    )
    assert value(con, "SELECT count(*) FROM audit.donor_pool") == 3
    assert value(con, "SELECT new_value FROM audit.changes") == age
    con.execute("CALL canceis_nim('work', ['job'])")
    # Unit 4 broke the rule as it was reported, so its change is never an overwrite.
    assert rows(con, "SELECT step, unit, variable FROM diagnostics.overwritten") == overwritten


def test_few_coded_variables_with_much_missing_do_as_well_as_a_hot_deck_in_exact_classes(con):
    con.execute("""
        CREATE TABLE truth AS
        SELECT range AS id, hash(range, 1) % 4 AS a, hash(range, 2) % 3 AS b,
            IF(canceis_uniform(1, range, 1) < 0.8, (a + b) % 3, hash(range, 3) % 3) AS y
        FROM range(12000);
        CALL canceis_load('t', 'SELECT id, a, b, IF(canceis_uniform(1, id, 2) < 0.4, NULL, y) AS y FROM truth', 'id');
        CALL canceis_variable('a', codes := range(4)); CALL canceis_variable('b', codes := range(3));
        CALL canceis_variable('y', codes := range(3));
        CALL canceis_nim('n', ['y'], match := ['a', 'b']);
    """)
    # A hot deck is right as often as two draws from the class agree.
    shares = """SELECT a, b, count(*) / sum(count(*)) OVER (PARTITION BY a, b) AS p, count(*) AS n
        FROM truth GROUP BY a, b, y"""
    score = record(con, "CALL canceis_evaluate('t', 'truth')")
    assert score["agreement"] == pytest.approx(value(con, f"SELECT sum(p * n) / sum(n) FROM ({shares})"), abs=0.02)
    assert score["distribution_distance"] < 0.02


@pytest.mark.parametrize(
    ("rules", "warning"),
    [
        (["age < 10 AND age > 20"], "edit 'r0', rule '1' can never fire"),
        (["age > 115"], "can never fire"),
        (["age > 10 AND age < 11"], "can never fire"),
        (["sex <> male AND sex <> female"], "can never fire"),
        (["age(1) - age(2) > 50 AND age(1) < 40"], "can never fire"),
        (["age(1) > age(2) AND age(2) >= age(1)"], "can never fire"),
        (["age > 100", "age(2) >= 105 AND sex(1) = male"], "edit 'r1', rule '1' is covered by edit 'r0'"),
        (
            ["age(p2) - age(p1) > 90 AND p1 < p2", "age(p1) - age(p2) > 80"],
            "edit 'r0', rule '1' is covered by edit 'r1'",
        ),
        (["age > 100", "NOT age <= 100"], "edit 'r1', rule '1' is covered"),
        (["age > 20"], "7 of 7 units fail edit 'r0'"),
        (["age(1) > 100", "age > 105"], None),
        (["age(p1) > 100 AND age(p2) > 100", "age(1) > 100 AND age(p1) > 100 AND sex = male"], None),
        (["age > 100 AND sex = male", "age > 105"], None),
    ],
)
def test_check_warns_of_suspect_rules(families, rules, warning):
    for number, rule in enumerate(rules):
        families.execute("CALL canceis_rule(?, ?)", [f"r{number}", rule])
    families.execute("CALL canceis_check('c', edits := ?)", [[f"r{number}" for number in range(len(rules))]])
    messages = column(families, "SELECT message FROM audit.warnings")
    assert [warning in message for message in messages] == [True] * bool(warning)
