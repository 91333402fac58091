"""A length of time is a number of days, whatever unit the file keeps it in."""

from targets._labels.frame import Columns
from targets._tables.cells import plain_number
from targets._tables.frames import DAY
from targets._tables.table import Table

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "weeks": 7 * DAY}


def in_days(table: Columns, column: str) -> Columns:
    """A view in which a column of R's difftime is in days. Earlier releases took its bare numbers, so it warns."""
    if not isinstance(table, Table):
        return table
    unit = table._store.extras.units.get(table._find(column).parts[0], "")
    if unit not in _SECONDS:
        return table
    table.warn(
        f"{column} is a difftime in {unit}, and was turned into days. To say so, save it in days. "
        f"If the simulator counts in {unit}, save it with as.numeric."
    )
    numbers = {cell: number for cell in table._distinct(column) if (number := plain_number(cell))}
    return table._with_cells(
        column, {cell: f"{n * _SECONDS[unit] / DAY:.14g}" for cell, n in numbers.items()}
    )
