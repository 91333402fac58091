"""An earlier posterior, and scipy's transformed distributions, as priors."""

import numpy as np
import pytest
from scipy import stats

import calibration
from priors import Beta, Posterior
from priors._internal import JointPrior
from targets import Target
from tests.helpers import batched, fit, warned

QUIET = {"jobs": 1, "progress": False}


def quantiles(draws, levels):
    return JointPrior({("x",): Posterior({"x": draws})}).from_scores(stats.norm.ppf(levels)[:, None])["x"]


@pytest.mark.parametrize("seed", range(3))
def test_five_surveys_in_turn_give_the_exact_beta(seed):
    prior, model = Beta(1, 1), batched(lambda params: {"k": params["share"]})
    for positive, tested in [(20, 100), (24, 100), (60, 200), (160, 500), (330, 1000)]:
        target = Target("k", positive, "binomial", trials=tested)
        result = fit(model, {"share": prior}, target, method="tempering", seed=seed)
        prior = Posterior(result)
    exact, found = stats.beta(595, 1307), result.parameters["share"]
    assert found["mean"] == pytest.approx(exact.mean(), abs=0.5 * exact.std())
    assert found["sd"] == pytest.approx(exact.std(), rel=0.15)
    assert not result.warnings


def test_data_far_in_an_earlier_posterior_s_tail_draw_a_warning():
    model = batched(lambda params: {"k": params["share"]})
    first = fit(model, {"share": Beta(1, 1)}, Target("k", 20, "binomial", trials=100), method="tempering")
    second = fit(
        model, {"share": Posterior(first)}, Target("k", 600, "binomial", trials=1000), method="tempering"
    )
    assert warned(second, "disagree") and second.parameters["share"]["low"] > first.posterior["share"].max()


@pytest.mark.parametrize(
    "source", [stats.norm(), stats.uniform(), stats.expon(), stats.lognorm(3), stats.cauchy()]
)
def test_the_prior_follows_any_shape_without_the_gaps_between_its_draws(source):
    levels = np.linspace(0.03, 0.97, 400)
    reached = source.cdf(quantiles(source.rvs(1000, random_state=1), levels))
    assert np.abs(reached - levels).max() < 0.04
    slopes = np.diff(reached) / np.diff(levels)
    assert 0.33 < slopes.min() < slopes.max() < 3


def test_a_real_valley_stays_empty():
    draws = np.random.default_rng(0).normal(np.repeat([0, 1000], [300, 700]))
    values = quantiles(draws, np.linspace(0.0005, 0.9995, 2000))
    assert np.mean(np.abs(values) < 5) == pytest.approx(0.3, abs=0.005)
    assert np.mean(np.abs(values - 1000) < 5) == pytest.approx(0.7, abs=0.005)


@pytest.mark.parametrize(
    "make",
    [
        lambda normal: stats.truncate(normal, lb=0),
        lambda normal: stats.exp(normal),
        lambda normal: stats.log(stats.exp(normal)),
        lambda normal: stats.abs(normal),
        lambda normal: normal**2,
        lambda normal: 1 / stats.exp(normal),
        lambda normal: 1 - 2 * stats.truncate(normal, lb=0),
        lambda normal: stats.order_statistic(normal, r=2, n=5),
        lambda normal: stats.Mixture([stats.exp(normal), normal - 3]),
    ],
)
def test_a_transformed_distribution_of_scipy_is_a_prior(make, tmp_path):
    source = make(stats.Normal())
    drawn = calibration.simulate(
        lambda *, x: {"x": x}, {"x": source}, runs=200, out=tmp_path / "run", **QUIET
    )["x"]
    assert stats.kstest(drawn, source.cdf).pvalue > 0.01
    extremes = JointPrior({"x": source}).extremes()["x"]
    assert np.isfinite(extremes).all() and extremes[0] < extremes[2] < extremes[1]
