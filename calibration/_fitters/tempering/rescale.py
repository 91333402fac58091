"""Rescales the draws of a weighted posterior to the spread of the sampling design (Williams and Savitsky 2021).

It works on normal scores, so every draw stays within its prior's bounds. There the prior's precision is the identity,
and only the data's part of the precision is rescaled: what the prior alone decides is left as it is.
"""

from typing import NamedTuple

import numpy as np

from calibration._fitters.sandwich import design_checks, measure
from calibration._simulations import Floats, Simulations
from targets._internal import Check

_MISMATCH = 3.0  # How many times a variance of the draws may differ from what the curvature implies.
_STEP = 1e-4


class Rescaled(NamedTuple):
    scores: Floats
    weights: Floats
    design_effects: Floats
    checks: list[Check]


def rescale(simulations: Simulations, scores: Floats, weights: Floats) -> Rescaled:
    """The draws under the design. One that is moved past a constraint gets no weight."""
    prior, identity = simulations.prior, np.eye(scores.shape[1])
    mean = np.average(scores, axis=0, weights=weights)
    sandwich = measure(simulations, mean, scores=True)
    dual = np.linalg.inv(sandwich.axes).T

    def precision(effects: Floats | float) -> Floats:
        return (dual / effects) @ dual.T + identity

    root = np.linalg.cholesky(precision(1.0))
    standard = (scores - mean) @ root
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(standard.T, aweights=weights)))
    normal = variances[0] > 1 / _MISMATCH and variances[-1] < _MISMATCH
    effects = sandwich.widened if normal else np.maximum(sandwich.widened, 1)
    inverse = np.linalg.inv(root)
    sizes, turn = np.linalg.eigh(inverse @ precision(effects) @ inverse.T)
    # Data that count for less leave the mean nearer to the prior's.
    lost = np.where(sandwich.measured, 1 - 1 / np.maximum(sandwich.effects, 1), 0)
    centre = mean - np.linalg.solve(precision(effects), (dual * lost) @ sandwich.axes.T @ mean)
    moved = centre + standard @ (turn / np.sqrt(sizes)) @ turn.T @ inverse

    above, below = (prior.from_scores(mean + sign * _STEP * identity) for sign in (1, -1))
    slopes = np.array([above[name] - below[name] for name in prior.names])
    after, before = (
        (slopes @ np.linalg.inv(precision(each)) * slopes).sum(axis=1) for each in (sandwich.effects, 1.0)
    )
    rough = (
        "The posterior is far from normal, so stretching its draws allows for the sampling design only roughly. "
        'Compare the intervals with those of method = "mle", or fix a parameter that the data say little about.'
    )
    check = Check("design-rescaling", "The posterior is near enough to normal to rescale", "fit")
    return Rescaled(
        moved,
        (kept := weights * prior.allows(prior.from_scores(moved))) / kept.sum(),
        (after + 1e-300) / (before + 1e-300),
        [*design_checks(simulations.targets, sandwich), check.verdict(not normal and rough)],
    )
