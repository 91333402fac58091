"""Builds the columns of a design from listed values and from points in the unit cube."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration._commands.from_fit import by_element
from calibration._commands.sweep.layout import MORRIS_LEVELS
from calibration._evaluation.chunks import Arrays


def hypercube(size: int, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    from scipy.stats import qmc

    return qmc.LatinHypercube(size, rng=rng).random(count)


def split_vectors(values: dict[str, list[Any]], vectors: dict[str, list[str]]) -> dict[str, list[Any]]:
    split: dict[str, list[Any]] = {}
    for name, each in values.items():
        for value in each:
            for element, part in by_element({name: value}, vectors).items():
                split.setdefault(element, []).append(part)
    return split


def morris_visits(
    count: int, unit: NDArray[np.float64], trajectories: int, rng: np.random.Generator
) -> tuple[NDArray[np.int64], float]:
    """Which of `count` values each Morris point takes, and SALib's step over the mean of these steps.

    A trajectory moves a parameter once. The first moves span half the values, which visits them all; the next
    span one more, so that an effect that repeats with the first span is seen too.
    """
    spans = [span for span in (count // 2, count // 2 + 1) if span < count]
    moves = np.array([(start, start + span) for span in spans for start in rng.permutation(count - span)])
    moves = moves[np.arange(trajectories) % len(moves)]
    paths = unit.reshape(trajectories, -1)
    visits = np.where(paths > paths.min(axis=1, keepdims=True), moves[:, 1:], moves[:, :1]).ravel()
    step = MORRIS_LEVELS / (2 * (MORRIS_LEVELS - 1))
    return visits, step * (count - 1) / float(np.diff(moves).mean())


def crossed(sampled: Arrays, count: int, values: dict[str, list[Any]]) -> tuple[Arrays, int]:
    """Every combination of the listed values with every sampled point. The first name changes slowest."""
    *listed, own = np.indices([*map(len, values.values()), count]).reshape(len(values) + 1, -1)
    points = {
        name: as_column(each)[index] for (name, each), index in zip(values.items(), listed, strict=True)
    }
    return points | {name: column[own] for name, column in sampled.items()}, len(own)


def as_column(values: Sequence[Any]) -> NDArray[Any]:
    """Numbers as a numeric array; anything else, such as text or tables of options, as it is."""
    if all(type(value) in (int, float) for value in values):
        return np.array(values)
    return np.fromiter(values, object, len(values))
