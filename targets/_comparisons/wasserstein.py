"""The first Wasserstein (earth mover's) distance between samples or histograms."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from targets._comparisons.base import Comparison, Display, Floats, observed_numbers, simulated_numbers
from targets._comparisons.distances import Frequencies
from targets._errors import BadOutput, DataError

_MAX_PAIRS = 100_000_000
_LEVELS = np.linspace(0.05, 0.95, 19)


def wasserstein_distance(
    a: ArrayLike,
    b: ArrayLike,
    *,
    a_weights: ArrayLike | None = None,
    b_weights: ArrayLike | None = None,
    max_iterations: int = 10_000_000,
) -> float:
    """The least mean Euclidean distance by which points `a` must move to become points `b`.

    Points are numbers, or the rows of a matrix. For histograms, give the bins' positions as points and
    the counts as weights. Raises DataError if the solver stops short, never a wrong distance.
    """
    (a, a_mass), (b, b_mass) = _distribution(a, a_weights), _distribution(b, b_weights)
    if a.shape[1] != b.shape[1]:
        raise DataError(f"One set of points has {a.shape[1]} coordinates and the other {b.shape[1]}.")
    if a.shape[1] == 1:
        # On a line it is the area between the two cumulative distributions.
        points = np.concatenate([a[:, 0], b[:, 0]])
        order = np.argsort(points, kind="stable")
        cdf_difference = np.cumsum(np.concatenate([a_mass, -b_mass])[order])
        return float((np.abs(cdf_difference[:-1]) * np.diff(points[order])).sum())
    return _transport(a, a_mass, b, b_mass, max_iterations)


def _distribution(points: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    array = np.atleast_1d(np.asarray(points, dtype=float))
    mass = np.ones(len(array)) if weights is None else np.asarray(weights, dtype=float)
    if array.ndim > 2 or mass.shape != (len(array),):
        raise DataError("Points must be a list or a matrix, with one weight for each.")
    if not (np.isfinite(array).all() and (mass >= 0).all() and 0 < mass.sum() < np.inf):
        raise DataError("Points must be finite, and their weights at least 0 and not all 0.")
    return array.reshape(len(array), -1)[mass > 0], mass[mass > 0] / mass.sum()


def _transport(a: Floats, a_mass: Floats, b: Floats, b_mass: Floats, max_iterations: int) -> float:
    import ot
    from scipy.spatial.distance import cdist

    if len(a) * len(b) > _MAX_PAIRS:
        raise DataError(f"{len(a):,} by {len(b):,} points is over the limit of {_MAX_PAIRS:,} pairs.")
    cost = cdist(a, b)
    unit = cost.max() or 1.0  # The solver's tolerances are absolute.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        total, log = ot.emd2(a_mass, b_mass, cost / unit, numItermax=max_iterations, log=True)
    if log["warning"]:
        raise DataError(f"The transport solver did not finish within {max_iterations:,} iterations.")
    return float(total * unit)


def _distance_or_failure(a: ArrayLike, b: ArrayLike, **options: Any) -> float:
    try:
        return wasserstein_distance(a, b, **options)
    except DataError as error:
        raise BadOutput("transport", f"cannot be compared with the data. {error}") from None


class SampleWasserstein(Comparison):
    """The distance between samples of any sizes. A record is the distance, then the sample's quantiles."""

    is_wasserstein = True

    def __init__(self, observed: ArrayLike, max_iterations: int) -> None:
        self.observed = np.atleast_1d(observed_numbers(observed))
        points = self.observed.reshape(len(self.observed), -1)
        self.sample = points[~np.isnan(points).any(axis=1)]
        if not len(self.sample) or self.observed.ndim > 2:
            raise DataError("the data must be a list of values, or of complete rows of values.")
        if len(self.sample) < len(points):
            self.notes = (f"{len(points) - len(self.sample)} observed points are missing and left out.",)
        self._max_iterations = max_iterations
        self._quantiles = _quantiles(self.sample)
        self.width = 1 + len(self._quantiles)

    def points(self, value: Any) -> Floats:
        """A simulated sample with a row for each point, like `sample`. Raises BadOutput if it has other columns."""
        points = np.atleast_1d(simulated_numbers(value))
        if np.ma.is_masked(value):
            points = points[~np.ma.getmaskarray(value).reshape(len(points), -1).any(axis=1)]
        if points.size == 0 or points.size != len(points) * self.sample.shape[1]:
            raise BadOutput("shape", f"has shape {points.shape}, but the data have shape {self.sample.shape}")
        return points.reshape(len(points), -1)

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        points = self.points(value)
        if not np.isfinite(points).all():
            return np.full(self.width, np.nan)
        return np.append(
            _distance_or_failure(points, self.sample, max_iterations=self._max_iterations),
            _quantiles(points),
        )

    def distance(self, records: Floats) -> Floats:
        return records[:, 0]

    def residuals(self, records: Floats) -> Floats:
        return records[:, 1:] - self._quantiles

    def display(self, data: Any) -> Display:
        points = np.asarray(data, dtype=float).reshape(-1, self.sample.shape[1])
        columns = points.shape[1]
        panel = [f"column {i + 1}" if columns > 1 else "" for i in range(columns) for _ in _LEVELS]
        complete = points[~np.isnan(points).any(axis=1)]
        return Display(panel, np.tile(_LEVELS, columns), _quantiles(complete), "quantile")


def _quantiles(points: Floats) -> Floats:
    return np.sort(points, axis=0)[(_LEVELS * len(points)).astype(int)].T.ravel()


class HistogramWasserstein(Frequencies):
    """The distance between counts in the same bins, summed over the data's rows if it has several."""

    is_wasserstein = True

    def __init__(self, observed: ArrayLike, bins: ArrayLike | None, max_iterations: int) -> None:
        super().__init__(observed)
        count = self.observed.shape[-1]
        positions = np.arange(count, dtype=float) if bins is None else observed_numbers(bins)
        if positions.ndim not in (1, 2) or len(positions) != count or np.isnan(positions).any():
            raise DataError(f"bins must give a position for each of the {count} counts.")
        self._bins = positions.reshape(count, -1)
        self._max_iterations = max_iterations
        self.width += 1

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        """The counts, then their distance."""
        counts = super().record(value, rng)
        if not np.isfinite(counts).all():
            return np.full(self.width, np.nan)
        distances = [
            _distance_or_failure(
                self._bins, self._bins, a_weights=ours, b_weights=theirs, max_iterations=self._max_iterations
            )
            for ours, theirs in zip(self.by_last_axis(counts[None])[0], self.counts[0], strict=True)
        ]
        return np.append(counts, sum(distances))

    def distance(self, records: Floats) -> Floats:
        return records[:, -1]

    def log_likelihood(self, records: Floats) -> Floats:
        return super().log_likelihood(records[:, :-1])

    def residuals(self, records: Floats) -> Floats:
        return super().residuals(records[:, :-1])

    def observe(self, value: Any, rng: np.random.Generator) -> Any:
        return self.fill(super().record(value, rng))


def wasserstein(
    observed: ArrayLike,
    *,
    histogram: bool = False,
    bins: ArrayLike | None = None,
    max_iterations: int = 10_000_000,
) -> Comparison:
    """Compare samples; or histograms, whose bins lie at `bins`, or else at 0, 1, 2, ..."""
    if not isinstance(histogram, bool) or not isinstance(max_iterations, int) or max_iterations < 1:
        raise DataError("histogram must be true or false, and max_iterations a whole number above 0.")
    if histogram or bins is not None:
        return HistogramWasserstein(observed, bins, max_iterations)
    return SampleWasserstein(observed, max_iterations)
