"""`import hearthfit` offers every public name, and says when a user's file is in the way."""

import inspect
import subprocess
import sys
import typing
from importlib import import_module

import pytest

import hearthfit
from calibration._studies.settings import FitSettings, SweepSettings
from simulators._registry import _BUILT_IN
from tests.helpers import ROOT, noisy, summary, write_study

PACKAGES = ("priors", "targets", "simulators", "results", "calibration")


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_it_offers_each_public_name_of_the_five_packages():
    offered = [(name, getattr(each, name)) for each in map(import_module, PACKAGES) for name in each.__all__]
    starred = {}
    exec("from hearthfit import *", starred)
    assert sorted(name for name, _ in offered) == sorted(starred.keys() - {"__builtins__"})
    assert all(getattr(hearthfit, name) is item and name in dir(hearthfit) for name, item in offered)
    assert f'version = "{hearthfit.__version__}"' in (ROOT / "pyproject.toml").read_text()
    with pytest.raises(AttributeError, match="'hearthfit' has no attribute 'Unifrom'"):
        hearthfit.Unifrom  # noqa: B018


@pytest.mark.parametrize("package", _BUILT_IN)
def test_each_built_in_model_has_a_module_that_editors_can_see(package):
    name, models = package.removeprefix("simulators."), import_module(package)
    assert name in dir(hearthfit)
    assert all(getattr(getattr(hearthfit, name), each) is getattr(models, each) for each in models.__all__)
    assert f"import {name} as {name}\n" in (ROOT / "hearthfit" / "__init__.pyi").read_text()


def test_importing_it_imports_none_of_the_five(tmp_path):
    code = f"import sys, hearthfit; print(sys.modules.keys() & {{'numpy', *{PACKAGES}}})"
    assert python(code, tmp_path).stdout == "set()\n"


@pytest.mark.parametrize("name", PACKAGES)
@pytest.mark.parametrize("form", ["{}.py", "{}/__init__.py"])
def test_a_module_that_hides_one_of_ours_is_named(tmp_path, name, form):
    file = tmp_path / form.format(name)
    file.parent.mkdir(exist_ok=True)
    file.write_text("print('it ran')")
    place = file if file.parent == tmp_path else file.parent
    done = python("import hearthfit", tmp_path)
    assert f"ImportError: {place} hides hearthfit's own package '{name}'. Rename it" in done.stderr
    assert not done.stdout


@pytest.mark.parametrize(
    "code",
    [
        "import os; os.chdir('work'); import results; os.chdir('..'); import hearthfit",
        "import os, hearthfit; os.chdir('work'); hearthfit.fit",
    ],
)
def test_so_is_one_that_came_earlier_or_later(tmp_path, code):
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "results.py").touch()
    assert f"ImportError: {tmp_path / 'work' / 'results.py'} hides" in python(code, tmp_path).stderr


def test_plain_folders_with_our_names_do_no_harm(tmp_path):
    for name in (*PACKAGES, "hearthfit"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "notes.py").touch()
    assert python("import hearthfit; print(hearthfit.Result.__name__)", tmp_path).stdout == "Result\n"


MODEL = """
import hearthfit
import priors
import targets
from hearthfit.households import final_size_distribution

assert hearthfit.Result.plot and hearthfit.Target("y", [1, 2]).output == "y"
WIDTH = hearthfit.Uniform(0, priors.HIGH).bounds[1] * final_size_distribution(1, 0.5, 0, 1)[1]

def simulate(params, rng):
    import hearthfit as again
    return {"y": WIDTH * targets.TIMES * len(again.Normal.__name__)}
"""


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_model_file_imports_it_beside_modules_that_hide_ours(tmp_path, monkeypatch, command, start):
    """A timeout moves the simulations to another process, which starts with nothing imported if spawned."""
    if start == "spawn":
        monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests" / "fixtures" / "no-fork"))
    write_study(tmp_path, MODEL, simulator='use = "model.py:simulate"\ntimeout = 100')
    (tmp_path / "priors.py").write_text("HIGH = 4")
    (tmp_path / "targets.py").write_text("TIMES = 10")
    (tmp_path / "results.py").write_text("raise SystemExit('nobody imports this')")
    command("simulate", "study.toml", "--runs", 2, "--jobs", 1, "--out", "run")
    assert hearthfit.open_run("run").tables["simulations"]["y"].tolist() == pytest.approx([120, 120])
    assert {"model.py", "priors.py", "targets.py"} <= summary("run")["inputs"].keys()


@pytest.mark.parametrize(
    ("function", "table"),
    [("fit", FitSettings), ("check", FitSettings), ("sweep", SweepSettings), ("sensitivity", SweepSettings)],
)
def test_named_arguments_have_the_study_files_defaults_and_choices(function, table):
    arguments = inspect.signature(getattr(hearthfit, function)).parameters
    own = {"priors", "values", "baseline", "design" * (function == "sensitivity")}
    shared = arguments.keys() & table.model_fields.keys() - own
    assert len(shared) >= 3
    for name in shared:
        field = table.model_fields[name]
        assert arguments[name].default == field.default, name
        if typing.get_origin(field.annotation) is typing.Literal:
            assert arguments[name].annotation == field.annotation, name


@pytest.mark.parametrize(
    ("function", "wrong", "message"),
    [
        ("fit", {"method": "temperin"}, "fit.method is 'temperin'.*Did you mean 'tempering'"),
        ("fit", {"particle": 5}, "fit.particle is not a known key. Did you mean 'particles'"),
        ("check", {"max_simulations": 5}, "max_simulations is 5, too few for 1000 particles"),
        ("sweep", {"replicate": 5}, "sweep.replicate is not a known key. Did you mean 'replicates'"),
        ("sweep", {"values": {"b": []}}, r"sweep.values.b is \[\]"),
        ("sensitivity", {"points": 1}, "sweep.points is 1"),
        ("sensitivity", {"timeout": 0}, "timeout is 0"),
    ],
)
def test_a_wrong_argument_is_named(function, wrong, message):
    with pytest.raises(hearthfit.StudyError, match=message):
        getattr(hearthfit, function)(noisy, {"a": hearthfit.Uniform(0, 1)}, **wrong)
