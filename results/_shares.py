"""Turns a fit's predictions of successes out of so many trials into shares, as they are drawn."""

import numpy as np
import pandas as pd

_COUNTS = ("observed", "low", "median", "high", "mean")
_GROUPS = 12


def as_shares(points: pd.DataFrame) -> pd.DataFrame:
    """Rows of the predictive table, with counts over their trials. A row with no trials has nothing to show."""
    if "trials" not in points:
        return points
    kept = points[points["trials"] != 0]
    return kept.assign(**{name: kept[name] / kept["trials"].fillna(1) for name in _COUNTS if name in kept})


def pooled_outcomes(points: pd.DataFrame) -> pd.DataFrame | None:
    """Many single outcomes, each 0 or 1, as the observed and the predicted share in groups of like x."""
    if "trials" not in points or len(points) <= 2 * _GROUPS or not (points["trials"] == 1).all():
        return None
    x = points["x"].to_numpy()
    edges = np.unique(x) if len(np.unique(x)) <= _GROUPS else np.quantile(x, np.arange(1, _GROUPS) / _GROUPS)
    return points.groupby(np.searchsorted(edges, x))[["x", "observed", "mean"]].mean()
