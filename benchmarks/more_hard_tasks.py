"""Nine more hard problems with exact posteriors. No choice in the emulator was tuned on those in `LEFT_ASIDE`.

Once one has led to a change, it moves to `ALSO_TUNED`, and needs a successor.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammainc, logsumexp

from benchmarks.hard_tasks import _columns, _counts, _negative_binomial, _task
from benchmarks.sbibm_tasks import Rng
from priors import LogUniform, Uniform


def _weekday_mean(theta: Any) -> Any:
    (first, growth, weekend, _), days = _columns(theta), np.arange(84)
    return first * np.exp(growth * days) * np.where(days % 7 > 4, weekend, 1)


def _weekday(theta: Any, rng: Rng) -> Any:
    """84 negative binomial counts, from the first day's, the growth rate, weekend reporting and the dispersion."""
    return rng.poisson(rng.gamma(theta[:, 3:], _weekday_mean(theta) / theta[:, 3:]))


def _lockdown(theta: Any) -> Any:
    """The means of 80 Poisson counts that grow until a lockdown, from its day, the two rates and the peak."""
    day, growth, decline, peak = _columns(theta)
    since = np.arange(80) - day
    return peak * np.exp(np.minimum(growth * since, -decline * since)) + 0.1


def _eggs(theta: Any, rng: Rng) -> Any:
    """250 egg counts, from the share of people who are never exposed, and the rest's mean and dispersion."""
    (unexposed, mean, k), shape = _columns(theta), (len(theta), 250)
    return rng.poisson(rng.gamma(k, mean / k, shape)) * (rng.random(shape) > unexposed)


def _eggs_log_likelihood(theta: Any, y: Any) -> Any:
    (unexposed, mean, k), (eggs, times) = _columns(theta), np.unique(y, return_counts=True)
    exposed = np.log1p(-unexposed) + stats.nbinom.logpmf(eggs, k, k / (k + mean))
    return np.where(eggs == 0, np.logaddexp(exposed, np.log(unexposed)), exposed) @ times


def _regimes(theta: Any, rng: Rng) -> Any:
    """150 Poisson counts that switch unseen between two levels, from that chance, the lower and their ratio."""
    switch, low, ratio = _columns(theta)
    high = (rng.random((len(theta), 150)) < switch).cumsum(axis=1) % 2
    return rng.poisson(low * ratio**high)


def _forward(theta: Any, y: Any) -> Any:
    switch, low, ratio = theta.T
    high, total = 0.0, 0.0
    for count in y:
        high = high + switch * (1 - 2 * high)
        if_low = np.log1p(-high) + count * np.log(low) - low
        if_high = np.log(high) + count * np.log(low * ratio) - low * ratio
        either = np.logaddexp(if_low, if_high)
        high, total = np.exp(if_high - either), total + either
    return total


def _drift(theta: Any, rng: Rng) -> Any:
    """120 measurements of a random walk from 0, by its drift, its steps' sd and that of the measurements."""
    drift, step, measured = _columns(theta)
    return rng.normal(rng.normal(drift, step, (len(theta), 120)).cumsum(axis=1), measured)


def _drift_log_likelihood(theta: Any, y: Any) -> Any:
    drift, step, measured = theta.T
    mean, variance, total = 0, 0, 0
    for value in y:
        mean, variance = mean + drift, variance + step**2
        spread = variance + measured**2
        total -= ((value - mean) ** 2 / spread + np.log(spread)) / 2
        mean, variance = mean + variance / spread * (value - mean), variance * measured**2 / spread
    return total


def _load(theta: Any, since: Any) -> Any:
    rise, fall, peak = _columns(theta)
    return np.maximum(peak + np.minimum(rise * since, -fall * since), 0)


def _viral_load(theta: Any, rng: Rng) -> Any:
    """40 noisy log viral loads that peak on one of 12 days, from the rise, the fall and the peak."""
    return rng.normal(_load(theta, np.arange(40) - 8 - rng.integers(12, size=(len(theta), 1))), 0.5)


def _viral_load_log_likelihood(theta: Any, y: Any) -> Any:
    squares = [((y - _load(theta, np.arange(40) - 8 - day)) ** 2).sum(axis=1) for day in range(12)]
    return logsumexp(-2 * np.array(squares), axis=0)


def _paired_titres(theta: Any, rng: Rng) -> Any:
    """200 people's log titres before and after a season, from the attack rate, the boost and the assay's sd."""
    (attack, boost, sd), shape = _columns(theta), (len(theta), 200)
    before = rng.normal(3, 1, shape)
    return np.stack([before, rng.normal(before + boost * (rng.random(shape) < attack), sd)], axis=2)


def _paired_titres_log_likelihood(theta: Any, y: Any) -> Any:
    (attack, boost, sd), rise = _columns(theta), y[:, 1] - y[:, 0]
    boosted, same = np.log(attack) - ((rise - boost) / sd) ** 2 / 2, np.log1p(-attack) - (rise / sd) ** 2 / 2
    return (np.logaddexp(boosted, same) - np.log(sd)).sum(axis=1)


def _incubation(theta: Any, rng: Rng) -> Any:
    """150 gamma incubation periods, rounded up to whole days, from their mean and shape."""
    mean, shape = _columns(theta)
    return np.ceil(rng.gamma(shape, mean / shape, (len(theta), 150)))


def _incubation_log_likelihood(theta: Any, y: Any) -> Any:
    (mean, shape), (days, times) = _columns(theta), np.unique(y, return_counts=True)
    chances = gammainc(shape, days * shape / mean) - gammainc(shape, (days - 1) * shape / mean)
    return np.log(np.maximum(chances, 1e-300)) @ times


def _prevalence(theta: Any) -> Any:
    """An SIS model's prevalence at 100 weekly surveys, from its growth rate, its endemic level and its start."""
    growth, endemic, first = _columns(theta)
    return endemic / (1 + (endemic / first - 1) * np.exp(-growth * np.arange(100)))


ALSO_TUNED = {
    "paired-titres": _task(
        [Uniform(0, 1), Uniform(0.5, 5), LogUniform(0.1, 2)],
        (0.25, 2, 0.5),
        _paired_titres,
        _paired_titres_log_likelihood,
        compare="wasserstein",
    ),
}
LEFT_ASIDE = {
    "weekday": _task(
        [LogUniform(2, 200), Uniform(-0.05, 0.05), Uniform(0.1, 1.5), LogUniform(1, 100)],
        (20, 0.02, 0.6, 12),
        _weekday,
        lambda theta, y: _negative_binomial(_weekday_mean(theta), theta[:, 3:], y),
    ),
    "lockdown": _counts(
        [Uniform(10, 70), Uniform(0.02, 0.4), Uniform(0, 0.2), LogUniform(10, 1000)],
        (32, 0.15, 0.05, 80),
        _lockdown,
    ),
    "eggs": _task(
        [Uniform(0, 0.9), LogUniform(1, 200), LogUniform(0.1, 10)],
        (0.4, 25, 0.9),
        _eggs,
        _eggs_log_likelihood,
        compare="wasserstein",
    ),
    "regimes": _task(
        [LogUniform(0.01, 0.5), LogUniform(1, 30), Uniform(1, 6)], (0.1, 5, 2.5), _regimes, _forward
    ),
    "drift": _task(
        [Uniform(-0.5, 0.5), LogUniform(0.05, 2), LogUniform(0.05, 2)],
        (0.1, 0.3, 0.5),
        _drift,
        _drift_log_likelihood,
    ),
    "viral-load": _task(
        [Uniform(0.5, 4), Uniform(0.1, 2), Uniform(3, 10)],
        (1.5, 0.5, 7),
        _viral_load,
        _viral_load_log_likelihood,
    ),
    "incubation": _task(
        [Uniform(2, 15), LogUniform(1, 20)],
        (6, 4),
        _incubation,
        _incubation_log_likelihood,
        compare="wasserstein",
    ),
    "prevalence": _task(
        [Uniform(0.02, 0.5), Uniform(0.05, 0.9), LogUniform(1e-4, 0.05)],
        (0.12, 0.3, 0.005),
        lambda theta, rng: rng.binomial(100, _prevalence(theta)),
        lambda theta, y: np.log(_prevalence(theta)) @ y + np.log1p(-_prevalence(theta)) @ (100 - y),
    ),
}
