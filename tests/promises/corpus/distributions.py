"""Priors, by their quantiles and by the seeded draws that reach a simulator."""

from scipy import stats

import calibration
import priors
from targets import Target

from .common import QUIET, estimates, write


def _drawn(**given):
    return calibration.simulate(lambda params: {name: params[name] for name in given}, given, runs=3, **QUIET)


def quantiles_and_samples():
    kinds = {
        "uniform": priors.Uniform(1, 3),
        "loguniform": priors.LogUniform(0.01, 10),
        "normal": priors.Normal(1, 2, low=0),
        "lognormal": priors.LogNormal(1, 0.5),
        "gamma": priors.Gamma(2, 3, high=10),
        "beta": priors.Beta(2, 5),
        "integer": priors.Integer(1, 6),
        "choice": priors.Choice([1, 5, 20]),
    }
    return {name: [*prior.quantile([0.1, 0.9]), *prior.sample(2, 5)] for name, prior in kinds.items()}


def scipy_vectors_and_joint_priors():
    return _drawn(
        delay=stats.weibull_min(2, scale=5),
        risk=priors.Vector(priors.Beta(1, 9), 2),
        mixing=priors.Dirichlet([1, 2, 3]),
        pair=priors.MultivariateNormal([0, 1], [[1, 0.5], [0.5, 2]]),
    )


def an_earlier_posterior():
    target = Target("y", 0.3, "normal", sd=0.1)
    first = calibration.fit(
        lambda a: {"y": a}, {"a": priors.Uniform(0, 1)}, target, method="tempering", particles=60, **QUIET
    )
    return _drawn(a=priors.Posterior(first))


def a_study_with_a_constraint_and_a_fixed_value():
    write(
        "model.py",
        "def simulate(p, rng):\n    return {'y': p['n'] * (p['a'] - p['b']) + p['c'] * rng.random()}",
    )
    write(
        "study.toml",
        """seed = 4
        constraints = ["b < a"]
        [simulator]
        use = "model.py:simulate"
        [priors]
        a = { dist = "lognormal", meanlog = 0, sdlog = 0.5 }
        b = { dist = "normal", mean = 0.5, sd = 1, low = 0 }
        n = { dist = "integer", low = 1, high = 4 }
        c = 0.2
        [[targets]]
        output = "y"
        values = 1.5
        [fit]
        particles = 50
        generations = 2
        """,
    )
    return estimates(calibration.run_study("study.toml", **QUIET))
