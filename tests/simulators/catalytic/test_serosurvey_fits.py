"""Fits of the catalytic model to its own survey, beside exact answers."""

from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calibration
from priors import Beta, LogUniform, Uniform, Vector
from simulators import _registry, find_simulator, simulator_names
from simulators.catalytic import Catalytic

RUN = {"jobs": 1, "progress": False}
FORCE = LogUniform(0.001, 2)
AGES = np.arange(1.0, 41)


def expected(shares, tested=100_000, **columns):
    """A survey that is so large and so close to its expectation that the truth is the maximum."""
    return pd.DataFrame({"age": AGES, "tested": tested, "positive": np.round(tested * shares), **columns})


def outcomes(result):
    return {check["id"]: (check["outcome"], check["message"]) for check in result.info["checks"]}


def test_one_age_gives_the_binomial_interval_for_the_force_and_the_curve():
    people = pd.DataFrame({"age": 10, "positive": np.arange(200) < 80})
    result = calibration.fit(Catalytic(people), {"force": FORCE}, method="mle", **RUN)

    def fall(share):
        return stats.binom.logpmf(80, 200, 0.4) - stats.binom.logpmf(80, 200, share) - 1.9207

    shares = np.array([0.4, optimize.brentq(fall, 0.1, 0.4), optimize.brentq(fall, 0.4, 0.9)])
    ends = ["estimate", "low", "high"]
    assert [result.parameters["force"][end] for end in ends] == pytest.approx(
        -np.log1p(-shares) / 10, rel=2e-3
    )
    assert [result.derived["seroprevalence"][end] for end in ends] == pytest.approx(shares, rel=2e-3)
    curves = result.tables["serosurvey_curves"]
    assert curves.loc[curves["age"] == 5, ends].to_numpy()[0] == pytest.approx(
        1 - (1 - shares) ** 0.5, rel=2e-3
    )
    assert result.tables["predictive"]["observed"].tolist() == [0.4]
    assert outcomes(result)["exact-ages"][0] == "assumed"
    assert not result.warnings


def test_the_posterior_of_an_imperfect_test_is_that_of_quadrature():
    survey = expected(0.9 * (1 - np.exp(-0.08 * AGES)) + 0.02 * np.exp(-0.08 * AGES), 20)
    priors = {"force": Uniform(0.02, 0.2), "sensitivity": Beta(45, 5), "specificity": 0.98}
    result = calibration.fit(Catalytic(survey), priors, method="tempering", particles=1000, **RUN)
    force, sensitivity = np.meshgrid(np.linspace(0.02, 0.2, 90), np.linspace(0.6, 0.999, 90))
    free = np.exp(-force[..., None] * AGES)
    log = stats.binom.logpmf(survey["positive"], 20, sensitivity[..., None] * (1 - free) + 0.02 * free).sum(
        -1
    )
    weights = np.exp(log - log.max()) * stats.beta.pdf(sensitivity, 45, 5)
    for name, values in {"force": force, "sensitivity": sensitivity}.items():
        mean = np.average(values, weights=weights)
        sd = np.average((values - mean) ** 2, weights=weights) ** 0.5
        assert np.average(result.posterior[name], weights=result.posterior["weight"]) == pytest.approx(
            mean, abs=sd / 6
        )
        assert result.parameters[name]["sd"] == pytest.approx(sd, rel=0.12)
    true = np.average((1 - free).mean(-1), weights=weights)
    assert result.derived["seroprevalence"]["estimate"] == pytest.approx(true, abs=0.005)
    assert not result.warnings


def test_seroreversion_is_recovered_and_leaving_it_out_is_noticed():
    model = Catalytic(expected(0.1 / 0.13 * (1 - np.exp(-0.13 * AGES))))
    result = calibration.fit(model, {"force": FORCE, "seroreversion": FORCE}, method="mle", starts=2, **RUN)
    assert [each["estimate"] for each in result.parameters.values()] == pytest.approx([0.1, 0.03], rel=1e-3)
    assert outcomes(result)["seroprevalence-curve"][0] == "passed"
    without = calibration.fit(model, {"force": FORCE}, method="mle", starts=2, **RUN)
    assert outcomes(without)["seroprevalence-curve"][0] == "failed"


def test_two_surveys_tell_year_from_age_where_one_cannot():
    def survey(year):
        since = np.minimum(AGES, year - 2000)
        return expected(1 - np.exp(-0.01 * since - 0.05 * (AGES - since)), year=year)

    def fit(data, **options):
        return calibration.fit(
            Catalytic(data, **options), {"force": Vector(FORCE, 2)}, method="mle", starts=2, **RUN
        )

    both = pd.concat([survey(2010), survey(2020)])
    by_year = fit(both, year_breaks=[2000])
    assert [each["estimate"] for each in by_year.parameters.values()] == pytest.approx([0.05, 0.01], rel=1e-3)
    assert "One survey" not in outcomes(by_year)["age-or-year"][1]
    assert not by_year.warnings
    assert outcomes(fit(both, age_breaks=[10]))["seroprevalence-curve"][0] == "failed"
    alone = outcomes(fit(survey(2010), age_breaks=[10]))
    assert alone["seroprevalence-curve"][0] == "passed"
    assert "One survey cannot tell the two apart" in alone["age-or-year"][1]


@pytest.mark.parametrize(
    ("options", "priors", "message"),
    [
        ({"age_breaks": [5]}, {"force": FORCE}, "Give force a prior with size = 2"),
        ({"age_breaks": [5, 9]}, {"force": Vector(FORCE, 2)}, r"force\[2\] is missing"),
        ({}, {"force": Vector(FORCE, 2)}, "set the option age_breaks or year_breaks"),
        ({}, {"seroreversion": FORCE}, "force is missing"),
        (
            {"age_breaks": [40]},
            {"force": Vector(FORCE, 2)},
            "nobody in the survey was at risk from age 40 on",
        ),
        ({"year_breaks": [1970], "year": 2010}, {"force": Vector(FORCE, 2)}, "at risk before 1970"),
    ],
)
def test_priors_must_suit_the_steps(options, priors, message):
    with pytest.raises(ValueError, match=message):
        calibration.fit(Catalytic(expected(AGES / 50), **options), priors, method="mle", **RUN)


def test_a_run_gives_the_true_shares_and_a_fresh_survey():
    outputs = Catalytic(expected(AGES * 0)).simulate(
        {"force": 0.1, "sensitivity": 0.5}, np.random.default_rng(1)
    )
    shares = 1 - np.exp(-0.1 * AGES)
    assert outputs["seroprevalence_by_age"] == pytest.approx([0, *shares])
    assert outputs["seroprevalence"] == pytest.approx(shares.mean())
    assert outputs["positive"] == pytest.approx(50_000 * shares.sum(), rel=0.003)


def test_the_template_finds_the_force_that_it_was_drawn_with_and_draws_it(cli):
    cli("init", "serosurvey", "s")
    cli("fit", "s/study.toml", "--out", "run", "--jobs", 1)
    force = pd.read_csv("run/serosurvey_curves.csv").set_index("quantity").loc["force of infection"]
    assert 0.05 < force["low"] < 0.06 < force["high"] < 0.07
    after = Path("run/report.html").read_text().rpartition("Seroprevalence and the force of infection</h")[2]
    assert "<img" in after.partition("<h2")[0]


def test_a_plug_in_that_already_has_the_name_keeps_it(monkeypatch):
    assert find_simulator("catalytic") is Catalytic
    theirs = EntryPoints([EntryPoint("catalytic", "math:sqrt", _registry.ENTRY_POINT_GROUP)])
    monkeypatch.setattr(_registry, "entry_points", theirs.select)
    assert find_simulator("catalytic")(4) == 2
    assert simulator_names().count("catalytic") == 1
