"""Reads a program's results, which may fill thousands of columns whose names differ only by case."""

import contextlib

import numpy as np
from numpy.typing import NDArray

from targets._tables.table import Table
from targets._tables.value_checks import GAP_CODES

_NEGATIVE_CODES = [code for code in GAP_CODES if code < -9]


def one_column(table: Table, at: int) -> Table:
    """A view of the column at this position, which shares the table's record of what was read."""
    return table._part(at)


def refuse_totals(table: Table) -> None:
    """A last row that alone is called a total is none of the program's results."""
    if len(table) > 1 and list(called := table._total_rows) == [last := len(table) - 1]:
        raise table.error(last, f"this row is called '{called[last]}', so it is not a run. Remove it.")


def simulated_column(table: Table, at: int) -> NDArray[np.float64]:
    """A column's numbers, with NaN for a gap.

    Simulated values may be anything, so of the doubts about typed data only one is raised: a code such as -999.
    """
    view = one_column(table, at)
    name = view.columns[0]
    values = None
    if table._delimiter == "," and table._mark != ",":
        with contextlib.suppress(ValueError):  # The slow way says what is wrong, or reads another spelling.
            values = np.array([cell or "nan" for cell in view.peek(name)], dtype=float)
            view.means(name, name)
    if values is None:
        view._total_rows, view._mark = {}, table._mark
        view.warn = lambda problem, index=None: None  # type: ignore[method-assign]
        values = view.numbers(name, allow_missing=True)
    negative = values < 0
    if negative.any() and np.ptp(values[negative]) == 0 and (code := values[negative][0]) in _NEGATIVE_CODES:
        doubt = (
            f"some values are {code:g}, which was read as a number. If it marks a failed run, leave it blank."
        )
        if not any(each.endswith(doubt) for each in table._reading.doubts):
            table.warn(f"in {name}, {doubt}", int(negative.argmax()))
    return values
