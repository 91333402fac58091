"""The scenarios of a sweep, which are the combinations of its `values`, and the baseline of each."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._errors import StudyError
from targets._internal import suggest

_MOST_LISTED = 20


class Scenarios:
    """They are numbered with the first name changing slowest. A sweep with no values has one."""

    def __init__(self, values: Mapping[str, list[Any]], baseline: Mapping[str, Any]) -> None:
        self.values = values
        self._shape = [len(each) for each in values.values()]
        self.count = math.prod(self._shape)
        self._baseline = {name: self._place(name, value) for name, value in baseline.items()}
        if baseline and all(len(values[name]) == 1 for name in baseline):
            raise StudyError(
                "sweep.baseline: there is no other scenario to compare with it. Add one to values."
            )

    def _place(self, name: str, wanted: Any) -> int:
        if name not in self.values:
            hint = suggest(name, self.values) if self.values else f"Add values = {{ {name} = [...] }}."
            raise StudyError(f"sweep.baseline: '{name}' is not among the sweep's values. {hint}")
        for place, value in enumerate(self.values[name]):
            numbers = isinstance(value, Real) and isinstance(wanted, Real)
            if math.isclose(value, wanted, rel_tol=1e-12) if numbers else value == wanted:
                return place
        raise StudyError(
            f"sweep.baseline: {name} is {wanted!r}, which is not among its values: {listed(self.values[name])}."
        )

    @property
    def baseline(self) -> str:
        """In words, or empty if there is none."""
        return ", ".join(f"{name} = {_shown(self.values[name][at])}" for name, at in self._baseline.items())

    def baselines(self) -> NDArray[np.intp]:
        """For each scenario, the one that has the baseline's values and its own for the rest."""
        numbers = np.arange(self.count).reshape(self._shape)
        places = (self._baseline.get(name) for name in self.values)
        chosen = numbers[tuple(slice(None) if at is None else slice(at, at + 1) for at in places)]
        return np.broadcast_to(chosen, self._shape).ravel()

    def table(self, numbers: NDArray[np.intp]) -> pd.DataFrame:
        """The values of these scenarios, a row for each."""
        places = np.unravel_index(numbers, self._shape) if self.values else ()
        columns = zip(self.values.items(), places, strict=True)
        return pd.DataFrame(
            {name: pd.Series(each).to_numpy()[at] for (name, each), at in columns}, index=range(len(numbers))
        )

    def label(self, number: int) -> str:
        """The values that tell a scenario from the others."""
        places = zip(self.values.items(), np.unravel_index(number, self._shape), strict=True)
        return ", ".join(f"{name} = {_shown(each[at])}" for (name, each), at in places if len(each) > 1)


def listed(values: list[Any]) -> str:
    more = f" and {len(values) - _MOST_LISTED:,} more" * (len(values) > _MOST_LISTED)
    return ", ".join(map(_shown, values[:_MOST_LISTED])) + more


def _shown(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else repr(value)
