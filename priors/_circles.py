"""Parameters on a circle, such as a day of the year, whose range's two ends are the same point."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Columns = dict[str, NDArray[Any]]


class Circle(NamedTuple):
    low: float
    high: float

    @property
    def period(self) -> float:
        return self.high - self.low

    def wrapped(self, values: Any) -> Floats:
        """The same points, within the range."""
        inside = (values >= self.low) & (values <= self.high)
        return np.where(inside, values, self.low + (values - self.low) % self.period)

    def about(self, centre: float) -> "Circle":
        """The same circle, cut opposite this point."""
        return Circle(centre - self.period / 2, centre + self.period / 2)

    def mean(self, values: Floats, weights: Floats) -> float:
        """The point from which the mean squared distance, the short way round, is least (the Frechet mean)."""
        order = np.argsort(values := self.wrapped(np.asarray(values)))
        values, shares, period = values[order] - self.low, weights[order] / weights.sum(), self.period
        # Cutting the circle after each value in turn moves all up to there one turn on.
        means = shares @ values + period * np.cumsum(shares)
        squares = shares @ values**2 + period * np.cumsum(shares * (2 * values + period))
        return float(self.low + means[np.argmin(squares - means**2)] % period)


class Circles(dict[str, Circle]):
    """The circle of each parameter that has one."""

    def wrapped(self, columns: Mapping[str, Any]) -> Columns:
        return {name: self[name].wrapped(each) if name in self else each for name, each in columns.items()}

    def centred_on(self, columns: Mapping[str, Any], weights: Floats) -> "Circles":
        """Each cut opposite the mean of this sample, which ordinary statistics and plots then describe rightly."""
        return Circles({name: each.about(each.mean(columns[name], weights)) for name, each in self.items()})
