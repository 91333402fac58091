import numpy as np
import pytest

import calibration
from calibration import StudyError
from calibration._commands import check as _check
from priors import Choice, Uniform
from targets import Survey, Target
from tests.helpers import batched, noisy, warned, write_study

UNIT = {"a": Uniform(0, 1)}


def check(target=None, **settings):
    settings = {"datasets": 100, "particles": 200, "generations": 2, "adjust": True, **settings}
    return calibration.check(
        batched(noisy), UNIT, target or Target("y", 0.5), jobs=1, progress=False, **settings
    )


def test_a_sound_fit_passes_with_error_bars_around_each_level():
    result = check()
    coverage = result.tables["coverage"]
    assert ((coverage["low"] < coverage["level"]) & (coverage["level"] < coverage["high"])).all()
    assert result.warnings == []
    assert "No fault shows for a" in result.info["findings"][-1]


def test_an_unfinished_fit_is_called_wide():
    assert "wider than they need be" in check(generations=1, adjust=False).info["findings"][-1]


@pytest.mark.parametrize(
    ("distort", "words"),
    [(lambda y, rng: y + rng.normal(0, 0.2), "too narrow"), (lambda y, rng: y + 0.1, "run too high")],
)
def test_a_model_that_differs_from_its_data_is_caught(monkeypatch, distort, words):
    honest = _check._simulate_problem

    def distorted(simulations):
        truth, simulated = honest(simulations)
        target = Target("y", distort(simulated.targets.targets[0].observed, simulations.rng("distort")))
        return truth, _check.replace(simulated, targets=_check.TargetSet(target))

    monkeypatch.setattr(_check, "_simulate_problem", distorted)
    assert warned(check(datasets=60), words)


def test_the_command_checks_likelihood_intervals(cli, tmp_path):
    model = 'def simulate(params):\n    return {"y": params["a"]}'
    study = write_study(
        tmp_path,
        model,
        target='values = 0.5\ncompare = "normal"\nsd = 0.05',
        rest='[fit]\nmethod = "mle"\nstarts = 1',
    )
    assert "95% intervals held the truth" in cli("check", study, "--datasets", 8, "--out", "run", "--jobs", 1)
    assert "Recovery of known values" in (tmp_path / "run" / "report.html").read_text()


def test_data_cannot_be_drawn_from_your_own_likelihood():
    with pytest.raises(StudyError, match="your own likelihood"):
        check(Target("y", 0.5, likelihood=lambda simulated, observed: -np.abs(simulated - observed)))


def test_a_choice_of_words_is_ranked_too():
    def model(params):
        return {"y": params["a"] + (params["kind"] == "raised")}

    result = calibration.check(
        model,
        UNIT | {"kind": Choice(["raised", "plain"])},
        Target("y", 0.5, "normal", sd=0.3),
        **{"method": "tempering", "particles": 100, "datasets": 20, "jobs": 1, "progress": False},
    )
    assert set(result.tables["check"].query("parameter == 'kind'")["truth"]) == {0, 1}
    assert [each["outcome"] for each in result.info["checks"]] == ["passed"] * 2


@pytest.mark.parametrize("design", ["population", "index-case", "any-case"])
@pytest.mark.parametrize("method", [pytest.param("tempering", marks=pytest.mark.slow), "mle"])
@pytest.mark.slow
def test_every_household_design_can_be_checked(design, method):
    survey = Survey.tally([2, 3, 4, 5], [1, 1, 2, 3], households=40)
    result = calibration.check(
        "households",
        {"outside_risk": 0.15, "beta_household": Uniform(0.1, 2)},
        options={"survey": survey, "design": design},
        **{"method": method, "particles": 100, "starts": 1, "datasets": 20, "jobs": 1, "progress": False},
    )
    table = result.tables["check"]
    assert result.warnings == []
    assert table["truth"].corr(table["estimate"]) > 0.8
