"""Skips, pointers and rows that come or go, in the audit, the questions about a run and the exports."""

import duckdb
import pytest

import canceis_db
from helpers import column, connect, load, record, refused, rows, snapshot, value, verified

COLUMNS = "home INT, line INT, sex INT, age INT, mother INT, born INT"
SOUND = [
    row for h in range(1, 9) for row in [(h, 1, 1, 40, 99, None), (h, 5, 2, 38, 99, 1 + h % 2), (h, 7, 1, 9, 5, None)]
]
# A man with children, a woman who gave no answer, and a boy whose mother is a man.
FAULTY = [(9, 1, 1, 40, 99, 3), (9, 5, 2, 38, 99, None), (9, 7, 1, 9, 1, None)]
NIM = "CALL canceis_nim('n', impute := ['mother', 'born'], detail := true)"


def describe(con, applies="sex = female AND age >= 15"):
    load(con, "p", COLUMNS, SOUND + FAULTY, "home", "line")
    con.execute("""
        CALL canceis_variable('sex', codes := {male: 1, female: 2});
        CALL canceis_variable('mother', pointer := true, codes := {elsewhere: 99});
        CALL canceis_rule('mothers', 'sex(mother) = male')""")
    return record(con, "CALL canceis_variable('born', min := 0, max := 20, applies_if := ?)", applies)


def update(con, statement, name="u"):
    return record(con, "CALL canceis_update(?, ?)", name, statement)


def explain(con, step):
    return "\n".join(column(con, "CALL canceis_explain(?, 9)", step))


def test_rows_are_struck_out_and_added_like_any_change(con):
    describe(con)
    before = snapshot(con)
    assert update(con, "DELETE FROM processing.p WHERE home = 9 AND line = 5", "out")["imputed"] == 1
    update(con, "INSERT INTO p (home, line, age) VALUES (9, 8, 0)", "in")
    assert rows(con, "SELECT line, age FROM processing.p WHERE home = 9 ORDER BY line") == [(1, 40), (7, 9), (8, 0)]
    changes = "SELECT operation, member, old_value, new_value FROM audit.changes WHERE variable = 'age' ORDER BY ALL"
    assert rows(con, changes) == [("delete", "5", "38", None), ("insert", "8", None, "0")]
    assert verified(con)
    assert "38 -> (no row)" in explain(con, "out")
    assert "(no row) -> 0" in explain(con, "in")
    assert rows(con, "FROM audit.warnings") == []
    con.execute("CALL canceis_undo('out')")
    assert snapshot(con) == before


def test_bad_rows_are_refused(con):
    describe(con)
    for statement, message in [
        ("INSERT INTO processing.p (home, age) VALUES (9, 1)", "the key line is NULL"),
        ("INSERT INTO processing.p (home, line) VALUES (9, 1)", "twice"),
        ("INSERT INTO processing.p (home, line) VALUES (10, 1), (10, 1)", "twice"),
        ("INSERT OR REPLACE INTO processing.p (home, line) VALUES (9, 1)", "only add rows"),
        ("DELETE FROM response.p", "DELETE FROM processing.p"),
    ]:
        with refused(con, message):
            update(con, statement)


def test_striking_out_warns_of_pointers_and_of_derived_counts(con):
    describe(con)
    con.execute("CALL canceis_derive('d', 'people', 'count(*) OVER (PARTITION BY home)')")
    update(con, "DELETE FROM p WHERE home = 2 AND line = 5")
    con.execute("CALL canceis_rule('crowded', 'people * age > 900'); CALL canceis_check('c', ['crowded'])")
    warnings = dict(rows(con, "FROM audit.warnings"))
    assert "mother now names nobody in 1 cell, as in unit 2" in warnings["u"]
    assert "people was derived before 'p' changed" in warnings["c"]


def test_a_skipped_cell_is_not_missing_and_an_emptied_one_is_counted_right(con):
    counts = describe(con)
    assert (counts["valid"], counts["missing"], counts["skipped"]) == (9, 1, 17)
    con.execute(NIM)
    rates = "SELECT cells, imputed, skipped FROM diagnostics.imputation_rates WHERE variable = 'born'"
    assert rows(con, rates) == [(10, 2, 17)]
    shown = "SELECT reported, imputed, final FROM diagnostics.distributions WHERE value = '(skipped)'"
    assert rows(con, shown) == [(17, 1, 18)]
    text = explain(con, "n")
    assert "3 -> (skipped)" in text
    assert "(blank) -> " in text
    assert "mother of member 7 is member 1, whose sex is male" in text
    moments = "SELECT expectation, variance FROM audit.cell_moments WHERE variable = 'born' AND member = '1'"
    assert rows(con, moments) == [(0, 0)]
    mean = value(con, "SELECT expectation FROM audit.cell_moments WHERE variable = 'born' AND member = '5'")
    total = record(con, "CALL canceis_uncertainty('se', ['born'], replicates := 2)")
    assert total["expectation"] == pytest.approx(12 + mean)
    # The man's is right, and the woman's is not.
    truth = "SELECT * REPLACE (if(sex = 2, 7, NULL) AS born) FROM source_p"
    scores = {row[0]: row[1:3] for row in rows(con, "CALL canceis_evaluate('p', ?)", truth)}
    assert scores["born"] == (2, 0.5)


def test_rates_count_only_the_rows_that_took_part(con):
    describe(con)
    con.execute("CALL canceis_nim('n', impute := ['mother', 'born'], rows := 'home > 5')")
    assert rows(con, "SELECT cells, skipped FROM diagnostics.imputation_rates WHERE variable = 'born'") == [(5, 7)]


def test_a_run_outlasts_its_code_list_and_its_parameter(tmp_path):
    path = str(tmp_path / "run.duckdb")
    questions = ["CALL canceis_explain('n', 9)", "FROM audit.skipped ORDER BY ALL"]
    with connect(path) as con:
        con.execute("CREATE TABLE asked AS SELECT 2 AS code; SET VARIABLE youngest = 15")
        describe(con, "sex IN (SELECT code FROM asked) AND age >= getvariable('youngest')")
        con.execute(NIM)
        update(con, "DELETE FROM p WHERE home = 9 AND born = 2")
        update(con, "INSERT INTO p BY NAME SELECT 10 AS home, 1 AS line, 2 AS sex, 30 AS age, 4 AS born", "in")
        questions.append("CALL canceis_uncertainty('se', ['born'], replicates := 3)")
        answers = [rows(con, question) for question in questions]
        for change in ("UPDATE asked SET code = 1; SET VARIABLE youngest = 50", "DROP TABLE asked"):
            con.execute(change)
            assert verified(con)
            assert [rows(con, question) for question in questions] == answers
    with canceis_db.connect(path, read_only=True) as con:
        assert verified(con)
        assert [rows(con, question) for question in questions[:2]] == answers[:2]
    with duckdb.connect(path) as plain:
        assert len(rows(plain, "FROM audit.skipped")) == 18


def test_exports_and_the_report_tell_skipped_from_missing(con, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    describe(con)
    con.execute("CALL canceis_class('sex', 'asked', ['female'])")
    for kind, code in [("sav", -9), ("dta", "s")]:
        con.execute("CALL canceis_export(?, format := ?)", [str(tmp_path / kind), kind])
        frame, about = getattr(pyreadstat, f"read_{kind}")(str(tmp_path / kind / f"p.{kind}"), user_missing=True)
        assert ((frame.born == code).sum(), frame.born.isna().sum()) == (17, 1)
        assert about.variable_value_labels["born"] == {code: "skipped"}
        assert about.variable_value_labels["mother"] == {99: "elsewhere"}
    assert value(con, "SELECT count_if(born) FROM read_csv(?)", str(tmp_path / "sav/p_skipped.csv")) == 17
    assert any("p_skipped" in own for own in column(con, "CALL canceis_export(?)", str(tmp_path / "all.xlsx")))
    with connect() as other:
        load(other, "p", COLUMNS, SOUND, "home", "line")
        other.execute("CALL canceis_dictionary(?)", [str(tmp_path / "sav/spec_dictionary.csv")])
        for table in ("variables", "classes"):
            assert rows(other, f"FROM spec.{table} ORDER BY ALL") == rows(con, f"FROM spec.{table} ORDER BY ALL")
    con.execute(NIM)
    con.execute("CALL canceis_report(?)", [str(tmp_path / "r.html")])
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "18 skipped" in page
    assert "leaving out 17 that were rightly skipped" in page
