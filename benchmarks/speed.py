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


def row(work, measured):
    print(f"| {work} | {measured} |", flush=True)


def timer(connection, call, undo=None, clock=time.perf_counter):
    undo = undo or "CALL canceis_undo('{}')".format(re.search(r"'(\w+)'", call)[1])

    def run():
        start = clock()
        decks.quietly(connection, call)
        seconds = clock() - start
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


def scaled(title, small, large, runs=3):
    little, much = medians(timer(*small), timer(*large), runs=runs)
    row(f"Ten times the data: {title}", f"{much / little:.1f} times as long ({little:.2f} s, {much:.1f} s)")


def in_copies(title, connection, call, table="persons"):
    step, copy = medians(timer(connection, call), copier(connection, f"processing.{table}"))
    row(title, f"{step / copy:.1f} copies ({step:.1f} s)")
    return step


def nim(folder, options):
    small = in_copies("NIM, 1,500,000 generated households", *workloads.generated(1_500_000))
    connection, call = workloads.generated(15_000_000)
    large = in_copies("NIM, 15,000,000 generated households", connection, call)
    row("Ten times the data: NIM", f"{large / small:.1f} times as long")
    decks.quietly(connection, call)
    phases = connection.sql("SELECT phase || ' ' || round(seconds, 1) FROM audit.phases").fetchall()
    row("Its phases at 15,000,000, in seconds", ", ".join(phase for (phase,) in phases))


def files(folder, options):
    for title, make in {"generated": workloads.generated, "real": workloads.real}.items():
        in_copies(
            f"NIM, 1,500,000 {title} households, in a file", *make(1_500_000, database=folder / f"{title}.duckdb")
        )


def guide(folder, options):
    connection, call = workloads.generated(1_500_000)
    guided, blamed = (decks.with_arguments(call, own) for own in ("guide := true", "guide := true, blame := true"))
    plain, *others = medians(*(timer(connection, own) for own in (call, guided, blamed)))
    for title, seconds in zip(("Guided NIM", "The same with `blame`"), others, strict=True):
        row(f"{title}, 1,500,000 households", f"{seconds / plain:.1f} times the plain one ({seconds:.1f} s)")


def _store(households, file):
    workloads.generated(households, database=file)[0].close()


def _limited(file, call, before):
    with canceis_db.connect(file) as connection:
        connection.execute("SET memory_limit = '3GB'")
        start = time.perf_counter()
        decks.quietly(connection, call)
        found = time.perf_counter() - start, megabytes()
        if not before:
            decks.quietly(connection, "CALL canceis_undo('demographics')")
        return found


def memory(folder, options):
    apart(_store, 15_000_000, file := folder / "large.duckdb")
    calls = {
        "NIM, no `group_by`": workloads.UNGROUPED,
        "Guided NIM": decks.with_arguments(workloads.NIM, "guide := true"),
        "EM": decks.with_arguments(workloads.NIM.replace("canceis_nim", "canceis_em"), decks.BANDS),
        "NIM": workloads.NIM,
        "Uncertainty of that, 2 replicates": "CALL canceis_uncertainty('u', ['age'], replicates := 2)",
    }
    for title, call in calls.items():
        seconds, peak = apart(_limited, file, call, title == "NIM")
        row(f"{title}, 15,000,000 in a file, `memory_limit` 3 GB", f"{peak / 1000:.1f} GB ({seconds:.0f} s, one run)")


def links(folder, options):
    scaled("NIM with a pointer and a code list, 50,000 households", *map(workloads.linked, (50_000, 500_000)), runs=1)
    small, large = (workloads.generated(n)[0] for n in (150_000, 1_500_000))
    for title, call in workloads.OTHER_STEPS.items():
        scaled(f"{title}, 150,000 households", (small, call), (large, call), runs=1)


def columns(folder, options):
    def seconds(count):
        connection, calls = workloads.long_form(count, folder)
        return {title: timer(connection, call, "SELECT 1")() for title, call in calls.items()}

    _, few, many = map(seconds, (60, 60, 600))
    ratios = ", ".join(f"{title} {many[title] / few[title]:.0f}" for title in few)
    row("Ten times the columns, from 60: times as long, one run", ratios)
    connection = canceis_db.connect()
    persons = "FROM (VALUES (1, 1, 40, 3), (1, 2, 10, 4), (2, 1, 30, 5), (2, 2, 33, 6)) AS t(home, line, age, job)"
    connection.execute("CALL canceis_load('persons', ?, 'home', 'line')", [persons])
    rule = " OR ".join(f"(age = {number % 100} AND job = {number})" for number in range(2000))
    connection.execute("CALL canceis_rule('many', ?)", [rule]).fetchall()
    (check,) = medians(timer(connection, "CALL canceis_check('check')"))
    row("Checking two households against one `fail_if` of 2,000 alternatives", f"{check:.1f} s")


def threads(folder, options):
    connection, call = workloads.generated(1_500_000)
    one, two = medians(*(timer(connection, f"SET threads = {n}; {call}") for n in (1, 2)))
    row("Two threads against one, NIM on 1,500,000", f"{one / two:.2f} times as fast")


def em(folder, options):
    small, large = workloads.em(100_000), workloads.em(1_000_000)
    scaled("EM, 100,000 households", small, large)
    ours, nearest = medians(timer(*large), timer(large[0], workloads.NIM), runs=1)
    row("EM on 1,000,000 against the NIM", f"{ours / nearest:.1f} times as long")


def loglinear(folder, options):
    large = workloads.loglinear(10_000_000)
    scaled("log-linear, 1,000,000 records", workloads.loglinear(1_000_000), large)
    for where, own in {"memory": large, "a file": workloads.loglinear(10_000_000, folder / "t.duckdb")}.items():
        in_copies(f"Log-linear, 10,000,000 records in 5,000 cells, in {where}", *own, table="t")


def against(title, ours, peer, present, theirs, runs=3):
    if present:
        mine, other = medians(ours, lambda: theirs()["wall_s"], runs=runs)
        row(title, f"{other / mine:.1f} times as fast ({mine:.2f} s, {other:.1f} s)")
    else:
        row(title, f"{medians(ours)[0]:.2f} s; skipped {peer}, which is absent")


def wdi(folder, options):
    large = workloads.wdi(2_000_000, folder / "frame.csv")
    scaled("WDI, 200,000 dwellings", workloads.wdi(200_000, folder / "small.csv"), large)
    against(
        "WDI, 2,000,000 dwellings, against VIM matchImpute",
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
        lambda: medians(step)[0],
        "VIM",
        decks.has_r_package("VIM"),
        lambda: decks.peer("vim_knn.R", data, folder / "out.csv", 1, "hand", *blocks),
        runs=1,
    )


def forest(folder, options):
    connection, call = decks.prepared("pslm")
    step = timer(connection, decks.with_arguments(call, "guide := ['person']"))
    against(
        "Guided NIM on PSLM against miceforest",
        step,
        "miceforest",
        decks.has_module(options.miceforest, "miceforest"),
        lambda: {"wall_s": decks.miceforest(options.miceforest, "pslm", folder / "out.csv", decks.SHARED / "data")},
        runs=1,
    )


def banff(folder, options):
    connection, call, data = workloads.pslm_times_ten(folder)
    against(
        "PSLM x 10 against Banff donorimp by PSU",
        timer(connection, call),
        "Banff",
        decks.has_module(options.banff, "banff"),
        lambda: decks.peer("banff_donor.py", data, folder / "out.csv", "persons", "psu", python=options.banff),
    )


def rules(folder, options):
    plain = timer(*decks.prepared("acs"))
    for title, pairs in {"from 417 on pairs": True, "written out": False}.items():
        connection, call = decks.prepared("acs")
        connection.execute("CALL canceis_dlt('many', ?)", [workloads.many_rules(pairs)]).fetchall()
        few, many = medians(plain, timer(connection, call))
        row(f"ACS with 5,000 rules, {title}", f"{many / few:.1f} times the example's ({many:.2f} s)")


def demo(folder, options):
    def run():
        start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        command = [sys.executable, "-m", "canceis_db", "demo"]
        subprocess.run(command, env=environment, cwd=tempfile.mkdtemp(dir=folder), check=True, capture_output=True)
        return time.perf_counter() - start

    first = run()
    row("`canceis demo`, warm; the first time", f"{medians(run)[0]:.1f} s; {first:.0f} s")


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
        row(f"20 replicates, {options.areas:,} areas, {title}", f"{times[0] / run:.1f} runs ({times[0]:.0f} s)")
        off = statistics.median(abs(se / errors[0] - 1) for se in errors[1:])
        faster = times[0] / statistics.median(times[1:])
        row("The same with `sample := 0.1`", f"{faster:.1f} times as fast; `se` off by {off:.1%}")
        connection.execute("CALL canceis_undo('demographics')")


def _loaded(file, source, arguments):
    with canceis_db.connect(file) as connection:
        start = time.perf_counter()
        decks.quietly(connection, f"CALL canceis_load('p', ?, {arguments})", [str(source)])
        found = time.perf_counter() - start, megabytes()
    file.unlink()
    return found


def servers(folder, options):
    columns = """SELECT floor(i / 3) AS household, i % 3 AS person, i % 90 AS age, i % 2 AS sex,
        concat('region ', i % 20) AS region"""
    for title, url, rows in [
        ("PostgreSQL", options.postgres, "generate_series(1, 10000000) AS rows(i)"),
        ("MariaDB through ODBC", options.odbc, "(SELECT seq AS i FROM seq_1_to_10000000) AS numbers"),
    ]:
        work, arguments = (
            f"Loading 10,000,000 rows from {title} into a file",
            f"'household', 'person', query := $${columns} FROM {rows}$$",
        )
        if url:
            seconds, peak = apart(_loaded, folder / "streamed.duckdb", url, arguments)
            row(work, f"{peak:,.0f} MB ({seconds:.0f} s, one run)")
        else:
            row(work, "skipped, since its address was not given")


def cspro(folder, options):
    data, csv, dictionary, keys = apart(workloads.popstan, 10_000_000, folder)
    plain, _ = apart(_loaded, file := folder / "census.duckdb", csv, f"{keys}, 'line'")
    for title, member in {"with `member`": ", member := 'line'", "numbered": ""}.items():
        seconds, peak = apart(_loaded, file, data, f"dictionary := '{dictionary}', record := 'PERSON'{member}")
        work = f"Loading the persons of 10,000,000 CSPro lines into a file, {title}"
        row(work, f"{seconds / plain:.1f} times as long as from CSV ({seconds:.0f} s, one run); {peak:,.0f} MB")


def loading(folder, options):
    path = folder / "persons.csv"
    for where, database in {"memory": ":memory:", "a file": folder / "census.duckdb"}.items():
        with canceis_db.connect(database) as connection:
            connection.execute(f"COPY ({workloads.PERSONS}(1000000)) TO '{path}'")
            load = timer(connection, f"CALL canceis_load('p', '{path}', 'dwelling', 'person')", "SELECT 1")
            ours, plain = medians(load, copier(connection, f"'{path}'"))
        row(
            f"Loading a CSV of 2,500,000 persons into {where}",
            f"{ours / plain:.1f} `CREATE TABLE AS` ({ours:.1f} s)",
        )


def cluster(folder, options):
    with workloads.dask(folder) as (address, moved):
        local, remote = (workloads.generated(1_500_000, cluster=own) for own in (None, address))
        alone, shared = medians(*(timer(*own, clock=time.process_time) for own in (local, remote)))
        before = moved()
        decks.quietly(*remote)
        sent, taken = ((now - then) / 1e6 for now, then in zip(moved(), before, strict=True))
    work = "NIM, 1,500,000 households, with a cluster: the coordinator's CPU time"
    row(work, f"{shared / alone:.0%} of one machine's ({shared:.1f} s); {sent:.0f} MB sent, {taken:.0f} MB taken back")


_ALL = [nim, files, guide, memory, threads, cluster, em, loglinear, wdi, links, columns, pslm, forest, banff, rules]
BENCHMARKS = {f.__name__: f for f in (*_ALL, demo, uncertainty, loading, servers, cspro)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--banff", default=sys.executable, metavar="PYTHON", help="a Python that has Banff")
    parser.add_argument("--miceforest", default=sys.executable, metavar="PYTHON", help="a Python that has miceforest")
    parser.add_argument("--postgres", metavar="URL", help="a server of your own, in which nothing is stored")
    parser.add_argument("--odbc", metavar="ADDRESS", help="the same of MariaDB, as odbc:Driver=...;Database=...")
    parser.add_argument("--areas", type=int, default=3000, help="for uncertainty, of 200 households each")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {unknown.pop()}")
    print("| Work | Measured |\n|---|---|", flush=True)
    for name in options.names or BENCHMARKS:
        if name in ("files", "wdi", "pslm", "forest", "banff", "rules", "cspro") and not decks.SHARED.exists():
            row(name, "skipped, since ../shared is absent")
            continue
        with tempfile.TemporaryDirectory() as temporary:
            apart(BENCHMARKS[name], Path(temporary), options)
