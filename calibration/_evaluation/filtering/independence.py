"""Tests that a user's step treats each row as a process of its own, and whether it can take arrays of parameters.

A row is stepped alone and in company, under a `Lockstep` generator, and must come out the same. A step that draws
in a way which that generator cannot follow is judged by its distribution instead, and is never given arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.filtering.bootstrap import Ensemble, Floats, Indices
from calibration._evaluation.filtering.lockstep import Lockstep
from simulators._internal import Process, State, copied

COMPANY = 7
_CROWD = 1200  # Copies of the company, so that a sum over rows is as large as in the filter.
_CROWD_VALUES = 300_000
_COSTLY_TESTS = 8  # Of each kind, spread over the steps.
_SAMPLE = 300
_MOST_GAP = 0.25  # Between two samples' distribution functions. Chance gives more once in 10^8.
_RUNS, _MOST_VARIANCE_RATIO = 8, 30


class Mixing(Exception):
    """The rows of a state are not independent copies. The message names the step and the entry."""


@dataclass
class Audit:
    """Follows a filter step by step. Raises Mixing at the first proof of it."""

    steps: int
    arrays: Sequence[str]
    """The parameters that can be given as arrays. It is emptied as soon as that fails."""
    rng: np.random.Generator
    exact: bool = True
    """Whether every test so far was exact."""
    _due: dict[str, float] = field(default_factory=dict)

    def test(self, t: int, processes: Sequence[Process], state: State) -> None:
        """`state` has a row for each process, from just before step t. Step 0 is `start`."""
        row = int(self.rng.integers(len(processes)))
        trial = _Trial(t, processes[row], state, row, int(self.rng.integers(2**63)))
        width = sum(values.size for values in state.values())
        crowd = self._is_due("crowd", t)
        for copies in (1, min(_CROWD, max(_CROWD_VALUES // width, 2)))[: 1 + crowd]:
            rows = np.tile(np.arange(len(processes)), copies)
            if self._plain_numbers(trial, rows) and self.arrays and t:
                together = Ensemble([processes[at] for at in rows], 1, self.arrays).together()
                if trial.differs(rows, together) is not None:
                    self.arrays = ()

    def _plain_numbers(self, trial: "_Trial", rows: Indices) -> bool:
        """Whether the row came out the same in the company of `rows`, all with its own parameters."""
        entry = trial.differs(rows, trial.process)
        if entry and trial.is_proof(rows):
            raise _mixes(trial.t, entry)
        if (entry is not None or trial.shares_a_draw) and self._is_due("shared", trial.t):
            trial.require_own_draws(self.rng)
        if entry is not None:
            self.exact, self.arrays = False, ()
            if self._is_due("distribution", trial.t):
                trial.require_same_distribution(self.rng)
        return entry is None

    def _is_due(self, test: str, t: int) -> bool:
        if due := t >= self._due.get(test, 0):
            self._due[test] = t + (self.steps / _COSTLY_TESTS if t else 1)
        return due


class _Trial:
    """One row of a state, and what step t makes of it alone."""

    def __init__(self, t: int, process: Process, state: State, row: int, seed: int) -> None:
        self.t, self.process, self._state, self._row, self._seed = t, process, state, row, seed
        self._own = np.array([row])
        self._alone, self._sizes = self._in_lockstep(self._own, process)
        self.shares_a_draw = self._same_draws = False

    def _advance(self, rows: Indices, process: Process, rng: np.random.Generator) -> State:
        if not self.t:
            return copied(process.start(len(rows), rng))
        return copied(process.step({name: each[rows] for name, each in self._state.items()}, self.t, rng))

    def _in_lockstep(self, rows: Indices, process: Process) -> tuple[State | None, dict[object, int]]:
        rng = Lockstep(self._seed)
        try:
            return self._advance(rows, process, rng), dict(rng.sizes.items())
        except Exception:
            return None, {}

    def differs(self, rows: Indices, process: Process) -> str | None:
        """The entry in which the row comes out otherwise among `rows`. It is blank if either step fails."""
        found, sizes = self._in_lockstep(rows, process)
        self.shares_a_draw = any(0 < size == self._sizes.get(key) for key, size in sizes.items())
        self._same_draws = sizes.keys() == self._sizes.keys()
        if found is None or self._alone is None:
            return ""
        for name, alone in self._alone.items():
            ours, theirs = alone.astype(float), found[name][rows == self._row].astype(float)
            rounding = 100 * np.finfo(alone.dtype if alone.dtype.kind == "f" else float).eps
            with np.errstate(invalid="ignore"):
                # An ODE solver picks its own steps for all rows at once.
                slack = np.nan_to_num(1e-3 * np.abs(ours - self._state[name][self._own]), posinf=0) * bool(
                    self.t
                )
                if not np.isclose(theirs, ours, rtol=rounding, atol=slack + 1e-12).all():
                    return name
        return None

    def is_proof(self, rows: Indices) -> bool:
        """Whether the latest difference cannot be put down to the draws: all were in lockstep, and it repeats."""
        if not self._same_draws:
            return False
        twins = self._in_lockstep(np.full(_SAMPLE, self._row), self.process)[0]
        if twins is None or not all(np.allclose(each, each[:1], rtol=1e-5) for each in twins.values()):
            return False
        return all(
            self._in_lockstep(self._own, self.process)[0] is not None
            and _Trial(self.t, self.process, self._state, self._row, self._seed).differs(rows, self.process)
            for _ in range(4)
        )

    def require_own_draws(self, rng: np.random.Generator) -> None:
        """Copies of the row must vary among themselves as much as from one call to the next."""
        runs = [self._advance(np.full(_SAMPLE, self._row), self.process, rng) for _ in range(_RUNS)]
        for name in runs[0]:
            values = _finite([run[name] for run in runs]).reshape(_RUNS, _SAMPLE, -1)
            means = values.mean(axis=1)
            within = values.var(axis=1).mean(axis=0) / _SAMPLE + (1e-6 * means[0]) ** 2
            if (means.var(axis=0, ddof=1) > _MOST_VARIANCE_RATIO * within).any():
                raise Mixing(
                    f"{_who(self.t)} gives every copy of the process the same random draw for '{name}'. Draw one "
                    "for each row: give the draw a size, as in rng.normal(0, sd, size=len(x))."
                )

    def require_same_distribution(self, rng: np.random.Generator) -> None:
        rows = np.tile(np.arange(len(next(iter(self._state.values())))), _SAMPLE)
        together = self._advance(rows, self.process, rng)
        singles = [self._advance(self._own, self.process, rng) for _ in range(_SAMPLE)]
        for name, values in together.items():
            samples = values[rows == self._row], [each[name] for each in singles]
            first, second = (_finite(each).reshape(_SAMPLE, -1).astype(np.float32).T for each in samples)
            if any(_gap(*pair) > _MOST_GAP for pair in zip(first, second, strict=True)):
                raise _mixes(self.t, name)


def _finite(values: object) -> Floats:
    return np.clip(np.asarray(values, dtype=float), -1e30, 1e30)


def _gap(first: NDArray[np.float32], second: NDArray[np.float32]) -> float:
    """The Kolmogorov-Smirnov distance between two samples of one size."""
    both = np.concatenate([first, second])
    below = [np.searchsorted(np.sort(each), both, side="right") for each in (first, second)]
    return float(np.abs(below[0] - below[1]).max() / len(first))


def _who(t: int) -> str:
    return f"Step {t}" if t else "start"


def _mixes(t: int, entry: str) -> Mixing:
    return Mixing(
        f"{_who(t)} mixes the copies of the process: one row's '{entry}' depends on the other rows. Each row must "
        "be a process of its own. Look for a .sum(), .mean() or .max() without axis=1, an index such as [0], or "
        "an `if` on a whole array in place of np.where."
    )
