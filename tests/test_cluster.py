"""A real Dask scheduler and worker processes, started here on loopback."""

import json
import socket
import subprocess
import sys
import time
from functools import partial

import distributed
import pytest

import canceis_db
from canceis_db.command.cli import main
from canceis_db.engine import cluster
from canceis_db.methods.nim import levels
from canceis_db.methods.nim import remote as nim_remote
from canceis_db.records import parts
from helpers import census, refused, snapshot, value

SCRIPT = """
    CALL canceis_nim('n', ['age', 'relationship'], group_by := ['district'], min_donors := 1, detail := true);
    CALL canceis_nim('h', ['hours'], match := ['tenure', 'sex'], group_by := ['region', 'district'], per := 'member');
    CALL canceis_em('e', ['sex', 'marital'], group_by := ['district']);
    CALL canceis_uncertainty('u', ['age', 'sex'], replicates := 4);
"""
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def started(tmp_path):
    """The scheduler's address, the scheduler and its two workers, and what starts another worker."""
    processes = []

    def start(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOCAL, *arguments]
        (folder := tmp_path / str(len(processes))).mkdir()
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    file = tmp_path / "scheduler.json"
    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        add_worker = partial(start, "worker", "--scheduler-file", file, "--nthreads", "1", "--no-nanny")
        for _ in range(2):
            add_worker()
        with distributed.Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text())["address"], processes, add_worker
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_result_is_the_local_one_even_if_a_worker_is_killed(con, started, monkeypatch, capsys):
    address, processes, _ = started
    monkeypatch.setattr(levels, "RECORDS_PER_BATCH", 300)
    monkeypatch.setattr(parts, "FEWEST_RECORDS", 300)
    census(con, 2400)
    con.execute(SCRIPT).fetchall()
    sent, send = [], cluster.Cluster.map

    def watched(self, work, items):
        futures = send(self, work, items)
        sent.append(type(work).__name__)
        if len(sent) == 2:
            # One of them has a result that is not fetched yet.
            while not any(future.done() for future in futures):
                time.sleep(0.005)
            processes[1].kill()
        return futures

    monkeypatch.setattr(cluster.Cluster, "map", watched)
    kept, keep = [], nim_remote._keep
    monkeypatch.setattr(nim_remote, "_keep", lambda db, found: kept.append(found) or keep(db, found))
    with canceis_db.connect(cluster=address) as remote:
        census(remote, 2400)
        remote.execute(SCRIPT).fetchall()
        assert snapshot(remote) == snapshot(con)
        assert set(sent) == {"_Editing", "_Search", "Draws", "_Replicating"}
        assert sent.count("_Editing") > 5
        assert len(kept) == sent.count("_Editing")
        assert "on this machine" not in capsys.readouterr().err
        for own in (con, remote):
            own.execute("CREATE TABLE bonus AS SELECT 1 AS years")
            own.execute("CALL canceis_update('older', 'UPDATE processing.persons SET age = age + years FROM bonus')")
            own.execute("CALL canceis_uncertainty('v', ['age'], replicates := 2)").fetchall()
        assert snapshot(remote) == snapshot(con)
        assert "Replicates were made on this machine" in capsys.readouterr().err


def test_a_step_waits_for_a_worker_to_come_back_but_not_for_ever(started, monkeypatch):
    address, processes, add_worker = started
    processes[1].kill()
    send, mishaps = cluster.Cluster.map, []

    def unlucky(self, work, items):
        while mishaps:
            mishaps.pop(0)()
        return send(self, work, items)

    monkeypatch.setattr(cluster.Cluster, "map", unlucky)
    with canceis_db.connect(cluster=address) as remote:
        census(remote, 100)
        step = "SELECT imputed FROM canceis_nim('n', ['age'])"
        with monkeypatch.context() as hurried, refused(remote, "has had no worker", "Nothing was changed"):
            hurried.setattr(cluster, "_PATIENCE_SECONDS", 0.3)
            mishaps += [processes[2].kill]
            value(remote, step)
        mishaps.append(add_worker)
        assert value(remote, step) > 0
        with monkeypatch.context() as hurried, refused(remote, "scheduler", "Nothing was changed"):
            hurried.setattr(cluster, "_PATIENCE_SECONDS", 0.3)
            hurried.setattr(cluster, "_CONNECT_SECONDS", 1)
            mishaps.append(processes[0].kill)
            value(remote, step)


def test_a_scheduler_that_cannot_be_reached_is_named(capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert main(["run", "-c", "SELECT 1", "--cluster", address]) == 1
    assert f"no Dask scheduler answers at '{address}'" in capsys.readouterr().err
