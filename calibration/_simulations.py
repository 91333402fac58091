"""The one way from a fitter to the simulator: simulations at given rows, repeats, and the budget."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays, Outcome, Reducer
from calibration._evaluation.evaluator import Evaluator
from calibration._evaluation.recorders import OutputRecorder, every_record
from calibration._evaluation.stages import Stages
from calibration._runs.earlier import Earlier
from calibration._studies.problem import Problem
from targets._internal import TargetSet

Floats = NDArray[np.float64]

WIDEST_BATCHED = 20_000  # Values of one record. A batch holds hundreds of records at once.


class OutOfBudget(Exception):
    """The next evaluation would pass max_simulations."""


class Simulations:
    """A problem's simulations, `budget` of them from now on. `reserve` more may go on a fit's checks of itself.

    A request gives the free parameters as columns, and a `name` for its random streams.
    """

    def __init__(
        self,
        problem: Problem,
        evaluator: Evaluator,
        budget: int | None = None,
        reserve: int | None = None,
        earlier: Earlier | None = None,
    ) -> None:
        self.problem, self.prior, self.targets = problem, problem.prior, problem.targets
        self.evaluator, self.budget, self.reserve = evaluator, budget, reserve
        self.rng, self.as_before, self.progress = evaluator.rng, evaluator.as_before, evaluator.progress
        self._start, self._earlier = evaluator.simulations, earlier

    @property
    def used(self) -> int:
        return self.evaluator.simulations - self._start

    @property
    def left(self) -> int:
        return sys.maxsize if self.budget is None else max(self.budget - self.used, 0)

    def require(self, count: int) -> None:
        if count > self.left:
            raise OutOfBudget

    def with_budget(self, budget: int | None) -> "Simulations":
        return Simulations(self.problem, self.evaluator, budget, self.reserve, self._earlier)

    @contextmanager
    def step(self, name: object, problem: Problem | None = None) -> Iterator["Simulations"]:
        """What is left, on streams of their own, for one of several fits."""
        with self.evaluator.step(name):
            yield Simulations(
                problem or self.problem, self.evaluator, self.budget and self.left, self.reserve
            )

    def stages(self, *start: object) -> Stages:
        return Stages(self.evaluator, self.targets, start, self.evaluator.simulations + self.left)

    @property
    def failure_messages(self) -> str:
        return " ".join(example["message"] for example in self.evaluator.failures.examples.values())

    def run(
        self,
        columns: Arrays,
        name: tuple[object, ...],
        reducer: Reducer,
        streams: NDArray[np.int64] | None = None,
        recorder: Any = None,
        **how: bool,
    ) -> Outcome:
        """What `reducer` keeps of the targets' records, for as many rows as the budget allows: see `Evaluator.run`."""
        streams = _numbered(columns) if streams is None else streams
        family, recorder = self.evaluator.family(*name), recorder or self.targets
        return self.evaluator.run(
            self.prior.with_ties(columns),
            self.prior.fixed,
            family,
            streams,
            recorder,
            reducer,
            limit=self.left,
            **how,
        )

    def records(
        self,
        columns: Arrays,
        *name: object,
        streams: NDArray[np.int64] | None = None,
        recorder: Any = None,
        **how: bool,
    ) -> Floats:
        """A record for each row that the budget allows. That of a failed simulation is NaN."""
        if how.get("may_batch") and streams is None and self.problem.adapter.bind().batch:
            columns = {
                key: values[: self.left] for key, values in columns.items()
            }  # Or a short block is dropped.
        outcome = self.run(columns, name, every_record, streams, recorder, **how)
        records = np.full((outcome.stop, (recorder or self.targets).width), np.nan)
        if outcome.arrays:
            records[outcome.arrays["row"]] = outcome.arrays["record"]
        return records

    def earlier_records(self, recorder: Any) -> tuple[Arrays, Floats]:
        """The parameters and records of the runs that were reused or told. They cost nothing."""
        if self._earlier is None or not self._earlier.runs:
            return {}, np.empty((0, recorder.width))
        return self._earlier.records(self.evaluator, recorder, recorder.width)

    def repeats(self, columns: Arrays, *name: object) -> tuple[Floats, Floats]:
        """The records of two independent runs at each row."""
        doubled = {key: values.repeat(2) for key, values in columns.items()}
        self.require(len(_numbered(doubled)))
        records = self.records(doubled, "repeats", *name, expect_failure=True)
        return records[::2], records[1::2]

    def log_likelihoods(self, columns: Arrays, *name: object) -> Floats:
        """For each row, an estimate whose exponential is unbiased. A failed simulation gives minus infinity."""
        values = np.full(len(_numbered(columns)), -np.inf)
        self.require(len(values))
        batched = not self.targets.sampled or self.targets.width <= WIDEST_BATCHED
        found = self.run(
            columns, name, _log_likelihoods, may_batch=batched, expect_failure=len(values) < 100
        ).arrays
        if found:
            values[found["row"]] = found["log_likelihood"]
        return values

    def outputs(
        self,
        columns: Arrays,
        name: str | int,
        streams: NDArray[np.int64],
        recorder: OutputRecorder,
        **how: bool,
    ) -> tuple[Arrays, NDArray[np.bool_]]:
        """The outputs that `recorder` keeps, with a row for each of `streams`, and which rows succeeded.

        A number as `name` is the family of earlier simulations, which the same streams then repeat.
        """
        family = name if isinstance(name, int) else self.evaluator.family(name)
        return self.evaluator.outputs(
            self.prior.with_ties(columns), self.prior.fixed, family, streams, recorder, **how
        )


def differ(first: Floats, second: Floats) -> NDArray[np.bool_]:
    """Where two runs at the same parameters differ by more than rounding: the test of a stochastic simulator."""
    return ~np.isclose(first, second, rtol=1e-11, atol=0, equal_nan=True)


def _numbered(columns: Arrays) -> NDArray[np.int64]:
    return np.arange(len(next(iter(columns.values()))))


def _log_likelihoods(targets: TargetSet, records: Floats, rows: NDArray[np.int64]) -> Arrays:
    return {"row": rows.astype(np.int32), "log_likelihood": targets.possible(-targets.distance(records))}
