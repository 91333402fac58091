"""The density of one parameter's prior, whatever the others are, where it has a closed form."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from priors._distributions import Choice, Integer, LogNormal, LogUniform, Normal, Prior, Uniform, _Truncatable
from priors._joint import JointPrior
from priors._multivariate import Member
from priors._scipy import Frozen

Floats = NDArray[np.float64]

_POINTS = 200
_MOST_WHOLE_NUMBERS = 70


class Density(NamedTuple):
    """A `density` at each value, or for a few discrete values a `probability`. The other is NaN."""

    value: Floats
    density: Any = np.nan
    probability: Any = np.nan


def marginal_density(joint: JointPrior, name: str, low: float, high: float) -> Density | None:
    """From a little below `low` to a little above `high`. Listed text has one row, which stands for each value.

    There is none if a constraint reshapes the prior, if it names other parameters, or if it is an earlier posterior.
    """
    prior = joint.free[name]
    prior = prior.marginal if isinstance(prior, Member) else prior
    if name in _constrained(joint):
        return None
    if isinstance(prior, Choice):
        values = np.array(prior.values if prior._numeric else [np.nan], dtype=float)
        return Density(values, probability=1 / len(prior.values))
    margin = 0.15 * (high - low) or 0.02 * abs(low) or 1
    if prior._discrete:
        return _discrete(prior, low - max(margin, 1), high + max(margin, 1))
    low, high = low - margin, high + margin
    least, most = (-math.inf, math.inf) if name in joint.circles else prior.bounds
    at = np.linspace(max(low, least), min(high, most), _POINTS)
    with np.errstate(all="ignore"):
        if (density := _continuous(prior, at)) is None:
            return None
    before, after = [low, least] * bool(low < least), [most, high] * bool(high > most)
    density = np.where(np.isfinite(density), density, np.nan)
    return Density(np.r_[before, at, after], np.r_[np.zeros(len(before)), density, np.zeros(len(after))])


def _constrained(joint: JointPrior) -> set[str]:
    """Those that a constraint names, those that they are made from, and any that share a prior with either."""
    names = {name for test in joint._tests for name in test.uses}
    names.update(joint.hierarchy.ancestors(names))
    members = (prior for name in names if isinstance(prior := joint.free.get(name), Member))
    return names.union(*(member.names for member in members))


def _continuous(prior: Prior, at: Floats) -> Floats | None:
    """Normal priors do without scipy.stats unless they are truncated, since it is slow to import."""
    low, high = prior.bounds
    match prior:
        case LogUniform():
            return 1 / (at * math.log(high / low))
        case Uniform():
            return np.full(len(at), 1 / (high - low))
        case Normal() if prior.bounds == prior._support:
            return _normal(at, prior.mean, prior.sd)
        case LogNormal() if prior.bounds == prior._support:
            return np.where(at > 0, _normal(np.log(at), prior.meanlog, prior.sdlog) / at, 0)
        case _Truncatable():
            return prior._distribution.pdf(at) / prior._masses[1]
        case Frozen() if hasattr(prior.distribution, "pdf"):
            return prior.distribution.pdf(at)
    return None


def _normal(at: Floats, mean: float, sd: float) -> Floats:
    return np.exp(-(((at - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


def _discrete(prior: Prior, low: float, high: float) -> Density | None:
    """Among many whole numbers, the probability of one is also the density for each unit."""
    if isinstance(prior, Frozen) and prior._listed is not None:
        return Density(prior._listed.astype(float), probability=prior.distribution.pmf(prior._listed))
    if not isinstance(prior, Integer) and not (isinstance(prior, Frozen) and vars(prior)["_whole"]):
        return None
    least, most = prior.bounds
    at = np.unique(np.round(np.linspace(max(low, least), min(high, most), _POINTS)))
    chances = prior.distribution.pmf(at) if isinstance(prior, Frozen) else 1 / (most - least + 1)
    return Density(at, chances) if len(at) > _MOST_WHOLE_NUMBERS else Density(at, probability=chances)
