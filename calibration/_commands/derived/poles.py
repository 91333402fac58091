"""Quantities that pass through infinity, as a doubling time does where the growth rate passes through zero.

Such a quantity has no mean. Its values lie on a circle, whose two infinite ends meet, so an interval may run up
from `low` through infinity, and come back from below to a `high` that is less than `low`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from calibration._simulations import Floats
from results._internal import quantiles

TWO_PIECES, NO_END, NO_MEAN = "two pieces", "no end", "no mean"
_TAIL_INDEX = 0.7  # Beyond this, no sample of a usable size settles a mean (Vehtari et al. 2024).


def crosses_pole(quantity: Callable[[Floats], Floats], points: Floats, values: Floats) -> bool:
    """Whether, between points with high and low values, a quantity runs off to infinity.

    Bisection closes on a place where it passes its median. If it is continuous or only jumps there, it stays bounded.
    """
    order, level = np.argsort(values), np.median(values)
    ranks = np.unique(np.minimum([0, 1, len(values) // 20, len(values) // 4], len(values) - 1))
    below, above = points[order[ranks]], points[order[-1 - ranks]]
    sizes = list(np.abs(values[[order[ranks], order[-1 - ranks]]] - level))
    for _ in range(36):
        found = quantity(middle := (below + above) / 2) - level
        below, above = np.where(found[:, None] > 0, [below, middle], [middle, above])
        sizes.append(np.abs(found))
    return bool((np.min(sizes[-3:], axis=0) > 100 * np.max(sizes[:20], axis=0)).any())


def gap(values: Floats, centre: float, scale: float) -> float | None:
    """A value in the widest stretch of the circle that has none. None if that holds infinity, or is small."""
    angles = np.arctan((np.unique(values) - centre) / scale)
    widths = np.diff(angles, append=angles[0] + np.pi)
    at = int(np.argmax(widths))
    if at == len(widths) - 1 or widths[at] < min(20 * np.pi / len(widths), 0.2):
        return None
    return float(centre + scale * np.tan(angles[at] + widths[at] / 2))


def has_heavy_tail(values: Floats) -> bool:
    """By Hill's estimates of the tail's index, from the outermost values and from a few more."""
    sizes = np.sort(np.abs(np.unique(values) - np.median(values)))[::-1]
    count = int(3 * np.sqrt(len(sizes)))
    if len(sizes) < 100 or (values == np.round(values)).all():
        return False  # Too few to tell, or counts, which a population bounds.
    return all(
        np.log(sizes[:top] / sizes[top]).mean() > _TAIL_INDEX * share
        for top, share in ((count, 1), (count // 4, 0.7))
    )


def describe_by_median(values: Floats, weights: Floats) -> dict[str, Any]:
    """The median and the central 95%, counted round the circle from its gap, if that is not at infinity.

    `ranked_from` is then a value in the gap, and `median` stays that of the values in their ordinary order.
    """
    centre = float(np.median(values))
    cut = gap(values, centre, float(np.median(np.abs(values - centre))) or 1)
    around = values if cut is None else -1 / (values - cut)
    ends = quantiles(around, weights, [0.025, 0.5, 0.975])
    low, median, high = (float(values[np.argmax(around == end)]) for end in ends)
    shape = TWO_PIECES if low > high else NO_MEAN
    return {
        "estimate": median,
        "low": low,
        "high": high,
        "mean": None,
        "sd": None,
        "median": float(quantiles(values, weights, [0.5])[0]),
        "interval": shape,
    } | ({} if cut is None else {"ranked_from": cut})
