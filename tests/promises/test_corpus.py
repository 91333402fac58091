"""Today's code answers each program of the corpus as every release did, or as the changelog corrects it."""

import json
import re

import pytest

from calibration import RunError
from tests.helpers import ROOT
from tests.promises.corpus import ANSWERS, PROGRAMS, REFUSED, plain
from tests.promises.differences import BROKEN, CORRECTED

RELEASED = {path.stem: json.loads(path.read_text()) for path in sorted(ANSWERS.glob("*.json"))}
TOLERANCE = 1e-5
LOOSER = {"fitters.emulator": 0.01}  # Training a network magnifies the rounding that differs between CPUs.


def version(release):
    return tuple(map(int, release.split(".")))


def agree(now, then, tolerance=TOLERANCE):
    if isinstance(now, dict) and isinstance(then, dict):
        return now.keys() == then.keys() and all(agree(now[key], then[key], tolerance) for key in then)
    if isinstance(now, list) and isinstance(then, list):
        return len(now) == len(then) and all(agree(*pair, tolerance) for pair in zip(now, then, strict=True))
    return now == (pytest.approx(then, rel=tolerance) if isinstance(then, int | float) else then)


def answered(name):
    """Gives each release's answer. A refusal is left out, since a later release may accept more."""
    return {release: answers[name] for release, answers in RELEASED.items() if answers[name] != REFUSED}


def promised(name):
    """Gives the answers that bind today's code, by where each comes from."""
    if name in BROKEN:
        return {"0.1.0": RELEASED["0.1.0"][name]}
    if correction := CORRECTED.get(name):
        since = {
            key: each for key, each in answered(name).items() if version(key) >= version(correction.release)
        }
        return since | {"its correction": correction.right}
    return answered(name)


def corrections_listed(release):
    """Gives the changelog's rows of corrected results, and its list of misread inputs that are now refused."""
    notes = (ROOT / "CHANGELOG.md").read_text().partition(f"\n## {release}\n")[2].partition("\n## ")[0]
    parts = re.findall(r"^### (?:Corrected results|Now refused)$(.*?)(?=^### |\Z)", notes, re.M | re.S)
    return [line for part in parts for line in part.splitlines() if line.startswith(("| ", "- "))]


STILL_BROKEN = pytest.mark.xfail(strict=True, raises=AssertionError, reason="0.2.0 broke it")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[STILL_BROKEN] * (name in BROKEN)) for name in PROGRAMS]
)
@pytest.mark.filterwarnings("ignore")
def test_a_program_keeps_its_answer(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        today = shown = plain(PROGRAMS[name]())
    except (ValueError, RunError) as error:
        today, shown = REFUSED, repr(error)
    for source, answer in promised(name).items():
        assert agree(today, answer, LOOSER.get(name, TOLERANCE)), (
            f"{source} gave {answer}, and today gives {shown}. If {source} was wrong, add a row to CHANGELOG.md "
            "and a correction to tests/promises/differences.py."
        )


def test_every_release_has_run_every_program_and_one_answered_it():
    assert {"0.1.0", "0.2.0"} <= RELEASED.keys()
    for answers in RELEASED.values():
        assert answers.keys() == PROGRAMS.keys()
    assert [name for name in PROGRAMS if not answered(name)] == []
    assert BROKEN | CORRECTED.keys() | LOOSER.keys() <= PROGRAMS.keys()


@pytest.mark.parametrize("name", CORRECTED)
def test_a_correction_mends_an_earlier_answer_and_is_in_the_changelog(name):
    release, row, right = CORRECTED[name]
    earlier = [answer for key, answer in answered(name).items() if version(key) < version(release)]
    assert any(not agree(answer, right) for answer in earlier)
    assert len([line for line in corrections_listed(release) if row in line]) == 1


def test_every_promised_pairing_is_the_right_one():
    for name in (name for name in PROGRAMS if name.startswith(("keyed.", "unkeyed."))):
        for answer in promised(name).values():
            for fit in [answer] if "scale" in answer else answer.values():
                assert fit["scale"] == pytest.approx(1, rel=TOLERANCE), name


@pytest.mark.parametrize(
    ("now", "same"),
    [
        ({"a": [1.000001, None], "b": "x"}, True),
        ({"a": [1.001, None], "b": "x"}, False),
        ({"a": [1, 0], "b": "x"}, False),
        ({"a": [1], "b": "x"}, False),
        ({"a": [1, None], "b": "y"}, False),
        ({"a": [1, None]}, False),
        (REFUSED, False),
    ],
)
def test_a_changed_answer_is_noticed(now, same):
    assert agree(now, {"a": [1, None], "b": "x"}) == same
