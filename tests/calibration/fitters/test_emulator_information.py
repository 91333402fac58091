"""What the emulator keeps of samples, long series and very many outputs, and its check for what it lost."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from benchmarks.hard import measure
from calibration._fitters.emulator import checks, features
from calibration._fitters.emulator.likelihood import Ellipsoid
from calibration._fitters.emulator.observation import MOST_POINTS, ObservationModel
from calibration._fitters.emulator.regression import ridge, robust_slopes
from priors import Choice, LogUniform, Uniform
from targets import Target
from targets._internal import TargetSet, term_of
from tests.calibration.fitters.test_emulator import UNIT, assert_near, emulate, failed
from tests.helpers import fit, noisy, warned


def recorder(*targets):
    return ObservationModel(TargetSet([term_of(target) for target in targets]))


def outcomes(result, id):
    return [check.outcome for check in result.checks if check.id == id]


def test_steps_give_the_share_of_each_common_count():
    shares = np.random.default_rng(0).dirichlet([30, 5, 3, 2, 1], 40)
    samples = np.array([np.random.default_rng(1).choice([1.0, 2, 3, 4, 9], 200, p=each) for each in shares])
    knots = features.knots_of(np.repeat([1.0, 2, 3, 4, 9, 40], [150, 25, 12, 8, 4, 1]))
    steps = np.column_stack([np.ones(40), features.distribution(samples, knots)[:, -len(knots) - 1 : -2]])
    wanted = np.column_stack([(samples > value).mean(axis=1) for value in (1, 2, 3)])
    assert steps @ np.linalg.lstsq(steps, wanted)[0] == pytest.approx(wanted, abs=1e-4)


def test_an_autoregressions_slopes_and_noise_are_found():
    shocks = np.random.default_rng(0).normal(0, 2, (3, 5000))
    found = features._autoregression(lfilter([1], [1, -1.2, 0.5], shocks))
    assert found[:, -3:] == pytest.approx(np.tile([1.2, -0.5, np.log(4 * 5000)], (3, 1)), abs=0.06)


def test_the_noise_of_a_cycle_is_found_at_any_phase():
    rng = np.random.default_rng(0)
    noise = rng.normal(0, rng.uniform(0.05, 0.2, (300, 1)), (300, 90))
    found = features._components(
        np.sin(np.arange(90) / 2 + rng.uniform(0, 7, (300, 1))) + noise, np.ones(300)
    )
    assert found[:, 0] == pytest.approx(np.log((noise**2).sum(axis=1)), abs=0.2)


def test_the_data_are_as_near_the_principal_components_as_a_simulation_is():
    ranks = []
    for seed in range(40):
        left = features._components(np.random.default_rng(seed).normal(size=(60, 200)), np.ones(60))[:, 2]
        ranks.append((left < left[-1]).mean())
    assert np.mean(ranks) == pytest.approx(0.5, abs=0.13)


def test_strays_do_not_stretch_the_region_that_is_learned():
    points = np.random.default_rng(0).standard_normal((400, 3))
    points[:6] *= 30
    inside = (region := Ellipsoid.around_most(points)).radii(points) <= region.radius
    assert not inside[:6].any() and inside[6:].mean() > 0.99


@pytest.mark.parametrize("period", [2.7, 5.3, 11.0])
def test_a_cycles_frequency_is_found_at_any_phase(period):
    waves = np.sin(2 * np.pi * np.arange(90) / period + np.arange(6)[:, None])
    assert features._cycle(waves)[:, 0] == pytest.approx(1 / period, rel=0.01)


def test_a_wave_has_one_shape_wherever_it_falls():
    waves = 100 * stats.norm.pdf(np.arange(120), [[40], [55.3], [71.8]], 5)
    centre, width = features._centre_and_width(waves)
    assert centre == pytest.approx([40.5, 55.8, 72.3])
    assert np.ptp(np.column_stack([width, features._aligned(waves, centre, width[-1])]), axis=0).max() < 0.05


@pytest.mark.parametrize("scale", [1e-13, 1e12])
def test_features_are_the_same_in_any_units(scale):
    series = np.random.default_rng(0).poisson(np.arange(30) / 3, (2, 40, 30)).astype(float)
    usual = features.series_features([list(series)], np.ones(40))
    assert features.series_features([list(scale * series)], np.ones(40)) == pytest.approx(
        usual, rel=1e-3, abs=1e-4
    )


@pytest.mark.parametrize("data", [0.0, 3.0, -1.0])
def test_features_of_flat_and_wild_series_are_finite(data):
    values = np.array([np.zeros(13), np.ones(13), 10.0 ** np.arange(0, 260, 20), np.full(13, data)])
    assert np.isfinite(features.series_features([[values, values]], np.ones(4))).all()


def test_a_robust_regression_passes_over_idle_features_and_failed_rows():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((400, 60))
    outputs = points[:, :1] + 0.1 * rng.standard_normal((400, 1))
    points[:12, 0] = rng.normal(0, 5, 12)
    intercepts, slopes = robust_slopes(points, outputs, np.ones(400))
    plain = ridge(points[:, :0], points, outputs)(points[:, :0], points)
    assert (intercepts + points @ slopes - outputs)[12:].std() < 0.13 < 0.25 < (plain - outputs)[12:].std()


@pytest.mark.parametrize("shape", [(2, 30), (30, 2)])
def test_a_tables_series_run_along_its_longer_side(shape):
    data = np.arange(60.0).reshape(shape)
    model = recorder(Target("z", 1.0), Target("y", data))
    ((first, second),) = model.columns.series
    assert np.array_equal([model.observed[first], model.observed[second]], data if shape[0] == 2 else data.T)


@pytest.mark.parametrize("shape", [(30_000,), (10_000, 3), (170, 170)])
def test_very_many_outputs_are_averaged_within_each_series(shape):
    data = np.random.default_rng(0).normal(np.arange(shape[-1]) if shape[-1] == 3 else 0, 1, shape)
    model = recorder(Target("y", data), Target("z", [1.0, 2.0]))
    assert model.width < 1.1 * MOST_POINTS and model.observed[-2:].tolist() == [1, 2]
    assert np.array_equal(model.record({"y": data, "z": [1, 2]}, None), [*model.observed, 1])
    assert "averaged each run of" in model.notes[0]
    if shape[-1] == 3:
        means = [model.observed[row].mean() for row in model.columns.series[0]]
        assert means == pytest.approx([0, 1, 2], abs=0.05)


def test_a_sample_of_any_size_has_the_datas_statistics_and_a_nan_fails_it():
    rng = np.random.default_rng(0)
    model = recorder(Target("y", rng.standard_normal((20, 3)), "wasserstein"))
    for size in (1, 20, 500):
        record = model.record({"y": rng.standard_normal((size, 3))}, rng)
        assert len(record) == model.width and np.isfinite(record).all()
    spoilt = rng.standard_normal((500, 3))
    spoilt[7, 1] = np.nan
    assert model.gather([model.record({"y": spoilt}, rng)])[1]


def test_a_simulated_sample_that_is_larger_than_the_data_has_their_noise():
    sample = np.random.default_rng(1).normal(0.5, 1, 25)
    target = Target("y", sample, "wasserstein")
    result = emulate(lambda a, rng: {"y": rng.normal(a, 1, 1000)}, {"a": Uniform(-3, 3)}, target, 300)
    assert_near(result, "a", stats.norm(sample.mean(), 0.2))


def test_independent_values_in_a_plain_array_tell_their_spread():
    data = np.random.default_rng(1).normal(0, 2, 400)
    result = emulate(
        lambda a, rng: {"y": rng.normal(0, a, 400)}, {"a": LogUniform(0.5, 5)}, Target("y", data)
    )
    spread = np.sqrt((data**2).mean())
    assert_near(result, "a", stats.norm(spread, spread / 800**0.5))
    assert outcomes(result, "emulator-information") == ["passed"]


def test_information_that_no_feature_holds_is_reported_as_lost():
    def echo(a, rng):
        shocks = rng.standard_normal(237)
        return {"y": (shocks[37:] + a * shocks[:-37]) / np.hypot(1, a)}

    result = emulate(echo, {"a": Uniform(-0.8, 0.8)}, Target("y", echo(0.1, np.random.default_rng(1))["y"]))
    assert result.parameters["a"]["sd"] > 0.15  # The exact sd is about 0.08.
    assert warned(result, "lost information about a")
    assert not failed(result, ["data"])


@pytest.mark.parametrize(("compare", "outcome"), [("euclidean", "failed"), ("wasserstein", "noted")])
def test_the_data_are_blamed_only_if_the_emulator_saw_them_whole(compare, outcome):
    target = Target("y", [0.4, 0.5, 0.7], compare)
    result = emulate(lambda a, b, rng: {"y": rng.normal(a, 0.3, 3)}, UNIT | {"b": Uniform(0, 1)}, target, 300)
    assert outcomes(result, "informed") == [outcome]
    assert warned(result, "little about b")
    assert bool(warned(result, "The data say little")) == (outcome == "failed")


@pytest.mark.parametrize("limit", [{"generations": 1}, {"thresholds": [0.3]}, {"max_simulations": 900}])
def test_a_pmc_fit_that_ends_too_wide_names_the_emulator(limit):
    result = fit(noisy, {"a": Uniform(-3, 3)}, Target("y", 0.5), particles=200, **limit)
    assert warned(result, "still narrowing", 'method = "emulator"')


def test_rounds_that_have_not_closed_in_are_caught():
    def support(nearby, closeness, **more):
        found = checks.Diagnostics(np.array([0.95]), 500, 1.0, np.zeros(1), nearby, 0.5, closeness, **more)
        return next(c for c in checks.verdicts(found, ["a"], np.array([]), 500) if c.id == "emulator-support")

    assert "had not closed in" in support(25, 0.4).message
    assert not support(25, 0.7).failed and not support(120, 0.4).failed
    assert support(80, 0.65, from_features=True).failed and not support(80, 0.65).failed


def test_a_choice_prior_gives_each_models_probability():
    def simulate(model, a, rng):
        return {"y": rng.normal(a if model == "shifted" else 0, 0.3)}

    result = emulate(simulate, {"model": Choice(["plain", "shifted"])} | UNIT, Target("y", 0.5))
    plain, shifted = stats.norm.pdf(0.5, 0, 0.3), np.ptp(stats.norm.cdf([0, 1], 0.5, 0.3))
    found = result.parameters["model"]["probabilities"]["shifted"]
    assert found == pytest.approx(shifted / (plain + shifted), abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "budget"),
    [
        ("pairs", 1000),
        ("outbreaks", 1000),
        ("onset", 1000),
        ("period", 1400),
        ("quasi-cycle", 1400),
    ],
)
def test_hard_problems_match_their_exact_posteriors(problem, budget):
    found = measure(problem, 101, budget)
    assert np.abs(found["errors"]).max() < 0.6
    assert 0.75 < min(found["widths"]) <= max(found["widths"]) < 1.35
    assert not found["alarms"]


@pytest.mark.slow
def test_the_rounds_close_in_on_a_cycle_with_a_random_phase():
    found = measure("phase", 2, 2000)
    assert np.abs(found["errors"]).max() < 0.7
    assert 0.75 < min(found["widths"]) <= max(found["widths"]) < 1.6
