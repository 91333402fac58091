"""Regression adjustment of an ABC posterior (Beaumont, Zhang and Balding 2002).

Particles move along a linear regression of their scores on their summaries, to where those would equal the
data's. The threshold makes the regression local, and a score maps to a value within the prior's bounds.
"""

from typing import NamedTuple

import numpy as np

from calibration._fitters.sampling import Floats
from results._weighted import effective_size

_PENALTIES = np.logspace(-8, 3, 45)


class Adjusted(NamedTuple):
    scores: Floats
    extrapolated: bool


def adjust(scores: Floats, residuals: Floats, weights: Floats) -> Adjusted:
    """`residuals` are each particle's summaries minus the data's."""
    residuals = residuals[:, np.ptp(residuals, axis=0) > 1e-12 * np.abs(residuals).max(axis=0, initial=0)]
    size = effective_size(weights)
    if residuals.shape[1] == 0 or size < 10:
        return Adjusted(scores, extrapolated=False)
    centre = weights @ residuals
    spread = np.sqrt(weights @ (residuals - centre) ** 2)
    summaries, data = (residuals - centre) / spread, -centre / spread
    mean, root = weights @ scores, np.sqrt(weights)[:, None]
    left, singular, right = np.linalg.svd(root * summaries, full_matrices=False)
    projected = left.T @ (root * (scores - mean))

    # A ridge penalty for each parameter, chosen by generalised cross-validation.
    kept = singular**2 / (singular**2 + _PENALTIES[:, None])
    unexplained = weights @ (scores - mean) ** 2 - (2 * kept - kept**2) @ projected**2
    freedom = np.maximum(1 - (1 + kept.sum(axis=1)) / size, 1e-6)
    best = np.argmin(np.maximum(unexplained, 1e-300) / freedom[:, None] ** 2, axis=0)
    slopes = right.T @ (projected * (singular[:, None] / (singular[:, None] ** 2 + _PENALTIES[best])))

    # Residuals understate the spread by the degrees of freedom that the regression took.
    remainder = (scores - mean - summaries @ slopes) / np.sqrt(freedom[best])
    predicted, fitted = data @ slopes, summaries @ slopes
    beyond = (predicted < fitted.min(axis=0)) | (predicted > fitted.max(axis=0))
    matters = np.abs(predicted) > 0.5 * np.sqrt(weights @ remainder**2)
    return Adjusted(mean + predicted + remainder, bool((beyond & matters).any()))
