import os
import subprocess
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
PAPERS = {"amish": "amish", "bangladesh": "matlab", "bipartite": "stamford_hill", "households": "tecumseh"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes a whole file, or all that test a model and its paper, so that each kernel compiles once."""
    for item in items:
        names = {item.path.parent.name, item.path.stem.removeprefix("test_")}
        model = next((model for model, paper in PAPERS.items() if names & {model, paper}), None)
        item.add_marker(pytest.mark.xdist_group(model or f"{item.path.parent.name}-{item.path.stem}"))


@pytest.fixture
def undrawn(monkeypatch):
    """Leaves the figures out of this process's reports, where drawing them would take most of a test's time."""
    from results import _report

    monkeypatch.setattr(_report, "_fit_sections", lambda result: [])
    monkeypatch.setattr(_report, "_run_sections", lambda result: [])


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the installed command in a process of its own, in the test's folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, expect=0, **options):
        done = subprocess.run(
            ["hearthfit", *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
        )
        assert done.returncode == expect, done.stderr
        return done

    return run


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The same in this process, which saves the time to start. Gives what it printed."""
    from calibration._cli import run

    monkeypatch.chdir(tmp_path)

    def call(*arguments, expect=0):
        capsys.readouterr()
        status = run(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert status == expect, printed.err
        return printed.err if expect else printed.out

    return call
