"""An earlier fit's posterior as a prior.

Each parameter keeps its own quantiles, smoothed. How they vary together is a Gaussian mixture fitted to their
normal scores, which follows curved ridges and separate peaks as well as correlations.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, softmax

from priors._distributions import Prior, level_at
from priors._errors import PriorError, require
from priors._multivariate import Floats, Multivariate, portable
from priors._smoothing import quantile_curve

_DRAWS = 4000
_MOST_COMPONENTS = 8
_BISECTIONS = 32


class Posterior(Multivariate):
    """The posterior of `fit`: a fit's result, or a table of draws with an optional `weight` column.

    It gives the parameters that its key names, as in `{("beta", "gamma"): Posterior(first)}`. Its tails run
    on within the earlier priors' bounds. Those of a table, or of a fit with constraints, end at the last draw.
    """

    def __init__(self, fit: Any) -> None:
        self._earlier: dict[str, Any] = {}
        if hasattr(fit, "tables"):
            require(
                "posterior" in fit.tables, "that run has no posterior. A likelihood fit gives only intervals."
            )
            self._earlier = fit.info.get("details", {}).get("prior_ends", {})
            fit = fit.posterior[[*fit.parameters, "weight"]]
        require(
            hasattr(fit, "keys"),
            "give a fit's result, as hearthfit.open_run returns it, or a table of draws.",
        )
        self._columns = {str(name): np.asarray(fit[name]) for name in fit.keys()}  # noqa: SIM118
        weights = self._columns.pop("weight", None)
        require(bool(self._columns), "the table of draws has no parameters.")
        rows = len(next(iter(self._columns.values())))
        weights = np.ones(rows) if weights is None else weights.astype(float)
        require(
            bool(np.isfinite(weights).all() and (weights >= 0).all() and weights.sum() > 0),
            "the draws' weights must be numbers, 0 or more, and not all 0.",
        )
        self._columns = {name: values[weights > 0] for name, values in self._columns.items()}
        self._weights = weights[weights > 0] / weights.sum()

    def __repr__(self) -> str:
        """A digest of the draws, rounded so that it is the same for a result in memory and for its folder."""
        columns = (self._weights, *self._columns.values())
        text = repr(
            [
                np.char.mod("%.9g", each).tolist() if each.dtype.kind == "f" else each.tolist()
                for each in columns
            ]
        )
        return f"Posterior({hashlib.sha256(text.encode()).hexdigest()[:16]})"

    def _for(self, names: Sequence[str]) -> Multivariate:
        for name in (name for name in names if name not in self._columns):
            raise PriorError(
                f"the earlier fit has no parameter '{name}'. It has: {', '.join(self._columns)}."
            )
        part = Posterior({name: self._columns[name] for name in names} | {"weight": self._weights})
        part._earlier = self._earlier
        return part

    def _part(self, positions: Sequence[int]) -> Multivariate:
        return self._for([list(self._columns)[position] for position in positions])

    def _marginals(self) -> list[Prior]:
        return list(self._empirical)

    def _from_scores(self, scores: Floats) -> list[NDArray[Any]]:
        mixed = _mixture_quantiles(scores, *self._mixture) if len(self._columns) > 1 else scores
        columns = [each._from_score(column) for each, column in zip(self._empirical, mixed.T, strict=True)]
        for shares in self._simplexes:
            total = sum(columns[at] for at in shares)
            for at in shares:
                columns[at] = columns[at] / total
        return columns

    @property
    def _sums_to_one(self) -> bool:
        return bool(self._simplexes)

    @cached_property
    def _simplexes(self) -> list[list[int]]:
        """The positions of each set of shares that add up to 1 in every draw, as a Dirichlet prior's do."""
        columns = list(self._columns.values())
        places = np.flatnonzero(
            [not each._discrete and 0 <= each.bounds[0] < each.bounds[1] <= 1 for each in self._empirical]
        )
        if len(places) < 2:
            return []
        eigenvalues, eigenvectors = np.linalg.eigh(np.corrcoef([columns[at] for at in places]))
        null = eigenvectors[:, eigenvalues < 1e-10]
        groups = {tuple(places[row].tolist()) for row in np.abs(null @ null.T) > 1e-9 if row.any()}
        return [list(group) for group in sorted(groups) if np.allclose(sum(columns[at] for at in group), 1)]

    @cached_property
    def _empirical(self) -> list["_Empirical"]:
        return [
            _Empirical.of(name, values, self._weights, self._earlier.get(name))
            for name, values in self._columns.items()
        ]

    @cached_property
    def _mixture(self) -> tuple[Floats, Floats, Floats]:
        """Weights, means and Cholesky factors, with as many components as the BIC allows."""
        from sklearn.mixture import GaussianMixture

        rng = np.random.default_rng(0)
        rows = np.searchsorted(np.cumsum(self._weights), (np.arange(_DRAWS) + 0.5) / _DRAWS)
        pairs = zip(self._empirical, self._columns.values(), strict=True)
        points = np.column_stack([each.scores(values[rows], rng) for each, values in pairs])
        effective, size = min(1 / (self._weights @ self._weights), _DRAWS), points.shape[1]
        fits = []
        for count in range(1, _MOST_COMPONENTS + 1):
            mixture = GaussianMixture(count, reg_covar=1e-6, init_params="k-means++", random_state=0).fit(
                points
            )
            dof = count * (size + 1) * (size + 2) / 2
            fits.append((dof * np.log(effective) - 2 * effective * mixture.score(points), count, mixture))
            if count >= min(fits)[1] + 3 or dof * 10 > effective:
                break
        best = min(fits)[2]
        return (
            portable(best.weights_) + 1e-300,
            portable(best.means_),
            portable(np.linalg.cholesky(best.covariances_)),
        )


@dataclass(frozen=True, eq=False)
class _Empirical(Prior):
    """Sorted distinct values, and the probability up to and including each. `ends` are the earlier prior's."""

    values: NDArray[Any]
    cumulative: Floats
    draws: int
    ends: tuple[float, float] | None = None
    limits: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: str, values: NDArray[Any], weights: Floats, earlier: Any) -> "_Empirical":
        values = values if values.dtype.kind in "iuf" else values.astype(object)
        require(not (values != values).any(), f"the earlier draws of {name} have gaps.")
        distinct, which = np.unique(values, return_inverse=True)
        require(len(distinct) > 1, f"{name} has one value in the earlier fit, {distinct[0]}. Fix it there.")
        found = cls(distinct, np.cumsum(np.bincount(which, weights)), len(values))
        if not earlier or found._discrete:
            return found
        ends = earlier.get("low", -np.inf), earlier.get("high", np.inf)
        return replace(found, ends=ends, limits=tuple(earlier["limits"]))

    def __post_init__(self) -> None:
        # A continuous parameter's particles are many, and use every digit. Listed numbers are few: short or repeated.
        values = self.values
        listed = values.dtype.kind != "f" or (
            len(values) <= 50
            and (self.draws >= 20 * len(values) or all(float(f"{v:.8g}") == v for v in values))
        )
        vars(self).update(_discrete=listed)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.ends or (self._range if self._numeric else (-np.inf, np.inf))

    @property
    def _numeric(self) -> bool:
        return self.values.dtype != object

    @property
    def _levels(self) -> int:
        return len(self.values) * self._discrete

    def _from_score(self, score: Floats) -> NDArray[Any]:
        if self._discrete:
            return self.values[np.searchsorted(self.cumulative[:-1], ndtr(score))]
        return np.asarray(np.interp(score, *self._curve))

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        return quantile_curve(self.values, np.diff(self.cumulative, prepend=0), self.ends)

    @cached_property
    def _range(self) -> tuple[float, float]:
        return self.values[0].item(), self.values[-1].item()

    @property
    def _limits(self) -> tuple[float, ...]:
        return self.limits

    def _across(self, position: Floats) -> NDArray[Any]:
        if not self._discrete:
            return super()._across(position)
        return self.values[level_at(position, self._levels)]

    def scores(self, values: NDArray[Any], rng: np.random.Generator) -> Floats:
        """Normal scores, with each value spread over its share of the probability, so that ties make no spikes."""
        which, shares = np.searchsorted(self.values, values), np.diff(self.cumulative, prepend=0)
        return ndtri(np.clip(self.cumulative[which] - rng.random(len(which)) * shares[which], 1e-9, 1 - 1e-9))


def _mixture_quantiles(scores: Floats, weights: Floats, means: Floats, roots: Floats) -> Floats:
    """Map scores to a Gaussian mixture, each coordinate given those before it (Rosenblatt 1952)."""
    found = np.empty(scores.shape)
    standard = np.zeros((len(scores), *means.shape))
    log_weights = np.tile(np.log(weights), (len(scores), 1))
    for axis, score in enumerate(scores.T):
        centre, sd = means[:, axis] + (standard * roots[:, axis]).sum(axis=2), roots[:, axis, axis]
        shares, own, wanted = softmax(log_weights, axis=1), centre + sd * score[:, None], ndtr(score)
        low, high = own.min(axis=1), own.max(axis=1)
        for _ in range(_BISECTIONS if len(weights) > 1 else 0):
            middle = (low + high) / 2
            below = (shares * ndtr((middle[:, None] - centre) / sd)).sum(axis=1) < wanted
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        found[:, axis] = low
        standard[:, :, axis] = (low[:, None] - centre) / sd
        log_weights -= standard[:, :, axis] ** 2 / 2 + np.log(sd)
    return found
