"""A chain-binomial SIR epidemic. Replace it with your own model."""

import numpy as np


def simulate(params, rng):
    """Take a dict of parameters and options, draw from rng, and return a dict of numbers or arrays."""
    population = params["population"]
    susceptible, infectious = population - params["seeds"], params["seeds"]
    cases = np.zeros(params["weeks"])
    for day in range(7 * params["weeks"]):
        infected = rng.binomial(susceptible, 1 - np.exp(-params["beta"] * infectious / population))
        recovered = rng.binomial(infectious, 1 - np.exp(-params["gamma"]))
        susceptible = susceptible - infected
        infectious = infectious + infected - recovered
        cases[day // 7] += infected
    return {"cases": cases, "total": cases.sum(), "peak_week": cases.argmax() + 1}
