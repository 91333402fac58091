"""Priors whose settings name other parameters, as in partial pooling and random walks.

Each parameter keeps a normal score of its own, which is mapped to a value once those others are known.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from priors._distributions import LogNormal, Normal, Prior, Uniform, portable_exp
from priors._errors import require
from priors._expressions import Expression, Vectors, labels_of, shared_labels

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Conditional(Prior):
    """One of the parameters, `names`, that share such a prior. Alone it has bounds, but no quantiles."""

    prior: Prior
    names: tuple[str, ...]
    position: int

    def __post_init__(self) -> None:
        vars(self).update(_logarithmic=self.prior._logarithmic)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.prior.bounds

    @property
    def _limits(self) -> tuple[float, ...]:
        return self.prior._limits

    def _from_score(self, score: Floats) -> NDArray[Any]:
        return self.prior._from_score(score)


class Group:
    """The free parameters that share a conditional prior. `columns` are those of their scores."""

    def __init__(self, name: str, members: Sequence[tuple[int, Conditional]], vectors: Vectors) -> None:
        first = members[0][1]
        self.name, self.prior = name, first.prior
        self.columns = [column for column, _ in members]
        self._positions = [member.position for _, member in members]
        self.names = [first.names[position] for position in self._positions]
        self._numbers = {field.name: getattr(self.prior, field.name) for field in fields(self.prior)}
        self._formulas = {key: Expression(text, vectors) for key, text in self.prior._formulas.items()}
        self.uses = list(dict.fromkeys(used for each in self._formulas.values() for used in each.uses))
        positive = getattr(self.prior, "_positive", ())
        self.scales = [each.text.strip() for key, each in self._formulas.items() if key in positive]
        own = labels_of(name, first.names) if name in vectors else list(map(str, range(len(first.names))))
        for key, formula in self._formulas.items():
            require(
                formula.labels is None or name in vectors or len(own) > 1,
                f"{key} is the vector {formula.text!r}. Give this prior the same size or labels, or name one element.",
            )
            shared_labels(own, formula.labels)

    def settings(self, values: Mapping[str, Any]) -> SimpleNamespace:
        """Each is a number, a column, or has a row for each member."""
        found = dict(self._numbers)
        for key, formula in self._formulas.items():
            found[key] = formula(values) if formula.labels is None else formula(values)[self._positions]
        return SimpleNamespace(**found)

    def faults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Where the settings make no distribution, by what is then wrong. A scale of 0 gives a single value."""
        given = vars(self.settings(values))
        found = {f"{key} is not a finite number": ~np.isfinite(given[key]) for key in self._formulas}
        found |= {f"{key} is below 0": given[key] < 0 for key in getattr(self.prior, "_positive", ())}
        found["low is above high"] = given["low"] > given["high"]
        if isinstance(self.prior, Uniform) and self.prior._logarithmic:
            found["low is not above 0"] = given["low"] <= 0
        return found

    def from_scores(self, scores: Floats, values: Mapping[str, Any]) -> Floats:
        """Both scores and the result have a row for each member."""
        with np.errstate(all="ignore"):
            found = _quantiles(self.prior, self.settings(values), scores)
        return np.asarray(found, dtype=float)


def _quantiles(prior: Any, given: SimpleNamespace, scores: Floats) -> Any:
    if isinstance(prior, Uniform):
        if prior._logarithmic:
            return given.low * portable_exp(ndtr(scores) * np.log(given.high / given.low))
        return given.low + ndtr(scores) * (given.high - given.low)
    low, high = np.maximum(given.low, prior._support[0]), np.minimum(given.high, prior._support[1])
    if isinstance(prior, LogNormal):
        logs = SimpleNamespace(mean=given.meanlog, sd=given.sdlog, low=np.log(low), high=np.log(high))
        return np.clip(portable_exp(_quantiles(Normal(0, 1), logs, scores)), low, high)
    if isinstance(prior, Normal) and np.all(low == -math.inf) and np.all(high == math.inf):
        return given.mean + np.where(given.sd < 0, np.nan, given.sd) * scores
    from scipy import stats

    for key in prior._positive:
        vars(given)[key] = np.where(vars(given)[key] == 0, 1e-100, vars(given)[key])
    if isinstance(prior, Normal):  # It stays accurate however far the mean is from the bounds.
        ends = (low - given.mean) / given.sd, (high - given.mean) / given.sd
        standard = np.where(ends[0] < ends[1], stats.truncnorm.ppf(ndtr(scores), *ends), ends[0])
        return np.clip(given.mean + given.sd * np.where(np.isinf(standard), scores, standard), low, high)
    whole = type(prior)._untruncated(given, stats)
    below, above = whole.cdf(low), whole.sf(high)
    between = np.where(below < 0.5, whole.cdf(high) - below, whole.sf(low) - above)
    left, right = below + between * ndtr(scores), above + between * ndtr(-scores)
    # A probability of 0 costs nothing, so each value is computed once, from its accurate tail.
    lower = left < right
    return np.clip(np.where(lower, whole.ppf(left * lower), whole.isf(right * ~lower)), low, high)
