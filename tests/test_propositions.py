"""Any SQL condition as a proposition, against plain SQL that was written by hand."""

import pytest

from helpers import column, connect, refused, rows, verified

# The third and fourth members have lines 53 and 54. In `p`, n is the position.
TABLES = """
CREATE TABLE p AS
SELECT h AS household, if(n > 2, n + 50, n) AS person, n, ['head', 'spouse', 'child', 'child'][n] AS relation,
    [1, 2, 5, 5][n] AS kin, 1 + h % 5 // 4 AS marital, 1 + (n + 1) % 2 AS sex,
    CAST(CASE WHEN h = 8 THEN 112 WHEN h = 12 THEN 9 ELSE [30 + h, 38, 8 + h % 17, 3][n] END AS INTEGER) AS age,
    if(n > 2 AND h % 5 > 0, 2, 99) AS mother_line, if(n = 2, h % 3, NULL) AS children_alive,
    CAST(h * 3 AS TINYINT) AS hours, CAST(h % 9 AS TINYINT) AS rate, h * 3 * (h % 9) + (h % 7 = 0)::INT AS pay,
    DATE '2026-01-01' - CAST(age * 365 + h * 9 AS INTEGER) AS born, 2026 - age AS birth_year,
    CAST(1900 + h * 37 AS VARCHAR) AS isco, 1900 + h * 37 AS occupation, 2 AS major,
    ['A;Z', 'A', 'B;C', NULL][1 + h // 3 % 4] AS languages,
    ['none', 'low', 'high'][1 + (h + n) % 3] AS schooling, ['none', 'low'][1 + h % 2] AS schooling_last_wave
FROM range(40) AS a(h), range(1, 5) AS b(n) WHERE n <= 1 + h % 4;
CREATE TABLE h AS SELECT range AS household, range % 3 AS province, range % 5 AS district, range % 2 AS deaths,
    range AS people, range % 4 AS rooms, 90 AS income FROM range(40);
CREATE TABLE d AS SELECT range AS household, 1 AS line, 40 + range AS died_at FROM range(0, 40, 3);
CREATE TABLE geography AS SELECT range % 3 AS province, range % 5 AS district FROM range(12);
CALL canceis_load('persons', 'p', 'household', 'person');
CALL canceis_load('households', 'h', 'household');
CALL canceis_load('dead', 'd', 'household', 'line');
CALL canceis_variable('sex', codes := {male: 1, female: 2});
CALL canceis_variable('mother_line', pointer := true, codes := {dead: 98, elsewhere: 99});
CALL canceis_variable('schooling', codes := ['none', 'low', 'high']);
CALL canceis_variable('schooling_last_wave', codes := ['none', 'low', 'high']);
CALL canceis_variable('children_alive', min := 0, max := 20, applies_if := 'sex = female AND age >= 12');
SET VARIABLE youngest = 15;
CREATE MACRO level(x) AS CASE x WHEN 'none' THEN 0 WHEN 'low' THEN 1 WHEN 'high' THEN 2 END;
"""
EACH = "p JOIN h USING (household) WHERE "
PAIRS = "p JOIN p AS q USING (household) WHERE p.n <> q.n AND "
MOTHERS = "p JOIN p AS m USING (household) WHERE m.person = p.mother_line AND "
WHOLE = "p JOIN h USING (household) GROUP BY household, income HAVING "
DEAD = "(SELECT count(*) FROM d WHERE d.household = h.household)"
AS_IN_SQL = [
    "people / rooms > 20",
    "occupation // 1000 <> major",
    "birth_year % 4 <> 0",
    "age <> date_sub('year', born, DATE '2026-05-10')",
    "year(born) <> birth_year",
    "isco LIKE '2%'",
    "left(isco, 1) = '2'",
    "isco BETWEEN '2000' AND '2999'",
    "contains(languages, 'Z')",
    "(province, district) NOT IN (SELECT province, district FROM geography)",
    "(kin, marital) IN ((2, 1), (5, 1))",
    "age < getvariable('youngest')",
    "age < 5 OR age > 90",
    "sex + age > 60",
    "languages IS NULL",
    "languages NOTNULL AND isco ~ '2.*' AND isco !~ '.*7'",
    "substring(isco FROM 1 FOR 2) || trim(BOTH '0' FROM isco) > '25'",
    "'Z' = ANY (string_split(languages, ';'))",
    "isco IN ('1937', '9999') OR languages = ''",
    "CAST(pay AS DOUBLE PRECISION) * 10 > 1_000",
    "born + INTERVAL 15 YEAR > DATE '2026-05-10'",
    "CASE sex WHEN 1 THEN 18 ELSE 2 END > age",
    "district > ALL (SELECT district FROM geography WHERE province = 2 AND district < 3)",
    "NOT EXISTS (FROM geography AS g WHERE g.province = rooms AND g.district = people)",
    "people > (SELECT max(district) * 6 FROM geography WHERE province = rooms)",
    "languages || '''; DROP TABLE p; -- {keys} $step' = 'A''; DROP TABLE p; -- {keys} $step'",
]
SPELLINGS = {rule: EACH + rule for rule in AS_IN_SQL} | {
    "hours * rate <> pay": EACH + "hours::INT * rate <> pay",
    "abs(age(p1) - age(p2)) > 40": PAIRS + "abs(p.age - q.age) > 40",
    "age(1) - age NOT BETWEEN 0 AND 40": PAIRS + "q.n = 1 AND q.age - p.age NOT BETWEEN 0 AND 40",
    "sex(2) > sex(3)": PAIRS + "p.n = 2 AND q.n = 3 AND p.sex > q.sex",
    "count(relation = child AND age < 15) > 1": WHOLE + "count_if(relation = 'child' AND age < 15) > 1",
    "count(mother_line = p1) > children_alive(p1)": EACH
    + "(SELECT count(*) FROM p AS c WHERE c.household = p.household AND c.mother_line = p.person) > children_alive",
    "sum(pay) FILTER (WHERE age >= 15) <> income": WHOLE + "coalesce(sum(pay) FILTER (WHERE age >= 15), 0) <> income",
    "max(age) < 15": WHOLE + "max(age) < 15",
    "min(age) > 110": WHOLE + "min(age) > 110",
    "avg(age) > 40 AND count(1) > 1": WHOLE + "avg(age) > 40 AND count(*) > 1",
    "max(pay / rate) > 100": WHOLE + "max(pay / rate) > 100",
    "count(DISTINCT (sex, age > 15)) < count(*)": WHOLE + "count(DISTINCT (sex, age > 15)) < count(*)",
    "count(age IN (SELECT district FROM geography)) > 0": EACH + "age <= 4",
    "deaths <> count(dead.*)": f"h WHERE deaths <> {DEAD}",
    "deaths <> count(dead.*) AND age(1) > 45": EACH + f"n = 1 AND age > 45 AND deaths <> {DEAD}",
    "EXISTS (FROM dead WHERE dead.household = households.household)": "d",
    "max(died_at) > 2 * min(age)": "p JOIN d USING (household) WHERE died_at > 2 * age",
    "schooling < schooling_last_wave": EACH + "level(schooling) < level(schooling_last_wave)",
    "schooling NOT BETWEEN schooling_last_wave AND low": EACH
    + "level(schooling) NOT BETWEEN level(schooling_last_wave) AND 1",
    "max(schooling) < high": WHOLE + "max(level(schooling)) < 2",
    "age(mother_line) - age < 20": MOTHERS + "m.age - p.age < 20",
    "mother_line = p2 AND age(mother_line(p1)) - age(p1) > 30": MOTHERS + "m.age - p.age > 30",
    "coalesce(age(mother_line), 0) < 40": MOTHERS + "m.age < 40",
    "children_alive IS NULL AND age > 50": EACH + "sex = 1 AND age > 50",
    "sum(children_alive) = 0": WHOLE + "coalesce(sum(children_alive), 0) = 0",
}


@pytest.fixture(scope="module")
def survey():
    with connect() as con:
        con.execute(TABLES)
        yield con


def failing(con, edit):
    queries = column(con, "SELECT sql FROM spec.rules WHERE edit = ?", edit)
    return {int(unit) for query in queries for unit, _ in rows(con, query)}


@pytest.mark.parametrize("rule", SPELLINGS)
def test_a_spelling_fails_the_units_that_plain_sql_fails(survey, rule):
    expected = set(column(survey, f"SELECT household FROM {SPELLINGS[rule]}"))
    assert 0 < len(expected) < 40
    survey.execute("CALL canceis_rule('r', ?)", [rule])
    assert failing(survey, "r") == expected
    survey.execute("CALL canceis_dlt('r', ?)", [f"{rule} | T"])
    assert failing(survey, "r") == expected


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("random() > age", "random() can give another result"),
        ("born > now()", "now() can give another result"),
        ("born > current_date", "current_date can give another result"),
        ("age IN (SELECT district FROM geography WHERE random() < 0.5)", "random() can give another result"),
        ("age IN (SELECT district FROM geography USING SAMPLE 3)", "a sample differs"),
        ("age IN (FROM read_csv('ages.csv'))", "reads no file"),
        ("age IN (FROM 'ages.csv')", "reads no file"),
        ("age IN (FROM main.persons)", "no table or view 'main.persons'"),
        ("age IN (WITH x AS (DELETE FROM p RETURNING age) FROM x)", "may only read tables"),
        ("age > (SELECT district FROM geography)", "More than one row"),
        ("EXISTS (FROM geography WHERE district = CAST(languages AS INTEGER))", "TRY_CAST"),
        ("pay > (SELECT avg(pay) FROM persons)", "read response.persons"),
        ("age < getvariable('unset')", "unset"),
        ("level(schooling) > 1", "write its body"),
        ("median(age) > 30", "over members, a rule takes"),
        ("schooling < isco", "no order in common"),
        ("isco = '193'", "unknown label"),
        ("isco > age", "Cannot compare"),
    ],
)
def test_a_rule_is_refused_by_name_when_it_is_defined(survey, rule, message):
    with refused(survey, "edit 'bad'", message):
        survey.execute("CALL canceis_rule('bad', ?)", [rule])


PAIR_LIST = [(n % 80, n // 80) for n in range(4000)]


@pytest.mark.parametrize(
    "rule",
    [
        " OR ".join(f"(province = {a} AND district = {b})" for a, b in PAIR_LIST),
        "\nor ".join(f"province={a} and district between {b} and {b}" for a, b in PAIR_LIST),
        "NOT (" + " OR ".join(f"province = {a} AND district = {b}" for a, b in PAIR_LIST) + ")",
        " AND ".join(f"NOT (province = {a} AND district = {b})" for a, b in PAIR_LIST),
    ],
    ids=["or", "bare", "not_or", "and_not"],
)
def test_thousands_of_alternatives_are_refused_before_they_are_parsed(survey, rule, monkeypatch):
    monkeypatch.delattr("canceis_db.edits.compiler.Lexed")
    with refused(survey, "Keep a code list in a table"):
        survey.execute("CALL canceis_rule('bad', ?)", [rule])


def test_thousands_of_pairs_may_be_listed(survey):
    pairs = [pair for pair in PAIR_LIST if pair != (1, 2)]
    survey.execute("CALL canceis_rule('r', ?)", [f"(province, district) NOT IN ({str(pairs)[1:-1]})"])
    assert failing(survey, "r") == {7, 22, 37}


@pytest.mark.parametrize(("unit", "member"), [("dwelling", "household"), (["dwelling", "household"], None)])
def test_a_rule_adds_up_the_households_of_a_dwelling(con, unit, member):
    households = "SELECT range // 2 AS dwelling, range % 2 AS household, 1 + range % 3 AS rooms FROM range(40)"
    dwellings = "SELECT range AS dwelling, if(range < 3, 3, 5) AS rooms FROM range(20)"
    con.execute("CALL canceis_load('households', ?, ?, ?)", [households, unit, member])
    con.execute("CALL canceis_load('dwellings', ?, 'dwelling')", [dwellings])
    con.execute("CALL canceis_rule('r', 'sum(households.rooms) > dwellings.rooms')")
    assert failing(con, "r") == {1, 2}
    con.execute("CALL canceis_nim('n', ['dwellings.rooms'])")
    assert failing(con, "r") == set()
    assert verified(con)
