"""How an ABC posterior would still change if its threshold went to zero, judged from the simulations made.

In the exact posterior every simulation equals the data. So the threshold has stopped mattering when the way in
which an accepted simulation misses the data, its residuals, says nothing more about its parameters. Whatever a
regression on the residuals can still explain is information that the fit has left unused.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from calibration._fitters.abc.adjust import Floats, regress
from results._internal import effective_size, normalised, quantiles

_MOST_CROSSED = 6
_CHANCE = 1.9  # The Kolmogorov-Smirnov statistic that chance exceeds about once in 700 times.


class ThresholdBias(NamedTuple):
    """For each column: its sd over that at a threshold of zero, and how far its mean would move, in that sd.

    `blunting` is the widening of the distances from the mean, which shows peaks that have yet to part.
    """

    widening: Floats
    shift: Floats
    blunting: Floats


def threshold_bias(
    reported: Floats, raw: Floats, weights: Floats, residuals: Floats, distances: Floats
) -> ThresholdBias:
    """`reported` and `raw` hold the particles' values, after any adjustment and before it."""
    weights = normalised(weights)
    values, size = _standard(reported, weights), effective_size(weights)
    count = values.shape[1]
    residuals = residuals / _sd(residuals, weights)
    first = regress(_standard(raw, weights), residuals, weights)
    read = residuals[:, :0] if first is None else residuals @ first.slopes
    read = read / _sd(read, weights)
    far = (distances / (np.abs(distances).max() or 1)) ** 2
    products = [read[:, i] * read[:, j] for i, j in combinations(range(min(read.shape[1], _MOST_CROSSED)), 2)]
    curved = np.column_stack([residuals, far, (residuals**2).sum(axis=1), read**2, read**3, *products])

    # A parameter whose sign the data cannot see shows only in its distance from the middle.
    both = np.hstack([values, _standard(np.abs(values), weights)])
    left, shift, remainder = np.ones(2 * count), np.zeros(count), values
    for features in (residuals, curved):
        if (found := regress(both, features, weights)) is None:
            continue
        sds = np.sqrt(weights @ found.remainder**2).clip(1e-9)
        left, remainder = np.minimum(left, sds), found.remainder[:, :count]
        moves = np.abs(found.at_data / sds)[:count]
        shift = np.maximum(shift, moves - 2 * np.sqrt((1 + _leverage(features, weights)) / size))
    left = np.where(np.ptp(both, axis=0) > 0, left, 1)
    spread = _spread_at_zero(np.abs(remainder), far, weights)
    return ThresholdBias(1 / (left[:count] * spread), shift, 1 / left[count:])


def reweighted(values: Floats, weights: Floats, exact: Floats) -> ThresholdBias:
    """The same, where the weights that make the particles exact are known."""
    values = _standard(values, weights)
    sds = np.where(np.ptp(values, axis=0) > 0, np.sqrt(exact @ (values - exact @ values) ** 2), 1).clip(1e-9)
    return ThresholdBias(1 / sds, np.abs(exact @ values) / sds, np.ones(len(sds)))


def distortion(adjusted: Floats, moves: Floats, weights: Floats) -> float:
    """How far one parameter's adjusted particles are from the quarter of them that moved least.

    A sound adjustment leaves the two alike. This is the largest gap between their distribution functions, or 0
    if chance could explain it. It is looked for in the values, and in their distances from the median.
    """
    near = np.abs(moves) <= np.quantile(np.abs(moves), 0.25)
    if not weights[near].any() or not weights[~near].any():
        return 0.0
    chance = np.sqrt(1 / effective_size(weights[near]) + 1 / effective_size(weights[~near]))
    contrast = normalised(weights * near) - normalised(weights * ~near)
    gap = max(
        np.abs(np.cumsum(np.bincount(np.unique(each, return_inverse=True)[1], contrast))).max()
        for each in (adjusted, np.abs(adjusted - quantiles(adjusted, weights, 0.5)))
    )
    return float(gap * weights[~near].sum() / weights.sum()) if gap > _CHANCE * chance else 0.0


def _sd(columns: Floats, weights: Floats) -> Floats:
    sds = np.sqrt(weights @ (columns - weights @ columns) ** 2)
    return np.where((sds > 0) & (np.ptp(columns, axis=0) > 0), sds, np.inf)


def _standard(columns: Floats, weights: Floats) -> Floats:
    return (columns - weights @ columns) / _sd(columns, weights)


def _leverage(features: Floats, weights: Floats) -> float:
    """The squared Mahalanobis distance from the accepted simulations to the data, where every feature is zero."""
    scaled = features / _sd(features, weights)
    centre = weights @ scaled
    covariance = (weights * (scaled - centre).T) @ (scaled - centre)
    return float(centre @ np.linalg.solve(covariance + 1e-6 * np.eye(len(centre)), centre))


def _spread_at_zero(sizes: Floats, far: Floats, weights: Floats) -> Floats:
    """The spread at a distance of zero as a share of its mean, along a line two standard errors too flat."""
    offsets = _standard(far[:, None], weights)[:, 0]
    relative = sizes / (weights @ sizes).clip(1e-300) - 1
    slopes = (weights * offsets) @ relative
    errors = np.sqrt((weights * offsets) ** 2 @ (relative - np.outer(offsets, slopes)) ** 2)
    reach = weights @ far / _sd(far[:, None], weights)
    return (1 - reach * (slopes - 2 * errors)).clip(0.1, 1)
