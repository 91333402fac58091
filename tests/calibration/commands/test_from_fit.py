"""A run over a fit takes up its files, and says what it could not take up or had to overrule."""

import shlex
import shutil
from pathlib import Path

import pytest

import calibration
from priors import Uniform, Vector
from simulators.households import Households
from targets import Survey, Target
from tests.helpers import contents, summary, write_study

RUN = {"jobs": 1, "progress": False}
QUICK = {"method": "tempering", "particles": 100, **RUN}
STUDY = """
[simulator]
use = "households"
options = { survey = "homes.csv", columns = { positive = "ill" } }
[priors]
outside_risk = 1
beta_household = 0
sensitivity = { dist = "uniform", low = 0, high = 1 }
[fit]
method = "tempering"
particles = 100
"""


def scaled(params):
    return {"y": float(params["scale"].read_text()) * params["a"] if "scale" in params else 0.0}


@pytest.fixture
def here(tmp_path, monkeypatch):
    (tmp_path / "first" / "study").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "first")
    return tmp_path


def test_a_file_is_carried_until_it_changes(here):
    Path("scale.txt").write_text("100")
    options = {"scale": Path("scale.txt")}
    result = calibration.fit(
        scaled, {"a": Uniform(0, 9)}, Target("y", 400, "poisson"), options=options, **QUICK
    )
    assert calibration.simulate(scaled, from_run=result, runs=200, **RUN)["y"].mean() == pytest.approx(
        400, abs=15
    )
    Path("scale.txt").write_text("1")
    with pytest.warns(UserWarning, match=r"scale\.txt, which has since moved or changed"):
        assert calibration.simulate(scaled, from_run=result, **RUN)["y"] == 0


@pytest.mark.usefixtures("undrawn")
def test_a_survey_is_carried_with_its_own_columns_alone(here, monkeypatch):
    Path("study/homes.csv").write_text("size,ill,positive\n3,1,0\n4,2,0\n")
    Path("study/study.toml").write_text(STUDY)
    calibration.run_study("study/study.toml", out="runs/fit", **RUN)
    monkeypatch.chdir(here)
    shutil.move("first", "second")
    for simulator, people in [("households", 7), (Households(Survey.tally([5], [1])), 5)]:
        assert calibration.simulate(simulator, from_run="second/runs/fit", **RUN)["infected"] == people


def test_a_value_that_the_fit_overrules_is_named():
    def model(params):
        return {"y": params["a"] + params["risk"].sum()}

    priors = {"a": Uniform(0, 50), "risk": Vector(Uniform(0, 1), 2)}
    result = calibration.fit(model, priors, Target("y", 20, "poisson"), **QUICK)
    assert calibration.simulate(model, priors | {"a": 99}, from_run=result, **RUN)["y"] > 99
    for name, params, options in [("risk", {"risk": Vector(Uniform(5, 6), 2)}, {}), ("a", {}, {"a": 99})]:
        with pytest.warns(UserWarning, match=f"The fit estimated {name}, so"):
            calibration.simulate(model, params, options=options, from_run=result, **RUN)


def test_a_study_files_top_keys_are_keywords(here):
    def model(a, b):
        return {"y": a + b}

    priors = {"a": Uniform(0, 10), "b": 8}
    outputs = calibration.simulate(
        model, priors, runs=20, constraints=["a > b"], derived={"z": "y - b"}, **RUN
    )
    assert 8 < outputs["z"].min() < outputs["z"].max() < 10
    Path("read.txt").write_text("1")
    result = calibration.fit(
        model, priors, Target("y", 12, "poisson"), title="Flu", files=["read.txt"], **QUICK
    )
    assert (result.info["title"], list(result.info["inputs"])) == ("Flu", ["read.txt"])


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("command", ["simulate", "sweep"])
def test_the_line_to_rerun_over_a_fit_works_from_the_studys_folder(cli, tmp_path, monkeypatch, command):
    write_study(tmp_path / "flu")
    cli("fit", "flu", "--out", "runs/fit", "--jobs", 1)
    cli(command, "flu", "--from", "runs/fit", "--out", "first", "--jobs", 1)
    monkeypatch.chdir("flu")
    cli(*shlex.split(summary("../first")["rerun"])[1:], "--out", "again", "--jobs", 1)
    assert contents("again") == contents("../first")
