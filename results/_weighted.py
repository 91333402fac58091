"""Statistics of weighted samples. Every table, plot and export goes through these."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def normalised(weights: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(weights, dtype=float)
    return array / array.sum()


def effective_size(weights: ArrayLike) -> Any:
    """Kish's effective sample size, along the last axis."""
    array = np.asarray(weights, dtype=float)
    return array.sum(axis=-1) ** 2 / (np.einsum("...n,...n->...", array, array) + 1e-300)


def quantiles(values: ArrayLike, weights: ArrayLike, levels: ArrayLike) -> NDArray[Any]:
    return np.quantile(
        np.asarray(values), np.asarray(levels), weights=normalised(weights), method="inverted_cdf"
    )


def mean_and_sd(values: ArrayLike, weights: ArrayLike) -> tuple[float, float]:
    array, shares = np.asarray(values, dtype=float), normalised(weights)
    mean = (shares * array).sum()
    return float(mean), float(np.sqrt((shares * (array - mean) ** 2).sum()))


def describe(values: ArrayLike, weights: ArrayLike) -> dict[str, Any]:
    """The estimate is the mean, and the interval holds the central 95%."""
    mean, sd = mean_and_sd(values, weights)
    low, median, high = quantiles(values, weights, [0.025, 0.5, 0.975]).tolist()
    return {"estimate": mean, "low": low, "high": high, "mean": mean, "sd": sd, "median": median}


def systematic(weights: ArrayLike, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Systematic resampling: indices in order, each within one of its expected number of times."""
    edges = np.cumsum(normalised(weights))
    picks = np.searchsorted(edges, (np.arange(count) + rng.random()) / count, side="right")
    return np.minimum(picks, len(edges) - 1)


def resample(weights: ArrayLike, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """The same, in random order."""
    return rng.permutation(systematic(weights, count, rng))
