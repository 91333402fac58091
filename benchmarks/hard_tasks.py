"""Fourteen ordinary problems that are hard to emulate, each with a likelihood that gives its exact posterior.

They are long series, cycles, waves that start at random, wide priors and samples.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from scipy import stats
from scipy.special import expit, gammaln, logsumexp

from benchmarks.sbibm_tasks import Rng, Task
from priors import LogUniform, Uniform


@dataclass
class Hard(Task):
    """Data are drawn at `truth`, until they total `least`. An `estimated` likelihood is noisy but unbiased."""

    truth: tuple[float, ...] = ()
    compare: str = "euclidean"
    least: float = -np.inf
    estimated: bool = False

    def observation(self, rng: Rng) -> Any:
        while (y := self.model(np.array([self.truth]), rng)[0]).sum() < self.least:
            pass
        return y

    def on_own_scales(self, draws: Any) -> Any:
        """Logarithms where the prior is log-uniform."""
        logged = [isinstance(prior, LogUniform) for prior in self.priors]
        return np.where(logged, np.log(np.where(logged, draws, 1)), draws)

    def exact(self, y: Any, count: int, rng: Rng) -> Any:
        return self._by_importance(y, count, rng) if self.estimated else super().exact(y, count, rng)

    def _by_importance(self, y: Any, count: int, rng: Rng) -> Any:
        """From a t distribution that adapts, until the effective sample is half of `count`. Priors are uniform."""
        low, high = np.transpose([prior.bounds for prior in self.priors])
        points = rng.uniform(low, high, (600, len(low)))
        logs, kept = self.log_likelihood(points, y, rng), []
        while not kept or _effective(logs) < count / 2:
            settled = _effective(logs) > 60
            while _effective(logs) < 30:
                logs = logs / 1.5
            weights = np.exp(logs - logs.max())
            proposal = stats.multivariate_t(
                np.average(points, axis=0, weights=weights), np.cov(points.T, aweights=weights), df=4
            )
            points = proposal.rvs(600, rng)
            points = points[((points > low) & (points < high)).all(axis=1)]
            logs = self.log_likelihood(points, y, rng) - proposal.logpdf(points)
            if settled or kept:
                kept.append((points, logs))
                points, logs = map(np.concatenate, zip(*kept, strict=True))
        return points[rng.choice(len(points), 20 * count, p=np.exp(logs - logsumexp(logs)))]


def _effective(logs: Any) -> float:
    return float(np.exp(2 * logsumexp(logs) - logsumexp(2 * logs)))


def _columns(theta: Any) -> Any:
    return theta.T[..., None]


def _poisson(mean: Any, y: Any) -> Any:
    return np.log(mean) @ y - mean.sum(axis=-1)


def _negative_binomial(mean: Any, k: Any, y: Any) -> Any:
    values, times = np.unique(y, return_counts=True)
    constant = (gammaln(values + k) - gammaln(k) + k * np.log(k)) @ times
    return constant + np.log(mean) @ y - ((y + k) * np.log(mean + k)).sum(axis=1)


def _season(theta: Any) -> Any:
    return theta[:, :1] * np.exp(theta[:, 1:2] * np.cos(2 * np.pi * np.arange(365) / 365))


def _year(theta: Any, rng: Rng) -> Any:
    """365 negative binomial counts, from their level, the season's strength and the dispersion."""
    return rng.poisson(rng.gamma(theta[:, 2:], _season(theta) / theta[:, 2:]))


def _state_space(theta: Any, rng: Rng) -> Any:
    """100 points of an AR(1) state, from its memory, its own noise and that of the measurements."""
    memory, own, measured = theta.T
    states = rng.normal(0, own, (100, len(theta)))
    states[0] /= np.sqrt(1 - memory**2)
    for day in range(1, 100):
        states[day] += memory * states[day - 1]
    return rng.normal(states, measured).T


def _kalman(theta: Any, y: Any) -> Any:
    memory, own, measured = theta.T
    mean, variance, total = 0, own**2 / (1 - memory**2), 0
    for value in y:
        spread = variance + measured**2
        total -= ((value - mean) ** 2 / spread + np.log(spread)) / 2
        gain = variance / spread
        mean, variance = memory * (mean + gain * (value - mean)), memory**2 * variance * (1 - gain) + own**2
    return total


def _cycle(theta: Any) -> Any:
    """The means of 60 Poisson counts, from a cycle's period, amplitude and level."""
    period, amplitude, level = _columns(theta)
    return level * np.exp(amplitude * np.sin(2 * np.pi * np.arange(60) / period))


def _reported(theta: Any) -> Any:
    """The means of 60 Poisson counts from an SIR model's two rates, its reporting rate and its first cases."""
    beta, gamma, reporting, infectious = theta.T
    susceptible, new = 1e5 - infectious, []
    for _ in range(60):
        new.append(-susceptible * np.expm1(-beta * infectious / 1e5))
        susceptible, infectious = susceptible - new[-1], infectious * np.exp(-gamma) + new[-1]
    return (reporting * np.array(new)).T + 0.1


def _logistic(rate: Any, size: Any, days: Any) -> Any:
    return np.diff(size * expit(rate * (days - 15)), axis=1)


def _onset(theta: Any, rng: Rng) -> Any:
    """70 Poisson counts of a wave that starts on one of 40 days, from its growth rate and size."""
    days = np.arange(71) - rng.integers(40, size=(len(theta), 1))
    return rng.poisson(_logistic(*_columns(theta), days) + 0.2)


def _by_onset(mean: Any, y: Any, onsets: int) -> Any:
    """The Poisson log-likelihood at each onset. `mean` starts `onsets` - 1 days before the data."""
    placed = np.array([np.pad([y, y * 0 + 1], ((0, 0), (i, onsets - 1 - i))) for i in range(onsets)], float)
    return np.log(mean) @ placed[:, 0].T - mean @ placed[:, 1].T


def _onset_log_likelihood(theta: Any, y: Any) -> Any:
    return logsumexp(_by_onset(_logistic(*_columns(theta), np.arange(-39, 71)) + 0.2, y, 40), axis=1)


def _outbreaks(theta: Any, rng: Rng) -> Any:
    """The sizes of 200 outbreaks of a negative binomial branching process, from R and the dispersion."""
    r, k = (np.repeat(each, 200) for each in theta.T)
    size, active = np.ones((2, len(r)), int)
    while len(live := np.flatnonzero(active)):
        active[live] = rng.negative_binomial(k[live] * active[live], k[live] / (k[live] + r[live]))
        size += active
    return size.reshape(-1, 200)


def _outbreaks_log_likelihood(theta: Any, y: Any) -> Any:
    (r, k), (size, times) = _columns(theta), np.unique(y, return_counts=True)
    ways = gammaln(k * size + size - 1) - gammaln(k * size)
    return (ways + (size - 1) * np.log(r / k) - (k * size + size - 1) * np.log1p(r / k)) @ times


def _pairs(theta: Any, rng: Rng) -> Any:
    """100 normal pairs, from the first one's mean and their correlation."""
    (mean, r), (first, second) = _columns(theta), rng.standard_normal((2, len(theta), 100))
    return np.stack([mean + first, r * first + np.sqrt(1 - r**2) * second], axis=2)


def _pairs_log_likelihood(theta: Any, y: Any) -> Any:
    mean, r = _columns(theta)
    first = y[:, 0] - mean
    return -(first**2 + (y[:, 1] - r * first) ** 2 / (1 - r**2) + np.log(1 - r**2)).sum(axis=1) / 2


def _index_case(theta: Any, rng: Rng) -> Any:
    """70 days of a stochastic SIR model in 2,000 people from one case, from its two rates and its reporting rate."""
    reported = np.zeros((len(theta), 70), int)
    for row, (beta, gamma, reporting) in zip(reported, theta.tolist(), strict=True):
        susceptible, infectious, recovery = 1999, 1, 1 - np.exp(-gamma)
        for day in range(70):
            new = rng.binomial(susceptible, 1 - np.exp(-beta * infectious / 2000))
            susceptible, infectious = susceptible - new, infectious + new - rng.binomial(infectious, recovery)
            row[day] = new
        row[:] = rng.binomial(row, reporting)
    return reported


@numba.njit
def _filtered(theta: Any, y: Any, rng: Rng) -> Any:
    """A fully adapted particle filter (Pitt and Shephard 1999), with 60 particles."""
    count, totals = 60, np.zeros(len(theta))
    log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, 2001))))
    for row in range(len(theta)):
        beta, gamma, reporting = theta[row]
        susceptible, infectious = np.full(count, 1999), np.full(count, 1)
        for seen in y:
            risk, rest = -np.expm1(-beta * infectious / 2000), np.maximum(susceptible - seen, 0)
            logs = log_factorials[susceptible] - log_factorials[rest] + rest * np.log1p(-risk * reporting)
            logs += seen * np.log(risk * reporting + 1e-300) - 1e6 * (susceptible < seen)
            running = np.cumsum(np.exp(logs - logs.max()))
            totals[row] += logs.max() + np.log(running[-1])
            chosen = np.searchsorted(running, (np.arange(count) + rng.random()) / count * running[-1])
            susceptible, infectious, risk = rest[chosen], infectious[chosen], risk[chosen]
            for i in range(count):
                unseen = rng.binomial(susceptible[i], risk[i] * (1 - reporting) / (1 - risk[i] * reporting))
                susceptible[i] -= unseen
                infectious[i] += seen + unseen - rng.binomial(infectious[i], -np.expm1(-gamma))
    return totals


def _endemic_mean(theta: Any, week: Any, last: Any) -> Any:
    return theta[:, :1] * np.exp(theta[:, 1:2] * np.sin(2 * np.pi * week / 52)) + theta[:, 2:3] * last


def _endemic(theta: Any, rng: Rng) -> Any:
    """156 weekly negative binomial counts, from a seasonal import, its strength, R and the dispersion."""
    counts = [np.full((len(theta), 1), 10)]
    for week in range(156):
        mean = _endemic_mean(theta, week, counts[-1])
        counts.append(rng.poisson(rng.standard_gamma(theta[:, 3:]) * mean / theta[:, 3:]))
    return np.hstack(counts[1:])


def _endemic_log_likelihood(theta: Any, y: Any) -> Any:
    return _negative_binomial(_endemic_mean(theta, np.arange(156), np.append(10, y[:-1])), theta[:, 3:], y)


def _phase(theta: Any, rng: Rng) -> Any:
    """90 measurements of a damped cycle at one of 24 phases, from its period, its damping and the noise."""
    (period, damping, sd), days = _columns(theta), np.arange(90)
    angle = 2 * np.pi * (days / period + rng.integers(24, size=(len(theta), 1)) / 24)
    return rng.normal(np.exp(-damping * days) * np.sin(angle), sd)


def _phase_log_likelihood(theta: Any, y: Any) -> Any:
    (period, damping, sd), turns = _columns(theta), np.exp(2j * np.pi * np.arange(24) / 24)
    wave = np.exp((2j * np.pi / period - damping) * np.arange(90))
    size = (np.abs(wave) ** 2).sum(axis=1)[:, None] - ((wave**2).sum(axis=1)[:, None] * turns**2).real
    squares = y @ y - 2 * ((wave @ y)[:, None] * turns).imag + size / 2
    return logsumexp(-squares / (2 * sd**2) - 90 * np.log(sd), axis=1)


def _titres(theta: Any, rng: Rng) -> Any:
    """300 log titres, from the share of people who are positive, and their mean and sd. The rest are N(0, 1)."""
    (share, mean, sd), noise = _columns(theta), rng.standard_normal((len(theta), 300))
    return np.where(rng.random(noise.shape) < share, mean + sd * noise, noise)


def _titres_log_likelihood(theta: Any, y: Any) -> Any:
    share, mean, sd = _columns(theta)
    positive = np.exp(-(((y - mean) / sd) ** 2) / 2) / sd
    return np.log(share * positive + (1 - share) * np.exp(-(y**2) / 2)).sum(axis=1)


def _two_waves(theta: Any, days: Any) -> list[Any]:
    rate, size, fatality, delay = _columns(theta)
    return [_logistic(rate, size, days) + 0.2, _logistic(rate, size * fatality, days - delay) + 0.05]


def _deaths(theta: Any, rng: Rng) -> Any:
    """60 days of cases and of deaths, from one of 20 onsets, by growth rate, size, fatality and delay."""
    days = np.arange(61) - rng.integers(20, size=(len(theta), 1))
    return rng.poisson(np.stack(_two_waves(theta, days), axis=1))


def _deaths_log_likelihood(theta: Any, y: Any) -> Any:
    pairs = zip(_two_waves(theta, np.arange(-19, 61)), y, strict=True)
    return logsumexp(sum(_by_onset(mean, counts, 20) for mean, counts in pairs), axis=1)


def _recursion(theta: Any) -> tuple[Any, Any, Any]:
    period, memory, sd = theta.T
    return 2 * memory * np.cos(2 * np.pi / period), -(memory**2), sd


def _quasi_cycle(theta: Any, rng: Rng) -> Any:
    """200 points of an AR(2) process from rest, by the period and memory of its cycles, and its noise."""
    last, before, sd = _recursion(theta)
    path = np.vstack([np.zeros((2, len(theta))), rng.normal(0, sd, (200, len(theta)))])
    for day in range(2, 202):
        path[day] += last * path[day - 1] + before * path[day - 2]
    return path[2:].T


def _quasi_cycle_log_likelihood(theta: Any, y: Any) -> Any:
    (last, before, sd), path = _recursion(theta), np.append([0, 0], y)
    shocks = y - np.outer(last, path[1:-1]) - np.outer(before, path[:-2])
    return -(shocks**2).sum(axis=1) / (2 * sd**2) - len(y) * np.log(sd)


def _heavy_tails(theta: Any, rng: Rng) -> Any:
    """400 independent values of Student's t in a plain array, from its centre, scale and degrees of freedom."""
    centre, scale, freedom = _columns(theta)
    return centre + scale * rng.standard_t(freedom, (len(theta), 400))


def _heavy_tails_log_likelihood(theta: Any, y: Any) -> Any:
    centre, scale, freedom = _columns(theta)
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(scale * np.sqrt(freedom))
    return (constant - (freedom + 1) / 2 * np.log1p(((y - centre) / scale) ** 2 / freedom)).sum(axis=1)


def _task(priors: list[Any], truth: tuple[float, ...], model: Any, log_likelihood: Any, **more: Any) -> Hard:
    return Hard(priors, model, log_likelihood=log_likelihood, truth=truth, **more)


def _counts(priors: list[Any], truth: tuple[float, ...], mean: Any) -> Hard:
    return _task(priors, truth, lambda t, rng: rng.poisson(mean(t)), lambda t, y: _poisson(mean(t), y))


TUNED = {
    "year": _task(
        [LogUniform(5, 100), Uniform(0, 2), LogUniform(1, 100)],
        (30, 0.8, 8),
        _year,
        lambda theta, y: _negative_binomial(_season(theta), theta[:, 2:], y),
    ),
    "state-space": _task(
        [Uniform(0, 0.98), Uniform(0.05, 1), Uniform(0.05, 1)], (0.7, 0.5, 0.25), _state_space, _kalman
    ),
    "period": _counts([Uniform(3, 30), Uniform(0, 1.5), LogUniform(2, 50)], (5.3, 0.6, 15), _cycle),
    "wide-priors": _counts(
        [LogUniform(0.01, 10), LogUniform(0.01, 10), LogUniform(0.001, 1), LogUniform(1, 1000)],
        (0.45, 0.2, 0.1, 20),
        _reported,
    ),
    "onset": _task([Uniform(0.1, 0.8), LogUniform(200, 5000)], (0.35, 1500), _onset, _onset_log_likelihood),
    "outbreaks": _task(
        [Uniform(0.05, 0.95), LogUniform(0.02, 5)],
        (0.6, 0.15),
        _outbreaks,
        _outbreaks_log_likelihood,
        compare="wasserstein",
    ),
    "pairs": _task(
        [Uniform(-2, 2), Uniform(-0.95, 0.95)],
        (0.5, 0.7),
        _pairs,
        _pairs_log_likelihood,
        compare="wasserstein",
    ),
    "index-case": _task(
        [Uniform(0.1, 1), Uniform(0.05, 0.5), Uniform(0.1, 0.9)],
        (0.45, 0.25, 0.4),
        _index_case,
        _filtered,
        least=100,
        estimated=True,
    ),
    "phase": _task(
        [Uniform(4, 40), Uniform(0, 0.1), LogUniform(0.05, 1)],
        (11, 0.02, 0.25),
        _phase,
        _phase_log_likelihood,
    ),
    "endemic": _task(
        [LogUniform(1, 50), Uniform(0, 2), Uniform(0, 0.9), LogUniform(1, 100)],
        (6, 0.8, 0.5, 10),
        _endemic,
        _endemic_log_likelihood,
    ),
    "titres": _task(
        [Uniform(0, 1), Uniform(1, 6), LogUniform(0.3, 3)],
        (0.15, 3.5, 0.8),
        _titres,
        _titres_log_likelihood,
        compare="wasserstein",
    ),
    "deaths": _task(
        [Uniform(0.1, 0.8), LogUniform(100, 100_000), LogUniform(0.001, 1), Uniform(0, 15)],
        (0.3, 3000, 0.04, 8),
        _deaths,
        _deaths_log_likelihood,
    ),
    "quasi-cycle": _task(
        [Uniform(4, 40), Uniform(0.3, 0.98), LogUniform(0.1, 10)],
        (12, 0.85, 1),
        _quasi_cycle,
        _quasi_cycle_log_likelihood,
    ),
    "heavy-tails": _task(
        [Uniform(-5, 5), LogUniform(0.2, 5), LogUniform(1, 30)],
        (1, 1.5, 3),
        _heavy_tails,
        _heavy_tails_log_likelihood,
    ),
}
