"""The household model's parameters, and the matrix that holds all that a survey can show of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from simulators._model import Parameter
from simulators._test_accuracy import TEST_ACCURACY
from simulators.households._final_size import DEFAULT_GAMMA
from simulators.households._kernel import Floats

COMMON = MappingProxyType(
    {
        "outside_risk": Parameter(0.1, "probability", "Chance of infection from outside", high=1.0),
        "beta_household": Parameter(0.2, "per day", "Transmission rate at home"),
        "gamma": Parameter(DEFAULT_GAMMA, "per day", "Rate of removal"),
        "size_exponent": Parameter(1.0, "", "A pair's rate falls as this power of the size", low=-math.inf),
        "period_cv": Parameter(1.0, "", "The infectious period's sd over its mean; 0 is a fixed period"),
        **TEST_ACCURACY,
    }
)
_BY_GROUP = MappingProxyType(
    {
        "outside_risk": Parameter(
            math.nan, "probability", "Chance of infection from outside, in group {}", high=1.0
        ),
        "susceptibility": Parameter(1.0, "", "Relative rate at which group {} is infected at home"),
        "infectivity": Parameter(1.0, "", "Relative rate at which group {} infects others at home"),
    }
)
VALUES_AT_ONCE = 6_400_000
_LARGEST_FACTOR = 1e15  # No factor of a hazard is taken to be larger, so that zero times infinity is zero.


def group_parameters(groups: Sequence[str]) -> dict[str, Parameter]:
    return {
        f"{name}_{group}": replace(declared, description=declared.description.format(group))
        for name, declared in _BY_GROUP.items()
        for group in groups
    }


class Rates(NamedTuple):
    """Views of a matrix with a column for each row of parameters. The last three have a row for each group."""

    matrix: Floats
    pressure: Floats
    """beta_household / gamma."""
    size_exponent: Floats
    period_cv: Floats
    sensitivity: Floats
    specificity: Floats
    outside_risk: Floats
    susceptibility: Floats
    infectivity: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Rates":
        return cls(matrix, *matrix[:5], *matrix[5:].reshape(3, -1, matrix.shape[1]))

    @classmethod
    def from_parameters(cls, params: Mapping[str, Any], groups: Sequence[str]) -> "Rates":
        """Build from numbers, or arrays of them. Parameters left out take their defaults."""
        common = {name: params.get(name, declared.default) for name, declared in COMMON.items()}
        beta = np.minimum(common["beta_household"], _LARGEST_FACTOR)
        values = [beta / np.maximum(common["gamma"], 1 / _LARGEST_FACTOR), *list(common.values())[3:]]
        for name in _BY_GROUP:
            values += [params.get(f"{name}_{group}", common.get(name, 1.0)) for group in groups or [""]]
        matrix = np.empty((len(values), max(np.size(value) for value in values)))
        for row, value in zip(matrix, values, strict=True):
            row[:] = value
        return cls.of(np.minimum(matrix, _LARGEST_FACTOR))

    @property
    def rows(self) -> int:
        return self.matrix.shape[1]

    def take(self, rows: Any) -> "Rates":
        return self.of(np.ascontiguousarray(self.matrix[:, rows]))

    def with_outside_risk(self, risk: Any) -> "Rates":
        changed = self.of(self.matrix.copy())
        changed.outside_risk[:] = risk
        return changed

    def hazards(self, sizes: Any) -> Floats:
        """A pair's hazard over a mean period, by household size, the case's group, the contact's, and row."""
        crowding = np.asarray(sizes, float)[:, None] ** -np.clip(self.size_exponent, -50, 50)
        pairs = self.pressure * self.infectivity[:, None] * self.susceptibility
        return np.minimum(crowding[:, None, None] * pairs, _LARGEST_FACTOR)


def in_parts(function: Callable[[Rates], Any], rates: Rates, values_each: int) -> Floats:
    """Apply it to few enough rows at a time to keep memory small. Its last axis must run over them."""
    width = max(VALUES_AT_ONCE // values_each, 1)
    if rates.rows <= width:
        return function(rates)
    parts = [function(rates.take(slice(start, start + width))) for start in range(0, rates.rows, width)]
    return np.concatenate(parts, axis=-1)
