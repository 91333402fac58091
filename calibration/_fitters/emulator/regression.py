"""Ridge regression with leave-one-out predictions, and the smooth features that let it bend.

scikit-learn's RidgeCV penalises every column alike, and a trend's straight part must go free.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_PENALTIES = np.logspace(1, -7, 13)  # Relative to the greatest eigenvalue.


@dataclass(frozen=True)
class Ridge:
    """`left_out` holds what each row's prediction would be, had the regression not seen that row."""

    straight: Floats
    penalised: Floats
    left_out: Floats

    def __call__(self, free: Floats, features: Floats) -> Floats:
        return self.straight[0] + free @ self.straight[1:] + features @ self.penalised


def ridge(free: Floats, features: Floats, outputs: Floats) -> Ridge:
    """Regress on both sets of columns. Each output gets the penalty on `features` that predicts it best."""
    free = np.column_stack([np.ones(len(free)), free])
    solver = np.linalg.solve(free.T @ free + 1e-3 * np.eye(free.shape[1]), free.T)
    through_outputs, through_features = solver @ outputs, solver @ features
    rest, features = outputs - free @ through_outputs, features - free @ through_features
    sizes, axes = np.linalg.eigh(features.T @ features)
    turned = features @ axes
    moments = turned.T @ rest
    inverses = 1 / (np.maximum(sizes, 0) + _PENALTIES[:, None] * max(sizes[-1], 1e-6))
    leverages = (free * solver.T).sum(axis=1) + inverses @ (turned**2).T
    least, errors, slopes = np.full(rest.shape[1], np.inf), np.empty_like(rest), np.empty_like(moments)
    for inverse, leverage in zip(inverses, leverages, strict=True):
        tried = inverse[:, None] * moments
        error = (rest - turned @ tried) / np.maximum(1 - leverage, 1e-3)[:, None]
        loss = np.einsum("ij,ij->j", error, error)
        better = loss < least
        least[better], slopes[:, better] = loss[better], tried[:, better]
        np.copyto(errors, error, where=better)
    slopes = axes @ slopes
    return Ridge(through_outputs - through_features @ slopes, slopes, outputs - errors)


def adaptive_ridge(free: Floats, features: Floats, outputs: Floats) -> Ridge:
    """A second ridge regression, which penalises most the features that mattered least in the first.

    Few of many features usually matter, and each of the rest adds noise.
    """
    first = ridge(free, features, outputs)
    sizes = np.sqrt(np.linalg.norm(first.penalised, axis=1))
    sizes /= sizes.max() or 1
    second = ridge(free, features * sizes, outputs)
    # The second's left-out predictions flatter it, since `sizes` saw every row.
    return Ridge(second.straight, second.penalised * sizes[:, None], first.left_out)


@dataclass(frozen=True)
class RadialBasis:
    """Features of standardised points on which ridge regression approximates a Gaussian process (Nystrom)."""

    centres: Floats
    mixing: Floats

    @classmethod
    def among(cls, points: Floats, rng: np.random.Generator) -> "RadialBasis":
        count = min(len(points) // 3, 20 + 15 * points.shape[1], 150)
        centres = points[rng.choice(len(points), count, replace=False)]
        sizes, axes = np.linalg.eigh(_kernel(centres, centres))
        kept = sizes > 1e-9 * sizes[-1]
        return cls(centres, axes[:, kept] / np.sqrt(sizes[kept]))

    def __call__(self, points: Floats) -> Floats:
        return _kernel(points, self.centres) @ self.mixing


def _kernel(points: Floats, centres: Floats) -> Floats:
    squares = (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T
    return np.exp(squares / (-4 * points.shape[1]))


def standardised(values: Floats) -> Floats:
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 1e-12, spread, 1)


def whitener(residuals: Floats) -> Floats:
    """The triangular W that leaves `residuals @ W` uncorrelated, with each column given those before it.

    Correlations shrink towards zero by the share that is noise (Schafer and Strimmer 2005).
    """
    count, spread = len(residuals), np.sqrt((residuals**2).mean(axis=0)) + 1e-9
    unit, identity = residuals / spread, np.eye(len(spread))
    correlation = unit.T @ unit / count
    noise = ((1 - correlation**2) ** 2 * (1 - identity)).sum() / count
    share = np.clip(noise / (((correlation - identity) ** 2).sum() + 1e-12), 1e-5, 1)
    return np.linalg.inv(np.linalg.cholesky((1 - share) * correlation + share * identity)).T / spread[:, None]
