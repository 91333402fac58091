"""Threaded models, systems with no fork or no locks, other CPUs, odd folder names and other alphabets."""

import errno
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibration
from calibration import StudyError
from calibration._evaluation import lease, processes, provenance
from calibration._evaluation.checkpoint import Checkpoint
from calibration._fitters.likelihood import quasi_newton
from calibration._identity import relative_name
from priors import Uniform
from results import _sections, export
from targets import Target
from tests.helpers import FIXTURES, NOISY, contents, fit, noisy, summary, write_study

UNIT = {"a": Uniform(0, 1)}
NO_FORK = FIXTURES / "no-fork"
THREADED = {
    "numba": """
import numba, numpy as np
@numba.njit(parallel=True)
def total(values):
    found = 0.0
    for i in numba.prange(len(values)):
        found += values[i]
    return found
total(np.ones(1000))
def simulate(params):
    return {"y": total(np.full(1000, params["a"])) / 1000}
""",
    "pool": """
from shared_pool import POOL
def simulate(params):
    return {"y": POOL.submit(float, params["a"]).result()}
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", THREADED)
def test_a_model_that_starts_threads_while_it_loads_does_not_hang(command, tmp_path, monkeypatch, kind):
    (tmp_path / "shared_pool.py").write_text(
        "from concurrent.futures import ThreadPoolExecutor\nPOOL = ThreadPoolExecutor(1)\nPOOL.submit(int).result()\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    target = 'values = 0.5\ncompare = "normal"\nsd = 0.1'
    study = write_study(tmp_path / "study", THREADED[kind], target=target, rest='[fit]\nmethod = "mle"')
    command("fit", study, "--out", "run", "--jobs", 1)
    assert summary("run")["parameters"]["a"]["estimate"] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.slow
def test_without_fork_a_run_lands_in_its_own_folder_with_the_same_bytes(command, tmp_path, monkeypatch):
    write_study(tmp_path / "my-study", NOISY)
    command("fit", "my-study/study.toml", "--jobs", 1, "--out", "forked")
    monkeypatch.setenv("PYTHONPATH", str(NO_FORK), prepend=os.pathsep)
    assert subprocess.run([sys.executable, "-c", "import os; os.fork"], capture_output=True).returncode
    command("fit", "my-study/study.toml", "--jobs", 1, "--out", "run")
    assert contents("run") == contents("forked")
    assert not Path("my-study/run").exists()


def test_a_spawned_child_has_timeouts_and_survives_crashes(monkeypatch):
    def model(params):
        if params["a"] == 1:
            os._exit(3)
        while params["a"] == 2:
            pass
        return {"y": params["a"]}

    monkeypatch.setattr(processes, "safe_to_fork", lambda: False)
    with pytest.warns(UserWarning, match="crash: 1, timeout: 1"):
        table = calibration.sweep(
            model, values={"a": range(4)}, replicates=1, timeout=1, jobs=1, progress=False
        )
    assert table["y"].dropna().tolist() == [0, 3]


@pytest.mark.slow
def test_a_timeout_is_not_charged_for_scoring_or_compiling():
    import numba

    def slow_to_start(simulated, observed):
        import time

        time.sleep(0 if hasattr(time, "warmed") else 1.5)
        time.warmed = True
        return abs(simulated - observed).sum()

    def model(params, rng):
        return {"y": compiled(params["a"], rng.random(3))}

    compiled = numba.njit(lambda a, values: a + sorted(values)[1] / 100 + (values[values > 2] ** 2).sum())
    result = fit(model, UNIT, Target("y", 0.5, slow_to_start), particles=20, generations=1, timeout=0.5)
    assert result.info["failures"] == {}


def test_data_on_another_drive_keep_their_whole_path(monkeypatch):
    def other_drive(path, start):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    monkeypatch.setattr(os.path, "relpath", other_drive)
    assert relative_name(Path("/d/survey.csv"), Path("/c")) == "/d/survey.csv"


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_works_and_still_keeps_out_a_second_writer(tmp_path, monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.lockf", refuse)
    folder = tmp_path / "50%ad what?"
    first = Checkpoint(folder, {})
    with pytest.raises(StudyError, match=r"Another process is writing.*has no locks"):
        Checkpoint(folder, {})
    first.close()
    assert [file.name for file in folder.iterdir()] == ["checkpoint.sqlite"]
    (folder / lease.FILE).write_text(json.dumps(["another-node", 1]))
    with pytest.raises(StudyError, match="lapses within"):
        Checkpoint(folder, {})
    os.utime(folder / lease.FILE, (0, 0))
    Checkpoint(folder, {}).close()


LOGGING = """
import os
def simulate(params, rng):
    y = [params["a"] + params["b"], params["b"] - params["c"], params["c"]]
    with open(os.environ["CALLS"], "a") as log:
        print(repr(params["a"]), file=log)
    return {"y": y + float(os.environ["NOISE"]) * rng.standard_normal(3)}
"""
FITS = {
    "pmc": ("", 'particles = 200\ngenerations = 4\nscale = "learned"'),
    "tempering": ('compare = "normal"\nsd = 0.1', 'particles = 200\nmethod = "tempering"'),
    "emulator": ("", 'method = "emulator"\nmax_simulations = 500'),
    "mle": ('compare = "normal"\nsd = 0.1', 'method = "mle"\nstarts = 3'),
}


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="It chooses among OpenBLAS's x86 kernels")
@pytest.mark.parametrize("method", FITS)
def test_another_kind_of_cpu_keeps_the_work_with_its_own_parameters(command, tmp_path, monkeypatch, method):
    from results import open_run

    others = "".join(f'[priors.{name}]\ndist = "uniform"\nlow = 0\nhigh = 1\n' for name in "bc")
    target, settings = FITS[method]
    study = write_study(
        tmp_path, LOGGING, target=f"values = [1, 0, 0.5]\n{target}", rest=f"{others}[fit]\n{settings}"
    )
    monkeypatch.setenv("NOISE", "0" if method in ("tempering", "mle") else "0.1")
    for kind in ("Haswell", "Sandybridge"):
        monkeypatch.setenv("OPENBLAS_CORETYPE", kind)
        monkeypatch.setenv("CALLS", str(tmp_path / kind))
        Path(kind).touch()
        said = command("fit", study, "--out", "run", "--jobs", 1).stderr
    first, second = (list(map(float, Path(kind).read_text().split())) for kind in ("Haswell", "Sandybridge"))
    second = second[int(re.search(r"(\d+) ran again", said)[1]) :]
    assert len(second) <= 0.1 * len(first)
    notice = re.search(r"rounds differently.* ([\d,]+) saved .* Up to ([\d,]+) more", said)
    counts = [int(each.replace(",", "")) for each in notice.groups()] if notice else [len(first), 0]
    assert counts == [len(first) - len(second), len(second)]
    if method == "mle":
        assert not second
        assert set(open_run("run").tables["profile"]["a"]) <= set(first)
    elif method != "emulator":  # Its posterior is drawn from the learned likelihood, and never simulated.
        assert set(open_run("run").posterior["a"]) <= set(first)


class Drifting:
    """A model with a region that fails, whose search is interrupted."""

    def __init__(self):
        self._calls, self._stop_at = 0, None

    def simulate(self, params):
        self._calls += 1
        if self._calls == self._stop_at:
            raise KeyboardInterrupt
        return {"y": [params["a"] + params["b"], params["b"] ** 2 if params["b"] < 0.55 else float("nan")]}


@pytest.mark.usefixtures("undrawn")
def test_a_search_keeps_its_finished_stages_under_other_rounding(tmp_path, monkeypatch, capsys):
    def search(model, folder):
        priors, target = UNIT | {"b": Uniform(0, 1)}, Target("y", [1, 0.25], "normal", sd=0.05)
        return fit(
            model, priors, target, method="mle", starts=3, derived={"r": "a / b"}, out=tmp_path / folder
        )

    whole, model = Drifting(), Drifting()
    expected = search(whole, "whole")
    model._stop_at = whole._calls // 2
    with pytest.raises(KeyboardInterrupt):
        search(model, "moved")
    exact = quasi_newton._newton_step
    monkeypatch.setattr(quasi_newton, "_newton_step", lambda *given: exact(*given) * (1 + 1e-13))
    monkeypatch.setattr(provenance, "_arithmetic", lambda: "another")
    model._calls, model._stop_at = 0, None
    found = search(model, "moved")
    assert model._calls < whole._calls - 300  # The stages that were finished.
    assert "rounds differently" in capsys.readouterr().err
    for key in ("low", "estimate", "high"):
        assert found.parameters["a"][key] == pytest.approx(expected.parameters["a"][key], rel=1e-3)
    model._calls = 0
    again = search(model, "moved")
    assert again.info == found.info
    assert f" {model._calls} ran again" in capsys.readouterr().err
    assert again.info["failures"]["nan"] > 0
    pd.testing.assert_frame_equal(again.tables["failures"], found.tables["failures"])


@pytest.mark.parametrize("name", ["50%ad", "what?"])
def test_the_pyabc_export_lands_in_a_folder_of_any_name(tmp_path, name):
    import pyabc

    result = fit(noisy, UNIT, Target("y", 0.5), particles=20, generations=1)
    (tmp_path / name).mkdir()
    written = export(result, "pyabc", tmp_path / name / "pyabc.db")
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [written]
    written.rename(tmp_path / "plain.db")
    assert len(pyabc.History(f"sqlite:///{tmp_path}/plain.db").get_distribution()[0]) == 20


@pytest.mark.parametrize("installed", [True, False])
def test_a_label_gets_a_font_that_has_it_or_a_note(monkeypatch, installed):
    import matplotlib
    from matplotlib import font_manager

    other_font = str(Path(matplotlib.get_data_path(), "fonts/ttf/STIXGeneral.ttf"))
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [other_font] * installed)
    _sections._fonts_with.cache_clear()
    figure, axes = _sections.new_figure()
    axes[0, 0].set_title("\N{HIRAGANA LETTER NO}")
    section = _sections.Section("Title", "Text.", figure)
    assert section.png
    _sections._fonts_with.cache_clear()
    assert ("No installed font has \N{HIRAGANA LETTER NO}" in section.text) != installed


DRAWS = """
import hashlib, numpy as np
from priors import LogNormal, LogUniform, MultivariateNormal, Posterior
from priors._joint import JointPrior
rng = np.random.default_rng(0)
x = rng.normal(size=500)
earlier = Posterior({"x": x, "y": x * x + rng.normal(size=500)})
logs = {"a": LogUniform(0.1, 9), "b": LogNormal(0, 1), "c": LogNormal(1, 2, high=5)}
prior = JointPrior(logs | {"v": MultivariateNormal(np.zeros(5), np.eye(5) + 0.7), ("x", "y"): earlier})
print(hashlib.sha256(np.array(list(prior.from_scores(prior.draw(999, rng)).values()))).hexdigest())
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="It chooses among OpenBLAS's x86 kernels")
def test_priors_give_the_same_bits_on_another_kind_of_cpu():
    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    wide = " ".join(name for name in found if "512" in name or "V4" in name)
    kinds = (
        {"OPENBLAS_CORETYPE": "Haswell"},
        {"OPENBLAS_CORETYPE": "Sandybridge", "NPY_DISABLE_CPU_FEATURES": wide},
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", DRAWS], env=os.environ | kind) for kind in kinds
    )
    assert first == second
