"""Checks on the options that the built-in models take."""

import math
import sys
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators._model import Parameter
from targets import DataError
from targets._internal import suggest

ANY_FINITE = sys.float_info.max  # As an upper limit, it refuses only infinity.


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in known:
        raise DataError(f"The option {name} cannot be {value!r}. {suggest(str(value), known)}")
    return value


def number(name: str, value: Any, low: float, high: float) -> float:
    """A number in a closed range."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        span = f"from {low:,.12g} up" if high >= ANY_FINITE else f"from {low:,.12g} to {high:,.12g}"
        raise DataError(f"The option {name} is {value!r}, but it must be a number {span}.")
    return float(value)


def whole(name: str, value: Any, low: int, high: float = ANY_FINITE) -> int:
    """A whole number in a closed range."""
    if number(name, value, low, high) != round(value):
        raise DataError(f"The option {name} is {value!r}, but it must be a whole number.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or false."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"The option {name} is {value!r}, but it must be true or false.")
    return bool(value)


def numbers(name: str, values: Any, low: float = 0, high: float = math.inf) -> NDArray[np.float64]:
    """A list of one or more numbers."""
    if not isinstance(values, list | tuple | range | np.ndarray) or len(values) == 0:
        raise DataError(f"The option {name} is {values!r}, but it must be a list of numbers.")
    return np.array([number(name, value, low, high) for value in values])


def rising(name: str, values: Any, low: float = 0, high: float = math.inf) -> NDArray[np.float64]:
    """A list of numbers, each above the last."""
    array = numbers(name, values, low, high)
    if (np.diff(array) <= 0).any():
        raise DataError(f"The option {name} is {array.tolist()}, but each number must be above the last.")
    return array


def rising_whole(name: str, values: Any, low: int, high: int) -> NDArray[np.int64]:
    """A list of whole numbers, each above the last."""
    return np.array([whole(name, float(value), low, high) for value in rising(name, values, low, high)])


def changes(name: str, given: Any, table: Mapping[str, Parameter]) -> dict[str, float]:
    """New values for some of the parameters in a table."""
    if not isinstance(given, Mapping | None):
        raise DataError(f"The option {name} is {given!r}, but it must be a table such as {{ rho = 0.3 }}.")
    values = {}
    for key, value in (given or {}).items():
        if key not in table:
            raise DataError(f"The option {name} has no setting '{key}'. {suggest(key, table)}")
        values[key] = number(f"{name}.{key}", value, table[key].low, table[key].high)
    return values
