"""A problem's log-likelihood at rows of normal scores, through the evaluator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._evaluation.evaluator import Evaluator
from calibration._fitters.likelihood.surface import possible
from calibration._fitters.tempering.mixture import Floats
from calibration._studies.problem import Problem
from targets._internal import TargetSet

_ROUNDING = 1e-6


def log_likelihoods(targets: TargetSet, records: Floats, rows: NDArray[np.int64]) -> Arrays:
    """The reducer that keeps one number of each simulation."""
    return {"row": rows.astype(np.int32), "log_likelihood": possible(targets, -targets.distance(records))}


@dataclass
class Likelihood:
    """The log of the mean likelihood of `replicates` simulations. One that fails counts as zero."""

    problem: Problem
    evaluator: Evaluator
    replicates: int = 1
    requests: int = 0

    def __call__(self, scores: Floats) -> Floats:
        self.requests += 1
        rows = len(scores) * self.replicates
        scores[:] = self.evaluator.as_before(scores, "tempering", self.requests, rows=rows)
        each = self._simulate(np.repeat(scores, self.replicates, axis=0)).reshape(len(scores), -1)
        return np.logaddexp.reduce(each, axis=1) - np.log(self.replicates)

    def allows(self, scores: Floats) -> NDArray[np.bool_]:
        return self.problem.prior.allows(self.problem.prior.from_scores(scores))

    def noise(self, scores: Floats) -> float:
        """The sd of the log-likelihood between runs at the same point, from two runs at each. 0 if they agree."""
        first, second = self(np.vstack([scores, scores])).reshape(2, -1)
        both = np.isfinite(first) & np.isfinite(second)
        gaps = np.abs(first[both] - second[both])
        gaps[gaps < _ROUNDING * (1 + 1e-3 * np.abs(first[both]))] = 0
        return float(np.sqrt(np.mean(gaps**2) / 2)) if len(gaps) else 0.0

    def _simulate(self, scores: Floats) -> Floats:
        prior = self.problem.prior
        found = self.evaluator.run(
            prior.from_scores(scores),
            prior.fixed,
            self.evaluator.family("tempering", self.requests),
            np.arange(len(scores)),
            self.problem.targets,
            log_likelihoods,
            may_batch=True,
            expect_failure=len(scores) < 100,
        ).arrays
        values = np.full(len(scores), -np.inf)
        if found:
            values[found["row"]] = found["log_likelihood"]
        return values
