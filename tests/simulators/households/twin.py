"""The household model done plainly: a person at a time, and by Ball's equations. It shares no code with the model."""

from itertools import product
from math import comb, prod

import numpy as np
import pandas as pd

DEFAULTS = {"gamma": 0.25, "size_exponent": 1, "period_cv": 1, "sensitivity": 1, "specificity": 1}


def outside(params, group):
    return params.get(f"outside_risk_{group}", params.get("outside_risk"))


def rate(params, source, target, size):
    relative = params.get(f"infectivity_{source}", 1) * params.get(f"susceptibility_{target}", 1)
    return params["beta_household"] * relative / size ** params["size_exponent"]


def outbreak(params, groups, index, rng):
    """Who is infected in the end, and who from outside. `groups` and `index` have an element for each member."""
    size, cv = len(groups), params["period_cv"]
    seeded = [
        first or rng.random() < outside(params, group) for group, first in zip(groups, index, strict=True)
    ]
    infected, waiting = list(seeded), [person for person in range(size) if seeded[person]]
    while waiting:
        case = waiting.pop()
        days = (rng.gamma(cv**-2, cv**2) if cv else 1) / params["gamma"]
        for other in range(size):
            if not infected[other] and rng.exponential() < days * rate(
                params, groups[case], groups[other], size
            ):
                infected[other] = True
                waiting.append(other)
    return infected, seeded


def household(params, groups, index, tested, design, rng):
    """Who is infected, and who tests positive, in a household that the design enrols."""
    params = DEFAULTS | params
    while True:
        infected, _ = outbreak(params, groups, index, rng)
        positive = [
            first or (seen and rng.random() < (params["sensitivity"] if ill else 1 - params["specificity"]))
            for first, seen, ill in zip(index, tested, infected, strict=True)
        ]
        if design != "any-case" or any(positive):
            return infected, positive


def study(params, design, homes, rng, tested_share=1.0):
    """A survey with a row for each person, in homes of 2 to 5."""
    rows = []
    for home in range(homes):
        groups = ["adult"] * rng.integers(1, 3) + ["child"] * rng.integers(1, 4)
        first = rng.integers(len(groups))
        index = [design == "index-case" and person == first for person in range(len(groups))]
        tested = [person == first or rng.random() < tested_share for person in range(len(groups))]
        _, positive = household(params, groups, index, tested, design, rng)
        results = [int(found) if seen else None for found, seen in zip(positive, tested, strict=True)]
        rows += [(home, *person) for person in zip(groups, index, results, strict=True)]
    table = pd.DataFrame(rows, columns=["household", "group", "index", "positive"])
    return table if design == "index-case" else table.drop(columns="index")


def up_to(counts):
    return list(product(*(range(count + 1) for count in counts)))


def ball(params, names, contacts, first_cases):
    """The chance of each number of further cases, by group (Ball 1986). Parameters may be arrays or Decimals."""
    size, cv, found = sum(contacts) + sum(first_cases), params["period_cv"], {}
    for j in up_to(contacts):
        left = {name: n - taken for name, n, taken in zip(names, contacts, j, strict=True) if n > taken}
        doses = [
            sum(n * rate(params, source, k, size) for k, n in left.items()) / params["gamma"]
            for source in names
        ]
        escapes = [(1 + dose * cv**2) ** -(cv**-2) if cv else np.exp(-dose) for dose in doses]
        spared = prod((1 - outside(params, name)) ** n for name, n in left.items())

        def all_escape(w, escapes=escapes, spared=spared):
            return spared * prod(e ** (a + b) for e, a, b in zip(escapes, w, first_cases, strict=True))

        known = sum(prod(map(comb, j, w)) * found[w] / all_escape(w) for w in up_to(j)[:-1])
        found[j] = (1 - known) * all_escape(j)
    return {w: prod(map(comb, contacts, w)) * chance for w, chance in found.items()}


def result_chance(params, contacts, infected, tested, positive):
    """For one group."""
    found, false = params["sensitivity"], 1 - params["specificity"]

    def binomial(hits, trials, chance):
        return comb(trials, hits) * chance**hits * (1 - chance) ** (trials - hits) if hits <= trials else 0

    return sum(
        comb(infected, seen)
        * comb(contacts - infected, tested - seen)
        / comb(contacts, tested)
        * binomial(true, seen, found)
        * binomial(positive - true, tested - seen, false)
        for seen in range(tested + 1)
        for true in range(positive + 1)
    )


def log_likelihood(params, survey, design):
    params, total, tables = DEFAULTS | params, 0, {}
    for size, tested, positive, index, homes in zip(
        *(part.tolist() for part in survey.by_group), strict=True
    ):
        contacts, tested, positive = (
            tuple(np.subtract(each, index).tolist()) for each in (size, tested, positive)
        )
        key = contacts, tuple(index)
        if key not in tables:
            tables[key] = ball(params, survey.groups or [""], *key)
        chance, none = (
            sum(
                p
                * prod(
                    result_chance(params, *group) for group in zip(contacts, w, tested, found, strict=True)
                )
                for w, p in tables[key].items()
            )
            for found in (positive, [0] * len(size))
        )
        total += homes * np.log(np.maximum(chance / (1 - none) if design == "any-case" else chance, 1e-300))
    return total


def grid_posterior(priors, survey, design, points=24):
    """Each free parameter's mean and sd under uniform priors, and the log evidence, on a grid that closes in."""
    bounds = {name: prior.bounds for name, prior in priors.items() if hasattr(prior, "bounds")}
    limits = dict(bounds)
    for _ in range(2):
        steps = {name: (high - low) / points for name, (low, high) in limits.items()}
        axes = [limits[name][0] + step * (np.arange(points) + 0.5) for name, step in steps.items()]
        grid = dict(zip(bounds, (each.ravel() for each in np.meshgrid(*axes)), strict=True))
        heights = log_likelihood(priors | grid, survey, design)
        kept = heights > heights.max() - 12
        limits = {
            name: (
                max(grid[name][kept].min() - steps[name], low),
                min(grid[name][kept].max() + steps[name], high),
            )
            for name, (low, high) in bounds.items()
        }
    weights = np.exp(heights - heights.max())
    cell = prod(steps[name] / (high - low) for name, (low, high) in bounds.items())
    means = {name: np.average(values, weights=weights) for name, values in grid.items()}
    sds = {name: np.average((grid[name] - mean) ** 2, weights=weights) ** 0.5 for name, mean in means.items()}
    return means, sds, heights.max() + np.log(weights.sum() * cell)
