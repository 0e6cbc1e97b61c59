"""A process that is killed, and a disk that fills, in each kind of step."""

import multiprocessing
import os
import random

import pytest

from helpers import connect, snapshot, verified

pytest.importorskip("resource", reason="this needs POSIX signals and limits")
import chain

# Set CRASH_SEED to try other moments.
SEED = int(os.environ.get("CRASH_SEED", "0"))
SCRIPT = [*chain.LOAD.values(), chain.DEFINE, *chain.STEPS.values(), "CALL canceis_trial('trial', ['deduce'], 1)"]
SCRIPT += ["CALL canceis_undo('wdi')", chain.LOAD["persons"]]
# Imported once, and not by each process that is to be killed.
PRELOADED = ["pytest", "pandas", "pyarrow.dataset", "scipy.linalg", "sqlglot.dialects.duckdb", "numba.np.arraymath"]
PRELOADED += [f"canceis_db.methods.{own}" for own in ("nim.levels", "em.levels", "loglinear.fitting")]


def in_process(function, *arguments):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    process = context.Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


@pytest.fixture(scope="module")
def unbroken():
    """The database before the script, and after each of its statements."""
    with connect() as con:
        states = [snapshot(con)]
        for statement in SCRIPT:
            con.execute(statement).fetchall()
            states.append(snapshot(con))
    return states


@pytest.mark.parametrize("killed", [("update", "wdi", "nim"), ("",)], ids=["some", "each"])
def test_a_killed_step_happened_whole_or_not_at_all(tmp_path, unbroken, killed):
    file, draw, waiting = tmp_path / "census.duckdb", random.Random(SEED), []
    for number, statement in enumerate(SCRIPT):
        if statement == chain.DEFINE or not statement.removeprefix("CALL canceis_").startswith(killed):
            waiting.append(statement)
            continue
        with connect(file) as con:
            while waiting:
                con.execute(waiting.pop(0)).fetchall()
        assert in_process(chain.die_during, file, statement, draw.randrange(5, 70), draw.uniform(0, 0.01)) == -9
        with connect(file) as con:
            found = snapshot(con)
            assert found in unbroken[number : number + 2], statement
            assert verified(con), statement
            if "undo" not in statement or found == unbroken[number]:
                con.execute(statement).fetchall()
            assert snapshot(con) == unbroken[number + 1], statement


def test_a_full_disk_loses_nothing(tmp_path, unbroken):
    file, messages = tmp_path / "census.duckdb", multiprocessing.get_context("forkserver").SimpleQueue()
    for number, statement in enumerate(SCRIPT[:10]):
        if number in (1, 7, 9):
            in_process(chain.fill_disk_during, file, statement, 300 * number, messages)
            assert "Free some disk space" in messages.get()
        with connect(file) as con:
            assert snapshot(con) == unbroken[number]
            con.execute(statement).fetchall()
    with connect(file) as con:
        assert snapshot(con) == unbroken[10]
        assert verified(con)
