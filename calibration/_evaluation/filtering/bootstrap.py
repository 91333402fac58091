"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), for many parameter values side by side.

Each parameter value has its own run of consecutive rows in the state, so one call of the user's step moves them all.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators._internal import Process, State, copied
from targets._internal import BadOutput, Observation, Schedule

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Step(NamedTuple):
    """The filter after step t. Its particles are equally weighted, and the next step may change them in place."""

    t: int
    state: State
    ancestors: Indices | None = None
    """The row of the step before from which each descends, if they were resampled."""
    log_likelihoods: Floats | float = 0.0
    """Of this step's observations given the earlier ones, for each parameter value."""
    scored: Sequence[tuple[Observation, Floats, Floats, Floats | None]] = ()


@dataclass(frozen=True)
class Ensemble:
    """A process at each of several parameter values, with `particles` copies of each."""

    each: Sequence[Process]
    particles: int
    arrays: Sequence[str] = ()
    """The parameters that `step` is given as arrays. The others must be the same in every process."""

    def spread(self, name: str) -> NDArray[Any]:
        """A parameter with a row for each particle."""
        values = np.repeat([process.params[name] for process in self.each], self.particles, axis=0)
        values.flags.writeable = False
        return values

    def together(self) -> Process:
        first = self.each[0]
        names = [name for name in self.arrays if name in first.params] if len(self.each) > 1 else []
        return Process(first.model, {**first.params, **{name: self.spread(name) for name in names}})

    def start(self, rng: np.random.Generator) -> State:
        """The user's `start` is always given plain numbers, since it is called only once."""
        states = [process.start(self.particles, rng) for process in self.each]
        return {name: np.concatenate([state[name] for state in states]) for name in states[0]}


def bootstrap(
    ensemble: Ensemble, state: State, schedule: Schedule, steps: int, rng: np.random.Generator
) -> Iterator[Step]:
    """Filter from the first `state` through `steps` steps. The product of the steps' likelihoods is unbiased."""
    process, count = ensemble.together(), ensemble.particles
    sources = {each.term.noise.source for due in schedule.due.values() for each in due if each.term.noise}
    noises = {name: ensemble.spread(name).reshape(-1, 1) for name in sources if name in process.params}
    sums: dict[Any, Floats] = {}
    for t in range(1, steps + 1):
        state = process.step(state, t, rng)
        if not (scored := list(schedule.observe(t, state, sums, noises))):
            state = copied(state)
            yield Step(t, state)
            continue
        logs = sum((each[2] for each in scored[1:]), scored[0][2]).reshape(-1, count)
        top = logs.max(axis=1)
        if not np.isfinite(top).all():
            logs = _without_impossible(logs, top, scored[0][0])
        totals = np.cumsum(np.exp(logs - np.where(top > -np.inf, top, 0)[:, None]), axis=1)
        increments = top + np.log(totals[:, -1] / count)
        ancestors = systematic_by_row(totals, rng)
        state = {name: values.take(ancestors, axis=0) for name, values in state.items()}
        sums = {key: values.take(ancestors, axis=0) for key, values in sums.items()}
        yield Step(t, state, ancestors, increments, scored)


def _without_impossible(logs: Floats, top: Floats, observation: Observation) -> Floats:
    """With equal weights where no particle is possible, so that the other parameter values can go on."""
    if not (top < np.inf).all():
        raise BadOutput("nan", f"The log-likelihood of {observation.name} is NaN or infinite.")
    return np.where(top[:, None] > -np.inf, logs, 0.0)


def systematic_by_row(totals: Floats, rng: np.random.Generator) -> Indices:
    """Systematic resampling within each row of cumulative weights, as indices into the flattened rows."""
    rows, count = totals.shape
    edges = totals * (count / totals[:, -1:])
    edges += rng.random((rows, 1))
    ends = edges.astype(np.intp)
    np.minimum(ends, count, out=ends)
    ends[:, -1] = count
    ends += np.arange(0, rows * count, count)[:, None]
    # Slot j descends from the first particle whose copies end beyond j.
    return np.cumsum(np.bincount(ends.ravel(), minlength=rows * count + 1)[:-1])


class Genealogy:
    """Every particle's path so far. Lines that have died out are dropped (Jacob, Murray and Rubenthaler 2015)."""

    def __init__(self, spare_bytes: int = 30_000_000) -> None:
        self._states: list[Mapping[str, NDArray[Any]]] = []
        self._parents: list[Indices] = []
        self._spare, self._bytes, self._limit = spare_bytes, 0, spare_bytes

    def add(self, step: Step) -> None:
        rows = len(next(iter(step.state.values())))
        self._states.append(copied(step.state))
        self._parents.append(np.arange(rows) if step.ancestors is None else step.ancestors)
        self._bytes += self._size(-1)
        if self._bytes > self._limit:
            self._prune()
            self._bytes = sum(map(self._size, range(len(self._states))))
            self._limit = 2 * self._bytes + self._spare

    def _size(self, at: int) -> int:
        return self._parents[at].nbytes + sum(values.nbytes for values in self._states[at].values())

    def _prune(self) -> None:
        for at in range(len(self._states) - 1, 0, -1):
            alive, self._parents[at] = np.unique(self._parents[at], return_inverse=True)
            self._states[at - 1] = {name: values[alive] for name, values in self._states[at - 1].items()}
            self._parents[at - 1] = self._parents[at - 1][alive]

    def paths(self, rows: Indices) -> State:
        """The paths of these of the latest particles, as (path, step, ...)."""
        found = []
        for state, parents in zip(self._states[::-1], self._parents[::-1], strict=True):
            found.append({name: values[rows] for name, values in state.items()})
            rows = parents[rows]
        return {name: np.stack([each[name] for each in found[::-1]], axis=1) for name in found[0]}

    def kinds(self, t: int) -> dict[str, str]:
        """The type of each entry after step t."""
        return {name: values.dtype.name for name, values in self._states[t - 1].items()}
