"""Reads the columns that `by`, `order_by` and `span` name."""

import contextlib
import re
from dataclasses import replace
from functools import reduce

import numpy as np

from targets._errors import DataError
from targets._labels.base import along_which
from targets._labels.dates import BadKey
from targets._labels.durations import in_days
from targets._labels.frame import Columns, Frame
from targets._labels.grid import Grid
from targets._labels.keys import DATED, Key, is_part_of_year, joined, names_years, number_key, read_key
from targets._labels.objects import period_key
from targets._labels.spans import SIDES, spanning, up_to
from targets._tables.cells import first_gap
from targets._tables.table import Table
from targets._tables.value_checks import stray_time


def read_keys(
    table: Columns, names: list[str], date_format: str | None, calendar: str | None, *, labels: bool
) -> list[Key]:
    """A key for each column, or one for the columns that hold a date's parts. Without `labels` they only sort."""
    table = reduce(in_days, names, table) if labels else table
    columns = {name: _cells(table, name) for name in names}
    dated = _formatted(table, columns, date_format) if date_format and names else {}
    keys = [dated.get(name) or _key(table, name, cells, calendar, labels) for name, cells in columns.items()]
    for name, key in zip(columns, keys, strict=True) if isinstance(table, Table) else ():
        table.means(name, f"the {'key' if labels else 'order of the rows'}, {key.extent}")  # type: ignore[attr-defined]
    keys = list(dict.fromkeys(keys))
    for key in keys:
        if key.unit in DATED and (row := stray_time(key.values)) is not None:
            table.warn(
                f"{key.name} is {key.written[row]}, far from all the other rows. "
                "If it is mistyped, correct it, since the rows are placed by their dates.",
                row,
            )
    try:
        keys = _with_year(table, joined(keys, calendar), calendar, labels)
    except BadKey as error:
        shown = ", ".join(f"{key.name} is {key.written[error.row]}" for key in keys)
        raise table.error(error.row, f"{shown}, {error}.") from None
    return keys if labels else [_as_numbers(key) for key in keys]


def _cells(table: Columns, name: str) -> list[str]:
    cells = table.text(name)
    labels = ["" if cell == "NaT" else "no gap" if cell.lower() == "none" else cell for cell in cells]
    if (row := first_gap(lambda: labels)) is not None:
        raise table.error(
            row, f"{name} is {cells[row] or 'empty'}, but every row needs one. Fill it in or remove the row."
        )
    return cells


def _formatted(table: Columns, columns: dict[str, list[str]], date_format: str) -> dict[str, Key]:
    """The columns that suit the format. Its parts, with spaces between, may be the first columns instead."""
    parts = list(columns)[: len(date_format.split())]
    found: dict[str, Key] = {}
    errors = []
    for names in [[name] for name in columns] + [parts] * (len(parts) > 1):
        cells = [" ".join(row) for row in zip(*(columns[name] for name in names), strict=True)]
        try:
            found |= dict.fromkeys(names, read_key(names[-1], cells, date_format))
        except BadKey as error:
            errors.append((error.row, f"{' and '.join(names)} is {cells[error.row]}, {error}."))
    if not found:
        raise table.error(*max(errors, key=lambda each: each[0]))
    return found


def _key(table: Columns, name: str, cells: list[str], calendar: str | None, labels: bool) -> Key:
    try:
        held = table.held(name) if isinstance(table, Frame) else ()
        key = period_key(name, cells, held) or read_key(name, cells, calendar=calendar)
    except BadKey as error:
        raise table.error(error.row, f"{name} is {cells[error.row]}, {error}.") from None
    digits = isinstance(table, Table) and all(re.fullmatch(r"[+\-\u2212]?[\d.,' ]+", cell) for cell in cells)
    if key.in_time or not (digits or (key.unit == "text" and not labels)):
        return key
    numbers = table.numbers(name)  # It knows the file's decimal mark.
    return number_key(name, numbers, [f"{number:.15g}" for number in numbers])


def _as_numbers(key: Key) -> Key:
    """order_by sorts numbers as numbers, even those that look like a season."""
    if key.unit != "season" or not all(map(str.isdecimal, key.written)):
        return key
    return number_key(key.name, np.array(key.written, dtype=float), key.written)


def _with_year(table: Columns, keys: list[Key], calendar: str | None, labels: bool) -> list[Key]:
    """A week or month is of the year in the column beside it, where that changes."""
    part = next((key for key in keys if is_part_of_year(key)), None)
    name = next((name for name in table.columns if names_years(name)), None)
    if not part or not name or any(names_years(key.name) for key in keys) or len(set(table.peek(name))) < 2:
        return keys
    if not labels and set(part.written) == {str(at + 1) for at in range(len(part.written))}:
        return keys  # One of each, so they sort well as they are.
    with contextlib.suppress(BadKey):
        whole = joined([read_key(name, table.peek(name)), *keys], calendar)
        dated = next((key for key in whole if key.unit in ("week", "month")), None)
        # Weeks of follow-up, beside a year of enrolment, would lie far apart.
        close = dated and (part.unit == "season" or np.ptp(dated.values) <= 2 * len(set(dated.values)))
        if dated and close and len(whole) <= len(keys):
            table.text(name)  # Marks it as used.
            said = f"{part.name} was read with the column {name}, {dated.extent}. To declare that, name both."
            return [replace(key, assumed=key.assumed or said) if key is dated else key for key in whole]
    return keys


def with_span(table: Columns, keys: list[Key], span: str, date_format: str | None) -> list[Key]:
    """With the span given to the key of plain dates, or else of numbers."""
    if not (plain := [key for key in keys if key.unit in ("day", "number")]):
        raise DataError(
            "span is for a key of numbers, or of dates with their year. A week, a month or a band has its own."
        )
    if span in SIDES:
        key = plain[along_which([Grid(each) for each in plain])]
        return [spanning(key, span) if each is key else each for each in keys]
    if span not in table:
        raise DataError(
            f'span is {span!r}, but it must be "ending", "starting" or one of the data\'s columns.'
        )
    table = in_days(table, span)
    cells = table.text(span, allow_missing=True)
    rows, last = [row for row, cell in enumerate(cells) if cell], np.full(len(cells), np.nan)
    key = next((each for each in plain if each.unit == "day"), plain[0])
    given = [cells[row] for row in rows]
    try:  # The first dates help to show how the last are written.
        ends = read_key(key.name, given + key.written, date_format) if key.unit == "day" else None
    except BadKey as error:
        row = (rows + list(range(len(cells))))[error.row]
        raise table.error(row, f"{span} is {cells[row]}, {error}.") from None
    if ends and ends.unit == "day":
        last[rows] = ends.values[: len(rows)]
    else:
        key, last = (
            next((each for each in plain if each.unit == "number"), key),
            table.numbers(span, allow_missing=True),
        )
    for row in np.flatnonzero(last < key.values).tolist():
        raise table.error(row, f"{span} is {cells[row]}, which is before {key.name}, {key.written[row]}.")
    return [up_to(key, last) if each is key else each for each in keys]
