"""What every way of comparing a simulated output with data has in common."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from targets._errors import BadOutput, DataError
from targets._sampling.design import Sampling

Floats = NDArray[np.float64]

_ARRAY, _FLOAT = np.ndarray, np.dtype(float)
_PLAIN = frozenset({np.ndarray, float, int, np.float64, np.int64})


class Display(NamedTuple):
    """Data as points to draw: the panel and position of each, and what the axes mean."""

    panel: list[str]
    x: Floats
    values: Floats
    x_label: str = "position"
    labels: list[str] | None = None
    order: Floats | None = None
    """What makes points neighbours, if it is not `x`. It is NaN where nothing does, as among text labels."""
    ordered_panels: bool = True
    y_label: str = ""
    """What the values are, if they are not those of the output itself."""


class Comparison(ABC):
    """Reduces each simulated output to a record of `width` numbers, and scores many records at once.

    A score must not depend on which other records it is computed with, so use `row_sums` and no BLAS.
    """

    is_likelihood: ClassVar[bool] = False
    is_wasserstein: ClassVar[bool] = False
    has_rows: ClassVar[bool] = False
    """Whether its log-likelihood is a sum over independent rows, which `row_log_likelihoods` gives."""
    observed: Any
    width: int
    notes: tuple[str, ...] = ()
    row_counts: Any = 1
    """How many independent observations each row stands for."""

    @abstractmethod
    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        """Reduce one simulated output to a record. Raises BadOutput if it cannot be compared."""

    def idle_settings(self, *, as_likelihood: bool) -> tuple[str, ...]:
        """Those of its settings that can have no effect on a fit."""
        return ()

    def record_batch(self, values: Any, rng: np.random.Generator) -> Floats:
        return np.array([self.record(value, rng) for value in values])

    def distance(self, records: Floats) -> Floats:
        raise NotImplementedError

    def log_likelihood(self, records: Floats) -> Floats:
        raise DataError(
            "this distance implies no likelihood. Choose a likelihood for compare, or an ABC method."
        )

    def row_log_likelihoods(self, records: Floats) -> Floats:
        """The log-likelihood of each observed row, as (record, row). A sampling design weights these."""
        raise NotImplementedError

    def rows_at(self, values: Any, rng: np.random.Generator) -> Floats:
        """The same from simulated outputs, for a likelihood whose records hold only the sum."""
        return self.row_log_likelihoods(np.array([self.record(value, rng) for value in values]))

    def use_design(self, sampling: Sampling) -> Sampling:
        """For a model's own likelihood: give the design over its rows, and from now on keep those in a record."""
        raise NotImplementedError

    def pooled_log_likelihood(self, records: Floats) -> float:
        """The log-likelihood of the mean prediction."""
        return float(self.log_likelihood(records.mean(axis=0, keepdims=True))[0])

    @abstractmethod
    def residuals(self, records: Floats) -> Floats:
        """Summaries of the simulations minus those of the data, for regression adjustment."""

    def observe(self, value: Any, rng: np.random.Generator) -> Any:
        """The data that would be collected if this simulated output were the truth."""
        return value

    def predict(self, value: Any, rng: np.random.Generator) -> Any:
        """What to draw beside the data: `observe`, or as near to it as can be had."""
        return self.observe(value, rng)

    @abstractmethod
    def display(self, data: Any) -> Display:
        """Observed data, or the result of `observe`, as points."""


class Pointwise(Comparison):
    """Compares an array with the observed one, element by element. Missing data are left out."""

    def __init__(self, observed: ArrayLike) -> None:
        self.observed = observed_numbers(observed)
        self.known = ~np.isnan(self.observed.ravel())
        self.values = self.observed.ravel()[self.known]
        self.width = len(self.values)
        self._complete = bool(self.known.all())
        self._whole_shape = self.observed.shape if self._complete else None

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        if type(value) is _ARRAY and value.dtype is _FLOAT and value.shape == self._whole_shape:
            return value.flatten()  # The usual output, at half the cost.
        array = simulated_numbers(value)
        if array.shape != self.observed.shape:
            self._check_shape(array.shape)
        return array.ravel() if self._complete else array.ravel()[self.known]

    def record_batch(self, values: Any, rng: np.random.Generator) -> Floats:
        array = simulated_numbers(values)
        self._check_shape(array.shape[1:])
        return array.reshape(len(array), -1)[:, self.known]

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if [n for n in shape if n != 1] != [n for n in self.observed.shape if n != 1]:
            raise BadOutput("shape", f"has shape {shape}, but the data have shape {self.observed.shape}")

    def residuals(self, records: Floats) -> Floats:
        return records - self.values

    def fill(self, values: ArrayLike) -> Floats:
        """A record laid out like the data, with NaN where they are missing."""
        full = np.full(self.known.size, np.nan)
        full[self.known] = values
        return full.reshape(self.observed.shape)

    def observe(self, value: Any, rng: np.random.Generator) -> Any:
        return self.fill(self.record(value, rng))

    def display(self, data: Any) -> Display:
        length = self.observed.shape[-1] if self.observed.ndim else 1
        row, column = np.divmod(np.flatnonzero(self.known), length)
        panel = [f"row {i + 1}" for i in row] if self.observed.size > length else [""] * len(row)
        return Display(panel, column + 1.0, np.ravel(data)[self.known])

    def per_point(self, name: str, option: ArrayLike, *, allow_zero: bool = False) -> Floats:
        """A positive option that is one number, or one for each observed point."""
        try:
            values = np.broadcast_to(as_numbers(option), self.observed.shape).ravel()[self.known]
        except (TypeError, ValueError):
            raise DataError(
                f"{name} must be one number, or one for each of the {self.known.size} points."
            ) from None
        if not (np.isfinite(values) & (values >= 0 if allow_zero and values.any() else values > 0)).all():
            raise DataError(f"{name} must be above 0 at every observed point.")
        return values

    def by_last_axis(self, records: Floats) -> Floats:
        """Records as (record, distribution, category), with zeros for missing data."""
        full = np.zeros((len(records), self.known.size))
        full[:, self.known] = records
        return full.reshape(len(records), -1, self.observed.shape[-1])

    def require_distributions(self) -> None:
        if self.observed.ndim == 0 or (self.values < 0).any():
            raise DataError("the data must be a list of counts or shares, none negative.")
        if not (self.by_last_axis(self.values[None]).sum(axis=-1) > 0).all():
            raise DataError("the data hold a distribution whose counts are all zero.")


def is_pandas(value: Any) -> bool:
    """Recognise a pandas object without importing pandas, which a worker may never need."""
    return hasattr(value, "iloc")


def as_numbers(value: Any) -> Floats:
    """Copy to an array of floats, with NaN for whatever is masked or missing."""
    if is_pandas(value):
        if any(kind.kind == "M" for kind in (value.dtypes if value.ndim == 2 else [value.dtype])):
            raise TypeError("it holds dates: name their column in by")
        try:
            return value.to_numpy(dtype=float, copy=True)
        except TypeError:
            return value.astype(object).where(value.notna(), np.nan).to_numpy(dtype=float)
    if isinstance(value, list | tuple) and value and isinstance(value[0], np.ma.MaskedArray):
        value = np.ma.array(value)
    if isinstance(value, np.ma.MaskedArray):
        return np.array(np.ma.filled(value.astype(float), np.nan))
    return np.array(value, dtype=float)


def observed_numbers(observed: Any) -> Floats:
    try:
        array = as_numbers(observed)
    except (TypeError, ValueError) as error:
        raise DataError(f"the data must be numbers, in rows of equal length ({error}).") from None
    if observed is None or np.isnan(array).all():
        raise DataError("there are no observed values.")
    if np.isinf(array).any():
        raise DataError("an observed value is infinite.")
    return array


def simulated_numbers(value: Any) -> Floats:
    """Copy an output to floats, since a simulator may write its next result into the same array."""
    try:
        return np.array(value, dtype=float) if type(value) in _PLAIN else as_numbers(value)
    except (TypeError, ValueError) as error:
        raise BadOutput("shape", f"is not an array of numbers ({error})") from None


def row_sums(array: Floats) -> Floats:
    """Sums over all but the first axis, in an order that does not depend on the number of rows."""
    return np.ascontiguousarray(array).reshape(len(array), int(np.prod(array.shape[1:]))).sum(axis=1)


def shares(counts: Floats) -> Floats:
    """Counts scaled to sum to 1 along the last axis. Nothing at all stays zero."""
    totals = counts.sum(axis=-1, keepdims=True)
    return counts / np.where(totals > 0, totals, 1)
