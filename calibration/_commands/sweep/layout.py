"""The runs of a sweep: its points, and which scenario, random stream and posterior draw each run has."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.sweep.inputs import Groups, Inputs
from calibration._commands.sweep.scenarios import Scenarios
from calibration._evaluation.chunks import Arrays
from priors._internal import Ties
from simulators._internal import FITTED_PATH
from targets._internal import Check

Numbers = NDArray[np.intp]

MORRIS_LEVELS = 4
MOST_SCENARIOS = 12
"""For which indices are given."""


@dataclass
class Design:
    """A point is one of the `scenarios` crossed with one row of `sampled`. Each is run `replicates` times."""

    kind: str
    replicates: int
    scenarios: Scenarios
    sampled: pd.DataFrame
    block: int
    """How many sampled rows in turn are compared with one another: a Sobol block, or a Morris trajectory."""
    points: Arrays
    scenario: Numbers
    sample: Numbers
    fixed: dict[str, Any]
    draws: Arrays
    """From the fit: a row for each replicate, or more if each block has its own."""
    paths: NDArray[np.int64] | None
    """Where the sampled rows are a fit's draws, the path that each continues."""
    ties: Ties
    groups: Groups
    inputs: Inputs | None
    unit: NDArray[np.float64] | None
    """The sampled rows in the unit cube."""
    step_factors: dict[str, float]
    """What turns Morris effects into those of a move across the range, where a parameter has steps of its own."""
    orders: dict[str, list[Any]]
    """The values of each sampled text or flag, from low to high."""
    checks: list[Check]

    @property
    def count(self) -> int:
        return len(self.scenario)

    @property
    def samples(self) -> int:
        return len(self.sampled)

    def parameters(self, point: Numbers, replicate: Numbers) -> Arrays:
        """All that varies, for these runs."""
        columns = {name: values[point] for name, values in self.points.items()}
        draw = self.sample[point] // self.block * self.replicates + replicate
        columns |= {name: values[draw % len(values)] for name, values in self.draws.items()}
        columns |= {} if self.paths is None else {FITTED_PATH: self.paths[self.sample[point]]}
        return columns | self.ties(self.fixed | columns, len(point))

    def streams(self, point: Numbers, replicate: Numbers) -> Numbers:
        """Scenarios always share them. A surrogate needs noise that is independent between its rows."""
        return self.sample[point] if self.kind == "surrogate" else replicate

    def keep(self, allowed: NDArray[np.bool_]) -> None:
        """Leave out the other points."""
        self.points = {name: values[allowed] for name, values in self.points.items()}
        self.scenario, self.sample = self.scenario[allowed], self.sample[allowed]

    def by_scenario(self, column: NDArray[np.float64]) -> NDArray[np.float64]:
        """A value for each run, by scenario, sampled row and replicate. It is NaN at points that were left out."""
        shape = self.scenarios.count, self.samples, self.replicates
        if column.size == np.prod(shape):
            return column.reshape(shape)
        whole = np.full(shape, np.nan)
        whole[self.scenario, self.sample] = column.reshape(-1, self.replicates)
        return whole

    def compared(self) -> Numbers:
        """The scenarios that were run, and whose baseline is another that was."""
        run = np.unique(self.scenario)
        baselines = self.scenarios.baselines()[run]
        return run[(baselines != run) & np.isin(baselines, run)]


def salib_problem(count: int) -> dict[str, Any]:
    return {"num_vars": count, "names": [f"x{i}" for i in range(count)], "bounds": [[0, 1]] * count}
