"""Parameters that are tied to others by a formula."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from priors._errors import require
from priors._expressions import Expression


@dataclass(frozen=True)
class Formula:
    """A parameter that is computed from others, as in `{"beta": Formula("R0 * gamma")}`.

    The simulator need not take those others. A formula of a vector is a vector.
    """

    text: str

    def __post_init__(self) -> None:
        require(
            isinstance(self.text, str), f"{self.text!r} must be a formula in quotes, such as 'R0 * gamma'."
        )


@dataclass(frozen=True)
class Ties:
    """A study's formulas, each after any that it uses."""

    expressions: dict[str, Expression] = field(default_factory=dict)

    def __call__(self, values: Mapping[str, Any], count: int) -> dict[str, NDArray[np.float64]]:
        """A column for each tied parameter that `values` does not set."""
        found: dict[str, NDArray[np.float64]] = {}
        for name, expression in self.expressions.items():
            if any(each not in values for each in expression.names_under(name)):
                columns = expression.columns(name, {**values, **found}, count)
                found |= {each: column for each, column in columns.items() if each not in values}
        return found
