"""Sweeps on a Dask cluster that fails. Its processes are the test's own, on loopback."""

import json
import logging
import os
import signal
import socket
import subprocess
import sys
import time

import pytest

import psa_explorer as psa
from psa_explorer.cli import main
from psa_explorer.model_file import write_model
from psa_explorer.sweeps import cluster, workers

distributed = pytest.importorskip("distributed")

MM1 = psa.Polling(arrival_rates=[0.5], service_rates=[1], bernoulli=[1])
RATES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# What a process runs before Dask.
WITHOUT_US = "import sys; sys.modules['psa_explorer'] = None"
ANOTHER_RELEASE = (
    "from psa_explorer.solver.base.sources import SOURCES; SOURCES['psa_explorer.solver'] += '#'"
)
FIRST_RELEASE = "import sys, psa_explorer; sys.modules['psa_explorer.solver.base.sources'] = None"


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, part, before, *words):
        code = f"{before}\nfrom distributed.cli.dask_{part} import main; main()"
        with (self.folder / "log").open("a") as log:
            command = [sys.executable, "-c", code, *words, *LOOPBACK]
            self.started.append(subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log))
        return self.started[-1]

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self.start("scheduler", WITHOUT_US, "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert self.scheduler.poll() is None, (self.folder / "log").read_text()
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self, before=""):
        with distributed.Client(self.address, set_as_default=False) as client:
            count = len(client.nthreads())
            worker = self.start("worker", before, self.address, "--no-nanny", "--nthreads", "1")
            client.wait_for_workers(count + 1, timeout=120)
        return worker


@pytest.fixture
def dask(tmp_path, monkeypatch):
    monkeypatch.setenv("PSA_EXPLORER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2.0)
    processes = Processes(tmp_path)
    try:
        processes.start_scheduler()
        yield processes
    finally:
        for process in processes.started:
            process.kill()
            process.wait()


def after_the_first_result(monkeypatch, mishap):
    """Returns the list of the results that arrive."""
    arrived, received = [], workers._received

    def receive(*parts):
        arrived.append(received(*parts))
        if len(arrived) == 1:
            mishap()
        return arrived[-1]

    monkeypatch.setattr(workers, "_received", receive)
    return arrived


@pytest.mark.parametrize(
    ("victim", "how", "words"),
    [
        ("worker", "SIGTERM", "has had no workers"),
        ("scheduler", "SIGKILL", "stopped answering"),
        ("scheduler", "SIGSTOP", "stopped answering"),
    ],
)
def test_a_cluster_that_goes_ends_the_sweep_and_its_results_stay(
    dask, monkeypatch, capsys, caplog, victim, how, words
):
    if not hasattr(signal, how):
        pytest.skip(f"There is no {how} here.")
    process = {"worker": dask.start_worker(), "scheduler": dask.scheduler}[victim]

    def mishap():
        monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 1.0)
        os.kill(process.pid, getattr(signal, how))
        if how != "SIGSTOP":
            process.wait()

    arrived = after_the_first_result(monkeypatch, mishap)
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)  # to caplog
    file = dask.folder / "model.toml"
    file.write_text(write_model(MM1))
    vary = "arrival_rates=" + ",".join(map(str, RATES))
    command = ["sweep", str(file), "--vary", vary, "--measure", "E[L]", "--json"]
    assert main([*command, "--scheduler", dask.address]) == 2
    assert words in capsys.readouterr().err
    assert "Traceback" not in caplog.text

    solved_here, solve = [], workers._solve_here
    monkeypatch.setattr(workers, "_solve_here", lambda *parts: solved_here.append(1) or solve(*parts))
    assert main([*command, "--workers", "1"]) == 0
    values = [row["value"] for row in json.loads(capsys.readouterr().out)["results"]]
    assert values == pytest.approx([rate / (1 - rate) for rate in RATES], rel=1e-4)
    assert len(solved_here) == len(RATES) - len(arrived) < len(RATES)


@pytest.mark.parametrize(
    ("before", "words"),
    [(WITHOUT_US, "cannot import"), (ANOTHER_RELEASE, "another release"), (FIRST_RELEASE, "another release")],
    ids=["without us", "another release", "the first release"],
)
def test_an_unfit_worker_is_named_on_connecting(dask, before, words):
    dask.start_worker(before)
    with pytest.raises(psa.ModelError, match=rf"worker at tcp://127.0.0.1:\d+ .*{words}.*Install"):
        workers.Workers(None, dask.address)


def test_a_sweep_waits_for_a_new_worker_and_checks_it_too(dask, monkeypatch):
    worker = dask.start_worker()

    def replace():
        worker.terminate()
        worker.wait()
        dask.start("worker", WITHOUT_US, dask.address, "--no-nanny")

    after_the_first_result(monkeypatch, replace)
    with pytest.raises(psa.ModelError, match="a worker cannot import"):
        psa.sweep(MM1, {"arrival_rates": RATES}, scheduler=dask.address)


def test_a_scheduler_without_workers(dask):
    with pytest.raises(psa.ModelError, match="has no workers"):
        psa.sweep(MM1, {"load": [0.5]}, scheduler=dask.address)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as held, pytest.raises(psa.ModelError, match="nothing answers"):
        held.bind(("127.0.0.1", 0))
        psa.sweep(MM1, {"load": [0.5]}, scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")
