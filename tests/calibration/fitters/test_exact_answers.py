"""One seeded harness: every fitter on problems with exact answers, and a wrong model that it must catch."""

import numpy as np
import pytest
from scipy import stats

from priors import Normal, Uniform
from targets import Target
from tests.helpers import batched, fit, warned

DATA = np.random.default_rng(5).normal(1.3, 1, 16)
COUNTS = np.array([4, 7, 3, 6, 5, 8, 2, 5])
METHODS = ["pmc", "wasserstein", "pyabc", "tempering", "emulator", "profile", "mle"]


def repeated(name, count, shift):
    return batched(lambda params, rng: {"y": np.multiply.outer(params[name] + shift, np.ones(count))})


def normal_mean(shift):
    """With a flat prior, the posterior's interval is also the likelihood's."""
    exact = stats.norm(DATA.mean(), 0.25)
    return (
        repeated("mean", 16, shift),
        {"mean": Uniform(-2, 5)},
        Target("y", DATA, "normal", sd=1),
        exact,
        exact.interval(0.95),
    )


def poisson_rate(shift):
    rates = np.linspace(2, 9, 20_001)
    log_likelihood = COUNTS.sum() * np.log(rates) - 8 * rates
    interval = rates[log_likelihood > log_likelihood.max() - 1.9207][[0, -1]]
    exact = stats.gamma(COUNTS.sum() + 1, scale=1 / 8)
    return (
        repeated("rate", 8, 3 * shift),
        {"rate": Uniform(0, 15)},
        Target("y", COUNTS, "poisson"),
        exact,
        interval,
    )


def error(method, problem, shift=0.0):
    """The largest error of an interval's end, in sds of the exact answer."""
    simulator, priors, target, posterior, likelihood_interval = problem(shift)
    result = fit(
        simulator, priors, target, method=method, particles=1500, points=40, replicates=1, rounds=2, starts=2
    )
    (found,) = result.parameters.values()
    exact = likelihood_interval if method in ("profile", "mle") else posterior.interval(0.95)
    return np.abs(np.array([found["low"], found["high"]]) - exact).max() / posterior.std()


@pytest.mark.parametrize("problem", [normal_mean, poisson_rate])
@pytest.mark.parametrize("method", METHODS)
def test_every_fitter_finds_the_exact_interval(method, problem):
    # An end of an interval from 800 effective particles has a standard error of about 0.1 sd.
    # The emulator adds an error of its own, of about 0.2 sd at its default budget.
    assert error(method, problem) < {"profile": 0.05, "mle": 0.05, "emulator": 0.5}.get(method, 0.33)


@pytest.mark.parametrize("method", METHODS)
def test_the_harness_catches_a_wrong_model(method):
    assert error(method, normal_mean, shift=0.2) > 0.5


def sample_mean(params, rng):
    return {"y": rng.normal(params["mean"], 0.25)}


@pytest.mark.parametrize(
    "settings", [{"method": "pmc"}, {"method": "pyabc"}, {"generations": 2, "adjust": True}]
)
def test_abc_on_a_distance_finds_the_conjugate_posterior(settings):
    """The prior matters here, so wrong importance weights would show."""
    settings = {"generations": 6, **settings}
    result = fit(batched(sample_mean), {"mean": Normal(0, 0.5)}, Target("y", 1.0), **settings)
    found, sd = result.parameters["mean"], 0.05**0.5
    noise = sd / result.info["details"]["effective_sample_size"] ** 0.5
    assert noise < 0.015
    assert (found["mean"], found["sd"]) == pytest.approx((0.8, sd), abs=3.5 * noise)


def test_leaving_out_the_weights_would_be_caught():
    result = fit(
        batched(sample_mean), {"mean": Normal(0, 0.5)}, Target("y", 1.0), particles=1500, generations=6
    )
    assert abs(result.posterior["mean"].mean() - 0.8) > 0.06


def test_a_likelihood_gives_the_exact_posterior_of_a_stochastic_model_too():
    result = fit(
        batched(sample_mean), {"mean": Uniform(-3, 3)}, Target("y", 1.0, "normal", sd=0.25), particles=1500
    )
    assert result.parameters["mean"]["sd"] == pytest.approx(0.125**0.5, rel=0.07)
    assert "exact" in result.info["stop_reason"]
    assert not warned(result, "narrowing")
