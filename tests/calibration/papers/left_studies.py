"""Checks on the study files that a reproduction leaves."""

import shutil
import tempfile
from pathlib import Path

import calibration
from tests.helpers import summary

_SCRATCH = tempfile.TemporaryDirectory()  # It outlives one test, as the cached reproductions do.


def reproduce_in_a_folder(name, **options):
    out = Path(tempfile.mkdtemp(dir=_SCRATCH.name), name)
    return calibration.reproduce(name, quick=True, jobs=1, progress=False, out=out, **options)


def assert_fit_repeats(cli, folder):
    """Take the fit's folder elsewhere, and fit its study. Returns the study's text."""
    moved = Path(tempfile.mkdtemp(dir="."), "moved")
    shutil.copytree(folder, moved)
    hidden = Path(folder).rename(f"{folder}-hidden")
    try:
        printed = cli("fit", moved / "study.toml", "--jobs", 1)
    finally:
        hidden.rename(folder)
    run = Path(printed.rpartition("Report: ")[2].strip()).parent
    assert summary(run)["parameters"] == summary(folder)["parameters"] != {}
    table = "posterior.csv" if (run / "posterior.csv").exists() else "profile.csv"
    assert (run / table).read_bytes() == Path(folder, table).read_bytes()
    return (moved / "study.toml").read_text()
