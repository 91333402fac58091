"""The one reader for every table that a user brings."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from targets._cells import clean, column_key, decimal_mark, is_missing, parse_flag, parse_number
from targets._errors import DataError, suggest
from targets._grids import SPREADSHEET, Grid, Row, grids

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | PathLike[str] | pd.DataFrame"

_HEADER_SEARCH_ROWS = 60
_USUAL_DECIMAL_MARK = {",": ".", " ": ".", "\t": ".", "|": ".", SPREADSHEET: ".", ";": ","}


class Table:
    """Columns of text that convert on request. Every error names the file and the row.

    Made by `read_table`. Column names match in any letter case and spacing.
    """

    def __init__(self, name: str, header: Sequence[str], rows: Sequence[Row], delimiter: str) -> None:
        self.name = name
        self.columns = list(header)
        self._delimiter = delimiter
        self._rows = [cells for _, cells in rows]
        self._row_numbers = [number for number, _ in rows]

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, column: str) -> bool:
        return column_key(column) in map(column_key, self.columns)

    def error(self, index: int, problem: str) -> DataError:
        """An error about the row at a zero-based position, for the caller to raise."""
        return DataError(f"{self.name}, row {self._row_numbers[index]}: {problem}")

    def require(self, valid: NDArray[np.bool_], problem: Callable[[int], str]) -> None:
        """Raise `problem(index)` for the first row that is not valid."""
        if not valid.all():
            index = int(np.argmin(valid))
            raise self.error(index, problem(index))

    def text(self, column: str, *, allow_missing: bool = False) -> list[str]:
        """Cells as written, so identifiers keep their leading zeros. An allowed gap is ''."""
        cells = self._cells(column)
        if allow_missing:
            return ["" if is_missing(cell) else cell for cell in cells]
        if "" in cells:
            raise self.error(cells.index(""), f"{column} is empty. Fill it in or remove the row.")
        return cells

    def numbers(
        self, column: str, *, low: float = -math.inf, high: float = math.inf, allow_missing: bool = False
    ) -> NDArray[np.float64]:
        """Numbers between `low` and `high`. An allowed gap is NaN."""
        usual = _USUAL_DECIMAL_MARK.get(self._delimiter)

        def parse(cell: str) -> float:
            value = float(cell) if cell.isdecimal() else parse_number(cell, self._decimal_mark, usual)
            if value < low:
                raise ValueError(f"but it cannot be below {low:g}")
            if value > high:
                raise ValueError(f"but it cannot be above {high:g}")
            return value

        return self._convert(column, parse, allow_missing)

    def integers(self, column: str, *, low: float = -1e15, high: float = 1e15) -> NDArray[np.int64]:
        """Whole numbers between `low` and `high`."""
        values = self.numbers(column, low=low, high=high)
        self.require(
            values == np.round(values),
            lambda i: (
                f"{column} is {self._cells(column)[i]}, but it must be a whole number. "
                "Write thousands without a separator."
            ),
        )
        return values.astype(np.int64)

    def flags(self, column: str, *, allow_missing: bool = False) -> NDArray[np.float64]:
        """yes/no, pos/neg, TRUE/FALSE or 1/0, as 1.0 and 0.0. An allowed gap is NaN."""

        def parse(cell: str) -> float:
            flag = parse_flag(cell)
            if flag is None:
                raise ValueError("which is not yes or no. Use yes/no, pos/neg, TRUE/FALSE or 1/0")
            return float(flag)

        return self._convert(column, parse, allow_missing)

    def _convert(self, column: str, parse: Callable[[str], float], allow_missing: bool) -> NDArray[Any]:
        cells = self._cells(column)
        parsed = {}
        for cell in dict.fromkeys(cells):
            try:
                if is_missing(cell) and not allow_missing:
                    raise ValueError("but a value is needed. Fill it in or remove the row")
                parsed[cell] = math.nan if is_missing(cell) else parse(cell)
            except ValueError as error:
                shown = cell[:60] or "empty"
                raise self.error(cells.index(cell), f"{column} is {shown}, {error}.") from None
        return np.fromiter(map(parsed.__getitem__, cells), np.float64, len(cells))

    def _cells(self, column: str) -> list[str]:
        found = [i for i, name in enumerate(self.columns) if column_key(name) == column_key(column)]
        if not found:
            raise DataError(f"{self.name}: there is no column '{column}'. {suggest(column, self.columns)}")
        if len(found) > 1:
            raise DataError(f"{self.name}: {len(found)} columns are named '{column}'. Keep one of them.")
        at = found[0]
        return [clean(cells[at]) if at < len(cells) else "" for cells in self._rows]

    @cached_property
    def _decimal_mark(self) -> str | None:
        return decimal_mark(map(clean, set(chain.from_iterable(self._rows))))


def read_table(
    source: TableSource, columns: Iterable[str], *, aliases: Mapping[str, Iterable[str]] | None = None
) -> Table:
    """Read a CSV, TSV or xlsx file, or a DataFrame.

    The header is the first row that holds all of `columns`; other columns are kept too.
    `aliases` gives other accepted names for any column, required or not.
    """
    required = list(columns)
    known = {column_key(other): name for name, others in (aliases or {}).items() for other in others}
    if not isinstance(source, str | PathLike):
        if not hasattr(source, "notna"):
            raise DataError(f"A table must be a file's name or a DataFrame, but this is {repr(source)[:60]}.")
        return _from_frame(source, known)
    path = Path(source)
    readings: list[tuple[int, list[str], list[Row], Grid]] = []
    nearest: list[str] = []
    for grid in grids(path):
        try:
            head = list(islice(grid.rows, _HEADER_SEARCH_ROWS))
        except DataError:
            if grid.delimiter in ",;" and not readings:
                raise
            continue
        for at, (_, cells) in enumerate(head):
            header = _rename(cells, known)
            if not _lacking(required, header):
                readings.append((_misfits(header, head[at + 1 :]), header, head[at + 1 :], grid))
                break
            nearest = max(nearest, header, key=lambda names: _nearness(required, names))
    if not readings:
        raise _no_header(path.name, required, nearest)
    if len(readings) > 1 and readings[0][3].delimiter == SPREADSHEET:
        raise DataError(f"{path.name}: {len(readings)} sheets have the needed columns. Keep one of them.")
    _, header, head, grid = min(readings, key=lambda reading: (reading[0], -len(reading[1])))
    # A lone column shows no delimiter, so its format says nothing about the decimal mark.
    delimiter = "" if len(header) == 1 and grid.delimiter == ";" else grid.delimiter
    return _assemble(path.name, header, [*head, *grid.rows], delimiter)


def _rename(cells: Sequence[str], known: Mapping[str, str]) -> list[str]:
    names = [clean(cell) for cell in cells]
    present = set(map(column_key, names))
    proper = [known.get(column_key(name), name) for name in names]
    return [old if column_key(new) in present else new for old, new in zip(names, proper, strict=True)]


def _lacking(required: Sequence[str], header: Sequence[str]) -> list[str]:
    present = set(map(column_key, header))
    return [name for name in required if column_key(name) not in present]


def _nearness(required: Sequence[str], header: Sequence[str]) -> tuple[int, bool]:
    return -len(_lacking(required, header)), sum(map(bool, header)) > 1


def _no_header(name: str, required: Sequence[str], nearest: Sequence[str]) -> DataError:
    lacking = _lacking(required, nearest)[0]
    hint = suggest(lacking, nearest) if any(nearest) else ""
    hint = f" {hint}" if hint.startswith("Did") else ""
    return DataError(
        f"{name}: there is no column '{lacking}'.{hint} The table needs a header row that names "
        f"{', '.join(required)}."
    )


def _misfits(header: Sequence[str], rows: Sequence[Row]) -> int:
    return sum(len(cells) != len(header) for _, cells in rows if cells)


def _assemble(name: str, header: list[str], rows: list[Row], delimiter: str) -> Table:
    filled = [row for row in rows if "".join(row[1]).strip()]
    if not filled:
        raise DataError(f"{name} has a header but no rows. Add the data below the header.")
    if len(header) == 1:
        filled = _lone_column(name, rows, filled)
    widths = Counter(len(cells) for _, cells in filled)
    if delimiter != SPREADSHEET and set(widths) == {len(header) + 1} and _has_row_names(filled):
        header = ["", *header]
    if delimiter != SPREADSHEET and len(widths.keys() | {len(header)}) > 1:
        for number, cells in filled:
            # A lone cell is more likely a footnote than a row whose other cells are all missing.
            if len(cells) == 1 or "".join(cells[len(header) :]).strip():
                raise DataError(
                    f"{name}, row {number}: the header has {len(header)} cells, but this row has {len(cells)}. "
                    "Remove it if it is a note, and put quotes around any cell that holds the separator."
                )
    return Table(name, header, filled, delimiter)


def _lone_column(name: str, rows: list[Row], filled: list[Row]) -> list[Row]:
    """In a file of one column, an empty line may be a gap in a series, so it cannot be skipped."""
    inside = [row for row in rows if filled[0][0] <= row[0] <= filled[-1][0]]
    blank = [number for number, cells in inside if not cells]
    if blank and len(blank) != len(filled) - 1:  # Not simply double-spaced.
        raise DataError(
            f"{name}, row {blank[0]}: an empty row in a single column could be a missing value or nothing. "
            "Write NA for a missing value, or remove the row."
        )
    return [row for row in inside if row[1]]


def _has_row_names(rows: list[Row]) -> bool:
    """R's write.table gives each row a distinct name, and no header cell to those names."""
    return len({cells[0] for _, cells in rows}) == len(rows) and any(cells[-1].strip() for _, cells in rows)


def _from_frame(frame: "pd.DataFrame", known: Mapping[str, str]) -> Table:
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = [(number, [str(cell) for cell in row]) for number, row in enumerate(cells, start=1)]
    if not rows:
        raise DataError("The table has no rows.")
    return Table("table", _rename([str(name) for name in frame.columns], known), rows, SPREADSHEET)
