"""Finds the targets whose output is the same whenever the parameters are, by simulating some particles twice."""

from typing import NamedTuple

import numpy as np

from calibration._evaluation.recorders import every_record
from calibration._fitters.abc.sampling import Floats, Sampler

_PAIRS = 16


class Repeats(NamedTuple):
    """`noisy` says whether any target has noise. `exact` names those that follow the parameters without any."""

    noisy: bool
    exact: list[str]


def repeats(sampler: Sampler) -> Repeats | None:
    """Uses the part of the budget that is kept for predictions, and gives None if that is too small."""
    settings, targets, count = sampler.settings, sampler.problem.targets, _PAIRS
    if settings.max_simulations and sampler.budget:
        spare = settings.max_simulations - sampler.budget * settings.abc_stages
        count = min(count, spare // 4)
    if count < 3:
        return None
    # Noise may show only near the data, or only away from them.
    near, away = sampler.history[-1].scores[: count - count // 2], sampler.history[0].scores[: count // 2]
    starts = np.cumsum([0, *(target.comparison.width for target in targets.targets)])[:-1]
    pairs = np.empty((0, 2, targets.width))
    for number, scores in enumerate((near[:1], np.concatenate([near[1:], away]))):
        pairs = np.concatenate([pairs, _twice(sampler, scores, number)])
        differs = ~np.isclose(pairs[:, 0], pairs[:, 1], rtol=1e-13, atol=0).all(axis=0)
        noisy = np.logical_or.reduceat(differs, starts)
        if noisy.all():
            return Repeats(True, [])
    if len(pairs) < 2:
        return None
    # An output with few values may repeat by chance.
    varied = [len(np.unique(own, axis=0)) > 2 for own in np.split(pairs[:, 0], starts[1:], axis=1)]
    exact = [name for name, each in zip(targets.names, varied & ~noisy, strict=True) if each]
    return Repeats(bool(noisy.any()), exact)


def _twice(sampler: Sampler, scores: Floats, number: int) -> Floats:
    """Records as (particle, run, column), for the particles whose two runs both succeeded."""
    prior, targets, evaluator = sampler.problem.prior, sampler.problem.targets, sampler.evaluator
    columns, rows = prior.from_scores(np.repeat(scores, 2, axis=0)), np.arange(2 * len(scores))
    family = evaluator.family("repeats", number)
    found = evaluator.run(
        columns, prior.fixed, family, rows, targets, every_record, expect_failure=True
    ).arrays
    records = np.full((len(rows), targets.width), np.nan)
    if found:
        records[found["row"]] = found["record"]
    pairs = records.reshape(len(scores), 2, -1)
    return pairs[np.isfinite(pairs).all(axis=(1, 2))]
