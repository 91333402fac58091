"""Takes a target's data from a table, a pandas object or an array, along with their labels."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from targets._checks import Check, noted
from targets._comparisons.base import Floats, as_numbers, is_pandas, observed_numbers
from targets._comparisons.registry import NOISE
from targets._errors import BadOutput, DataError
from targets._labels.base import PAIRING, Labels
from targets._labels.censored import censored_array, censored_column, limits_of
from targets._labels.dates import CALENDARS, BadKey
from targets._labels.frame import Columns, Frame
from targets._labels.indexed import Indexed
from targets._labels.inputs import Inputs, input_columns, read_inputs
from targets._labels.key_columns import read_keys, with_span
from targets._labels.keyed import Keyed
from targets._labels.objects import (
    as_pandas,
    axes_of,
    by_dimension,
    has_labels,
    is_unnamed_integers,
    is_xarray,
)
from targets._labels.unkeyed import MOST_ROWS, about_order, label_columns
from targets._sampling.design import Sampling
from targets._sampling.read import design_doubts, read_sampling
from targets._tables.cells import column_key
from targets._tables.read import read_table
from targets._tables.table import Table

PER_POINT = ("sd", "trials", "dispersion", "floor", "bins")


@dataclass(frozen=True)
class Choice:
    """Which of a table's columns to take, and how to order or label its rows."""

    column: str | Sequence[str] | None = None
    by: Any = None
    order_by: str | Sequence[str] | None = None
    date_format: str | None = None
    inputs: Any = None
    sampling: Any = None
    aggregate: str | None = None
    span: str | None = None
    calendar: str | None = None

    def validate(self) -> None:
        for name, allowed in (("aggregate", ("sum", "mean", "none")), ("calendar", tuple(CALENDARS))):
            if (given := getattr(self, name)) not in (None, *allowed):
                raise DataError(f"{name} is {given!r}, but it must be {' or '.join(map(repr, allowed))}.")
        if not isinstance(self.span, str | None):
            raise DataError(
                f'span is {self.span!r}, but it must be "ending", "starting" or the name of a column.'
            )
        for name in ("aggregate", "span", *["calendar"] * (self.order_by is None)):
            if getattr(self, name) and self.by is None:
                raise DataError(f'{name} is about the rows\' keys, so it needs by, as in by = "date".')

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
    several_columns: bool = False
    """If so, `column` is only the first."""
    from_table: bool = False
    """If so, the table reader has already looked for codes that mark gaps."""
    checks: list[Check] = field(default_factory=list)
    """How its keys were read, and whether rows that go by position are in order."""
    sorted_by: list[str] = field(default_factory=list)
    unkeyed: dict[str, list[str]] = field(default_factory=dict)
    """Without `by`, the table's columns that an output's labels could contradict, in the order of the values."""
    inputs: Inputs = field(default_factory=dict)
    """The columns that go to the simulator, by its names for them, in the order of the values."""
    sampling: Sampling | None = None
    rows: Floats | None = None
    """With `sampling`, the number of each of the table's rows, laid out like the values."""
    design_doubts: list[str] = field(default_factory=list)
    noise_columns: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For an sd or dispersion that came from a column: the name that was given, and the column's own spelling."""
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
    values = _as_held(values)
    axes = axes_of(values) if is_pandas(values) or is_xarray(values) else []
    labels = Indexed.of(axes, loose=loose)
    options = {name: _as_held(each) if name in PER_POINT and axes else each for name, each in options.items()}
    for name in (name for name in PER_POINT if is_xarray(options.get(name)) and is_xarray(values)):
        with _about(name):
            options[name] = as_numbers(Indexed(axes, loose=False).align(options[name].broadcast_like(values)))
    for name in (name for name in PER_POINT if is_pandas(options.get(name)) and is_pandas(values)):
        option = options[name]
        across = values.ndim == 2 and option.ndim == 1 and set(option.index) == set(values.columns)
        with _about(name):
            own = Indexed(values.axes[1:] if across or name == "bins" else values.axes, loose=False)
            option = as_numbers(own.align(option))
        down = values.ndim > option.ndim and not across and name != "bins" and len(option) == len(values)
        options[name] = option[:, None] if down and values.shape[0] != values.shape[1] else option
    dated = is_pandas(values) and hasattr(values.index, "year")
    return Observed(values, options, labels, str(getattr(values, "name", "") or ""), in_time=dated)


def _as_held(values: Any) -> Any:
    """An xarray as a pandas object, if it has few enough dimensions."""
    if not is_xarray(values):
        return values
    return by_dimension(values).to_pandas() if len(values.dims) in (1, 2) else by_dimension(values)


@contextmanager
def _about(setting: str) -> Iterator[None]:
    try:
        yield
    except BadOutput as error:
        raise DataError(f"{setting} {error}.") from None


def from_memory(
    output: str, data: Any, choice: Choice, options: dict[str, Any], limits: dict[str, Any]
) -> Observed:
    """A DataFrame or a dict of columns; a Series, whose index holds the keys; or an array with its keys in `by`."""
    by, labels, column = choice.by, choice.by, choice.column
    if not (by is None or np.iterable(by)):
        raise DataError(f"by is {by!r}, but it must name a column, or give one label for each row.")
    if isinstance(data, dict) and all(map(np.isscalar, data.values())):
        data = as_pandas(data)
    if is_xarray(data) and (by is None or _all_text([by] if isinstance(by, str) else by, {})):
        wanted = [*_names(by), *input_columns(choice.inputs).values()]
        data = as_pandas(data, wanted) if wanted and set(wanted) <= set(data.coords) else data
    tabular = isinstance(data, Mapping) or (is_pandas(data) and data.ndim == 2)
    named = by is None or isinstance(by, str) or ((tabular or is_pandas(data)) and _all_text(by, data))
    held = {str(name): values for name, values in data.items()} if tabular else {output: data}
    if not tabular and np.ndim(cells := _cells(data)) != 1:
        held = {str(at + 1): values for at, values in enumerate(np.atleast_2d(cells).T)}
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


def _cells(data: Any) -> Any:
    """Data that are no table, as numbers unless some are censored."""
    return np.array(data, dtype=object) if censored_array(data, counts=False)[1] else observed_numbers(data)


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
    read = np.stack([censored_column(table, name, limits) for name in names], axis=-1)
    values, sides = read[..., 0] if isinstance(choice.column, str) else read
    by_row = _by_row(table, options, values, lists=bool(by)) | limits_of(values, sides)
    found = Observed(None, dict(options), column=names[0], from_table=isinstance(table, Table))
    found.several_columns = len(names) > 1
    for name in (name for name in NOISE if name in by_row and isinstance(options[name], str)):
        given = options[name]
        alike = [each for each in table.columns if column_key(each) == column_key(given)]
        found.noise_columns[name] = given, given if given in alike or not alike else alike[0]
    if choice.names_design:
        has_data = ~np.isnan(values.reshape(len(values), -1)).all(axis=1)
        found.sampling = read_sampling(table, choice.sampling, has_data)
    named = [each for each in options.values() if isinstance(each, str)]
    named += [*names, *by, *order_by, *input_columns(choice.inputs).values()]
    found.design_doubts = design_doubts(table, choice.sampling, named)
    keys = read_keys(table, by or order_by, choice.date_format, choice.calendar, labels=bool(by))
    keys = with_span(table, keys, choice.span, choice.date_format) if choice.span else keys
    found.checks, found.sorted_by = [PAIRING.assumed(key.assumed) for key in keys if key.assumed], order_by
    found.checks += noted("target-note", "data", *table.doubts) if isinstance(table, Frame) else []
    found.in_time = any(key.in_time for key in keys)
    if by:
        try:
            found.labels = keyed = Keyed(
                keys,
                values,
                names,
                fill="bins" not in options,
                aggregate=choice.aggregate,
                calendar=choice.calendar,
                by=by,
            )
        except BadKey as error:
            label = ", ".join(f"{key.name} is {key.label(error.row)}" for key in keys)
            raise table.error(error.row, f"{label}, {error}.") from None
        found.values = keyed.observed
        found.rows = keyed.arrange(np.arange(len(values), dtype=float)) if found.sampling else None
        found.options |= {name: keyed.arrange(column) for name, column in by_row.items()}
        for name in (name for name in PER_POINT if _is_labelled(options.get(name), values)):
            with _about(name):
                found.options[name] = keyed.align(options[name], setting=True)
        return found
    order = np.lexsort([key.values for key in reversed(keys)]) if keys else np.arange(len(values))
    found.values, found.rows = values[order], order.astype(float) if found.sampling else None
    found.options |= {name: column[order] for name, column in by_row.items()}
    if values.ndim > 1:
        found.labels = _named_columns(len(values), names)
    if inputs := read_inputs(table, choice.inputs, choice.date_format):
        found.inputs = {name: column[order] for name, column in inputs.items()}
        found.in_time |= all(column.dtype.kind == "M" for column in inputs.values())
        given = input_columns(choice.inputs).values() if len(order) <= MOST_ROWS else ()
        found.unkeyed = {name: np.array(table.peek(name))[order].tolist() for name in given}
        return found
    used = [
        *names,
        *options.values(),
        *(choice.sampling.values() if isinstance(choice.sampling, Mapping) else ()),
    ]
    found.unkeyed = label_columns(table, used, order)
    found.checks += about_order(table, used, keys, order)
    return found


def _is_labelled(option: Any, values: Floats) -> bool:
    """Whether a per-point option says by its own labels which row each of its values is for."""
    option = as_pandas(option)
    return has_labels(option) and option.ndim == values.ndim and not is_unnamed_integers(option.index)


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
