import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

# Before numba is imported. A kernel that reads past an array then fails its test.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")

import canceis_db
from canceis_db.database import Database
from canceis_db.store.schema import open_store
from helpers import FIXTURES, PASSWORD, column


@pytest.fixture(scope="session")
def shared_connection():
    with canceis_db.connect() as connection:
        connection.execute("ATTACH ':memory:' AS between_tests")
        yield connection


@pytest.fixture
def con(shared_connection):
    """A new database. The connection is shared, since adding the procedures to one takes longer than most tests."""
    connection = shared_connection
    connection.execute("USE between_tests; DETACH memory; ATTACH ':memory:' AS memory; USE memory")
    open_store(Database(connection))
    # The tests run side by side, and on so few rows a second thread only waits. Those on threads connect themselves.
    connection.execute("SET threads = 1")
    connection.execute("SET VARIABLE fixtures = ?", [str(FIXTURES)])
    yield connection
    left = """SELECT 'RESET VARIABLE "' || name || '"' FROM duckdb_variables()
        UNION ALL SELECT 'DROP TABLE "' || table_name || '"' FROM duckdb_tables() WHERE temporary"""
    connection.execute(";".join([*column(connection, left), "RESET TimeZone; RESET memory_limit"]))


@pytest.fixture
def families(con):
    """A few households with their dictionary and edits; fixtures/families.sql says what is wrong with which."""
    con.execute((FIXTURES / "families.sql").read_text())
    return con


@pytest.fixture(scope="session")
def postgres_if_installed():
    """The URL of a real server, started here on loopback."""
    initdb = shutil.which("initdb") or next(Path("/usr/lib/postgresql").glob("*/bin/initdb"), None)
    if not initdb:
        yield None
        return
    # The server will not run as root.
    user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [Path(initdb).with_name(program), "-D", Path(folder, "data"), *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run(
            "initdb",
            "-U",
            "census",
            "-A",
            "scram-sha-256",
            "-E",
            "UTF8",
            "-N",
            "--locale=C",
            f"--pwfile={folder}/password",
        )
        run("pg_ctl", "-w", "-l", f"{folder}/log", "-o", f"-p {port} -h 127.0.0.1 -k {folder}", "start")
        yield f"postgresql://census:{PASSWORD}@127.0.0.1:{port}/postgres"
        run("pg_ctl", "-m", "immediate", "stop")
