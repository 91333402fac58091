"""A Gaussian process regression that allows for noise, and gives whole functions from its posterior.

Its kernel is a product over the inputs of a constant plus a Matern 5/2 term (Durrande et al. 2013), and a linear
trend. So it learns main effects from few runs, and interactions only where the runs show them. One factor may lie
along a learned direction, as a threshold such as R0 = 1 does. scikit-learn's has no such kernel, and draws
functions only at a few thousand points.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]

_MOST_TUNING_RUNS = 500
_FEATURES = 768
_NOISE_BINS = 8


class Kernel(NamedTuple):
    """For each factor, a length and the share of it that varies; three variances; and any `direction`."""

    lengths: Floats
    shares: Floats
    signal: float
    trend: float
    noise: float
    direction: Floats

    @classmethod
    def at(cls, position: Floats, size: int) -> "Kernel":
        """A position lists the fields in order, on unbounded scales. `size` is the number of inputs."""
        factors = size + (len(position) > 2 * size + 3)
        lengths, shares, variances, direction = np.split(position, [factors, 2 * factors, 2 * factors + 3])
        signal, trend, noise = np.exp(variances)
        return cls(np.exp(lengths), special.expit(shares), signal, trend, noise, direction)

    def coordinates(self, points: Floats) -> Floats:
        """A column for each factor."""
        return np.column_stack([points, points @ self.direction]) if len(self.direction) else points

    def between(self, points: Floats, runs: Floats) -> Floats:
        product = np.full((len(points), len(runs)), self.signal)
        factors = self.coordinates(points).T, self.coordinates(runs).T, self.lengths, self.shares
        for new, old, length, share in zip(*factors, strict=True):
            levels, level = np.unique(new, return_inverse=True)
            r = np.abs(levels[:, None] - old) / length
            product *= (1 - share + share * (1 + r + r * r / 3) * np.exp(-r))[level]
        return product + self.trend * points @ runs.T


@dataclass(frozen=True)
class Process:
    """A regression of `y` on `x`, both standardised. `noise` is each run's variance."""

    x: Floats
    y: Floats
    kernel: Kernel
    noise: Floats
    inverse: Floats

    @classmethod
    def given(cls, x: Floats, y: Floats, kernel: Kernel, relative_noise: Floats) -> "Process":
        noise = kernel.noise * relative_noise
        return cls(x, y, kernel, noise, _inverse(kernel.between(x, x) + np.diag(noise))[0])

    @property
    def held_out_errors(self) -> Floats:
        """Each run less its prediction from the others (Rasmussen and Williams 2006, eq. 5.12)."""
        return self.inverse @ self.y / np.diag(self.inverse)

    def steepest_direction(self) -> Floats:
        """That in which the posterior mean's slope varies most."""
        weights, points = self.inverse @ self.y, self.x[:_MOST_TUNING_RUNS]
        steps = np.vstack([np.zeros(points.shape[1]), 0.05 * np.eye(points.shape[1])])
        heights = np.array([self.kernel.between(points + step, self.x) @ weights for step in steps])
        direction = np.linalg.eigh(np.cov(heights[1:] - heights[0]))[1][:, -1]
        return direction * np.sign(direction[np.abs(direction).argmax()])

    def functions(self, count: int, rng: np.random.Generator) -> Any:
        """A function of points, with a column for the posterior mean and one for each of `count` draws.

        A draw is one from the prior, made of random cosines, and corrected by the runs (Wilson et al. 2020).
        """
        kernel, shape = self.kernel, (len(self.kernel.lengths), _FEATURES)
        frequencies = rng.standard_t(5, shape) / (np.sqrt(5) * kernel.lengths[:, None])
        frequencies *= rng.random(shape) < kernel.shares[:, None]
        phases = rng.uniform(0, 2 * np.pi, _FEATURES)
        heights = rng.normal(0, np.sqrt(2 * kernel.signal / _FEATURES), (_FEATURES, count)).astype(np.float32)
        slopes = rng.normal(0, np.sqrt(kernel.trend), (self.x.shape[1], count))

        def prior(points: Floats) -> Floats:
            angles = kernel.coordinates(points) @ frequencies + phases
            return np.cos(angles.astype(np.float32)) @ heights + points @ slopes

        unexplained = prior(self.x) + np.sqrt(self.noise)[:, None] * rng.standard_normal((len(self.x), count))
        weights = self.inverse @ np.column_stack([self.y, self.y[:, None] - unexplained])

        def at(points: Floats) -> Floats:
            values = kernel.between(points, self.x) @ weights
            values[:, 1:] += prior(points)
            return values

        return at


def fit_process(x: Floats, y: Floats, repeats: Floats) -> Process:
    """Tune the kernel, with noise that changes with the output's level, and add a direction if the runs show one.

    Each `y` is the mean of that many `repeats`. The rows must be in random order.
    """
    size = x.shape[1]

    def process(position: Floats, relative_noise: Floats) -> Process:
        return Process.given(x, y, Kernel.at(position, size), relative_noise)

    def reweighted(position: Floats, relative_noise: Floats) -> tuple[Floats, Floats, float]:
        errors = process(position, relative_noise).held_out_errors
        relative_noise = _noise_by_level(y - errors, errors**2 * repeats) / repeats
        return relative_noise, *_tuned(x, y, relative_noise, position)

    relative, position, cost = reweighted(_tuned(x, y, 1 / repeats, _priors(size, 0)[0])[0], 1 / repeats)
    if size > 1:
        direction = process(position, relative).steepest_direction()
        start = np.append(np.insert(position, [size, 2 * size], [-1.0, -1.0]), direction)
        along, its_cost = _tuned(x, y, relative, start)
        if its_cost < cost - (size + 1) * np.log(len(x)) / 2:  # BIC's price for the further settings.
            relative, position, _ = reweighted(along, relative)
    return process(position, relative)


def _priors(factors: int, directions: int) -> Floats:
    """For each entry of a position: a weak normal prior's mean and sd, and the bounds."""
    length, share, direction = (0, 1.2, -4, 4), (-1, 2.5, -12, 6), (0, 1, -5, 5)
    variances = [(0, 2, -8, 6), (-3, 3, -10, 6), (-2, 10, -11, 1)]
    return np.array([length] * factors + [share] * factors + variances + [direction] * directions, float).T


def _noise_by_level(predicted: Floats, squares: Floats) -> Floats:
    """Counts are noisier where they are large, and outbreaks near their threshold."""
    bins = np.array_split(np.argsort(predicted), max(min(_NOISE_BINS, len(squares) // 30), 1))
    found = np.interp(
        predicted, *np.array([(predicted[each].mean(), squares[each].mean()) for each in bins]).T
    )
    return 0.15 + 0.85 * found / max(found.mean(), 1e-300)


def _tuned(x: Floats, y: Floats, relative_noise: Floats, start: Floats) -> tuple[Floats, float]:
    """The kernel of the highest marginal likelihood, under weak priors that keep it from fitting the noise."""
    from scipy import optimize

    x, y, relative_noise = (each[:_MOST_TUNING_RUNS] for each in (x, y, relative_noise))
    size, upper = x.shape[1], np.triu_indices(len(x), 1)
    steps, linear, first = x[upper[0]] - x[upper[1]], x @ x.T, Kernel.at(start, size)
    gaps = np.abs(first.coordinates(steps)).T.copy()
    centre, spread, *ends = _priors(len(first.lengths), len(first.direction))

    def cost(position: Floats) -> tuple[float, Floats]:
        kernel = Kernel.at(position, size)
        if len(kernel.direction):
            gaps[-1] = np.abs(along := steps @ kernel.direction)
        r, shares = gaps / kernel.lengths[:, None], kernel.shares[:, None]
        decay, square = shares * np.exp(-r), r * r / 3
        varying = (1 + r + square) * decay
        factors = 1 - shares + varying
        product = kernel.signal * factors.prod(axis=0)
        covariance = kernel.trend * linear + np.diag(kernel.signal + kernel.noise * relative_noise)
        covariance[upper] += product
        inverse, log_determinant = _inverse(covariance)
        weights = inverse @ y
        pull = inverse - np.outer(weights, weights)  # Twice the cost's gradient in the covariance.
        pairs = pull[upper] * product
        slope = [
            (square * (1 + r) * decay / factors) @ pairs,
            ((varying - shares) / factors) @ pairs * (1 - kernel.shares),
            [pairs.sum() + kernel.signal * np.trace(pull) / 2],
            [kernel.trend * np.vdot(pull, linear) / 2, kernel.noise * np.diag(pull) @ relative_noise / 2],
        ]
        if len(kernel.direction):
            turning = -along * (1 + r[-1]) * decay[-1] / (3 * kernel.lengths[-1] ** 2 * factors[-1])
            slope.append((turning * pairs) @ steps)
        scores = (position - centre) / spread
        return (y @ weights + log_determinant + scores @ scores) / 2, np.concatenate(slope) + scores / spread

    bounds, options = optimize.Bounds(*ends), {"maxiter": 50, "ftol": 2e-4}
    best = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best.x, float(best.fun)


def _inverse(covariance: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant, from the upper triangle."""
    from scipy import linalg

    root = linalg.cholesky(covariance, check_finite=False)
    half = linalg.lapack.dpotri(root)[0]
    return half + np.triu(half, 1).T, 2 * float(np.log(np.diag(root)).sum())
