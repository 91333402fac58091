"""Stepwise models whose exact answers are known, by a Kalman filter and by the forward algorithm."""

from typing import NamedTuple

import numpy as np
from scipy import stats


def ar_start(params, n, rng):
    return {"x": rng.normal(0, 1, n)}


def ar_step(state, t, params, rng):
    x = state["x"]
    return {"x": params["a"] * x + params["q"] * rng.standard_normal(len(x))}


class Exact(NamedTuple):
    """At each parameter value: the log-likelihood, and the mean and variance of the last state and of the next."""

    log_likelihood: np.ndarray
    last: tuple
    next: tuple


def kalman(observed, a, q, sd):
    mean, variance, total = 0.0, 1.0, 0.0
    for value in observed:
        mean, variance = a * mean, a**2 * variance + q**2
        if not np.isnan(value):
            spread = variance + sd**2
            total = total - 0.5 * (np.log(2 * np.pi * spread) + (value - mean) ** 2 / spread)
            mean, variance = mean + variance / spread * (value - mean), variance * sd**2 / spread
    return Exact(total, (mean, variance), (a * mean, a**2 * variance + q**2))


PEOPLE, FIRST_CASES, RECOVERY = 40, 5, 0.3


def sis_start(params, n, rng):
    return {"I": np.full(n, FIRST_CASES), "reports": np.zeros(n)}


def sis_step(state, t, params, rng):
    ill = state["I"]
    caught = rng.binomial(PEOPLE - ill, -np.expm1(-params["beta"] * ill / PEOPLE))
    ill = ill + caught - rng.binomial(ill, RECOVERY)
    return {"I": ill, "reports": params["rho"] * ill}


def forward(observed, beta, rho):
    """For Poisson reports, at one `beta` and an array of `rho`."""
    ill = np.arange(PEOPLE + 1)
    moves = np.array(
        [
            np.convolve(
                stats.binom.pmf(ill[: i + 1], i, 1 - RECOVERY),
                stats.binom.pmf(ill[: PEOPLE - i + 1], PEOPLE - i, -np.expm1(-beta * i / PEOPLE)),
            )
            for i in ill
        ]
    )
    chances, total = np.tile(ill == FIRST_CASES, (len(rho), 1)).astype(float), 0.0
    for value in observed:
        chances = (chances @ moves) * stats.poisson.pmf(value, np.maximum(np.outer(rho, ill), 1e-12))
        total, chances = total + np.log(chances.sum(axis=1)), chances / chances.sum(axis=1, keepdims=True)
    moments = [(each @ ill, each @ ill**2 - (each @ ill) ** 2) for each in (chances, chances @ moves)]
    return Exact(total, *moments)


def cells(low, high, count=60):
    return low + (np.arange(count) + 0.5) / count * (high - low)


def posterior(exact, **grids):
    """Under a uniform prior on the grid: the log evidence, and the mean and sd of each parameter and state."""
    top = exact.log_likelihood.max()
    weights = np.exp(exact.log_likelihood - top)
    evidence, weights = top + np.log(weights.mean()), weights / weights.sum()
    found = {}
    for name, (mean, variance) in (
        {k: (v, 0) for k, v in grids.items()} | {"last": exact.last, "next": exact.next}
    ).items():
        centre = (weights * mean).sum()
        found[name] = centre, np.sqrt((weights * (variance + (mean - centre) ** 2)).sum())
    return evidence, found


def ar_posterior(observed, sd=0.5):
    a, q = np.meshgrid(cells(0, 1), cells(0.1, 1.5))
    return posterior(kalman(observed, a, q, sd), a=a, q=q)


def sis_posterior(observed):
    betas, rhos = cells(0.2, 1.5, 40), cells(0.2, 1, 40)
    each = [forward(observed, beta, rhos) for beta in betas]
    last, following = (np.moveaxis([getattr(one, name) for one in each], 1, 0) for name in ("last", "next"))
    exact = Exact(np.array([one.log_likelihood for one in each]), last, following)
    return posterior(exact, beta=betas[:, None], rho=rhos)


def gaps(exact, fit, forecast):
    """For each parameter and state, its mean's error in sds and its sd over the exact; and the evidence's error."""
    evidence, truth = exact
    draws = {name: fit.posterior[name].to_numpy() for name in fit.parameters}
    draws |= {"last": forecast[:, -2], "next": forecast[:, -1]}
    found = {
        name: ((each.mean() - truth[name][0]) / truth[name][1], each.std() / truth[name][1])
        for name, each in draws.items()
    }
    return found, fit.info["log_evidence"] - evidence
