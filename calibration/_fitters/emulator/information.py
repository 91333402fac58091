"""Looks for information that the emulator lost. Coverage cannot show that, since wide intervals cover well.

No estimate's errors can be smaller than the spread of a posterior that uses all the data. So a regression estimates
the parameters of held-out simulations, from many more statistics than the emulator saw, and the two are compared.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.emulator.likelihood import Emulator
from calibration._fitters.emulator.observation import Columns
from calibration._fitters.emulator.regression import Floats, ridge, standardised
from results._internal import effective_size

_FOLDS = 4
_CHOSEN = (3, 30)  # How many statistics a regression takes: those that best predict what the summaries leave.
_FEWEST = 20  # Effective simulations, to measure a spread by.
_MOST_ROWS = 2000
_MOST_CELLS = 1_500_000
_NEIGHBOURS = 3
_TOLERANCE = 1.15


class Loss(NamedTuple):
    """The input whose posterior is widest beside the regression's errors, and by what ratio."""

    input: int
    ratio: float
    certain: bool
    """Whether that is over the tolerance by two standard errors."""


def lost_information(
    emulator: Emulator, columns: Columns, weights: Floats, rng: np.random.Generator
) -> Loss | None:
    """`weights` make the simulations a posterior, under the same proposals that the regression learns from."""
    size, count = effective_size(weights), len(weights)
    if size < _FEWEST or count < 5 * _FEWEST:
        return None
    inputs, likelihood, outputs = standardised(emulator.inputs), emulator.likelihood, emulator.outputs.values
    if not outputs.size:
        return Loss(0, 1.0, False)
    spread = np.sqrt(weights @ (inputs - weights @ inputs) ** 2)
    rows = np.append(rng.permutation(count)[: min(_MOST_ROWS, _MOST_CELLS // outputs.shape[1])], -1)
    statistics = _statistics(outputs[rows], emulator.records[rows], columns)
    if likelihood.features is not None:
        statistics.append(likelihood.features[rows])
    summaries = (outputs if likelihood.summaries is None else likelihood.summaries)[rows]
    truths, candidates = inputs[rows[:-1]], np.hstack(statistics, dtype=np.float32)
    estimates = _estimates(summaries, candidates, truths).T
    squares = (estimates[:-1] - truths)[_by_likeness(estimates, outputs[rows])] ** 2
    # Errors vary with the data, so those of the nearest few count if they are larger.
    some, few = max(len(squares) // 3, 3 * _FEWEST), max(len(squares) // 12, _FEWEST)
    ratios = spread / (np.sqrt(np.maximum(squares[:some].mean(axis=0), squares[:few].mean(axis=0))) + 0.01)
    worst, error = int(np.argmax(ratios)), np.sqrt(0.5 / size + 0.5 / some)
    return Loss(worst, float(ratios[worst]), bool(ratios[worst] > _TOLERANCE * np.exp(2 * error)))


def _statistics(outputs: Floats, records: Floats, columns: Columns) -> list[Floats]:
    """Each output, its size and its products with its neighbours; each series' periodogram and autocorrelations."""
    unit = standardised(outputs).astype(np.float32)
    found = [unit, np.sqrt(np.abs(unit))]
    found += [np.tanh(unit[:, lag:] * unit[:, :-lag]) for lag in range(1, _NEIGHBOURS + 1)]
    for row in (row for rows in columns.series for row in rows):
        series = standardised(records[:, row] / (np.abs(records[:, row]).max() or 1))
        power = np.abs(np.fft.rfft(np.clip(series, -4, 4), 2 * len(row))) ** 2
        covariances = np.fft.irfft(power)[:, : len(row)]
        found += [power[:, ::2] ** 0.25, covariances / (covariances[:, :1] + 1e-12)]
    return found


def _estimates(summaries: Floats, candidates: NDArray[np.float32], truths: Floats) -> Floats:
    """(input, row), each from the other folds. The last row of the first two arguments is the data's."""
    known = np.linalg.qr(np.column_stack([np.ones(len(summaries)), summaries]))[0].astype(np.float32)
    candidates = candidates - candidates.mean(axis=0)
    sizes = candidates.std(axis=0)
    candidates -= known @ (known.T @ candidates)
    candidates /= candidates.std(axis=0) + 1e-3 * sizes + 1e-12
    fold = np.append(np.arange(len(truths)) % _FOLDS, -1)
    found = np.zeros((len(_CHOSEN), truths.shape[1], len(fold)))
    for number in range(_FOLDS):
        seen, rest = np.flatnonzero(fold[:-1] != number), np.append(np.flatnonzero(fold == number), -1)
        left = np.zeros_like(truths, dtype=np.float32)
        left[seen] = truths[seen] - known[seen] @ np.linalg.lstsq(known[seen], truths[seen])[0]
        for column, order in enumerate(np.argsort(-np.abs(left.T @ candidates[:-1]), axis=1)):
            for own, count in zip(found, _CHOSEN, strict=True):
                chosen = candidates[:, order[:count]].astype(float)
                fit = ridge(summaries[seen], chosen[seen], truths[seen, column, None])
                own[column, rest] += fit(summaries[rest], chosen[rest])[:, 0]
    found[..., -1] /= _FOLDS
    best = ((found[..., :-1] - truths.T) ** 2).sum(axis=2).argmin(axis=0)
    return found[best, np.arange(len(best))]


def _by_likeness(*views: Floats) -> NDArray[np.intp]:
    """The simulations, from the most like the data, which are the last row of each view."""
    distances = [((view[:-1] - view[-1]) ** 2).sum(axis=1) for view in views]
    return np.argsort(sum(each / (np.median(each) + 1e-12) for each in distances), kind="stable")
