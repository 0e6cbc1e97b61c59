import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

import canceis_db
from helpers import FIXTURES, PASSWORD


@pytest.fixture
def con():
    with canceis_db.connect() as connection:
        connection.execute("SET VARIABLE fixtures = ?", [str(FIXTURES)])
        yield connection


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
