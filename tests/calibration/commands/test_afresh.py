"""The outputs of an ordinary stochastic simulator follow the data where they can, and say so where they cannot."""

import warnings

import numpy as np
import pytest
from scipy import stats

import calibration
from priors import Uniform
from targets import Target
from tests.helpers import batched, fit, warned

RUN = {"jobs": 1, "progress": False}
SIZE = {"size": Uniform(20, 80)}


def reported(params, rng):
    true = rng.negative_binomial(2, 2 / (2 + params["size"]))
    return {"reported": rng.binomial(true, 0.8), "true": true, "twice": 2 * params["size"]}


@pytest.mark.parametrize(
    "settings", [{}, {"adjust": True, "generations": 6}, {"method": "wasserstein"}], ids=str
)
def test_abc_derives_from_the_simulations_that_it_accepted(settings):
    derived = {"infections": "true", "seen": "reported", "one": "twice / size / 2"}
    target = Target("reported", 40, "euclidean")
    result = fit(reported, SIZE, target, derived=derived, particles=150, max_simulations=15000, **settings)
    table, sizes, true = result.tables["derived"], np.linspace(20, 80, 61)[:, None], np.arange(200)
    assert (abs(table["seen"] - 40) == result.posterior["distance"]).all() and np.allclose(table["one"], 1)
    chances = (stats.nbinom.pmf(true, 2, 2 / (2 + sizes)) * stats.binom.pmf(40, true, 0.8)).sum(axis=0)
    assert result.derived["infections"]["estimate"] == pytest.approx(chances @ true / chances.sum(), abs=1.5)
    assert not warned(result, "fresh runs")


def test_other_fits_warn_of_just_the_quantities_that_rest_on_chance():
    derived = {"infections": "true", "hidden": "infections - 40", "steady": "twice"}
    result = fit(
        batched(reported), SIZE, Target("reported", 40), derived=derived, particles=50, generations=1
    )
    assert warned(result, "The estimate of hidden, infections comes from fresh runs", "Stepwise")


def outbreak(R, rng, weeks=5, chance=True):
    cases = [5]
    for _ in range(weeks - 1):
        cases.append(rng.poisson(R * cases[-1]) if chance else R * cases[-1])
    return {"cases": np.array(cases), "last": cases[-1]}


def test_only_a_stochastic_series_that_runs_on_is_warned_of():
    source = fit(
        outbreak, {"R": Uniform(0.5, 2.5)}, Target("cases", [5, 8, 9, 14, 17]), particles=50, generations=1
    )
    with pytest.warns(UserWarning, match="'cases' start afresh.*Stepwise"):
        calibration.simulate(outbreak, {"weeks": 6}, from_run=source, **RUN)
    with pytest.warns(UserWarning, match="'cases' start afresh"):
        calibration.sweep(outbreak, options={"weeks": 6}, from_run=source, **RUN)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "(?!The fit warned)")
        calibration.simulate(outbreak, from_run=source, runs=3, **RUN)
        calibration.simulate(outbreak, {"weeks": 6, "chance": False}, from_run=source, runs=3, **RUN)
