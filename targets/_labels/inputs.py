"""Columns of the data that go to the simulator, which returns a value for each row."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from targets._errors import DataError
from targets._labels.base import Points
from targets._labels.dates import BadKey, read_times
from targets._labels.durations import in_days
from targets._labels.frame import Columns, Frame
from targets._tables.cells import gaps_among, is_missing, parse_number
from targets._tables.table import Table

Inputs = dict[str, NDArray[Any]]

_UNIX_ZERO = date(1970, 1, 1).toordinal()
_KINDS = {"i": "whole numbers", "f": "numbers", "M": "dates"}


def input_columns(given: Any) -> dict[str, str]:
    """The column behind each name that the simulator is given."""
    names = [] if given is None else [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        return {name: name for name in names}
    if isinstance(names, Mapping) and all(isinstance(each, str) for pair in names.items() for each in pair):
        return dict(names)
    raise DataError(
        f'inputs is {repr(given)[:60]}, but it must list columns, as in ["age"], or give the column for each '
        'of the simulator\'s names, as in { born = "dob" }.'
    )


def read_inputs(table: Columns, given: Any, date_format: str | None) -> Inputs:
    """An array for each name: of numbers, of dates, or else of text. A gap is NaN, NaT or empty text."""
    found = {}
    for name, column in input_columns(given).items():
        dates = _dates(table, column, date_format) if date_format else None
        typed = table.typed(column) if dates is None and isinstance(table, Frame) else dates
        found[name] = _parsed(in_days(table, column), column) if typed is None else typed
        if isinstance(table, Table):
            table.means(column, f"the simulator's {name}, as {_KINDS.get(found[name].dtype.kind, 'text')}")
    return found


def text_gaps(cells: Iterable[str]) -> set[str]:
    """The gaps in a column of text: an empty cell, and R's NA. Any other, such as - or Na, is as written."""
    return gaps_among(cells) & {"", "NA"}


def _parsed(table: Columns, column: str) -> NDArray[Any]:
    cells = table.peek(column)
    filled = set(cells) - text_gaps(cells)
    if isinstance(table, Table) and all(map(_is_number, {c for c in filled if not is_missing(c)} or filled)):
        numbers = table.numbers(column, allow_missing=True)
        read = dict(zip(cells, numbers, strict=True))
        table._show(
            column, {c: f"{read[c]:.15g}" for c in table._labels(column) if not np.isnan(read.get(c, np.nan))}
        )
        whole = (np.abs(numbers) < 2**53).all() and not (numbers % 1).any()
        return numbers.astype(np.int64) if whole else numbers
    if (dates := _dates(table, column, None)) is not None:
        return dates
    texts = table.text(column, allow_missing=True)
    if isinstance(table, Frame):  # Python's None is not the word.
        pairs = zip(cells, table.held(column), strict=True)
        cells = [cell if isinstance(held, str) else "" for cell, held in pairs]
    kept = set(filter(is_missing, cells)) - text_gaps(cells)
    return np.array([cell if cell in kept else text for text, cell in zip(texts, cells, strict=True)], str)


def _dates(table: Columns, column: str, date_format: str | None) -> NDArray[Any] | None:
    """None if they are no dates, or if the format is for another column."""
    cells = table.text(column, allow_missing=True)
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    try:
        times = read_times("", distinct, date_format) if distinct else None
    except BadKey as error:
        if date_format and not error.row:
            return None
        cell = distinct[error.row]
        raise table.error(cells.index(cell), f"{column} is {cell}, {error}.") from None
    if not times or times.unit != "day":
        return None
    days = np.array(times.values) - _UNIX_ZERO
    seconds = dict(zip(distinct, np.round(days * 86400).astype(np.int64).tolist(), strict=True))
    moments = np.array([seconds.get(cell, "NaT") for cell in cells], "datetime64[s]")
    return moments if any(each % 86400 for each in seconds.values()) else moments.astype("datetime64[D]")


def _is_number(cell: str) -> bool:
    try:
        parse_number(cell, ".", ".")
    except ValueError:
        return False
    return True


def _gaps(values: NDArray[Any]) -> NDArray[np.bool_]:
    return values == "" if values.dtype.kind == "U" else values != values


def about_length(inputs: Inputs, shape: tuple[int, ...]) -> str:
    """What the simulator should have returned, as the rest of a sentence about an output of the wrong shape."""
    return f". With inputs, it needs a value for each of the {shape[0]:,} rows of {' and '.join(inputs)}, in order"


def about_missing(inputs: Inputs) -> str:
    """Names the first input with a gap, which is a likely cause of an output's NaN."""
    for name, values in inputs.items():
        if count := int(_gaps(values).sum()):
            return f" The input {name} is missing in {count:,} of the rows. Fill them in, or remove them."
    return ""


def input_order(inputs: Inputs) -> NDArray[np.float64]:
    """Each row's place along the input of numbers or dates that has the most values. NaN if there is none."""
    axes = [each for each in inputs.values() if each.dtype.kind in "iufM" and not _gaps(each).any()]
    if not axes:
        return np.full(len(next(iter(inputs.values()))), np.nan)
    axis = max(axes, key=lambda each: len(np.unique(each)))
    return (axis - axis.min()) / (np.timedelta64(1, "D") if axis.dtype.kind == "M" else 1.0)


def input_points(inputs: Inputs) -> Points | None:
    """Where to draw each row: at its first input, if that alone decides the model's value."""
    name, values = next(iter(inputs.items()))
    distinct, places = np.unique(values, return_inverse=True)
    if _gaps(values).any() or (len(inputs) > 1 and len(distinct) < len(values)):
        return None
    if values.dtype.kind in "iuf":
        return Points([""] * len(values), values.astype(float), [""] * len(values), name)
    if values.dtype.kind == "M":
        x = (values - distinct[0]) / np.timedelta64(1, "D") + 1
    else:
        x = np.argsort(np.argsort(np.unique(places, return_index=True)[1]))[places] + 1.0
    return Points([""] * len(values), x, values.astype(str).tolist(), name)
