"""Compresses many outputs to an estimate of each parameter (Fearnhead and Prangle 2012)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.emulator.features import series_features
from calibration._fitters.emulator.observation import Columns
from calibration._fitters.emulator.regression import (
    Floats,
    RadialBasis,
    principal_axes,
    ridge,
    robust_slopes,
    standardised,
    whitener,
)
from calibration._fitters.emulator.scales import Outputs, tamed

_Rows = NDArray[np.intp]
_Estimator = Callable[[_Rows, _Rows], Floats]
"""Learns from the first rows, and estimates the inputs of the second."""

_FOLDS = 5
_MOST_COLUMNS = 300
_MOST_FEATURES = 450
_MOST_BESIDE_FEATURES = 80


def described(scaled: Outputs, records: Floats, columns: Columns, weights: Floats) -> Floats | None:
    """The outputs beside the features of long series and the statistics of samples, if there are any."""
    found = [records[:, columns.statistics]]
    if columns.series:
        series = [[records[:, row] for row in rows] for rows in columns.series]
        found.append(series_features(series, np.append(weights, 1)))
    features = tamed(np.hstack(found))
    if not features.size:
        return None
    return np.hstack([leading(features, _MOST_FEATURES), 0.5 * leading(scaled.values, _MOST_BESIDE_FEATURES)])


def compressed(
    inputs: Floats, scaled: Outputs, rng: np.random.Generator, features: Floats | None, weights: Floats
) -> Floats:
    """Estimates the inputs from the outputs, or from their `features`. The last row is the data's.

    Each simulation's estimate comes from regressions on other folds. Leaving out one at a time will not do: it
    shifts each estimate by a multiple of its own parameters, which the densities would take for information.
    """
    estimate = (
        _from_outputs(inputs, scaled, rng) if features is None else _from_features(inputs, features, weights)
    )
    fold = np.append(rng.permutation(len(inputs)) % _FOLDS, -1)
    estimates = np.zeros((len(fold), inputs.shape[1]))
    for number in range(_FOLDS):
        seen, rest = np.flatnonzero(fold[:-1] != number), np.append(np.flatnonzero(fold == number), -1)
        estimates[rest] += estimate(seen, rest)
    estimates[-1] /= _FOLDS
    estimates = standardised(estimates)
    # Many simulations may equal the data, as when an outbreak never starts. A density needs that spike widened.
    same = np.flatnonzero((scaled.plain[:-1] == scaled.plain[-1]).all(axis=1))
    estimates[same] = rng.normal(estimates[-1], 0.05, (len(same), inputs.shape[1]))
    return estimates


def _from_outputs(inputs: Floats, scaled: Outputs, rng: np.random.Generator) -> _Estimator:
    outputs = leading(scaled.values)
    centred = outputs - outputs[:-1].mean(axis=0)
    # The size of what the outputs before it leave unexplained is all that tells of, say, a dispersion.
    surprises = np.sqrt(np.abs(centred @ whitener(centred[:-1])) + 0.1)
    choices = [outputs, np.hstack([outputs, 5 * RadialBasis.among(centred, rng)(centred), surprises])]
    if not np.array_equal(scaled.plain, scaled.values):  # Sums of plain counts are often sufficient.
        choices.append(leading(scaled.plain))

    def estimate(seen: _Rows, rest: _Rows) -> Floats:
        fits = [ridge(each[seen, :0], each[seen], inputs[seen]) for each in choices]
        best = np.argmin([((fit.left_out - inputs[seen]) ** 2).sum(axis=0) for fit in fits], axis=0)
        return np.choose(
            best, [fit(each[rest, :0], each[rest]) for fit, each in zip(fits, choices, strict=True)]
        )

    return estimate


def _from_features(inputs: Floats, features: Floats, weights: Floats) -> _Estimator:
    covariance = np.atleast_2d(np.cov(inputs.T, aweights=weights)) + 1e-6 * np.eye(inputs.shape[1])
    inputs = inputs @ np.linalg.inv(np.linalg.cholesky(covariance)).T

    def estimate(seen: _Rows, rest: _Rows) -> Floats:
        intercepts, slopes = robust_slopes(features[seen], inputs[seen], weights[seen])
        return intercepts + features[rest] @ slopes

    return estimate


def leading(outputs: Floats, most: int = _MOST_COLUMNS) -> Floats:
    """The outputs, or their leading principal components if there are more than `most`."""
    if outputs.shape[1] <= most:
        return outputs
    centred = outputs - outputs[:-1].mean(axis=0)
    components = centred @ principal_axes(centred, min(most // 2, len(outputs) // 2))
    return components / components.std()
