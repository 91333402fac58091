"""The distance of one ABC generation: the targets' own, rescaled, or along learned summaries."""

import math
from dataclasses import dataclass

import numpy as np

from calibration._fitters.abc.adjust import Floats, regress
from targets._internal import TargetSet, Term, row_sums

_BRIEF = 64


@dataclass(frozen=True)
class Metric:
    """With `projection`, a simulation must also be within `gate` by the targets' own distance."""

    scale: tuple[float, ...] | None = None
    projection: tuple[tuple[float, ...], ...] | None = None
    gate: float = np.inf

    def __call__(self, targets: TargetSet, records: Floats) -> Floats:
        own = targets.distance(records, np.array(self.scale) if self.scale else None)
        if self.projection is None:
            return own
        residuals = targets.residuals(records)
        squares = sum(row_sums(residuals * direction) ** 2 for direction in self.projection)
        return np.where(own <= self.gate, np.sqrt(squares), np.inf)


def scaled_metric(targets: TargetSet, sample: Floats) -> Metric:
    """Each summary in units of its spread over the latest simulations (Prangle 2017)."""
    return Metric(scale=tuple(targets.spread(sample).tolist()))


def learned_metric(targets: TargetSet, sample: Floats, scores: Floats, population: Floats) -> Metric:
    """The distance between the parameters that a regression reads from a simulation and from the data.

    This is semi-automatic ABC (Fearnhead and Prangle 2012), learned again in each generation, in units of
    the regression's error. It holds only nearby, so the gate keeps out what is worse than every particle.
    """
    gate = float(targets.distance(population).max())
    near = targets.distance(sample) <= gate
    found = regress(
        scores[near], targets.residuals(sample[near]), np.full(near.sum(), 1 / max(near.sum(), 1))
    )
    if found is None:
        return Metric()
    error = np.atleast_2d(np.cov(found.remainder.T))
    error += np.diag(1e-6 * scores[near].var(axis=0))
    projection = np.linalg.solve(np.linalg.cholesky(error), found.slopes.T)
    return Metric(projection=tuple(map(tuple, projection.tolist())), gate=gate)


def brief_residuals(targets: TargetSet, records: Floats) -> Floats:
    """The residuals, with neighbours added up if there are many. A row does not depend on the others."""
    width = targets.residuals(np.ones((1, targets.width))).shape[1]
    residuals = targets.residuals(records) if len(records) else np.empty((0, width))
    if (
        residuals.shape[1] != width
    ):  # A user's distance takes outputs of any shape, and some have no residuals.
        rows = (targets.residuals(record[None])[0] for record in records)
        residuals = np.array([row if len(row) == width else np.zeros(width) for row in rows])
    if width <= _BRIEF:
        return residuals
    return np.add.reduceat(residuals, range(0, width, math.ceil(width / _BRIEF)), axis=1)


def brief_owners(targets: TargetSet) -> list[Term]:
    """The target in which each column of `brief_residuals` begins."""
    owners = [
        target
        for target in targets.targets
        for _ in target.comparison.residuals(np.ones((1, target.comparison.width)))[0]
    ]
    return owners[:: max(math.ceil(len(owners) / _BRIEF), 1)]
