"""Data that bring their own labels, as a pandas object does."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from targets._checks import Check
from targets._comparisons.base import is_pandas
from targets._labels.base import (
    PAIRING,
    Labels,
    Latest,
    Points,
    Rows,
    along_which,
    find_rows,
    labelled_points,
    mismatch,
    partners,
)
from targets._labels.grid import Grid, disorder
from targets._labels.keys import Key, as_text, listed
from targets._labels.objects import (
    as_pandas,
    axes_of,
    by_dimension,
    element_name,
    index_keys,
    is_default,
    is_unnamed_integers,
    is_xarray,
)
from targets._labels.pairing import about_calendar, about_labelled, about_units


class Indexed(Labels):
    """Data that came as a pandas object, without `by`. They keep their layout, and an output with labels is
    brought into it. An output that has none, or quite other ones, is paired by position.

    With `loose`, the output may be a sample of another size, so it is left alone where its labels differ.
    """

    def __init__(self, axes: Sequence[Any], *, loose: bool) -> None:
        self.axes = list(axes)
        self._loose = loose
        self._latest = Latest()

    @classmethod
    def of(cls, axes: Sequence[Any], *, loose: bool) -> "Indexed | None":
        return None if all(is_default(axis) for axis in axes) else cls(axes, loose=loose)

    def align(self, value: Any) -> Any:
        if type(value) is np.ndarray or not _has_axes(value := self._like_data(value)):
            return value
        if not self._latest.knows(value):
            self._latest.keep(value, self._rows(value))
        for axis, rows in enumerate(self._latest.found):
            if isinstance(rows, np.ndarray):
                value = (
                    value.isel({value.dims[axis]: rows}) if is_xarray(value) else value.take(rows, axis=axis)
                )
        return value

    def _like_data(self, value: Any) -> Any:
        """With its axes in the order of the data's, if they have the same names."""
        names = [name for axis in self.axes for name in axis.names]
        if is_xarray(value) and not hasattr(value, "data_vars"):
            value = by_dimension(value, names)
            if len(self.axes) > 2 or value.ndim == len(self.axes) == 2:
                return value.to_pandas() if value.ndim == 2 and value.indexes else value
        if not is_pandas(value := as_pandas(value, names)):
            return value
        if len(self.axes) == 1 and value.ndim == 2 and value.shape[1] > 1:
            return value.stack(future_stack=True) if self.axes[0].nlevels > 1 else value
        if (
            value.ndim == 1 < value.index.nlevels
            and len(self.axes) == 2
            and len(names) <= value.index.nlevels
        ):
            value = value.unstack()
        swapped = value.ndim == len(names) == 2 and [axis.name for axis in value.axes] == names[::-1] != names
        return value.T if swapped else value

    def _rows(self, value: Any) -> list[Rows | slice | None]:
        return [self._match(ours, theirs) for ours, theirs in zip(self.axes, axes_of(value), strict=False)]

    def _match(self, ours: Any, theirs: Any) -> Rows | slice | None:
        """Their row for each of ours, or None to go by position."""
        if ours.equals(theirs) and ours.names == theirs.names:
            return slice(None)
        leftover, alike = is_unnamed_integers(ours), len(ours) == len(theirs)  # As a filter or a sort leaves.
        if is_default(ours) or not len(theirs) or (leftover and (self._loose or is_default(theirs))):
            return None
        if leftover and alike and is_default(ours.sort_values()) and not is_unnamed_integers(theirs):
            return None
        first, second = index_keys(ours), index_keys(theirs)
        rows = find_rows(first, second)
        if (rows >= 0).all():
            return rows
        in_place = ((rows == -1) | (rows == np.arange(len(rows)))).all()
        if self._loose or (alike and (leftover or is_default(theirs) or in_place)):
            return None
        raise mismatch(first, second, rows)

    def review(self, value: Any) -> Iterator[Check]:
        value = self._like_data(value)
        rows, axes = (self._rows(value), axes_of(value)) if _has_axes(value) else ([], [])
        whole = np.shape(value) == tuple(map(len, self.axes)) if axes else not self._loose
        for at, ours in enumerate(self.axes):
            theirs, found = (axes[at], rows[at]) if at < len(rows) else (None, None)
            if found is not None and not is_unnamed_integers(ours):
                yield PAIRING
            if is_default(ours) or isinstance(found, slice):
                continue
            if is_unnamed_integers(ours):
                if not self._loose:
                    yield from _about_row_numbers(ours, theirs, found)
            elif found is not None:
                yield from _about_labels(index_keys(ours), index_keys(theirs))
            elif theirs is not None and not is_default(theirs):
                if whole:
                    yield PAIRING.verdict(
                        f"the data's labels ({_some(ours)}) are not the output's ({_some(theirs)}), so they were "
                        "paired by position. Give them the same labels."
                    )
            elif fault := next(filter(None, map(disorder, index_keys(ours))), None):
                yield PAIRING.verdict(
                    f"the data's index {fault}, and the output has no labels, so they were paired by position. "
                    f'If the output is in order and evenly spaced, add by="{ours.names[0] or "index"}" to the target.'
                )
            elif not self._loose:
                yield PAIRING.assumed(
                    f"the output has no labels, so its values were taken in the data's order: {_some(ours)}. "
                    "To declare the pairs, give the output those labels."
                )

    def partner(self, value: Any, at: int) -> str:
        return element_name(self.align(value), at)

    def points(self, shape: tuple[int, ...] | None = None) -> Points:
        return labelled_points(self.axes)

    @property
    def time_axis(self) -> int:
        return along_which([Grid(index_keys(axis)[0]) for axis in self.axes])

    def columns_only(self) -> "Indexed | None":
        """For a sample, whose rows come in no order."""
        import pandas as pd

        return Indexed.of([pd.RangeIndex(len(self.axes[0])), *self.axes[1:]], loose=False)


def _has_axes(value: Any) -> bool:
    return is_pandas(value) or (is_xarray(value) and bool(value.indexes))


def _some(index: Any) -> str:
    return listed([as_text(each).removesuffix(" 00:00:00") for each in index[:9]])


def _about_row_numbers(ours: Any, theirs: Any, found: Rows | None) -> Iterator[Check]:
    """For data whose index is whole numbers with no name, which may be labels or only left over from a table."""
    remedy = 'If they are labels, add by="index" to the target; if not, use reset_index(drop=True).'
    plain, shuffled = theirs is None or is_default(theirs), not ours.is_monotonic_increasing
    # Beside a plain array, all the numbers from 0 are just what sorting a table leaves.
    doubtful = not is_default(ours.sort_values()) if theirs is None else plain or ours.isin(theirs).all()
    if found is None and shuffled and doubtful:
        yield PAIRING.verdict(
            f"the data's row numbers ({_some(ours)}) are out of order, and the rows were paired with the output "
            f"by position. {remedy}"
        )
    elif found is None and (shuffled or not plain):
        yield PAIRING.assumed(f"the data's row numbers ({_some(ours)}) were not taken for labels. {remedy}")
    elif found is not None and not np.array_equal(found, np.arange(len(theirs))):
        yield PAIRING.verdict(
            f"the data's row numbers ({_some(ours)}) were matched to the output's labels. {remedy}"
        )


def _about_labels(ours: list[Key], theirs: list[Key]) -> Iterator[Check]:
    """What the same data would be told with `by`, which the lines that it suggests need."""
    name = ours[0].name or "index"
    for key, other in zip(ours, partners(ours, theirs), strict=True):
        yield from about_units(key, other)
        found = about_labelled(key, other, declared=False)
        for check in (*found, *about_calendar(find_rows, [key], [other.distinct()])):
            yield PAIRING.verdict(f'{check.message} Add by="{name}" too.') if check.failed else check
