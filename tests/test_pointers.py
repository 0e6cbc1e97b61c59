"""The NIM on generated rosters whose links are known. Plain SQL judges the results."""

import pytest

from helpers import column, rows, value

NUMBERINGS = {
    "plain": "n",
    "gaps": "n * (1 + h % 3) + 20 * (h % 2)",
    "backwards": "40 - n - h % 5",
    "text": "'p' || h || chr(CAST(96 + n AS INTEGER))",
}
# A couple and their children. In every other household the wife is first, and in every fifth they are not hers.
ROSTERS = """
CREATE OR REPLACE TEMP MACRO line(h, n) AS {line};
CREATE OR REPLACE TABLE truth AS
SELECT h AS household, line(h, n) AS person, h % 2 AS area,
    CASE WHEN n > 2 THEN 'child' WHEN n = wife THEN 'spouse' ELSE 'head' END AS relationship,
    CASE WHEN n = wife OR (n > 2 AND hash(h, n) % 2 = 0) THEN 'female' ELSE 'male' END AS sex,
    CAST(if(n > 2, hash(n, h) % 15, 30 + hash(h, n, 1) % 25) AS INTEGER) AS age, 2020 - age AS born,
    if(n <= 2, line(h, 3 - n), {elsewhere}) AS spouse_line,
    if(n > 2 AND h % 5 > 0, line(h, wife), {elsewhere}) AS mother_line,
    CASE WHEN n = wife THEN CAST(if(h % 5 > 0, size - 2, 0) AS INTEGER) END AS births
FROM (SELECT range AS h, 1 + h % 2 AS wife, {size} AS size FROM range({households})), range(1, 13) AS members(n)
WHERE n <= size"""
BROKEN = """
SELECT count(*) FROM processing.persons AS p
LEFT JOIN processing.persons AS m ON (m.household, m.person) = (p.household, p.mother_line) AND m.person <> p.person
LEFT JOIN processing.persons AS s ON (s.household, s.person) = (p.household, p.spouse_line) AND s.person <> p.person
WHERE (p.age + p.born = 2020 AND p.sex IS NOT NULL AND (p.births IS NOT NULL) = (p.sex = 'female' AND p.age >= 15)
    AND (p.mother_line::VARCHAR = '99' OR (m.sex = 'female' AND m.age - p.age >= 12))
    AND (p.spouse_line::VARCHAR = '99' OR s.spouse_line = p.person)) IS NOT true"""
IMPUTED = ["sex", "age", "born", "spouse_line", "mother_line", "births"]


def rosters(con, numbering="gaps", households=300, size="3 + h % 3", blanked="hash(household, person, '{}') % 25 = 0"):
    elsewhere = "'99'" if numbering == "text" else "99"
    con.execute(ROSTERS.format(line=NUMBERINGS[numbering], elsewhere=elsewhere, households=households, size=size))
    blanks = ", ".join(f"if({blanked.format(name)}, NULL, {name}) AS {name}" for name in IMPUTED)
    con.execute(f"""
        CALL canceis_load('persons', $$SELECT * REPLACE ({blanks}) FROM truth$$, 'household', 'person');
        CALL canceis_variable('spouse_line', pointer := true, codes := {{elsewhere: {elsewhere}}});
        CALL canceis_variable('mother_line', pointer := true, codes := {{elsewhere: {elsewhere}}});
        CALL canceis_variable('sex', codes := ['female', 'male']);
        CALL canceis_variable('births', min := 0, max := 20, applies_if := 'sex = female AND age >= 15');
        CALL canceis_rule('year', 'age + born <> 2020');
        CALL canceis_rule('male_mother', 'sex(mother_line) = male');
        CALL canceis_rule('young_mother', 'age(mother_line) - age < 12');
        CALL canceis_rule('mutual', 'spouse_line(spouse_line) <> p1')""").fetchall()


def impute(con, more=""):
    con.execute(f"CALL canceis_nim('links', {IMPUTED}, match := ['relationship']{more})").fetchall()
    assert value(con, BROKEN) == 0
    assert all(column(con, "SELECT ok FROM canceis_verify()"))


def share_right(con, pointer):
    """Of the blanked links to a member."""
    return value(
        con,
        f"""SELECT avg((p.{pointer} = t.{pointer})::INTEGER) FROM truth AS t
        JOIN response.persons AS r USING (household, person) JOIN processing.persons AS p USING (household, person)
        WHERE r.{pointer} IS NULL AND t.{pointer}::VARCHAR <> '99'""",
    )


@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_a_link_names_a_member_of_the_recipients_own_unit(con, numbering):
    rosters(con, numbering)
    impute(con)
    assert share_right(con, "spouse_line") == 1
    assert share_right(con, "mother_line") >= 0.75


@pytest.mark.parametrize("numbering", ["gaps", "text"])
def test_a_guide_learns_the_links(con, numbering):
    rosters(con, numbering, 500)
    impute(con, ", guide := true")
    assert share_right(con, "spouse_line") == 1
    assert share_right(con, "mother_line") >= 0.9
    assert rows(con, "FROM audit.warnings") == []


@pytest.mark.parametrize(("size", "level"), [(2, 2), (9, 3)])
def test_a_unit_with_no_donor_of_its_size(con, size, level):
    blanked = "household = 7 AND '{}' LIKE '%line' AND relationship <> 'head' AND person % 4 = 0"
    rosters(con, size=f"if(h = 7, {size}, 4)", blanked=blanked, households=60)
    impute(con)
    assert column(con, "SELECT level FROM audit.units WHERE status = 'imputed'") == [level]
    assert rows(con, "FROM audit.changes WHERE reason <> 'missing'") == []


def test_a_link_to_nobody_or_to_oneself_is_replaced(con):
    rosters(con, blanked="false", households=60)
    con.execute("""CALL canceis_update('slips', $$UPDATE processing.persons
        SET spouse_line = if(household = 1, 77, person)
        WHERE household IN (1, 2) AND relationship = 'spouse'$$)""").fetchall()
    impute(con)
    assert rows(con, "FROM truth EXCEPT FROM processing.persons") == []


def test_reported_cells_do_not_give_way_to_the_blanks_of_a_large_unit(con):
    blanked = "household < 10 AND '{}' = 'age'"
    rosters(con, size="8", blanked=blanked, households=100)
    impute(con, ", search := 0")
    assert value(con, "SELECT count(*) FROM diagnostics.overwritten") > 0
    con.execute("CALL canceis_undo('links')")
    impute(con)
    assert rows(con, "FROM truth EXCEPT FROM processing.persons") == []


@pytest.mark.parametrize(
    "more",
    [
        "weights := 'learn'",
        "reorder := true",
        "partial_donors := true",
        "max_uses := 3",
        "group_by := ['area'], detail := true",
    ],
)
def test_other_arguments_with_pointers_skips_and_another_tables_count(con, more):
    rosters(con)
    con.execute("""CREATE TABLE deaths AS SELECT range AS household, 1 AS line FROM range(0, 300, 3);
        CALL canceis_load('dead', 'deaths', 'household', 'line');
        CALL canceis_rule('bereaved', 'count(dead.*) > 0 AND age > 54')""").fetchall()
    impute(con, f", {more}")
    assert share_right(con, "spouse_line") == 1


def test_a_guide_draws_nothing_for_a_question_that_may_not_apply(con):
    """A provisional number of births would make a woman of everyone whose sex is blank."""
    rosters(con, households=400, blanked="relationship = 'head' AND household % 8 < 2 AND '{}' IN ('sex', 'births')")
    impute(con, ", guide := {births: 'area'}")
    assert column(con, "SELECT DISTINCT sex FROM processing.persons WHERE relationship = 'head'") == ["male"]
