"""Who transmits, and where: the shares of appendix A3."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._papers.amish.table_2 import ratio_and_error, reference
from results._internal import Row

OUTPUTS = [
    *("transmissions", "within_household", "between_districts", "between_districts_on_visits"),
    *("from_fully_susceptible", "from_tradesmen", "by_age_group", "by_activity"),
]


class Share(NamedTuple):
    """A share of transmissions. `bounds` are given where the appendix says "over" or "fewer than"."""

    published: float
    part: Callable[[Arrays], NDArray[Any]]
    whole: str = "transmissions"
    bounds: tuple[float, float] | None = None

    def distance(self, ours: float) -> float:
        over, under = self.bounds or (self.published, self.published)
        return float(np.max([over - ours, ours - under, 0]))


SHARES = {
    "within households": Share(0.74, lambda runs: runs["within_household"]),
    "between districts": Share(0.05, lambda runs: runs["between_districts"], bounds=(-math.inf, 0.05)),
    "between districts that are on family visits": Share(
        0.70, lambda runs: runs["between_districts_on_visits"], "between_districts", (0.70, math.inf)
    ),
    # "Over 63%" is taken to be short of 64%.
    "from infants and children": Share(
        0.63, lambda runs: runs["by_age_group"][:, :2].sum(axis=1), bounds=(0.63, 0.64)
    ),
    "from the fully susceptible": Share(0.83, lambda runs: runs["from_fully_susceptible"]),
    "from tradesmen": Share(0.08, lambda runs: runs["from_tradesmen"]),
}


def shares(runs: Arrays) -> dict[str, tuple[float, float]]:
    """Each share of all the runs' transmissions, and its standard error. They are NaN if there were none."""
    return {name: ratio_and_error(share.part(runs), runs[share.whole]) for name, share in SHARES.items()}


def rows(
    variant: str, runs: Arrays, causes: Callable[[str], str], fitted: Collection[str] = (), note: str = ""
) -> list[Row]:
    """Score each share. The null has no transmissions, and so no shares of them."""
    judged = []
    for name, (ours, error) in shares(runs).items():
        share = SHARES[name]
        quantity = reference(
            f"{variant}, low/low: transmissions {name}",
            share.published,
            "fitted" if name in fitted else "predicted",
            rounding=0.005,
            note=note,
            cause=causes(name),
            baseline=math.nan,
        )
        if share.bounds:
            over, under = share.bounds
            low, high = ours - 1.96 * error, ours + 1.96 * error
            judged.append(quantity.within_bound(ours, over=over, under=under, low=low, high=high))
        else:
            judged.append(quantity.within_monte_carlo_error(ours, error, error))
    return judged


def finding(runs: Arrays) -> str:
    found = {name: ours for name, (ours, _) in shares(runs).items()}
    worst = max(found, key=lambda name: SHARES[name].distance(found[name]))
    return (
        f"{found['within households']:.1%} of transmissions are within households and "
        f"{found['between districts']:.1%} between districts, against appendix A3's 74% and under 5%. "
        f"The farthest of its six shares, that {worst}, is {100 * SHARES[worst].distance(found[worst]):.1f} points off."
    )
