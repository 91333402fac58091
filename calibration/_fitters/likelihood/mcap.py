"""Monte Carlo adjusted profile intervals (Ionides, Breto, Park, Smith and King 2017)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

CHI_SQUARE_95 = 3.841458820694124
SPAN = 0.75
_GRID = 801


class Profile(NamedTuple):
    """`shape` is "ok", "flat", "not concave", or "at edge" if the interval reaches the end of the points."""

    peak: float
    low: float
    high: float
    shape: str
    cutoff: float
    se_stat: float
    se_mc: float
    grid: Floats
    smooth: Floats


def adjusted_profile(values: ArrayLike, log_likelihoods: ArrayLike, span: float = SPAN) -> Profile:
    """The 95% interval from noisy evaluations of a profile, whose errors should be independent."""
    x, y = np.asarray(values, dtype=float), np.asarray(log_likelihoods, dtype=float)
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if len(np.unique(x)) < 7:
        return _few_values(x, y)
    grid = np.linspace(x.min(), x.max(), _GRID)
    smooth = _local_quadratics(x, y, grid, span)[0][:, 0]
    peak = float(grid[np.argmax(smooth)])
    ((_, b, a),), (covariance,) = _local_quadratics(x, y, np.array([peak]), span, at_peak=True)
    se_stat = se_mc = np.nan
    interior = grid[0] < peak < grid[-1]
    if a > 0 and interior:
        gradient = np.array([0, 1, -b / a]) / (2 * a)  # Of the peak, b / 2a.
        se_stat, se_mc = np.sqrt(1 / (2 * a)), np.sqrt(max(gradient @ covariance @ gradient, 0))
        cutoff = CHI_SQUARE_95 * (a * se_mc**2 + 0.5)
    else:  # There is no peak to perturb, so allow for the error in the difference of two log-likelihoods.
        cutoff = CHI_SQUARE_95 / 2 + 1.96 * np.sqrt(2 * covariance[0, 0])
    inside = smooth >= smooth.max() - cutoff
    low, high = grid[inside][[0, -1]]
    if inside.all() or not _has_trend(x, y):
        shape, low, high = "flat", grid[0], grid[-1]
    elif not inside[(grid >= low) & (grid <= high)].all() or (interior and a <= 0):
        shape = "not concave"
    else:
        shape = "at edge" if inside[0] or inside[-1] else "ok"
    return Profile(
        peak, float(low), float(high), shape, float(cutoff), float(se_stat), float(se_mc), grid, smooth
    )


def _local_quadratics(
    x: Floats, y: Floats, centres: Floats, span: float, *, at_peak: bool = False
) -> tuple[Floats, Floats]:
    """For each centre: (c, b, a) of the tricube-weighted fit of c + b t - a t^2, and their covariance.

    The weights reach to the trunc(span n)-th nearest point, as in loess. At the peak they reach to the farthest of
    the points nearer than that one, as in pomp's mcap.
    """
    offsets = x - centres[:, None]
    distances = np.sort(np.abs(offsets))
    reach = distances[:, [int(span * len(x)) - 1]]
    if at_peak:
        reach = np.where(distances < reach * (1 - 1e-12), distances, 0).max(axis=1, keepdims=True)
    fifth_value = np.sort(np.abs(np.unique(x) - centres[:, None]))[:, [4]]  # So that three have weight.
    reach = np.maximum(reach, fifth_value)
    t = offsets / reach
    weights = np.clip(1 - np.abs(t) ** 3, 0, None) ** 3
    design = np.stack([np.ones_like(t), t, -(t**2)], axis=1)
    weighted = design * weights[:, None]
    inverse = np.linalg.pinv(weighted @ design.swapaxes(1, 2))
    coefficients = np.einsum("gij,gj->gi", inverse, weighted @ (y - y.max()))
    residuals = y - y.max() - np.einsum("gi,gin->gn", coefficients, design)
    variance = (weights * residuals**2).sum(axis=1) / np.maximum((weights > 0).sum(axis=1) - 3, 1)
    units = reach ** -np.arange(3.0)
    coefficients[:, 0] += y.max()
    return coefficients * units, variance[:, None, None] * inverse * units[:, :, None] * units[:, None]


def _has_trend(x: Floats, y: Floats) -> bool:
    """Whether a quartic explains the points better than noise would, at the 1% level."""
    from scipy.special import fdtrc

    unexplained = ((y - np.polynomial.Polynomial.fit(x, y, 4)(x)) ** 2).sum() + 1e-300
    explained = max(((y - y.mean()) ** 2).sum() - unexplained, 0)
    return bool(fdtrc(4, len(x) - 5, explained / 4 / (unexplained / (len(x) - 5))) < 0.01)


def _few_values(x: Floats, y: Floats) -> Profile:
    """Too few distinct values to smooth, as for a small integer: compare the mean at each with the best."""
    grid, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(which, y) / counts
    errors = np.bincount(which, (y - means[which]) ** 2) / np.maximum(counts - 1, 1) / counts
    best = int(np.argmax(means))
    inside = means >= means[best] - CHI_SQUARE_95 / 2 - 1.96 * np.sqrt(errors + errors[best])
    low, high = grid[inside][[0, -1]]
    shape = "at edge" if inside[0] or inside[-1] else "ok"
    if not inside[(grid >= low) & (grid <= high)].all():
        shape = "not concave"
    shape = "flat" if inside.all() else shape
    return Profile(
        float(grid[best]), float(low), float(high), shape, CHI_SQUARE_95 / 2, np.nan, np.nan, grid, means
    )
