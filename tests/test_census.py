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
