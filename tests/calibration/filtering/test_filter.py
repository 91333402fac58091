"""The particle filter's likelihood, against a Kalman filter and against ordinary runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calibration._evaluation.filtering.bootstrap import Genealogy, Step, systematic_by_row
from calibration._evaluation.filtering.recorders import Filter
from simulators import Stepwise
from simulators._internal import Adapter
from targets import Target
from targets._internal import BadOutput, NotByStep, TargetSet
from tests.series_models import ar_start, ar_step, forward, kalman, sis_start, sis_step

DATA = np.array([0.3, 1.1, np.nan, np.nan, -0.4, 0.2, 1.6, 0.9])


def filtered(model, targets, rows, particles=200, repeats=100):
    """For each row of parameters, the log of the mean of many filters' likelihoods."""
    params = {name: np.repeat(values, repeats) for name, values in rows.items()}
    filter = Filter(TargetSet(targets), particles, list(rows))
    logs = filter.drive(Adapter(model).bind(), params, np.random.default_rng(1), True)[:, 0]
    return np.logaddexp.reduce(logs.reshape(-1, repeats), axis=1) - np.log(repeats)


def test_many_parameter_values_at_once_match_a_kalman_filter_with_gaps_and_fitted_noise():
    rows = {"a": np.array([0.2, 0.9, 0.5]), "q": np.array([1.2, 0.5, 0.8]), "sd": np.array([0.5, 0.9, 0.3])}
    found = filtered(Stepwise(ar_start, ar_step, 8), Target("x", DATA, "normal", sd="sd"), rows)
    assert found == pytest.approx(kalman(DATA, **rows).log_likelihood, abs=0.12)


def test_the_likelihood_is_unbiased_even_with_four_particles():
    data, rho = [3, 6, 4, 9], np.array([0.6])
    found = filtered(
        Stepwise(sis_start, sis_step, 4),
        Target("reports", data, "poisson"),
        {"beta": [0.7], "rho": rho},
        4,
        5000,
    )
    assert found == pytest.approx(forward(data, 0.7, rho).log_likelihood, abs=0.05)


@pytest.mark.parametrize("how", ["sum", "mean"])
def test_totals_over_several_steps_follow_their_particles_past_another_targets_observations(how):
    steps, scale = np.arange(1, 9), 4 if how == "sum" else 1
    blocks = {"day": [4, 8], "x": [0.5 * scale, 0.7 * scale]}
    totals = Target("x", blocks, "normal", sd=0.2 * scale, by="day", span="ending", aggregate=how)
    found = filtered(
        Stepwise(ar_start, ar_step, 8),
        [totals, Target("x", DATA, "normal", sd=0.5)],
        {"a": [0.6], "q": [0.9]},
    )
    variances = 0.36**steps + 0.81 * (1 - 0.36**steps) / 0.64
    states = 0.6 ** abs(steps - steps[:, None]) * np.minimum.outer(steps, steps).choose([0, *variances])
    known = ~np.isnan(DATA)
    design = np.vstack([np.kron(np.eye(2), np.full(4, scale / 4)), np.eye(8)[known]])
    noise = np.diag([(0.2 * scale) ** 2] * 2 + [0.25] * known.sum())
    truth = stats.multivariate_normal(cov=design @ states @ design.T + noise).logpdf(
        [*blocks["x"], *DATA[known]]
    )
    assert found == pytest.approx(truth, abs=0.1)


def start(params, n, rng):
    return {"y": np.zeros(n), "p": np.zeros(n), "sd": np.zeros(n), "ages": np.zeros((n, 3))}


def step(state, t, params, rng):
    y = 0.8 * state["y"] + params["a"] * (1 + t % 3)
    return {"y": y, "p": y / (9 + y), "sd": 1 + y / 4, "ages": y[:, None] * [1, 2, 3] + [t, 0, 1]}


DAYS = pd.date_range("2024-03-04", periods=6)
COUNTS = np.array([1, 4, np.nan, 6, 9, 7])
TABLE = np.array([[1, 3, 4], [5, 6, 9], [np.nan, 7, 8], [8, 9, 15], [9, 14, 22], [12, 11, 20]])
TARGETS = {
    "several, weighted": lambda: [
        Target("y", COUNTS, "poisson", weight=0.5),
        Target("p", COUNTS, "binomial", trials=np.arange(6) + 12),
    ],
    "noise in the state": lambda: Target("y", COUNTS, "normal", sd="sd"),
    "noise by point": lambda: Target("y", COUNTS, "negative-binomial", dispersion=np.arange(6) + 1.0),
    "censored": lambda: Target("y", ["<2", 4, 3, ">5", 9, "<8"], "poisson"),
    "censored, with noise in the state": lambda: Target("y", ["<2", 4, 3, ">5", 9, 7], "normal", sd="sd"),
    "beta-binomial": lambda: Target("p", COUNTS, "beta-binomial", trials=15, dispersion="sd"),
    "groups": lambda: Target("ages", TABLE, "poisson"),
    "shares": lambda: Target("ages", np.nan_to_num(TABLE), "multinomial"),
    "by, out of order": lambda: Target(
        "y", pd.DataFrame({"day": [4, 1, 2], "y": [6, 1, 4]}), "poisson", by="day"
    ),
    "by date": lambda: Target(
        "y", pd.DataFrame({"date": DAYS[[5, 2, 3]], "y": [7, 3, 6]}), "poisson", by="date"
    ),
    "a score in the state": lambda: Target("sd", compare="log-likelihood"),
}


@pytest.mark.parametrize("name", TARGETS)
def test_without_chance_the_filter_gives_just_what_an_ordinary_run_does(name):
    model = Stepwise(start, step, 6, labels=DAYS if "date" in name else None)
    targets, rng = TargetSet(TARGETS[name]()), np.random.default_rng(0)
    records = np.array([targets.record(model.simulate({"a": a}), rng) for a in (0.5, 1.5)])
    found = filtered(model, targets.targets, {"a": [0.5, 1.5]}, particles=3, repeats=1)
    assert found == pytest.approx(-targets.distance(records), rel=1e-12)


def test_shares_across_the_steps_cannot_be_filtered():
    with pytest.raises(NotByStep, match="ties the steps together"):
        filtered(Stepwise(start, step, 6), Target("y", np.nan_to_num(COUNTS), "multinomial"), {"a": [1.0]})


def test_a_negative_mean_names_its_observation():
    with pytest.raises(BadOutput, match=r"position 1 of 'y' \(observed 1\).*needs values from 0"):
        filtered(Stepwise(start, step, 6), Target("y", COUNTS, "poisson"), {"a": [-1.0]})


def test_resampling_keeps_each_row_to_itself_and_each_count_within_one_of_its_mean():
    rng = np.random.default_rng(0)
    weights = (
        rng.exponential(size=(50, 9)) * (rng.random((50, 9)) < 0.6) + np.eye(9)[rng.integers(9, size=50)]
    )
    ancestors = systematic_by_row(weights.cumsum(axis=1), rng)
    assert (ancestors // 9 == np.arange(450) // 9).all()
    expected = 9 * weights / weights.sum(axis=1, keepdims=True)
    assert (np.abs(np.bincount(ancestors, minlength=450) - expected.ravel()) < 1).all()


def test_dropping_dead_lines_changes_no_path_and_saves_memory():
    rng, whole, pruned = np.random.default_rng(0), Genealogy(), Genealogy(spare_bytes=2000)
    for t in range(200):
        step = Step(t, {"x": rng.random((20, 2))}, np.sort(rng.integers(20, size=20)) if t % 4 else None)
        whole.add(step)
        pruned.add(step)
    assert (whole.paths(np.arange(20))["x"] == pruned.paths(np.arange(20))["x"]).all()
    assert pruned._bytes < whole._bytes / 3
