"""Fits four uncertain inputs to Table 2's low/low column.

One value of that column takes 1,000 outbreaks, too many for a fitter to ask for at every step. So single
outbreaks are run across the ranges, each statistic is regressed on the inputs, and the fitter asks the regressions.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import qmc

from calibration._recipes import Session
from calibration._recipes.amish.table_2 import COLUMNS, MEANS
from priors.published.amish import TABLE_2_FIT
from results import Result
from simulators.amish import Amish
from targets import Target
from targets.published import amish as published

Floats = NDArray[np.float64]

FITTED_ROWS = (
    "runs with no case",
    "runs with over 2 cases",
    "days to first case",
    "days to third case",
    "cases, mean",
    "fraction of districts, mean",
    "runs infecting over 1%",
)
_RIDGE = 1e-3  # Keeps a small design's regressions finite.


@dataclass(frozen=True)
class Regression:
    """A mean as a function of position: logistic for a fraction, and otherwise log-linear."""

    coefficients: Floats
    is_fraction: bool

    def __call__(self, positions: Floats) -> Floats:
        linear = self.coefficients[0] + (positions - 0.5) @ self.coefficients[1:]
        return expit(linear) if self.is_fraction else np.exp(linear)


def regress(positions: Floats, values: Floats, is_fraction: bool) -> Regression:
    """By quasi-likelihood, which needs only the mean to be right."""
    design = np.column_stack([np.ones(len(values)), positions - 0.5])

    def loss(coefficients: Floats) -> float:
        linear = design @ coefficients
        cumulant = np.logaddexp(0, linear) if is_fraction else np.exp(linear)
        return float(np.sum(cumulant - values * linear) + _RIDGE * coefficients @ coefficients)

    return Regression(minimize(loss, np.zeros(design.shape[1]), method="L-BFGS-B").x, is_fraction)


@dataclass(frozen=True)
class Emulator:
    """Stands in for 1,000 runs. It gives each statistic's distance from the table, in standard errors."""

    regressions: list[Regression]
    observed: Floats
    errors: Floats

    def simulate(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        position = np.array([np.interp(params[name], _QUANTILES[name], _LEVELS) for name in TABLE_2_FIT])
        means = np.array([regression(position) for regression in self.regressions])
        return {"misfit": (means - self.observed) / self.errors + rng.standard_normal(len(means))}


_LEVELS = np.linspace(0, 1, 201)
_QUANTILES = {name: prior.quantile(_LEVELS) for name, prior in TABLE_2_FIT.items()}


def fit_to_table_2(session: Session, model: Amish, runs: int) -> Result:
    positions = qmc.LatinHypercube(len(TABLE_2_FIT), rng=session.rng("design")).random(runs)
    points = {
        name: TABLE_2_FIT[name].quantile(at).tolist()
        for name, at in zip(TABLE_2_FIT, positions.T, strict=True)
    }
    found = session.simulate(
        "design for the fit", model, {}, runs=1, outputs=COLUMNS, points=points, common=False
    )
    design = {name: values[:, 0] for name, values in found.items()}
    regressions, observed, errors = [], [], []
    for row in FITTED_ROWS:
        values = MEANS[row].of(design).astype(float)
        known = ~np.isnan(values)
        regressions.append(regress(positions[known], values[known], MEANS[row].is_fraction))
        observed.append(published.TABLE_2[row][0])
        spread = values[known].std() if known.sum() > 1 else observed[-1]
        # The paper's Monte Carlo error, the regression's, and the table's rounding.
        variance = spread**2 * (1 / published.TABLE_2_RUNS + 1 / runs) * runs / max(known.sum(), 1)
        errors.append(np.sqrt(variance + MEANS[row].rounding ** 2 / 3))
    return session.fit(
        "inputs from the low/low column",
        Emulator(regressions, np.array(observed), np.array(errors)).simulate,
        TABLE_2_FIT,
        Target("misfit", np.zeros(len(FITTED_ROWS)), "euclidean"),
        particles=200 if session.quick else 1000,
        max_simulations=3000 if session.quick else 60_000,
    )
