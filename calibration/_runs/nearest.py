"""Answers the requests that follow a fit from the runs already made, so that its checks and plots cost no more."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays, Chunk, Outcome, Recorder, Reducer
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.progress import Progress
from calibration._evaluation.rescoring import afresh, rescore
from calibration._runs.earlier import columns_of
from calibration._studies.problem import Problem, noise_names
from results._internal import Run

_FEWEST, _MOST = 40, 200
_ANOTHER_TEXT = 100.0  # In posterior sds.


class NearestRuns(Evaluator):
    """Gives each row the nearest run that no other row has had, with distances in the `posterior`'s own spread.

    `count` is about how many rows it can answer from runs that lie within the posterior.
    """

    def __init__(
        self, resources: Resources, problem: Problem, runs: Sequence[Run], posterior: pd.DataFrame
    ) -> None:
        super().__init__(
            replace(resources, provenance=None, progress=Progress(False)), problem.adapter, "nearest"
        )
        prior, noises = problem.prior, noise_names(problem.targets.targets)
        self._runs = [afresh(run) for run in runs if run.outputs]
        names = [
            name for name in prior.names if name not in noises or any(name in run.params for run in runs[:1])
        ]
        self._numbers = [name for name in names if prior.supports[name].numeric]
        self._texts = {
            name: prior.supports[name].values().astype(str) for name in names if name not in self._numbers
        }
        self._whitener = np.eye(len(self._numbers))
        if self._numbers:
            covariance = np.atleast_2d(
                np.cov(posterior[self._numbers].T.astype(float), aweights=posterior["weight"])
            )
            covariance += np.diag(1e-6 * covariance.diagonal() + 1e-30)
            self._whitener = np.linalg.inv(np.linalg.cholesky(covariance)).T
        self._places = self._placed(columns_of(prior, self._runs), len(self._runs))
        drawn = self._placed(posterior, len(posterior))[:, : len(self._numbers)]
        self._centre = drawn.mean(axis=0)
        radius = np.quantile(np.linalg.norm(drawn - self._centre, axis=1), 0.9)
        inside = np.linalg.norm(self._places[:, : len(self._numbers)] - self._centre, axis=1) <= radius
        self.count = min(int(np.clip(inside.sum() // 2, _FEWEST, _MOST)), len(self._runs))
        self.spread = 1.0
        """How many times as widely as the posterior the runs that it gave are spread, in the worst direction."""

    def _placed(self, columns: Any, count: int) -> NDArray[np.float64]:
        numbers = np.array([columns[name] for name in self._numbers], float).reshape(-1, count).T
        texts = [
            np.asarray(columns[name]).astype(str)[:, None] == levels for name, levels in self._texts.items()
        ]
        return np.hstack([numbers @ self._whitener, *(_ANOTHER_TEXT * each for each in texts)])

    def run(
        self,
        columns: Arrays,
        fixed: Mapping[str, Any],
        family: int,
        streams: NDArray[np.int64],
        recorder: Recorder,
        reducer: Reducer,
        *,
        limit: int | None = None,
        **how: bool,
    ) -> Outcome:
        from scipy.optimize import linear_sum_assignment
        from scipy.spatial.distance import cdist

        stop = min(len(streams), len(self._runs), len(streams) if limit is None else limit)
        if stop <= 0:
            return Outcome(0, 0)
        request = Chunk(0, columns, dict(fixed), family, streams, reducer, False).part(0, stop)
        chosen = linear_sum_assignment(
            cdist(self._placed(request.columns, stop), self._places, "sqeuclidean")
        )[1]
        if stop >= _FEWEST and self._numbers:
            gaps = self._places[chosen, : len(self._numbers)] - self._centre
            self.spread = max(self.spread, float(np.sqrt((gaps**2).mean(axis=0).max())))
        self.simulations += stop
        return rescore(self._adapter, recorder, request, [self._runs[at] for at in chosen])
