"""Sobol indices from any table of runs, through a regression of the output on the inputs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.sweep.gaussian_process import fit_process
from calibration._commands.sweep.inputs import Groups, Inputs
from calibration._evaluation.chunks import Arrays

Floats = NDArray[np.float64]

MOST_RUNS = 3000
FEWEST_RUNS = 20
_BATCHES, _BLOCKS = 8, 256
_DRAWS = 100
_SDS = 2.3  # More than 1.96, since the draws take the tuned kernel as known.
_LEAST_MARGIN = 0.005  # An input that a regression has dropped may still have had an effect this small.


class Accuracy(NamedTuple):
    """Shares of the output's variance: what is predicted in held-out runs (Q2), and what repeated runs show is noise.

    `missed` is the least share of the variance of the model's mean that the regression fails to predict.
    """

    runs: int
    predicted: float
    noise: float
    missed: float


def surrogate_indices(
    rows: pd.DataFrame, output: Floats, inputs: Inputs, groups: Groups, rng: np.random.Generator
) -> tuple[pd.DataFrame, Accuracy]:
    """S1 and ST of the output's mean, over the distribution `inputs`, from runs at `rows`, which need not follow it."""
    encode = _encoder(rows)
    output = (output - output.mean()) / output.std()
    x, point, repeats = np.unique(encode(dict(rows)), axis=0, return_inverse=True, return_counts=True)
    means = np.bincount(point.ravel(), output) / repeats
    order = rng.permutation(len(x))[:MOST_RUNS]
    process = fit_process(x[order], means[order], repeats[order].astype(float))
    within = np.bincount(point.ravel(), (output - means[point.ravel()]) ** 2).astype(float)
    accuracy = _accuracy(process.held_out_errors, within[order], repeats[order])
    functions = process.functions(_DRAWS, rng)
    parts = np.array(
        [
            _variances(functions(encode(inputs.pairs(groups, _BLOCKS, rng))), len(groups))
            for _ in range(_BATCHES)
        ]
    )
    # Each function takes its own resample of the batches, which adds the error of integration to its spread.
    weights = rng.multinomial(_BATCHES, np.full(_BATCHES, 1 / _BATCHES), _DRAWS + 1).T
    weights[:, 0] = 1
    totals = (parts * weights[:, None]).sum(axis=0)
    shares = (totals[1:] / np.maximum(totals[0], 1e-300)).reshape(2, len(groups), -1)
    table: dict[str, Any] = {"parameter": list(groups)}
    for name, found in zip(("S1", "ST"), shares, strict=True):
        of_mean, drawn = found[:, 0], found[:, 1:].mean(axis=1)
        margin = _SDS * found[:, 1:].std(axis=1) + _LEAST_MARGIN
        # What the regression misses is in no main effect that it found, and may be in any interaction.
        low = np.minimum(of_mean, drawn) * (1 - accuracy.missed) - margin
        high = np.maximum(of_mean, drawn) + margin
        high += (1 - high) * accuracy.missed * (name == "ST")
        ends = {name: (of_mean + drawn) / 2, f"{name}_low": low, f"{name}_high": high}
        table |= {key: np.clip(each, 0, 1) for key, each in ends.items()}
    return pd.DataFrame(table).sort_values("ST", ascending=False, kind="stable"), accuracy


def _variances(values: Floats, size: int) -> Floats:
    """For each function: its variance, each input's alone (Saltelli 2010), and each one's in all (Jansen 1999)."""
    blocks = values.reshape(_BLOCKS, -1, values.shape[1])
    blocks = blocks - blocks[:, [0, -1]].mean(axis=(0, 1))
    a, b = blocks[:, :1], blocks[:, -1:]
    alone, total = b * (blocks[:, -size - 1 : -1] - a), (blocks[:, 1 : size + 1] - a) ** 2 / 2
    return np.concatenate([(a**2 + b**2) / 2, alone, total], axis=1).mean(axis=0)


def _accuracy(errors: Floats, within: Floats, repeats: NDArray[np.int64]) -> Accuracy:
    """`errors` are of each point's mean when it is held out, and `within` are the squares about that mean."""
    runs, spare = int(repeats.sum()), repeats - 1
    error = float((repeats @ errors**2 + within.sum()) / runs)
    if (spare > 0).sum() < 2:
        return Accuracy(runs, 1 - error, np.nan, 0.0)
    noise = float(within.sum() / spare.sum())
    most = noise + 3 * np.sqrt(((within - noise * spare) ** 2).sum()) / spare.sum()
    missed = (error - most) / (1 - most) if most < min(error, 1) else 0.0
    return Accuracy(runs, 1 - error, min(noise, 1.0), min(float(missed), 1.0))


def _encoder(rows: pd.DataFrame) -> Callable[[Arrays], Floats]:
    """What turns parameters into standardised numbers, with a column for each level of a text."""
    scales = {name: _scale(rows[name].to_numpy()) for name in rows}

    def raw(columns: Any) -> Floats:
        return np.column_stack([scale(np.asarray(columns[name])) for name, scale in scales.items()])

    known = raw(rows)
    centre, spread = known.mean(axis=0), np.where(np.ptp(known, axis=0) > 0, known.std(axis=0), np.inf)
    return lambda columns: (raw(columns) - centre) / spread


def _scale(values: NDArray[Any]) -> Callable[[NDArray[Any]], Floats]:
    """Values as they are, as logs or as ranks: the first that spreads these runs evenly."""
    levels = np.unique(values)
    if values.dtype.kind not in "biuf":
        return lambda each: (each[:, None] == levels).astype(float)
    if len(levels) < 3 or _is_even(values):
        return lambda each: each.astype(float)
    if levels[0] > 0 and _is_even(np.log(values)):
        return lambda each: np.log(np.maximum(each, levels[0] / 10))
    return lambda each: np.interp(each, levels, np.arange(len(levels)))


def _is_even(values: Floats) -> bool:
    scores = (values - values.mean()) / values.std()
    return bool(abs(np.mean(scores**3)) < 0.6 and np.mean(scores**4) < 5)
