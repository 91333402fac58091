"""Regression adjustment of an ABC posterior (Beaumont, Zhang and Balding 2002).

Particles move along a linear regression of their scores on their summaries, to where those would equal the
data's. The threshold makes the regression local, and a score maps to a value within the prior's bounds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from results._internal import effective_size

Floats = NDArray[np.float64]

_PENALTIES = np.logspace(-8, 3, 45)


class Regression(NamedTuple):
    """scores = at_data + residuals @ slopes + remainder."""

    at_data: Floats
    slopes: Floats
    remainder: Floats


class Adjusted(NamedTuple):
    scores: Floats
    extrapolated: bool


def adjust(scores: Floats, residuals: Floats, weights: Floats) -> Adjusted:
    """`residuals` are each particle's summaries minus the data's."""
    found = regress(scores, residuals, weights)
    if found is None:
        return Adjusted(scores, extrapolated=False)
    moves = residuals @ found.slopes
    one_sided = (moves.min(axis=0) > 0) | (moves.max(axis=0) < 0)
    matters = np.abs(weights @ moves) > 0.5 * np.sqrt(weights @ found.remainder**2)
    return Adjusted(found.at_data + found.remainder, bool((one_sided & matters).any()))


def regress(scores: Floats, residuals: Floats, weights: Floats) -> Regression | None:
    """A weighted ridge regression, or None if there is too little to learn from."""
    if len(scores) < 10 or (size := effective_size(weights)) < 10:
        return None
    varies = np.ptp(residuals, axis=0) > 1e-9 * np.abs(residuals).max(axis=0)
    if not varies.any():
        return None
    centre, mean, root = weights @ residuals, weights @ scores, np.sqrt(weights)[:, None]
    spread = np.where(varies, np.sqrt(weights @ (residuals - centre) ** 2), np.inf)
    left, singular, right = np.linalg.svd(root * (residuals - centre) / spread, full_matrices=False)
    projected = left.T @ (root * (scores - mean))

    # A penalty for each parameter, chosen by generalised cross-validation.
    kept = singular**2 / (singular**2 + _PENALTIES[:, None])
    unexplained = weights @ (scores - mean) ** 2 - (2 * kept - kept**2) @ projected**2
    freedom = np.maximum(1 - (1 + kept.sum(axis=1)) / size, 1e-6)
    best = np.argmin(np.maximum(unexplained, 1e-300) / freedom[:, None] ** 2, axis=0)
    shrunk = projected * singular[:, None] / (singular[:, None] ** 2 + _PENALTIES[best])
    slopes = right.T @ shrunk / spread[:, None]

    # What is left understates the spread by the degrees of freedom that the regression took.
    remainder = (scores - mean - (residuals - centre) @ slopes) / np.sqrt(freedom[best])
    return Regression(mean - centre @ slopes, slopes, remainder)
