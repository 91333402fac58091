"""The distributions of scipy.stats as priors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from priors._distributions import Prior, level_at
from priors._errors import PriorError, require
from priors._multivariate import Dirichlet, Multivariate, MultivariateNormal

_LEAST_TAIL = 1e-15


def from_scipy(given: Any) -> Prior | Multivariate | None:
    """The prior for a frozen distribution, or None if this is no distribution at all."""
    if not any(kind.__module__.startswith("scipy.stats") for kind in type(given).__mro__):
        return None
    kind = type(given).__name__
    if kind == "multivariate_normal_frozen":
        return MultivariateNormal(given.mean, given.cov)
    if kind == "dirichlet_frozen":
        return Dirichlet(given.alpha)
    if hasattr(given, "freeze"):
        require(
            hasattr(given, "xk") or kind == "rv_histogram",
            f"scipy.stats.{given.name} needs its arguments, as in scipy.stats.gamma(2, scale=0.1).",
        )
        given = given.freeze()
    if not hasattr(given, "ppf") and not hasattr(given, "icdf"):
        raise PriorError(
            f"{kind} has no quantiles. Of scipy's multivariate distributions, only the normal and the "
            "Dirichlet can be priors."
        )
    return Frozen(given)


@dataclass(frozen=True, repr=False)
class Frozen(Prior):
    distribution: Any

    def __post_init__(self) -> None:
        median = self._tails[0](0.5)
        require(np.ndim(median) == 0, "its arguments must be single numbers. For several alike, use Vector.")
        require(bool(np.isfinite(median)), "its arguments are outside the range that scipy allows.")
        probe = self._tails[0](np.array([0.137, 0.5, 0.871]))
        # scipy's newer classes all have a pmf, and that of a transformed one recurses without end.
        kinds = {kind.__name__ for kind in type(self.distribution).__mro__}
        stepped = hasattr(self.distribution, "pmf") and kinds.isdisjoint(
            {"ContinuousDistribution", "Mixture"}
        )
        stepped = stepped and bool(np.all(self.distribution.pmf(probe) > 0))
        vars(self).update(_discrete=stepped, _whole=stepped and bool((probe == np.round(probe)).all()))

    def __repr__(self) -> str:
        """Describe it by its quantiles, which tell apart even two histograms."""
        return (
            f"Frozen({', '.join(f'{value:.12g}' for value in self.quantile(np.linspace(0.001, 0.999, 21)))})"
        )

    @cached_property
    def _tails(self) -> tuple[Any, Any]:
        source = self.distribution
        return (source.ppf, source.isf) if hasattr(source, "ppf") else (source.icdf, source.iccdf)

    @cached_property
    def _listed(self) -> NDArray[Any] | None:
        """The values of a distribution that was given as a table."""
        table = getattr(getattr(self.distribution, "dist", None), "xk", None)
        return None if table is None else table - table[0] + self.bounds[0]

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = self.distribution.support()
        return float(low), float(high)

    @property
    def _levels(self) -> int:
        return super()._levels if self._listed is None else len(self._listed)

    def _from_score(self, score: NDArray[np.float64]) -> NDArray[Any]:
        tail = np.maximum(ndtr(-np.abs(score)), _LEAST_TAIL)
        values, lower = np.empty(np.shape(score)), np.asarray(score < 0)
        for side, quantile in zip((lower, ~lower), self._tails, strict=True):
            values[side] = quantile(np.asarray(tail)[side])
        return self._typed(values)

    def _across(self, position: NDArray[np.float64]) -> NDArray[Any]:
        if not self._discrete:
            return super()._across(position)
        level = level_at(position, self._levels)
        return self._typed(self._range[0] + level if self._listed is None else self._listed[level])

    def _typed(self, values: NDArray[Any]) -> NDArray[Any]:
        listed = self._listed
        whole = vars(self)["_whole"] and (listed is None or (listed == np.round(listed)).all())
        return values.astype(np.int64) if whole else values
