"""Alarms about priors ring for a real conflict, and not for a vague prior or a natural limit."""

from typing import ClassVar

import numpy as np
import pytest
from scipy import stats

from priors import Beta, Gamma, LogNormal, Normal, Posterior, Uniform
from simulators import Model, Parameter
from targets import Target
from tests.helpers import fit, warned

METHODS = ["tempering", "mle", "profile"]
SMALL = {"particles": 300, "replicates": 1}


class Risk(Model):
    parameters: ClassVar = {"risk": Parameter(0.5, "", "A chance.", high=1)}
    outputs: ClassVar = {"k": "The chance."}

    def run(self, params, rng):
        return {"k": params["risk"]}


def risk(risk):
    return {"k": risk}


def fitted(simulator, prior, positive, method):
    target = Target("k", positive, "binomial", trials=40)
    return fit(simulator, {"risk": prior}, target, method=method, derived={"twice": "2 * risk"}, **SMALL)


def assumed(result):
    return [check for check in result.info["checks"] if check["id"] == "natural-limit"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("simulator", "prior", "positive", "known"),
    [(risk, Uniform(0, 1), 0, False), (risk, Beta(1, 1), 40, True), (Risk, Uniform(0, 1), 40, True)],
)
def test_a_natural_limit_is_no_fault(method, simulator, prior, positive, known):
    result = fitted(simulator, prior, positive, method)
    assert not warned(result, "widen") and not warned(result, "edge")
    assert bool(assumed(result)) != known


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("simulator", "prior", "positive", "words"),
    [
        (Risk, Uniform(0.2, 1), 0, "widen"),
        (risk, Beta(1, 1, high=0.5), 40, "widen"),
        (risk, Uniform(0, 1), 40, "beta"),
    ],
)
def test_any_other_end_still_is(method, simulator, prior, positive, words):
    assert warned(fitted(simulator, prior, positive, method), words)


def test_the_end_of_a_search_range_is_no_natural_limit():
    assert warned(fitted(risk, LogNormal(-3, 0.5), 0, "mle"), "widen")


def test_an_earlier_posterior_that_met_a_limit_is_not_blamed_for_it():
    first = fitted(risk, Beta(1, 1), 0, "tempering")
    assert not warned(fitted(risk, Posterior(first), 0, "tempering"), "widen")


@pytest.mark.parametrize(
    ("prior", "conflict"),
    [
        (Gamma(0.001, 1000), False),
        (stats.gamma(0.001, scale=1000), False),
        (Gamma(0.001, 0.2), True),
        (Gamma(2, 0.2), True),
        (Normal(0, 0.5, low=0), True),
    ],
)
def test_only_a_prior_that_is_thin_at_the_posterior_disagrees_with_the_data(prior, conflict):
    target = Target("y", [3, 5, 2, 4, 6, 3], "poisson")
    result = fit(
        lambda mean: {"y": np.full(6, mean)}, {"mean": prior}, target, method="tempering", particles=300
    )
    assert warned(result, "disagree") == conflict
