"""A study on a real Dask scheduler with two worker processes, all on loopback."""

import json
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

from qos_app import simulate
from qos_app.simulator import cluster
from tests.simulator.support import timeless, write_fickle
from tests.support import wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path_factory):
    """The scheduler's address, and the workers by name."""
    home = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "dask", *words, *LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=home))
            stack.callback(process.kill)
            return process

        card = home / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", card)
        wait_for(lambda: card.exists() and card.read_text().endswith("}"), "the scheduler")
        address = json.loads(card.read_text())["address"]
        alone = ["--no-nanny", "--nthreads", "1", "--local-directory", home]
        workers = {name: start("worker", address, "--name", name, *alone) for name in "ab"}
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_the_figures_are_the_same_though_the_files_are_gone_and_a_worker_is_killed(
    dask, folder, monkeypatch
):
    (address, workers), shares = dask, []
    Path("demands.csv").write_text("src,dst,demand\nSeattle,Atlanta,1\nDenver,Chicago,2\n")
    study = {"algorithm": ["auto", write_fickle(folder / "thesis")], "demands": "demands.csv"}
    study |= {"topology": "demo", "load": 20, "bandwidth_mbps": 10, "arrivals": 120, "runs": 3}
    here = simulate(**study)
    submit = Client.submit

    def hide_the_files_and_submit(*arguments, **options):
        shutil.rmtree(folder / "thesis", ignore_errors=True)
        Path("demands.csv").unlink(missing_ok=True)
        return submit(*arguments, **options)

    def kill_a_worker(share):
        shares.append(share)
        workers["a"].kill()

    monkeypatch.setattr(Client, "submit", hide_the_files_and_submit)
    there = simulate(**study, cluster=address, progress=kill_a_worker)
    assert list(map(timeless, there)) == list(map(timeless, here))
    assert shares == [done / 6 for done in range(1, 7)]

    with pytest.raises(ValueError, match="raised ZeroDivisionError"):
        simulate("link.csv", 1, 1, lambda *_: 1 / 0, arrivals=10, runs=2, cluster=address)


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(OSError, match=address):
            simulate("link.csv", 1, 1, cluster=address)
