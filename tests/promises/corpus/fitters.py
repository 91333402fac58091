"""Each method's seeded result, on a budget too small for it to be a good one."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import calibration
from priors import Uniform
from targets import Survey, Target

from .common import QUIET, estimates, write

PRIORS = {"start": Uniform(1, 12), "rate": Uniform(0, 0.8)}
CASES = [4, 9, 11, 20, 26]


def _growth(params, rng):
    mean = params["start"] * np.exp(params["rate"] * np.arange(5))
    return {"mean": mean, "cases": rng.poisson(mean), "total": mean.sum()}


def _fit(target, priors=PRIORS, **settings):
    return calibration.fit(_growth, priors, target, seed=3, **settings, **QUIET)


def _abc(**settings):
    return estimates(_fit(Target("cases", CASES), **{"particles": 50, "generations": 2} | settings))


def pmc():
    return {"none": _abc(), "adaptive": _abc(scale="adaptive")}


def pmc_with_summaries_and_an_adjustment():
    target = Target("cases", CASES, summary=lambda cases: [cases[:2].sum(), cases[2:].sum()])
    return estimates(_fit(target, particles=60, generations=2, adjust=True))


def pyabc():
    return _abc(method="pyabc", particles=25, generations=1)


def wasserstein():
    def sample(params, rng):
        return {"delays": rng.exponential(params["mean"], 20)}

    target = Target("delays", [0.3, 0.9, 1.4, 2.2, 2.5, 4.1, 6.0], "wasserstein")
    settings = {"method": "wasserstein", "particles": 40, "generations": 2}
    return estimates(calibration.fit(sample, {"mean": Uniform(0.1, 8)}, target, **settings, **QUIET))


def emulator():
    return estimates(_fit(Target("cases", CASES), method="emulator", particles=200, max_simulations=200))


def mle():
    result = _fit(Target("mean", CASES, "poisson"), method="mle", starts=2)
    return {name: each["estimate"] for name, each in result.parameters.items()}


def mle_under_each_comparison():
    settings = {"squared": {}, "normal": {"sd": [1, 2, 2, 3, 4]}, "negative-binomial": {"dispersion": 5}}
    fits = {
        name: _fit(Target("mean", CASES, name, **keys), PRIORS | {"start": 5}, method="mle", starts=1)
        for name, keys in (settings | {"multinomial": {}}).items()
    }
    return {name: result.parameters["rate"]["estimate"] for name, result in fits.items()}


def mle_intervals_with_fitted_noise_and_a_derived_quantity():
    target = Target("mean", CASES, "normal", sd="noise")
    priors = PRIORS | {"noise": Uniform(0.1, 20)}
    result = _fit(target, priors, method="mle", starts=2, derived={"doubling": "log(2) / rate"})
    return estimates(result) | {
        "doubling": [result.info["derived"]["doubling"][end] for end in ("low", "high")]
    }


def profile():
    priors = PRIORS | {"start": 5}
    return estimates(
        _fit(Target("mean", CASES, "poisson"), priors, method="profile", points=40, replicates=1)
    )


def tempering_and_compare():
    fits = {
        name: _fit(Target("mean", CASES, "poisson"), PRIORS | fixed, method="tempering", particles=60)
        for name, fixed in {"growing": {}, "steady": {"rate": 0}}.items()
    }
    ranked = calibration.compare(fits).tables["comparison"]
    return estimates(fits["growing"]) | {"ranked": ranked["model"], "log_evidence": ranked["log_evidence"]}


def households():
    survey = Survey.tally([1, 1, 2, 2, 2, 3, 3], [0, 1, 0, 1, 2, 0, 2], households=[20, 4, 25, 6, 3, 11, 2])
    priors = {"outside_risk": Uniform(0.01, 0.8), "beta_household": Uniform(0.01, 2)}
    settings = {"method": "tempering", "particles": 60, "options": {"survey": survey}}
    return estimates(calibration.fit("households", priors, **settings, **QUIET))


def sensitivity():
    def indices(design, column):
        settings = {"design": design, "points": 8, "replicates": 1, "outputs": ["total"]}
        return calibration.sensitivity(_growth, PRIORS, **settings, **QUIET).sort_values("parameter")[column]

    return {"sobol": indices("sobol", "ST"), "morris": indices("morris", "mu_star")}


def the_command_fits_and_simulates_from_the_fit():
    def hearthfit(line):
        subprocess.run([Path(sys.executable).with_name("hearthfit"), *line.split()], check=True)

    write("model.py", "def simulate(params, rng):\n    return {'y': rng.binomial(params['n'], params['a'])}")
    write(
        "study.toml",
        '[simulator]\nuse = "model.py:simulate"\n[priors]\na = { dist = "beta", a = 1, b = 2 }\nn = 200\n'
        '[[targets]]\noutput = "y"\nvalues = 31\n[fit]\nparticles = 40\ngenerations = 2\n',
    )
    hearthfit("fit study.toml --seed 5 --jobs 1 --out run")
    hearthfit("simulate study.toml --from run --set n=1000 --runs 4 --jobs 1 --out forward")
    return {
        "a": json.loads(Path("run/summary.json").read_text())["parameters"]["a"]["estimate"],
        "y": pd.read_csv("forward/simulations.csv")["y"],
    }
