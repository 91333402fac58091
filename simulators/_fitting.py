"""What a model that holds its own data may add to a fit. Fitters know none of it."""

from collections import UserDict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from targets import DataError
from targets._internal import Check, Term

Floats = NDArray[np.float64]
Rows = Mapping[str, NDArray[Any]]
"""Values of the fixed and the fitted parameters, with one element for each row."""


class FitRequest(NamedTuple):
    """What a study asks of a model. `exact` says that its method works from a likelihood."""

    targets: Sequence[Term]
    fixed: Mapping[str, Any]
    free: Collection[str]
    """All that varies in the fit. It may hold names that only formulas and other priors use."""
    exact: bool
    tied: Collection[str] = ()
    """Those of `free` that formulas give."""
    with_ties: Callable[[dict[str, Any]], Rows] = dict
    """Adds them to rows of the others."""


class OnDemand(UserDict[str, Any]):
    """The rates that a model's own survey is compared with, and its usual outputs.

    Those are simulated only if a derived quantity reads one.
    """

    def __init__(self, rates: Any, others: Sequence[str], simulate: Callable[[], dict[str, Any]]) -> None:
        self.data = {"survey": rates, **dict.fromkeys(others)}
        self._simulate = simulate

    def __getitem__(self, name: str) -> Any:
        if self.data[name] is None:
            self.data |= self._simulate()
        return self.data[name]


def require_own_survey(sampling: Any, request: FitRequest) -> None:
    """Refuse a study whose targets would pass over the design that its model was given."""
    if sampling and request.targets:
        raise DataError(
            "the option sampling describes the model's own survey, but this study has targets of its own. "
            "Remove [[targets]], so that the model is fitted to its survey; or remove the option."
        )


class Curve(NamedTuple):
    """Some `rows` of the quantities, to draw against `x` as a line within its intervals."""

    name: str
    x: Floats
    rows: Sequence[int]


class Panel(NamedTuple):
    """A plot of curves. `observed` has a column for each point of the data: x, its value, and its interval's ends."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    observed: Floats | None = None


class Quantities(NamedTuple):
    """Functions of the parameters that a fit reports with intervals, in a table called `name`.

    `labels` has the columns that describe them, first what each is, and `values` a row for each. Those with a name
    in `headlines` also go in the summary.
    """

    name: str
    title: str
    text: str
    labels: Mapping[str, Sequence[Any]]
    headlines: Sequence[str | None]
    values: Floats
    meanings: Mapping[str, str] = {}
    """For the report, what a headline is in a few words."""
    panels: Sequence[Panel] = ()
    """If there are any, the report draws these in place of the table."""


class DiagnosticTable(NamedTuple):
    """A table for the run folder and the report."""

    name: str
    title: str
    text: str
    columns: Mapping[str, Sequence[Any]]


class Diagnostics(Protocol):
    """Reads a finished fit with the model's knowledge of its data."""

    def quantities(self, rows: Rows) -> Quantities: ...

    def log_likelihood(self, rows: Rows) -> Floats:
        """From which the quantities of a likelihood fit get their intervals."""

    def examine(
        self, fitted: Rows, prior: Rows, rng: np.random.Generator
    ) -> tuple[list[Check], list[DiagnosticTable]]:
        """`fitted` holds equally likely draws, or the one best row. `prior` holds draws from the priors."""
