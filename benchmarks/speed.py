"""Prints the table of docs/benchmarks.md: python benchmarks/speed.py [NAME ...]

A time is the median of three warm runs, with default arguments and the audit on. The two sides of a ratio take turns,
so that a busy machine slows both. A peer that is absent is skipped by name, and nothing is installed.
"""

import argparse
import multiprocessing
import os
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
import workloads


def row(work, target, measured):
    print(f"| {work} | {target} | {measured} |", flush=True)


def timer(connection, call, undo=None):
    undo = undo or "CALL canceis_undo('{}')".format(re.search(r"'(\w+)'", call)[1])

    def run():
        start = time.perf_counter()
        decks.quietly(connection, call)
        seconds = time.perf_counter() - start
        decks.quietly(connection, undo)
        return seconds

    return run


def copier(connection, rows):
    return timer(connection, f"CREATE TABLE copied AS FROM {rows}", "DROP TABLE copied")


def medians(*timers, runs=3):
    rounds = [[run() for run in timers] for _ in range(runs + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)


def apart(function, *arguments):
    """In a process of its own, since peak memory only ever rises."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def scaled(title, small, large):
    little, much = medians(timer(*small), timer(*large))
    row(
        f"Ten times the data: {title}", "11 times the time", f"{much / little:.1f} times ({little:.2f} s, {much:.1f} s)"
    )


def nim(folder, options):
    small, large = workloads.generated(1_500_000), workloads.generated(15_000_000)
    times = medians(*(run for own in (small, large) for run in (timer(*own), copier(own[0], "processing.persons"))))
    for title, (step, copy) in {"1,500,000": times[:2], "15,000,000": times[2:]}.items():
        row(f"NIM, {title} households, in memory", "12 copies of the persons", f"{step / copy:.1f} ({step:.1f} s)")
    row("Ten times the data: NIM", "11 times the time", f"{times[2] / times[0]:.1f} times")
    decks.quietly(*large)
    phases = large[0].sql("SELECT phase || ' ' || round(seconds, 1) FROM audit.phases").fetchall()
    row("Its phases at 15,000,000, in seconds", "", ", ".join(phase for (phase,) in phases))


def _store(households, file):
    workloads.generated(households, database=file)[0].close()


def _limited(file, call):
    with canceis_db.connect(file) as connection:
        connection.execute("SET memory_limit = '3GB'")
        return timer(connection, call)(), copier(connection, "processing.persons")(), megabytes()


def memory(folder, options):
    connection, call = workloads.generated(1_500_000, database=folder / "small.duckdb")
    step, copy = medians(timer(connection, call), copier(connection, "processing.persons"))
    row("NIM, 1,500,000 households, in a file", "12 copies", f"{step / copy:.1f} ({step:.1f} s)")
    apart(_store, 15_000_000, folder / "large.duckdb")
    for title, call in {"by region": workloads.NIM, "no `group_by`": workloads.UNGROUPED}.items():
        step, copy, peak = apart(_limited, folder / "large.duckdb", call)
        work = f"NIM, 15,000,000, in a file, `memory_limit` 3 GB, {title}, one run"
        row(work, "12 copies; under 4 GB", f"{step / copy:.1f} ({step:.0f} s); {peak / 1000:.1f} GB")


def threads(folder, options):
    connection, call = workloads.generated(1_500_000)
    one, two = medians(*(timer(connection, f"SET threads = {n}; {call}") for n in (1, 2)))
    row("Two threads against one, NIM on 1,500,000", "1.6 times as fast", f"{one / two:.2f} times")


def em(folder, options):
    small, large = workloads.em(100_000), workloads.em(1_000_000)
    scaled("EM, 100,000 households", small, large)
    ours, nearest = medians(timer(*large), timer(large[0], workloads.NIM), runs=1)
    row("EM on 1,000,000 against the NIM", "", f"{ours / nearest:.1f} times as long")


def loglinear(folder, options):
    large = workloads.loglinear(10_000_000)
    scaled("log-linear, 1,000,000 records", workloads.loglinear(1_000_000), large)
    for where, own in {"memory": large, "a file": workloads.loglinear(10_000_000, folder / "t.duckdb")}.items():
        step, copy = medians(timer(*own), copier(own[0], "processing.t"))
        row(
            f"Log-linear, 10,000,000 records in 5,000 cells, in {where}",
            "10 copies",
            f"{step / copy:.1f} ({step:.1f} s)",
        )


def against(title, target, ours, peer, present, theirs, runs=3):
    if present:
        mine, other = medians(ours, lambda: theirs()["wall_s"], runs=runs)
        row(title, target, f"{other / mine:.1f} times as fast ({mine:.2f} s, {other:.1f} s)")
    else:
        row(title, target, f"{medians(ours)[0]:.2f} s; skipped {peer}, which is absent")


def wdi(folder, options):
    large = workloads.wdi(2_000_000, folder / "frame.csv")
    scaled("WDI, 200,000 dwellings", workloads.wdi(200_000, folder / "small.csv"), large)
    against(
        "WDI, 2,000,000 dwellings, against VIM matchImpute",
        "twice as fast",
        timer(*large),
        "VIM",
        decks.has_r_package("VIM"),
        lambda: decks.peer("vim_match.R", folder / "frame.csv", folder / "out.csv"),
    )


def pslm(folder, options):
    data, blocks = decks.peer_input("pslm", folder)
    step = timer(*decks.prepared("pslm"))
    against(
        "PSLM example against VIM kNN",
        "50 times as fast",
        lambda: medians(step)[0],
        "VIM",
        decks.has_r_package("VIM"),
        lambda: decks.peer("vim_knn.R", data, folder / "out.csv", 1, "hand", *blocks),
        runs=1,
    )
    connection, call, data = workloads.pslm_times_ten(folder)
    against(
        "PSLM x 10 against Banff donorimp by PSU",
        "as fast",
        timer(connection, call),
        "Banff",
        subprocess.run([options.banff, "-c", "import banff"], capture_output=True).returncode == 0,
        lambda: decks.peer("banff_donor.py", data, folder / "out.csv", "persons", "psu", python=options.banff),
    )


def rules(folder, options):
    plain = timer(*decks.prepared("acs"))
    for title, pairs in {"from 417 on pairs": True, "written out": False}.items():
        connection, call = decks.prepared("acs")
        connection.execute("CALL canceis_dlt('many', ?)", [workloads.many_rules(pairs)]).fetchall()
        few, many = medians(plain, timer(connection, call))
        row(f"ACS with 5,000 rules, {title}", "5 times the example's", f"{many / few:.1f} times ({many:.2f} s)")


def demo(folder, options):
    def run():
        start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        command = [sys.executable, "-m", "canceis_db", "demo"]
        subprocess.run(command, env=environment, cwd=tempfile.mkdtemp(dir=folder), check=True, capture_output=True)
        return time.perf_counter() - start

    first = run()
    row("`canceis demo`, warm; the first time", "5 s; 45 s", f"{medians(run)[0]:.1f} s; {first:.0f} s")


def uncertainty(folder, options):
    connection, _ = workloads.generated(options.areas * 200)
    chains = {
        "one module": ("age", [workloads.UNGROUPED]),
        "two modules": (
            "hours",
            [workloads.UNGROUPED, "CALL canceis_nim('work', ['hours'], match := ['age'], per := 'member');"],
        ),
    }
    for title, (variable, calls) in chains.items():
        script = "".join(decks.with_arguments(call, "group_by := ['district'], min_donors := 1") for call in calls)
        (run,) = medians(timer(connection, script))
        decks.quietly(connection, script)
        times, errors = [], []
        for arguments in ["seed := 0", *(f"sample := 0.1, seed := {seed}" for seed in range(10))]:
            start = time.perf_counter()
            errors.append(
                decks.quietly(connection, f"CALL canceis_uncertainty('se', ['{variable}'], {arguments})")[0][9]
            )
            times.append(time.perf_counter() - start)
        target = f"{15 if len(calls) == 1 else 20} runs"
        row(f"20 replicates, {options.areas:,} areas, {title}", target, f"{times[0] / run:.1f} ({times[0]:.0f} s)")
        off = statistics.median(abs(se / errors[0] - 1) for se in errors[1:])
        faster = times[0] / statistics.median(times[1:])
        row("The same with `sample := 0.1`", "5 times as fast; `se` within 25%", f"{faster:.1f} times; {off:.1%}")
        connection.execute("CALL canceis_undo('demographics')")


def _streamed(file, url):
    query = """SELECT i / 3 AS household, i % 3 AS person, i % 90 AS age, i % 2 AS sex, 'region ' || i % 20 AS region
        FROM generate_series(1, 10000000) AS rows(i)"""
    with canceis_db.connect(file) as connection:
        connection.execute("CALL canceis_load('p', ?, 'household', 'person', query := ?)", [url, query])
    return megabytes()


def loading(folder, options):
    work = "Loading 10,000,000 rows from PostgreSQL into a file"
    if options.postgres:
        row(work, "1 GB", f"{apart(_streamed, folder / 'streamed.duckdb', options.postgres):,.0f} MB")
    else:
        row(work, "1 GB", "skipped PostgreSQL, whose URL was not given")
    path = folder / "persons.csv"
    for where, database in {"memory": ":memory:", "a file": folder / "census.duckdb"}.items():
        with canceis_db.connect(database) as connection:
            connection.execute(f"COPY ({workloads.PERSONS}(1000000)) TO '{path}'")
            load = timer(connection, f"CALL canceis_load('p', '{path}', 'dwelling', 'person')", "SELECT 1")
            ours, plain = medians(load, copier(connection, f"'{path}'"))
        row(
            f"Loading a CSV of 2,500,000 persons into {where}",
            "2.5 `CREATE TABLE AS`",
            f"{ours / plain:.1f} ({ours:.1f} s)",
        )


BENCHMARKS = {
    f.__name__: f for f in (nim, memory, threads, em, loglinear, wdi, pslm, rules, demo, uncertainty, loading)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--banff", default=sys.executable, metavar="PYTHON", help="a Python that has Banff")
    parser.add_argument("--postgres", metavar="URL", help="a server of your own, in which nothing is stored")
    parser.add_argument("--areas", type=int, default=3000, help="for uncertainty, of 200 households each")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {unknown.pop()}")
    print("| Work | Target | Measured |\n|---|---|---|", flush=True)
    for name in options.names or BENCHMARKS:
        if name in ("wdi", "pslm", "rules") and not decks.SHARED.exists():
            row(name, "", "skipped, since ../shared is absent")
            continue
        with tempfile.TemporaryDirectory() as temporary:
            apart(BENCHMARKS[name], Path(temporary), options)
