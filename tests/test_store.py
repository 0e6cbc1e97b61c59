"""Undo, reruns, transactions and the file."""

import subprocess
import sys

import duckdb
import pytest

import canceis_db
from canceis_db.command.cli import main
from canceis_db.methods.nim import audit
from helpers import DEMOGRAPHICS, FIXTURES, column, load, record, refused, rows, snapshot, value, verified

HOUSING = "CALL canceis_nim('housing', impute := ['tenure', 'rent'])"


def steps(con):
    return column(con, "SELECT step FROM audit.steps ORDER BY sequence")


def test_undo_takes_back_a_step_and_all_later_ones(families):
    before = snapshot(families)
    families.execute(f"{DEMOGRAPHICS.format('')}; {HOUSING}")
    assert snapshot(families, ["response"]) == {table: data for table, data in before.items() if table[0] == "response"}
    assert column(families, "CALL canceis_undo('Demographics')") == ["demographics", "housing"]
    assert snapshot(families) == before
    with refused(families, "unknown step 'housing'"):
        families.execute("CALL canceis_undo('housing')")


def test_running_a_name_again_undoes_first_and_says_so(families, capsys):
    families.execute(DEMOGRAPHICS.format(""))
    once = snapshot(families)
    families.execute(f"{HOUSING}; {DEMOGRAPHICS.format('')}")
    assert "undid 'demographics', 'housing'" in capsys.readouterr().err
    assert snapshot(families) == once


def test_a_repeated_check_only_replaces_its_own_results(families):
    families.execute(f"CALL canceis_check('c'); {DEMOGRAPHICS.format('')}; {HOUSING}")
    assert record(families, "CALL canceis_check('c')")["failed"] == 0
    assert steps(families) == ["demographics", "housing", "c"]


def test_a_script_run_twice_gives_the_same_database(con):
    script = f"{(FIXTURES / 'families.sql').read_text()} CALL canceis_check('c'); {DEMOGRAPHICS.format('')}; {HOUSING}"
    con.execute(script)
    once = snapshot(con)
    con.execute(script)
    assert snapshot(con) == once


def test_loading_again_forgets_only_that_tables_definitions_and_later_steps(families):
    families.execute(DEMOGRAPHICS.format(""))
    load(families, "other", "id INT, x INT", [(1, 1), (2, None)])
    families.execute("CALL canceis_nim('x', ['x']); CALL canceis_rule('big', 'x > 9')")
    load(families, "other", "id INT, x INT", [(1, 1)])
    assert steps(families) == ["demographics"]
    assert column(families, "SELECT edit FROM spec.edits ORDER BY edit") == ["ages", "one_head", "owner_rent"]


def test_a_step_that_fails_at_its_very_end_leaves_nothing(families, monkeypatch):
    def fail(step, counts):
        assert step.db.value(canceis_db.engine.sql.sql("SELECT count(*) FROM audit.changes")) == 4
        raise duckdb.IOException("disk full")

    monkeypatch.setattr(audit, "_warn", fail)
    with refused(families, "disk full"):
        families.execute(DEMOGRAPHICS.format(""))


def test_the_file_works_in_plain_duckdb_under_any_name(tmp_path):
    with canceis_db.connect(tmp_path / "a.duckdb") as con:
        con.execute("SET VARIABLE fixtures = ?", [str(FIXTURES)])
        con.execute((FIXTURES / "families.sql").read_text() + "CALL canceis_nim('n', ['sex'])")
    (tmp_path / "a.duckdb").rename(tmp_path / "b.duckdb")
    with duckdb.connect(tmp_path / "b.duckdb", read_only=True) as plain:
        names = column(plain, "SELECT table_schema || '.' || table_name FROM information_schema.tables")
        filled = {name for name in names if rows(plain, f"FROM {name}")}
        assert {"audit.persons_flags", "diagnostics.distributions", "diagnostics.donor_reuse"} <= filled
        assert rows(plain, value(plain, "SELECT sql FROM spec.rules WHERE rule = 'young_married'")) == [("4", [3])]


def test_a_newer_format_is_refused(tmp_path):
    with canceis_db.connect(tmp_path / "a.duckdb") as con:
        con.execute("UPDATE spec.canceis_format SET format_version = 99")
    before = (tmp_path / "a.duckdb").read_bytes()
    with pytest.raises(duckdb.Error, match=r"format 99.*Upgrade"):
        canceis_db.connect(tmp_path / "a.duckdb")
    assert (tmp_path / "a.duckdb").read_bytes() == before


def test_a_file_named_like_a_schema_is_refused(tmp_path):
    with pytest.raises(duckdb.Error, match="Rename the file"):
        canceis_db.connect(tmp_path / "audit.duckdb")
    assert not list(tmp_path.iterdir())
    with duckdb.connect(tmp_path / "processing.duckdb") as own, pytest.raises(duckdb.Error, match="Rename the file"):
        canceis_db.install(own)


def test_the_users_own_tables_are_never_touched(con):
    con.execute("CREATE TABLE response.mine AS SELECT 1 AS id")
    with refused(con, "'response.mine', which canceis-db did not create"):
        con.execute("CALL canceis_load('mine', 'response.mine', unit := 'id')")
    with duckdb.connect() as other:
        other.execute("CREATE SCHEMA audit; CREATE TABLE audit.steps AS SELECT 7")
        with pytest.raises(duckdb.Error, match=r"audit\.steps"):
            canceis_db.install(other)
        assert rows(other, "SELECT table_name FROM duckdb_tables()") == [("steps",)]


def test_install_twice_and_two_connections(tmp_path):
    with duckdb.connect(tmp_path / "a.duckdb") as first, canceis_db.connect(tmp_path / "a.duckdb") as second:
        canceis_db.install(canceis_db.install(first))
        load(first, "t", "id INT, x INT", [(1, 1), (2, None)])
        first.close()
        assert record(second, "CALL canceis_nim('n', ['x'])")["imputed"] == 1


def test_a_read_only_file_answers_questions_and_refuses_steps(tmp_path):
    with canceis_db.connect(tmp_path / "a.duckdb") as con:
        load(con, "t", "id INT, x INT", [(1, 1), (2, None)])
        con.execute("CALL canceis_nim('n', ['x'])")
    with canceis_db.connect(tmp_path / "a.duckdb", read_only=True) as con:
        assert verified(con)
        assert rows(con, "CALL canceis_explain('n', 2)")
        with refused(con, "Open the database for writing"):
            con.execute("CALL canceis_undo('n')")


def test_a_file_that_another_process_holds_is_refused(tmp_path):
    with canceis_db.connect(tmp_path / "a.duckdb"):
        command = [sys.executable, "-m", "canceis_db", "run", "-c", "SELECT 1", "--db", tmp_path / "a.duckdb"]
        done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Close the other program" in done.stderr, "Traceback" in done.stderr) == (1, True, False)


def test_a_call_inside_an_open_transaction(con, capsys):
    load(con, "t", "id INT, x INT", [(1, 1), (2, None)])
    con.execute("BEGIN; CREATE TABLE mine AS SELECT 1 AS id; CALL canceis_nim('n', ['x']); COMMIT")
    assert (steps(con), rows(con, "FROM mine"), verified(con)) == (["n"], [(1,)], True)
    before = snapshot(con)
    con.execute("BEGIN; UPDATE processing.t SET x = 5")
    with pytest.raises(duckdb.Error, match="a transaction that you left open"):
        con.execute("CALL canceis_undo('n')")
    con.execute("ROLLBACK")
    assert snapshot(con) == before
    assert main(["run", "-c", "BEGIN; SELECT 1; COMMIT; CALL canceis_verify();\nBEGIN; CALL canceis_verify()"]) == 1
    assert "line 2: a procedure is a transaction of its own" in capsys.readouterr().err


def test_two_connections_cannot_run_steps_at_once(tmp_path, monkeypatch):
    with canceis_db.connect(tmp_path / "a.duckdb") as first, canceis_db.connect(tmp_path / "a.duckdb") as second:
        load(first, "t", "id INT, x INT, y INT", [(1, 1, 1), (2, None, None)])
        errors = []

        def meanwhile(*_):
            monkeypatch.undo()
            with pytest.raises(duckdb.Error) as caught:
                second.execute("CALL canceis_nim('other', ['y'])")
            errors.append(str(caught.value))

        monkeypatch.setattr(audit, "_warn", meanwhile)
        first.execute("CALL canceis_nim('n', ['x'])")
        assert "Another connection" in errors[0]
        second.execute("CALL canceis_nim('other', ['y'])")
        assert (steps(first), verified(first)) == (["n", "other"], True)


def test_a_long_forms_changes_are_made_and_taken_back(con):
    names = [f"v{number}" for number in range(45)]
    cells = ", ".join(f"if(id = {n} OR id = 50, NULL, {n}{'::TEXT' * (n % 2)}) AS {v}" for n, v in enumerate(names))
    con.execute("CALL canceis_load('t', ?, 'id')", [f"SELECT range AS id, {cells} FROM range(60)"])
    con.execute(f"CALL canceis_nim('s', {names})")
    assert rows(con, "SELECT DISTINCT * EXCLUDE (id) FROM processing.t") == [
        tuple(str(n) if n % 2 else n for n in range(45))
    ]
    con.execute("CALL canceis_undo('s')")
    assert rows(con, "FROM processing.t ORDER BY id") == rows(con, "FROM response.t ORDER BY id")
