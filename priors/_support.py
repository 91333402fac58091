"""The values that one parameter can take, as fitters and designs need to know them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from priors._distributions import Prior


@dataclass(frozen=True)
class Support:
    """A prior's range. A position runs from 0 to 1 across it, evenly on the prior's own scale."""

    _prior: Prior

    @property
    def numeric(self) -> bool:
        return self._prior._numeric

    @property
    def logarithmic(self) -> bool:
        return self._prior._logarithmic

    @property
    def discrete(self) -> bool:
        return self._prior._discrete

    @property
    def levels(self) -> int:
        """The number of values of a discrete prior, or 0 for a continuous one."""
        return self._prior._levels

    def values(self) -> NDArray[Any]:
        """Every value of a discrete prior."""
        return self.at((np.arange(self.levels) + 0.5) / self.levels)

    def extremes(self) -> list[Any]:
        """Values that show whether a model can take all that the prior may plausibly draw."""
        return self._prior._from_score(np.array([-6.0, 6.0, 0.123])).tolist()

    def at(self, positions: ArrayLike) -> NDArray[Any]:
        """The values at these positions."""
        return self._prior._across(np.asarray(positions, dtype=float))

    def positions(self, values: Any) -> NDArray[np.float64]:
        """The positions of these values: the inverse of `at`."""
        if not self.numeric:
            places = {value: at for at, value in enumerate(self.values().tolist())}
            return (np.array([places[value] for value in values]) + 0.5) / self.levels
        wanted = np.asarray(values, dtype=float)
        low, high = np.zeros(len(wanted)), np.ones(len(wanted))
        for _ in range(80):
            below = self.at(middle := (low + high) / 2) < wanted
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.minimum(high + (0.5 / self.levels if self.levels else 0), 1)
