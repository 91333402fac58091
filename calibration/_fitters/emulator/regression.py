"""Ridge regression with leave-one-out predictions, and the smooth features that let it bend.

scikit-learn's RidgeCV penalises every column alike, and a trend's straight part must go free.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_PENALTIES = np.logspace(1, -7, 13)  # Relative to the greatest eigenvalue.
_PASSES = 3
_OUTLYING = 3.0  # Sds.
_NEIGHBOURS = 7  # Features that lie side by side are of one kind, and so tend to matter together.
_MOST_CROSSED = 6
_MOST_KEPT = 120  # Features, after the first fit.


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


def robust_slopes(features: Floats, outputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The intercepts and slopes of a weighted ridge regression that is fitted again in the light of each fit.

    Few of many features usually matter, so those that mattered least are penalised most. A feature can also fail
    outright, as when a periodogram peaks on noise, so rows that were predicted badly count for less.
    An estimate that bends with the outputs loses nothing, so no feature is spent on straightening it.
    """
    from scipy.ndimage import uniform_filter1d

    sizes, shares = np.ones(features.shape[1]), weights
    for number in range(_PASSES):
        kept = np.sort(np.argsort(-sizes)[: _MOST_KEPT if number else None])
        centre, mean = (shares @ each / shares.sum() for each in (features, outputs))
        roots = np.sqrt(shares)[:, None]
        columns, wanted = (features[:, kept] - centre[kept]) * roots, (outputs - mean) * roots
        units = np.sqrt(np.einsum("ij,ij->j", columns, columns) / shares.sum()) + 0.02
        line, bends = np.column_stack([roots, wanted]), _bends(outputs - mean) * roots
        bends -= line @ np.linalg.lstsq(line, bends)[0]
        columns *= sizes[kept] / units
        fit, slopes = ridge(bends, columns, wanted), np.zeros((len(sizes), outputs.shape[1]))
        slopes[kept], errors = fit.penalised * sizes[kept, None], np.abs(wanted - fit(bends, columns)) / roots
        # The median is 0.67 sd. The floor serves an output that is mostly predicted exactly, as a choice may be.
        median = np.quantile(errors, 0.5, axis=0, weights=weights, method="inverted_cdf")
        spread = np.maximum(median / 0.67, 0.1 * weights @ errors / weights.sum()) + 1e-9
        sizes = np.linalg.norm(slopes / spread, axis=1)
        sizes = np.sqrt(sizes * np.abs(uniform_filter1d(sizes, _NEIGHBOURS)))
        sizes /= sizes.max() or 1
        shares = weights / np.maximum((errors / spread).max(axis=1) / _OUTLYING, 1) ** 4 + 1e-12
    slopes[kept] /= units[:, None]
    return mean - centre @ slopes, slopes


def _bends(outputs: Floats) -> Floats:
    first, second = np.triu_indices(outputs.shape[1])
    kept = (first == second) | (outputs.shape[1] <= _MOST_CROSSED)
    tame = 3 * np.tanh(outputs / 3)
    return tame[:, first[kept]] * tame[:, second[kept]]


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


def principal_axes(centred: Floats, count: int) -> Floats:
    """(column, axis). Every row counts alike, the data's too, or chance would fit the simulations better than them."""
    from sklearn.utils.extmath import randomized_svd

    return randomized_svd(centred, count, n_iter=2, transpose=False, random_state=0)[2].T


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
