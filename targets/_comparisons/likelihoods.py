"""Likelihoods of the data, given a simulated mean or probability."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from targets._comparisons.base import Comparison, Floats, Pointwise, row_sums, shares, simulated_numbers
from targets._comparisons.custom import IMPOSSIBLE
from targets._comparisons.distances import SMALLEST_SHARE, Frequencies
from targets._errors import BadOutput, DataError

_ROUNDING = 1e-6  # An ODE solver may overshoot zero by this much.
_LEAST_NOISE = 1e-100
_MOST_DISPERSION = 1e8  # Beyond this the beta-binomial is the binomial, and its log-gammas would cancel.

LIMITS = ("left limit", "right limit")
"""The settings that the reader adds for censored data. Each is laid out like them, with NaN for no limit."""

Indices = NDArray[np.intp]


class Independent(Pointwise):
    """Each observed point is drawn on its own, given the simulated value there.

    A likelihood needs only `log_terms` and `draw`. Sampling designs and the export to ArviZ follow from those.
    """

    is_likelihood = has_rows = True
    trials: Floats | None = None
    """For successes out of so many trials at each point, which are drawn as shares."""
    sides: Floats | None = None
    """For censored data: -1 where the truth is at most the value, 1 where it is at least that, and else 0."""

    def residuals(self, records: Floats) -> Floats:
        gaps = records[:, : len(self.values)] - self.values
        return gaps if self.sides is None else np.where(gaps * self.sides > 0, 0, gaps)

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


class Distribution(Independent):
    """A family of distributions with known tails, so that a value may be censored: only known to be beyond a limit.

    `noise` is an sd or a dispersion for each prediction, in place of the fixed one.
    """

    _limits: tuple[Floats, Floats] | None = None

    @abstractmethod
    def log_densities(self, predicted: Floats, noise: Floats | None = None) -> Floats:
        """The log density or probability of each value."""

    @abstractmethod
    def log_tails(self, predicted: Floats, noise: Floats | None, at: Indices, right: bool) -> Floats:
        """For the points `at`, the log chance of at most each value, or with `right` of at least that."""

    @abstractmethod
    def sample(self, predicted: Floats, rng: np.random.Generator, noise: Floats | None = None) -> ArrayLike:
        """A fresh value at each point, with no censoring."""

    def censor(self, limits: Mapping[str, Any]) -> None:
        """Take each value at its limit as censored there. Fresh observations stop at the same limits."""
        left, right = (
            np.broadcast_to(limits.get(name, np.nan), self.observed.shape).ravel()[self.known]
            for name in LIMITS
        )
        self._limits, self.sides = (left, right), (self.values >= right) - 1.0 * (self.values <= left)

    def log_terms(self, predicted: Floats, noise: Floats | None = None) -> Floats:
        terms = self.log_densities(predicted, noise)
        for side in () if self.sides is None else (-1, 1):
            if len(at := np.flatnonzero(self.sides == side)):
                terms[..., at] = self.log_tails(predicted, noise, at, side > 0)
        return terms

    def draw(self, predicted: Floats, rng: np.random.Generator, noise: Floats | None = None) -> ArrayLike:
        drawn = self.sample(predicted, rng, noise)
        if self._limits is None:
            return drawn
        drawn, (left, right) = np.asarray(drawn), self._limits
        return np.where(drawn < left, left, np.where(drawn > right, right, drawn))


class NormalErrors(Distribution):
    """Normal errors of a given `sd`. With one observed value, it is a penalty on an output."""

    def __init__(self, observed: ArrayLike, *, sd: ArrayLike) -> None:
        super().__init__(observed)
        self._sd = self.per_point("sd", sd)

    def log_densities(self, predicted: Floats, noise: Floats | None = None) -> Floats:
        sd = self._sd if noise is None else noise
        return -0.5 * ((predicted - self.values) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

    def log_tails(self, predicted: Floats, noise: Floats | None, at: Indices, right: bool) -> Floats:
        from scipy.special import log_ndtr

        scores = (self.values[at] - predicted[..., at]) / (self._sd if noise is None else noise)[..., at]
        return log_ndtr(-scores if right else scores)

    def sample(self, predicted: Floats, rng: np.random.Generator, noise: Floats | None = None) -> ArrayLike:
        return rng.normal(predicted, self._sd if noise is None else noise)


class Counts(Distribution):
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

    @abstractmethod
    def tails(self, mean: Floats, noise: Floats | None, at: Indices, right: bool) -> Floats:
        """The chances whose logs are `log_tails`, from the predictions at those points."""

    def log_tails(self, predicted: Floats, noise: Floats | None, at: Indices, right: bool) -> Floats:
        with np.errstate(divide="ignore"):
            logs = np.log(self.tails(np.maximum(predicted, self.floor)[..., at], noise, at, right))
        # Where a tail underflows, its first term keeps the slope that a search needs.
        logs = np.maximum(logs, self.log_densities(predicted, noise)[..., at])
        return np.where(right & (self.values[at] == 0), 0, logs)

    def censor(self, limits: Mapping[str, Any]) -> None:
        super().censor(limits)
        assert self.sides is not None
        zeros = (self.sides == 0) & (self.values == 0) & (True if self.trials is None else self.trials > 0)
        if zeros.any() and ((self.sides < 0) & (self.values > 0)).any():
            self.notes = (
                "a count under a limit was taken to be anything from 0 up to it, but elsewhere 0 is written out. "
                "If only counts of 1 or more were hidden, the fit comes out too low.",
            )


class Poisson(Counts):
    """Counts around the simulated mean."""

    def log_densities(self, predicted: Floats, noise: Floats | None = None) -> Floats:
        mean = np.maximum(predicted, self.floor)
        return self.values * np.log(mean) - mean - self.log_factorial

    def tails(self, mean: Floats, noise: Floats | None, at: Indices, right: bool) -> Floats:
        from scipy.special import gammainc, gammaincc

        return gammainc(self.values[at], mean) if right else gammaincc(self.values[at] + 1, mean)

    def sample(self, predicted: Floats, rng: np.random.Generator, noise: Floats | None = None) -> ArrayLike:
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

    def log_densities(self, predicted: Floats, noise: Floats | None = None) -> Floats:
        k, constant = (self._k, self._constant) if noise is None else (noise, self._log_choose(noise))
        mean = np.maximum(predicted, self.floor)
        return constant - k * np.log1p(mean / k) - self.values * np.log1p(k / mean)

    def tails(self, mean: Floats, noise: Floats | None, at: Indices, right: bool) -> Floats:
        from scipy.special import betainc

        k, count = (self._k if noise is None else noise)[..., at], self.values[at]
        return betainc(count, k, mean / (k + mean)) if right else betainc(k, count + 1, k / (k + mean))

    def sample(self, predicted: Floats, rng: np.random.Generator, noise: Floats | None = None) -> ArrayLike:
        k = self._k if noise is None else noise
        return rng.poisson(np.minimum(rng.gamma(k, np.maximum(predicted, self.floor) / k), 1e18))


class SimulatedNoise(Independent):
    """A likelihood whose sd or dispersion comes with each simulation, so that it can be fitted.

    Its value is what `pair` makes. A record holds the means, then the noise at each point.
    """

    def __init__(self, likelihood: Distribution, option: str, source: str) -> None:
        super().__init__(likelihood.observed)
        self._likelihood, self._option, self.source = likelihood, option, source
        self.width *= 2
        self.trials, self.sides, self.notes = likelihood.trials, likelihood.sides, likelihood.notes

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


class Binomial(Counts):
    """Successes out of `trials`, with the simulated probability."""

    ceiling = 1.0
    trials: Floats

    def __init__(self, observed: ArrayLike, *, trials: ArrayLike, floor: ArrayLike = SMALLEST_SHARE) -> None:
        from scipy.special import gammaln

        super().__init__(observed, floor=floor)
        self.trials = self.per_point("trials", trials, allow_zero=True)  # A group with nobody tested.
        self.require(self.trials == np.round(self.trials), "but its trials are not a whole number")
        self.require(self.values <= self.trials, "which is more than its trials")
        self._constant = (
            gammaln(self.trials + 1) - gammaln(self.trials - self.values + 1) - self.log_factorial
        )

    def log_densities(self, predicted: Floats, noise: Floats | None = None) -> Floats:
        chance = np.clip(predicted, self.floor, 1 - SMALLEST_SHARE)
        return self._constant + self.values * np.log(chance) + (self.trials - self.values) * np.log1p(-chance)

    def tails(self, mean: Floats, noise: Floats | None, at: Indices, right: bool) -> Floats:
        from scipy.special import betainc

        count, rest, chance = (
            self.values[at],
            (self.trials - self.values)[at],
            np.minimum(mean, 1 - SMALLEST_SHARE),
        )
        if right:
            return betainc(count, rest + 1, chance)
        return np.where(rest > 0, betainc(rest, count + 1, 1 - chance), 1)

    def sample(self, predicted: Floats, rng: np.random.Generator, noise: Floats | None = None) -> ArrayLike:
        return rng.binomial(self.trials.astype(np.int64), np.clip(predicted, self.floor, 1))


class BetaBinomial(Binomial):
    """Successes out of `trials`, whose probability is drawn at each point from a beta around the simulated one.

    The beta's two shapes add up to `dispersion`, so trials at one point have a correlation of 1 / (dispersion + 1).
    """

    def __init__(
        self,
        observed: ArrayLike,
        *,
        trials: ArrayLike,
        dispersion: ArrayLike,
        floor: ArrayLike = SMALLEST_SHARE,
    ) -> None:
        super().__init__(observed, trials=trials, floor=floor)
        self._k = self.per_point("dispersion", dispersion)
        if self.trials.max() <= 1:
            self.notes = (
                "with one trial in each row, dispersion changes nothing. Add up the rows of each cluster.",
            )

    def _shapes(
        self, predicted: Floats, noise: Floats | None, at: Indices | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        k = np.minimum(self._k if noise is None else noise, _MOST_DISPERSION)[..., at]
        chance = np.clip(predicted, self.floor[at], 1 - SMALLEST_SHARE)
        return chance * k, (1 - chance) * k

    def log_densities(self, predicted: Floats, noise: Floats | None = None) -> Floats:
        from scipy.special import betaln

        a, b = self._shapes(predicted, noise)
        return self._constant + betaln(self.values + a, self.trials - self.values + b) - betaln(a, b)

    def tails(self, mean: Floats, noise: Floats | None, at: Indices, right: bool) -> Floats:
        from scipy.stats import betabinom

        (a, b), found = self._shapes(mean, noise, at), np.empty(mean.shape)
        for column, (count, trials) in enumerate(zip(self.values[at], self.trials[at], strict=True)):
            counts = np.arange(count, trials + 1) if right else np.arange(count + 1)
            found[..., column] = betabinom.pmf(
                counts, trials, a[..., column, None], b[..., column, None]
            ).sum(-1)
        return found

    def sample(self, predicted: Floats, rng: np.random.Generator, noise: Floats | None = None) -> ArrayLike:
        return rng.binomial(self.trials.astype(np.int64), rng.beta(*self._shapes(predicted, noise)))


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
