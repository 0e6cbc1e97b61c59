"""The truth decks and the other tools, which live outside the project in ../shared."""

import contextlib
import io
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas

import canceis_db

SHARED = Path(__file__).resolve().parents[2] / "shared"
# Sands' age bands.
BANDS = f"bands := {{age: {[0, 1, *range(2, 93, 3)]}}}"


def example(name):
    return (SHARED / "examples" / f"{name}.sql").read_text()


def prepared(deck, data=SHARED / "data"):
    """A connection with the deck loaded and its edits defined, and the example's imputation call."""
    script = example(deck)
    call = re.search(r"CALL canceis_nim\(.*?\);", script, re.DOTALL)
    connection = canceis_db.connect()
    connection.execute("SET VARIABLE data = ?", [str(data)])
    connection.execute(script[: call.start()])
    return connection, call[0]


def with_arguments(call, arguments):
    return f"{call.removesuffix(');')}, {arguments});"


def read(deck, name):
    path = next((SHARED / "data" / deck).glob(f"{name}.*"))
    found = pandas.read_parquet(path) if path.suffix == ".parquet" else pandas.read_csv(path)
    return found.sort_values(["household", "person"], ignore_index=True)


def quietly(connection, script, parameters=None):
    with contextlib.redirect_stderr(io.StringIO()):
        return connection.execute(script, parameters).fetchall()


def peer(script, *arguments, python=sys.executable):
    """The JSON line that one of the peers' scripts prints last."""
    runner = "Rscript" if script.endswith(".R") else python
    command = [runner, str(SHARED / "peers" / script), *map(str, arguments)]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1])


def has_r_package(package):
    command = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def miceforest(python, deck, imputed, data):
    """Its seconds. The script reads the decks that lie beside its own folder, so a copy runs beside these."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "data").symlink_to(data)
        Path(scratch, "peers").mkdir()
        script = shutil.copy(SHARED / "peers/miceforest_run.py", Path(scratch, "peers"))
        done = subprocess.run([python, script, deck, imputed], capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-2])


def has_module(python, module):
    command = [python, "-c", f"import {module}"]
    return bool(shutil.which(python)) and subprocess.run(command, capture_output=True).returncode == 0


def peer_input(deck, folder, data=SHARED / "data"):
    """The deck as a CSV file, and the arguments that run a peer on it: PSLM in 20 blocks of neighbouring PSUs."""
    if deck == "acs":
        return data / "acs/persons.csv", []
    path = Path(folder, "pslm.csv")
    with canceis_db.connect() as connection:
        connection.read_parquet(str(data / "pslm/persons.parquet")).create("persons")
        block = "(dense_rank() OVER (ORDER BY psu) - 1) * 20 // (SELECT count(DISTINCT psu) FROM persons)"
        connection.sql(f"SELECT *, {block} AS block FROM persons ORDER BY household, person").to_csv(str(path))
    return path, ["block"]
