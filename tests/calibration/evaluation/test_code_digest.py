"""Old code never answers for new: not from numba's cache, and not from a checkpoint."""

import functools
import importlib
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import calibration
from calibration._evaluation import evaluator, provenance, supervisor
from calibration._identity import contents
from results import open_run
from results._csv import read_csv, to_csv
from tests.helpers import ROOT

KERNELS = {
    "model/__init__.py": "",
    "model/inner.py": "from simulators._compiled import kernel\n@kernel\ndef inner(x):\n    return x + 1\n",
    "model/outer.py": (
        "import elsewhere\nfrom model.inner import inner\nfrom simulators._compiled import kernel\n"
        "@kernel\ndef outer(x):\n    return inner(x) * elsewhere.SCALE\n"
    ),
    "elsewhere/__init__.py": "from pathlib import Path\nSCALE = int(Path('scale.txt').read_text())\n",
    "scale.txt": "10",
}
CALL = "from model.outer import outer; print(outer(1), sum(outer.stats.cache_hits.values()))"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def edit(path, old, new):
    """As an installer may: with the size and the time unchanged."""
    times = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


def python(code, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_a_cached_kernel_follows_all_that_it_reaches(tmp_path):
    write(tmp_path, KERNELS)
    answers = [python(CALL, tmp_path).stdout.split() for _ in range(2)]
    for name, old, new in [("model/inner.py", "+ 1", "+ 2"), ("scale.txt", "10", "20")]:
        edit(tmp_path / name, old, new)
        answers.append(python(CALL, tmp_path).stdout.split())
    assert answers == [["20", "0"], ["20", "1"], ["30", "0"], ["60", "0"]]
    assert len(list(tmp_path.rglob("outer*.nbc"))) == 1


def test_with_no_folder_for_a_cache_it_compiles_in_memory_and_says_so(tmp_path):
    write(tmp_path, KERNELS | {"model/__pycache__": "a file, which not even root can write into"})
    blocked = str(tmp_path / "scale.txt" / "cache")
    done = python(CALL, tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked)
    assert done.stdout.split() == ["20", "0"]
    assert done.stderr.count("compiles the model in memory") == 1


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder of installed packages."""
    folder = tmp_path / "site-packages"
    write(
        folder,
        {
            "lab_model/__init__.py": "def simulate(p):\n    import lab_rates\n    return {'y': lab_rates.rate()}\n",
            "lab_rates/__init__.py": (
                "from pathlib import Path\n"
                "def rate():\n    return 0.4 * int(Path(__file__).with_name('times.txt').read_text())\n"
            ),
            "lab_rates/times.txt": "1",
        },
    )
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python's own cache goes by size and time.
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    yield folder
    for name in ("lab_model", "lab_rates"):
        sys.modules.pop(name, None)


def run(simulator, folder):
    return calibration.simulate(simulator, {"a": 1}, out=folder / "run", jobs=1, progress=False)["y"][0]


@pytest.mark.parametrize("way", ["function", "wrapped", "file"])
@pytest.mark.usefixtures("undrawn")
def test_a_change_in_an_installed_package_is_simulated_afresh(site, tmp_path, capsys, way):
    def answer():
        for name in ("lab_model", "lab_rates"):
            sys.modules.pop(name, None)
        package = importlib.import_module("lab_model")
        ways = {
            "function": package.simulate,
            "wrapped": lambda p: package.simulate(p),
            "file": f"{tmp_path}/own.py:simulate",
        }
        return run(ways[way], tmp_path), "has changed" in capsys.readouterr().err

    write(tmp_path, {"own.py": "from lab_model import simulate\n"})
    assert [answer(), answer()] == [(0.4, False)] * 2
    edit(site / "lab_rates/__init__.py", "0.4", "0.8")
    assert answer() == (0.8, True)
    edit(site / "lab_rates/times.txt", "1", "2")
    assert answer() == (1.6, True)


@pytest.mark.slow
def test_a_built_in_model_changed_under_the_same_version_is_simulated_afresh(tmp_path):
    for package in ("priors", "targets", "simulators", "results", "calibration"):
        shutil.copytree(ROOT / package, tmp_path / package)
    code = (
        "import calibration as c; print(c.simulate('bangladesh-marriage', out='run', jobs=1, progress=False))"
    )
    before = python(code, tmp_path).stdout
    with (tmp_path / "simulators/bangladesh/_vital.py").open("a") as source:
        source.write("\nMarriage.run = lambda self, params, rng: {'changed': 1}\n")
    after = python(code, tmp_path)
    assert ("changed" in before, "changed" in after.stdout) == (False, True)
    assert "another version of hearthfit" in after.stderr


class Village:
    rate = 1

    def __init__(self, people):
        self._people, self._cache, self._calls = people, None, 0

    def simulate(self, params):
        self._calls += 1
        self._cache = self._people * self.rate
        return {"y": self._cache}


@pytest.mark.usefixtures("undrawn")
def test_work_saved_under_another_numpy_is_recorded(tmp_path, monkeypatch):
    village = Village(3)
    with monkeypatch.context() as patch:
        patch.setitem(provenance.versions(), "numpy", "1.0")
        run(village, tmp_path)
    run(village, tmp_path)
    result = open_run(tmp_path / "run")
    assert village._calls == 2  # The second is its replay.
    assert [each["numpy"] for each in result.info["earlier_versions"]] == ["1.0"]
    assert "saved under numpy 1.0" in result.warnings[-1]


def test_a_worker_with_other_code_refuses_the_job():
    job = evaluator.Job(None, None, "", None, "other code", None)
    with pytest.raises(calibration.RunError, match="has another hearthfit"):
        supervisor.run_supervised(job)


def test_floats_read_back_exactly(tmp_path):
    import numpy as np

    table = pd.DataFrame({"a": np.random.default_rng(0).lognormal(0, 20, 5000)})
    (tmp_path / "a.csv").write_bytes(to_csv(table))
    assert read_csv(tmp_path / "a.csv").equals(table)


SETTINGS = {"people": [1000]}


@pytest.mark.usefixtures("undrawn")
def test_a_dict_that_a_function_reads_counts(tmp_path, monkeypatch):
    def model(params):
        return {"y": SETTINGS["people"][0]}

    before = contents({"model": model})
    assert [run(model, tmp_path), run(model, tmp_path)] == [1000, 1000]
    monkeypatch.setitem(SETTINGS, "people", [5000])
    assert contents({"model": model}) != before
    assert run(model, tmp_path) == 5000


def test_the_fingerprint_follows_an_object_through_its_methods_and_its_class(monkeypatch):
    village = Village(10)

    def fingerprints():
        models = (village, village.simulate, functools.partial(Village.simulate, village))
        return [contents({"model": model}) for model in models]

    first = fingerprints()
    assert fingerprints() == first
    village._people = 20
    second = fingerprints()
    monkeypatch.setattr(Village, "rate", 2)
    assert all(a != b != c for a, b, c in zip(first, second, fingerprints(), strict=True))
