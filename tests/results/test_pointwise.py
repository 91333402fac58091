"""The log-likelihood and predictive groups of the export to ArviZ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import calibration
import results
from priors import Normal
from targets import Target

xarray = pytest.importorskip("xarray")
pytest.importorskip("arviz_base")

SEEN = np.array([0.3, -1.2, np.nan, 0.8, 1.9, 0.1])
KNOWN = SEEN[~np.isnan(SEEN)]


def exported(folder, simulator, target, **settings):
    calibration.fit(simulator, {"mean": Normal(0, 2)}, target, out=folder, jobs=1, progress=False, **settings)
    return xarray.load_datatree(results.export(results.open_run(folder), "arviz"), engine="h5netcdf")


def level(mean):
    return {"y": np.full(6, mean)}


def test_each_draw_has_its_own_rows_and_they_give_the_exact_leave_one_out_score(tmp_path):
    tree = exported(tmp_path, level, Target("y", SEEN, "normal", sd=1), method="tempering")
    rows = tree["log_likelihood"]["y"]
    means = tree["posterior"]["mean"].sel(draw=rows.draw).to_numpy()[0]
    assert rows.shape == tree["posterior_predictive"]["y"].shape == (1, 1000, 5)
    assert rows.to_numpy()[0] == pytest.approx(stats.norm.logpdf(KNOWN, means[:, None]), abs=1e-5)
    assert tree["observed_data"]["y"].to_numpy() == pytest.approx(KNOWN)
    assert (tree["posterior_predictive"]["y"].to_numpy()[0] - means[:, None]).std() == pytest.approx(
        1, abs=0.05
    )
    variance = 1 / (4 + 1 / 4)
    exact = stats.norm.logpdf(KNOWN, variance * (KNOWN.sum() - KNOWN), np.sqrt(1 + variance)).sum()
    assert (np.log(1000) - logsumexp(-rows.to_numpy()[0], axis=0)).sum() == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize("method", ["tempering", "pmc"])
def test_a_stochastic_simulator_has_predictions_and_no_log_likelihood(tmp_path, method):
    noisy = lambda mean, rng: level(mean + rng.normal(0, 0.05))  # noqa: E731
    target = Target("y", SEEN, "normal", sd=1)
    tree = exported(tmp_path, noisy, target, method=method, particles=100, generations=2)
    assert set(tree.children) == {"posterior", "posterior_predictive", "observed_data"}


def test_a_sampling_design_has_neither(tmp_path):
    target = Target(
        "y", pd.DataFrame({"y": SEEN, "w": range(1, 7)}), "normal", sd=1, sampling={"weights": "w"}
    )
    assert set(exported(tmp_path, level, target, method="tempering", particles=100).children) == {"posterior"}
