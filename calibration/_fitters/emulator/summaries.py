"""Compresses many outputs to an estimate of each parameter (Fearnhead and Prangle 2012)."""

import numpy as np

from calibration._fitters.emulator.regression import Floats, RadialBasis, ridge, standardised, whitener
from calibration._fitters.emulator.scales import Outputs

_FOLDS = 5
_MOST_COLUMNS = 300


def compressed(inputs: Floats, scaled: Outputs, rng: np.random.Generator) -> Floats:
    """The last row is the data's. Each simulation's estimate comes from regressions on other folds.

    Leaving out one at a time will not do: it shifts each estimate by a multiple of its own parameters, which
    the densities would find and take for information.
    """
    outputs = leading(scaled.values)
    centred = outputs - outputs[:-1].mean(axis=0)
    # The size of what the outputs before it leave unexplained is all that tells of, say, a dispersion.
    surprises = np.sqrt(np.abs(centred @ whitener(centred[:-1])) + 0.1)
    choices = [outputs, np.hstack([outputs, 5 * RadialBasis.among(centred, rng)(centred), surprises])]
    if not np.array_equal(scaled.plain, scaled.values):  # Sums of plain counts are often sufficient.
        choices.append(leading(scaled.plain))
    fold = np.append(rng.permutation(len(inputs)) % _FOLDS, -1)
    estimates = np.zeros((len(outputs), inputs.shape[1]))
    for number in range(_FOLDS):
        seen, rest = np.flatnonzero(fold[:-1] != number), np.append(np.flatnonzero(fold == number), -1)
        fits = [ridge(features[seen, :0], features[seen], inputs[seen]) for features in choices]
        best = np.argmin([((fit.left_out - inputs[seen]) ** 2).sum(axis=0) for fit in fits], axis=0)
        found = [fit(features[rest, :0], features[rest]) for fit, features in zip(fits, choices, strict=True)]
        estimates[rest] += np.choose(best, found)
    estimates[-1] /= _FOLDS
    estimates = standardised(estimates)
    # Many simulations may equal the data, as when an outbreak never starts. A density needs that spike widened.
    same = np.flatnonzero((scaled.plain[:-1] == scaled.plain[-1]).all(axis=1))
    estimates[same] = rng.normal(estimates[-1], 0.05, (len(same), inputs.shape[1]))
    return estimates


def leading(outputs: Floats) -> Floats:
    """The outputs, or their leading principal components if they are very many."""
    from sklearn.utils.extmath import randomized_svd

    if outputs.shape[1] <= _MOST_COLUMNS:
        return outputs
    centred = outputs - outputs[:-1].mean(axis=0)
    axes = randomized_svd(centred, min(_MOST_COLUMNS // 2, len(outputs) // 2), n_iter=2, random_state=0)[2]
    components = centred @ axes.T
    return components / components.std()
