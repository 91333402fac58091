"""The posterior of the three rates that the paper fits, in each of several populations.

One trace's log-likelihood is too noisy to weigh by. So its mean is learned as a smooth function of the rates,
from one trace at each of many points, and the posterior is drawn from that surface.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Session
from calibration._papers.matlab.likelihood import EVENT_PRIORS, log_likelihoods
from priors.published.bangladesh import WIDE_RATES
from results._internal import resample
from simulators.bangladesh import Trial

NAMES = list(WIDE_RATES)
_BOUNDS = np.array([prior.bounds for prior in WIDE_RATES.values()]).T
_CANDIDATES, _DRAWS = 20_000, 2400


def posterior(session: Session, label: str, models: Sequence[Trial], traces: int) -> pd.DataFrame:
    """Equally weighted draws of the rates, as many for each of `models`, which the column `population` numbers.

    The trial is not allowed to reweigh the populations: their uncertainty only flows forward.
    """
    from scipy.stats import qmc

    rng, each = session.rng(label), traces // len(models)
    designs = [_rates_at(qmc.LatinHypercube(len(NAMES), rng=rng).random(each)) for _ in models]
    runs = [
        session.simulate(
            f"{label}, population {number}",
            model,
            {},
            runs=1,
            outputs=["prevalence", "dosed", *EVENT_PRIORS],
            points=dict(zip(NAMES, design.T, strict=True)),
            common=False,
        )
        for number, (model, design) in enumerate(zip(models, designs, strict=True))
    ]
    joined = {name: np.concatenate([run[name][:, 0] for run in runs]) for name in runs[0]}
    surface = Surface(np.concatenate(designs), np.repeat(np.arange(len(models)), each), joined)
    draws = []
    for number in range(len(models)):
        candidates = rng.uniform(_BOUNDS[0], _BOUNDS[1], (_CANDIDATES, len(NAMES)))
        log_weights = surface.log_likelihood(candidates, np.full(_CANDIDATES, number))
        kept = candidates[resample(np.exp(log_weights - log_weights.max()), _DRAWS // len(models), rng)]
        draws.append(pd.DataFrame(kept, columns=NAMES).assign(population=number))
    return pd.concat(draws, ignore_index=True)


def _rates_at(positions: np.ndarray) -> np.ndarray:
    """Rates spaced evenly in the square root, so densest at low rates, where the surface bends most."""
    low, high = np.sqrt(_BOUNDS)
    return (low + positions * (high - low)) ** 2


class Surface:
    """The mean of equation 31 over traces: a regression for shedding, and one for each count of infections."""

    def __init__(self, rates: np.ndarray, populations: np.ndarray, runs: Arrays) -> None:
        from sklearn.linear_model import LinearRegression, PoissonRegressor

        self._populations = populations.max() + 1
        terms = self._terms(rates, populations)
        self._shedding = LinearRegression().fit(terms, log_likelihoods(runs, event_priors=False))
        self._counts: dict[str, tuple[Any, float]] = {}
        for name in EVENT_PRIORS:
            fit = PoissonRegressor(alpha=1e-6, solver="newton-cholesky").fit(terms, runs[name])
            mean = fit.predict(terms)
            self._counts[name] = fit, np.mean((runs[name] - mean) ** 2 / mean)

    def log_likelihood(self, rates: np.ndarray, populations: np.ndarray) -> np.ndarray:
        """The smoothed log-likelihood, up to a constant."""
        terms = self._terms(rates, populations)
        total: np.ndarray = self._shedding.predict(terms)
        for name, (fit, dispersion) in self._counts.items():
            mean, prior = fit.predict(terms), EVENT_PRIORS[name]
            total -= ((mean - prior) ** 2 + dispersion * mean) / (2 * 10 * prior)
        return total

    def _terms(self, rates: np.ndarray, populations: np.ndarray) -> np.ndarray:
        """A shared cubic. Each population has its own level, and its own slope in the rate within baris."""
        from sklearn.preprocessing import PolynomialFeatures

        low, high = np.sqrt(_BOUNDS)
        scaled = 2 * (np.sqrt(rates) - low) / (high - low) - 1
        own = populations[:, None] == np.arange(1, self._populations)
        cubic = PolynomialFeatures(3, include_bias=False).fit_transform(scaled)
        return np.hstack([cubic, own, own * scaled[:, [NAMES.index("beta_bari")]]])
