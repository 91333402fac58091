"""The values that one parameter can take, as fitters and designs need to know them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from priors._distributions import Prior

_THIN = 0.034  # That of a normal, 2.6 sds from its mean.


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

    def is_thin_at(self, value: float) -> bool:
        """Whether the prior's density there is a small part of its greatest, on a log scale if it has one bound.

        A vague prior, such as a gamma of small shape, has nearly all its probability on one side of any likely
        value. That is no conflict with the data, since it is nearly flat over many orders of magnitude.
        """
        (low, high), scores = self._prior.bounds, np.linspace(-6, 6, 1201)
        if self.discrete:
            return True
        points = np.append(self._prior._from_score(scores), value)
        with np.errstate(all="ignore"):
            places = (
                np.log(points - low) if low > -np.inf else -np.log(high - points) if high < np.inf else points
            )
            densities = np.diff(ndtr(scores)) / np.diff(places[:-1])
        densities[~np.isfinite(densities)] = 0
        own = np.clip(np.searchsorted(points[:-1], value) - 1, 0, len(densities) - 1)
        return bool(densities[own] < _THIN * densities.max())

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
