"""A sampling design laid over the rows of a likelihood, and the variance of totals under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Clusters:
    """The primary sampling units: each one's name, its stratum's name, and how many alike it stands for.

    A cluster that is not `used` has no data. It still counts in its stratum's variance, as a total of zero.
    """

    names: NDArray[Any]
    strata: NDArray[np.str_]
    copies: Floats
    used: NDArray[np.bool_]

    @property
    def count(self) -> int:
        return int(self.copies[self.used].sum())

    @property
    def strata_count(self) -> int:
        return len(np.unique(self.strata[self.used]))

    @property
    def degrees_of_freedom(self) -> int:
        return self.count - self.strata_count

    def variance(self, totals: Floats) -> Floats:
        """The covariance of a sum over clusters, from its spread within strata. `totals` is (cluster, quantity).

        Clusters are taken as drawn with replacement, which errs on the safe side (Binder 1983).
        """
        stratum = np.unique(self.strata, return_inverse=True)[1]
        sizes = np.bincount(stratum, self.copies)
        sums = np.column_stack([np.bincount(stratum, self.copies * each) for each in totals.T])
        centred = totals - (sums / sizes[:, None])[stratum]
        return (centred.T * self.copies * (sizes / np.maximum(sizes - 1, 1))[stratum]) @ centred


def shared_clusters(parts: Sequence[Clusters]) -> tuple[Clusters, list[Indices]]:
    """The clusters of several targets together, and where each target's lie among them.

    Clusters of one name and stratum are one. That is needed where the targets come from one survey, and does no harm
    where they do not, since the sum of two independent clusters is independent of the rest.
    """
    if len(parts) == 1:
        return parts[0], [np.arange(len(parts[0].names))]
    names = np.concatenate([part.names.astype(str) for part in parts])
    strata, copies, used = (
        np.concatenate([getattr(part, key) for part in parts]) for key in ("strata", "copies", "used")
    )
    first, place = distinct_pairs(strata, names)
    whole = Clusters(names[first], strata[first], copies[first], np.bincount(place, used) > 0)
    return whole, np.split(place, np.cumsum([len(part.names) for part in parts])[:-1])


def distinct_pairs(outer: NDArray[Any], inner: NDArray[Any]) -> tuple[Indices, Indices]:
    """The first position of each distinct pair, and which of them each position holds."""
    high, low = (np.unique(each, return_inverse=True)[1] for each in (outer, inner))
    _, first, place = np.unique(high * (low.max() + 1) + low, return_index=True, return_inverse=True)
    return first, place


@dataclass(frozen=True, eq=False)
class Sampling:
    """For each sampled unit: the row of the likelihood that scores it, its weight, its cluster, and its count.

    As read from a table, a unit is one of the table's rows. `columns` is the design as the study gives it.
    """

    row: Indices
    weight: Floats
    cluster: Indices
    count: Floats
    clusters: Clusters
    columns: dict[str, Any]

    def of_units(self, units: Indices, rows: Indices) -> "Sampling":
        """With only these units, each scored by one of `rows`. Their weights are scaled to a mean of 1."""
        weight, count = self.weight[units], self.count[units]
        weight = weight / weight.max()
        weight *= count[weight > 0].sum() / (weight * count).sum()
        cluster = np.maximum(self.cluster[units], 0)  # A unit that is in none has no weight.
        return replace(self, row=rows, weight=weight, cluster=cluster, count=count)

    @cached_property
    def row_weights(self) -> Floats:
        """What multiplies the log-likelihood of each row."""
        return np.bincount(self.row, self.weight * self.count).astype(float)

    def means(self, values: Floats, groups: Indices) -> tuple[Floats, Floats]:
        """The weighted mean of the rows' values in each group, and its variance. A row of group -1 is in none."""
        means, variances = np.zeros((2, groups.max() + 1))
        for group in range(len(means)):
            weights = self.row_weights[members := groups == group]
            means[group] = weights @ values[members] / weights.sum()
            influence = np.where(members, values - means[group], 0) / weights.sum()
            variances[group] = self.clusters.variance(self.cluster_totals(influence[None]).T)[0, 0]
        return means, variances

    @property
    def weighting_effect(self) -> float:
        """Kish's design effect of the weights alone."""
        return float(self.weight**2 @ self.count / (self.weight @ self.count))

    def total(self, rows: NDArray[Any]) -> Floats:
        """The weighted sum of `rows`, which is (record, row)."""
        return np.ascontiguousarray(rows * self.row_weights).sum(axis=1)  # Not by BLAS, whose order varies.

    def cluster_totals(self, rows: Floats) -> Floats:
        """The weighted sums within one copy of each cluster, as (record, cluster)."""
        weights, size = (
            self.weight * self.count / self.clusters.copies[self.cluster],
            len(self.clusters.names),
        )
        return np.array([np.bincount(self.cluster, weights * each[self.row], size) for each in rows])

    @property
    def definition(self) -> tuple[Any, ...]:
        """All that decides a fit, to be fingerprinted."""
        return self.row, self.weight, self.cluster, self.count, self.clusters.names, self.clusters.strata
