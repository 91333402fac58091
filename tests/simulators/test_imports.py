"""A model runs with its own modules and files as they now stand, and saved work follows them."""

import os
import sys
from importlib import import_module
from pathlib import Path

import pytest

import calibration
import priors
from calibration._identity import contents
from simulators._sources import SourceObject
from tests.helpers import write_study

pytestmark = pytest.mark.usefixtures("undrawn")
QUIET = {"jobs": 1, "progress": False}
SHARED = "import os, sys\nsys.path.{}os.path.join(os.path.dirname(__file__), '..', 'shared'))\n"


@pytest.fixture(autouse=True)
def _own_imports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name in ("helper", "lib", "mine", "deep"):
        sys.modules.pop(name, None)


def write(file, text):
    """Every edit has the same time, so Python's bytecode would pass for current."""
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Path(file).write_text(text)
    os.utime(file, (4e9, 4e9))


def simulated(folder, model, out):
    study = write_study(folder, model, rest="[sweep]\nvalues = { a = [0.5] }\nreplicates = 1")
    return calibration.run_study(study, "sweep", out=out, **QUIET).tables["sweep"]["y"][0]


def late(statement, value):
    return f"def simulate(a):\n    {statement}\n    return {{'y': {value}}}\n"


@pytest.mark.parametrize(
    "model",
    [late("import helper", "helper.K"), late("import importlib", "importlib.import_module('helper').K")],
)
def test_a_late_import_is_the_studys_own(model):
    for run, (folder, value) in enumerate([("a", 1), ("b", 4), ("a", 20)]):
        write(f"{folder}/helper.py", f"K = {value}")
        assert simulated(folder, model, f"run{run}") == value


def test_functions_of_two_studies_keep_their_own_modules_in_one_process(tmp_path):
    write("script/helper.py", "K = 0")
    sys.path.insert(0, str(tmp_path / "script"))
    import_module("helper")
    functions = []
    for folder, value in (("a", 1), ("b", 4), ("a", 2)):
        write(f"{folder}/helper.py", f"K = {value}")
        write(f"{folder}/model.py", late("from helper import K", "K"))
        functions.append(SourceObject("model.py:simulate", tmp_path / folder))
        assert functions[-1](0) == {"y": value}
    assert [each(0)["y"] for each in functions] == [1, 4, 2]


@pytest.mark.parametrize(
    "model",
    [late("import priors", "priors.K"), late("import helper", "helper.k()")],
)
@pytest.mark.parametrize("package", [False, True])
def test_a_late_import_may_have_the_name_of_one_of_ours(model, package):
    write("a/helper.py", "def k():\n    from priors import K\n    return K")
    write("a/priors/__init__.py" if package else "a/priors.py", "from .k import K" if package else "K = 4")
    write("a/priors/k.py" if package else "a/k.py", "K = 4")
    assert simulated("a", model, "run") == 4
    assert sys.modules["priors"] is priors


@pytest.mark.parametrize("how", ["insert(0, ", "append("])
def test_each_study_has_its_own_shared_folder(how):
    for project, value in (("one", 1), ("two", 4)):
        write(f"{project}/shared/lib.py", f"K = {value}")
        model = SHARED.format(how) + "from lib import K\n" + late("pass", "K")
        assert simulated(f"{project}/study", model, f"{project}/run") == value


@pytest.mark.parametrize(("by_the_caller", "spawned"), [(False, False), (True, False), (True, True)])
def test_an_edit_in_another_folder_is_run_and_sets_saved_work_aside(
    by_the_caller, spawned, tmp_path, capsys, monkeypatch
):
    if spawned:  # Its process has no cached module, only the bytecode.
        monkeypatch.setattr("calibration._evaluation.processes.safe_to_fork", lambda: False)
    write("shared/lib.py", "from deep import K")
    write("shared/deep.py", "K = 1")
    if by_the_caller:
        sys.path.insert(0, str(tmp_path / "shared"))
        import_module("lib")
    model = SHARED.format("insert(0, ") * (not by_the_caller) + "from lib import K\n" + late("pass", "K")
    assert simulated("a", model, "run") == simulated("a", model, "run") == 1
    assert "1 saved simulation was reused" in capsys.readouterr().err
    write("shared/deep.py", "K = 2")
    assert simulated("a", model, "run") == 2
    assert "the file deep.py has changed" in capsys.readouterr().err


def importing(a, rng):
    import mine

    return {"y": rng.random() + mine.K * (rng.random() < 0.02)}


def reading(a, rng):
    return {"y": rng.random() + float(Path("k.txt").read_text()) * (rng.random() < 0.02)}


@pytest.mark.parametrize(
    ("model", "file", "form"), [(importing, "mine.py", "K = {}"), (reading, "k.txt", "{}")]
)
def test_a_function_given_directly_is_watched_where_replays_show_nothing(model, file, form, tmp_path, capsys):
    def run(out):
        return calibration.simulate(model, {"a": 1}, runs=300, out=out, **QUIET)["y"].tolist()

    sys.path.insert(0, str(tmp_path))
    write(file, form.format(1))
    assert run("run") == run("run")
    assert "300 saved simulations were reused" in capsys.readouterr().err
    write(file, form.format(50))
    sys.modules.pop("mine", None)
    assert run("run") == run(None)
    assert f"the file {file} has changed" in capsys.readouterr().err


def test_files_are_found_in_variables_and_joined_paths_but_a_log_is_not_watched():
    write("data/k.txt", "1")
    settings, path = {"table": "data/k.txt"}, Path("data/k.txt").resolve()
    for model in (lambda: settings, lambda: path, lambda base: base / "data" / "k.txt"):
        assert "the file k.txt" in contents({"model": model})
    assert "the file k.txt" not in contents({"model": lambda: path.open("a")})
