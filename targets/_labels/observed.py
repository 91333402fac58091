"""Takes a target's data from a table, a pandas object or an array, along with their labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from targets._comparisons.base import Floats, as_numbers, is_pandas, observed_numbers
from targets._errors import BadOutput, DataError
from targets._labels.base import Labels, as_pandas, has_labels, is_unnamed_integers
from targets._labels.dates import Ambiguous, BadKey
from targets._labels.frame import Columns, Frame
from targets._labels.indexed import Indexed
from targets._labels.inputs import Inputs, input_columns, read_inputs
from targets._labels.keyed import Keyed
from targets._labels.keys import Key, disorder, is_part_of_year, joined, names_years, read_key
from targets._sampling.design import Sampling
from targets._sampling.read import design_doubts, read_sampling
from targets._tables.cells import column_key, is_missing
from targets._tables.read import read_table
from targets._tables.table import Table

PER_POINT = ("sd", "trials", "dispersion", "floor", "bins")
NOISE = ("sd", "dispersion")
_MOST_ROWS, _MOST_COLUMNS = 10_000, 20  # Of a table's labels, kept to go to the workers.
_RANGE = re.compile(r"\d{1,3} ?(-|\u2013|to) ?\d{1,3}(?![\d-])")
_COUNTS_TIME = re.compile(r"(epi|iso)?_?(day|week|month|year|time)s?|t")


@dataclass(frozen=True)
class Choice:
    """Which of a table's columns to take, and how to order or label its rows."""

    column: str | Sequence[str] | None = None
    by: Any = None
    order_by: str | Sequence[str] | None = None
    date_format: str | None = None
    inputs: Any = None
    sampling: Any = None

    @property
    def names_columns(self) -> bool:
        """Whether the data must be a table."""
        return self.names_design or any(
            each is not None for each in (self.column, self.by, self.order_by, self.inputs)
        )

    @property
    def names_design(self) -> bool:
        """Whether `sampling` names columns. A model that holds its own data gives a design that it has read."""
        return not (self.sampling is None or self.sampling == {} or isinstance(self.sampling, Sampling))


@dataclass
class Observed:
    """`options` are the comparison's, with those that go point by point laid out like the values."""

    values: Any
    options: dict[str, Any]
    labels: Labels | None = None
    column: str = ""
    from_table: bool = False
    """If so, the table reader has already looked for codes that mark gaps."""
    ordered: bool | None = None
    """Whether the rows of a table with dates and no `by` are in order and evenly spaced."""
    doubt: str = ""
    unkeyed: dict[str, list[str]] = field(default_factory=dict)
    """Without `by`, the table's columns that an output's labels could contradict, in the order of the values."""
    inputs: Inputs = field(default_factory=dict)
    """The columns that go to the simulator, by its names for them, in the order of the values."""
    sampling: Sampling | None = None
    rows: Floats | None = None
    """With `sampling`, the number of each of the table's rows, laid out like the values."""
    design_doubts: list[str] = field(default_factory=list)
    in_time: bool = False
    """Whether the rows are known to be dates or times."""

    @property
    def lists_individuals(self) -> bool:
        """Whether rows commonly share all their inputs, as people do and the points of a curve do not."""
        codes = [np.unique(column, return_inverse=True)[1] for column in self.inputs.values()]
        return bool(codes) and 2 * np.unique(codes, axis=1).shape[1] <= len(codes[0])


def _names(given: Any) -> list[str]:
    names = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise DataError(f"{repr(given)[:60]} must be the name of a column, or a list of names.")
    return list(names)


def from_array(values: Any, options: dict[str, Any], *, loose: bool) -> Observed:
    """Data given as they are. A pandas object brings its labels, to which per-point options are aligned."""
    if hasattr(values, "coords") and values.ndim in (1, 2):
        values = values.to_pandas()
    labels = Indexed.of(values.axes, loose=loose) if is_pandas(values) else None
    options = dict(options)
    for name in (name for name in PER_POINT if is_pandas(options.get(name)) and is_pandas(values)):
        option = options[name]
        across = values.ndim == 2 and option.ndim == 1 and set(option.index) == set(values.columns)
        try:
            own = Indexed(values.axes[1:] if across or name == "bins" else values.axes, loose=False)
            option = as_numbers(own.align(option))
        except BadOutput as error:
            raise DataError(f"{name} {error}.") from None
        down = values.ndim > option.ndim and not across and name != "bins" and len(option) == len(values)
        options[name] = option[:, None] if down and values.shape[0] != values.shape[1] else option
    dated = is_pandas(values) and hasattr(values.index, "year")
    return Observed(values, options, labels, str(getattr(values, "name", "") or ""), in_time=dated)


def from_memory(
    output: str, data: Any, choice: Choice, options: dict[str, Any], limits: dict[str, Any]
) -> Observed:
    """A DataFrame or a dict of columns; a Series, whose index holds the keys; or an array with its keys in `by`."""
    by, labels, column = choice.by, choice.by, choice.column
    if not (by is None or np.iterable(by)):
        raise DataError(f"by is {by!r}, but it must name a column, or give one label for each row.")
    if isinstance(data, dict) and all(map(np.isscalar, data.values())):
        data = as_pandas(data)
    tabular = isinstance(data, Mapping) or (is_pandas(data) and data.ndim == 2)
    named = by is None or isinstance(by, str) or ((tabular or is_pandas(data)) and _all_text(by, data))
    held = {str(name): values for name, values in data.items()} if tabular else {output: data}
    if not tabular and (matrix := observed_numbers(data)).ndim != 1:
        held = {str(at + 1): values for at, values in enumerate(np.atleast_2d(matrix).T)}
    keys = _names(by) + _names(choice.order_by) if named else []
    keys += input_columns(choice.inputs).values()
    if is_pandas(data):
        absent = [key for key in keys if key not in Frame(held) and key not in data.index.names]
        unnamed = iter([] if tabular and choice.inputs else absent)
        for level, name in enumerate(data.index.names):
            if name is not None or (
                not (tabular and data.index.dtype.kind == "i") and (name := next(unnamed, None))
            ):
                held.setdefault(str(name), data.index.get_level_values(level))
        alike = {name: each for name, each in options.items() if by is None or _shares_index(each, data)}
        options = options | from_array(data.iloc[:, 0] if tabular else data, alike, loose=False).options
    if not named:
        keys = [str(getattr(by, "name", None) or "label")]
        held[keys[0]], by = list(labels), keys[0]
    if len({len(values) for values in held.values()}) > 1:
        raise DataError(
            "the data's columns differ in length."
            if by is None
            else "by must name the data's key columns, or give one label for each row."
        )
    frame = Frame(held)
    if column is None and output not in frame and not (choice.inputs or choice.names_design):
        taken = {column_key(name) for name in (*keys, *options.values()) if isinstance(name, str)}
        rest = [name for name in held if column_key(name) not in taken]
        column = rest[0] if len(rest) == 1 else rest
    return _taken(frame, replace(choice, column=column or output, by=by), options, limits)


def _shares_index(option: Any, data: Any) -> bool:
    """Otherwise its labels are the keys'."""
    return is_pandas(option) and (not has_labels(option) or bool(data.index.isin(option.index).all()))


def _all_text(by: Any, data: Any) -> bool:
    """Whether `by` lists the names of keys, rather than a label for each row."""
    if not isinstance(by, list | tuple) or not all(isinstance(name, str) for name in by):
        return False
    return not is_pandas(data) or data.ndim == 2 or len(by) <= data.index.nlevels


def from_file(
    output: str, source: Any, choice: Choice, options: dict[str, Any], limits: dict[str, Any]
) -> Observed:
    column = choice.column or output
    table = read_table(source, _names(column))
    return _taken(table, replace(choice, column=column), options, limits)


def _taken(table: Columns, choice: Choice, options: dict[str, Any], limits: dict[str, Any]) -> Observed:
    names, by, order_by = _names(choice.column), _names(choice.by), _names(choice.order_by)
    if by and order_by and by != order_by:
        raise DataError("give by or order_by, not both. by puts the rows in order too.")
    if by and choice.inputs:
        raise DataError(
            "give by or inputs, not both. With inputs, the simulator returns a value for each row."
        )
    values = np.column_stack([table.numbers(name, allow_missing=True, **limits) for name in names])
    values = values[:, 0] if isinstance(choice.column, str) else values
    by_row = _by_row(table, options, values, lists=bool(by))
    found = Observed(None, dict(options), column=names[0], from_table=isinstance(table, Table))
    if choice.names_design:
        has_data = ~np.isnan(values.reshape(len(values), -1)).all(axis=1)
        found.sampling = read_sampling(table, choice.sampling, has_data)
    named = [each for each in options.values() if isinstance(each, str)]
    named += [*names, *by, *order_by, *input_columns(choice.inputs).values()]
    found.design_doubts = design_doubts(table, choice.sampling, named)
    keys = _keys(table, by or order_by, choice.date_format, labels=bool(by))
    found.in_time = any(key.in_time for key in keys)
    if by:
        try:
            found.labels = keyed = Keyed(keys, values, names, fill="bins" not in options)
        except BadKey as error:
            label = ", ".join(f"{key.name} is {key.label(error.row)}" for key in keys)
            raise table.error(error.row, f"{label}, {error}.") from None
        found.values = keyed.observed
        found.rows = keyed.arrange(np.arange(len(values), dtype=float)) if found.sampling else None
        found.options |= {name: keyed.arrange(column) for name, column in by_row.items()}
        for name in (name for name in PER_POINT if _is_labelled(options.get(name), values)):
            try:
                found.options[name] = keyed.align(options[name])
            except BadOutput as error:
                raise DataError(f"{name} {error}.") from None
        return found
    order = np.lexsort([key.values for key in reversed(keys)]) if keys else np.arange(len(values))
    found.values, found.rows = values[order], order.astype(float) if found.sampling else None
    found.options |= {name: column[order] for name, column in by_row.items()}
    if values.ndim > 1:
        found.labels = _named_columns(len(values), names)
    if inputs := read_inputs(table, choice.inputs, choice.date_format):
        found.inputs = {name: column[order] for name, column in inputs.items()}
        found.in_time |= all(column.dtype.kind == "M" for column in inputs.values())
        return found
    found.unkeyed = _unkeyed(table, names, order)
    times = (
        [[key.take(order)] for key in keys if key.in_time]
        if keys
        else _unasked(table, [*names, *options.values()])
    )
    faults = [[disorder(key) for key in readings] for readings in times]
    if times:
        found.ordered = not all(all(each) for each in faults)
    if found.ordered is False:
        name = times[0][0].name
        found.doubt = (
            f"in {table.name}, {name} {faults[0][0]}, but the rows are paired with the output's values by position. "
            f'If the output is in order and evenly spaced, write by = "{name}"{" in place of order_by" * bool(keys)}.'
        )
    return found


def _is_labelled(option: Any, values: Floats) -> bool:
    """Whether a per-point option says by its own labels which row each of its values is for."""
    option = as_pandas(option)
    return has_labels(option) and option.ndim == values.ndim and not is_unnamed_integers(option.index)


def _unkeyed(table: Columns, used: list[str], order: Any) -> dict[str, list[str]]:
    """Columns of text, and those that count time."""
    keys, taken, found = [column_key(name) for name in table.columns], set(map(column_key, used)), {}
    for name, key in (
        list(zip(table.columns, keys, strict=True))[:_MOST_COLUMNS] if len(order) <= _MOST_ROWS else ()
    ):
        if key and key not in taken and keys.count(key) == 1:
            cells = table.peek(name)
            if _COUNTS_TIME.fullmatch(key) or not all(
                re.fullmatch(r"[-+]?[\d.]*(e[-+]?\d+)?|nan|NA", cell) for cell in cells
            ):
                found[name] = [cells[row] for row in order]
    return found


def _named_columns(rows: int, names: list[str]) -> Labels:
    import pandas as pd

    return Indexed([pd.RangeIndex(rows), pd.Index(names)], loose=False)


def _by_row(table: Columns, options: dict[str, Any], values: Floats, *, lists: bool) -> dict[str, Floats]:
    """The per-point options that go with the table's rows. A noise that names no column comes from the model."""
    found = {}
    for name in PER_POINT:
        option: Any = options.get(name)
        if isinstance(option, str) and (option in table or name not in NOISE):
            column = table.numbers(option, allow_missing=True)
            seen = ~np.isnan(values.reshape(len(values), -1)).all(axis=1)
            unusable = seen & ~(column >= 0 if name == "trials" else column > 0)
            for row in np.flatnonzero(unusable).tolist() if name != "bins" else ():
                cell = table.peek(option)[row] or "empty"
                raise table.error(
                    row, f"{option} is {cell}, but this row has data, so its {name} must be above 0."
                )
        elif (
            lists
            and not isinstance(option, str)
            and not _is_labelled(option, values)
            and np.shape(option)[:1] == values.shape[:1]
        ):
            column = as_numbers(option)
        else:
            continue
        found[name] = column[:, None] if values.ndim > column.ndim and name != "bins" else column
    return found


def _keys(table: Columns, names: list[str], date_format: str | None, *, labels: bool) -> list[Key]:
    keys: list[Key] = []
    for name in names:
        cells = table.text(name)
        try:
            if gaps := [
                cell for cell in cells if cell == "NaT" or (is_missing(cell) and cell.lower() != "none")
            ]:
                raise BadKey(cells.index(gaps[0]), "but every row needs one. Fill it in or remove the row")
            key = read_key(name, cells, date_format if not keys or name.lower().count("date") else None)
        except BadKey as error:
            raise table.error(error.row, f"{name} is {cells[error.row] or 'empty'}, {error}.") from None
        digits = all(re.fullmatch(r"[+\-\u2212]?[\d.,' ]+", cell) for cell in cells)
        if (digits and not key.in_time) or (key.unit == "text" and not labels):
            numbers = table.numbers(name)  # It knows the file's decimal mark.
            key = Key(name, "number", numbers, [f"{number:.15g}" for number in numbers])
        keys.append(key)
        if isinstance(table, Table):
            table.means(name, _meaning(key, labels))
    try:
        return _with_year(table, joined(keys))
    except BadKey as error:
        shown = ", ".join(f"{key.name} is {key.written[error.row]}" for key in keys)
        raise table.error(error.row, f"{shown}, {error}.") from None


def _meaning(key: Key, labels: bool) -> str:
    first, last = (key.label(int(row)) for row in (np.argmin(key.values), np.argmax(key.values)))
    return f"the {'key' if labels else 'order of the rows'}, from {first} to {last}"


def _with_year(table: Columns, keys: list[Key]) -> list[Key]:
    """A week or month is of the year in the column beside it, where that changes."""
    part = next((key for key in keys if is_part_of_year(key)), None)
    name = next((name for name in table.columns if names_years(name)), None)
    if not part or not name or any(names_years(key.name) for key in keys) or len(set(table.peek(name))) < 2:
        return keys
    try:
        whole = joined([read_key(name, table.peek(name)), *keys])
    except BadKey:
        return keys
    dated = next((key for key in whole if key.unit in ("week", "month")), None)
    if len(whole) > len(keys) or not dated:
        return keys
    if part.unit != "season" and np.ptp(dated.values) > 2 * len(set(dated.values)):
        return keys  # Such as weeks of follow-up, beside a year of enrolment.
    table.text(name)  # Marks it as used.
    return whole


def _unasked(table: Columns, used: list[Any]) -> list[list[Key]]:
    """The columns that seem to hold times or age groups, each in every way that it can be read."""
    taken = {column_key(name) for name in used if isinstance(name, str)}
    keys = [column_key(name) for name in table.columns]
    found = []
    for name, key in zip(table.columns, keys, strict=True):
        if key not in taken and keys.count(key) == 1 and _readings(name, table.peek(name)[:40]):
            found.append(_readings(name, [cell for cell in table.peek(name) if not is_missing(cell)]))
    try:
        plain = joined([readings[0] for readings in found if len(readings) == 1])
    except (BadKey, ValueError):
        return []
    found = [[key] for key in plain] + [readings for readings in found if len(readings) > 1]
    return [readings for readings in found if readings[0].in_time] or found


def _readings(name: str, cells: list[str]) -> list[Key]:
    cells = [cell for cell in cells if not is_missing(cell)]
    try:
        key = read_key(name, cells) if cells else None
    except Ambiguous as error:
        return [Key(name, each.unit, np.array(each.values), cells) for each in error.readings]
    except BadKey:
        return []
    counts_time = key and key.unit == "number" and _COUNTS_TIME.fullmatch(column_key(name))
    ranges = key and key.unit == "group" and 2 * sum(bool(_RANGE.match(cell)) for cell in cells) >= len(cells)
    return [key] if key and (key.in_time or counts_time or ranges) else []
