"""A real Dask scheduler and worker processes, started here on loopback."""

import json
import socket
import subprocess
import sys
import time

import distributed
import pytest

import canceis_db
from canceis_db.command.cli import main
from canceis_db.methods.nim import levels
from canceis_db.runtime import cluster
from helpers import census, snapshot

SCRIPT = """
    CALL canceis_nim('n', ['age', 'relationship'], group_by := ['district'], min_donors := 1, detail := true);
    CALL canceis_em('e', ['sex', 'marital'], group_by := ['district']);
    CALL canceis_uncertainty('u', ['age', 'sex'], replicates := 4);
"""
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def started(tmp_path):
    """The scheduler's address, and its two workers."""
    processes = []

    def start(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOCAL, *arguments]
        (folder := tmp_path / str(len(processes))).mkdir()
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    file = tmp_path / "scheduler.json"
    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        for _ in range(2):
            start("worker", "--scheduler-file", file, "--nthreads", "1", "--no-nanny")
        with distributed.Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_result_even_if_a_worker_is_killed(con, started, monkeypatch, capsys):
    address, workers = started
    monkeypatch.setattr(levels, "RECORDS_PER_BATCH", 500)
    census(con, 3000)
    con.execute(SCRIPT).fetchall()
    sent, send = [], cluster.Cluster.map

    def watched(self, work, items):
        futures = send(self, work, items)
        sent.append(type(work).__name__)
        if len(sent) == 2:
            # It holds a batch and has shares of it still to do.
            while not any(future.done() for future in futures):
                time.sleep(0.005)
            workers[0].kill()
        return futures

    monkeypatch.setattr(cluster.Cluster, "map", watched)
    with canceis_db.connect(cluster=address) as remote:
        census(remote, 3000)
        remote.execute(SCRIPT).fetchall()
        assert snapshot(remote) == snapshot(con)
        assert set(sent) == {"_Search", "Draws", "_Replicating"}
        assert sent.count("_Search") > 5
        assert "on this machine" not in capsys.readouterr().err
        for own in (con, remote):
            own.execute("CREATE TABLE bonus AS SELECT 1 AS years")
            own.execute("CALL canceis_update('older', 'UPDATE processing.persons SET age = age + years FROM bonus')")
            own.execute("CALL canceis_uncertainty('v', ['age'], replicates := 2)").fetchall()
        assert snapshot(remote) == snapshot(con)
        assert "Replicates were made on this machine" in capsys.readouterr().err


def test_a_scheduler_that_cannot_be_reached_is_named(capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert main(["run", "-c", "SELECT 1", "--cluster", address]) == 1
    assert f"no Dask scheduler answers at '{address}'" in capsys.readouterr().err
