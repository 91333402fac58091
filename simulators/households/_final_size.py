"""The exact distribution of the number ever infected in one household."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simulators._compiled import kernel
from simulators.households._kernel import Floats
from targets import DataError

DEFAULT_GAMMA = 0.25


def final_size_distribution(
    size: int, outside_risk: ArrayLike, beta_household: ArrayLike, gamma: ArrayLike = DEFAULT_GAMMA
) -> Floats:
    """The probabilities that 0, 1, ..., `size` members of a household are ever infected.

    Each member starts infectious with probability `outside_risk`. A susceptible member is infected at rate
    `beta_household` x infectious members / `size`, and an infectious one is removed at rate `gamma`.
    The parameters broadcast against each other; the last axis of the result is the number infected.
    """
    if not isinstance(size, Integral) or size < 0:
        raise DataError(f"size is {size!r}, but a household needs a whole number of members.")
    risk, beta, removal = np.broadcast_arrays(
        _checked("outside_risk", outside_risk, 1.0),
        _checked("beta_household", beta_household, np.inf),
        _checked("gamma", gamma, np.inf),
    )
    rows = _for_each_parameter_set(int(size), risk.flatten(), beta.flatten(), removal.flatten())
    return rows.reshape(*risk.shape, size + 1)


def _checked(name: str, given: ArrayLike, high: float) -> Floats:
    values = np.asarray(given, dtype=np.float64)
    valid = (values >= 0) & (values <= high)
    if not valid.all():
        raise DataError(f"{name} is {values[~valid][0]:g}, but it must be from 0 to {high:g}.")
    return values


@kernel
def _for_each_parameter_set(size: int, risk: Floats, beta: Floats, gamma: Floats) -> Floats:
    rows = np.zeros((len(risk), size + 1))
    for row in range(len(risk)):
        _fill(rows[row], size, risk[row], beta[row], gamma[row])
    return rows


@kernel
def for_each_size(sizes: NDArray[np.int64], risk: float, beta: float, gamma: float) -> Floats:
    """One distribution for each of the ascending `sizes`, padded with zeros."""
    rows = np.zeros((len(sizes), sizes[-1] + 1))
    for row in range(len(sizes)):
        _fill(rows[row], sizes[row], risk, beta, gamma)
    return rows


@kernel
def _fill(final: Floats, size: int, risk: float, beta: float, gamma: float) -> None:
    """Push probability through the jump chain on (susceptible, infectious).

    Nothing is subtracted, so it stays accurate at sizes where the usual triangular equations cancel.
    """
    seeded = _binomial_probabilities(size, risk)
    arriving = np.zeros(size + 2)  # By number infectious, on first reaching the current number infected.
    final[0] = seeded[0]
    for infected in range(1, size + 1):
        arriving[infected] += seeded[infected]
        pressure = beta * (size - infected) / size
        infection = 1 / (1 + gamma / pressure) if pressure > 0 else 0.0
        removal = 1 / (1 + pressure / gamma) if pressure > 0 else 1.0
        visiting = 0.0
        for infectious in range(infected, 0, -1):
            visiting = arriving[infectious] + visiting * removal
            arriving[infectious + 1] = visiting * infection
        arriving[1] = 0.0
        final[infected] = min(visiting * removal, 1.0)


@kernel
def _binomial_probabilities(trials: int, chance: float) -> Floats:
    probabilities = np.zeros(trials + 1)
    probabilities[0] = 1.0
    for trial in range(1, trials + 1):
        for successes in range(trial, 0, -1):
            probabilities[successes] *= 1 - chance
            probabilities[successes] += probabilities[successes - 1] * chance
        probabilities[0] *= 1 - chance
    return probabilities
