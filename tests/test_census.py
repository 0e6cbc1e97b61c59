"""The generated census."""

from helpers import census, record, rows, value


def test_the_truth_is_complete_and_passes_the_edits(con):
    census(con, 20000)
    con.execute(
        "UPDATE processing.persons p SET relationship = t.relationship, age = t.age, sex = t.sex, marital = t.marital "
        "FROM canceis_census_persons(20000, truth := true) t WHERE (p.dwelling, p.person) = (t.dwelling, t.person)"
    )
    assert record(con, "CALL canceis_check('truth')")["failed"] == 0


def test_damage_is_laid_over_the_truth_at_the_stated_rates(con):
    blank, wrong = rows(
        con,
        """SELECT avg((p.age IS NULL)::INT), avg(coalesce(p.age <> t.age, false)::INT)
        FROM canceis_census_persons(20000, blanks := 0.1, errors := 0.05) p
        FULL JOIN canceis_census_persons(20000, truth := true) t USING (dwelling, person)""",
    )[0]
    assert 0.09 < blank < 0.11
    assert 0.045 < wrong < 0.055


def test_the_seed_decides_the_census(con):
    digest = "SELECT sum(hash(p)) FROM canceis_census_persons(500, seed := ?) p"
    assert value(con, digest, 1) == value(con, digest, 1) != value(con, digest, 2)


def test_families_are_believable(con):
    size, children, old = rows(
        con,
        """SELECT count(*) / count(DISTINCT dwelling), avg((age < 15)::INT), avg((age >= 65)::INT)
        FROM canceis_census_persons(20000, truth := true)""",
    )[0]
    assert 2.1 < size < 2.9
    assert 0.12 < children < 0.25
    assert 0.08 < old < 0.22


def test_true_mothers_are_older_women_who_bore_their_children(con):
    con.execute("CREATE TABLE t AS FROM canceis_census_persons(3000, truth := true)")
    links = """SELECT count(*) AS children, bool_and(coalesce(m.sex = 'female' AND m.age - c.age >= 12, false)) AS fit,
            min(m.children_born) AS born
        FROM t AS c LEFT JOIN t AS m ON (m.dwelling, m.person) = (c.dwelling, c.mother_line)
        WHERE c.mother_line < 98 GROUP BY c.dwelling, c.mother_line"""
    assert rows(con, f"SELECT count(*) > 500, bool_and(fit AND born >= children) FROM ({links})") == [(True, True)]
    assert value(con, "SELECT bool_and((children_born IS NOT NULL) = (sex = 'female' AND age >= 15)) FROM t")
