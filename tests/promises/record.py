"""Stores the answers that a release gives to the corpus. Run it with the Python of a checkout of that release:

RELEASE/.venv/bin/python tests/promises/record.py [PROGRAM ...]

It runs the programs that have no answer yet, and any that are named. Read what it prints: a mistake in a program
looks like a refusal.
"""

import contextlib
import json
import sys
import tempfile
import tomllib
import warnings
from pathlib import Path

from corpus import ANSWERS, PROGRAMS, REFUSED, plain

import calibration


def release():
    """Gives the version of the checkout that was imported, which must not be this one."""
    checkout = Path(calibration.__file__).resolve().parents[1]
    if checkout == Path(__file__).resolve().parents[2]:
        sys.exit(f"This Python imports hearthfit from {checkout}. Use that of a release's own checkout.")
    return tomllib.loads((checkout / "pyproject.toml").read_text())["project"]["version"]


def answer(name):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            return plain(PROGRAMS[name]())
        except Exception as error:  # A release that lacks a name or a keyword raises what Python does.
            print(f"{name} was refused. {type(error).__name__}: {error}")
            return REFUSED


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path = ANSWERS / f"{release()}.json"
    answers = json.loads(path.read_text()) if path.exists() else {}
    answers |= {name: answer(name) for name in [*sys.argv[1:], *sorted(PROGRAMS.keys() - answers.keys())]}
    lines = (f"{json.dumps(name)}: {json.dumps(answers[name])}" for name in PROGRAMS)
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
