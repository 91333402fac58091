"""Likelihoods of the data, given a simulated mean or probability."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from targets._comparison import Comparison, Floats, Pointwise, row_sums, shares
from targets._distances import SMALLEST_SHARE, Frequencies
from targets._errors import BadOutput, DataError

_ROUNDING = 1e-6  # An ODE solver may overshoot zero by this much.


class Independent(Pointwise):
    """Each observed point is drawn on its own, given the simulated value there."""

    is_likelihood = True

    @abstractmethod
    def log_terms(self, predicted: Floats) -> Floats:
        """The log probability of each observed point."""

    @abstractmethod
    def draw(self, predicted: Floats, rng: np.random.Generator) -> ArrayLike:
        """A fresh observation of each point."""

    def log_likelihood(self, records: Floats) -> Floats:
        return row_sums(self.log_terms(records))

    def observe(self, value: Any, rng: np.random.Generator) -> Any:
        return self.fill(self.draw(self.record(value, rng), rng))


class NormalErrors(Independent):
    """Normal errors of known `sd`. With one observed value, it is a penalty on an output."""

    def __init__(self, observed: ArrayLike, *, sd: ArrayLike) -> None:
        super().__init__(observed)
        self._sd = self.per_point("sd", sd)

    def log_terms(self, predicted: Floats) -> Floats:
        return -0.5 * ((predicted - self.values) / self._sd) ** 2 - np.log(self._sd * np.sqrt(2 * np.pi))

    def draw(self, predicted: Floats, rng: np.random.Generator) -> ArrayLike:
        return rng.normal(predicted, self._sd)


class Counts(Independent):
    """Observed counts. A prediction below `floor` is raised to it, so that a zero rules nothing out."""

    ceiling = np.inf

    def __init__(self, observed: ArrayLike, *, floor: ArrayLike = SMALLEST_SHARE) -> None:
        from scipy.special import gammaln

        super().__init__(observed)
        self.floor = self.per_point("floor", floor)
        self.log_factorial = gammaln(self.values + 1)
        self.require((self.values >= 0) & (self.values == np.round(self.values)), "but it must be a count")

    def require(self, valid: Any, problem: str) -> None:
        if not valid.all():
            at = int(np.argmin(valid))
            raise DataError(
                f"observed value {np.flatnonzero(self.known)[at] + 1} is {self.values[at]:g}, {problem}."
            )

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        predicted = super().record(value, rng)
        if predicted.min() < -_ROUNDING or predicted.max() > self.ceiling + _ROUNDING:
            raise BadOutput(
                "range",
                f"runs from {predicted.min():g} to {predicted.max():g}, "
                f"but this likelihood needs values from 0 to {self.ceiling:g}",
            )
        return predicted

    record_batch = Comparison.record_batch


class Poisson(Counts):
    """Counts around the simulated mean."""

    def log_terms(self, predicted: Floats) -> Floats:
        mean = np.maximum(predicted, self.floor)
        return self.values * np.log(mean) - mean - self.log_factorial

    def draw(self, predicted: Floats, rng: np.random.Generator) -> ArrayLike:
        return rng.poisson(np.clip(predicted, self.floor, 1e18))


class NegativeBinomial(Counts):
    """Counts around the simulated mean m, with variance m + m^2 / `dispersion`."""

    def __init__(
        self, observed: ArrayLike, *, dispersion: ArrayLike, floor: ArrayLike = SMALLEST_SHARE
    ) -> None:
        from scipy.special import gammaln

        super().__init__(observed, floor=floor)
        self._k = self.per_point("dispersion", dispersion)
        self._constant = gammaln(self.values + self._k) - gammaln(self._k) - self.log_factorial

    def log_terms(self, predicted: Floats) -> Floats:
        mean = np.maximum(predicted, self.floor)
        return self._constant - self._k * np.log1p(mean / self._k) - self.values * np.log1p(self._k / mean)

    def draw(self, predicted: Floats, rng: np.random.Generator) -> ArrayLike:
        return rng.poisson(np.minimum(rng.gamma(self._k, np.maximum(predicted, self.floor) / self._k), 1e18))


class Binomial(Counts):
    """Successes out of `trials`, with the simulated probability."""

    ceiling = 1.0

    def __init__(self, observed: ArrayLike, *, trials: ArrayLike, floor: ArrayLike = SMALLEST_SHARE) -> None:
        from scipy.special import gammaln

        super().__init__(observed, floor=floor)
        self._trials = self.per_point("trials", trials)
        self.require(self._trials == np.round(self._trials), "but its trials are not a whole number")
        self.require(self.values <= self._trials, "which is more than its trials")
        self._constant = (
            gammaln(self._trials + 1) - gammaln(self._trials - self.values + 1) - self.log_factorial
        )

    def log_terms(self, predicted: Floats) -> Floats:
        chance = np.clip(predicted, self.floor, 1 - SMALLEST_SHARE)
        return (
            self._constant + self.values * np.log(chance) + (self._trials - self.values) * np.log1p(-chance)
        )

    def draw(self, predicted: Floats, rng: np.random.Generator) -> ArrayLike:
        return rng.binomial(self._trials.astype(np.int64), np.clip(predicted, self.floor, 1))


class Multinomial(Frequencies):
    """Counts in categories along the last axis, with the simulated shares."""

    is_likelihood = True

    def observe(self, value: Any, rng: np.random.Generator) -> Any:
        chances = shares(self.by_last_axis(self.record(value, rng)[None] + SMALLEST_SHARE))
        drawn = rng.multinomial(np.round(self.counts.sum(axis=-1)).astype(np.int64), chances)
        return self.fill(drawn.ravel()[self.known])
