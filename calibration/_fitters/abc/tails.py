"""Whether the last generation has lost a tail of the posterior.

Proposals gather where particles are likeliest to be accepted. A long tail then rests on a few heavy particles, or
on none, and the last generation alone cannot show that. Earlier ones proposed more widely, and their nearest
particles are a second sample of nearly the same posterior.
"""

import numpy as np

from calibration._fitters.abc.sampling import RESIDUALS_KEPT, Population, Sampler
from calibration._fitters.abc.threshold import on_own_scales
from calibration._fitters.abc.threshold_bias import threshold_bias
from calibration._fitters.posterior import has_spread
from results._internal import effective_size, mean_and_sd, normalised

_LOST = 1.35
_FEWEST = 50
_MOST = 2000


def lost_tails(sampler: Sampler) -> dict[str, float] | None:
    """The parameters whose sd is much larger by the earlier generations, and how many times. None if unknown."""
    history, last = sampler.history, sampler.history[-1]
    if len(history) < 4:
        return None
    nearest = [_nearest(sampler, back) for back in range(1, min(len(history), RESIDUALS_KEPT))]
    nearest = [each for each in nearest if len(each)]
    weights = normalised(np.concatenate([each.weights * effective_size(each.weights) for each in nearest]))
    final = on_own_scales(sampler, last.scores)
    names = [name for name, column in final.items() if has_spread(column, last.weights)]
    if effective_size(weights) < _FEWEST:
        return None
    if not names:
        return {}
    earlier = on_own_scales(sampler, np.concatenate([each.scores for each in nearest]))
    values = np.column_stack([earlier[name] for name in names]).astype(float)
    residuals = np.concatenate([each.residuals for each in nearest])
    distances = np.concatenate([each.distances / (np.abs(each.distances).max() or 1) for each in nearest])
    widening = threshold_bias(values, values, weights, residuals, distances).widening
    ratios = {
        name: mean_and_sd(column, weights)[1] / own / mean_and_sd(final[name], last.weights)[1]
        for name, column, own in zip(names, values.T, widening, strict=True)
    }
    return {name: ratio for name, ratio in ratios.items() if ratio > _LOST}


def _nearest(sampler: Sampler, back: int) -> Population:
    """A generation's particles within the last threshold but one, or as large a share if the metric adapts."""
    population, limit = sampler.history[-1 - back], sampler.history[-2].threshold
    if sampler.sample is not None:
        limit = np.quantile(population.distances, sampler.settings.quantile ** (back - 1))
    return population.take(np.flatnonzero(population.distances <= limit)[:_MOST])
