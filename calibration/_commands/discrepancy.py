"""Whether observed points lie within reach of a model's predictions.

Some points always fall outside, and more of them the more points, the fewer the runs, the longer the tails and the
more the points move together. So the data are judged against how each run would fare, taken as data, among the rest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_TAIL = 0.025
_LEAST_RATE = 0.06
_LEEWAY = 2.0  # How many times further out than any run a point must be, to be far.


class Misses(NamedTuple):
    """How many points are outside the 95% range, the chance of so many, and how many are far beyond every run."""

    points: int
    outside: int
    chance: float
    far: int


def misses(observed: Floats, draws: Floats) -> Misses:
    """`draws` has a row for each run."""
    slack = 1e-6 * np.abs(observed).max()
    low, high = np.quantile(draws, [_TAIL, 1 - _TAIL], axis=0)
    outside = int(((observed < low - slack) | (observed > high + slack)).sum())
    usual = sum(_below_the_rest(side, slack).sum(axis=1) for side in (draws, -draws))
    chance = _chance(outside, len(observed), np.asarray(usual))
    return Misses(len(observed), outside, chance, _far(observed, draws, slack))


def _below_the_rest(draws: Floats, slack: float) -> NDArray[np.bool_]:
    """Whether each value is under the other runs' lower limit, which is at most that of all runs but the lowest."""
    return draws < np.quantile(np.sort(draws, axis=0)[1:], _TAIL, axis=0) - slack


def _chance(outside: int, points: int, usual: NDArray[np.int64]) -> float:
    """A binomial tail, for as many independent points as would vary like the runs' own counts."""
    from scipy.special import betainc

    if outside <= usual.max():
        return 1.0
    rate = max(usual.mean() / points, _LEAST_RATE)
    together = max(usual.var(ddof=1) / (points * rate * (1 - rate)), 1)
    return float(betainc(outside / together, (points - outside) / together + 1, rate))


def _far(observed: Floats, draws: Floats, slack: float) -> int:
    """The points well beyond every run, if for some k the kth furthest is further out than the kth of any run."""
    # A rare count may well be one more than in any run.
    slack += bool((observed == np.round(observed)).all() and (draws == np.round(draws)).all())
    share = 0.3 if len(draws) >= 100 else 1

    def margins_beyond(values: Floats, least: Floats, most: Floats) -> Floats:
        beyond = np.maximum(np.maximum(least - values, values - most), 0)
        with np.errstate(over="ignore"):
            return np.sort(beyond / (share * (most - least) + slack + 1e-300), axis=-1)

    least, second, last_but_one, most = np.sort(draws, axis=0)[[0, 1, -2, -1]]
    ours = margins_beyond(observed, least, most)
    theirs = margins_beyond(
        draws, np.where(draws == least, second, least), np.where(draws == most, last_but_one, most)
    )
    return int((ours > 1).sum()) if ((ours > 1) & (ours / _LEEWAY > theirs.max(axis=0))).any() else 0
