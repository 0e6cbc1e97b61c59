"""The chain for amounts on real farms: python benchmarks/accounts.py [--farms N] [--banff PYTHON]

Scores the example and Banff's chain on the deck, and times the example on the deck repeated, in a file.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb

import canceis_db
import decks
from speed import apart, megabytes

DECK = decks.SHARED / "data"
# Each copy has land of its own, so that no farm has a twin.
COPIES = """SELECT * EXCLUDE (copy) REPLACE (farm + copy * 10_000_000_000 AS farm,
        round(land * (0.8 + hash(farm, copy) % 400 / 1000), 2) AS land)
    FROM range($copies) AS copies(copy), read_csv($file) ORDER BY farm LIMIT $farms"""


def run(data, folder):
    """The example's seconds, each step's, and the peak memory; its result is left in imputed.csv."""
    with canceis_db.connect(Path(tempfile.mkdtemp(dir=folder), "accounts.duckdb")) as connection:
        connection.execute("SET memory_limit = '1GB'; SET VARIABLE data = ?", [str(data)])
        start = time.perf_counter()
        decks.quietly(connection, decks.example("farms"))
        seconds, peak = time.perf_counter() - start, megabytes()
        connection.sql("FROM processing.farms").to_csv(str(folder / "imputed.csv"))
        return seconds, dict(connection.sql("SELECT step, seconds FROM audit.steps ORDER BY sequence").fetchall()), peak


def repeated(farms, folder):
    (data := folder / str(farms) / "farms").mkdir(parents=True)
    given = {"copies": farms // 3324 + 1, "file": str(DECK / "farms/farms.csv"), "farms": farms}
    duckdb.sql(COPIES, params=given).to_csv(str(data / "farms.csv"))
    return data.parent


def banff(python, folder):
    if subprocess.run([python, "-c", "import banff"], capture_output=True).returncode:
        return "Banff: skipped, since it is absent"
    command = [python, decks.SHARED / "peers/banff_accounts.py", folder / "banff.csv", "--units-mended"]
    seconds = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    return (
        f"Banff, with the thousands mended for it: {seconds}; {decks.peer('score_accounts.py', folder / 'banff.csv')}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--farms", type=int, default=1_000_000)
    parser.add_argument("--banff", default=sys.executable, metavar="PYTHON", help="a Python that has Banff")
    options = parser.parse_args()
    if not decks.SHARED.exists():
        sys.exit("The truth decks in ../shared are absent.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sized = {farms: apart(repeated, farms, folder) for farms in (options.farms // 10, options.farms)}
        # Before this process has grown, since a child's peak memory starts from its parent's. The first run compiles.
        apart(run, DECK, folder)
        for farms, data in sized.items():
            seconds, steps, peak = apart(run, data, folder)
            print(f"{farms:,} farms: {seconds:.1f} s, {peak / 1000:.2f} GB; {steps}", flush=True)
        seconds, steps, _ = [run(DECK, folder) for _ in range(2)][-1]
        print(f"The deck: {seconds:.1f} s; {steps}; {decks.peer('score_accounts.py', folder / 'imputed.csv')}")
        print(banff(options.banff, folder))
