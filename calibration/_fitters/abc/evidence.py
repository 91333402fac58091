"""From an ABC fit: the chance that a simulation from the prior comes within each distance of the data."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from priors._internal import JointPrior

Floats = NDArray[np.float64]

_POINTS = 100  # For each generation.
_DRAWS = 5000


class Generation(Protocol):
    """`share` of the proposals were accepted. After the first generation, `log_weights` are logs of the prior's
    density, without its constant, over the proposal's.
    """

    @property
    def distances(self) -> Floats: ...
    @property
    def log_weights(self) -> Floats: ...
    @property
    def share(self) -> float: ...


def allowed_share(
    prior: JointPrior, propose: Callable[[int, np.random.Generator], Floats], rng: np.random.Generator
) -> float:
    """Proposals that break a constraint are never simulated, but they count as rejected."""
    found = tried = 0
    while prior.constraints and found < _DRAWS / 2 and tried < 100 * _DRAWS:
        found, tried = (
            found + int(prior.allows(prior.from_scores(propose(_DRAWS, rng))).sum()),
            tried + _DRAWS,
        )
    return max(found, 1) / tried if tried else 1.0


def evidence_curve(
    history: Sequence[Generation], prior: JointPrior, rng: np.random.Generator
) -> pd.DataFrame:
    """By importance sampling, each distance from the last generation to reach it."""
    size = len(prior.names)
    allowed = allowed_share(prior, lambda count, rng: rng.standard_normal((count, size)), rng)
    rows, lowest = [], -np.inf
    for generation in reversed(history):
        order = np.argsort(generation.distances, kind="stable")
        distances, count = generation.distances[order], len(order)
        top = generation.log_weights.max()
        weights = np.exp(generation.log_weights[order] - top)
        sums, squares = weights.cumsum(), (weights**2).cumsum()
        ends = np.flatnonzero((np.diff(distances, append=np.inf) > 0) & (distances > lowest) & (sums > 0))
        if len(ends):
            ends = ends[np.unique(np.linspace(0, len(ends) - 1, _POINTS).round().astype(int))]
            chances = top + np.log(sums[ends] / count * generation.share / allowed)
            chances -= 0 if generation is history[0] else size / 2 * np.log(2 * np.pi)
            errors = np.sqrt(np.maximum(squares[ends] / sums[ends] ** 2 - generation.share / count, 0))
            rows.append(np.column_stack([distances[ends], chances, errors]))
            lowest = distances[-1]
    return pd.DataFrame(np.vstack(rows), columns=["distance", "log_chance", "error"])
