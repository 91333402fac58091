"""One parameter's posterior, with its prior over it.

`prior` has the parameter's rows of prior_density.csv. Where it has none, the prior is estimated from `quantiles`, the
evenly spaced ones of its draws, and the legend says so.
"""

from typing import Any

import numpy as np
import pandas as pd

from results import _weighted
from results._sections import MODEL

_MOST_BARS = 60
_GREY = "#474d55"  # Dark enough to show over the posterior.
_POSTERIOR: dict[str, Any] = {"color": MODEL, "alpha": 0.75, "label": "fitted posterior"}
_PRIOR: dict[str, Any] = {"color": _GREY, "linestyle": "--", "label": "prior"}
_ESTIMATED: dict[str, Any] = {"color": _GREY, "linestyle": ":", "label": "prior, estimated from draws"}


def categorical(
    ax: Any, categories: list[str], places: Any, weights: Any, prior: pd.DataFrame, quantiles: Any
) -> None:
    """Draw a bar for each listed text. `places` and `quantiles` are positions in that list."""
    at = np.arange(len(categories))
    ax.bar(at, np.bincount(places, weights, len(at)), 0.7, **_POSTERIOR)
    if len(prior):  # Listed values are equally likely.
        ax.hlines([prior["probability"].iloc[0]] * len(at), at - 0.45, at + 0.45, **_PRIOR)
    elif quantiles is not None:
        shares = np.bincount(quantiles, minlength=len(at)) / len(quantiles)
        ax.hlines(shares, at - 0.45, at + 0.45, **_ESTIMATED)
    ax.set_xticks(at, categories, rotation=30 * (sum(map(len, categories)) > 24))
    ax.set(xlim=(-0.6, len(at) - 0.4), ylim=(0, 1.02), yticks=[0, 0.5, 1], ylabel="probability")


def marginal(ax: Any, values: Any, weights: Any, prior: pd.DataFrame, quantiles: Any) -> None:
    """Draw a number's histogram, or a bar for each value if it takes only a few."""
    low, high = _weighted.quantiles(values, weights, [0.001, 0.999])
    if len(prior) and prior["probability"].notna().all():
        _bars(ax, values, weights, prior["value"].to_numpy(float), prior["probability"], _PRIOR)
    elif values.dtype.kind == "i" and high - low < _MOST_BARS and not len(prior):
        at, counts = np.unique([] if quantiles is None else quantiles, return_counts=True)
        near = (at >= low - 1) & (at <= high + 1)
        _bars(ax, values, weights, at[near], counts[near] / max(counts.sum(), 1), _ESTIMATED)
    else:
        _histogram(ax, values, weights, low, high)
        if len(prior):
            ax.plot(prior["value"], prior["density"], **_PRIOR)
        elif quantiles is not None:
            ax.plot(*_density_from(quantiles.astype(float)), **_ESTIMATED)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.locator_params(axis="x", nbins=4 if len(ax.figure.axes) > 1 else 7, integer=values.dtype.kind == "i")


def _bars(ax: Any, values: Any, weights: Any, listed: Any, chances: Any, style: dict[str, Any]) -> None:
    at, which = np.unique(values, return_inverse=True)
    every = np.unique([float(f"{each:.12g}") for each in (*at, *listed)])
    gap = np.diff(every).min() if len(every) > 1 else 1
    width = max(gap, np.ptp(every) / 100)
    ax.bar(at, np.bincount(which, weights), 0.8 * width, **_POSTERIOR)
    if len(listed):
        ax.hlines(chances, listed - width / 2, listed + width / 2, **style)
    ax.set(xlim=(every[0] - 0.7 * width, every[-1] + 0.7 * width), ylabel="probability")


def _histogram(ax: Any, values: Any, weights: Any, low: Any, high: Any) -> None:
    count = int(np.clip(_weighted.effective_size(weights) ** 0.5, 8, 30))
    pad = max(1e-9 * abs(low), 1e-300) if high > low else 0.01 * abs(low) or 0.5
    edges = np.linspace(low - pad, high + pad, count + 1)
    if values.dtype.kind == "i":  # Each bin must hold as many whole numbers as the next.
        step = -(-(high - low + 1) // count)
        edges = np.arange(low, high + step + 1, step) - 0.5
    heights = np.histogram(values, edges, weights=weights)[0] / np.diff(edges)
    ax.stairs(heights, edges, fill=True, **_POSTERIOR)
    margin = 0.08 * (edges[-1] - edges[0])
    ax.set(xlim=(edges[0] - margin, edges[-1] + margin), ylim=(0, 1.15 * heights.max()), ylabel="density")


def _density_from(quantiles: Any) -> tuple[Any, Any]:
    at = (quantiles[10:] + quantiles[:-10]) / 2
    with np.errstate(divide="ignore"):
        density = 10 / len(quantiles) / (quantiles[10:] - quantiles[:-10])
    return np.r_[quantiles[0], at, quantiles[-1]], np.r_[density[0], density, density[-1]]
