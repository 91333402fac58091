"""The chances of the final sizes that are wanted in each household composition: lays out and runs the kernel."""

import math
from functools import cache

import numpy as np

from simulators.households._kernel import Cells, Compositions, Counts, Exposure, Floats, Work, final_sizes
from simulators.households._rates import VALUES_AT_ONCE, Rates, in_parts
from targets._internal import MAX_HOUSEHOLD_SIZE

_FEWEST_VALUES = VALUES_AT_ONCE // 64  # More than 64 rows at a time would overflow the processor's cache.
_AS_IF_FIXED = 1e-6  # A period_cv below this changes no chance by more than rounding does.


@cache
def choose() -> Floats:
    """Element [n, k] is n choose k."""
    counts = range(MAX_HOUSEHOLD_SIZE + 1)
    return np.array([[float(math.comb(n, k)) for k in counts] for n in counts])


def possible_cases(contacts: Counts) -> tuple[Counts, Counts]:
    """Pair each row of `contacts` with every vector of counts up to it, the last element changing fastest."""
    boxes = [np.indices((row + 1).tolist()).reshape(len(row), -1).T for row in contacts]
    return np.repeat(np.arange(len(boxes)), list(map(len, boxes))), np.vstack(boxes)


def strides(lengths: Counts) -> Counts:
    """What each element adds to a vector's position in a box with these sides, along the last axis."""
    return np.cumprod(lengths[..., ::-1], axis=-1)[..., ::-1] // lengths


class FinalSizeChances:
    """Computes, for each row, the chance of `cases` among `contacts` in a household with `index_cases`.

    Rows of one composition share a table, which goes no further than they need.
    """

    def __init__(self, contacts: Counts, index_cases: Counts, cases: Counts) -> None:
        compositions, home_of = np.unique(np.hstack([contacts, index_cases]), axis=0, return_inverse=True)
        contacts, index_cases = (np.ascontiguousarray(half) for half in np.hsplit(compositions, 2))
        self._sizes, size_row = np.unique(compositions.sum(axis=1), return_inverse=True)
        largest = np.zeros_like(contacts)
        np.maximum.at(largest, home_of, cases)
        triangles = (largest + 1) * (largest + 2) // 2
        stride = strides(triangles)
        self._asked = np.empty(len(cases), np.int64)
        tables, first_cell = [], [0]
        for home, rows in enumerate(np.split(np.argsort(home_of), np.bincount(home_of).cumsum()[:-1])):
            needed = _at_or_below(cases[rows], largest[home])
            self._asked[rows] = (
                first_cell[-1] + needed.cumsum().reshape(needed.shape)[tuple(cases[rows].T)] - 1
            )
            tables.append(_table(np.argwhere(needed), contacts[home], stride[home], first_cell[-1]))
            first_cell.append(first_cell[-1] + int(needed.sum()))
        cells = Cells(*(np.ascontiguousarray(np.concatenate(parts)) for parts in zip(*tables, strict=True)))
        self._cells = cells._replace(first_above=np.append(0, cells.first_above.cumsum()))
        self._homes = Compositions(contacts, index_cases, stride, size_row, np.array(first_cell))
        self._places = int(triangles.prod(axis=1).max())

    def chances(self, rates: Rates) -> Floats:
        """A row for each that was asked for, and a column for each row of parameters."""
        groups, cv = len(rates.infectivity), rates.period_cv
        periods = np.where(cv < _AS_IF_FIXED, 0, np.where(cv == 1, 1, 2))  # Fixed, exponential or other.
        if periods.min() < periods.max():
            chances = np.empty((len(self._asked), rates.rows))
            for rows in (periods == periods[0], periods != periods[0]):
                chances[:, rows] = self.chances(rates.take(rows))
            return chances
        exposures = len(self._sizes) * groups**2 * (500 if periods[0] == 2 else 1)
        return in_parts(self._run, rates, max((groups + 1) * self._places + exposures, _FEWEST_VALUES))

    def _run(self, rates: Rates) -> Floats:
        groups, rows, risk = len(rates.infectivity), rates.rows, rates.outside_risk
        exposure = _exposure(rates, self._sizes)
        work = Work(
            np.zeros((self._places, rows)),
            np.empty((len(exposure.hazard[0]), self._places, rows)),
            np.empty((groups, self._sizes[-1] + 1, rows)),
            np.empty(rows),
            np.empty(groups, bool),
        )
        chances = np.empty((len(self._cells.cases), rows))
        outside = np.array([risk, 1 - risk, np.ones_like(risk)])
        final_sizes(self._homes, self._cells, outside, exposure, work, chances)
        return chances[self._asked]


def _at_or_below(cases: Counts, largest: Counts) -> np.typing.NDArray[np.bool_]:
    marked = np.zeros(largest + 1, bool)
    marked[tuple(cases.T)] = True
    for axis in np.flatnonzero(largest).tolist():
        marked = np.flip(np.logical_or.accumulate(np.flip(marked, axis), axis), axis)
    return marked


def _table(cases: Counts, contacts: Counts, stride: Counts, first_cell: int) -> Cells:
    """One composition's cells. `first_above` holds how many are at or above each."""
    reaches = np.ones((len(cases),) * 2, bool)
    for column in cases.T:
        reaches &= column[:, None] <= column
    before, after = np.nonzero(reaches)
    ways = choose()[contacts - cases[before], cases[after] - cases[before]].prod(axis=1)
    high = (cases * (cases + 1) // 2) @ stride
    return Cells(cases, cases @ stride, high, reaches.sum(axis=1), first_cell + after, ways)


def _exposure(rates: Rates, sizes: Counts) -> Exposure:
    infectivity, cv = rates.infectivity, rates.period_cv
    first = (infectivity[:, None] == infectivity).all(axis=2).argmax(axis=1)
    sources = np.flatnonzero(first == np.arange(len(first)))
    hazard = np.ascontiguousarray(rates.hazards(sizes)[:, sources])
    shape = np.maximum(cv, _AS_IF_FIXED) ** -2.0
    if cv[0] < _AS_IF_FIXED or cv[0] == 1:
        period = weight = np.ones((int(cv[0] != 1), rates.rows))
    else:
        strongest = (rates.hazards(sizes).max(axis=(1, 2)) * sizes[:, None]).max(axis=0)
        period, weight = _gamma_periods(shape, strongest, int(sizes[-1]))
    dose = -hazard[:, :, None] * period[:, None]
    return Exposure(hazard, -np.expm1(dose), np.exp(dose), weight, shape, sources.searchsorted(first))


def _gamma_periods(shape: Floats, strongest: Floats, size: int) -> tuple[Floats, Floats]:
    """Periods and weights that average over a gamma period with mean 1: the trapezoid rule in its logarithm.

    The integrands are smooth with one peak, so the error falls exponentially with the step. They reach from the short
    periods in which all escape the `strongest` hazard to the long ones in which a household of `size` is infected.
    """
    from scipy.special import gammaln

    most = shape + size
    step = 0.75 / np.sqrt(most + 8)
    shortest = -np.log1p(strongest / shape) - 8.5 / np.sqrt(shape + 1) - 30 / (shape + 1)
    shortest = np.maximum(shortest, -750 / shape - np.sqrt(1500 / shape))  # Below this, weights underflow.
    longest = np.log((most + 8 * np.sqrt(most) + 30) / shape)
    logs = shortest + step * np.arange(np.ceil(((longest - shortest) / step).max()) + 1)[:, None]
    wanted, logs = logs <= longest, np.minimum(logs, longest)
    stirling = 0.5 * np.log(shape / (2 * np.pi)) - 1 / (12 * shape) + 1 / (360 * shape**3)
    constant = np.where(shape > 200, stirling, shape * np.log(shape) - shape - gammaln(shape))
    return np.exp(logs), wanted * step * np.exp(constant + shape * (logs - np.expm1(logs)))
