"""Finds the targets whose output is the same whenever the parameters are, by simulating some particles twice."""

from typing import NamedTuple

import numpy as np

from calibration._fitters.abc.sampling import Sampler
from calibration._simulations import differ

_PAIRS = 16


class Repeats(NamedTuple):
    """`noisy` says whether any target has noise. `exact` names those that follow the parameters without any."""

    noisy: bool
    exact: list[str]


def repeats(sampler: Sampler) -> Repeats | None:
    """Simulate some particles twice, from the budget's reserve. Gives None if that is too small."""
    spare, targets = sampler.simulations.with_budget(sampler.simulations.reserve), sampler.targets
    if (count := min(_PAIRS, spare.left // 4)) < 3:
        return None
    # Noise may show only near the data, or only away from them.
    near, away = sampler.history[-1].scores[: count - count // 2], sampler.history[0].scores[: count // 2]
    starts = np.cumsum([0, *(target.comparison.width for target in targets.targets)])[:-1]
    pairs = np.empty((0, 2, targets.width))
    for number, scores in enumerate((near[:1], np.concatenate([near[1:], away]))):
        twice = np.stack(spare.repeats(sampler.prior.from_scores(scores), number), axis=1)
        pairs = np.concatenate([pairs, twice[np.isfinite(twice).all(axis=(1, 2))]])
        noisy = np.logical_or.reduceat(differ(pairs[:, 0], pairs[:, 1]).any(axis=0), starts)
        if noisy.all():
            return Repeats(True, [])
    if len(pairs) < 2:
        return None
    # An output with few values may repeat by chance.
    varied = [len(np.unique(own, axis=0)) > 2 for own in np.split(pairs[:, 0], starts[1:], axis=1)]
    exact = [name for name, each in zip(targets.names, varied & ~noisy, strict=True) if each]
    return Repeats(bool(noisy.any()), exact)
