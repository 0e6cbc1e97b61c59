import gc
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from itertools import groupby
from pathlib import Path

import pytest

# Before numba is imported. A kernel that reads past an array then fails its test.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
# The tests run side by side, so a thread that spins while it waits takes the other's core.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import canceis_db
from helpers import FIXTURES, PASSWORD, column

# As the command does: the libraries and the compiler make millions of lasting objects.
gc.set_threshold(200_000)

# These start processes or run whole scripts, and are left out of `make quick`.
SLOW = ("crashes", "cluster", "limits", "notebook", "examples", "report", "any_order", "servers", "releases")
SLOW += ("odbc",)
WITHOUT_KERNELS = ("misreads", "fuzz", "dwelling_macros", "align", "census", "edits")
WITHOUT_KERNELS += ("text_files", "workbooks", "write_back", "odbc")
# Whole scripts on the real decks, long simulations, and further cases of a kind that stays. `make long` runs them.
LONG = re.compile(
    r"test_examples.py::test_(family_links|the_whole_questionnaire|household_em)|from_every_format"
    r"|matches_its_enumeration_and_plain_reruns|learns_the_links\[text|no_setting_changes_a_chain"
    r"|degenerate_table\[(one|lone|clean)|work_everywhere\[(rowid|step)|whole_dwelling_example_can_be_replayed"
    r"|household_context_guides_members|degenerate_table\[null|work_everywhere\[unit"
    r"|share_of_the_filter\[(0|100)|whole_or_not_at_all\[each|waits_for_a_worker|a_sample_of_areas_scales_up"
    r"|views_macros_and_full_names\[\(FROM|another_tables_count\[(max_uses|reorder|weights)"
    r"|test_odbc.py::test_(what_others_changed|a_change_that_is_committed).*\[postgres"
)


def mark_quick(items):
    """The first and the middle test of each file, so that a new file takes part by itself."""
    for path, group in groupby(items, lambda item: item.path):
        own = list(group)
        if path.stem == "test_sources":
            chosen = own
        else:
            chosen = [] if path.stem.removeprefix("test_") in SLOW else [own[0], own[len(own) // 2]]
        for item in chosen:
            item.add_marker("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The second worker starts at the middle. It gets tests that need no kernel while the first compiles them."""
    for item in items:
        if LONG.search(item.nodeid):
            item.add_marker("long")
    mark_quick([item for item in items if not LONG.search(item.nodeid)])
    plain = [item for item in items if item.path.stem.removeprefix("test_") in WITHOUT_KERNELS]
    others, middle = [item for item in items if item not in plain], len(items) // 2
    items[:] = others[:middle] + plain + others[middle:]


@pytest.fixture(scope="session")
def shared_connection():
    """Adding the procedures to a connection takes longer than most tests, and so does filling a database."""
    with canceis_db.connect() as connection:
        # The tests run side by side, and on so few rows a second thread only waits. Others connect themselves.
        connection.execute("SET threads = 1; SET external_threads = 1; SET VARIABLE fixtures = ?", [str(FIXTURES)])
        connection.execute("ATTACH ':memory:' AS no_tables; COPY FROM DATABASE memory TO no_tables")
        connection.execute((FIXTURES / "families.sql").read_text())
        connection.execute("ATTACH ':memory:' AS with_families; COPY FROM DATABASE memory TO with_families")
        yield connection


def start_from(connection, database):
    connection.execute(f"""USE {database}; DETACH memory; ATTACH ':memory:' AS memory;
        COPY FROM DATABASE {database} TO memory; USE memory""")
    return connection


@pytest.fixture
def con(shared_connection, request):
    """A new database."""
    connection = start_from(shared_connection, "with_families" if "families" in request.fixturenames else "no_tables")
    connection.execute("SET VARIABLE fixtures = ?", [str(FIXTURES)])
    yield connection
    left = """SELECT 'RESET VARIABLE "' || name || '"' FROM duckdb_variables()
        UNION ALL SELECT 'DROP TABLE "' || table_name || '"' FROM duckdb_tables() WHERE temporary
        UNION ALL SELECT 'DROP VIEW "' || view_name || '"' FROM duckdb_views() WHERE temporary AND NOT internal"""
    connection.execute(";".join([*column(connection, left), "RESET TimeZone; RESET memory_limit"]))


@pytest.fixture
def families(con):
    """A few households with their dictionary and edits; fixtures/families.sql says what is wrong with which."""
    return con


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def mariadb():
    """The address of a real server, started here on loopback. The user `census` may do anything."""
    program = shutil.which("mariadbd") or shutil.which("/usr/sbin/mariadbd") or pytest.skip("MariaDB is not installed")
    with tempfile.TemporaryDirectory() as folder:
        port, ready = free_port(), Path(folder, "socket")
        Path(folder, "users.sql").write_text(
            f"GRANT ALL ON *.* TO census IDENTIFIED BY '{PASSWORD}' WITH GRANT OPTION;"
        )
        settings = ["--no-defaults", f"--datadir={folder}/data", "--innodb-log-file-size=8M", "--skip-name-resolve"]
        settings += ["--innodb-flush-method=nosync", "--debug-no-sync"] + ["--user=root"] * (os.geteuid() == 0)
        subprocess.run(["mariadb-install-db", *settings, "--skip-test-db"], check=True, capture_output=True)
        settings += [f"--port={port}", "--bind-address=127.0.0.1", f"--socket={ready}", f"--log-error={folder}/log"]
        with subprocess.Popen(
            [program, *settings, f"--init-file={folder}/users.sql"], stderr=subprocess.DEVNULL
        ) as server:
            while not ready.exists() and server.poll() is None:
                time.sleep(0.05)
            yield f"odbc:Driver={{MariaDB Unicode}};Server=127.0.0.1;Port={port};UID=census;PWD={PASSWORD}"
            server.kill()


@pytest.fixture(scope="session")
def postgres_if_installed():
    """The URL of a real server, started here on loopback."""
    initdb = shutil.which("initdb") or next(Path("/usr/lib/postgresql").glob("*/bin/initdb"), None)
    if not initdb:
        yield None
        return
    # The server will not run as root.
    user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        port = free_port()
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
