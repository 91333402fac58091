"""Whether runs that the emulator did not choose cover its posterior."""

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.emulator.likelihood import Ellipsoid
from calibration._fitters.emulator.regression import Floats
from targets._internal import Check

_COVER = Check("runs-cover", "The runs cover the posterior", "fit")
_MOST_OUTSIDE = 0.05
_FEWEST_INSIDE = 15
_LEAST_OF_PRIOR = 0.8
_UNEXPLORED = 0.04  # Of a prior, beyond the last run. 150 draws from it leave so much one time in 400.


def unexplored(runs: Floats, prior: Floats) -> NDArray[np.bool_]:
    """Which draws from the prior lie beyond the runs, on a side where more do than chance would leave."""
    sides = np.hstack([prior < runs.min(axis=0), prior > runs.max(axis=0)])
    return sides @ (sides.mean(axis=0) > _UNEXPLORED)


def cover_checks(
    runs: Floats, learned: Ellipsoid, posterior: Floats, prior: Floats, names: list[str], remedy: str
) -> list[Check]:
    """All are the emulator's inputs. `learned` holds the runs that it learned from."""

    def beyond(points: Floats) -> Floats:
        return (points < runs.min(axis=0)) | (points > runs.max(axis=0))

    sides, region = beyond(posterior), Ellipsoid.around(posterior)
    outside = (sides.any(axis=1) | (learned.radii(posterior) > learned.radius)).mean()
    inside = int((region.radii(runs) <= np.quantile(region.radii(posterior), 0.99)).sum())
    if outside > _MOST_OUTSIDE:
        worst = f", above all in {names[int(sides.mean(axis=0).argmax())]}" * bool(sides.any())
        fact = f"{outside:.0%} of it lies beyond them{worst}"
    elif inside < _FEWEST_INSIDE:
        fact = f"only {inside} of the {len(runs):,} lie within it"
    else:
        spanned = 1 - beyond(prior).any(axis=1).mean()
        rest = Check(
            "runs-span", "The data rule out the part of the priors where no run lies", "fit"
        ).assumed(f"The runs span {spanned:.0%} of the priors, and the data were taken to rule out the rest.")
        return [_COVER, rest] if spanned < _LEAST_OF_PRIOR or unexplored(runs, prior).any() else [_COVER]
    return [
        _COVER.verdict(f"The runs do not cover the posterior: {fact}, so the emulator is guessing. {remedy}")
    ]
