"""Data with `by`: each value belongs to a day, a week or a group, whatever the order of its row."""

import math
from typing import Any

import numpy as np

from targets._comparisons.base import Floats, is_pandas, simulated_numbers
from targets._errors import BadOutput, DataError
from targets._labels.base import (
    Labels,
    Latest,
    Points,
    Rows,
    along_which,
    as_pandas,
    find_rows,
    grid_points,
    has_labels,
    index_keys,
    is_default,
    is_unnamed_integers,
    mismatch,
)
from targets._labels.dates import BadKey
from targets._labels.keys import Grid, Key, joined, listed, text_key
from targets._labels.pairing import about_bare, about_dated
from targets._tables.cells import column_key

_MOST_CELLS = 5_000_000


class Keyed(Labels):
    """Data with `by`. They are laid out with an axis for each key, in order, and NaN in any gap."""

    def __init__(self, keys: list[Key], values: Floats, columns: list[str], *, fill: bool = True) -> None:
        """`values` has a row for each row of the keys. `columns` names its columns, or its only one."""
        self._columns = columns
        self._grids, slots, self._places = [], [], []
        for key in keys:
            _, first, inverse = np.unique(key.values, return_index=True, return_inverse=True)
            grid = Grid(key.take(first))
            filled = fill and bool(grid.gaps)
            self._grids.append(grid)
            self._places.append(np.arange(grid.length) if filled else grid.places)
            slots.append(grid.places[inverse] if filled else inverse)
        self._slots = tuple(slots)
        self._rows_shape = tuple(map(len, self._places))
        if math.prod(self._rows_shape) > _MOST_CELLS:
            raise DataError(
                f"the keys have over {_MOST_CELLS:,} combinations. Use only those that are needed."
            )
        _refuse_repeats(np.ravel_multi_index(self._slots, self._rows_shape))
        self.observed = self.arrange(values)
        self.lacks_rows = len(values) < math.prod(self._rows_shape)
        rows, column = np.nonzero(~np.isnan(values.reshape(len(values), -1)))
        self._wanted = [key.take(rows) for key in keys]
        self._cells = [slot[rows] for slot in slots]
        if values.ndim > 1:
            named = Key("column", "text", np.arange(len(columns), dtype=float), columns)
            self._grids.append(Grid(named))
            self._places.append(np.arange(len(columns)))
            self._wanted.append(named.take(column))
            self._cells.append(column)
        self._flat = np.ravel_multi_index(self._cells, self.observed.shape)
        self._latest = Latest()
        self._bare: tuple[tuple[int, ...], Rows] | None = None

    def arrange(self, values: Floats) -> Floats:
        """Values that came row by row, laid out like the data."""
        full = np.full(self._rows_shape + values.shape[1:], np.nan)
        full[self._slots] = values
        return full

    def align(self, value: Any) -> Floats:
        if type(value) is not np.ndarray and self._has_labels(value := self._indexed(as_pandas(value))):
            if not self._latest.knows(value):
                self._latest.keep(value, self._by_label(value))
            array, rows = simulated_numbers(value), self._latest.found
        else:
            array = simulated_numbers(value)
            if self._bare is None or self._bare[0] != array.shape:
                self._bare = array.shape, self._by_place(array.shape)
            rows = self._bare[1]
        full = np.full(self.observed.size, np.nan)
        full[self._flat] = array.ravel()[rows]
        return full.reshape(self.observed.shape)

    def _indexed(self, value: Any) -> Any:
        """A table that holds its keys as columns, with them as its index."""
        if not is_pandas(value) or value.ndim == 1:
            return value
        names = {column_key(grid.key.name) for grid in self._grids}
        held = [name for name in value.columns if column_key(str(name)) in names]
        if held:
            held += [name for name in value.columns if column_key(str(name)) == "year" and name not in held]
            value = value.set_index(held, append=not is_unnamed_integers(value.index))
        own = [name for name in value.columns if column_key(str(name)) == column_key(self._columns[0])]
        if len(self._columns) == 1 and self._wanted[-1].name != "column" and (own or value.shape[1] == 1):
            return value[own[0] if own else value.columns[0]]
        return value

    def _has_labels(self, value: Any) -> bool:
        if not is_pandas(value):
            return False
        return has_labels(value) or any(grid.key.unit == "number" for grid in self._grids)

    def _by_label(self, value: Any) -> Rows:
        if not value.size:
            raise BadOutput("shape", "is empty")
        theirs = []
        for axis, rows, grid in zip(
            value.axes, np.indices(value.shape), self._unlabelled(value), strict=True
        ):
            keys = [self._along(grid, len(axis))] if grid else [self._read(key) for key in index_keys(axis)]
            theirs += [key.take(rows.ravel()) for key in keys]
        if len(theirs) > len(self._wanted):
            try:
                theirs = joined(theirs)
            except BadKey as error:
                raise BadOutput("shape", f"is labelled by year, {error}") from None
        found = find_rows(self._wanted, theirs)
        if (found < 0).any():
            raise mismatch(self._wanted, theirs, found)
        return found

    def _unlabelled(self, value: Any) -> list[Grid | None]:
        """For each axis that has only row numbers, the key along it: the one that the other axis does not hold."""
        if len(self._grids) != value.ndim:
            return [None] * value.ndim
        grids = self._grids
        for at, axis in enumerate(value.axes if value.ndim == 2 else ()):
            theirs = index_keys(axis)[:1]
            if is_default(value.axes[1 - at]) and (find_rows([grids[1 - at].key], theirs) >= 0).all():
                grids = self._grids if is_default(axis) else self._grids[::-1]
        return [
            grid if is_default(axis) and grid.key.unit != "number" else None
            for grid, axis in zip(grids, value.axes, strict=True)
        ]

    def _read(self, key: Key) -> Key:
        """Labels that are written just as the data's mean what those do, even if alone they would be unclear."""
        for grid in self._grids:
            if not key.in_time and grid.key.in_time and set(grid.key.written) <= set(key.written):
                return text_key(grid.key.name, key.written)
        return key

    @staticmethod
    def _along(grid: Grid, length: int) -> Key:
        """The labels of an axis that has none of its own."""
        written = dict(zip(grid.places.tolist(), grid.key.written, strict=True))
        return text_key(grid.key.name, [written.get(place, f"({place})") for place in range(length)])

    def _by_place(self, shape: tuple[int, ...]) -> Rows:
        lengths = list(shape)
        while len(lengths) > len(self._grids) and 1 in lengths:
            lengths.remove(1)
        lengths = lengths or [1]
        if len(lengths) != len(self._grids):
            names = ", ".join(grid.key.name for grid in self._grids)
            raise BadOutput(
                "shape", f"has shape {shape}, but it needs labels, or an axis for each of: {names}"
            )
        places = [places[cells] for places, cells in zip(self._places, self._cells, strict=True)]
        for grid, length, needed in zip(self._grids, lengths, places, strict=True):
            if grid.key.spaced and length <= needed.max():
                raise BadOutput(
                    "shape",
                    f"has {length} values and no labels, so they are taken {grid.spacing} from {grid.key.name} "
                    f"{grid.label(0)}. It needs {needed.max() + 1} to reach {grid.label(needed.max())}. Return that "
                    "many, or a pandas Series with its own labels",
                )
            if not grid.key.spaced and length != grid.length:
                raise BadOutput(
                    "shape",
                    f"has {length} values and no labels, but {grid.key.name} has {grid.length}: "
                    f"{listed(grid.key.written)}. Return a pandas Series with those labels",
                )
        return np.ravel_multi_index(places, lengths)

    def doubt(self, value: Any) -> str | None:
        if not self._has_labels(value := self._indexed(as_pandas(value))):
            along = self._grids[self.time_axis]
            axes = zip(self._grids, self._lengths(np.shape(value)), strict=False)
            doubts = [about_bare(grid, length, may_run_on=grid is along) for grid, length in axes]
        else:
            bare = zip(self._unlabelled(value), value.shape, strict=True)
            doubts = [about_bare(grid, length, may_run_on=True) for grid, length in bare if grid]
            theirs = [key for axis in value.axes for key in index_keys(axis)]
            doubts += [about_dated(grid.key, key) for grid in self._grids for key in theirs]
        return next(filter(None, doubts), None)

    def cuts_short(self, value: Any) -> str | None:
        """For a distribution over one key, whose table may leave out the values that were never seen."""
        key, size = self._grids[0].key, np.size(self._indexed(as_pandas(value)))
        if len(self._grids) > 1 or key.in_time or size <= self.observed.size:
            return None
        return (
            f"the output's distribution has {size} values of {key.name}, and the data cover {self.observed.size}, so "
            "the rest were left out of it. If none of those were seen, give each a row with 0."
        )

    def _lengths(self, shape: tuple[int, ...]) -> list[int]:
        return list(shape) if len(shape) == len(self._grids) else [n for n in shape if n != 1] or [1]

    def points(self, shape: tuple[int, ...] | None = None) -> Points:
        places = self._places if shape is None else [np.arange(length) for length in self._lengths(shape)]
        return grid_points(self._grids, [each.ravel() for each in np.meshgrid(*places, indexing="ij")])

    @property
    def time_axis(self) -> int:
        return along_which(self._grids)


def _refuse_repeats(cells: Rows) -> None:
    first = np.unique(cells, return_index=True)[1]
    if len(first) < len(cells):
        raise BadKey(
            int(np.setdiff1d(np.arange(len(cells)), first)[0]),
            "as in an earlier row. Add to by the column that tells such rows apart, or add them up",
        )
