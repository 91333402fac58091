"""A real dask scheduler and two workers, on loopback."""

import json
import socket
import subprocess
import threading
import time
from pathlib import Path

import pytest

from tests.helpers import contents, summary, write_study

MODEL = """
import os, time
from pathlib import Path
from helper import NOISE
SHIFT = float(Path("inputs/shift.txt").read_text())
def simulate(params, rng):
    with open(os.environ["CALLS"], "a") as log:
        log.write(f"{os.environ.get('WORKER')} {Path(__file__).parent}\\n")
    time.sleep(0.01 if "WORKER" in os.environ else 0)
    return {"y": params["a"] + SHIFT + NOISE * rng.standard_normal()}
"""


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    (tmp_path / "calls").touch()
    (tmp_path / "elsewhere").mkdir()
    started = []

    def start(*arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path / "elsewhere"}
        started.append(
            subprocess.Popen(
                [
                    "dask",
                    *arguments,
                    "--host",
                    "127.0.0.1",
                    "--no-dashboard",
                    "--dashboard-address",
                    "127.0.0.1:0",
                ],
                **quiet,
            )
        )

    try:
        file = tmp_path / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().endswith("}")):
            assert started[0].poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        for name in "AB":
            monkeypatch.setenv("WORKER", name)
            start("worker", address, "--nthreads", "1", "--no-nanny")
        monkeypatch.delenv("WORKER")
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=200)
        yield address, started
    finally:
        for process in started:
            process.kill()
            process.wait()


def kill_after(calls, process):
    def watch():
        log, deadline = Path("calls").resolve(), time.monotonic() + 200
        wanted = log.read_text().count("\n") + calls
        while log.read_text().count("\n") < wanted and time.monotonic() < deadline:
            time.sleep(0.02)
        process.kill()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    return thread


@pytest.mark.slow
def test_a_cluster_gives_the_same_bytes_even_when_it_loses_a_worker(cli, cluster, tmp_path):
    address, (scheduler, first_worker, _) = cluster
    study = write_study(tmp_path / "study", MODEL, rest="[fit]\nparticles = 100\ngenerations = 2")
    (study.parent / "helper.py").write_text("NOISE = 0.1\n")
    (study.parent / "inputs").mkdir()
    (study.parent / "inputs" / "shift.txt").write_text("0.05")
    cli("fit", study, "--out", "local", "--jobs", 1)

    Path("calls").write_text("")
    cli("fit", study, "--out", "remote", "--scheduler", address)
    workers, folders = zip(
        *(line.split(" ", 1) for line in Path("calls").read_text().splitlines()), strict=True
    )
    assert set(workers) == {"A", "B"}
    assert str(study.parent) not in folders  # They ran the copies that were sent.
    assert contents("remote") == contents("local")

    killer = kill_after(150, first_worker)
    cli("fit", study, "--out", "wounded", "--scheduler", address)
    assert not killer.is_alive()
    assert contents("wounded") == contents("local")

    cli("init", "households", "survey")
    for out, where in [("here", ("--jobs", 1)), ("there", ("--scheduler", address))]:
        cli("simulate", "survey", "--out", out, *where)
    assert contents("here") == contents("there")

    kill_after(150, scheduler)
    assert "resumes" in cli("fit", study, "--out", "orphaned", "--scheduler", address, expect=1)
    assert summary("orphaned")["status"] == "failed"
    cli("fit", study, "--out", "orphaned", "--jobs", 1)
    assert contents("orphaned") == contents("local")


def test_an_unreachable_scheduler_fails_before_a_folder_is_made(cli, tmp_path):
    with socket.socket() as ours:  # Bound by this test, and never listening.
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "No dask scheduler answers" in cli(
            "fit", write_study(tmp_path), "--out", "run", "--scheduler", address, expect=1
        )
    assert not Path("run").exists()


def test_a_large_input_travels_once_and_not_with_each_task():
    import pickle

    import numpy as np

    from calibration._evaluation.payloads import unpack
    from calibration._evaluation.workers import Workers

    with Workers(2, None).shared(np.arange(100_000), local=True) as payload:
        assert len(pickle.dumps(payload)) < 1000
        assert unpack(payload.filled()).sum() == np.arange(100_000).sum()
