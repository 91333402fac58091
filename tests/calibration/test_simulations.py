"""The layer between fitters and the evaluator, and what every method reports through it."""

import typing

import numpy as np
import pytest

import hearthfit
from calibration._commands.derived.profile_interval import profile_intervals
from calibration._fitters.base import Fit
from calibration._methods import METHODS, MethodName
from calibration._simulations import OutOfBudget, differ
from priors._internal import JointPrior

PRIORS = {"a": hearthfit.Uniform(-5, 5), "b": hearthfit.Uniform(-5, 5)}
QUIET = {"jobs": 1, "progress": False}


def line(params):
    return {"y": params["a"] + params["b"] * np.arange(4)}


def fitted(**settings):
    target = hearthfit.Target("y", [1, 2.2, 2.8, 4], compare="normal", sd=1)
    return hearthfit.fit(line, PRIORS, target, **settings, **QUIET)


def test_every_name_of_a_method_has_its_record():
    assert set(typing.get_args(MethodName)) == set(METHODS)


@pytest.mark.parametrize(
    ("settings", "stop"),
    [
        ({"method": "mle"}, "converged"),
        ({"method": "mle", "max_simulations": 70}, "budget"),
        ({"method": "tempering", "particles": 100}, "exact"),
        ({"particles": 50, "generations": 1}, "generations"),
        ({"particles": 50, "percentiles": [50]}, "schedule"),
        ({"particles": 50, "max_simulations": 300}, "budget"),
    ],
)
def test_a_fit_says_why_it_ended_and_warns_only_through_its_checks(settings, stop):
    result = fitted(**settings)
    assert result.info["stop"] == stop
    assert result.info["simulations"] <= settings.get("max_simulations", np.inf)
    assert all(check.id for check in result.checks)
    assert result.warnings == [c.message for c in result.checks if c.outcome in ("failed", "noted")]


def test_a_fitter_gets_no_more_than_its_budget(monkeypatch):
    class Done(Exception):
        pass

    def fitter(simulations, settings):
        few, columns = simulations.with_budget(7), {"a": np.arange(5.0), "b": np.zeros(5)}
        assert few.records(columns, "first")[:, 0].tolist() == [0, 1, 2, 3, 4]
        assert (few.used, few.left) == (5, 2)
        with pytest.raises(OutOfBudget):
            few.repeats(columns)
        assert len(few.records(columns, "second")) == 2
        assert not differ(*simulations.repeats(columns)).any()
        raise Done

    monkeypatch.setattr("calibration._commands.fit.fit_problem", fitter)
    with pytest.raises(Done):
        fitted(method="mle")


def test_profile_intervals_of_linear_quantities_are_those_of_the_normal_distribution():
    result, prior = fitted(method="mle"), JointPrior(PRIORS)
    design, data = np.vander(np.arange(4), 2, increasing=True), np.array([1, 2.2, 2.8, 4])
    combinations = np.random.default_rng(1).normal(size=(12, 2))

    def values(positions):
        return np.array(list(prior.across(positions).values()))

    best = result.summary()[["estimate"]].T
    found = profile_intervals(
        prior,
        Fit(result.parameters, best, None, dict(result.tables)),
        lambda at: -0.5 * (((design @ values(at)).T - data) ** 2).sum(axis=1),
        lambda at: combinations @ values(at),
    )
    sds = np.sqrt(np.diag(combinations @ np.linalg.inv(design.T @ design) @ combinations.T))
    assert [each["high"] - each["low"] for each in found] == pytest.approx(2 * 1.96 * sds, rel=0.003)
