"""Likelihoods of the data, given a simulated mean or probability."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from targets._comparisons.base import Comparison, Floats, Pointwise, row_sums, shares, simulated_numbers
from targets._comparisons.custom import IMPOSSIBLE
from targets._comparisons.distances import SMALLEST_SHARE, Frequencies
from targets._errors import BadOutput, DataError

_ROUNDING = 1e-6  # An ODE solver may overshoot zero by this much.
_LEAST_NOISE = 1e-100


class Independent(Pointwise):
    """Each observed point is drawn on its own, given the simulated value there.

    A likelihood needs only `log_terms` and `draw`. Sampling designs and the export to ArviZ follow from those.
    """

    is_likelihood = has_rows = True

    @abstractmethod
    def log_terms(self, predicted: Floats) -> Floats:
        """The log probability of each observed point."""

    @abstractmethod
    def draw(self, predicted: Floats, rng: np.random.Generator) -> ArrayLike:
        """A fresh observation of each point."""

    def row_log_likelihoods(self, records: Floats) -> Floats:
        return self.log_terms(records)

    def log_likelihood(self, records: Floats) -> Floats:
        return row_sums(self.log_terms(records))

    def observe(self, value: Any, rng: np.random.Generator) -> Any:
        return self.fill(self.draw(self.record(value, rng), rng))


class NormalErrors(Independent):
    """Normal errors of a given `sd`. With one observed value, it is a penalty on an output."""

    def __init__(self, observed: ArrayLike, *, sd: ArrayLike) -> None:
        super().__init__(observed)
        self._sd = self.per_point("sd", sd)

    def log_terms(self, predicted: Floats, noise: Floats | None = None) -> Floats:
        sd = self._sd if noise is None else noise
        return -0.5 * ((predicted - self.values) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

    def draw(self, predicted: Floats, rng: np.random.Generator, noise: Floats | None = None) -> ArrayLike:
        return rng.normal(predicted, self._sd if noise is None else noise)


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
        super().__init__(observed, floor=floor)
        self._k = self.per_point("dispersion", dispersion)
        self._constant = self._log_choose(self._k)

    def _log_choose(self, k: Floats) -> Floats:
        from scipy.special import gammaln

        return gammaln(self.values + k) - gammaln(k) - self.log_factorial

    def log_terms(self, predicted: Floats, noise: Floats | None = None) -> Floats:
        k, constant = (self._k, self._constant) if noise is None else (noise, self._log_choose(noise))
        mean = np.maximum(predicted, self.floor)
        return constant - k * np.log1p(mean / k) - self.values * np.log1p(k / mean)

    def draw(self, predicted: Floats, rng: np.random.Generator, noise: Floats | None = None) -> ArrayLike:
        k = self._k if noise is None else noise
        return rng.poisson(np.minimum(rng.gamma(k, np.maximum(predicted, self.floor) / k), 1e18))


class SimulatedNoise(Independent):
    """A likelihood whose sd or dispersion comes with each simulation, so that it can be fitted.

    Its value is what `pair` makes. A record holds the means, then the noise at each point.
    """

    def __init__(self, likelihood: NormalErrors | NegativeBinomial, option: str, source: str) -> None:
        super().__init__(likelihood.observed)
        self._likelihood, self._option, self.source = likelihood, option, source
        self.width *= 2

    def pair(self, mean: Any, noise: Any) -> Floats:
        means, noises = simulated_numbers(mean), simulated_numbers(noise)
        self._check_shape(means.shape)
        both = np.empty((2, *self.observed.shape))
        both[0] = means.reshape(self.observed.shape)
        try:
            both[1] = noises.reshape(self.observed.shape) if noises.size == means.size else noises.squeeze()
        except ValueError:
            raise BadOutput(
                "shape",
                f"needs one {self._option}, or one for each point, but '{self.source}' has shape {noises.shape}",
            ) from None
        return both

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        noise = np.ravel(value[1])[self.known]
        if noise.min() < 0:
            raise BadOutput(
                "range", f"has {self._option} {noise.min():g}, but '{self.source}' must be above 0"
            )
        # A prior may well start at zero, and its end must not count as a failure.
        return np.concatenate([self._likelihood.record(value[0], rng), np.maximum(noise, _LEAST_NOISE)])

    record_batch = Comparison.record_batch

    def log_terms(self, predicted: Floats) -> Floats:
        count = len(self.values)
        return np.maximum(
            self._likelihood.log_terms(predicted[..., :count], predicted[..., count:]), IMPOSSIBLE
        )

    def draw(self, predicted: Floats, rng: np.random.Generator) -> ArrayLike:
        count = len(self.values)
        return self._likelihood.draw(predicted[..., :count], rng, predicted[..., count:])

    def residuals(self, records: Floats) -> Floats:
        return records[:, : len(self.values)] - self.values


class Binomial(Counts):
    """Successes out of `trials`, with the simulated probability."""

    ceiling = 1.0

    def __init__(self, observed: ArrayLike, *, trials: ArrayLike, floor: ArrayLike = SMALLEST_SHARE) -> None:
        from scipy.special import gammaln

        super().__init__(observed, floor=floor)
        self._trials = self.per_point("trials", trials, allow_zero=True)  # A group with nobody tested.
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
    """Counts in categories along the last axis, with the simulated shares. Each distribution is one row."""

    is_likelihood = has_rows = True

    def row_log_likelihoods(self, records: Floats) -> Floats:
        from scipy.special import gammaln

        constant = gammaln(self.counts.sum(axis=-1) + 1) - gammaln(self.counts + 1).sum(axis=-1)
        predicted = np.maximum(shares(self.by_last_axis(records)), SMALLEST_SHARE)
        return constant + (self.counts * np.log(predicted)).sum(axis=-1)

    def observe(self, value: Any, rng: np.random.Generator) -> Any:
        chances = shares(self.by_last_axis(self.record(value, rng)[None] + SMALLEST_SHARE))
        drawn = rng.multinomial(np.round(self.counts.sum(axis=-1)).astype(np.int64), chances)
        return self.fill(drawn.ravel()[self.known])
