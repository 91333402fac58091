"""What a target needs of a table, and columns in memory that offer it."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from targets._comparisons.base import Floats, as_numbers
from targets._errors import DataError, suggest
from targets._labels.keys import as_text
from targets._tables.cells import column_key, is_missing


class Columns(Protocol):
    """What is needed of a Table."""

    name: str
    columns: list[str]

    def __contains__(self, column: str) -> bool: ...
    def error(self, index: int, problem: str) -> DataError: ...
    def warn(self, problem: str, index: int) -> None: ...
    def peek(self, column: str) -> list[str]: ...
    def text(self, column: str, *, allow_missing: bool = ...) -> list[str]: ...
    def numbers(
        self, column: str, *, low: float = ..., allow_missing: bool = ..., counts: bool = ...
    ) -> Floats: ...


class Frame:
    """Columns in memory. Unlike a Table, it keeps numbers as they are."""

    name = "the data"

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self.columns = list(columns)
        self._held = {column_key(name): values for name, values in columns.items()} | dict(columns)
        self.doubts: list[str] = []

    def __contains__(self, column: str) -> bool:
        return column_key(column) in self._held

    def error(self, index: int, problem: str) -> DataError:
        return DataError(f"row {index + 1}: {problem}")

    def warn(self, problem: str, index: int) -> None:
        self.doubts.append(f"row {index + 1}: {problem}")

    def held(self, column: str) -> Any:
        if column not in self:
            raise DataError(f"the data have no column '{column}'. {suggest(column, self.columns)}")
        return self._held[column if column in self.columns else column_key(column)]

    def peek(self, column: str) -> list[str]:
        return [as_text(cell) for cell in self.held(column)]

    def text(self, column: str, *, allow_missing: bool = False) -> list[str]:
        cells = self.peek(column)
        return (
            ["" if is_missing(cell) or cell == "NaT" else cell for cell in cells] if allow_missing else cells
        )

    def typed(self, column: str) -> NDArray[Any] | None:
        """Numbers, truth values or times, as a plain array. A time is local, and a timedelta is in days."""
        import pandas as pd

        values = pd.Series(self.held(column))
        if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype == object:
            values = pd.Series(values.astype(object).where(values.notna(), None).tolist())
        if values.dtype.kind == "M" and values.dt.tz:
            values = values.dt.tz_localize(None)
        if values.dtype.kind == "m":
            values = values / pd.Timedelta(days=1)
        if values.dtype.kind not in "biufM":
            return None
        gaps = values.dtype.kind in "biuf" and values.isna().any()
        return as_numbers(values) if gaps else np.array(values, getattr(values.dtype, "numpy_dtype", None))

    def numbers(self, column: str, *, allow_missing: bool = False, **limits: Any) -> Floats:
        values = self.held(column)
        try:
            return as_numbers(values)
        except (TypeError, ValueError) as error:
            raise DataError(f"the column '{column}' must hold numbers ({error}).") from None
