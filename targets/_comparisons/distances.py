"""Distances between a simulated array and the observed one."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from targets._comparisons.base import (
    Comparison,
    Display,
    Floats,
    Pointwise,
    row_sums,
    shares,
    simulated_numbers,
)
from targets._errors import BadOutput, DataError

SMALLEST_SHARE = 1e-12


class Squared(Pointwise):
    """The sum of squared differences."""

    def squares(self, records: Floats, scale: Floats | float = 1.0) -> Floats:
        return row_sums(((records - self.values) / scale) ** 2)

    def distance(self, records: Floats, scale: Floats | float = 1.0) -> Floats:
        return self.squares(records, scale)


class Euclidean(Squared):
    """The root of the sum of squared differences."""

    def distance(self, records: Floats, scale: Floats | float = 1.0) -> Floats:
        return np.sqrt(self.squares(records, scale))


class Frequencies(Pointwise):
    """Counts or shares, with one distribution along the last axis."""

    def __init__(self, observed: ArrayLike) -> None:
        super().__init__(observed)
        self.require_distributions()
        self.counts = self.by_last_axis(self.values[None])

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        counts = super().record(value, rng)
        if (counts < 0).any():
            raise BadOutput("range", "holds a negative count")
        return counts

    record_batch = Comparison.record_batch

    def residuals(self, records: Floats) -> Floats:
        return (shares(self.by_last_axis(records)) - shares(self.counts)).reshape(len(records), -1)

    def display(self, data: Any) -> Display:
        points = super().display(data)
        scaled = shares(self.by_last_axis(points.values[None])) * self.counts.sum(axis=-1, keepdims=True)
        return points._replace(values=scaled.ravel()[self.known], x_label="category")

    def log_likelihood(self, records: Floats) -> Floats:
        """The multinomial log-likelihood."""
        from scipy.special import gammaln

        if (self.counts.sum(axis=-1) < 1.5).all() and (self.counts != np.round(self.counts)).any():
            raise DataError("a multinomial likelihood needs observed counts, but these are shares.")
        constant = gammaln(self.counts.sum(axis=-1) + 1).sum() - gammaln(self.counts + 1).sum()
        predicted = np.maximum(shares(self.by_last_axis(records)), SMALLEST_SHARE)
        return constant + row_sums(self.counts * np.log(predicted))


class KullbackLeibler(Frequencies):
    """The divergence KL(observed, simulated), summed over distributions. `smoothing` is added to each count."""

    def __init__(self, observed: ArrayLike, *, smoothing: float = 0.0) -> None:
        super().__init__(observed)
        if not isinstance(smoothing, int | float) or not 0 <= smoothing < np.inf:
            raise DataError(f"smoothing is {smoothing!r}, but it must be a number, 0 or more.")
        self._smoothing = smoothing

    def idle_settings(self, *, as_likelihood: bool) -> tuple[str, ...]:
        return ("smoothing",) * as_likelihood

    def distance(self, records: Floats) -> Floats:
        observed, simulated = (
            shares(self.by_last_axis(counts + self._smoothing)) for counts in (self.values[None], records)
        )
        ratio = np.maximum(observed, SMALLEST_SHARE) / np.maximum(simulated, SMALLEST_SHARE)
        return np.maximum(row_sums(observed * np.log(ratio)), 0)


class Balance(Comparison):
    """|a - b| / (a + b) for two simulated counts: equation 19 of Waites et al. It takes no data."""

    width = 1

    def __init__(self, observed: None = None) -> None:
        if observed is not None:
            raise DataError("balance takes no data: it compares two simulated counts with each other.")
        self.observed = None

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        counts = simulated_numbers(value)
        if counts.shape != (2,):
            raise BadOutput("shape", f"has shape {counts.shape}, but balance needs two counts")
        return np.array([(counts[0] - counts[1]) / (np.abs(counts).sum() or 1)])

    def distance(self, records: Floats) -> Floats:
        return np.abs(records[:, 0])

    def residuals(self, records: Floats) -> Floats:
        return records[:, :0]

    def observe(self, value: Any, rng: np.random.Generator) -> None:
        return None

    def display(self, data: Any) -> Display:
        return Display([], np.empty(0), np.empty(0))
