"""Models are taken as people write them."""

import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy import stats

import calibration
from simulators import Model, Parameter


def run(simulator, params=None, runs=1, **keywords):
    params = {"a": 2.0, "b": 3.0} if params is None else params
    return calibration.simulate(simulator, params, runs=runs, jobs=1, progress=False, **keywords)["y"]


def product(p):
    return p.a * p.b


class Callable:
    def __call__(self, b, a):
        return {"y": a * b}


@pytest.mark.parametrize(
    "simulator",
    [
        lambda a, b: {"y": a * b},
        lambda b, rng, a: {"y": a * b + 0 * rng.random()},
        lambda rng, a, b, c=1: {"y": a * b * c + 0 * rng.random()},
        lambda c=1, a=0, b=0: {"y": a * b * c},
        lambda *, a, b: {"y": a * b},
        lambda **named: {"y": named["a"] * named["b"]},
        partial(lambda a, b, c: {"y": a * b * c}, c=1),
        Callable(),
        lambda p: {"y": p.a * p["b"]},
        lambda p: {"y": product(p)},
        lambda a: {"y": a["a"] * a["b"]},
        lambda a, b: {"y": a.get("a") * b},
        lambda params, b, rng: {"y": params["a"] * b},
        lambda params, weekly=None: {"y": 42 if weekly else 6},
    ],
)
def test_each_signature_gets_what_it_means(simulator):
    assert run(simulator) == 6


def test_an_optional_seed_makes_a_keyword_model_repeat():
    first, second = (
        run(lambda a, b, seed=None: {"y": np.random.default_rng(seed).random()}, runs=3) for _ in "12"
    )
    assert first.tolist() == second.tolist()
    assert len(set(first)) == 3


def test_params_stay_a_plain_dict_unless_read_as_attributes():
    assert run(lambda params: {"y": type(params) is dict}, {"rate": 1})


def annotated(params, source: np.random.Generator | None = None):
    return {"y": np.random.default_rng(source).random()}


@pytest.mark.parametrize(
    "simulator",
    [
        lambda params, anything: {"y": anything.random()},
        lambda params, random_state=None: {"y": stats.uniform.rvs(random_state=random_state)},
        lambda params, seed=None: {"y": np.random.default_rng(seed).random()},
        lambda params, dice=None: {"y": dice.random()},
        lambda params, noise=None: {"y": np.random.default_rng(noise).random()},
        annotated,
    ],
)
def test_a_second_argument_that_is_a_generator_gets_it(simulator):
    assert run(simulator) == run(lambda params, rng: {"y": rng.random()})


@pytest.mark.parametrize(
    ("simulator", "params", "message"),
    [
        (lambda a, c: {"y": a}, None, "no argument 'b'"),
        (lambda a, b, c: {"y": a}, None, "needs 'c'"),
        (lambda p, rng: {"y": rng.binomial(5, p)}, {"p": 0.5}, r"def simulate\(\*, p, rng\)"),
        (lambda t, a, b: {"y": t * a}, None, r"def simulate\(params, rng\)"),
    ],
)
def test_a_signature_that_cannot_work_is_explained(simulator, params, message):
    with pytest.raises((ValueError, calibration.RunError), match=message):
        run(simulator, params)


@pytest.mark.parametrize("size", [1, 100_000])
@pytest.mark.parametrize("wrap", [np.ones, lambda size: [1] * size, lambda size: {0: np.ones(size)}])
def test_an_option_changed_in_place_does_not_leak(size, wrap):
    def doubles(params):
        params["state"][0] *= 2
        return {"y": np.max(params["state"][0])}

    given = wrap(size)
    assert run(doubles, runs=12, options={"state": given}).tolist() == [2] * 12
    assert np.max(given[0]) == 1


def test_a_models_option_changed_in_place_does_not_leak():
    class Doubles(Model):
        parameters = {"a": Parameter(1, "", "")}  # noqa: RUF012
        outputs = {"y": ""}  # noqa: RUF012

        def __init__(self, state):
            self.state = state

        def run(self, params, rng):
            self.state[0] *= 2
            return {"y": self.state[0]}

    assert run(Doubles([1]), {}, runs=12).tolist() == [2] * 12


@pytest.mark.parametrize(
    "wrap", [np.zeros, lambda size: [0.0] * size, lambda size: {0: 0.0, 1: np.ones(size)}]
)
def test_a_late_change_to_a_large_option_reaches_no_other_run(wrap):
    def model(params, rng):
        params["state"][0] += rng.random() < 0.01
        return {"y": params["state"][0]}

    expected = run(lambda params, rng: {"y": rng.random() < 0.01}, runs=400).astype(float)
    assert expected[4:].any() and not expected[:4].any()
    assert run(model, runs=400, options={"state": wrap(40_000)}).tolist() == expected.tolist()


def test_a_late_change_is_caught_while_an_option_is_swept():
    class Rare(Model):
        parameters, outputs = {}, {"y": ""}

        def __init__(self, state, arm=0):
            self.state = state

        def run(self, params, rng):
            self.state[0] += rng.random() < 0.02
            return {"y": self.state[0]}

    table = calibration.sweep(Rare([0]), values={"arm": [0, 1, 2]}, replicates=200, jobs=1, progress=False)
    assert set(table["y"]) == {0, 1}


def test_generators_among_the_options_do_not_repeat():
    options = {"delay": stats.gamma(2), "own": [np.random.default_rng(1)]}
    for draw in (lambda p: {"y": p["delay"].rvs()}, lambda p: {"y": p["own"][0].random()}):
        assert len(set(run(draw, runs=8, options=options))) == 8


@pytest.mark.parametrize("name", ["randomised", "strand", "random_mixing"])
def test_a_flag_that_sounds_random_keeps_its_default(name):
    assert run(eval(f"lambda params, {name}=None: dict(y={name} is None)")).all()


def test_a_dict_that_is_named_like_one_of_its_parameters_is_still_a_dict():
    assert run(lambda a, rng: {"y": product(a)}) == run(lambda a, b: {"y": a * b})


class Module:
    """Callable, and with a state, as the modules of agent-based frameworks are."""

    def __init__(self, size):
        self.rates = np.ones(size)

    def __call__(self):
        self.rates *= 2
        return self.rates[0]


@pytest.mark.parametrize("size", [1, 100_000])
@pytest.mark.parametrize(
    "wrap", [lambda each: each, lambda each: each.__call__, lambda each: partial(Module.__call__, each)]
)
def test_a_callable_option_is_restored_like_any_other(size, wrap):
    module = Module(size)
    options = {"step": wrap(module), "steps": [wrap(module), lambda: 0, np.exp]}
    assert run(lambda p: {"y": p["step"]() + p["steps"][0]()}, runs=8, options=options).tolist() == [4] * 8
    assert module.rates[0] == 1


def test_a_callable_among_the_parameters_is_restored_too():
    found = calibration.simulate(
        lambda p: {"y": p["step"]()}, {"step": Module(1)}, runs=4, jobs=1, progress=False
    )
    assert found["y"].tolist() == [2] * 4


def test_a_callable_that_cannot_be_copied_leaves_its_neighbours_restored():
    stuck = Module(1)
    stuck.source = (each for each in ())
    options = {"parts": [Module(1), stuck], "state": [[1], stuck]}

    def doubles(params):
        params["state"][0][0] *= 2
        return {"y": params["state"][0][0] + params["parts"][0]()}

    assert run(doubles, runs=3, options=options).tolist() == [4] * 3


def test_simulate_warns_of_failed_runs():
    with pytest.warns(UserWarning, match=r"\d of 8 simulations failed"):
        assert np.isnan(run(lambda p, rng: {"y": 1 / int(rng.integers(2))}, runs=8)).any()


@pytest.mark.skipif(sys.version_info < (3, 14), reason="Annotations are deferred from Python 3.14")
@pytest.mark.parametrize("timeout", [None, 60])
def test_an_annotation_may_name_what_is_never_imported(timeout):
    def function(params: Absent, source: Generator | None = None):  # noqa: F821
        return {"y": source.random()}

    @dataclass
    class Settings:
        size: Absent = 1  # noqa: F821

        def simulate(self, params: Absent, rng: Absent):  # noqa: F821
            return {"y": rng.random()}

    class Own(Model):
        parameters = {}  # noqa: RUF012

        def __init__(self, size: Absent = 1):  # noqa: F821
            self.size = size

        def run(self, params: Absent, rng: Absent):  # noqa: F821
            return {"y": rng.random()}

    found = {run(each, {}, timeout=timeout)[0] for each in (function, Settings(), Own())}
    assert found == {run(lambda params, rng: {"y": rng.random()}, {})[0]}
