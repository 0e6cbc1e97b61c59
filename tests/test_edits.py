"""The edit language: what it reads, what it means, and what it refuses."""

import re

import pytest

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.edits.compiler import edits_named
from canceis_db.edits.rules import rules_of
from canceis_db.edits.to_arrays import RuleArrays
from canceis_db.engine.database import Database
from helpers import SHARED, column, failures, load, needs_shared, record, refused, rows


def failing(con, condition):
    con.execute("CALL canceis_rule('r', ?)", [condition])
    return sorted(
        {
            int(unit)
            for query in column(con, "SELECT sql FROM spec.rules WHERE edit = 'r'")
            for unit, _ in rows(con, query)
        }
    )


def test_check_reports_each_failure_under_the_users_names(families):
    step = record(families, "CALL canceis_check('first')")
    assert (step["units"], step["failed"], step["imputed"]) == (7, 3, 0)
    assert failures(families, "first") == [
        ("4", "ages", "young_married", [3]),
        ("5", "invalid", "sex", [3]),
        ("5", "missing", "age", [2]),
        ("5", "missing", "tenure", []),
        ("6", "one_head", "1", []),
        ("6", "owner_rent", "1", []),
    ]


@needs_shared
def test_the_papers_table_1_loads_as_printed(con):
    table = re.search(
        r"^Propositions\tRules.*?\n\n", (SHARED / "papers/nim.txt").read_text(), re.DOTALL | re.MULTILINE
    )[0]
    households = {
        1: [("Head", 40), ("Son/Daughter", 30)],
        2: [("Head", 40), ("Married_Spouse", 60), ("Son/Daughter", 30)],
        3: [("Head", 40), ("Grandparent", 60), ("Grandchild", 11)],
    }
    data = [(id, n, *person) for id, people in households.items() for n, person in enumerate(people)]
    load(con, "persons", "id INT, n INT, relationship VARCHAR, age INT", data, member="n")
    con.execute("CALL canceis_class('relationship', 'spouse', ['married_spouse'])")
    con.execute("CALL canceis_dlt('table1', ?)", [table])
    con.execute("CALL canceis_check('c')")
    assert failures(con, "c") == [("1", "table1", "3", [2]), ("3", "table1", "1", [3]), ("3", "table1", "2", [2])]


@pytest.mark.parametrize(
    "text",
    [
        "| Condition | a | b |\n|:--|:-:|---|\n| `age < 15` | T | F |\n| marital = married | T | |",
        "Propositions\tRules\t\n\ta\tb\nAGE < 15\ty\tn\nMarital = 'MARRIED'\tt\t-",
        "\ufeff  -- a | T\r\n   | a | b\r\nage(p1) < 15 | T | F -- don't\r\n\r\n---\r\nmarried = marital | T",
        "\t\t\ta\tb\n\t\tage < 15\tT\tF\n\t\tmarital = 1\tT",
    ],
)
def test_a_table_may_be_laid_out_in_many_ways(families, text):
    families.execute("CALL canceis_dlt('d', ?)", [text])
    families.execute("CALL canceis_check('c', edits := ['d'])")
    assert rows(families, "SELECT rule, units FROM diagnostics.edit_failures WHERE edit = 'd' ORDER BY rule") == [
        ("a", 1),
        ("b", 7),
    ]


def test_a_table_may_be_a_file(families, tmp_path):
    (tmp_path / "old.txt").write_text("age > 60\tT\r\n", encoding="utf-16")
    assert rows(families, "CALL canceis_dlt('old', ?)", str(tmp_path / "old.txt")) == [("old", "1", "age > 60")]


@pytest.mark.parametrize(
    ("condition", "units"),
    [
        ("age(3) < 10", [2, 4]),
        ("age(2) < 30 OR age(1) > 60", [3, 6]),
        ("NOT (age(2) >= 30 AND sex(2) = female)", [2, 6]),
        ("sex(p1) = sex(p2) AND p1 < p2 AND age(p2) = 10", [1]),
        ("age(1) - age(p1) = 0 AND count(*) = 1", [3]),
        ("sum(age) / 2 > 40", [1, 7]),
        ("count(age < 50) = 2", [6]),
        ("tenure <> owned", [2, 3]),
        ("households.rent > 20 * persons.age(1) AND area IN (south)", [6]),
        ("household BETWEEN 2 AND 3 AND sex NOT IN (male)", [2, 3]),
    ],
)
def test_conditions_mean_what_the_manual_says(families, condition, units):
    assert failing(families, condition) == units


def test_only_non_integers_are_equal_within_rounding(con):
    data = [(1, 0.1, 0.2, 0.3), (2, 0.1, 0.2, 0.3000001), (3, 1e12, 1e12, 2e12 + 1), (4, 1e12, 0.25, 1e12 + 2)]
    load(con, "t", "id INT, a DOUBLE, b DOUBLE, c DOUBLE", data)
    assert failing(con, "a + b <> c") == [2, 3]
    assert failing(con, "a + b > c") == []


def test_a_label_or_a_variable_may_begin_like_a_subquery_or_a_case(con):
    columns = 'id INT, n INT, living INT, "from" INT, "values" INT, "select" INT, "case" INT, "when" INT, "end" INT'
    load(con, "t", columns, [(1, 1, *[1] * 7), (2, 1, *[2] * 7)], member="n")
    con.execute("CALL canceis_variable('living', codes := {'with partner': 1, 'from abroad': 2, alone: 3})")
    con.execute("CREATE TABLE abroad AS SELECT 1 AS code")
    for condition in [
        "living IN (with partner, alone)",
        "living NOT IN (from abroad)",
        "NOT (from > 1) AND sum(values) < 2",
        "(values(1) = 1) AND (select * 2 < 3)",
        "case = 1 AND when = 1",
        "end = 1 -- in case when it is",
        "n = 1 AND id IN (SELECT * FROM abroad) AND id IN (VALUES (1), (3)) AND id IN (FROM main.abroad)",
    ]:
        con.execute("CALL canceis_rule('r', ?)", [condition])
        con.execute("CALL canceis_check('c')")
        assert [unit for unit, *_ in failures(con, "c")] == ["1"], condition


def test_awkward_names_labels_and_types(con):
    columns = '''id INT, n INT, "order" VARCHAR, "Age Group" VARCHAR, "a.b" INT, p1 INT,
        "it's ""x""" INT, year DATE, âge FLOAT, ok BOOLEAN'''
    data = [
        (1, 1, "not stated", "15-24", 1, 1, 1, "2020-01-01", 0.1, True),
        (2, 1, "'; --", "65+", 2, 2, 2, "2021-01-01", 2, False),
    ]
    load(con, "t", columns, data, member="n")
    for condition in [
        "order = Not Stated",
        "order(1) <> '''; --'",
        '"age group"(p1) IN (15-24) AND p1 = 1',
        '"a.b" = 1 AND t."a.b" < 2',
        '"p1" = 1 OR p1(p1) = 1',
        '"it\'s ""x""" = 1',
        "year(1) < DATE '2020-06-01'",
        "ÂGE = 0.1",
        "ok",
        "ok = true AND NOT ok = false",
    ]:
        assert failing(con, condition) == [1], condition


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("agee < 15", "unknown variable 'agee'. Did you mean 'age'?"),
        ("agee(1) < 15", "Did you mean 'age'?"),
        ("count(sexx = male) > 1", "Did you mean 'sex'?"),
        ("marital = maried", "unknown label 'maried' for marital. Did you mean 'married'?"),
        ("tenure IN (owned, 'rentd')", "Did you mean 'rented'?"),
        ("sex = 3", "3 is not a code of sex"),
        ("age = NULL", "NULL is never equal"),
        ("sex = Class(any)", "unknown class 'any'"),
        ("sex IN (1, 2, NULL)", "NULL is never equal"),
        ("age / 0 > 3", "divides by zero"),
        ("tenure < rented", "has no order"),
        ("age(0) > 3", "no position 0"),
        ("rent(1) > 3", "takes no position"),
        ("sum(rent) > 3", "member variable"),
        ("age", "is not a condition"),
        ("1 < 2", "depends on no variable"),
        ("age < ", "cannot read"),
        ("age < 3; DROP TABLE x", "cannot read"),
        ("(age < 3", "cannot read"),
        (" AND ".join(f"(age = {n} OR rent = {n})" for n in range(20)), "expands to more than"),
    ],
)
def test_what_cannot_be_an_edit_is_refused_with_the_reason(families, condition, message):
    with refused(families, "edit 'ages'", message):
        families.execute("CALL canceis_rule('ages', ?)", [condition])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("| a\nage < 15 | T\nmarital = maried | T", "line 3"),
        ("age < 15 | X", "line 1 has 'X' under rule 1"),
        (" | a | b\nage < 15 | T", "rule 'b' has no T or F"),
        (" | a\nage < 15 | T | T", "beyond the last heading"),
        (" | a | A\nage < 15 | T | F", "two rules are named"),
        ("age < 15 T", "has no cells"),
        ("", "has no rule"),
    ],
)
def test_a_malformed_table_is_refused_with_its_line(families, text, message):
    with refused(families, message):
        families.execute("CALL canceis_dlt('d', ?)", [text])


def test_edits_follow_their_variables_and_classes(families):
    families.execute("CALL canceis_class('relationship', 'kin', ['child'])")
    assert failing(families, "relationship = Class(kin) AND age > 10") == [5]
    families.execute("CALL canceis_class('relationship', 'KIN', ['spouse']); CALL canceis_variable('age', max := 37)")
    query = column(families, "SELECT sql FROM spec.rules WHERE edit = 'r'")[0]
    assert sorted(unit for unit, _ in rows(families, query)) == ["2", "4"]
    with refused(families, "would break edit 'ages'", "canceis_forget"):
        families.execute("CALL canceis_variable('marital', codes := {wed: 1, single: 2})")
    families.execute("CALL canceis_forget('ages'); CALL canceis_variable('marital', codes := {wed: 1, single: 2})")


def test_a_table_loaded_later_does_not_change_what_a_name_meant(families):
    load(families, "pets", "household INT, n INT, age INT", [(1, 1, 2)], unit="household", member="n")
    assert record(families, "CALL canceis_check('c', edits := ['ages'])")["failed"] == 2
    with refused(families, "'persons.age', 'pets.age'"):
        families.execute("CALL canceis_rule('r', 'age < 3')")
    with refused(families, "both have members"):
        families.execute("CALL canceis_rule('r', 'pets.age > persons.age')")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("canceis_variable('age', min := 9, max := 1)", "above its max"),
        ("canceis_variable('age', codes := ['old'])", "cannot be its value"),
        ("canceis_variable('tenure', min := 0)", "takes no min"),
        ("canceis_variable('age', scale := 0)", "scale must be"),
        ("canceis_variable('age', codes := [1, 9], missing := [9])", "both in codes and in missing"),
        ("canceis_variable('age', distance := 'abs(a - b)')", "from 0 to 1"),
        ("canceis_class('sex', 'c', ['mael'])", "Did you mean 'male'?"),
    ],
)
def test_a_bad_description_is_refused(families, call, message):
    with refused(families, message):
        families.execute(f"CALL {call}")


def test_missing_codes_and_nan_are_missing_and_the_rest_invalid(con):
    load(con, "t", "id INT, x DOUBLE", list(enumerate([1, -9, "nan", "inf", 200, None])))
    assert rows(con, "CALL canceis_variable('x', max := 100, missing := [-9])") == [("t", "x", 1, 3, 2, 0)]


def test_the_combined_table_has_no_repeated_proposition_or_subsumed_rule(families):
    families.execute("""
        CALL canceis_rule('a', 'age(p1) < 15 AND marital(p1) = married');
        CALL canceis_rule('b', 'NOT 15 <= age(1) AND marital(1) = married AND age(2) > 20');
        CALL canceis_rule('c', 'marital(p1) = married AND marital(p2) = married AND age(3) > 90');
    """)
    dictionary = Dictionary.read(Database(families))
    columns = dictionary.variables_named(["age", "marital"])
    table = RuleArrays(rules_of(edits_named(dictionary, "abc")), [], columns, float).for_size(3)
    # Rule a for three members; b is within a; c for three pairs, not six.
    assert list(table.literal_start[1:] - table.literal_start[:-1]) == [2, 2, 2, 3, 3, 3]
    assert len(table.sign) == 3 + 3 + 1 + 1


def test_a_label_in_another_case_is_not_imputed_away_in_silence(families):
    with refused(families, "'owned', which differs from a code only in case"):
        families.execute("CALL canceis_variable('tenure', codes := ['Owned', 'rented'])")
