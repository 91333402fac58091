"""Finds outputs that have no noise. Their likelihood is a spike, which each round would only sharpen."""

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.emulator.regression import Floats
from calibration._simulations import differ
from targets._internal import Check

_PAIRS = 5
_TOLERANCE = 0.01  # Of an output's range between quartiles, under the priors.


def with_twins(scores: Floats) -> Floats:
    """The first few rows come in equal pairs."""
    return np.vstack([scores[:_PAIRS].repeat(2, axis=0), scores[2 * _PAIRS :]])


def twins_first(inputs: Floats) -> NDArray[np.intp] | None:
    """An order of some runs that starts with pairs at equal parameters, if they have enough of those."""
    order = np.lexsort(inputs.T)
    equal = (inputs[order[1:]] == inputs[order[:-1]]).all(axis=1)
    starts = np.flatnonzero(equal & ~np.append(False, equal[:-1]))[:_PAIRS]
    pairs = order[np.add.outer(starts, [0, 1]).ravel()]
    return np.append(pairs, np.setdiff1d(order, pairs)) if len(starts) == _PAIRS else None


def missing_noise(outputs: Floats) -> Floats:
    """The sd to lend each output: above 0 if twins always agree on it, though other simulations seldom do."""
    if len(outputs) < 2 * _PAIRS:
        return np.zeros(outputs.shape[1])
    first, second = outputs[: 2 * _PAIRS : 2], outputs[1 : 2 * _PAIRS : 2]
    noisy = differ(first, second)[~np.isnan(first + second)[:, 0]]
    others = outputs[2 * _PAIRS :][~np.isnan(outputs[2 * _PAIRS :, 0])]
    if len(noisy) < 2 or len(others) < 10:
        return np.zeros(outputs.shape[1])
    ordered = np.sort(others, axis=0)
    varied = (ordered[1:] > ordered[:-1]).mean(axis=0) > 0.9
    varied |= not noisy.any() and len(np.unique(others, axis=0)) > 0.7 * len(
        others
    )  # As a series of counts is.
    return (
        _TOLERANCE * np.ptp(np.quantile(others, [0.25, 0.75], axis=0), axis=0) * (varied & ~noisy.any(axis=0))
    )


def noise_check(noiseless: NDArray[np.str_] | None) -> Check:
    """`noiseless` names the output of each point that was lent noise. It is None if there were no twins."""
    check = Check("fresh-noise", "The simulated data have noise", "fit")
    if noiseless is None:
        return check.skipped(
            "Too few runs share their parameters to tell. If there is none, the intervals mean nothing."
        )
    failure = (
        f"The output '{noiseless[0]}' has no noise, so the emulator lent it {_TOLERANCE:.0%} of its spread. The "
        "intervals show that choice, and not what the data allow. If the simulator repeats itself because it "
        "has a fixed seed, draw from the rng that it is given. Otherwise simulate the data's noise, or compare "
        'by a likelihood such as compare = "normal".'
        if len(noiseless)
        else None
    )
    return check.verdict(failure)
