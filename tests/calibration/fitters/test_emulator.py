"""The emulator: exact answers on awkward studies, its checks on itself, and repeating, resuming and extending."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.emulator import MODELS, compare
from calibration import RunError, StudyError
from calibration._fitters.emulator import checks, likelihood
from calibration._fitters.emulator.network import Mixture, Networks, Points
from calibration._fitters.emulator.regression import ridge
from calibration._fitters.emulator.scales import scaled
from calibration._fitters.emulator.series import Binned, laid_out
from calibration._fitters.emulator.summaries import compressed
from priors import Choice, Dirichlet, Integer, LogUniform, Normal, Uniform
from targets import Target
from tests.helpers import fit, noisy, warned

UNIT = {"a": Uniform(0, 1)}


def emulate(simulator, priors, targets, budget=500, **settings):
    return fit(simulator, priors, targets, method="emulator", max_simulations=budget, **settings)


def failed(result, about=("fit", "model")):
    return [
        each["name"]
        for each in result.info["checks"]
        if each["outcome"] == "failed" and each["about"] in about
    ]


def assert_near(result, name, exact):
    found = result.parameters[name]
    assert abs(found["mean"] - exact.mean()) < 0.4 * exact.std()
    assert 0.8 < found["sd"] / exact.std() < 1.3


@pytest.mark.parametrize("mixture", [Mixture(3, 2, coupled=True), Mixture(4, 1, coupled=False), Binned()])
def test_a_networks_gradient_is_the_slope_of_its_density(mixture):
    rng = np.random.default_rng(0)
    networks = Networks.start(2, 3, mixture, rng)
    networks = networks.like(networks.weights + 0.03 * rng.standard_normal(networks.weights.shape))
    points = Points(rng.standard_normal((2, 3, 7)), rng.uniform(0.1, 2, (2, getattr(mixture, "size", 2), 7)))
    step = 1e-6 * rng.standard_normal(networks.weights.shape)
    above, below = (
        mixture.log_density(networks.like(networks.weights + each)(points.inputs), points.outputs).sum(axis=1)
        for each in (step, -step)
    )
    assert (networks.gradient(points) * step).sum(axis=1) == pytest.approx((above - below) / 2, rel=1e-5)


def test_the_bins_of_a_count_share_all_the_probability():
    counts = np.random.default_rng(0).binomial(3, 0.5, (200, 4)).astype(float)
    bins = np.unique(laid_out([counts]).rows[:, 2, :2], axis=0)
    layer = np.random.default_rng(1).normal(0, 0.5, (Binned().width, 1))
    assert len(bins) == 4
    assert np.exp(Binned().log_density(layer, bins.T)).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("scale", [1e-13, 1e12])
def test_a_series_is_laid_out_alike_in_any_units(scale):
    values = np.random.default_rng(0).poisson(np.arange(1, 200) / 20, (50, 199)).astype(float)
    usual, other = laid_out([values]), laid_out([scale * values])
    assert len(usual.places) == 67  # Sums of three.
    assert other.rows == pytest.approx(usual.rows, abs=1e-4)
    assert laid_out([values[:, -3:], values[:, -2:], np.ones((50, 9))]) is None


def test_left_out_predictions_are_those_of_a_fit_without_the_row():
    free, outputs = np.random.default_rng(0).standard_normal((2, 30, 2))
    nothing = np.zeros((30, 1))
    without = ridge(free[1:], nothing[1:], outputs[1:])(free[:1], nothing[:1])
    assert ridge(free, nothing, outputs).left_out[:1] == pytest.approx(without)


def test_summaries_of_noise_tell_nothing_of_the_parameters():
    rng = np.random.default_rng(0)
    inputs, outputs = rng.standard_normal((200, 3)), rng.standard_normal((201, 8))
    summaries = compressed(
        inputs, scaled(inputs, outputs[:-1], outputs[-1], np.zeros(8, bool)), rng, None, np.ones(200)
    )
    assert np.abs(np.corrcoef(inputs.T, summaries[:-1].T)[:3, 3:]).max() < 0.3


def test_simulations_that_equal_the_data_surround_them_and_make_no_spike():
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((400, 1))
    counts = rng.poisson(5 * (inputs > 0), (400, 4)).astype(float)
    summaries = compressed(
        inputs, scaled(inputs, counts, np.zeros(4), np.ones(4, bool)), rng, None, np.ones(400)
    )
    same = summaries[:-1][~counts.any(axis=1)]
    assert len(np.unique(same)) == len(same) > 100
    assert same.mean() == pytest.approx(summaries[-1, 0], abs=0.02)


@pytest.mark.slow
def test_the_prior_counts_and_data_far_in_its_tail_are_reached():
    result = emulate(noisy, {"a": Normal(0, 0.5)}, Target("y", 2.5), 1000)
    assert_near(result, "a", stats.norm(250 / 104, 104**-0.5))
    assert not failed(result)


def test_failures_and_constraints_cut_the_posterior():
    def simulate(params, rng):
        return noisy(params, rng) if params["a"] < 0.55 else {"y": np.nan}

    result = emulate(simulate, UNIT, Target("y", 0.5), constraints=["a > 0.3"])
    assert_near(result, "a", stats.truncnorm(-2, 0.5, 0.5, 0.1))
    assert result.posterior["a"].min() > 0.3
    assert (result.posterior["a"] > 0.57).mean() < 0.03


@pytest.mark.slow
def test_integers_and_text():
    def simulate(params, rng):
        return {"y": rng.normal([params["n"], {"u": 0, "v": 1, "w": 6}[params["kind"]]], [0.15, 1])}

    priors = {"n": Integer(1, 20), "kind": Choice(["u", "v", "w"])}
    result = emulate(simulate, priors, Target("y", [7.1, -1]), 1000)
    assert (result.posterior["n"] == 7).mean() > 0.98
    assert result.parameters["kind"]["probabilities"] == pytest.approx(
        {"u": 0.82, "v": 0.18, "w": 0}, abs=0.07
    )


@pytest.mark.slow
def test_shares_that_sum_to_one_and_counts_that_sum_to_a_total():
    def simulate(params, rng):
        return {"y": rng.multinomial(60, params["p"])}

    result = emulate(simulate, {"p": Dirichlet([1, 1, 1])}, Target("y", [30, 20, 10], "kl"))
    assert_near(result, "p[2]", stats.beta(11, 52))


def test_a_likelihoods_noise_is_drawn_and_gaps_are_left_out():
    target = Target("y", [4, 7, np.nan, 6, 5, np.nan], "poisson")
    result = emulate(lambda params, rng: {"y": np.full(6, params["a"])}, {"a": LogUniform(0.1, 50)}, target)
    assert_near(result, "a", stats.gamma(22, scale=1 / 4))


@pytest.mark.slow
def test_a_sample_is_fitted_by_its_statistics():
    sample = np.random.default_rng(1).normal(0.5, 1, 100)
    target = Target("y", sample, "wasserstein")
    result = emulate(
        lambda params, rng: {"y": rng.normal(params["a"], 1, 100)}, {"a": Uniform(-3, 3)}, target
    )
    assert_near(result, "a", stats.norm(sample.mean(), 0.1))


@pytest.mark.slow
def test_more_outputs_than_simulations():
    data = np.random.default_rng(1).normal(0.5, 1, 1200)
    result = emulate(
        lambda params, rng: {"y": rng.normal(params["a"], 1, 1200)}, UNIT, Target("y", data), 1000
    )
    assert abs(result.parameters["a"]["mean"] - data.mean()) < 1200**-0.5
    assert 0.8 < result.parameters["a"]["sd"] * 1200**0.5 < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_epidemic_models_match_their_exact_posteriors(model):
    for row in compare(model, 1003):
        assert row["bias"] < 0.5 and 0.75 < row["width"] < 1.35 and not row["warned"]


@pytest.mark.slow
def test_a_series_tells_of_a_dispersion_that_summaries_miss():
    rows = compare("overdispersed", 1004)
    weights = rows[0]["details"]["densities"]
    assert max(weights, key=weights.get) == "series"
    assert all(row["bias"] < 0.3 and 0.85 < row["width"] < 1.2 for row in rows)


def test_data_that_the_model_cannot_produce_blame_the_model():
    result = emulate(
        lambda params, rng: {"y": rng.normal(params["a"], 0.1, 2)}, UNIT, Target("y", [0.1, 0.9])
    )
    assert "The data lie among the simulations" in failed(result, ["model"])
    assert not failed(result, ["fit"])


def test_an_output_that_never_varies_must_match_the_data():
    def simulate(params, rng):
        return noisy(params, rng) | {"z": 2.5}

    assert not failed(emulate(simulate, UNIT, [Target("y", 0.5), Target("z", 2.5)], 150))
    assert warned(emulate(simulate, UNIT, [Target("y", 0.5), Target("z", 4)], 150), "'z' came out the same")


def test_an_output_without_noise_is_named():
    result = emulate(lambda params, rng: {"y": params["a"] ** 2}, UNIT, Target("y", 0.25))
    assert warned(result, "'y' has no noise")
    assert result.parameters["a"]["mean"] == pytest.approx(0.5, abs=0.01)


def test_too_small_a_budget_says_how_far_to_raise_it():
    priors = {"a": Uniform(-100, 100)}
    result = emulate(noisy, priors, Target("y", 0.5), 100)
    assert "The posterior lies among the simulated parameters" in failed(result)
    assert warned(result, "Raise max_simulations to about")


def test_an_overconfident_emulator_is_caught(monkeypatch):
    monkeypatch.setattr(likelihood, "_stack", lambda trials: np.full(len(trials), 3 / len(trials)))
    assert warned(emulate(noisy, UNIT, Target("y", 0.5)), "too sure of itself")


def test_members_that_disagree_are_caught():
    class Shifted:
        def by_member(self, points):
            return -((points.T - np.linspace(-0.5, 0.5, 5)[:, None]) ** 2) / 2

    gap = checks._disagreement(Shifted(), np.random.default_rng(0).standard_normal((4000, 1)))
    assert gap == pytest.approx([0.395], abs=0.04)
    found = checks.Diagnostics(np.array([0.95]), 500, 1.0, gap, 100.0, 0.5)
    (failure,) = [
        each for each in checks.verdicts(found, ["a"], np.array([]), 1000) if each.outcome == "failed"
    ]
    assert "disagree on a" in failure.message


def test_what_it_cannot_use_is_refused_or_named():
    def distance(simulated, observed):
        return float(np.abs(simulated - observed).sum())

    with pytest.raises(StudyError, match="tempering"):
        emulate(noisy, UNIT, Target("y", compare="log-likelihood"))
    with pytest.raises(StudyError, match="summary"):
        emulate(noisy, UNIT, Target("y", {"any": "thing"}, distance))
    with pytest.raises(StudyError, match="too few"):
        emulate(noisy, UNIT, Target("y", 0.5), 20)
    with pytest.raises(RunError, match="succeeded"):
        emulate(
            lambda params, rng: {"y": np.nan if params["a"] > 0.2 else rng.random()},
            UNIT,
            Target("y", 0.5),
            80,
        )
    assert warned(emulate(noisy, UNIT, Target("y", 0.5, distance), 100), "does not use your distance")


@pytest.mark.slow
def test_a_larger_budget_reuses_every_simulation_and_equals_a_fresh_run(tmp_path):
    log = tmp_path / "calls"

    def simulate(params, rng):
        with log.open("a") as file:
            file.write(".")
        return noisy(params, rng)

    emulate(simulate, UNIT, Target("y", 0.5), 200, out=tmp_path / "run")
    extended = emulate(simulate, UNIT, Target("y", 0.5), 400, out=tmp_path / "run")
    # The first run's 10 predictions are no longer wanted, and 10 saved runs are replayed as a test.
    assert len(log.read_text()) == 400 + 10 + 10
    assert extended.posterior.equals(emulate(noisy, UNIT, Target("y", 0.5), 400).posterior)


@pytest.mark.slow
def test_it_repeats_on_any_workers():
    def slow(params, rng):
        import time

        time.sleep(0.02)
        return noisy(params, rng)

    on_two = emulate(slow, UNIT, Target("y", 0.5), 400, jobs=2)
    assert on_two.posterior.equals(emulate(noisy, UNIT, Target("y", 0.5), 400).posterior)
