"""Each way to write a simulator."""

import random
import sys

import numpy as np

import calibration
import simulators
from priors import Uniform
from targets import Target

from .common import QUIET, estimates, write


def _runs(simulator, **keys):
    return calibration.simulate(simulator, {"rate": 3.0}, runs=3, seed=7, **keys, **QUIET)["y"]


def a_dict_and_a_generator():
    return {
        "rng": _runs(lambda params, rng: {"y": params["rate"] + rng.random()}),
        "another name": _runs(lambda p, source: {"y": p["rate"] + source.random()}),
        "optional": _runs(lambda params, rng=None: {"y": params["rate"] + rng.random()}),
    }


def an_optional_argument_that_is_no_generator():
    return _runs(lambda params, weekly=None: {"y": params["rate"] * (7 if weekly else 1)})


def keywords_and_options():
    return {
        "rng": _runs(lambda rate, days, rng: {"y": rate * days + rng.random()}, options={"days": 10}),
        "seed": _runs(lambda rate, seed=None: {"y": rate + np.random.default_rng(seed).random()}),
        "attributes": _runs(lambda params: {"y": params.rate}),
    }


def the_global_generators():
    return _runs(lambda params: {"y": [np.random.random(), random.random()]})


def a_model_class():
    class Counts(simulators.Model):
        """Poisson counts."""

        parameters = {"rate": simulators.Parameter(1.0, "a day", "Arrivals.", low=0)}  # noqa: RUF012
        outputs = {"y": "Arrivals."}  # noqa: RUF012

        def run(self, params, rng):
            return {"y": rng.poisson(10 * params["rate"])}

    return _runs(Counts())


def an_object_that_runs_batches():
    class Noisy:
        def simulate(self, params, rng):
            return {"y": params["a"] + 0.1 * rng.standard_normal(np.shape(params["a"]))}

        simulate_batch = simulate

    return estimates(
        calibration.fit(Noisy(), {"a": Uniform(0, 1)}, Target("y", 0.4), particles=40, generations=2, **QUIET)
    )


def another_program():
    write(
        "program.py",
        "import json, sys\ngiven = json.load(sys.stdin)\n"
        "print(json.dumps({'y': [given['params']['rate'], given['seed'] % 1000]}))\n",
    )
    return _runs(simulators.Command([sys.executable, "-S", "program.py"]))
