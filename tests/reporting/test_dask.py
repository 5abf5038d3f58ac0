"""A real scheduler and two workers on loopback, each a process with a folder of its own."""

import contextlib
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from twins import FAMILIES, code_and_factory, simulated

import bayes_sfa as sfa
from bayes_sfa import cli
from bayes_sfa.errors import IdentificationWarning
from bayes_sfa.fitting.sampling import sample

distributed = pytest.importorskip("distributed")

STUDY = """
data = { file = "rice.csv", unit = "FMERCODE", time = "YEARDUM" }
defaults = { family = "persistent", formula = "log(PROD) ~ log(AREA) + log(NPK)" }
models.lasting = { priors.sigma_u = { distribution = "HalfNormal", sigma = 1 } }
models.none = { inefficiency = "none" }
"""
SERVER = """
import asyncio, sys
from distributed import Scheduler, Worker

async def serve():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if len(sys.argv) == 1:
        node = Scheduler(port=0, **local)
    else:
        node = Worker(sys.argv[1], nthreads=1, memory_limit=0, local_directory=".", **local)
    async with node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(serve())
"""


@pytest.fixture
def cluster(tmp_path_factory):
    """The scheduler's address, and the workers' processes by address."""
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            command, folder = [sys.executable, "-c", SERVER, *arguments], tmp_path_factory.mktemp("node")
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
            )
            stack.callback(process.kill)
            return process

        def address(process):
            line = process.stdout.readline().strip()
            assert line.startswith("tcp://127.0.0.1:")
            return line

        scheduler = address(start())
        yield scheduler, {address(worker): worker for worker in [start(scheduler), start(scheduler)]}


@pytest.mark.filterwarnings("ignore:.*outlying row. FMERCODE 30, YEARDUM 8")
@pytest.mark.validate
def test_results_equal_the_serial_ones_though_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    scheduler, workers = cluster
    monkeypatch.chdir(tmp_path)
    sfa.datasets.load("rice_philippines").frame.to_csv("rice.csv", index=False)
    Path("study.toml").write_text(STUDY)

    with distributed.Client(scheduler, set_as_default=False) as client:

        def kill_a_busy_worker():
            for _ in range(10_000):
                if busy := [worker for worker, jobs in client.processing().items() if jobs]:
                    workers[busy[0]].kill()
                    return busy[0]
                time.sleep(0.01)

        with ThreadPoolExecutor(1) as thread:
            killed = thread.submit(kill_a_busy_worker)
            assert cli.main(["run", "study.toml", "--out", "remote", "--scheduler", scheduler]) == 0
        assert set(client.nthreads()) == set(workers) - {killed.result()} != set(workers)

        with pytest.warns(IdentificationWarning, match="does not reproduce"):
            serial = sfa.run_study("study.toml", "serial").fits
        tables = [path.relative_to("serial") for path in Path("serial").rglob("*.csv")]
        assert len(tables) == 5
        for table in tables:
            assert Path("remote", table).read_bytes() == Path("serial", table).read_bytes()

        here, there = (
            sfa.prior_sensitivity(serial["lasting"], median_efficiency=(), width=2, executor=executor).table
            for executor in (None, client.get_executor())
        )
        pd.testing.assert_frame_equal(here, there, check_exact=True)


@pytest.mark.validate
def test_hand_written_models_are_fitted_on_workers(cluster):
    settings = {"seed": 1, "draws": 20, "tune": 30, "chains": 1, "retries": 0, "progressbar": False}
    models = [code_and_factory(family, *simulated(family, units=12))[0] for family in FAMILIES]
    with distributed.Client(cluster[0], set_as_default=False) as client:
        fits = client.gather([client.submit(sfa.fit, model, **settings) for model in models])
    for model, remote in zip(models, fits, strict=True):
        local = sample(model, **settings)
        pd.testing.assert_frame_equal(remote.summary(), local.summary())
        pd.testing.assert_frame_equal(remote.efficiency(), local.efficiency())
        assert remote.model is not None


def test_an_address_with_no_scheduler_is_one_message(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sfa.datasets.load("rice_philippines").frame.to_csv("rice.csv", index=False)
    Path("study.toml").write_text(STUDY)
    impatient = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "200ms"})
    with socket.socket() as deaf, impatient:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert cli.main(["run", "study.toml", "--out", "out", "--scheduler", address]) == 2
    assert capsys.readouterr().err.startswith(f"Error: No Dask scheduler answers at {address}")
    assert not Path("out").exists()
