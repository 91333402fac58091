"""Killed runs, full disks, extended fits, and folders that must be refused."""

import re
import resource
import shutil
import signal
import sqlite3
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import calibration
from calibration import StudyError
from calibration._evaluation import checkpoint
from priors import Uniform
from results import RunFolderError, open_run
from targets import Target
from tests.helpers import assert_all_end, contents, fit, noisy, summary, write_study

UNIT = {"a": Uniform(0, 1)}
LOGGED = """
import os, time
def simulate(params, rng):
    with open(os.environ["CALLS"], "a") as log:
        log.write(".")
    time.sleep(float(os.environ["PAUSE"]) * params["a"])
    return {"y": params["a"] + 0.1 * rng.standard_normal()}
"""


class Interrupting:
    """A simulator that counts its calls, and is interrupted at one of them."""

    def __init__(self, stochastic=True):
        self.stochastic = stochastic
        self._calls, self._stop_at = 0, None

    def simulate(self, params, rng):
        self._calls += 1
        if self._calls == self._stop_at:
            raise KeyboardInterrupt
        return noisy(params, rng) if self.stochastic else {"y": params["a"]}


NORMAL = Target("y", 0.5, "normal", sd=0.1)
COMMANDS = {
    "pmc": lambda model, **run: fit(model, UNIT, Target("y", 0.5), particles=200, generations=3, **run),
    "wasserstein": lambda model, **run: fit(
        model,
        UNIT,
        Target("y", 0.5),
        method="wasserstein",
        second_stage=True,
        particles=60,
        generations=2,
        **run,
    ),
    "pyabc": lambda model, **run: fit(
        model, UNIT, Target("y", 0.5), method="pyabc", particles=50, generations=2, **run
    ),
    "profile": lambda model, **run: fit(
        model, UNIT, NORMAL, method="profile", points=20, replicates=4, rounds=2, **run
    ),
    "tempering": lambda model, **run: fit(model, UNIT, NORMAL, method="tempering", particles=200, **run),
    "emulator": lambda model, **run: fit(
        model, UNIT, Target("y", 0.5), method="emulator", max_simulations=300, **run
    ),
    "mle": lambda model, **run: fit(model, UNIT, NORMAL, method="mle", starts=3, **run),
    "sweep": lambda model, **run: calibration.sweep(
        model, values={"a": range(30)}, replicates=100, jobs=1, progress=False, **run
    ),
    "check": lambda model, **run: calibration.check(
        model, UNIT, Target("y", 0.5), datasets=4, particles=50, generations=2, jobs=1, progress=False, **run
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "pmc")) for name in COMMANDS]
)
def test_every_command_resumes_from_random_moments_to_the_same_bytes(tmp_path, name):
    whole, model = (Interrupting(name not in ("mle", "tempering")) for _ in range(2))
    COMMANDS[name](whole, out=tmp_path / "whole")
    for stop_at in np.sort(np.random.default_rng(1).choice(whole._calls - 1, 10, replace=False)) + 1:
        model._stop_at = stop_at
        with pytest.raises(KeyboardInterrupt):
            COMMANDS[name](model, out=tmp_path / "broken")
        assert summary(tmp_path / "broken")["status"] == "incomplete"
    model._calls, model._stop_at = 0, None
    COMMANDS[name](model, out=tmp_path / "broken")
    assert model._calls < whole._calls
    assert contents(tmp_path / "broken") == contents(tmp_path / "whole")


@pytest.fixture
def slow_study(tmp_path, monkeypatch):
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    monkeypatch.setenv("PAUSE", "0")
    (tmp_path / "calls").touch()
    return write_study(tmp_path / "study", LOGGED, rest="[fit]\nparticles = 300\ngenerations = 4")


def start_and_wait_for(calls, study, out, jobs):
    log = study.parents[1] / "calls"
    wanted = log.stat().st_size + calls
    process = subprocess.Popen(
        ["hearthfit", "fit", study, "--out", out, "--jobs", str(jobs)],
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
    )
    while log.stat().st_size < wanted:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


@pytest.mark.slow
def test_real_kills_at_random_moments_lose_little_and_leave_no_process(
    cli, slow_study, tmp_path, monkeypatch
):
    cli("fit", slow_study, "--out", "whole", "--jobs", 1)
    total, rng = (tmp_path / "calls").stat().st_size, np.random.default_rng(3)
    monkeypatch.setenv("PAUSE", "0.012")
    for number, jobs in [
        (signal.SIGKILL, 2),
        (signal.SIGINT, 4),
        (signal.SIGKILL, 1),
        (signal.SIGTERM, 2),
        (signal.SIGKILL, 2),
    ]:
        process = start_and_wait_for(rng.integers(250, 550), slow_study, tmp_path / "killed", jobs)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        said = process.communicate()[1]
        assert number == signal.SIGKILL or ("same command resumes" in said and "Traceback" not in said)
        assert_all_end(children)
    monkeypatch.setenv("PAUSE", "0")
    before = (tmp_path / "calls").stat().st_size
    cli("fit", slow_study, "--out", "killed", "--jobs", 1)
    assert (tmp_path / "calls").stat().st_size - before < total - 300
    assert contents("killed") == contents("whole")


@pytest.mark.slow
def test_a_second_writer_is_refused_and_the_first_is_unharmed(cli, slow_study, tmp_path, monkeypatch):
    cli("fit", slow_study, "--out", "alone", "--jobs", 1)
    first = start_and_wait_for(5, slow_study, tmp_path / "shared", 1)
    first.send_signal(signal.SIGSTOP)
    try:
        assert "Another process is writing" in cli("fit", slow_study, "--out", "shared", expect=2)
    finally:
        first.send_signal(signal.SIGCONT)
    first.communicate()
    assert contents("shared") == contents("alone")


@pytest.mark.slow
def test_a_full_disk_ends_cleanly_and_resumes(command, cli, tmp_path):
    study = write_study(tmp_path / "study", rest="[fit]\nparticles = 2000\ngenerations = 3")
    cli("fit", study, "--out", "whole", "--jobs", 1)
    for room in (2000, 60_000):
        limit = lambda room=room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))  # noqa: E731
        said = command("fit", study, "--out", "full", "--jobs", 1, expect=1, preexec_fn=limit).stderr
        assert "Free some space" in said
        assert "Traceback" not in said
    cli("fit", study, "--out", "full", "--jobs", 1)
    assert contents("full") == contents("whole")


@pytest.mark.parametrize(("key", "less", "more"), [("generations", 2, 4), ("max_simulations", 4000, 7000)])
@pytest.mark.slow
def test_raising_a_limit_extends_a_finished_fit(tmp_path, key, less, more):
    model = Interrupting()
    first = fit(model, UNIT, Target("y", 0.5), particles=300, out=tmp_path / "extended", **{key: less})
    model._calls = 0
    second = fit(model, UNIT, Target("y", 0.5), particles=300, out=tmp_path / "extended", **{key: more})
    assert (
        model._calls <= second.info["simulations"] - first.info["simulations"] + 200 + 10
    )  # Predictions, replays.
    fit(model, UNIT, Target("y", 0.5), particles=300, out=tmp_path / "direct", **{key: more})
    assert contents(tmp_path / "extended") == contents(tmp_path / "direct")


@pytest.mark.usefixtures("undrawn")
def test_a_search_under_a_changed_limit_equals_one_that_had_it_from_the_start(tmp_path):
    def model(a, b):
        return {"y": [a + b, b**2 if b < 0.55 else np.nan]}

    def search(limit, folder):
        priors, target = UNIT | {"b": Uniform(0, 1)}, Target("y", [1, 0.25], "normal", sd=0.05)
        return fit(
            model, priors, target, method="mle", starts=2, max_simulations=limit, out=tmp_path / folder
        ).info

    for limit in (300, 5000, 250):
        assert search(limit, "changed") == search(limit, str(limit))


@pytest.mark.usefixtures("undrawn")
def test_a_check_that_goes_on_to_new_data_sets_does_not_call_its_work_useless(tmp_path, capsys):
    settings = {"particles": 30, "generations": 1, "jobs": 1, "progress": False, "out": tmp_path}
    for datasets in (2, 3):
        calibration.check(noisy, UNIT, Target("y", 0.5), datasets=datasets, **settings)
    assert re.fullmatch(r"\d+ saved simulations were reused. As a test.*\n", capsys.readouterr().err)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_an_interrupted_run_leaves_no_temporary_folder(slow_study, tmp_path, monkeypatch, number):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    monkeypatch.setenv("PAUSE", "0.04")
    previous = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
    process = start_and_wait_for(200, slow_study, tmp_path / "run", 2)
    signal.signal(signal.SIGHUP, previous)
    assert len(list((tmp_path / "temporary").glob("hearthfit-*"))) > 1
    process.send_signal(number)
    assert "same command resumes" in process.communicate()[1]
    assert not list((tmp_path / "temporary").iterdir())


def test_a_changed_study_is_refused_with_the_folder_untouched(cli, tmp_path):
    model = """
        from pathlib import Path
        from helper import NOISE
        SHIFT = float((Path(__file__).parent / "shift.txt").read_text())
        def simulate(params, rng):
            return {"y": params["a"] + SHIFT + NOISE * rng.standard_normal()}
    """
    study = write_study(tmp_path, model, target='data = "y.csv"')
    for name, text in {"y.csv": "y\n0.5\n", "helper.py": "NOISE = 0.1\n", "shift.txt": "0.0"}.items():
        Path(name).write_text(text)
    cli("fit", study, "--out", "run", "--jobs", 1)
    before = contents("run", checkpoint=True)
    changes = [
        ("study.toml", "high = 1", "high = 2", "the priors"),
        ("study.toml", "particles = 60", "particles = 61", "the fit's settings"),
        ("y.csv", "0.5", "0.6", "y.csv"),
        ("model.py", "+ SHIFT", "- SHIFT", "model.py"),
        ("helper.py", "0.1", "0.25", "helper.py"),
        ("shift.txt", "0.0", "0.1", "shift.txt"),
    ]
    for name, old, new, named in changes:
        original = Path(name).read_text()
        Path(name).write_text(original.replace(old, new))
        assert named in cli("fit", study, "--out", "run", expect=2)
        Path(name).write_text(original)
    assert "the seed" in cli("fit", study, "--out", "run", "--seed", 9, expect=2)
    assert contents("run", checkpoint=True) == before


def test_a_changed_python_function_is_refused(tmp_path):
    def shifted(by):
        return lambda params: {"y": params["a"] + by}

    calibration.simulate(shifted(1), {"a": 0}, out=tmp_path, jobs=1, progress=False)
    assert calibration.simulate(shifted(1), {"a": 0}, out=tmp_path, jobs=1, progress=False)["y"] == [1]
    with pytest.raises(StudyError, match="the simulator changed"):
        calibration.simulate(shifted(2), {"a": 0}, out=tmp_path)


def test_a_folder_whose_simulator_never_worked_takes_the_mended_one(cli, tmp_path):
    broken = write_study(tmp_path, "def simulate(params):\n    return 1 / 0\n")
    assert "ZeroDivisionError" in cli("fit", broken, "--out", "run", "--jobs", 1, expect=1)
    assert summary("run")["status"] == "failed"
    cli("fit", write_study(tmp_path), "--out", "run", "--jobs", 1)
    assert summary("run")["status"] == "complete"


def test_a_folder_of_other_files_is_refused(cli, tmp_path):
    Path("mine").mkdir()
    Path("mine/posterior.csv").write_text("precious")
    assert "already holds posterior.csv" in cli("fit", write_study(tmp_path), "--out", "mine", expect=2)
    assert contents("mine", checkpoint=True) == {"posterior.csv": b"precious"}


def _run_sql(statement):
    def change(path):
        database = sqlite3.connect(path, isolation_level=None)
        database.execute(statement)
        database.close()

    return change


def test_a_damaged_or_newer_checkpoint_gets_a_clear_message(cli, tmp_path):
    study = write_study(tmp_path)
    cli("fit", study, "--out", "good", "--jobs", 1)
    damages = [
        (lambda path: path.write_bytes(b"not a database" * 99), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:6000]), "is damaged"),
        (lambda path: path.write_bytes(b""), "is damaged"),
        (_run_sql("UPDATE chunks SET checksum = 0"), "is damaged"),
        (_run_sql(f"PRAGMA user_version = {checkpoint.FORMAT + 1}"), "newer hearthfit"),
    ]
    for number, (damage, words) in enumerate(damages):
        folder = shutil.copytree("good", tmp_path / f"bad{number}")
        damage(folder / checkpoint.FILE)
        assert words in cli("fit", study, "--out", folder, expect=2)
        assert contents(folder) == contents("good")


def test_a_newer_or_broken_summary_is_refused(tmp_path):
    for text, words in [('{"format": 99}', "newer hearthfit"), ("{", "damaged"), ("[]", "damaged")]:
        (tmp_path / "summary.json").write_text(text)
        with pytest.raises(RunFolderError, match=words):
            open_run(tmp_path)


def test_a_bulky_journal_is_shed_only_by_the_process_that_quickly_made_it(tmp_path):
    def size_after_shedding(folder, *, reopened):
        journal = checkpoint.Checkpoint(folder, {})
        journal.save("request", checkpoint.Outcome(0, 1, {"y": np.random.default_rng(0).random(700_000)}))
        if reopened:
            journal.close()
            journal = checkpoint.Checkpoint(folder, {})
        journal.shed()
        journal.close()
        return (folder / checkpoint.FILE).stat().st_size

    assert size_after_shedding(tmp_path / "new", reopened=False) < 100_000
    assert size_after_shedding(tmp_path / "old", reopened=True) > 5_000_000
