"""Keeps a profile's smooth true to its points.

The Monte Carlo adjustment allows for noise, and takes the smooth to be unbiased. But a skewed profile is no quadratic
over three quarters of its points, and a plunge at one end bends the smooth far from there.
"""

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.likelihood.mcap import SPAN, Floats, Profile, adjusted_profile

_FEWEST = 15  # Distinct values, to tell a profile's shape from its noise.
_DEPTH = 4.5  # Points further below the top than this, and noise, say nothing about an interval.
_SPANS = (SPAN, 0.45, 0.25)
_CLOSE, _MISFIT = 0.05, 0.4  # In log-likelihood, beyond noise.


def near_the_top(x: Floats, y: Floats) -> NDArray[np.bool_]:
    """Which of a profile's points, in order, to smooth: all but the deep ones at either end."""
    known = np.isfinite(y)
    if len(np.unique(x[known])) < _FEWEST:
        return known
    level = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(y[known], 1, "edge"), 3), axis=1)
    low, high = x[known][level >= level.max() - _DEPTH - 6 * _scatter(y[known])][[0, -1]]
    return known & (x >= low) & (x <= high)


def _on_the_ridge(y: Floats) -> NDArray[np.bool_]:
    """A point that dips below its neighbours on both sides had the other parameters off their peak."""
    best = np.lib.stride_tricks.sliding_window_view(np.pad(y, 3, constant_values=-np.inf), 3).max(axis=1)
    return y > np.minimum(best[:-4], best[4:]) - 2 * _CLOSE - 4 * _scatter(y)


def faithful_profile(x: Floats, y: Floats) -> Profile:
    """With the widest span that follows the points as far as their noise can tell. If none does, it is "misfit"."""
    near = near_the_top(x, y)
    tried, x, y = x[np.isfinite(y)], x[near], y[near]
    if len(np.unique(x)) < _FEWEST:
        profile, gap = adjusted_profile(x, y), 0.0
    else:
        kept = _on_the_ridge(y)
        for span in _SPANS:
            profile = adjusted_profile(x[kept], y[kept], span)
            if (gap := _gap(profile, x[kept], y[kept]) - 3 * _scatter(y[kept])) < _CLOSE:
                break
    # An interval that reaches a plunge ends somewhere before the first point that was left out.
    low = tried[tried < x[0]].max(initial=tried[0]) if profile.low == x[0] else profile.low
    high = tried[tried > x[-1]].min(initial=tried[-1]) if profile.high == x[-1] else profile.high
    if profile.shape in ("at edge", "flat") and len(x) < len(tried):
        edges = int(profile.low == tried[0]) + int(profile.high == tried[-1])
        profile = profile._replace(low=float(low), high=float(high), shape="at edge" if edges else "ok")
    return profile._replace(shape="misfit") if profile.shape == "ok" and gap > _MISFIT else profile


def _gap(profile: Profile, x: Floats, y: Floats) -> float:
    """How differently the smooth and the points fall from the peak to an end of the interval."""
    gaps = y - np.interp(x, profile.grid, profile.smooth)
    low, top, high = (
        gaps[np.argsort(np.abs(x - at), kind="stable")[:3]].mean()
        for at in (profile.low, profile.peak, profile.high)
    )
    return float(max(abs(low - top), abs(high - top)))


def _scatter(y: Floats) -> float:
    """The sd of the noise, from third differences, which a smooth profile hardly has."""
    return float(np.median(np.abs(np.diff(y, 3))) / 0.6745 / 20**0.5)
