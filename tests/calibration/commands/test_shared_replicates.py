import warnings

import numpy as np
import pandas as pd
import pytest

import calibration
from priors import Choice, Uniform

QUIET = {"jobs": 1, "progress": False}
ARMS = {"design": "lhs", "values": {"arm": [0, 1]}, "baseline": {"arm": 0}, **QUIET}
MEAN = {"mean": Uniform(80, 120)}


def two_arms(params, rng):
    return {"cases": params["mean"] + 40 * rng.standard_normal(2)[params["arm"]] - 5 * params["arm"]}


def test_the_error_of_a_difference_is_that_of_the_shared_replicates():
    found = []
    for seed in range(20):
        with pytest.warns(UserWarning, match=r"only 10 pairs of runs in effect|too wide|too few"):
            found.append(calibration.sweep(two_arms, MEAN, points=20, seed=seed, **ARMS).contrasts)
    found = pd.concat(found)
    assert found["difference_error"].mean() == pytest.approx(40 * np.sqrt(2 / 10), rel=0.15)
    assert ((found["difference"] + 5).abs() < 2.26 * found["difference_error"]).mean() >= 0.85
    assert set(found["effective_pairs"]) == {10}


def test_few_shared_replicates_warn_only_where_their_noise_matters():
    def model(params, rng):
        return {
            "cases": params["mean"] * (1 - params["arm"] / 2) + params["sd"] * params["arm"] * rng.normal()
        }

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        calibration.sweep(model, MEAN | {"sd": 0.1}, points=50, seed=1, **ARMS)
    with pytest.warns(UserWarning, match="every point shares 10 random streams"):
        calibration.sweep(model, MEAN | {"sd": 30}, points=50, seed=1, **ARMS)
    with pytest.warns(UserWarning, match="With one replicate"):
        found = calibration.sweep(model, MEAN | {"sd": 30}, points=50, replicates=1, **ARMS).contrasts
    assert found["difference_error"].isna().all()


def test_an_input_that_moves_only_the_noise_has_an_interval_around_zero():
    def model(params, rng):
        return {"y": rng.normal(params["mean"], params["sd"])}

    found, warned, priors = [], [], MEAN | {"sd": Uniform(5, 30)}
    for seed in range(20):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            found.append(calibration.sensitivity(model, priors, design="lhs", points=60, seed=seed, **QUIET))
        warned.append(any("too few replicates for the PRCC of y" in str(each.message) for each in said))
    assert np.mean(warned) >= 0.85
    found = pd.concat(found).set_index("parameter")
    assert (found.loc["sd", "PRCC_low"].lt(0) & found.loc["sd", "PRCC_high"].gt(0)).mean() >= 0.85
    assert found.loc["mean", "PRCC_low"].min() > 0.5


@pytest.mark.filterwarnings("ignore:With one replicate")
@pytest.mark.parametrize("listed", [["low", "high"], ["off", "on"], [True, False], [False, True]])
@pytest.mark.parametrize(("design", "index"), [("lhs", "PRCC"), ("morris", "mu")])
def test_the_sign_for_two_values_follows_their_listed_order(listed, design, index):
    def model(params, rng):
        return {"y": params["a"] + (params["s"] == listed[1])}

    priors = {"a": Uniform(0, 1), "s": Choice(listed)}
    found = calibration.sensitivity(model, priors, design=design, points=30, replicates=1, seed=1, **QUIET)
    assert found.set_index("parameter").loc["s", index] > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rounding_is_no_difference(tmp_path):
    def model(params, rng):
        x, c = rng.uniform() * params["mean"], params["arm"] / 2
        return {"total": x * (0.1 + c) + x * (0.9 - c), "tiny": 1e-20 * x * (1 - c)}

    found = calibration.sweep(model, MEAN, points=20, seed=1, out=tmp_path, **ARMS).contrasts
    assert found[["chance_lower", "chance_higher"]].to_numpy().tolist() == [[0, 0], [1, 0]]
    assert list(pd.read_csv(tmp_path / "sensitivity.csv")["output"]) == ["tiny (arm = 1) minus baseline"]
