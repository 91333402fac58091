"""A user's summary function, applied alike to the data and to each simulation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from targets._comparisons.base import Floats, as_numbers, is_pandas
from targets._errors import BadOutput, DataError


class Summary:
    """The function gets an array, or a pandas object where the data are one. It returns numbers, or a dict of them.

    A gap in the data is NaN in each simulation too, so that both are summarised over the same points.
    """

    def __init__(self, function: Callable[[Any], Any], data: Any) -> None:
        if not callable(function):
            raise DataError(f"summary is {function!r}, but it must be a function of the values.")
        self.function = function
        self._like = data if is_pandas(data) else None
        self._gaps: Any = None
        self._numeric = False
        try:
            numbers = as_numbers(data)
        except (TypeError, ValueError):
            pass  # A line list, say. Only the function need understand it.
        else:
            self._numeric = True
            self._gaps = np.isnan(numbers) if np.isnan(numbers).any() else None
            data = numbers if self._like is None else data
        try:
            found = function(data.copy() if hasattr(data, "copy") else data)
            self._keys = list(found.keys()) if isinstance(found, Mapping) or _is_series(found) else None
            self.observed = self._numbers(found)
        except Exception as error:
            raise DataError(f"summary fails on the data: {type(error).__name__}: {error}") from error
        if self._gaps is not None and np.isnan(self.observed).all():
            raise DataError(
                "summary gives NaN, since the data have gaps. Skip them, as np.nansum and np.nanmax do."
            )
        self.labels = self._labels(found)

    def __call__(self, value: Any) -> Floats:
        if self._like is None:
            value = as_numbers(value) if self._numeric else value
        elif not is_pandas(value) and np.shape(value) == self._like.shape:
            value = type(self._like)(as_numbers(value), *self._like.axes)
        elif not is_pandas(value) and np.ndim(value) == self._like.ndim:
            value = type(self._like)(as_numbers(value), None, *self._like.axes[1:])
        if self._gaps is not None and np.shape(value) == self._gaps.shape:
            value = value.mask(self._gaps) if is_pandas(value) else np.where(self._gaps, np.nan, value)
        return self._numbers(self.function(value))

    def _numbers(self, found: Any) -> Floats:
        named = isinstance(found, Mapping) or _is_series(found)
        if self._keys is None or not named:
            return as_numbers(found)
        if _is_series(found) and (
            list(found.index) == self._keys or (found.index.dtype.kind == "i" and _counts(self._keys))
        ):
            return as_numbers(found)
        if absent := [key for key in self._keys if key not in found]:
            raise BadOutput("shape", f"has no summary {absent[0]!r}, as the data have")
        return np.concatenate([as_numbers(found[key]).ravel() for key in self._keys])

    def _labels(self, found: Any) -> list[str] | None:
        if self._keys is None or _counts(self._keys):
            return None
        if _is_series(found):
            return [str(key).removesuffix(" 00:00:00") for key in self._keys]
        sizes = {key: np.size(found[key]) for key in self._keys}
        return [
            f"{key} {at + 1}" if size > 1 else str(key) for key, size in sizes.items() for at in range(size)
        ]


def _is_series(value: Any) -> bool:
    return is_pandas(value) and value.ndim == 1


def _counts(keys: list[Any]) -> bool:
    return keys == list(range(len(keys)))
