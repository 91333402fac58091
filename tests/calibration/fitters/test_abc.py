"""The faults that users of other ABC tools report, each with its right answer."""

import numpy as np
import pytest
from scipy import stats

from calibration import StudyError
from calibration._fitters.abc.kernel import fit_kernel
from priors import Integer, LogUniform, Normal, Uniform
from targets import Target
from tests.helpers import batched, fit, noisy, warned

UNIT = {"a": Uniform(0, 1)}


@pytest.mark.parametrize("batch", [False, True])
def test_an_unreachable_threshold_stops_at_the_budget_and_keeps_the_last_population(batch):
    calls = []

    def counted(params, rng):
        calls.append(np.size(params["a"]))
        return noisy(params, rng)

    simulator = batched(counted) if batch else counted
    result = fit(
        simulator, UNIT, Target("y", 0.5), particles=100, thresholds=[0.2, 1e-9], max_simulations=2000
    )
    assert 1700 < sum(calls) == result.info["simulations"] <= 2000
    assert len(result.posterior) == 100
    assert 0.1 < result.posterior["distance"].max() <= 0.2
    assert "max_simulations" in result.info["stop_reason"]
    assert warned(result, "1 of the 2 thresholds")


def test_an_unreachable_threshold_ends_without_a_budget_too():
    result = fit(batched(noisy), UNIT, Target("y", 0.5), particles=100, thresholds=[0.2, 1e-12])
    assert "min_acceptance" in result.info["stop_reason"]


def test_tied_distances_step_down_to_an_exact_match():
    model = batched(lambda params, rng: {"y": rng.binomial(2, params["a"])})
    result = fit(model, UNIT, Target("y", 0), particles=2000, generations=20)
    assert (result.posterior["distance"] == 0).all()
    assert "exact" in result.info["stop_reason"]
    assert result.parameters["a"]["mean"] == pytest.approx(0.25, abs=0.015)


@pytest.mark.parametrize("excess", [lambda a: np.abs(a - 0.5), lambda a: np.floor(3 * a)])
def test_a_floor_under_the_distance_is_reported_as_a_stall(excess):
    model = batched(lambda params, rng: {"y": 260 + excess(params["a"])})
    result = fit(model, UNIT, Target("y", 0), particles=200, generations=500)
    assert "stalled" in result.info["stop_reason"]
    assert warned(result, "stalled", "260")
    assert warned(result, "cannot reach")


def test_extreme_scales_give_the_answer_of_the_rescaled_problem():
    def solve(small, large):
        model = batched(
            lambda p, rng: {"y": rng.normal(np.stack([p["a"] / small, p["b"] / large], axis=-1), 0.1)}
        )
        priors = {"a": Uniform(0, small), "b": Normal(0.5 * large, 0.3 * large)}
        posterior = fit(
            model, priors, Target("y", [0.3, 0.6]), particles=300, generations=4, adjust=True
        ).posterior
        return posterior[["a", "b", "weight"]] / [small, large, 1]

    np.testing.assert_allclose(solve(1e-13, 1e9), solve(1, 1), rtol=1e-6)


def test_more_parameters_than_particles_gives_finite_weights_and_a_warning():
    names = [f"p{i}" for i in range(12)]
    model = batched(lambda params, rng: {"y": rng.normal(sum(params.values()), 0.1)})
    result = fit(model, dict.fromkeys(names, Uniform(0, 1)), Target("y", 4), particles=8, generations=4)
    assert np.isfinite(result.posterior["weight"]).all()
    assert result.posterior["weight"].sum() == pytest.approx(1)
    assert warned(result, "effective sample size")


def test_collinear_parameters_keep_their_whole_ridge():
    model = batched(lambda params, rng: {"y": params["a"] + params["b"]})
    result = fit(model, dict.fromkeys("ab", Uniform(0, 1)), Target("y", 1), generations=14)
    assert result.parameters["a"]["sd"] == pytest.approx(12**-0.5, rel=0.08)
    assert warned(result, "combination of a and b")


def test_the_kernel_survives_one_particle_with_all_the_weight():
    rng = np.random.default_rng(1)
    kernel = fit_kernel(rng.normal(size=(200, 3)), np.eye(200)[0], rng)
    proposals = kernel.propose(500, rng)
    assert np.isfinite(kernel.log_density(proposals)).all()
    assert proposals.std(axis=0).min() > 0.3


def test_the_kernels_density_is_that_of_its_proposals():
    rng = np.random.default_rng(2)
    angle = rng.uniform(0, 5, 1500)
    ring = np.column_stack([np.cos(angle), np.sin(angle)]) + rng.normal(0, 0.03, (1500, 2))
    kernel = fit_kernel(ring, np.ones(1500), rng)
    proposals = kernel.propose(100_000, rng)
    inside = (np.abs(proposals) < 1.2).all(axis=1)
    assert len(kernel.means) > 1
    assert np.mean(inside * np.exp(-kernel.log_density(proposals))) == pytest.approx(2.4**2, rel=0.03)


def test_separate_peaks_keep_their_shares():
    model = batched(lambda params, rng: {"y": rng.normal(np.abs(params["a"]), 0.02)})
    posterior = fit(model, {"a": Normal(0.3, 1)}, Target("y", 1), particles=2000, generations=8).posterior
    assert posterior["weight"][posterior["a"] > 0].sum() == pytest.approx(1 / (1 + np.exp(-0.6)), abs=0.04)


def test_an_integer_parameter_matches_enumeration():
    model = batched(lambda params, rng: {"y": rng.binomial(params["n"], 0.5)})
    posterior = fit(model, {"n": Integer(1, 20)}, Target("y", 5), particles=6000).posterior
    exact = stats.binom.pmf(5, np.arange(21), 0.5)
    assert np.abs(np.bincount(posterior["n"], posterior["weight"], 21) - exact / exact.sum()).sum() / 2 < 0.03


def test_there_is_no_bias_at_a_bound():
    model = batched(lambda params, rng: {"y": rng.binomial(50, params["a"])})
    results = [fit(model, UNIT, Target("y", 0), particles=4000, seed=seed) for seed in range(10)]
    mean, sd = np.mean([[each.parameters["a"][key] for key in ("mean", "sd")] for each in results], axis=0)
    assert mean == pytest.approx(1 / 52, rel=0.04)
    assert sd == pytest.approx(stats.beta(1, 51).std(), rel=0.07)
    assert not warned(results[0], "piles up")
    assert any(check["id"] == "natural-limit" for check in results[0].info["checks"])


@pytest.mark.parametrize("settings", [{}, {"thresholds": [5, 5, 5]}])
def test_a_constraint_with_a_constant_distance_is_uniform_on_the_triangle(settings):
    model = batched(lambda params, rng: {"y": 0 * params["a"]})
    priors = dict.fromkeys("ab", Uniform(0, 1))
    result = fit(model, priors, Target("y", 1), constraints=["a < b"], particles=4000, **settings)
    assert (result.posterior["a"] < result.posterior["b"]).all()
    assert [found["mean"] for found in result.parameters.values()] == pytest.approx([1 / 3, 2 / 3], abs=0.015)
    assert warned(result, "say little about a")


def test_adaptive_scaling_finds_a_small_summary_and_ignores_a_constant_one():
    def model(params, rng):
        a = np.asarray(params["a"])
        return {"y": np.stack([rng.normal(a, 0.05) * 1e-3, rng.normal(0 * a, 100), 0 * a + 7], axis=-1)}

    target = Target("y", [5e-4, 0, 7])
    with np.errstate(divide="raise", invalid="raise"):
        scaled = fit(batched(model), UNIT, target, scale="adaptive", generations=7)
    assert scaled.parameters["a"]["sd"] == pytest.approx(0.05, rel=0.25)
    assert fit(batched(model), UNIT, target, generations=7).parameters["a"]["sd"] > 0.25


def test_percentile_thresholds_are_those_of_the_priors_distances():
    model = batched(lambda params, rng: {"y": params["a"]})
    result = fit(model, UNIT, Target("y", 0), particles=3000, percentiles=[30, 10, 5])
    assert list(result.tables["generations"]["threshold"]) == pytest.approx([1, 0.3, 0.1, 0.05], abs=0.02)


def test_adjustment_respects_bounds_and_keeps_the_raw_particles():
    settings = {"particles": 500, "generations": 1}
    priors, target = {"a": LogUniform(0.01, 1)}, Target("y", 0.95)
    raw, adjusted = (
        fit(batched(noisy), priors, target, adjust=adjust, **settings) for adjust in (False, True)
    )
    assert adjusted.tables["posterior_raw"].equals(raw.posterior)
    assert adjusted.posterior["a"].between(0.01, 1).all()
    assert adjusted.parameters["a"]["sd"] < 0.6 * raw.parameters["a"]["sd"]


def test_adjustment_does_not_extrapolate_to_data_out_of_reach():
    result = fit(batched(noisy), UNIT, Target("y", 3), particles=300, generations=2, adjust=True)
    assert "posterior_raw" not in result.tables
    assert warned(result, "not adjusted")


def test_a_sound_fit_has_no_warning():
    assert fit(batched(noisy), UNIT, Target("y", 0.5), generations=7).warnings == []


@pytest.mark.parametrize("engine", ["pmc", "pyabc"])
@pytest.mark.slow
def test_the_second_stage_starts_from_the_first_stages_means_and_says_what_that_costs(engine):
    def fitted():
        settings = {"method": "wasserstein", "engine": engine, "particles": 150, "generations": 2}
        return fit(
            noisy,
            {"a": Uniform(0, 1), "idle": Uniform(0, 1)},
            Target("y", 0.5),
            second_stage=True,
            **settings,
        )

    result = fitted()
    first = result.info["details"]["stage1"]["idle"]
    assert first["sd"] > 0.25
    assert result.parameters["idle"]["sd"] == pytest.approx(0.1 * first["mean"], rel=0.2)
    assert warned(result, "uses the data twice")
    assert result.posterior.equals(fitted().posterior)


def test_abc_refuses_to_add_a_likelihood_to_a_distance():
    with pytest.raises(StudyError, match="cannot add up"):
        fit(noisy, UNIT, [Target("y", 0.5), Target("y", 0.5, "normal", sd=1)])


def test_learned_summaries_find_the_signal_among_thirty_noisy_ones():
    model = batched(
        lambda params, rng: {"y": rng.normal(np.multiply.outer(params["a"], np.arange(30) < 4), 0.1)}
    )
    target = Target("y", 0.5 * (np.arange(30) < 4))
    learned, plain = (
        fit(model, UNIT, target, scale=scale, max_simulations=40_000).parameters["a"]
        for scale in ("learned", "none")
    )
    assert (learned["mean"], learned["sd"]) == pytest.approx((0.5, 0.05), abs=0.006)
    assert plain["sd"] > 1.2 * learned["sd"]
