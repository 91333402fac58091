"""Tells running totals from new counts."""

import re

import numpy as np

from targets._comparisons.base import Floats

_CHANCE = 0.005


def looks_cumulative(series: Floats, name: str) -> bool:
    """Whether it never falls, and is either named as a total or too steady to be independent counts.

    Fast growth never falls either, so the test is the chance of no fall among Poisson counts of these sizes.
    """
    from scipy.stats import skellam

    series = series[~np.isnan(series)]
    rises = np.diff(series)
    if (rises < 0).any() or (rises > 0).sum() < 3 or series[0] < 0:
        return False
    if re.search(r"(?<![a-z])cum|kumul|acum|to.?date|running.?total", name.lower()):
        return True
    if (series % 1).any():
        return False
    means = np.clip(series, 1e-9, 1e9)
    return bool(skellam.sf(-1, means[1:], means[:-1]).prod() < _CHANCE)
