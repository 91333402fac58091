"""Finds the separate peaks of one parameter's weighted sample."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from results._internal import effective_size, normalised, quantiles

FEWEST_DRAWS = 100
_DEPTH = 4.0  # How many times thinner than the peaks on both sides a valley must be.
_STEPS = 4


class Peak(NamedTuple):
    centre: float
    share: float
    members: NDArray[np.bool_]


def peaks(values: NDArray[Any], weights: NDArray[np.float64]) -> list[Peak]:
    """The median and the share of each part of the sample between valleys.

    The width that holds a fixed share of the weight is the inverse of the density. Unlike a kernel estimate it
    needs no bandwidth, so it sees two sharp peaks however far apart they are.
    """
    weights = normalised(weights)
    distinct, level = np.unique(values, return_inverse=True)
    copies = values.dtype.kind == "f" and len(distinct) > 30  # As resampling makes. They count once.
    size, cuts = effective_size(np.bincount(level, weights) if copies else weights), []
    if size >= FEWEST_DRAWS:
        steps = int(_STEPS / max(0.04, 20 / size))
        edges = quantiles(values, weights, (np.arange(steps) + 0.5) / steps).astype(float)
        grain = np.diff(distinct).min(initial=np.ptp(values))  # Whole numbers have a width of 1.
        widths = edges[_STEPS:] - edges[:-_STEPS] + grain
        sides = np.maximum(np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1])
        valleys = np.flatnonzero(widths > _DEPTH * sides)
        for run in np.split(valleys, np.flatnonzero(np.diff(valleys) > _STEPS) + 1):
            if len(run):
                inside = edges[run[0] : run[-1] + _STEPS + 1]
                widest = np.argmax(np.diff(inside))
                cuts.append(inside[widest : widest + 2].mean())
    part = np.searchsorted(cuts, values)
    return [
        Peak(float(quantiles(values[inside], weights[inside], 0.5)), float(weights[inside].sum()), inside)
        for inside in (part == each for each in range(len(cuts) + 1))
        if weights[inside].sum() > 0
    ]
