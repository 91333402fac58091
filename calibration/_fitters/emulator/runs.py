"""The simulations that the emulator has, and which of them it learns from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.emulator.likelihood import Ellipsoid
from calibration._fitters.emulator.observation import Columns
from calibration._fitters.emulator.regression import Floats
from targets._internal import Check

_GAP = 3.0  # Runs of another kind are all this many times as far from the data as any of the data's kind.
_LEAST_OTHER = 0.05
_FEWEST_DISTINCT = 20
_LEAST_FULLNESS = 0.75


@dataclass(frozen=True)
class Runs:
    """Every simulation so far. A failed one has a row of NaN in `outputs`."""

    inputs: Floats
    outputs: Floats
    fullness: Floats
    """The size of each one's smallest sample, as a share of the data's."""

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def succeeded(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.outputs[:, 0])

    def extended(self, other: "Runs") -> "Runs":
        return Runs(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def near(self, proposed: Floats, fewest: int, columns: Columns) -> NDArray[np.intp]:
        """The successful ones within an ellipsoid round the proposals, or else the `fewest` nearest to it."""
        # Summaries of features are chosen for the bulk. A stray simulation can have the data's by accident.
        around = Ellipsoid.around_most if columns.have_features else Ellipsoid.around
        region, rows = around(proposed), np.flatnonzero(self.succeeded)
        radii = region.radii(self.inputs[rows])
        return rows[radii <= max(region.radius, np.sort(radii)[:fewest][-1])]


def of_the_datas_kind(*views: Floats) -> NDArray[np.bool_]:
    """Which runs lie on the data's side of a wide gap, as between outbreaks that take off and those that fizzle.

    One density cannot span the gap and still be sharp. The last row of each view is the data's.
    """
    for view in views:
        distances = np.linalg.norm(view[:-1] - view[-1], axis=1)
        steps = np.unique(distances)[_FEWEST_DISTINCT - 1 :]
        edges = steps[:-1][steps[1:] > _GAP * steps[:-1]]
        for alike in (distances <= edge for edge in edges):
            if alike.mean() <= 1 - _LEAST_OTHER:
                return alike
    return np.ones(len(views[0]) - 1, bool)


def size_checks(fullness: Floats) -> list[Check]:
    """The variance of a sample's statistics goes as one over its size."""
    share = 1 / np.mean(1 / fullness)
    if share >= _LEAST_FULLNESS:
        return []
    return [
        Check("emulator-sample-size", "The simulated samples are as large as the data", "fit").verdict(
            f"The simulated samples are smaller than the observed one (their harmonic mean is {share:.0%} of its "
            "size). The emulator takes their noise for the data's, so the intervals are too wide. Have the "
            "simulator return at least as many points as the data have."
        )
    ]
