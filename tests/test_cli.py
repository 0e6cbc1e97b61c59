"""The command line."""

import os
import subprocess
import sys

import pytest

from canceis_db.command.cli import main
from helpers import FIXTURES

FAMILIES = [str(FIXTURES / "families.sql"), "--set", f"fixtures={FIXTURES}"]


def test_scripts_run_in_order_and_print_their_results(capsys):
    assert main(["run", *FAMILIES, "-c", "CALL canceis_check('c'); SELECT 'é;' || failed FROM audit.steps"]) == 0
    assert "é;3" in capsys.readouterr().out


def test_an_error_names_the_script_and_line_and_stops_the_run(tmp_path, capsys):
    script = tmp_path / "s.sql"
    script.write_text(
        "SELECT 'ééé;';\n/* a; note */\n\nCALL canceis_nim('n',\n  imput := ['age']);\nSELECT 'never';", "utf-16"
    )
    assert main(["run", str(script)]) == 1
    out, err = capsys.readouterr()
    assert err == f"Error: {script}, line 4: canceis_nim: unknown argument 'imput'. Did you mean 'impute'?\n"
    assert "ééé" in out
    assert "never" not in out


@pytest.mark.parametrize(
    "script", ["SELECT 1;\nSELEC 2;", "SELECT 1;\nSELECT 'open", "SELECT 1;\nSELECT error('late')"]
)
def test_plain_sql_errors_have_a_line_too(script, capsys):
    assert main(["run", "-c", script]) == 1
    assert "-c, line 2: " in capsys.readouterr().err


def test_exit_statuses(capsys):
    stuck = ["-c", "CALL canceis_nim('n', ['age'], edits := ['one_head'])"]
    assert main(["run", *FAMILIES, *stuck]) == 0
    assert main(["run", "--strict", *FAMILIES, *stuck]) == 3
    assert main(["run", "absent.sql"]) == 1
    assert main(["run", "-c", "SELECT 1", "--db", str(FIXTURES / "persons.csv")]) == 1
    for usage in (["run"], ["run", "-c", "SELECT 1", "--set", "x"], ["runn"], []):
        with pytest.raises(SystemExit, match="2"):
            main(usage)


def test_standard_input_in_a_real_process():
    command = [sys.executable, "-m", "canceis_db", "run", "-"]
    done = subprocess.run(command, input="SELECT 6 * 7;\nCALL canceis_undo('x')", capture_output=True, encoding="utf-8")
    assert (done.returncode, "42" in done.stdout) == (1, True)
    assert done.stderr.startswith("Error: standard input, line 2: canceis_undo: unknown step 'x'.")
    assert done.stderr.count("\n") == 1


def test_a_pipe_gets_utf8_and_a_reader_that_leaves_does_not_stop_the_script(tmp_path):
    script = f"""SELECT 'ሰላም' AS word; {"FROM range(60);" * 200} COPY (SELECT 1) TO '{tmp_path / "end.csv"}'"""
    command, windows = [sys.executable, "-m", "canceis_db", "run", "-c", script], {"PYTHONIOENCODING": "cp1252"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | windows, encoding="utf-8") as process:
        assert "ሰላም" in process.stdout.read(100)
        process.stdout.close()
    assert (process.returncode, (tmp_path / "end.csv").exists()) == (0, True)
