"""Adaptive tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), over standard normal scores.

The likelihood's power rises from 0 in steps that each keep a share of the effective sample. After each step the
particles are resampled, and moved until they have mostly forgotten where they began.

A particle keeps the log-likelihood that it was accepted with. So a noisy likelihood whose mean is right gives
the right posterior and evidence too (Andrieu and Roberts 2009), if the particles can still move.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibration._fitters.tempering.evidence import Estimate, block_inflation, bridge, error_of_mean
from calibration._fitters.tempering.mixture import Floats
from calibration._fitters.tempering.moves import (
    Allowed,
    Counted,
    MetropolisKernel,
    Particles,
    autocorrelation,
    drift,
)
from results._internal import effective_size, systematic

_AUTOCORRELATION, _FINAL_AUTOCORRELATION = 0.4, 0.1
_REFITS = (4, 12, 36)  # The moves after which a slow generation fits its mixture afresh.
_TAIL_ROUNDS, _TAIL_MOVES = 4, 12
_DRIFT = 3.3  # In standard errors.
_MOST_GENERATIONS = 500
_MOST_PRIOR_ROUNDS = 30
_MOST_CONSTRAINT_DRAWS = 5_000_000


class NoSupport(Exception):
    """Too few draws from the prior are allowed and have a likelihood above zero."""


class Generation(NamedTuple):
    """The particles at one power. `mixed` says that their correlation with their start fell far enough."""

    power: float
    particles: Particles
    calls: int
    moves: int
    acceptance: float
    autocorrelation: float
    mixed: bool
    drifting: bool = False

    @property
    def effective_size(self) -> float:
        """The number of independent draws whose means would be as precise, judged by blocks of neighbours."""
        scores = self.particles.scores
        # Each ratio is noisy, so take their mean, and never less than the copies alone imply.
        inflation = np.mean([block_inflation(column) for column in scores.T])
        copies = np.unique(scores[:, 0], return_counts=True)[1]
        return float(
            min(len(scores) / (inflation if self.autocorrelation > 0.2 else 1), effective_size(copies))
        )


@dataclass(frozen=True)
class Tempered:
    """Equally weighted particles. `power` is short of the one asked for only if the budget ran out.

    The evidence is the mean of the likelihood to that power, over the prior within the constraints. It is
    estimated twice: `by_weights` from the steps' weights, and `by_bridge` from the last moves.
    """

    generations: list[Generation]
    by_weights: Estimate
    by_bridge: Estimate

    @property
    def scores(self) -> Floats:
        return self.generations[-1].particles.scores

    @property
    def log_likelihoods(self) -> Floats:
        return self.generations[-1].particles.log_likelihoods

    @property
    def weights(self) -> Floats:
        return np.full(len(self.scores), 1 / len(self.scores))

    @property
    def power(self) -> float:
        return self.generations[-1].power

    @property
    def log_evidence(self) -> Estimate:
        """The more precise estimate. Its error takes in any gap between the two that theirs do not explain."""
        best, other = sorted([self.by_weights, self.by_bridge], key=lambda each: each.error)
        gap = abs(best.value - other.value) - 2.5 * other.error
        return Estimate(best.value, max(best.error, gap))


def temper(
    log_likelihood: Callable[[Floats], Floats],
    size: int,
    rng: np.random.Generator,
    *,
    particles: int = 1000,
    early: int | None = None,
    allowed: Allowed | None = None,
    power: float = 1.0,
    budget: int | None = None,
    watch: Callable[[Generation], None] = lambda generation: None,
) -> Tempered:
    """Sample the standard normal in `size` dimensions, times the likelihood to `power`, where it is `allowed`.

    Both functions take a row of scores for each point. `log_likelihood` sees only allowed rows, at most `budget`
    in all, and may give NaN or minus infinity for a likelihood of zero. A costly one may be spared by
    having only `early` particles until the last power.
    """
    likelihood = Counted(log_likelihood, allowed, np.inf if budget is None else budget)
    early = min(early or particles, particles)
    current, possible, within = _from_prior(likelihood, size, early, rng)
    generations = [Generation(0.0, current, likelihood.calls, 0, 1.0, 0.0, True)]
    kernel, value, variance = MetropolisKernel(likelihood, rng), possible.value, possible.error**2
    # A mixture in few dimensions is learned from few particles, so the steps can be longer.
    keep = float(np.clip(max(125 * size, 250) / early, 0.25, 0.5))
    while (
        generations[-1].power < power
        and likelihood.left >= particles
        and len(generations) < _MOST_GENERATIONS
    ):
        last = generations[-1]
        relative = last.particles.log_likelihoods - last.particles.log_likelihoods.max()
        reached = _next_power(relative, last.power, power, keep)
        weights = np.exp((reached - last.power) * relative)
        value += np.log(weights.mean()) + (reached - last.power) * last.particles.log_likelihoods.max()
        # What the moves leave unforgotten makes one step's error recur in the next.
        recurrence = (1 + min(last.autocorrelation, 0.95)) / (1 - min(last.autocorrelation, 0.95))
        variance += recurrence * (error_of_mean(weights) / weights.mean()) ** 2
        final = reached == power
        count = particles if final else early
        affordable = likelihood.left / count / (1 if final else 6)
        most = int(max(min((20 + 4 * size) * (3 if final else 1), affordable), 1))
        weights /= weights.sum()
        generations.append(_resample_and_move(kernel, last.particles, weights, count, reached, final, most))
        watch(generations[-1])
    by_bridge = Estimate(0.0, np.inf)
    if generations[-1].power == power:
        found = bridge(kernel.log_ratios(generations[-1].particles, power), np.concatenate(kernel.jumps))
        # Particles that remember their start keep some of its bias, which no spread among them shows.
        errors = [found.error, within.error, generations[-1].autocorrelation / 2]
        by_bridge = Estimate(found.value - within.value, float(np.linalg.norm(errors)))
    return Tempered(generations, Estimate(float(value), float(np.sqrt(variance))), by_bridge)


def _resample_and_move(
    kernel: MetropolisKernel,
    weighted: Particles,
    weights: Floats,
    count: int,
    power: float,
    final: bool,
    most: int,
) -> Generation:
    """Move until the particles have forgotten their ancestors, and at the last power their mixture's sample too."""
    calls = kernel.log_likelihood.calls
    ancestors = systematic(weights, count, kernel.rng)
    kernel.fit(weighted, weights, ancestors, power)
    start = fitted_to = current = weighted.take(ancestors)
    goal = max(_FINAL_AUTOCORRELATION if final else _AUTOCORRELATION, min(3 / np.sqrt(count), 0.5))
    acceptances: list[float] = []
    for moves in range(1, most + 1):
        current, accepted = kernel.move(current, power)
        acceptances.append(accepted)
        left = autocorrelation(start, current)
        exploring = moves < _REFITS[0] and kernel.sees_new_peak(current, power)
        if moves == most or kernel.log_likelihood.left < count:
            break
        if exploring or (moves in _REFITS and left > 1.5 * goal):
            kernel.refit(current, power)
            fitted_to = current
        elif left <= goal and (not final or autocorrelation(fitted_to, current) <= 2 * goal):
            break
    drifting = final and drift(start, current) > _DRIFT
    while drifting and moves + _REFITS[0] <= most and kernel.log_likelihood.left >= _REFITS[0] * count:
        # The weights missed part of the posterior, as they miss a funnel's neck. Double the moves until it is filled.
        earlier, span = current, min(moves, most - moves, kernel.log_likelihood.left / count)
        for _ in range(max(int(span) // _REFITS[0], 1)):
            kernel.refit(current, power)
            for _ in range(_REFITS[0]):
                current, accepted = kernel.move(current, power)
                acceptances.append(accepted)
        moves, left = len(acceptances), autocorrelation(start, current)
        drifting = drift(earlier, current) > _DRIFT / 2
    # Correlations say little of a funnel's tails. Each new fit knows them a little further out, and slides fill them.
    for _ in range(_TAIL_ROUNDS if final else 0):
        if not kernel.is_warped or kernel.log_likelihood.left < _TAIL_MOVES * count:
            break
        kernel.refit(current, power)
        for _ in range(_TAIL_MOVES):
            current, accepted = kernel.move(current, power, slide_share=0.7)
            acceptances.append(accepted)
        moves, left = len(acceptances), autocorrelation(start, current)
    calls = kernel.log_likelihood.calls - calls
    return Generation(power, current, calls, moves, float(np.mean(acceptances)), left, left <= goal, drifting)


def _next_power(relative: Floats, power: float, final: float, keep: float) -> float:
    """The power at which the effective share of the particles falls to `keep`, found by bisecting its logarithm."""

    def kept(step: float) -> float:
        return effective_size(np.exp(step * relative)) / len(relative)

    if kept(final - power) >= 0.8 * keep:  # A last short step would cost as much as any.
        return final
    low, high = np.log(0.1 / -relative.min()), np.log(final - power)
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if kept(np.exp(middle)) >= keep else (low, middle)
    return float(max(power + np.exp(low), np.nextafter(power, 1)))


def _from_prior(
    likelihood: Counted, size: int, count: int, rng: np.random.Generator
) -> tuple[Particles, Estimate, Estimate]:
    """Draws whose likelihood is above zero; the log of their share; and that of the share that is allowed."""
    found: list[Particles] = []
    tried = possible = 0
    while possible < count / 2 and len(found) < _MOST_PRIOR_ROUNDS and likelihood.left >= count:
        scores, _ = _allowed_draws(likelihood.allowed, size, count, rng)
        values = likelihood(scores)
        found.append(Particles(scores, values).take(np.isfinite(values)))
        tried, possible = tried + count, possible + len(found[-1].scores)
    if possible < min(size + 3, count):
        raise NoSupport(f"{possible} of {tried:,} draws from the priors have a likelihood above zero")
    joined = Particles.join(found)
    within = _allowed_draws(likelihood.allowed, size, 20_000, rng, needed=1)[1]
    return joined, _log_share(possible, tried), within


def _allowed_draws(
    allowed: Allowed | None, size: int, count: int, rng: np.random.Generator, needed: int | None = None
) -> tuple[Floats, Estimate]:
    """`count` draws, or `needed` if they are rare, and the log of the prior's share that is allowed."""
    if allowed is None:
        return rng.standard_normal((needed or count, size)), Estimate(0.0, 0.0)
    kept: list[Floats] = []
    found = tried = 0
    while found < count and (tried < _MOST_CONSTRAINT_DRAWS / 10 or found < (needed or count)):
        scores = rng.standard_normal((min(max(count, tried), 100_000), size))
        kept.append(scores[allowed(scores)])
        found, tried = found + len(kept[-1]), tried + len(scores)
        if tried >= _MOST_CONSTRAINT_DRAWS and found < 1e-5 * tried:
            raise NoSupport(f"{found} of {tried:,} draws from the priors meet the constraints")
    return np.concatenate(kept)[:count], _log_share(found, tried)


def _log_share(found: int, tried: int) -> Estimate:
    return Estimate(float(np.log(found / tried)), float(np.sqrt(1 / found - 1 / tried)))
