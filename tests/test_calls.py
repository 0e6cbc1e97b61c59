"""Progress, the seconds of each phase, and interruption."""

import os
import re
import signal
import subprocess
import sys
import threading
import time

import duckdb
import pytest

import canceis_db
from canceis_db.engine.progress import Progress
from canceis_db.methods.nim import audit
from canceis_db.session.calls import hear_ctrl_c
from helpers import DEMOGRAPHICS, ENDLESS, FIXTURES, rows, snapshot, value, verified


@pytest.fixture
def ctrl_c():
    """A background job starts with SIGINT ignored, and would pass that on to its children."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    hear_ctrl_c()
    yield
    signal.signal(signal.SIGINT, before)


def test_the_phases_account_for_a_steps_seconds(families):
    families.execute(DEMOGRAPHICS.format(""))
    phases = dict(rows(families, "SELECT phase, seconds FROM audit.phases"))
    assert list(phases) == ["plan", "stage", "edit", "search", "write", "audit"]
    assert sum(phases.values()) >= value(families, "SELECT seconds FROM audit.steps") - 0.01


def test_the_time_left_follows_from_the_shares_of_the_phases(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0)
    progress = Progress("step")
    progress.expect(first=1, second=4)
    progress.begin("second")
    progress.advance(0.25)
    monkeypatch.setattr(time, "perf_counter", lambda: 20)
    assert progress.line(0) == "[########............]  40%, about 30 s left: step, second"


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_step_shows_a_bar_on_a_terminal_and_nothing_in_a_pipe(families, capfd, monkeypatch, terminal):
    monkeypatch.setattr(audit, "_warn", lambda *_: time.sleep(1))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    families.execute(DEMOGRAPHICS.format(""))
    out, err = capfd.readouterr()
    assert out == ""
    if terminal:
        assert re.search(r"\r\[#+\.*\] +93%, about \d+ s left: canceis_nim 'demographics', audit\r.* \r$", err)
    else:
        assert "\r" not in err


@pytest.mark.parametrize("how", ["signal", "interrupt"])
def test_an_interrupted_step_changes_nothing_and_the_connection_goes_on(families, ctrl_c, how):
    before = snapshot(families)
    stop = families.interrupt if how == "interrupt" else lambda: os.kill(os.getpid(), signal.SIGINT)
    threading.Timer(0.3, stop).start()
    with pytest.raises((duckdb.Error, RuntimeError, KeyboardInterrupt)):
        families.execute(ENDLESS)
    assert snapshot(families) == before
    families.execute("CALL canceis_derive('d', 'persons.x', 'age + 1')")
    assert rows(families, "SELECT step FROM audit.steps") == [("d",)]


def test_a_step_that_ends_after_its_statement_was_interrupted_does_not_commit(families, monkeypatch):
    before = snapshot(families)
    monkeypatch.setattr(audit, "_warn", lambda *_: (families.interrupt(), time.sleep(0.3)))
    with pytest.raises(duckdb.InterruptException):
        families.execute(DEMOGRAPHICS.format(""))
    assert verified(families)
    assert snapshot(families) == before


@pytest.mark.skipif(os.name == "nt", reason="Windows sends Ctrl-C to a whole console")
def test_ctrl_c_ends_the_command_and_leaves_the_file_as_it_was(tmp_path, ctrl_c):
    command = [sys.executable, "-m", "canceis_db", "run", FIXTURES / "families.sql", "--set", f"fixtures={FIXTURES}"]
    command += ["--db", tmp_path / "c.duckdb", "-c", f"SELECT 'ready'; {ENDLESS}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8") as process:
        next(line for line in process.stdout if "ready" in line)
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "Interrupted. Each call was done whole or not at all.\n"
    assert process.returncode == 130
    with canceis_db.connect(tmp_path / "c.duckdb") as con:
        assert rows(con, "SELECT count(*), (SELECT count(*) FROM audit.steps) FROM processing.persons")[0][1] == 0
        assert verified(con)
