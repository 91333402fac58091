"""The predictive check's false alarms, and its power, as the points grow many."""

import numpy as np
import pytest

from calibration._commands.discrepancy import misses
from priors import Uniform
from targets import Target
from tests.helpers import fit, warned

KINDS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "long tails": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "moving together": lambda rng, shape: rng.normal(size=shape).cumsum(axis=1),
    "rare counts": lambda rng, shape: rng.negative_binomial(0.3, 0.2, shape) * 1.0,
}


def alarms(observed, draws):
    found = misses(observed, draws)
    return found.far > 0 or found.chance < 0.001


@pytest.mark.parametrize(("runs", "points"), [(12, 300), (50, 1500), (200, 40)])
@pytest.mark.parametrize("kind", KINDS)
def test_data_from_the_model_are_within_reach_and_data_in_other_units_are_not(kind, runs, points):
    rng = np.random.default_rng(1)
    samples = [KINDS[kind](rng, (runs + 1, points)) for _ in range(25)]
    assert sum(alarms(each[0], each[1:]) for each in samples) <= 2
    assert sum(alarms(100 * each[0], each[1:]) for each in samples) >= 23


def test_one_wild_point_among_many_is_out_of_reach():
    observed, *draws = np.random.default_rng(2).normal(size=(51, 1500))
    observed[7] = 25
    assert misses(observed, np.array(draws)).far == 1


@pytest.mark.parametrize(("sd", "warns"), [(1, False), (1.4, True)])
def test_a_fit_to_many_points_with_few_predictions_warns_only_of_a_wrong_model(sd, warns):
    target = Target("y", np.random.default_rng(3).normal(2, sd, 1500), "normal", sd=1)
    model, settings = lambda a: {"y": np.full(1500, a)}, {"starts": 1, "max_simulations": 1000}
    result = fit(model, {"a": Uniform(0, 5)}, target, method="mle", **settings)
    assert warned(result, "cannot reach") == warns
