"""The table that papers print: households, by their size one way and their number of positives the other."""

import re
from collections.abc import Sequence

import numpy as np

from targets._errors import DataError
from targets._survey.survey import MAX_HOUSEHOLD_SIZE, MAX_PEOPLE, Origin, Survey
from targets._tables.cells import TOTAL
from targets._tables.table import Table

_HEADING = re.compile(r"[^\d<>+]*?(\d+)(?:\.0)?(\+?)[^\d]*")
"""3, 'size 3', R's X3, or '3 members'."""


def is_triangle(header: Sequence[str]) -> bool:
    """Whether the names after the first are rising numbers."""
    if len(header) > 1 and not header[0] and not _HEADING.fullmatch(header[1]):
        header = header[1:]  # R's row names come first.
    names = [name for name in header[1:] if name and not TOTAL.fullmatch(name)]
    found = [_HEADING.fullmatch(name) for name in names]
    if len(found) < 2 or not all(found) or re.fullmatch(r"[\d.]+", header[0]):
        return False
    numbers = [int(each[1]) for each in found if each]
    same_words = len({re.sub(r"\d+(\.0)?\+?|s$", "", name) for name in names}) == 1
    return (
        same_words
        and numbers == sorted(set(numbers))
        and numbers[0] <= 3
        and numbers[-1] <= MAX_HOUSEHOLD_SIZE
    )


def read_triangle(table: Table) -> Survey:
    named = [at for at, name in enumerate(table.columns) if at and _HEADING.fullmatch(name)]
    corner = table._header[named[0] - 1]
    table._view[named[0] - 1] = table._view[named[0] - 1]._replace(name="the first column")
    names = [table.columns[at] for at in named]
    labels = table.text("the first column")
    rows = [at for at, label in enumerate(labels) if not TOTAL.fullmatch(label)]
    across = np.array([_number(table, name, None) for name in names])
    down = np.array([_number(table, labels[at], at) for at in rows])
    if len(set(down.tolist())) < len(down) or not rows:
        raise DataError(
            f"{table.name} looks like a triangular table, but its rows' numbers repeat. Keep one table."
        )
    doubts = list(table._reading.doubts)
    cells = np.column_stack(
        [table.numbers(name, low=0, high=MAX_PEOPLE, allow_missing=True, counts=True) for name in names]
    )
    table._reading.doubts = doubts  # Here 99 is a count, and a total is expected.
    cells = np.nan_to_num(cells)
    table.require(
        (cells % 1 == 0).all(axis=1), lambda i: "a triangular table needs counts of households, not shares."
    )
    for at in set(range(len(labels))) - set(rows):
        if cells[at].any() and (cells[at] != cells[rows].sum(axis=0)).any():
            table.warn("these totals are not the sums of their columns. Check the table.", at)
    row, column = np.nonzero(cells[rows])
    sizes_across = _sizes_are_across(table, corner, across, down, across[column] - down[row])
    size, positive = (across[column], down[row]) if sizes_across else (down[row], across[column])
    for at in np.flatnonzero((positive > size) | (size < 1) | (size > MAX_HOUSEHOLD_SIZE)).tolist():
        raise table.error(rows[row[at]], f"no household of {size[at]} can have {positive[at]} positives.")
    if re.search("secondary|contact", corner, re.IGNORECASE):
        table.warn("it seems to count contacts, but sizes and positives must include the index case.")
    table._reading.layout = "a triangular table of households"
    table.means("the first column", "positive" if sizes_across else "size")
    for name, number in zip(names, across, strict=True):
        table.means(name, f"size {number}" if sizes_across else f"{number} positive")
    origin = Origin(table.name, table._store.row_numbers[rows][row])
    return Survey.from_groups(size, positive, households=cells[rows][row, column], _origin=origin)


def _number(table: Table, heading: str, index: int | None) -> int:
    found = _HEADING.fullmatch(heading)
    if found and not found[2] and not re.search("more|over|above", heading) and len(found[1]) < 9:
        return int(found[1])
    problem = f"a triangular table needs one number for each row and column, but this is '{heading[:60]}'."
    raise DataError(f"{table.name}: {problem}") if index is None else table.error(index, problem)


def _sizes_are_across(
    table: Table, corner: str, across: np.ndarray, down: np.ndarray, excess: np.ndarray
) -> bool:
    """No size is 0, and no household has more positives than members. `excess` is across less down."""
    if (0 in across) != (0 in down):
        return 0 in down
    if (excess > 0).any() != (excess < 0).any():
        return bool((excess > 0).any())
    if "size" in corner.lower() or not excess.any():
        return False
    if re.search("infected|positive|case", corner, re.IGNORECASE):
        return True
    raise DataError(
        f"{table.name} looks like a table of households by size and positives, but is not triangular. "
        "Give it the columns size, positive and households."
    )
