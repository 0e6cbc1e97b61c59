"""Values as data entry leaves them: huge amounts, and accents that are spelt in two ways."""

import unicodedata

import pytest

from helpers import column, failures, load, record, refused, rows, value, verified

FORMS = [("NFC", "NFD"), ("NFD", "NFC")]


def load_amounts(con, large):
    query = f"""SELECT i AS id, i // 2 AS hours, i % 2 AS g, IF(i % 9 = 0, NULL, i % 3) AS k,
        CASE WHEN i % 10 = 0 THEN NULL WHEN i % 2 = 1 THEN {large} * (1 - i % 4 // 2 * 2) ELSE i END AS income,
        IF(i = 1, {large}, 1) AS w FROM range(200) AS t(i)"""
    con.execute("CALL canceis_load('t', ?, 'id')", [query])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("large", ["1e100", "1.7e308"])
def test_huge_amounts_are_imputed_scored_and_reported(con, tmp_path, large):
    load_amounts(con, large)
    con.execute("CALL canceis_nim('n', ['income'], match := ['hours'], guide := true)")
    assert verified(con)
    assert value(con, "SELECT count(income) FROM processing.t") == 200
    scores = record(con, "CALL canceis_evaluate('t', 'SELECT id, income / 2 AS income FROM processing.t')")
    assert scores["sd_ratio"] == pytest.approx(2)
    assert scores["mae"] == pytest.approx(
        value(con, "SELECT sum(abs(income) / 40) FROM processing.t WHERE id % 10 = 0")
    )
    assert rows(con, "CALL canceis_evaluate('t', $$SELECT id, 'inf'::DOUBLE AS income FROM processing.t$$)") == []
    con.execute("CALL canceis_report(?)", [str(tmp_path / "r.html")])
    assert "e+" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("large", ["1e200", "1e308"])
def test_amounts_too_large_for_a_variance_are_refused_by_name(con, large):
    load_amounts(con, large)
    con.execute("CALL canceis_nim('n', ['income'], match := ['hours'])")
    with refused(con, "income has values too large"):
        con.execute("CALL canceis_uncertainty('u', ['income'], replicates := 2)")
    con.execute("CALL canceis_variable('k', codes := [0, 1, 2]); CALL canceis_variable('g', codes := [0, 1])")
    with refused(con, "1 record", "'w'"):
        con.execute("CALL canceis_loglinear('l', ['k'], ['g'], weight := 'w')")


@pytest.mark.parametrize(("defined", "used"), FORMS)
def test_names_labels_and_classes_match_however_accents_are_spelt(con, defined, used):
    columns = unicodedata.normalize(defined, "clé INT, état INT, âge INT")
    load(con, "t", columns, [(1, 1, 9), (2, 2, 9), (3, None, 30)], unit=unicodedata.normalize(used, "clé"))
    definitions = """CALL canceis_variable('état', codes := {'marié': 1, 'célibataire': 2});
        CALL canceis_class('état', 'liés', ['célibataire']); CALL canceis_rule('é', 'âge < 0')"""
    uses = """CALL canceis_class('état', 'liés', ['MARIÉ']); CALL canceis_rule('é', 'état = marié AND âge < 15');
        CALL canceis_rule('z', 'état = Class(liés)'); CALL canceis_check('c', edits := ['é', 'z']);
        CALL canceis_align('a', 'état', MAP {'marié': 0, 'célibataire': 1})"""
    con.execute(unicodedata.normalize(defined, definitions)).execute(unicodedata.normalize(used, uses))
    assert [row[0] for row in failures(con, "c") if row[1] != "missing"] == ["1", "1"]
    assert rows(con, "SELECT (SELECT count(*) FROM spec.classes), (SELECT count(*) FROM spec.edits)") == [(1, 2)]
    assert column(con, "SELECT new_value FROM audit.changes") == ["2"]
    truth = unicodedata.normalize(used, "SELECT 3 AS clé, 2 AS état")
    assert value(con, "SELECT agreement FROM canceis_evaluate('t', ?)", truth) == 1


@pytest.mark.parametrize("codes", ["", ", codes := ['Québec', 'Laval']", ", codes := {qc: 'Québec', lv: 'Laval'}"])
@pytest.mark.parametrize("forms", [*FORMS, ("NFC", "NFD", "NFC")], ids="-".join)
def test_text_in_the_data_matches_its_codes_and_stays_as_it_is(con, forms, codes):
    typed, *stored = forms
    towns = [*(unicodedata.normalize(form, "Québec") for form in stored), "Laval"]
    load(con, "t", "id INT, town TEXT", list(enumerate([*towns, unicodedata.normalize(stored[0], "refusé")])))
    describe = f"SELECT valid, missing, invalid FROM canceis_variable('town', missing := ['refusé']{codes})"
    assert rows(con, unicodedata.normalize(typed, describe)) == [(len(towns), 1, 0)]
    con.execute(unicodedata.normalize(typed, "CALL canceis_rule('r', 'town = Québec'); CALL canceis_check('c')"))
    assert [row[0] for row in failures(con, "c") if row[1] == "r"] == [str(n) for n in range(len(stored))]
    assert column(con, "SELECT town FROM response.t ORDER BY id")[:-1] == towns
