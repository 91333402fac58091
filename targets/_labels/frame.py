"""What a target needs of a table, and columns in memory that offer it."""

from collections.abc import Mapping
from typing import Any, Protocol

from targets._comparisons.base import Floats, as_numbers
from targets._errors import DataError, suggest
from targets._labels.keys import as_text
from targets._tables.cells import column_key


class Columns(Protocol):
    """What is needed of a Table."""

    name: str
    columns: list[str]

    def __contains__(self, column: str) -> bool: ...
    def error(self, index: int, problem: str) -> DataError: ...
    def peek(self, column: str) -> list[str]: ...
    def text(self, column: str) -> list[str]: ...
    def numbers(
        self, column: str, *, low: float = ..., allow_missing: bool = ..., counts: bool = ...
    ) -> Floats: ...


class Frame:
    """Columns in memory. Unlike a Table, it keeps numbers as they are."""

    name = "the data"

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self.columns = list(columns)
        self._held = {column_key(name): values for name, values in columns.items()}

    def __contains__(self, column: str) -> bool:
        return column_key(column) in self._held

    def error(self, index: int, problem: str) -> DataError:
        return DataError(f"row {index + 1}: {problem}")

    def _get(self, column: str) -> Any:
        if column not in self:
            raise DataError(f"the data have no column '{column}'. {suggest(column, self.columns)}")
        return self._held[column_key(column)]

    def peek(self, column: str) -> list[str]:
        return [as_text(cell) for cell in self._get(column)]

    text = peek

    def numbers(self, column: str, *, allow_missing: bool = False, **limits: Any) -> Floats:
        values = self._get(column)
        try:
            return as_numbers(values)
        except (TypeError, ValueError) as error:
            raise DataError(f"the column '{column}' must hold numbers ({error}).") from None
