"""A Stepwise model as an ordinary simulator."""

import numpy as np
import pandas as pd
import pytest

import calibration
from simulators import Stepwise
from targets import DataError

RUN = {"jobs": 1, "progress": False}


def start(params, n, rng):
    zeros = np.zeros(n)
    return {"x": zeros, "total": zeros}


def step(state, t, params, rng):
    state["x"] += params["a"] * t
    state["total"] += state["x"]
    return state


def test_each_entry_has_a_value_after_each_step_though_the_step_works_in_place_on_one_array():
    runs = calibration.simulate(Stepwise(start, step, steps=3), {"a": 2}, runs=2, **RUN)
    assert runs["x"].tolist() == [[2, 6, 12]] * 2
    assert runs["total"].tolist() == [[2, 8, 20]] * 2


def test_steps_can_be_set_for_a_run_and_even_labels_go_on():
    model = Stepwise(start, step, steps=3, labels=pd.date_range("2024-01-01", periods=3, freq="7D"))
    assert model.simulate({"a": 1, "steps": 4})["x"].to_dict()[pd.Timestamp("2024-01-22")] == 10
    assert Stepwise(start, step, 3, labels=[1990, 1995]).simulate({"a": 1})["x"].index[-1] == 2000
    with pytest.raises(DataError, match="3 steps, but only 2 labels"):
        Stepwise(start, step, 3, labels=["spring", "summer"])


@pytest.mark.parametrize("steps", [0, 2.5, "3", True, np.inf, [3]])
def test_steps_must_be_a_count(steps):
    with pytest.raises(DataError, match="steps is"):
        Stepwise(start, step, steps)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda state: state | {"x": state["x"].repeat(2)}, r"Step 2 returned 'x' with shape \(2,\)"),
        (lambda state: state | {"x": state["x"] * np.nan}, "Step 2 returned NaN in 'x'"),
        (lambda state: {"x": state["x"], "totl": state["x"]}, "Step 2 returned 'totl'.*Did you mean 'total'"),
        (lambda state: {"x": state["x"]}, "Step 2 did not return 'total'"),
        (lambda state: None, "Step 2 must return a dict"),
        (lambda state: state["y"], "(?s)KeyError.*in step 2"),
    ],
)
def test_a_bad_step_is_named_with_its_entry(change, message):
    model = Stepwise(start, lambda state, t, params, rng: change(state) if t == 2 else state, steps=3)
    with pytest.raises(calibration.RunError, match=message):
        calibration.simulate(model, {}, **RUN)


def test_global_generators_are_seeded_for_it():
    model = Stepwise(start, lambda state, t, params, rng: state | {"x": np.random.random(1)}, steps=2)
    first, second = (calibration.simulate(model, {}, runs=3, seed=4, **RUN)["x"] for _ in range(2))
    assert (first == second).all() and len(np.unique(first)) == 6
