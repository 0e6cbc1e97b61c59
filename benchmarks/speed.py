"""Speed, as ratios within one run: python benchmarks/speed.py [NAME ...]

Every time is the median of three warm runs of the step alone, in memory, with default arguments and the audit on.
"""

import multiprocessing
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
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


def generated(dwellings, damage=""):
    """The demo's census and edits, and its first NIM step."""
    script = source("examples/demo").replace(
        "persons(getvariable('dwellings')", f"persons(getvariable('dwellings'){damage}"
    )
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


def em_step(dwellings):
    """Seconds for the NIM and for EM, and the megabytes that EM adds at its peak. 1% of households are wholly blank."""
    connection, nim = generated(dwellings, ", blanks := 0.0075")
    blank = "relationship = NULL, age = NULL, sex = NULL, marital = NULL WHERE hash(dwelling) % 100 = 0"
    connection.execute("CALL canceis_update('blank', ?)", [f"UPDATE processing.persons SET {blank}"])
    call = decks.with_arguments(nim.replace("canceis_nim", "canceis_em"), decks.BANDS)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    step = decks.quietly(connection, call)[0]
    memory = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    connection.execute("CALL canceis_undo('demographics')")
    return step_seconds(connection, nim), step_seconds(connection, call), memory, step[-3] / step[-4]


def em():
    for dwellings in (100_000, 1_000_000):
        # A process for each, since peak memory only ever rises.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            nim, ours, memory, share = process.submit(em_step, dwellings).result()
        print(
            f"EM, {dwellings:,} households, {share:.1%} donees: {ours:.2f} s, "
            f"{ours / nim:.2f} of the NIM's, {memory:,.0f} MB"
        )


def ten_million(database):
    connection = canceis_db.connect(database)
    blank = "IF(canceis_uniform(0, range, {0}) < 0.025, NULL, "
    blank += "(a + hash(range, {0}) % 3 + hash(range // 7, {0}) % {1}) % {1})::INT"
    given = ", ".join(f"(hash(range, '{name}') % 5)::INT AS {name}" for name in "abc")
    query = f"SELECT range AS id, {given}, {blank.format(1, 4)} AS i, {blank.format(2, 10)} AS j FROM range(10000000)"
    decks.quietly(connection, f"CALL canceis_load('t', $${query}$$, unit := 'id')")
    return connection, "CALL canceis_loglinear('smooth', impute := ['i', 'j'], given := ['a', 'b', 'c'])"


def loglinear():
    with tempfile.TemporaryDirectory() as folder:
        for where, database in [("in memory", ":memory:"), ("in a file", Path(folder, "census.duckdb"))]:
            connection, call = ten_million(database)
            ours = step_seconds(connection, call)
            copy = seconds(connection, "CREATE TABLE copied AS FROM processing.t", "DROP TABLE copied")
            print(f"Log-linear, 10,000,000 records, {where}: {ours:.2f} s, {ours / copy:.1f} times a copy")
            connection.close()


def uncertainty():
    connection, nim = generated(120_000)
    modules = {
        "one module": ["CALL canceis_nim('ages', ['age'], edits := [], match := ['relationship'], per := 'member');"],
        "two modules": [
            nim.replace(", group_by := ['region']", ""),
            "CALL canceis_nim('work', ['hours'], match := ['age'], per := 'member');",
        ],
    }
    for title, calls in modules.items():
        script = "".join(decks.with_arguments(call, "group_by := ['district'], min_donors := 1") for call in calls)
        run = step_seconds(connection, script)
        decks.quietly(connection, script)
        call = f"CALL canceis_uncertainty('se', ['{'age' if len(calls) == 1 else 'hours'}']);"
        times, errors = [], []
        for arguments in ["seed := 0", *(f"sample := 0.1, seed := {seed}" for seed in range(10))]:
            start = time.perf_counter()
            errors.append(decks.quietly(connection, decks.with_arguments(call, arguments))[0][9])
            times.append(time.perf_counter() - start)
        print(f"Uncertainty, 600 areas, {title}: {times[0]:.1f} s, {times[0] / run:.1f} times one run")
        faster, off = (
            times[0] / statistics.median(times[1:]),
            statistics.median(abs(se / errors[0] - 1) for se in errors[1:]),
        )
        print(f"    sample := 0.1 is {faster:.1f} times as fast, and its se is {off:.0%} off at the median", flush=True)
        connection.execute("CALL canceis_undo(?)", [re.search(r"'(\w+)'", script)[1]])


def wdi():
    if not decks.SHARED.exists():
        print("WDI: skipped, ../shared is absent")
        return
    with tempfile.TemporaryDirectory() as folder:
        frame = Path(folder, "frame.csv")
        subprocess.run([sys.executable, decks.SHARED / "peers/make_frame.py", "2000000", frame], check=True)
        connection = canceis_db.connect()
        connection.read_csv(str(frame)).create("frame")
        connection.execute("CALL canceis_load('d', 'SELECT *, IF(donor_id IS NULL, 3, 1) AS status FROM frame', 'id')")
        keys = "keep := ['super_id', 'ed_id'], match := ['super_id', 'dwell_size', 'dwell_type', 'ed_id']"
        ours = step_seconds(connection, f"CALL canceis_wdi('wdi', status := 'status', {keys})")
        print(f"WDI, 2,000,000 dwellings: {ours:.2f} s")
        if decks.has_r_package("VIM"):
            theirs = statistics.median(
                decks.peer("vim_match.R", frame, Path(folder, "out.csv"))["wall_s"] for _ in range(3)
            )
            print(f"VIM matchImpute: {theirs:.2f} s, {theirs / ours:.1f} times as long")
        else:
            print("VIM matchImpute: skipped, R or its package VIM is absent")


BENCHMARKS = {
    "pslm": pslm,
    "scaling": scaling,
    "wdi": wdi,
    "em": em,
    "loglinear": loglinear,
    "uncertainty": uncertainty,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
