"""Formulas, skips and pointers in the steps other than the NIM, judged by plain SQL on the result."""

import pytest

from helpers import refused, rows, value, verified

# A head, a spouse and two children, whose lines have a gap. Of the women from 12, 20% bore 0, 30% 1 and 50% 2.
SURVEY = """
CREATE MACRO luck(h, n, what) AS md5_number_lower(concat(h, '/', n, what)) % 1000 / 1000;
CREATE TABLE truth AS
SELECT h, n, if(n > 2, n + 50, n) AS line, least(n, 3) AS role, h % 2 AS area,
    CAST(if(n > 2, 0, 40) + floor(24 * luck(h, n, 'age')) AS INTEGER) AS age,
    if(n = 2 OR luck(h, n, 'sex') < 0.5, 2, 1) AS sex, if(n > 2, 2, 99) AS mother,
    if(sex = 2 AND age >= 12, (luck(h, n, 'born') > 0.2)::INT + (luck(h, n, 'born') > 0.5)::INT, NULL) AS born,
    if(born > 0, 1 + (luck(h, n, 'last') > 0.7)::INT, NULL) AS last_sex
FROM range(1500) AS a(h), range(1, 5) AS b(n) WHERE n <= 1 + h % 4;
CALL canceis_load('persons', $$SELECT h, line, role, area, age,
    if(luck(h, n, 'a') < 0.2, NULL, sex) AS sex, if(luck(h, n, 'b') < 0.1, NULL, mother) AS mother,
    CASE WHEN n = 1 AND sex = 1 AND h % 50 < 2 THEN [1, 77][1 + h % 50]
        WHEN luck(h, n, 'c') > 0.15 THEN born END AS born,
    CASE WHEN n = 1 AND sex = 1 AND h % 50 = 0 THEN 1
        WHEN luck(h, n, 'c') > 0.2 THEN last_sex END AS last_sex FROM truth$$, 'h', 'line');
CALL canceis_load('homes', $$SELECT range AS h, range % 2 AS region, if(range % 11 = 0, 3, 1) AS status,
    range % 3 AS tenure, if(tenure = 0 AND range % 7 > 0, 1 + range % 5 // 3, NULL) AS landlord,
    if(range % 13 = 0, NULL, 1 + range % 4 // 2 + range % 5 // 4) AS rooms FROM range(1500)$$, 'h');
CALL canceis_variable('sex', codes := {male: 1, female: 2});
CALL canceis_variable('rooms', codes := [1, 2, 3]);
CALL canceis_variable('mother', pointer := true, codes := {elsewhere: 99});
CALL canceis_variable('born', min := 0, max := 5, applies_if := 'sex = female AND age >= 12');
CALL canceis_variable('last_sex', codes := [1, 2], applies_if := 'born > 0');
CALL canceis_variable('landlord', codes := [1, 2], applies_if := 'tenure = 0');
CREATE TABLE couples AS FROM (VALUES (1, 1), (1, 2), (2, 2), (3, 1), (3, 2)) AS t(r, s);
CALL canceis_rule('spouse', '(role, sex) NOT IN (SELECT r, s FROM couples)');
"""
BROKEN = """SELECT count(*) FROM processing.persons WHERE sex IS NULL OR (role = 2 AND sex = 1) OR born > 5
    OR (born IS NOT NULL) <> (sex = 2 AND age >= 12) OR (last_sex IS NOT NULL) <> coalesce(born > 0, false)"""


@pytest.fixture
def survey(con):
    return con.execute(SURVEY)


@pytest.mark.parametrize(
    "call",
    [
        "canceis_em('s', ['sex', 'born', 'last_sex'], match := ['role'], detail := true)",
        "canceis_loglinear('s', ['sex', 'born', 'last_sex'], given := ['role'])",
    ],
)
def test_skips_follow_what_is_imputed_and_the_shares_hold(survey, call):
    survey.execute(f"CALL {call}")
    assert value(survey, BROKEN) == 0
    shares = "SELECT avg(sex), avg(born), avg(last_sex) FROM {}"
    assert rows(survey, shares.format("processing.persons"))[0] == pytest.approx(
        rows(survey, shares.format("truth"))[0], abs=0.025
    )
    # A blank beside a missing sex mostly means a man. Drawn as if it meant nothing, half of these would be women.
    men = """SELECT avg(p.sex - 1) FROM processing.persons AS p JOIN truth AS t USING (h, line)
        JOIN response.persons AS r USING (h, line) WHERE r.sex IS NULL AND t.sex = 1 AND t.age >= 12"""
    assert value(survey, men) < 0.25
    assert value(survey, "SELECT count(*) FROM audit.changes WHERE old_value IS NOT DISTINCT FROM new_value") == 0
    assert verified(survey)


@pytest.mark.parametrize("call", ["em('s', ['sex'], match := ['role'])", "loglinear('s', ['sex'], ['role'])"])
def test_a_deciding_variable_imputed_alone_keeps_its_share(survey, call):
    survey.execute(f"CALL canceis_{call}")
    gap = """SELECT avg(p.sex - t.sex) FROM processing.persons AS p JOIN truth AS t USING (h, line)
        JOIN response.persons AS r USING (h, line) WHERE r.sex IS NULL"""
    assert abs(value(survey, gap)) < 0.05


def test_em_keeps_rules_through_pointers_and_on_other_tables(survey):
    survey.execute("""CALL canceis_load('pets', 'SELECT range AS h, 1 AS pet FROM range(0, 1500, 5)', 'h', 'pet');
        CALL canceis_rule('bore', 'born(mother) * 2 < 1'); CALL canceis_rule('pet', 'count(pets.*) * born = 2');
        CALL canceis_em('s', ['sex', 'born', 'last_sex'], detail := true)""")
    assert value(survey, BROKEN) == 0
    fails = """SELECT count(*) FROM processing.persons AS p LEFT JOIN processing.persons AS m
        ON (m.h, m.line) = (p.h, p.mother) WHERE m.born = 0 OR (p.h % 5 = 0 AND p.born = 2)"""
    assert value(survey, fails) == 0
    assert verified(survey)


def test_loglinear_reads_aggregates_and_a_skipped_given(survey):
    survey.execute("""CALL canceis_rule('crowded', 'count(persons.*) / rooms > 2');
        CALL canceis_loglinear('s', ['rooms'], given := ['landlord'])""")
    left = "SELECT count(*) FROM processing.homes WHERE (rooms IS NULL) <> (h % 273 = 0) OR (1 + h % 4) / rooms > 2"
    assert value(survey, left) == 0
    assert verified(survey)


def test_deduction_empties_skips_and_finds_codes_and_pointers(survey):
    survey.execute("""CALL canceis_rule('mothers', 'role = 3 AND mother = elsewhere');
        CALL canceis_rule('mother_is', 'role(mother) <> 2'); CALL canceis_rule('younger', 'age(mother) - age < 12');
        CALL canceis_deduce('s', ['sex', 'born', 'last_sex', 'mother'])""")
    both = "SELECT count(*) FROM processing.persons AS p JOIN truth AS t USING (h, line) WHERE "
    assert value(survey, both + "p.role = 3 AND p.mother IS DISTINCT FROM 2 OR p.mother <> t.mother") == 0
    assert value(survey, both + "p.sex IS NULL AND (p.role = 2 OR p.born <= 5)") == 0
    assert value(survey, both + "p.sex = 1 AND coalesce(p.born, p.last_sex) > 0 OR p.born <> t.born") == 0
    assert value(survey, both + "p.sex IS NULL AND t.sex = 1") > 100
    assert value(survey, "SELECT count(*) FROM audit.changes WHERE old_value IS NOT DISTINCT FROM new_value") == 0
    assert verified(survey)


def test_truth_deck_damages_what_applies_and_points_at_members(survey):
    survey.execute("CALL canceis_truth_deck('s', ['born', 'mother'], blank := 0.1, corrupt := 0.5)")
    changed = """SELECT count(*) FILTER (p.born IS DISTINCT FROM r.born) > 50,
        count(*) FILTER (p.mother <> r.mother) > 50,
        count(*) FILTER (p.born IS DISTINCT FROM r.born AND (r.sex = 2 AND r.age >= 12) IS NOT true),
        count(*) FILTER (p.mother = line OR p.mother <> 99 AND (h, p.mother) NOT IN (SELECT h, line FROM truth))
        FROM processing.persons AS p JOIN response.persons AS r USING (h, line)"""
    assert rows(survey, changed) == [(True, True, 0, 0)]
    assert verified(survey)


def test_align_counts_only_cells_that_apply(survey):
    survey.execute("CALL canceis_align('s', 'born', MAP {0: 0.25, 1: 0.3, 2: 0.45})")
    found = "SELECT avg((born = 0)::INT), count(*) - count(born) FROM processing.persons WHERE {}"
    assert rows(survey, found.format("sex = 2 AND age >= 12 OR born IS NOT NULL"))[0] == pytest.approx(
        (0.25, 0), abs=1e-3
    )
    assert value(survey, "SELECT count(born) FROM processing.persons WHERE sex = 1 OR age < 12") == 0
    assert verified(survey)


def test_wdi_matches_on_a_skip_and_copies_only_valid_pointers(survey):
    survey.execute("""CALL canceis_update('dangling', 'UPDATE processing.persons SET mother = 7 WHERE h % 8 = 3');
        CALL canceis_wdi('s', 'status', keep := ['region'], must_match := ['landlord'])""")
    assert value(survey, "SELECT count(*) FROM processing.homes WHERE status = 3 AND h % 3 > 0 AND tenure = 0") == 0
    assert value(survey, "SELECT count(*) FROM audit.wdi_recipients") == 137
    assert value(survey, "SELECT count(*) FROM processing.persons WHERE h % 11 = 0 AND mother = 7") == 0
    assert verified(survey)


def test_only_the_nim_imputes_a_pointer(survey):
    for call in ("em('s', ['mother'])", "loglinear('s', ['mother'], ['role'])", "align('s', 'mother', MAP {99: 1})"):
        with pytest.raises(Exception, match="Impute it with canceis_nim"):
            survey.execute(f"CALL canceis_{call}")
    with refused(survey, "out of keep"):
        survey.execute("CALL canceis_wdi('s', 'status', keep := ['mother'])")


def test_a_question_that_everybody_skipped_was_not_unanswered(survey):
    survey.execute("""CALL canceis_update('owners', 'UPDATE processing.homes SET tenure = 1, landlord = NULL');
        CALL canceis_loglinear('s', ['rooms', 'landlord'], given := ['region'])""")
    assert rows(survey, "SELECT count(rooms), count(landlord) FROM processing.homes") == [(1500, 0)]
    assert "nobody" not in str(rows(survey, "FROM audit.steps"))
