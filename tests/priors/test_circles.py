"""A parameter on a circle: the day of a seasonal peak, near New Year."""

import numpy as np
import pytest

import calibration
from priors import LogUniform, PriorError, Uniform
from priors._internal import Circle
from targets import Target
from tests.helpers import batched, fit, warned

QUIET = {"jobs": 1, "progress": False}
YEAR = {"peak": Uniform(0, 365, circular=True)}


def season(params, rng=None):
    peak = np.asarray(params["peak"])
    assert ((peak >= 0) & (peak <= 365)).all()
    return {"n": 20 * np.exp(0.5 * np.cos(2 * np.pi * (np.arange(0, 730, 14) - peak[..., None]) / 365))}


def counts(day):
    return Target("n", season({"peak": day})["n"].round(), "poisson")


@pytest.mark.parametrize("seed", range(20))
def test_the_mean_is_the_point_nearest_to_the_sample(seed):
    rng, circle = np.random.default_rng(seed), Circle(-2, 5)
    values, weights = rng.normal(rng.uniform(-2, 5), rng.uniform(0.1, 3), 30), rng.random(30)

    def spread(centre):
        return weights @ (circle.about(centre).wrapped(values) - centre) ** 2

    assert -2 <= (mean := circle.mean(values, weights)) <= 5
    assert spread(mean) <= min(map(spread, np.linspace(-2, 5, 200))) + 1e-9


@pytest.mark.parametrize("day", [3, 180, 362])
def test_a_peak_is_found_with_the_same_sd_anywhere_in_the_year(day):
    result = fit(batched(season), YEAR, counts(day), method="tempering", derived={"lag": "peak - 30"})
    found = result.parameters["peak"]
    assert [found["low"], found["estimate"], found["high"]] == pytest.approx(
        [day - 9.8, day, day + 9.8], abs=1.5
    )
    assert result.derived["lag"]["estimate"] == pytest.approx(found["estimate"] - 30)
    assert result.tables["generations"]["mean:peak"].iloc[-1] == pytest.approx(found["estimate"])
    assert np.ptp(result.plot().axes[0].get_xlim()) < 60
    # Near New Year, the lag depends on where the circle is cut. Nothing else is in doubt.
    assert [each.split(",")[0] for each in result.warnings if "peak" in each] == [
        "lag changes if a whole turn is added to peak"
    ] * (day != 180)
    assert not result.info["failures"]
    assert not np.isnan(calibration.simulate(season, from_run=result, runs=50, **QUIET)["n"]).any()


@pytest.mark.parametrize("method", ["pmc", pytest.param("emulator", marks=pytest.mark.slow)])
def test_the_methods_without_a_likelihood_find_it_too(method):
    def model(params, rng):
        angle = 2 * np.pi * params["peak"] / 365
        points = np.stack([np.cos(angle), np.sin(angle), params["level"]], axis=-1)
        return {"y": points + 0.1 * rng.standard_normal(points.shape)}

    priors, budget = YEAR | {"level": Uniform(-1, 1)}, 40_000 if method == "pmc" else 1500
    target = Target("y", [np.cos(0.05), np.sin(0.05), 0])
    result = fit(batched(model), priors, target, method=method, max_simulations=budget)
    assert result.parameters["peak"]["estimate"] == pytest.approx(2.9, abs=1.5)
    assert result.parameters["peak"]["sd"] == pytest.approx(5.8, rel=0.25)
    assert not warned(result, "peaks")


def test_check_measures_a_miss_the_short_way_round():
    def model(params, rng):
        angle = 2 * np.pi * params["peak"] / 365
        return {"y": np.stack([np.cos(angle), np.sin(angle)], axis=-1)}

    target = Target("y", [1, 0], "normal", sd=0.5)
    result = calibration.check(
        batched(model), YEAR, target, method="tempering", particles=100, datasets=60, **QUIET
    )
    table = result.tables["check"]
    assert (~table["truth"].between(0, 365)).any() and table["covered"].mean() > 0.87 and not result.warnings


@pytest.mark.parametrize(("day", "suggested"), [(3, True), (10, True), (180, False)])
def test_a_posterior_at_both_ends_draws_the_suggestion(day, suggested):
    result = fit(batched(season), {"peak": Uniform(0, 365)}, counts(day), method="tempering")
    assert warned(result, "both ends", "circular = true") == suggested


@pytest.mark.parametrize("method", ["mle", "profile"])
def test_profiles_refuse_a_circle(method):
    with pytest.raises(calibration.StudyError, match=r'ends of a circle. Use method = "tempering"'):
        fit(season, YEAR, counts(3), method=method)


def test_only_a_plain_uniform_prior_is_circular():
    for make in (lambda: LogUniform(1, 2, circular=True), lambda: Uniform(0, "a", circular=True)):
        with pytest.raises(PriorError, match="only a uniform prior between two numbers"):
            make()
    assert repr(LogUniform(1, 2)) == "LogUniform(low=1, high=2)" and "circular" in repr(YEAR)
