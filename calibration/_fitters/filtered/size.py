"""Chooses the number of filter particles: the fewest that leave the log-likelihood a noise of about 1.

That noise is the cheapest for each effective draw (Pitt, Silva, Giordani and Kohn 2012). It matters only where the
posterior lies, so a small tempering run finds that region first.
"""

import contextlib
import math
from collections import Counter
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from calibration._errors import RunError
from calibration._evaluation.chunks import Arrays
from calibration._evaluation.filtering.recorders import Filter, Tracer, by_field
from calibration._fitters.posterior import allowed_scores
from calibration._fitters.tempering.smc import Generation, NoSupport, temper
from calibration._simulations import Floats, Simulations, differ

NOISE = 1.0
FEWEST = 16
_TOO_NOISY = 2.0
_POINTS, _REPEATS = 8, 16
_PILOT_POWER = 0.5
_PILOT_CALLS = 40  # For each of its particles.
_GROWTH = 4


class Sizing(NamedTuple):
    """What a filter of this many particles gave near the posterior."""

    particles: int
    noise: float
    hardest: str
    survived: float
    """The effective number of particles at the hardest observation."""


def choose_size(simulations: Simulations, filter: Filter, steps: int) -> Sizing:
    """Starts from the filter's own size. Raises RunError if no affordable size will do."""
    most = max(4096, 16 * steps)
    scores, stuck = _pilot(simulations, filter, 1)
    found = measure(simulations, filter, scores)
    if stuck and found.noise > _TOO_NOISY:
        filter = filter.sized(8 * filter.particles)
        scores, _ = _pilot(simulations, filter, 2)
        found = measure(simulations, filter, scores)
    while found.noise > 1.3 * NOISE and found.particles < most:
        size = min(_needed(found), _GROWTH * found.particles, most)
        found = measure(simulations, filter.sized(size), scores)
    if found.noise > _TOO_NOISY:
        raise RunError(
            collapse(found.hardest, found.particles) + " To go on regardless, set fit.filter_particles."
        )
    size = min(_needed(found), most) if found.noise else 1
    return found._replace(particles=size, survived=max(found.survived * size / found.particles, 1))


def collapse(observation: str, particles: int) -> str:
    return (
        f"The particle filter collapses at {observation}: hardly any of {particles:,} simulated paths come near it. "
        "Check that value. If it is right, the model needs more room there: more noise in the likelihood (such as "
        '"negative-binomial" in place of "poisson", or a fitted sd) or in the process, or wider priors.'
    )


def _needed(found: Sizing) -> int:
    """The variance falls in proportion to the particles."""
    return max(math.ceil(found.particles * (min(found.noise, 10) / NOISE) ** 2), FEWEST)


def measure(simulations: Simulations, filter: Filter, scores: Floats) -> Sizing:
    """From repeated filters at each of these points."""
    name = "filter noise", filter.particles
    scores = simulations.as_before(scores, *name)
    columns = simulations.prior.from_scores(np.repeat(scores, _REPEATS, axis=0))
    simulations.require(len(scores) * _REPEATS)
    found = simulations.run(columns, name, by_field, recorder=Tracer(filter), expect_failure=True).arrays
    if not found:
        raise RunError(f"Every filter fails. {simulations.failure_messages}")
    logs = np.full(len(scores) * _REPEATS, -np.inf)
    logs[found["row"]] = found["log_likelihood"]
    survived = float(np.median(found["survived"]))
    noise = _noise(logs.reshape(len(scores), -1))
    # Where no path of a stochastic model can give an observation, all filters agree on the likelihood's floor.
    noise = np.inf if not survived and filter.particles > 1 else noise
    simulations.progress.update(f"{filter.particles:,} particles leave a noise of {noise:.2g}")
    return Sizing(filter.particles, noise, hardest(found), survived)


def hardest(found: Arrays) -> str:
    """The observation that most filters found hardest."""
    return str(Counter(found["hardest"].tolist()).most_common(1)[0][0])


def _noise(logs: Floats) -> float:
    """The sd of a normal error that would have as many Metropolis moves refused, from rows of repeated estimates.

    Unlike their own sd, it is not swayed by a rare filter that dies out, which does a chain no harm.
    """
    logs = logs[np.isfinite(logs).any(axis=1)]
    if not len(logs):
        return np.inf
    if not differ(logs, logs[:, :1]).any():
        return 0.0
    ordered = np.sort(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
    smaller = ordered @ np.arange(_REPEATS)[::-1] / math.comb(_REPEATS, 2)  # The mean of each pair's lesser.
    return float(max(-np.sqrt(2) * ndtri((smaller / ordered.mean(axis=1)).mean() / 2), 1e-9))


class _Stuck(Exception):
    """The filter's noise has brought the pilot to a halt."""


def _pilot(simulations: Simulations, filter: Filter, attempt: int) -> tuple[Floats, bool]:
    """Points in or near the posterior, as normal scores, and whether the search for them got stuck."""
    prior, requests = simulations.prior, count()
    particles = min(30 + 10 * len(prior.names), 100)
    budget = max(min(_PILOT_CALLS * particles, simulations.left // 8), particles)
    seen: list[Generation] = []

    def watch(generation: Generation) -> None:
        seen.append(generation)
        if generation.moves > 4 and generation.acceptance < 0.08:
            raise _Stuck

    with simulations.step(f"pilot {attempt}", replace(simulations.problem, targets=filter)) as pilot:

        def likelihood(scores: Floats) -> Floats:
            scores[:] = pilot.as_before(scores, request := next(requests), rows=len(scores))
            return pilot.log_likelihoods(prior.from_scores(scores), request)

        rng, stuck = pilot.rng("pilot"), True
        how = {"particles": particles, "allowed": allowed_scores(prior), "budget": budget, "watch": watch}
        try:
            with contextlib.suppress(_Stuck):
                found = temper(likelihood, len(prior.names), rng, power=_PILOT_POWER, **how)  # type: ignore[arg-type]
                seen, stuck = found.generations, found.power < _PILOT_POWER
        except NoSupport:
            return prior.draw(_POINTS, rng), True
    last = seen[-1].particles
    better = np.argsort(-last.log_likelihoods, kind="stable")[: max(len(last.scores) // 2, 1)]
    return last.scores[better[np.linspace(0, len(better) - 1, _POINTS).astype(int)]], stuck
