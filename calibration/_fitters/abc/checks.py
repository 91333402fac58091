"""The checks that an ABC fit makes of itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.abc.noise import Repeats, repeats
from calibration._fitters.abc.sampling import Floats, Sampler
from calibration._fitters.abc.tails import lost_tails
from calibration._fitters.abc.threshold import (
    SETTLED,
    blur_check,
    exactness_check,
    on_own_scales,
    threshold_check,
)
from calibration._fitters.base import Why
from calibration._fitters.fixed_seed import fixed_seed_check
from calibration._fitters.posterior import has_spread
from results._internal import effective_size, mean_and_sd
from targets._internal import Check

ENOUGH_PARTICLES = Check("enough-particles", "There are enough particles", "fit")

_ROUGH_SD = 0.18  # The standard error of a posterior sd, as a share of it.


def run_checks(
    sampler: Sampler, scores: Floats, weights: Floats, adjusted: bool
) -> tuple[list[Check], list[Check]]:
    """The checks whose failure may leave the posterior too wide, and those whose failure only narrows it."""
    values = on_own_scales(sampler, scores)
    checks = [*_schedule(sampler), _particles(values, weights)]
    if sampler.targets.likelihoods:
        found = repeats(sampler)
        seeded = [fixed_seed_check(sampler.simulations.problem.adapter)] if found and not found.noisy else []
        return [exactness_check(sampler, stochastic=bool(found and found.noisy)), *checks], seeded
    if sampler.stopped.why != Why.EXACT and not np.ptp(sampler.history[0].distances):
        failure = (
            f"Every simulation from the priors is at the same distance, {sampler.history[0].threshold:.4g}, so the "
            "result is only the prior. Check that the simulator uses the parameters, and the priors' ranges."
        )
        return [
            Check("distance-responds", "The distance responds to the parameters", "model").verdict(failure)
        ], []
    settled = threshold_check(sampler, values, weights, adjusted)
    noise = _noise(repeats(sampler), settled)
    checks.append(_floor(sampler))
    narrowing = [noise] if noise.failed or settled.failed else [noise, _tails(sampler)]
    if adjusted and not noise.failed:
        checks.append(blur_check(sampler, values, weights, scores - sampler.history[-1].scores))
    if noise.failed and settled.failed:
        why = "Without noise, the posterior narrows for as long as the threshold falls."
        return [noise, SETTLED.skipped(why), *checks], []
    return [settled, *checks], narrowing


def _schedule(sampler: Sampler) -> list[Check]:
    given, done = sampler.settings.thresholds or sampler.settings.percentiles, len(sampler.history) - 1
    if not given:
        return []
    failure = None
    if done < len(given) and sampler.stopped.why != Why.GENERATIONS:
        failure = (
            f"Only {done} of the {len(given)} thresholds were reached, because {sampler.stopped.reason}. "
            "Give the fit more room, or end the schedule sooner."
        )
    return [Check("schedule", "The given thresholds were reached", "fit").verdict(failure)]


def _particles(values: Mapping[str, NDArray[Any]], weights: Floats) -> Check:
    size, failure = effective_size(weights), None
    if size < max(50, 10 * len(values), 0.1 * len(weights)):
        failure = (
            f"The effective sample size is only {size:.0f} of {len(weights)} particles, "
            "so estimates and intervals are rough. Use more particles."
        )
    elif rough := [name for name, column in values.items() if _sd_error(column, weights) > _ROUGH_SD]:
        failure = (
            f"The sd of {', '.join(rough)} rests on a few heavy particles in the posterior's tail, so it is "
            f"rough despite an effective sample size of {size:.0f}. Use more particles."
        )
    return ENOUGH_PARTICLES.verdict(failure)


def _sd_error(column: NDArray[Any], weights: Floats) -> float:
    """By the delta method."""
    if not has_spread(column, weights):
        return 0.0
    mean, sd = mean_and_sd(column, weights)
    return float(np.sqrt(weights**2 @ (((column - mean) / sd) ** 2 - 1) ** 2) / 2)


def _tails(sampler: Sampler) -> Check:
    check, lost = Check("tails", "The last generation kept the posterior's tails", "fit"), lost_tails(sampler)
    if lost is None:
        return check.skipped("The earlier generations have too few particles near the data to tell.")
    failure = (
        f"The last generation has lost a tail of {', '.join(lost)}: by the nearest particles of earlier ones, the sd "
        f"is up to {max(lost.values(), default=1):.1f} times as large, so the interval is too narrow. "
        "Use several times as many particles."
    )
    return check.verdict(failure if lost else None)


def _floor(sampler: Sampler) -> Check:
    settings, history, last = sampler.settings, sampler.history, sampler.history[-1]
    stalled = sampler.stopped.why == Why.STALLED and last.distances.min() > 0.9 * last.threshold
    comparable = (
        len(history) >= 5 and sampler.sample is None and not (settings.thresholds or settings.percentiles)
    )
    failure = None
    if stalled or (comparable and last.threshold > 0.98 * history[-4].threshold > 0):
        failure = (
            f"The fit stalled: distances have a floor near {last.distances.min():.4g}, so the model does not come "
            "closer to the data than that. If the simulator leaves out noise that the data have, the intervals are "
            "too narrow: simulate that noise, or compare by a likelihood."
        )
    return Check("distance-floor", "The distance has no floor", "fit").verdict(failure)


def _noise(found: Repeats | None, settled: Check) -> Check:
    """A target without noise beside noisy ones does harm only if it is still squeezing the posterior."""
    check = Check("fresh-noise", "The simulator makes fresh noise in each run", "fit")
    if found is None:
        return check.skipped("No repeated simulations were to be had within max_simulations.")
    if found.noisy and not (found.exact and settled.failed):
        return check
    output = ", ".join(f"'{each}'" for each in found.exact[:5]) if found.noisy else "output"
    return check.verdict(
        f"The simulator repeats itself: the same parameters give the same {output} every time. Compared by a "
        "distance, that makes the intervals too narrow, since they shrink with the threshold whatever the data say. "
        "If it sets its own seed, draw from the rng that it is given instead. If it is deterministic, simulate the "
        'data\'s noise, or compare by a likelihood with method = "tempering" or "mle".',
    )
