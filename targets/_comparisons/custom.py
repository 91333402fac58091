"""A user's own distance or likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np

from targets._comparisons.base import Comparison, Display, Floats, Pointwise, as_numbers
from targets._errors import BadOutput, DataError

IMPOSSIBLE = -1e12
"""Stands in for a log-likelihood of minus infinity, so that means stay finite."""


class OwnDistance(Comparison):
    """A user's distance, `function(simulated, observed)`.

    A record is the score, then whether the output is laid out like the data, then the output if it is.
    """

    def __init__(self, observed: Any, function: Callable[[Any, Any], float]) -> None:
        self._function = function
        self._points: Pointwise | None
        try:
            self._points = Pointwise(observed)
        except DataError:
            self._points = None
        self.observed = self._points.observed if self._points else observed
        self.width = 2 + (self._points.width if self._points else 0)

    def _score(self, value: Any) -> float:
        array = as_numbers(value) if np.ma.is_masked(value) else np.asarray(value)
        try:
            return float(self._function(array, self.observed))
        except Exception as error:
            if gaps := self.about_gaps():
                error.add_note(gaps)
            raise

    def about_gaps(self) -> str:
        """The likely cause of a failed score, if any of the data are missing."""
        if not self._points or self._points.known.all():
            return ""
        gaps = np.flatnonzero(~self._points.known) + 1
        return (
            f"The data lack {len(gaps):,} of their {self.observed.size:,} values, first at number {gaps[0]}. Your own "
            f"{'likelihood' if self.is_likelihood else 'distance'} is given each as NaN, and must leave it out, as "
            "np.nansum does."
        )

    def output_is_sound(self, record: Floats) -> bool:
        """Whether the output had the data's shape, and was finite wherever they are not missing."""
        return bool(record[1])

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        record = np.zeros(self.width)
        record[0] = self._score(value)
        if self._points and np.shape(value) == self.observed.shape:
            simulated = self._points.record(value, rng)
            if np.isfinite(simulated).all():
                record[1], record[2:] = 1, simulated
        return record

    def distance(self, records: Floats) -> Floats:
        return records[:, 0]

    def residuals(self, records: Floats) -> Floats:
        return (
            self._points.residuals(records[:, 2:]) if self._points and records[:, 1].all() else records[:, :0]
        )

    def observe(self, value: Any, rng: np.random.Generator) -> Any:
        if not self._points:
            raise BadOutput("shape", "cannot be laid out like the data")
        return self._points.observe(value, rng)

    def display(self, data: Any) -> Display:
        return self._points.display(data) if self._points else Display([], np.empty(0), np.empty(0))


class OwnLikelihood(OwnDistance):
    """A user's log-likelihood, `function(simulated, observed)`."""

    is_likelihood = True

    def _score(self, value: Any) -> float:
        return max(super()._score(value), IMPOSSIBLE)

    def log_likelihood(self, records: Floats) -> Floats:
        return records[:, 0]

    def pooled_log_likelihood(self, records: Floats) -> float:
        if len(records) == 1:
            return float(records[0, 0])
        if not self._points or not records[:, 1].all():
            raise DataError(
                "to pool replicates for your own likelihood, the output must have the data's shape."
            )
        return self._score(self._points.fill(records[:, 2:].mean(axis=0)))

    def observe(self, value: Any, rng: np.random.Generator) -> Any:
        raise BadOutput("shape", "is scored by your own likelihood, from which data cannot be drawn")

    predict = OwnDistance.observe


class OwnRowLikelihood(Pointwise):
    """A user's log-likelihood that gives a value for each row, as a sampling design needs. A record holds those."""

    is_likelihood = has_rows = True

    def __init__(self, observed: Any, function: Callable[[Any, Any], Any]) -> None:
        super().__init__(observed)
        self._function = function

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        terms = as_numbers(self._function(np.asarray(value), self.observed))
        if terms.shape != self.observed.shape:
            raise BadOutput(
                "shape",
                f"is scored by your own likelihood, which gave shape {terms.shape}. With sampling it must give the "
                f"log-likelihood of each row, in the data's shape {self.observed.shape}, and not their sum",
            )
        return np.maximum(terms.ravel()[self.known], IMPOSSIBLE)

    record_batch = Comparison.record_batch

    def row_log_likelihoods(self, records: Floats) -> Floats:
        return records

    def predict(self, value: Any, rng: np.random.Generator) -> Any:
        return self.fill(super().record(value, rng))


class ReportedLikelihood(OwnLikelihood):
    """The simulator's output is itself the log-likelihood, or terms that sum to it. It takes no data."""

    def __init__(self, observed: None = None) -> None:
        if observed is not None:
            raise DataError("log-likelihood takes no data: the simulator's output is the score.")
        super().__init__(None, _total)

    def pooled_log_likelihood(self, records: Floats) -> float:
        return float(records[:, 0].mean())


def _total(simulated: Any, observed: None) -> float:
    return float(np.sum(simulated))
