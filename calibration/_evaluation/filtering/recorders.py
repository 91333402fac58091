"""The filter as the evaluator runs it: for a likelihood, for paths given the data, and to test the user's step."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays, Driver
from calibration._evaluation.filtering.bootstrap import Ensemble, Floats, Genealogy, Step, bootstrap
from calibration._evaluation.filtering.independence import COMPANY, Audit, Mixing
from results._internal import effective_size
from simulators._internal import Bound, Process, State
from targets import Target
from targets._internal import IMPOSSIBLE, BadOutput, NotByStep, Schedule, TargetSet, schedule_of

_ROWS_A_CALL = 8192  # Enough to hide the cost of numpy's calls, and few enough to stay in the CPU's cache.
_MOST_VALUES_A_CALL = 125
_FEWEST_TESTS = 24
_RULED_OUT = -20  # A log-likelihood that only a count's floor keeps finite.


class Filter(TargetSet, Driver):
    """Stands in for the `observed` targets as one whose output is the log-likelihood, so any fitter can use it.

    `arrays` names the parameters that the user's step is known to take as arrays.
    """

    def __init__(self, observed: TargetSet, particles: int, arrays: Sequence[str] = ()) -> None:
        super().__init__(Target("log-likelihood", compare="log-likelihood"))
        self.observed, self.particles, self.arrays = observed, particles, tuple(arrays)
        self.block = int(np.clip(_ROWS_A_CALL // particles, 1, _MOST_VALUES_A_CALL)) if arrays else 1
        self._schedules: dict[str, Schedule] = {}

    def __repr__(self) -> str:
        return f"Filter({self.observed!r}, {self.particles}, {self.arrays})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_schedules": {}}

    def sized(self, particles: int) -> "Filter":
        other = Filter(self.observed, particles, self.arrays)
        other._schedules = self._schedules
        return other

    def drive(self, bound: Bound, params: dict[str, Any], rng: np.random.Generator, batch: bool) -> Floats:
        ensemble = self.ensemble(bound, params, batch)
        records = np.zeros((len(ensemble.each), self.width))
        for step in self.steps(ensemble, rng)[1]:
            records[:, 0] += step.log_likelihoods
        return np.maximum(records, IMPOSSIBLE)

    def one_step_ahead(self, ensemble: Ensemble, rng: np.random.Generator) -> list[list[Floats]]:
        """For each parameter value and target, a prediction of every point from the observations before it.

        It is in the form that `Term.prepare` gives. Each step's comes from a particle of its own, so that under a
        right model their residuals are independent, as the data's are.
        """
        count, size = len(ensemble.each), ensemble.particles
        found = {term: np.zeros((count, 2, np.size(term.observed))) for term in self.observed}
        for step in self.steps(ensemble, rng)[1]:
            rows = np.arange(count) * size + rng.integers(size, size=count)
            for observation, predicted, _, noise in step.scored:
                for part, values in enumerate((predicted, noise)):
                    if values is not None and observation.points:
                        found[observation.term][:, part, observation.points] = values[rows]
        return [[term.from_points(*each[row]) for term, each in found.items()] for row in range(count)]

    def ensemble(self, bound: Bound, params: dict[str, Any], batch: bool) -> Ensemble:
        for name in (name for name in _varying(params, batch) if name not in self.arrays):
            raise BadOutput("shape", f"The step has not been tested with an array for {name}.")
        return Ensemble(_processes(bound, params, batch), self.particles, self.arrays)

    def steps(
        self, ensemble: Ensemble, rng: np.random.Generator, *, to_the_end: bool = False
    ) -> tuple[Schedule, Iterator[Step]]:
        """The filter's steps, as far as the data go or `to_the_end` of the model's."""
        first, state = ensemble.each[0], ensemble.start(rng)
        schedule = self.schedule(first, state)
        return schedule, bootstrap(
            ensemble, state, schedule, first.steps if to_the_end else schedule.last, rng
        )

    def schedule(self, process: Process, state: State) -> Schedule:
        shapes = {name: (process.steps, *values.shape[1:]) for name, values in state.items()}
        if (key := repr(shapes)) not in self._schedules:
            sources = [term.noise.source for term in self.observed if term.noise]
            noises = {
                name: np.ones(np.shape(process.params[name])) for name in sources if name in process.params
            }
            self._schedules[key] = schedule_of(self.observed, shapes, noises, process.output)
        return self._schedules[key]


def _processes(bound: Bound, params: dict[str, Any], batch: bool) -> list[Process]:
    """One for each row of parameters, with the options. Each has plain numbers, as an ordinary run does."""
    assert bound.stepwise is not None
    options, rows = bound.options.get(), [params]
    if batch:
        columns = [each.tolist() if each.ndim == 1 else each for each in params.values()]
        rows = [dict(zip(params, row, strict=True)) for row in zip(*columns, strict=True)]
    return [Process(bound.stepwise, options | row) for row in rows]


def _varying(params: dict[str, Any], batch: bool) -> list[str]:
    return [name for name, values in params.items() if batch and (values != values[0]).any()]


class _Keeper(Driver):
    """Keeps a record of its own for each row, as a mapping from names to arrays."""

    def record(self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False) -> Any:
        raise AssertionError("It runs the model itself.")

    def gather(self, records: Sequence[list[dict[str, Any]]]) -> tuple[list[dict[str, Any]], dict[int, str]]:
        return [row for block in records for row in block], {}


def by_field(recorder: object, records: list[dict[str, Any]], rows: NDArray[np.int64]) -> Arrays:
    """The reducer for `Tracer` and `Auditor`."""
    return {"row": rows, **{name: np.array([each[name] for each in records]) for name in records[0]}}


@dataclass(frozen=True)
class Tracer(_Keeper):
    """Keeps a filter's log-likelihood, its `hardest` observation and how many particles in effect `survived` it.

    With `paths` it also keeps one path of the state given the data, as (step, element), and that path's `layout`.
    """

    filter: Filter
    paths: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "block", self.filter.block)

    def drive(self, bound: Bound, params: dict[str, Any], rng: np.random.Generator, batch: bool) -> Any:
        ensemble, genealogy = self.filter.ensemble(bound, params, batch), Genealogy()
        count, size = len(ensemble.each), ensemble.particles
        total, survived, hardest = np.zeros(count), np.full(count, np.inf), np.full(count, "", dtype=object)
        schedule, steps = self.filter.steps(ensemble, rng, to_the_end=self.paths)
        for step in steps:
            total += step.log_likelihoods
            for observation, predicted, logs, _ in step.scored:
                left = _survivors(predicted.reshape(count, size, -1), logs.reshape(count, size))
                hardest[left < survived] = observation.name
                survived = np.minimum(left, survived)
            if self.paths:
                genealogy.add(step)
        kept: dict[str, Any] = {"log_likelihood": total, "survived": survived, "hardest": hardest}
        if self.paths:
            paths = genealogy.paths(np.arange(count) * size + rng.integers(size, size=count))
            kinds = genealogy.kinds(schedule.last)
            entries = {name: {"shape": each.shape[2:], "type": kinds[name]} for name, each in paths.items()}
            flat = [each.reshape(*each.shape[:2], -1) for each in paths.values()]
            kept["path"] = np.concatenate(flat, axis=2, dtype=float)
            kept["layout"] = [json.dumps({"last_observed": schedule.last, "entries": entries})] * count
        return [{name: each[row] for name, each in kept.items()} for row in range(count)]


def _survivors(predicted: Floats, logs: Floats) -> Floats:
    """For each parameter value, the effective number of particles, or 0 if none could give the observation."""
    top = logs.max(axis=1)
    none = (top == -np.inf) | ((top < _RULED_OUT) & (np.abs(predicted).max(axis=1) == 0).any(axis=1))
    return np.where(none, 0, effective_size(np.exp(logs - np.where(top > -np.inf, top, 0)[:, None])))


class Verdict(NamedTuple):
    """What an audit found. With `mixing`, or with `unfit` (why there can be no filter), the rest is void."""

    mixing: str = ""
    unfit: str = ""
    arrays: Sequence[str] = ()
    exact: bool = True
    stochastic: bool = True
    steps: int = 0


@dataclass(frozen=True)
class Auditor(_Keeper):
    """Tests the user's functions on the states that the filter meets. It keeps a `verdict` as JSON."""

    filter: Filter
    block: int = 32

    def drive(self, bound: Bound, params: dict[str, Any], rng: np.random.Generator, batch: bool) -> Any:
        processes, varying = _processes(bound, params, batch), _varying(params, batch)
        try:
            if "steps" in varying:
                raise NotByStep("the number of steps is fitted")
            verdict = self._audit(processes, varying, rng)
        except Mixing as error:
            verdict = Verdict(mixing=str(error))
        except NotByStep as error:
            verdict = Verdict(unfit=str(error))
        return [{"verdict": json.dumps(verdict)}] * len(processes)

    def _audit(self, processes: list[Process], varying: list[str], rng: np.random.Generator) -> Verdict:
        size, steps = self.filter.particles, processes[0].steps
        audit, stochastic = Audit(steps, varying, rng), False
        runs = _advanced([_Run(each, self._states(each, rng), {}) for each in processes])
        for t in range(steps + 1):
            for _ in range(-(-_FEWEST_TESTS // steps) if t else 2):
                chosen = [runs[at] for at in np.resize(rng.permutation(len(runs)), COMPANY)]
                picks = list(zip(chosen, rng.integers(size, size=COMPANY), strict=True))
                company = {
                    name: np.array([run.state[name][row] for run, row in picks]) for name in runs[0].state
                }
                audit.test(t, [run.process for run in chosen], company)
            runs = _advanced(runs) if t else runs
            stochastic = stochastic or any(
                (each != each[0]).any() for run in runs for each in run.state.values()
            )
        last = self.filter.schedule(runs[0].process, runs[0].state).last
        return Verdict("", "", audit.arrays if len(runs) > 1 else (), audit.exact, stochastic, last)

    def _states(self, process: Process, rng: np.random.Generator) -> Iterator[State]:
        """The first state, and that after each step, in a filter that is given plain numbers."""
        ensemble = Ensemble([process], self.filter.particles)
        yield (state := ensemble.start(rng))
        for step in bootstrap(ensemble, state, self.filter.schedule(process, state), process.steps, rng):
            yield step.state


class _Run(NamedTuple):
    process: Process
    states: Iterator[State]
    state: State


def _advanced(runs: list[_Run]) -> list[_Run]:
    """One step on. A run that fails is left out, unless it is the last: the fit reports such failures."""
    alive: list[_Run] = []
    for run in runs:
        try:
            alive.append(run._replace(state=next(run.states)))
        except Exception:
            if not alive and run is runs[-1]:
                raise
    return alive
