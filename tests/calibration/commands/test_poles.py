"""A quantity that passes through infinity gets a summary that exists."""

import numpy as np
import pytest
from scipy.stats import norm

import hearthfit
from calibration._commands.derived import poles
from hearthfit import Target, Uniform

QUIET = {"jobs": 1, "progress": False}


def rate_and_time(rate):
    return {"y": rate, "time": 1 / rate if rate else np.inf}


def fitted(observed, formula, low=-1, **settings):
    target = Target("y", observed, "normal", sd=0.1)
    return hearthfit.fit(
        rate_and_time, {"rate": Uniform(low, 1)}, target, derived={"q": formula}, **settings, **QUIET
    )


@pytest.mark.parametrize(("formula", "shift"), [("1 / rate", 0), ("time", 0), ("50 + rate ** -1", 50)])
@pytest.mark.parametrize(("method", "tolerance"), [("tempering", 0.025), ("mle", 0.001), ("profile", 0.015)])
def test_an_interval_across_a_pole_is_in_two_pieces(formula, shift, method, tolerance):
    result = fitted(0.1, formula, method=method, replicates=1)
    found = result.derived["q"]
    assert found["interval"] == "two pieces"
    rates = [1 / (found[key] - shift) for key in ("high", "estimate", "low")]
    assert rates == pytest.approx([-0.096, 0.1, 0.296], abs=tolerance)
    assert "or more, or" in repr(result)
    assert any("two pieces" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_a_pole_far_in_the_tail_leaves_a_median_that_every_seed_agrees_on(seed):
    found = fitted(0.24, "1 / rate", method="tempering", seed=seed).derived["q"]
    assert found["estimate"] == pytest.approx(1 / 0.24, rel=0.06)
    assert 0 < found["low"] < found["high"]


def test_a_pole_at_a_bound_has_no_mean_and_no_upper_end():
    found = fitted(0.05, "1 / rate", low=0, method="tempering").derived["q"]
    assert (found["interval"], found["mean"]) == ("no mean", None)
    assert found["estimate"] == pytest.approx(1 / norm.isf(norm.cdf(0.5) / 2, 0.05, 0.1), rel=0.1)
    result = fitted(0.05, "1 / rate", low=0, method="mle")
    assert (result.derived["q"]["interval"], result.derived["q"]["high"]) == ("no end", None)
    assert "4.07 or more" in repr(result)


@pytest.mark.parametrize("formula", ["1 / rate", "exp(10 * rate)", "rate ** 3", "(rate - 0.6) ** 2"])
@pytest.mark.parametrize("method", ["tempering", "mle"])
def test_an_ordinary_quantity_is_left_alone(formula, method):
    result = fitted(0.6, formula, method=method)
    assert result.derived["q"].get("interval", "ok") == "ok"
    assert not result.warnings


def test_a_quantity_that_is_infinite_at_the_peak_or_undefined_near_it_says_so():
    found = fitted(-0.05, "1 / rate", low=0, method="mle").derived["q"]
    assert (found["interval"], found["estimate"], found["high"]) == ("no end", None, None)
    assert fitted(0.1, "log(rate)", method="mle").derived["q"]["interval"] == "partly undefined"


def test_a_formula_of_a_circular_parameter_must_say_where_the_circle_is_cut():
    def season(peak):
        return {"y": np.cos(2 * np.pi * (np.arange(0, 360, 30) - peak) / 365)}

    result = hearthfit.fit(
        season,
        {"peak": Uniform(0, 365, circular=True)},
        Target("y", season(0)["y"], "normal", sd=0.25),
        derived={"loose": "peak > 334", "december": "peak % 365 > 334"},
        method="tempering",
        **QUIET,
    )
    (warning,) = result.warnings
    assert warning.startswith("loose changes if a whole turn")
    assert result.derived["december"]["estimate"] == pytest.approx(0.5, abs=0.06)


def test_a_jump_or_a_second_peak_is_no_pole():
    points = np.random.default_rng(0).normal(size=(1000, 1))
    for edge in np.linspace(-2, 2, 41):
        assert not poles.crosses_pole(
            lambda at, edge=edge: 1.0 * (at[:, 0] > edge), points, 1.0 * (points[:, 0] > edge)
        )
    assert not poles.has_heavy_tail(points[:, 0] + 1000 * (np.arange(1000) < 60))
