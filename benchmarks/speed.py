"""Speed, as ratios within one run: python benchmarks/speed.py [NAME ...]

Every time is the median of three warm runs of the step alone, in memory, with default arguments and the audit on.
"""

import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

import canceis_db
import decks
from canceis_db.sql import source


def seconds(connection, call, undo):
    times = []
    for _ in range(4):
        start = time.perf_counter()
        decks.quietly(connection, call)
        times.append(time.perf_counter() - start)
        connection.execute(undo)
    return statistics.median(times[1:])


def step_seconds(connection, call):
    step = re.search(r"'(\w+)'", call)[1]
    return seconds(connection, call, f"CALL canceis_undo('{step}')")


def generated(dwellings):
    """The demo's census and edits, and its first NIM step."""
    script = source("examples/demo")
    call = re.search(r"CALL canceis_nim\(.*?\);", script, re.DOTALL)
    connection = canceis_db.connect()
    connection.execute("SET VARIABLE dwellings = ?", [str(dwellings)])
    decks.quietly(connection, script[: call.start()])
    return connection, call[0]


def pslm():
    if not decks.SHARED.exists():
        print("PSLM: skipped, ../shared is absent")
        return
    ours = step_seconds(*decks.prepared("pslm"))
    print(f"PSLM step: {ours:.2f} s")
    if not decks.has_r_package("VIM"):
        print("VIM kNN: skipped, R or its package VIM is absent")
        return
    with tempfile.TemporaryDirectory() as folder:
        data, blocks = decks.peer_input("pslm", folder)
        theirs = decks.peer("vim_knn.R", data, Path(folder, "out.csv"), 1, "hand", *blocks)["wall_s"]
    print(f"VIM kNN: {theirs:.1f} s, {theirs / ours:.0f} times as long")


def scaling():
    times = []
    for dwellings in (150_000, 1_500_000):
        connection, call = generated(dwellings)
        times.append(step_seconds(connection, call))
        copy = seconds(connection, "CREATE TABLE copied AS FROM processing.persons", "DROP TABLE copied")
        print(f"NIM, {dwellings:,} households: {times[-1]:.2f} s, {times[-1] / copy:.0f} times a copy of the persons")
    print(f"Ten times the households: {times[1] / times[0]:.1f} times as long")


BENCHMARKS = {"pslm": pslm, "scaling": scaling}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
