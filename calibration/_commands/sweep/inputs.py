"""The joint distribution of a sweep's inputs, and the pairs of points that Sobol indices compare.

Inputs that depend on one another are redrawn from their conditional distribution (Kucherenko et al. 2012). That
comes from a mixture of normals on their normal scores, which follows curved ridges and separate modes.
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, softmax

from calibration._evaluation.chunks import Arrays
from results._internal import effective_size, normalised, resample

Floats = NDArray[np.float64]
Groups = Mapping[str, Sequence[str]]
"""The parameters that make up each input. Most inputs have one."""

_MOST_ROWS = 3000
_MOST_COMPONENTS = 10
_FALSE_ALARMS = 0.01


class Inputs:
    """The distribution of which `sample` holds weighted draws. `independent` is for inputs known to be so."""

    def __init__(
        self, sample: pd.DataFrame, weights: Any, rng: np.random.Generator, *, independent: bool = False
    ) -> None:
        self.names = list(sample.columns)
        shares = normalised(weights)
        rows = resample(shares, min(round(effective_size(shares)), _MOST_ROWS), rng)
        self._margins, scores = {}, []
        for name in self.names:
            levels, level = np.unique(sample[name].to_numpy(), return_inverse=True)
            mass = np.bincount(level, shares)
            self._margins[name] = levels, np.cumsum(mass)
            # Equal values are spread over their share of the scale, so that the scores are normal.
            within = mass[level[rows]] * rng.random(len(rows))
            scores.append(ndtri(np.clip(np.cumsum(mass)[level[rows]] - within, 1e-9, 1 - 1e-9)))
        self._scores, self._seed = np.column_stack(scores), int(rng.integers(2**31))
        self.independent = independent or _look_independent(self._scores)

    def pairs(self, groups: Groups, count: int, rng: np.random.Generator) -> Arrays:
        """`count` blocks of points. A block starts and ends with two independent points, A and B.

        Between them, for each input, is A with that input redrawn; and then B with all the others redrawn.
        For independent inputs those are the same point, which stands once, as in Saltelli's design.
        """
        from scipy.stats import qmc

        size = len(self.names)
        unit = np.clip(qmc.Sobol(2 * size + 2, rng=rng).random(count), 1e-12, 1 - 1e-12)
        first, second = (ndtri(unit[:, :size]), unit[:, -2]), (ndtri(unit[:, size : 2 * size]), unit[:, -1])
        own = [np.isin(self.names, list(members)) for members in groups.values()]
        if self.independent:
            a, b = first[0], second[0]
            between = [np.where(mask, b, a) for mask in own]
        else:
            a, b = (self._redrawn(each[0], np.zeros(size, bool), *each) for each in (first, second))
            between = [self._redrawn(a, ~mask, *second) for mask in own]
            between += [self._redrawn(b, mask, *first) for mask in own]
        at = ndtr(np.stack([a, *between, b], axis=1).reshape(-1, size))
        return {
            name: levels[np.minimum(np.searchsorted(edges, column), len(levels) - 1)]
            for (name, (levels, edges)), column in zip(self._margins.items(), at.T, strict=True)
        }

    @cached_property
    def _mixture(self) -> Any:
        """With as many components as BIC supports."""
        from sklearn.mixture import GaussianMixture

        best, lowest = None, np.inf
        for count in range(1, _MOST_COMPONENTS + 1):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = GaussianMixture(count, random_state=self._seed).fit(self._scores)
            if (score := found.bic(self._scores)) < lowest:
                best, lowest = found, score
            elif best is None or count > best.n_components + 1:
                break
        return best

    def _redrawn(self, scores: Floats, kept: NDArray[np.bool_], normal: Floats, unit: Floats) -> Floats:
        """Draw the other columns given those `kept`: `unit` picks a component, and `normal` a point in it."""
        mixture, chances, candidates = self._mixture, [], []
        for weight, mean, covariance in zip(
            mixture.weights_, mixture.means_, mixture.covariances_, strict=True
        ):
            own = covariance[np.ix_(kept, kept)]
            precision, gaps = np.linalg.inv(own), (scores - mean)[:, kept]
            distances = ((gaps @ precision) * gaps).sum(axis=1)
            chances.append(np.log(weight) - (np.linalg.slogdet(own)[1] + distances) / 2)
            free = mean + normal @ np.linalg.cholesky(covariance).T
            candidates.append(free + (scores - free)[:, kept] @ precision @ covariance[kept])
        chosen = (softmax(chances, axis=0).cumsum(axis=0)[:-1] < unit).sum(axis=0)
        return np.where(kept, scores, np.array(candidates)[chosen, np.arange(len(scores))])


def _look_independent(scores: Floats) -> bool:
    """Whether no two are correlated beyond chance, in their scores or in their distances from the middle."""
    count, size = scores.shape
    if size == 1 or count < 10:
        return True
    owner = np.tile(np.arange(size), 2)
    correlations = np.corrcoef(np.hstack([scores, np.abs(scores)]).T)[owner[:, None] < owner]
    return bool(np.abs(correlations).max() * np.sqrt(count) < -ndtri(_FALSE_ALARMS / 2 / len(correlations)))
