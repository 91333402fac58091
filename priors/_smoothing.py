"""A smooth quantile function for weighted draws.

A curve through every draw would make each chance gap a valley, which the next data would deepen. One that ended at
the last draw would cut off the tail into which those data may pull.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtr, ndtri

from priors._distributions import portable_exp
from priors._multivariate import portable

Floats = NDArray[np.float64]
Curve = tuple[Floats, Floats]

_KNOTS = np.linspace(-2.4, 2.4, 7)  # As normal scores.
_KOLMOGOROV, _LILLIEFORS = 1.36, 1.03  # The 5% point for a known curve, and the 1% point for a fitted one.
_FURTHEST = 8.0


def quantile_curve(values: Floats, shares: Floats, bounds: tuple[float, float] | None) -> Curve:
    """Normal scores and their values, from sorted distinct draws. Its tails run on only within known `bounds`."""
    levels, effective = np.cumsum(shares) - shares / 2, float(1 / (shares @ shares))
    scores = ndtri(np.clip(levels, 1e-12, 1 - 1e-12)) + 1e-12 * np.arange(len(levels))
    if bounds and not bounds[0] < values[0] < values[-1] < bounds[1]:
        bounds = None
    spans_magnitudes = 0 < 20 * values[0] < values[-1]
    places, back = _unbounded(values, *(bounds or (0 if spans_magnitudes else -np.inf, np.inf)))
    grid, curve = _parabola(scores, places, shares) or _spline(scores, places, levels, effective)
    unit = np.ldexp(1.0, np.frexp(np.ptp(curve))[1])
    curve = portable(curve / unit) * unit
    if not bounds:
        return grid, np.clip(back(curve), values[0], values[-1])
    # Each tail goes on as a normal's, with the slope of the curve's last stretch.
    ends, steps = [0, -1], np.linspace(0, _FURTHEST, 161)[1:]
    low, high = np.abs(curve[ends] - np.interp(grid[ends] + [0.8, -0.8], grid, curve)) / 0.8
    grid = np.r_[grid[0] - steps[::-1], grid, grid[-1] + steps]
    return grid, back(np.r_[curve[0] - low * steps[::-1], curve, curve[-1] + high * steps])


def _unbounded(values: Floats, low: float, high: float) -> tuple[Floats, Callable[[Floats], Floats]]:
    """The values on a scale with no ends, and the way back."""
    if np.isfinite(high - low):
        return np.log((values - low) / (high - values)), lambda at: np.clip(
            low + (high - low) * expit(at), low, high
        )
    if low > -np.inf:
        return np.log(values - low), lambda at: low + portable_exp(np.minimum(at, 700))
    if high < np.inf:
        return -np.log(high - values), lambda at: high - portable_exp(np.minimum(-at, 700))
    return values, lambda at: at


def _parabola(scores: Floats, places: Floats, shares: Floats) -> Curve | None:
    """A normal with some skew, if that follows the draws. All of them then inform its tails."""
    if len(scores) < 10:
        return None
    grid = np.linspace(scores[0], scores[-1], 300)
    bend, slope, _ = np.polyfit(scores, places, 2, w=np.sqrt(shares))
    # Chance gives any draws some skew, which would tilt a tail. So a bend is shrunk by twice its variance.
    bend *= bend**2 / (bend**2 + slope**2 * (shares @ shares) / 3)
    curve = np.polyval([bend, *np.polyfit(scores, places - bend * scores**2, 1, w=np.sqrt(shares))], grid)
    reached = np.interp(places, curve, grid)
    chance = _LILLIEFORS * np.sqrt(shares @ shares)
    # Levels say little of the tails, so there the scores must agree too, to within four standard errors.
    errors = np.sqrt(ndtr(scores) * ndtr(-scores) * (shares @ shares) * 2 * np.pi) * np.exp(scores**2 / 2)
    follows = (
        np.abs(ndtr(reached) - ndtr(scores)).max() < chance and (np.abs(reached - scores) < 4 * errors).all()
    )
    return (grid, curve) if follows and (np.diff(curve) > 0).all() else None


def _spline(scores: Floats, places: Floats, levels: Floats, effective: float) -> Curve:
    """A rising curve through as few of the draws as will follow them all."""
    from scipy.interpolate import PchipInterpolator

    usual = _KNOTS[ndtr(-np.abs(_KNOTS)) * effective > 5]
    knots = np.unique([0, len(scores) - 1, *np.searchsorted(scores, usual).clip(max=len(scores) - 1)])
    while True:
        grid = np.unique(np.linspace(scores[knots[:-1]], scores[knots[1:]], 50))
        curve = PchipInterpolator(scores[knots], places[knots])(grid)
        misses, new = levels - ndtr(np.interp(places, curve, grid)), []
        for start, end in pairwise(knots):
            inner = misses[start + 1 : end]
            if np.abs(inner).max(initial=0) > _KOLMOGOROV * np.sqrt(
                (levels[end] - levels[start]) / effective
            ):
                new += [start + 1 + np.argmin(inner), start + 1 + np.argmax(inner)]
        if not new:
            return grid, curve
        knots = np.union1d(knots, new)
