"""Data with `by`: each value belongs to a day, a week or a group, whatever the order of its row."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from targets._checks import Check
from targets._comparisons.base import Floats, is_pandas, simulated_numbers
from targets._errors import BadOutput, DataError
from targets._labels.base import (
    PAIRING,
    Labels,
    Latest,
    Points,
    Rows,
    along_which,
    find_rows,
    grid_points,
    mismatch,
    partners,
)
from targets._labels.dates import DECLARE_WEEKS, BadKey
from targets._labels.grid import Grid
from targets._labels.keys import Key, joined, listed, text_key
from targets._labels.objects import (
    as_pandas,
    element_name,
    has_labels,
    index_keys,
    is_default,
    is_unnamed_integers,
)
from targets._labels.pairing import (
    about_bare,
    about_calendar,
    about_combined,
    about_labelled,
    about_single_steps,
    about_units,
)
from targets._labels.spans import gather, in_single_steps
from targets._tables.cells import column_key

_MOST_CELLS = 5_000_000


class _Match(NamedTuple):
    """The output's elements that the observed values meet. If each meets several, `starts` divides them up."""

    elements: Rows
    starts: Rows | None = None


class Keyed(Labels):
    """Data with `by`. They are laid out with an axis for each key, in order, and NaN in any gap."""

    def __init__(
        self,
        keys: list[Key],
        values: Floats,
        columns: list[str],
        *,
        fill: bool = True,
        aggregate: str | None = None,
        calendar: str | None = None,
        by: Sequence[str] = (),
    ) -> None:
        """`values` has a row for each row of the keys. `columns` names its columns, or its only one."""
        self._columns, self.aggregate, self.calendar = columns, aggregate, calendar
        self.combines = aggregate in ("sum", "mean")
        dated = any(key.unit in ("week", "month") for key in keys)
        self._years = {"year", *map(column_key, by)} if dated else set()  # Columns that were joined to a key.
        self._sorted = {key.name for key in keys if not key.in_order}
        self._grids, slots, self._places = [], [], []
        for key in keys:
            _, first, inverse = np.unique(key.values, return_index=True, return_inverse=True)
            grid = Grid(key.take(first), by_clock=key.spans is None)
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
        self._bare: tuple[tuple[int, ...], _Match] | None = None

    @property
    def declared(self) -> list[Any]:
        """What decides the pairs beside the labels, to be fingerprinted."""
        spans = [grid.key.spans for grid in self._grids]
        return [self.aggregate, self.calendar, spans] if self.combines or self.calendar else []

    def arrange(self, values: Floats) -> Floats:
        """Values that came row by row, laid out like the data."""
        full = np.full(self._rows_shape + values.shape[1:], np.nan)
        full[self._slots] = values
        return full

    def align(self, value: Any, *, setting: bool = False) -> Floats:
        """A `setting`, such as trials, has a value for each row, and so is never aggregated."""
        value = value if type(value) is np.ndarray else self._indexed(value)
        array = simulated_numbers(value)
        elements, starts = (
            self._by_label(value, combining=False) if setting else self._match(value, array.shape)
        )
        met = array.ravel()[elements]
        if starts is not None:
            met = np.add.reduceat(met, starts)
            met /= np.diff(starts, append=len(elements)) if self.aggregate == "mean" else 1
        full = np.full(self.observed.size, np.nan)
        full[self._flat] = met
        return full.reshape(self.observed.shape)

    def _match(self, value: Any, shape: tuple[int, ...]) -> _Match:
        if self._has_labels(value):
            if not self._latest.knows(value):
                self._latest.keep(value, self._by_label(value, combining=self.combines))
            return self._latest.found
        if self._bare is None or self._bare[0] != shape:
            self._bare = shape, self._by_place(shape)
        return self._bare[1]

    def _indexed(self, value: Any) -> Any:
        """A table that holds its keys as columns, with them as its index."""
        value = as_pandas(value, [grid.key.name for grid in self._grids])
        if not is_pandas(value) or value.ndim == 1:
            return value
        names = {column_key(grid.key.name) for grid in self._grids}
        held = [name for name in value.columns if column_key(str(name)) in names]
        if self.combines and not any(value[name].dtype.kind == "M" for name in held):
            held += [name for name, kind in value.dtypes.items() if kind.kind == "M"][:1]
        if held:
            held += [name for name in value.columns if column_key(str(name)) in self._years - names]
            value = value.set_index(held, append=not is_unnamed_integers(value.index))
        own = [name for name in value.columns if column_key(str(name)) == column_key(self._columns[0])]
        if len(self._columns) == 1 and self._wanted[-1].name != "column" and (own or value.shape[1] == 1):
            return value[own[0] if own else value.columns[0]]
        return value

    def _has_labels(self, value: Any) -> bool:
        if not is_pandas(value):
            return False
        return has_labels(value) or any(grid.key.unit == "number" for grid in self._grids)

    def _by_label(self, value: Any, *, combining: bool) -> _Match:
        if not value.size:
            raise BadOutput("shape", "is empty")
        return self._found(self._wanted, *self._their_keys(value), combining=combining)

    def _found(self, ours: list[Key], theirs: list[Key], elements: Rows, *, combining: bool) -> _Match:
        try:
            if combining:
                rows, starts = gather(ours, theirs, adding=self.aggregate == "sum")
                return _Match(elements[rows], starts)
            if ((rows := find_rows(ours, theirs)) < 0).any():
                raise mismatch(ours, theirs, rows)
        except BadOutput as error:
            numbered = sum(any(key.weeks is not None for key in side) for side in (ours, theirs))
            hint = f". To say which days a week has, write {DECLARE_WEEKS}" * (
                numbered == 1 and not self.calendar
            )
            raise BadOutput(error.cause, f"{error}{hint}") from None
        return _Match(elements[rows])

    def _their_keys(self, value: Any) -> tuple[list[Key], Rows]:
        """The labels of an output's elements, and which elements those are."""
        shape, axes = np.shape(value), []
        if not self._has_labels(value):
            shape = tuple(self._lengths(shape))
        for at, (grid, length) in enumerate(zip(self._unlabelled(value), shape, strict=True)):
            if grid is None:
                axes.append((index_keys(value.axes[at], self.calendar), np.arange(length)))
            elif self._is_finer(grid, length):
                axes.append(([in_single_steps(grid.key, length)], np.arange(length)))
            else:
                self._require_length(grid, length, 0)
                axes.append(
                    ([grid.key.take(np.flatnonzero(grid.places < length))], grid.places[grid.places < length])
                )
        rows = np.indices([len(places) for _, places in axes]).reshape(len(axes), -1)
        if not rows.size:
            raise BadOutput("shape", "is empty")
        theirs = [key.take(each) for (keys, _), each in zip(axes, rows, strict=True) for key in keys]
        elements = np.ravel_multi_index(
            [places[each] for (_, places), each in zip(axes, rows, strict=True)], shape
        )
        try:
            theirs = joined(theirs, self.calendar) if len(theirs) > len(self._wanted) else theirs
        except BadKey as error:
            raise BadOutput("shape", f"is labelled by year, {error}") from None
        return [self._read(key) for key in theirs], elements

    def _is_finer(self, grid: Grid, length: int) -> bool:
        """Whether an axis without labels is to be aggregated."""
        return self.combines and grid.key.spans is not None and length > grid.length

    def _unlabelled(self, value: Any) -> list[Grid | None]:
        """For each axis that has only row numbers, the key along it: the one that the other axis does not hold."""
        if not self._has_labels(value):
            return list(self._grids)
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

    def _by_place(self, shape: tuple[int, ...]) -> _Match:
        lengths = self._lengths(shape)
        if len(lengths) != len(self._grids):
            names = ", ".join(grid.key.name for grid in self._grids)
            raise BadOutput(
                "shape", f"has shape {shape}, but it needs labels, or an axis for each of: {names}"
            )
        if any(map(self._is_finer, self._grids, lengths)):
            return self._by_label(np.empty(shape), combining=True)
        places = [places[cells] for places, cells in zip(self._places, self._cells, strict=True)]
        for grid, length, needed in zip(self._grids, lengths, places, strict=True):
            self._require_length(grid, length, needed.max())
        return _Match(np.ravel_multi_index(places, lengths))

    @staticmethod
    def _require_length(grid: Grid, length: int, last: int) -> None:
        if grid.key.spaced and length <= last:
            raise BadOutput(
                "shape",
                f"has {length} values and no labels, so they are taken {grid.spacing} from {grid.key.name} "
                f"{grid.label(0)}. It needs {last + 1} to reach {grid.label(last)}. Return that many, or a pandas "
                f'Series with its own labels. For one value a row, write inputs = ["{grid.key.name}"] in place of by',
            )
        if not grid.key.spaced and length != grid.length:
            raise BadOutput(
                "shape",
                f"has {length} values and no labels, but {grid.key.name} has {grid.length}: "
                f"{listed(grid.key.written)}. Return a pandas Series with those labels"
                + ', or for finer values write aggregate = "sum" or "mean"'
                * (grid.key.spans is not None),
            )

    def review(self, value: Any) -> Iterator[Check]:
        yield PAIRING
        value = self._indexed(value)
        labelled, bare = self._has_labels(value), self._unlabelled(value)
        theirs, elements = self._their_keys(value)
        met = np.isin(elements, self._match(value, np.shape(value)).elements)
        lengths = dict(zip(bare, value.shape if labelled else self._lengths(np.shape(value)), strict=True))
        others = partners(self._wanted, theirs)
        if self.combines:
            ours, rest = [grid.key for grid in self._grids], [key for key in theirs if key not in others]
            yield from about_combined(ours, others, rest, np.flatnonzero(met), len(self._flat))
        for grid, places, other in zip(self._grids, self._places, others, strict=True):
            key, declared = grid.key, self.aggregate == "none"
            if grid not in lengths:
                yield from about_units(key, other)
                yield from about_labelled(key, other, declared=bool(self.aggregate))
            elif self._is_finer(grid, lengths[grid]):
                yield about_single_steps(other.distinct(), other.values[met].tolist())
            else:
                was_sorted = key.name in self._sorted
                yield from about_bare(
                    grid, lengths[grid], rows=len(places), was_sorted=was_sorted, declared=declared
                )
                if not self.calendar:
                    yield from about_calendar(lambda keys: Grid(keys[0]).places, [key])
        if labelled and not has_labels(value):
            yield PAIRING.assumed(
                "the output's row numbers, from 0, were taken for its labels. To declare that, name its index."
            )
        if labelled and not self.calendar:
            yield from about_calendar(
                lambda *sides: self._found(sides[0], sides[1], elements, combining=self.combines).elements,
                self._wanted,
                theirs,
            )

    def partner(self, value: Any, at: int) -> str:
        value = self._indexed(value)
        elements, starts = self._match(value, np.shape(value))
        row = int(np.argmax(self._flat == at))
        met = elements[row : row + 1] if starts is None else np.split(elements, starts[1:])[row]
        first, last = (element_name(value, int(met[end])) for end in (0, -1))
        return first if len(met) == 1 else f"the {self.aggregate} of {len(met)}: {first} to {last}"

    def cuts_short(self, value: Any) -> list[Check]:
        """For a distribution over one key, whose table may leave out the values that were never seen."""
        key, size = self._grids[0].key, np.size(self._indexed(value))
        if len(self._grids) > 1 or key.in_time or self.combines or size <= self.observed.size:
            return []
        cut = (
            f"the output's distribution has {size} values of {key.name}, and the data cover {self.observed.size}, so "
            "the rest were left out of it. If none of those were seen, give each a row with 0."
        )
        return [PAIRING.verdict(cut), *self.review(value)]

    def _lengths(self, shape: tuple[int, ...]) -> list[int]:
        lengths = list(shape)
        while len(lengths) > len(self._grids) and 1 in lengths:
            lengths.remove(1)
        return lengths or [1]

    def take_as_codes(self, column: str) -> None:
        """Pair a plain array with this key's numbers one by one, rather than by the steps between them."""
        for at, (grid, places) in enumerate(zip(self._grids, self._places, strict=True)):
            key = grid.key
            if (
                column_key(key.name) == column_key(column)
                and key.unit == "number"
                and len(places) < grid.length
            ):
                ranks = np.arange(len(places))
                self._grids[at] = Grid(replace(key, unit="numbered", values=ranks.astype(float)))
                self._places[at], self._bare = ranks, None

    def by_key(self) -> dict[str, list[str]]:
        """The labels along each key, in order."""
        axes = zip(self._grids, self._places, strict=True)
        return {grid.key.name: [grid.label(place) for place in places.tolist()] for grid, places in axes}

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
            "as in an earlier row. Add to by the column that tells such rows apart, or use inputs in place of by",
        )
