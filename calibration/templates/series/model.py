"""A chain-binomial SIR epidemic, written one week at a time. Replace it with your own model.

Each array has a row for each of many copies of the epidemic, so never add up or compare across rows. A parameter
may be one number, or an array with a value for each row.
"""

import numpy as np

from hearthfit import Stepwise


def start(params, n, rng):
    """The state before the first week, for n copies."""
    infectious = 1 + rng.poisson(params["seeds"], size=n)
    return {
        "susceptible": params["population"] - infectious,
        "infectious": infectious,
        "total": infectious,
        "reports": np.zeros(n),
    }


def step(state, t, params, rng):
    """The state after week t. `reports` is the week's expected number, which the likelihood scatters."""
    susceptible, infectious = state["susceptible"], state["infectious"]
    recovery = 1 / params["days_infectious"]  # The chance each day.
    beta = params["R0"] * params["contact"] * recovery
    for _ in range(7):
        infected = rng.binomial(susceptible, 1 - np.exp(-beta * infectious / params["population"]))
        susceptible = susceptible - infected
        infectious = infectious + infected - rng.binomial(infectious, recovery)
    new = state["susceptible"] - susceptible
    return {
        "susceptible": susceptible,
        "infectious": infectious,
        "total": state["total"] + new,
        "reports": params["reporting"] * new,
    }


model = Stepwise(start, step, steps=12)
