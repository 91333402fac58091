"""A fit's checks fail where the exact answer shows the fit to be wrong, name the cause, and otherwise pass."""

import numpy as np
import pytest

from benchmarks.verdict_tasks import TASKS
from benchmarks.verdicts import alarms, judge, run
from calibration._fitters.abc.threshold_bias import threshold_bias
from calibration._fitters.modes import peaks
from priors import Choice, LogUniform, Normal, Uniform
from results._fit_plots import posterior_figure
from targets import Target
from tests.helpers import batched, fit, noisy, warned

UNIT = {"a": Uniform(0, 1)}
SMALL = {"particles": 300, "max_simulations": 8000}
SETTLED = "The threshold no longer matters"
INFORMED = "The data inform every parameter"


def outcomes(result, name):
    return {check["outcome"] for check in result.info["checks"] if check["name"] == name}


def solve(name, **settings):
    task = next(task for task in TASKS if task.name == name)
    result = run(task, SMALL | settings, seed=3)
    return result, judge(task, result.parameters)["quality"]


def test_the_benchmarks_exact_answers_match_closed_forms():
    tasks = {task.name: task for task in TASKS}
    line = tasks["straight line"]
    design = np.column_stack([np.ones(10), np.arange(10)])
    assert line.exact[0] == pytest.approx(np.linalg.lstsq(design, line.data)[0], abs=0.02)
    assert line.exact[1] == pytest.approx(np.sqrt(np.linalg.inv(design.T @ design).diagonal()), rel=0.02)
    assert tasks["peak at a bound"].exact[0] == pytest.approx(1 / 52, rel=0.03)


def test_a_sound_fit_lists_the_checks_that_it_passed():
    result, quality = solve("normal mean")
    assert quality == "sound"
    assert {check["outcome"] for check in result.info["checks"]} == {"passed"}
    assert (
        outcomes(result, SETTLED) == outcomes(result, "The model can produce data like these") == {"passed"}
    )


@pytest.mark.parametrize("threshold", [0.3, 2, 5])
def test_the_widening_is_that_of_a_uniform_error_as_wide_as_the_threshold(threshold):
    rng = np.random.default_rng(1)
    gaps = rng.uniform(-threshold, threshold, (3000, 1))
    values = gaps + rng.standard_normal((3000, 1))
    found = threshold_bias(values, values, np.ones(3000), gaps, np.abs(gaps[:, 0]))
    assert found.widening == pytest.approx(np.sqrt(1 + threshold**2 / 3), rel=0.05)
    assert found.shift < 0.05


@pytest.mark.parametrize("adjust", [False, True])
def test_an_unconverged_fit_says_so_with_or_without_adjustment(adjust):
    result, quality = solve("Lotka-Volterra", adjust=adjust, max_simulations=3000)
    assert quality == "bad"
    assert warned(result, "still narrowing", "max_simulations", 'method = "emulator"')
    assert not warned(result, "say little")


def test_an_adjustment_that_does_its_work_passes():
    plain, adjusted = (solve("thirty summaries", adjust=adjust) for adjust in (False, True))
    assert (plain[1], outcomes(plain[0], SETTLED)) == ("bad", {"failed"})
    assert adjusted[1] != "bad"
    assert not alarms(adjusted[0])


def test_a_swamped_target_is_named_and_the_data_are_not_blamed():
    model = batched(lambda p, rng: {"deaths": rng.normal(p["n"], 300), "share": rng.normal(p["a"], 0.02)})
    arguments = model, {"n": Uniform(0, 5e4), **UNIT}, [Target("deaths", 2e4), Target("share", 0.6)]
    result = fit(*arguments, **SMALL)
    assert warned(result, "'deaths' swamps 'share'", 'scale = "adaptive"', "weight")
    assert outcomes(result, INFORMED) == {"not checked"}
    mended = fit(*arguments, scale="adaptive", particles=300, max_simulations=40_000)
    assert mended.parameters["a"]["sd"] == pytest.approx(0.02, rel=0.3)
    assert not warned(mended, "swamp")


def test_the_data_are_blamed_for_an_idle_parameter_once_the_fit_has_converged():
    result = fit(batched(noisy), {**UNIT, "idle": Uniform(0, 1)}, Target("y", 0.5), **SMALL)
    assert warned(result, "say little about idle")
    assert not alarms(result)


def test_a_posterior_that_spans_orders_of_magnitude_is_judged_by_its_logs():
    model = batched(lambda params, rng: {"y": rng.normal(np.log10(params["a"]), 0.7)})
    arguments = model, {"a": LogUniform(1e-6, 1e6)}, Target("y", 0)
    assert outcomes(fit(*arguments, particles=300, generations=1), SETTLED) == {"failed"}
    assert fit(*arguments, **SMALL).warnings == []


@pytest.mark.parametrize(
    ("name", "particles", "budget"), [("curved ridge", 500, 20_000), ("peak at a bound", 200, 3000)]
)
def test_a_lost_tail_is_found_from_earlier_generations(name, particles, budget):
    task = next(task for task in TASKS if task.name == name)
    result = run(task, {"particles": particles, "max_simulations": budget}, seed=1)
    assert judge(task, result.parameters)["sd_ratio"] < 0.67
    assert warned(result, "lost a tail", "too narrow")


def test_two_sharp_peaks_are_called_peaks():
    result, quality = solve("two peaks")
    assert quality == "sound"
    assert warned(result, "has 2 peaks")
    assert len(result.warnings) == 1


@pytest.mark.parametrize("generations", [2, 3])
def test_an_adjustment_that_blurs_two_peaks_is_caught(generations):
    model = batched(lambda params, rng: {"y": rng.normal(params["a"] ** 2, 0.05)})
    result = fit(model, {"a": Normal(0.5, 1)}, Target("y", 1), generations=generations, adjust=True)
    assert np.abs(result.posterior["a"]).std() > 2 * 0.025
    assert outcomes(result, SETTLED) == {"failed"}


def test_an_adjustment_that_blurs_a_peak_at_a_bound_is_caught():
    model = batched(lambda params, rng: {"y": rng.binomial(50, params["a"])})
    result = fit(model, UNIT, Target("y", 0), generations=2, adjust=True)
    assert result.parameters["a"]["mean"] > 1.4 / 52
    assert warned(result, "adjustment blurs")


@pytest.mark.parametrize(
    ("draw", "count"),
    [
        (lambda rng: rng.standard_cauchy(500), 1),
        (lambda rng: rng.random(120), 1),
        (lambda rng: rng.lognormal(0, 3, 500), 1),
        (lambda rng: rng.poisson(1.5, 500), 1),
        (lambda rng: np.repeat(rng.normal(size=150), 3), 1),
        (lambda rng: rng.normal(rng.choice([0, 1e6], 500, p=[0.85, 0.15])), 2),
        (lambda rng: rng.normal(rng.choice([-8, 0, 8], 1000)), 3),
    ],
)
def test_peaks_are_counted(draw, count):
    samples = [draw(np.random.default_rng(seed)) for seed in range(20)]
    assert {len(peaks(sample, np.ones(len(sample)))) for sample in samples} == {count}


@pytest.mark.parametrize("name", ["own seed", "noise left out"])
def test_a_simulator_without_fresh_noise_is_too_narrow_and_not_too_wide(name):
    result, quality = solve(name, particles=100, max_simulations=4000)
    assert quality == "bad"
    assert warned(result, "repeats itself", "too narrow", "seed")
    assert not warned(result, "wider than")
    assert result.info["simulations"] <= 4000


def test_a_target_without_noise_is_named_beside_a_noisy_one():
    model = batched(lambda p, rng: {"y": rng.normal(p["a"], 0.1), "growth": 2 * p["b"]})
    result = fit(model, dict.fromkeys("ab", Uniform(0, 1)), [Target("y", 0.5), Target("growth", 1)], **SMALL)
    assert warned(result, "the same 'growth' every time")
    assert not warned(result, "wider than")


def test_a_simulator_with_its_own_seed_is_caught_under_a_likelihood():
    def model(params):
        return {"y": np.random.default_rng(1).normal(params["a"], 0.2)}

    result = fit(model, UNIT, Target("y", 0.5, "normal", sd=0.05), particles=100)
    assert warned(result, "fixed seed")


def test_a_discrete_simulator_that_often_repeats_by_chance_has_noise():
    model = batched(lambda params, rng: {"y": rng.binomial(1, params["a"])})
    assert not any(alarms(fit(model, UNIT, Target("y", 0), particles=200, seed=seed)) for seed in range(5))


def test_a_stochastic_series_under_a_likelihood_may_be_biased():
    result, quality = solve("random walk")
    assert quality == "bad"
    assert warned(result, "never became exact", "biased", "stochastic")


def test_a_likelihood_fit_cut_short_points_to_tempering_and_an_exact_one_is_quiet():
    short, quality = solve("logistic counts", max_simulations=2500)
    assert quality == "bad"
    assert warned(short, "never became exact", 'method = "tempering"')
    assert not warned(short, "stochastic")
    assert solve("logistic counts", max_simulations=30_000)[0].warnings == []


def test_a_distance_of_the_users_own_on_outputs_of_any_length_is_checked():
    def model(params, rng):
        return {"y": rng.normal(params["a"], 0.05, rng.integers(2, 5))}

    target = Target("y", [0.5] * 3, lambda simulated, observed: abs(simulated.mean() - observed.mean()))
    early, late = (fit(model, UNIT, target, particles=200, generations=count) for count in (2, 7))
    assert outcomes(early, SETTLED) == {"failed"}
    assert outcomes(late, SETTLED) == {"passed"}


def test_a_long_series_is_checked_in_brief():
    model = batched(lambda params, rng: {"y": rng.normal(np.multiply.outer(params["a"], np.ones(300)), 1)})
    data = np.random.default_rng(1).normal(0.5, 1, 300)
    result = fit(model, UNIT, Target("y", data), **SMALL)
    assert result.parameters["a"]["sd"] > 1.5 / 300**0.5
    assert outcomes(result, SETTLED) == {"failed"}


def test_a_parameter_of_text_has_probabilities_and_bars():
    def model(params, rng):
        return {"y": rng.normal({"low": 0, "mid": 1, "high": 9}[params["level"]], 1)}

    priors = {"level": Choice(["low", "mid", "high"]), "idle": Choice([False, True])}
    result = fit(model, priors, Target("y", 0), particles=600, generations=4)
    level = result.parameters["level"]
    assert level.keys() == {"estimate", "probabilities"}
    assert level["estimate"] == "low"
    low = 1 / (1 + np.exp(-0.5))
    assert level["probabilities"] == pytest.approx({"low": low, "mid": 1 - low, "high": 0}, abs=0.06)
    assert warned(result, "say little about idle")
    bars = posterior_figure(result.posterior, result.tables["prior"]).axes[0].patches
    assert [bar.get_height() for bar in bars] == pytest.approx(list(level["probabilities"].values()))
