"""Residual checks find noise that the likelihood does not allow, and seldom fail a right model."""

import numpy as np
import pandas as pd
import pytest

import hearthfit
from calibration._commands.residuals import examine
from hearthfit import LogUniform, Normal, Target, Uniform
from targets._internal import Display

QUIET = {"jobs": 1, "progress": False}
DAYS = np.arange(56)
MEANS = 20 * np.exp(0.02 * DAYS)


def growth(start, rate):
    return {"cases": start * np.exp(rate * DAYS)}


def failures(result):
    return {check.id: check.message for check in result.checks if check.outcome == "failed"}


def fitted(cases, compare="poisson", priors=None, **options):
    priors = {"start": LogUniform(1, 100), "rate": Uniform(-0.1, 0.1), **(priors or {})}
    target = Target("cases", cases, compare, **options)
    return hearthfit.fit(growth, priors, target, method="mle", starts=3, **QUIET)


def test_overdispersion_is_named_and_its_remedy_works():
    cases = np.random.default_rng(1).negative_binomial(25, 25 / (25 + MEANS))
    assert "negative-binomial" in failures(fitted(cases))["residual-dispersion"]
    assert not failures(fitted(cases, "negative-binomial", {"k": LogUniform(1, 1000)}, dispersion="k"))


def test_a_cycle_far_smaller_than_the_noise_is_no_fault():
    assert not failures(fitted(np.round(MEANS) + DAYS % 2))


def test_a_weekday_effect_is_found_even_when_fitted_noise_absorbs_it():
    cases = np.random.default_rng(2).poisson(MEANS * np.where(DAYS % 7 < 5, 1.15, 0.6))
    found = failures(fitted(cases, "negative-binomial", {"k": LogUniform(1, 1000)}, dispersion="k"))
    assert "every 7 points" in found["residual-independence"]


@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
def test_runs_are_found_along_either_axis_of_a_table(axes):
    noise = np.random.default_rng(0).normal(size=(64, 3))
    data = sum(noise[lag : lag + 60] for lag in range(4)).transpose(axes)
    target = Target("y", data, "normal", sd=2)
    result = hearthfit.fit(
        lambda m: {"y": np.full(data.shape, m)}, {"m": Uniform(-5, 5)}, target, method="mle", **QUIET
    )
    assert "in runs" in failures(result)["residual-independence"]


@pytest.mark.parametrize(
    ("columns", "pairing", "in_runs"),
    [
        (["name"], {"by": "name"}, False),
        (["name"], {"inputs": ["name"]}, False),
        (["name"], {}, False),
        (["age"], {"inputs": ["age"]}, False),
        (["age", "arm"], {"inputs": ["arm", "age"]}, False),
        (["day"], {"by": "day"}, True),
        (["day", "arm"], {"inputs": ["arm", "day"]}, True),
        (["date"], {"inputs": ["date"]}, True),
        (["name", "date"], {}, True),
        ([], {}, True),
    ],
)
def test_runs_are_sought_only_in_an_order_that_means_something(columns, pairing, in_runs):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"y": np.sort(rng.normal(size=200)), "day": np.arange(200)})
    rows["date"] = pd.date_range("2020-01-01", periods=200)
    rows["name"] = ["".join(each) for each in rng.choice([*"bcdfghjk"], (200, 9))]
    rows["age"], rows["arm"] = rng.integers(1, 4, 200), rng.choice(["treated", "control"], 200)
    target = Target("y", rows[["y", *columns]], "normal", sd=1, **pairing)
    model = lambda params: {"y": np.full(200, params["m"])}  # noqa: E731
    result = hearthfit.fit(model, {"m": Uniform(-5, 5)}, target, method="mle", starts=1, **QUIET)
    assert ("residual-independence" in failures(result)) == in_runs


def test_a_trend_that_is_only_persistent_noise_is_not_favoured():
    x = np.arange(80) / 80
    noise = np.linalg.cholesky(0.9 ** abs(np.subtract.outer(np.arange(80), np.arange(80))))
    y = 5 + noise @ np.random.default_rng(0).normal(size=80)
    fits = {
        name: hearthfit.fit(
            lambda level, slope: {"y": level + slope * x},
            {"level": Normal(5, 3), "slope": slope, "s": LogUniform(0.1, 10)},
            Target("y", y, "normal", sd="s"),
            method="tempering",
            particles=400,
            **QUIET,
        )
        for name, slope in (("flat", 0), ("trend", Normal(0, 2)))
    }
    assert "in runs" in failures(fits["trend"])["residual-independence"]
    compared = hearthfit.compare(fits)
    assert "do not tell trend from flat" in compared.info["findings"][0]
    assert "best-fits" in failures(compared)


@pytest.mark.parametrize(("points", "runs"), [(5, 200), (30, 20), (60, 200)])
def test_data_drawn_like_the_predictions_seldom_fail(points, runs):
    """Even where every data set shares a random level, as the runs of a stochastic model do."""
    rng, failed = np.random.default_rng(points), 0
    for number in range(200):
        levels = rng.lognormal(0, number % 2, (runs + 1, 1))
        drawn = rng.poisson(levels * np.geomspace(0.1, 30, points)).astype(float)
        shown = Display([""] * points, np.arange(points, dtype=float), drawn[0])
        found = examine("y", "poisson", shown, drawn[1:], 1, rng)
        failed += bool(found.dispersion or found.dependence)
    assert failed <= 10
