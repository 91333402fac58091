"""Priors for several parameters at once.

Under one name, such a prior makes a vector: the simulator gets an array, and results have `name[0]`, `name[1]`
and so on. Under a tuple of names it makes that many separate parameters.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammainccinv, gammaincinv, ndtr

from priors._distributions import Beta, Normal, Prior
from priors._errors import PriorError, require

Floats = NDArray[np.float64]


class Multivariate(ABC):
    """Maps as many independent normal scores as it has parameters to their values."""

    @property
    def _sums_to_one(self) -> bool:
        return False

    def _for(self, names: Sequence[str]) -> "Multivariate":
        """The prior of these parameters, if it finds them by name."""
        return self

    @abstractmethod
    def _marginals(self) -> list[Prior]:
        """The prior of each parameter alone."""

    @abstractmethod
    def _from_scores(self, scores: Floats) -> list[NDArray[Any]]:
        """A column of values for each column of scores."""

    @abstractmethod
    def _part(self, positions: Sequence[int]) -> "Multivariate":
        """The joint prior of some of the parameters, whatever the others are."""


@dataclass(frozen=True)
class Member(Prior):
    """One parameter of a multivariate prior. Alone, it acts as its marginal."""

    joint: Multivariate
    names: tuple[str, ...]
    position: int
    marginal: Prior = field(repr=False)

    def __post_init__(self) -> None:
        vars(self).update(_discrete=self.marginal._discrete, _logarithmic=self.marginal._logarithmic)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.marginal.bounds

    @property
    def _levels(self) -> int:
        return self.marginal._levels

    @property
    def _numeric(self) -> bool:
        return self.marginal._numeric

    @property
    def _limits(self) -> tuple[float, ...]:
        return self.marginal._limits

    def _from_score(self, score: Floats) -> NDArray[Any]:
        return self.marginal._from_score(score)

    def _across(self, position: Floats) -> NDArray[Any]:
        require(
            not self.joint._sums_to_one,
            f"{', '.join(self.names)} must add up to 1, so they cannot be searched one by one. "
            'Use a method that draws from the priors, such as "tempering".',
        )
        return self.marginal._across(position)


@dataclass(frozen=True)
class Vector:
    """`size` parameters that each have this prior. They are independent, given any parameters that it names.

    `labels` names the elements, as in `site[north]`, and can replace `size`. It is a list, or a column of the data.
    """

    prior: Any
    size: int | None = None
    labels: Iterable[Any] | str | None = None

    def __post_init__(self) -> None:
        if self.labels is not None and not isinstance(self.labels, str):
            labels = _labels(self.labels)
            require(
                self.size in (None, len(labels)),
                f"size is {self.size!r}, but there are {len(labels)} labels.",
            )
            require(
                1 <= len(labels) <= 1000,
                f"there are {len(labels):,} labels, but a vector has from 1 to 1000.",
            )
            vars(self).update(labels=labels, size=len(labels))
        size = self.size
        require(size is not None or self.labels is not None, "a vector needs its size, or labels.")
        require(
            size is None or (isinstance(size, Integral) and not isinstance(size, bool) and 1 <= size <= 1000),
            f"size is {size!r}, but it must be a whole number from 1 to 1000.",
        )


def _labels(given: Any) -> tuple[str, ...]:
    listed = np.iterable(given) and not isinstance(given, set | frozenset)
    require(listed, f"labels is {given!r}, but it must be a list, or the name of a column of the data.")
    labels = tuple(map(str, given))
    for label, count in Counter(labels).items():
        require(count == 1, f"labels has '{label}' {count} times, but each element needs its own.")
    require(all(map(str.strip, labels)), "one of the labels is empty.")
    return labels


@dataclass(frozen=True)
class MultivariateNormal(Multivariate):
    """Normal parameters with these means and this covariance matrix."""

    mean: ArrayLike
    covariance: ArrayLike

    def __post_init__(self) -> None:
        mean, covariance = _numbers("mean", self.mean, 1), _numbers("covariance", self.covariance, 2)
        require(
            covariance.shape == (len(mean),) * 2,
            f"there are {len(mean)} means, so covariance needs {len(mean)} rows of {len(mean)} numbers.",
        )
        require(bool((np.diag(covariance) > 0).all()), "covariance needs variances above 0 on its diagonal.")
        sd = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(sd, sd)
        require(np.allclose(correlation, correlation.T, atol=1e-6), "covariance must be symmetric.")
        values, vectors = np.linalg.eigh(correlation)
        require(values[0] > 1e-12, "covariance is not positive definite: its correlations cannot all hold.")
        # Of all roots, the symmetric one keeps each parameter closest to its own score.
        root = portable((vectors * np.sqrt(values)) @ vectors.T) * sd
        vars(self).update(mean=mean.tolist(), covariance=covariance.tolist(), _root=root)

    def _marginals(self) -> list[Prior]:
        sds = np.sqrt(np.diag(self.covariance)).tolist()
        return [Normal(mean, sd) for mean, sd in zip(np.asarray(self.mean).tolist(), sds, strict=True)]

    def _from_scores(self, scores: Floats) -> list[NDArray[Any]]:
        # Unlike `@`, it rounds alike on every CPU.
        offsets = np.einsum("ni,ij->nj", scores, vars(self)["_root"])
        return list((np.asarray(self.mean) + offsets).T.copy())

    def _part(self, positions: Sequence[int]) -> Multivariate:
        mean, covariance = np.asarray(self.mean), np.asarray(self.covariance)
        return MultivariateNormal(mean[list(positions)], covariance[np.ix_(positions, positions)])


@dataclass(frozen=True)
class Dirichlet(Multivariate):
    """Shares that add up to 1, with means in proportion to `alpha`. All ones make every split equally likely."""

    alpha: ArrayLike

    @property
    def _sums_to_one(self) -> bool:
        return True

    def __post_init__(self) -> None:
        alpha = _numbers("alpha", self.alpha, 1)
        require(len(alpha) > 1 and alpha.min() > 0, "alpha must list two or more numbers above 0.")
        vars(self).update(alpha=alpha.tolist())

    def _marginals(self) -> list[Prior]:
        alpha = np.asarray(self.alpha)
        return [Beta(float(own), float(alpha.sum() - own)) for own in alpha]

    def _from_scores(self, scores: Floats) -> list[NDArray[Any]]:
        """Gamma variables over their sum, each from its accurate tail."""
        tail = ndtr(-np.abs(scores))
        gammas = np.where(scores < 0, gammaincinv(self.alpha, tail), gammainccinv(self.alpha, tail))
        gammas = np.clip(gammas, 1e-300, 1e300)
        return list((gammas / gammas.sum(axis=1, keepdims=True)).T.copy())

    def _part(self, positions: Sequence[int]) -> Multivariate:
        raise PriorError("The shares of a Dirichlet prior must add up to 1, so set all of them or none.")


def portable(values: Floats) -> Floats:
    """Numbers of about unit size, without the last bits that differ between CPUs, so that a run resumes on any."""
    return np.round(values, 9)


def _numbers(name: str, given: Any, dimensions: int) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    require(
        values.dtype.kind in "iuf"
        and values.ndim == dimensions
        and values.size > 0
        and np.isfinite(values).all(),
        f"{name} is {repr(given)[:80]}, but it must be a list of {'lists of ' * (dimensions - 1)}numbers.",
    )
    return values.astype(float)
