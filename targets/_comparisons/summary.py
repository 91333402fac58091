"""A user's summary function, applied alike to the data and to each simulation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from targets._comparisons.base import Floats, as_numbers, is_pandas
from targets._errors import BadOutput, DataError


class Summary:
    """Applies a function that takes an array, or a pandas object like the data, and gives numbers or a dict.

    A missing value in the data is NaN in each simulation too, so that both are summarised over the same points.
    """

    def __init__(self, function: Callable[[Any], Any], data: Any) -> None:
        if not callable(function):
            raise DataError(f"summary is {function!r}, but it must be a function of the values.")
        self.function = function
        self._template = data if is_pandas(data) else None
        self._missing: Any = None
        self._numeric = False
        try:
            numbers = as_numbers(data)
        except (TypeError, ValueError):
            pass  # A line list, say. Only the function need understand it.
        else:
            self._numeric = True
            self._missing = np.isnan(numbers) if np.isnan(numbers).any() else None
            data = numbers if self._template is None else data
        try:
            found = function(data.copy() if hasattr(data, "copy") else data)
            self._keys = list(found.keys()) if isinstance(found, Mapping) or _is_series(found) else None
            self.observed = self._numbers(found)
        except Exception as error:
            raise DataError(f"summary fails on the data: {type(error).__name__}: {error}") from error
        if self._missing is not None and np.isnan(self.observed).all():
            raise DataError(
                "summary gives NaN, since the data have gaps. Skip them, as np.nansum and np.nanmax do."
            )
        self.labels = self._labels(found)

    def __call__(self, value: Any) -> Floats:
        if self._template is None:
            value = as_numbers(value) if self._numeric else value
        elif not is_pandas(value) and np.shape(value) == self._template.shape:
            value = type(self._template)(as_numbers(value), *self._template.axes)
        elif not is_pandas(value) and np.ndim(value) == self._template.ndim:
            value = type(self._template)(as_numbers(value), None, *self._template.axes[1:])
        if self._missing is not None and np.shape(value) == self._missing.shape:
            value = value.mask(self._missing) if is_pandas(value) else np.where(self._missing, np.nan, value)
        return self._numbers(self.function(value))

    def _numbers(self, found: Any) -> Floats:
        named = isinstance(found, Mapping) or _is_series(found)
        if self._keys is None or not named:
            return as_numbers(found)
        if _is_series(found) and (
            list(found.index) == self._keys or (found.index.dtype.kind == "i" and _are_positions(self._keys))
        ):
            return as_numbers(found)
        if absent := [key for key in self._keys if key not in found]:
            raise BadOutput("shape", f"has no summary {absent[0]!r}, as the data have")
        return np.concatenate([as_numbers(found[key]).ravel() for key in self._keys])

    def _labels(self, found: Any) -> list[str] | None:
        if self._keys is None or _are_positions(self._keys):
            return None
        if _is_series(found):
            return [str(key).removesuffix(" 00:00:00") for key in self._keys]
        sizes = {key: np.size(found[key]) for key in self._keys}
        return [
            f"{key} {at + 1}" if size > 1 else str(key) for key, size in sizes.items() for at in range(size)
        ]


def _is_series(value: Any) -> bool:
    return is_pandas(value) and value.ndim == 1


def _are_positions(keys: list[Any]) -> bool:
    return keys == list(range(len(keys)))
