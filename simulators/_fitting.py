"""What a model that holds its own data may add to a fit. Fitters know none of it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from targets._internal import Check, Term

Floats = NDArray[np.float64]
Rows = Mapping[str, NDArray[Any]]
"""Values of the fixed and the fitted parameters, with one element for each row."""


class FitRequest(NamedTuple):
    """What a study asks of a model. `exact` says that its method works from a likelihood."""

    targets: Sequence[Term]
    fixed: Mapping[str, Any]
    free: Collection[str]
    exact: bool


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
