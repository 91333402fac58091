"""Chooses each ABC generation's threshold, or says why there should be no more."""

from typing import NamedTuple

import numpy as np

from calibration._fitters.abc.sampling import Floats, Sampler
from calibration._fitters.base import Stop, Why


class Step(NamedTuple):
    """A generation aims for `threshold`. If it is cut short, one below `ceiling` will do."""

    threshold: float
    ceiling: float


def next_step(sampler: Sampler, distances: Floats) -> Step | None:
    """`distances` are the last generation's, on today's scale. None means that `stop` is set."""
    settings, done = sampler.settings, len(sampler.history) - 1
    given = settings.thresholds
    if settings.percentiles:
        given = np.percentile(
            sampler.history[0].distances, settings.percentiles, method="inverted_cdf"
        ).tolist()
    if not sampler.stop and settings.generations and done >= settings.generations:
        sampler.stop = Stop(Why.GENERATIONS, f"all {done} generations are done")
    if not sampler.stop and given and done >= len(given):
        sampler.stop = Stop(Why.SCHEDULE, f"all {done} thresholds of the schedule are done")
    if sampler.stop:
        return None
    return Step(given[done], -np.inf) if given else _adaptive(sampler, distances)


def _adaptive(sampler: Sampler, distances: Floats) -> Step | None:
    largest = float(distances.max())
    threshold = float(np.quantile(distances, sampler.settings.quantile, method="inverted_cdf"))
    if sampler.targets.likelihoods:
        if sampler.history[-1].threshold <= sampler.least_distance:
            reason = "the posterior is exact: particles were accepted in proportion to their likelihood"
            sampler.stop = Stop(Why.EXACT, reason)
            return None
        return Step(max(threshold, sampler.least_distance - 0.2), largest)
    if threshold == largest:  # Ties: step down to the next distance that occurs.
        threshold = float(distances[distances < largest].max(initial=distances.min()))
    low, typical, high = np.percentile(sampler.history[0].distances, [25, 50, 75])
    if distances.min() >= 0 and largest <= 1e-12 * abs(typical):
        sampler.stop = Stop(Why.EXACT, "the posterior is exact: every particle matches the data")
    elif largest - distances.min() <= 1e-4 * min(abs(largest), 100 * (high - low)):
        sampler.stop = Stop(
            Why.STALLED, f"the fit stalled: the distance does not fall below {distances.min():.6g}"
        )
    return None if sampler.stop else Step(threshold, largest)
