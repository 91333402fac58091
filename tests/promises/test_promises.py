"""What was written against a release, or by it, works in every later one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from results import open_run
from tests.helpers import FIXTURES, summary
from tests.promises.surface import surface

COMMANDS = {
    "run": "fit study.toml",
    "households": "fit households.toml",
    "profile": "fit profile.toml",
    "sweep": "sweep profile.toml",
    "check": "check study.toml --datasets 3",
    "simulate": "simulate study.toml --runs 5",
}
HEADINGS = {
    "run": "Posterior",
    "households": "Posterior",
    "profile": "Profiles",
    "sweep": "Ranked indices",
    "check": "Recovery of known values",
    "simulate": "Scalar outputs",
    "reproduce": "Scorecard: tecumseh",
}


def accepts(now, then):
    """Whether every call that suited the arguments `then` suits those of `now`."""
    positional = [[each.rstrip("=") for each in listed if each[0] != "*"] for listed in (now, then)]
    given, known = ({each.strip("*=") or "**" for each in listed} for listed in (then, now))
    needed = [{each.lstrip("*") for each in listed if each[-1] not in "=*"} for listed in (now, then)]
    return positional[0][: len(positional[1])] == positional[1] and given <= known and needed[0] <= needed[1]


def broken(now, then):
    found = [
        f"{place}: {name}"
        for place, names in then["names"].items()
        for name in set(names) - set(now["names"].get(place, ()))
    ]
    return found + [
        f"{place}({', '.join(listed)})"
        for place, listed in then["arguments"].items()
        if place not in now["arguments"] or not accepts(now["arguments"][place], listed)
    ]


@pytest.mark.parametrize("stored", sorted(FIXTURES.glob("surface-*.json")), ids=lambda path: path.stem)
def test_every_released_name_argument_flag_and_key_is_still_there(stored):
    assert broken(surface(), json.loads(stored.read_text())) == []


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        (["a", "b=", "new=", "*c=", "*d="], True),
        (["a=", "b=", "c="], True),
        (["b", "a=", "*c="], False),
        (["a", "b", "*c="], False),
        (["a", "*b=", "*c="], False),
        (["a", "b="], False),
        (["a", "b=", "*c=", "*d"], False),
    ],
)
def test_a_changed_signature_is_noticed(now, kept):
    assert accepts(now, ["a", "b=", "*c="]) == kept


@pytest.fixture
def released(cli, tmp_path):
    """Folders that release 0.1.0 wrote, less their reports, with their studies."""
    shutil.copytree(FIXTURES / "run-format-1", tmp_path, dirs_exist_ok=True)
    shutil.unpack_archive(tmp_path / "reproduce.tar.xz", tmp_path, filter="data")


@pytest.mark.parametrize("kind", HEADINGS)
def test_a_folder_of_format_1_opens_whole_and_reports(released, cli, kind):
    result, written = open_run(kind), summary(kind)
    assert (written["format"], written["versions"]["hearthfit"]) == (1, "0.1.0")
    assert result.parameters == written["parameters"]
    assert {name: len(table) > 0 for name, table in result.tables.items()} == dict.fromkeys(
        written["tables"], True
    )
    assert all(name in repr(result) for name in result.parameters)
    cli("report", kind)
    page = Path(kind, "report.html").read_text()
    assert f">{HEADINGS[kind]}</h2>" in page
    assert "data:image/png" in page


@pytest.mark.parametrize("kind", ["run", "households", "reproduce"])
def test_a_posterior_of_format_1_exports(released, cli, kind):
    import pyabc
    import xarray

    name, described = next(iter(summary(kind)["parameters"].items()))
    for tool in ("arviz", "pyabc"):
        cli("export", kind, "--to", tool)
    values, weights = pyabc.History(f"sqlite:///{kind}/pyabc.db").get_distribution()
    assert np.average(values[name], weights=weights) == pytest.approx(described["mean"])
    draws = xarray.load_dataset(f"{kind}/posterior.nc", group="posterior")[name]
    assert float(draws.mean()) == pytest.approx(described["mean"], rel=0.01)


@pytest.mark.parametrize(
    ("kind", "study"), [("run", "study.toml"), ("profile", "study.toml"), ("reproduce", "households.toml")]
)
@pytest.mark.usefixtures("undrawn")
def test_a_fit_of_format_1_serves_from(released, cli, kind, study):
    cli("simulate", study, "--from", kind, "--runs", 200, "--out", "forward", "--jobs", 1)
    for name, described in summary(kind)["parameters"].items():
        used = open_run("forward").tables["simulations"][name]
        assert used.mean() == pytest.approx(described.get("best", described.get("mean")), rel=0.03)


@pytest.mark.parametrize("kind", COMMANDS)
@pytest.mark.usefixtures("undrawn")
def test_a_released_command_runs_again_in_its_folder_and_says_that_it_starts_afresh(released, capsys, kind):
    from calibration._cli import run

    before = summary(kind)
    assert run([*COMMANDS[kind].split(), "--out", kind, "--jobs", "1"]) == 0
    assert "another version of hearthfit made them" in capsys.readouterr().err
    assert summary(kind)["inputs"] == before["inputs"]
    for name, described in before["parameters"].items() if kind != "profile" else ():
        assert summary(kind)["parameters"][name]["mean"] == pytest.approx(described["mean"], rel=1e-6)
