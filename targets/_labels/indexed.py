"""Data that bring their own labels, as a pandas object does."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from targets._comparisons.base import is_pandas
from targets._labels.base import (
    Labels,
    Latest,
    Points,
    Rows,
    along_which,
    as_pandas,
    find_rows,
    index_keys,
    is_default,
    is_unnamed_integers,
    labelled_points,
    mismatch,
)
from targets._labels.keys import Grid, as_text, disorder, listed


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
        if type(value) is np.ndarray or not is_pandas(value := self._like_data(as_pandas(value))):
            return value
        if not self._latest.knows(value):
            self._latest.keep(value, self._rows(value))
        for axis, rows in enumerate(self._latest.found):
            value = value.take(rows, axis=axis) if isinstance(rows, np.ndarray) else value
        return value

    def _like_data(self, value: Any) -> Any:
        if is_pandas(value) and len(self.axes) == 1 and value.ndim == 2 and value.shape[1] > 1:
            return value.stack(future_stack=True) if self.axes[0].nlevels > 1 else value
        if is_pandas(value) and value.ndim == 1 < value.index.nlevels and len(self.axes) == 2:
            return value.unstack() if self.axes[0].nlevels < value.index.nlevels else value
        return value

    def _rows(self, value: Any) -> list[Rows | slice | None]:
        return [self._match(ours, theirs) for ours, theirs in zip(self.axes, value.axes, strict=False)]

    def _match(self, ours: Any, theirs: Any) -> Rows | slice | None:
        """Their row for each of ours, or None to go by position."""
        if ours.equals(theirs) and ours.names == theirs.names:
            return slice(None)
        leftover = is_unnamed_integers(ours)  # As filtering or sorting a table leaves behind.
        if is_default(ours) or not len(theirs) or (leftover and (self._loose or is_default(theirs))):
            return None
        first, second = index_keys(ours), index_keys(theirs)
        rows = find_rows(first, second)
        if (rows >= 0).all():
            return rows
        unrelated = leftover or is_default(theirs) or (rows == -1).all()
        if self._loose or (unrelated and len(ours) == len(theirs)):
            return None
        raise mismatch(first, second, rows)

    def doubt(self, value: Any) -> str | None:
        value = self._like_data(as_pandas(value))
        rows, axes = (self._rows(value), value.axes) if is_pandas(value) else ([], [])
        for at, ours in enumerate(self.axes):
            if is_default(ours) or (at < len(rows) and rows[at] is not None):
                continue
            keys = index_keys(ours)
            if is_unnamed_integers(ours) and (self._loose or at >= len(axes)):
                continue
            if is_unnamed_integers(ours) and not ours.is_monotonic_increasing and is_default(axes[at]):
                return (
                    "the data's row numbers are out of order, as after sorting, and the rows were paired with the "
                    'output by position. If that is right, use reset_index(drop=True); if not, add by="index".'
                )
            if at < len(axes) and not is_default(axes[at]) and not is_unnamed_integers(ours):
                if np.shape(value) == tuple(map(len, self.axes)):
                    return (
                        f"the data's labels ({listed([as_text(each) for each in ours[:9]])}) are not the output's "
                        f"({listed([as_text(each) for each in axes[at][:9]])}), so they were paired by position. "
                        "Give them the same labels."
                    )
            elif fault := next(filter(None, map(disorder, keys)), None):
                return (
                    f"the data's index {fault}, and the output has no labels, so they were paired by position. "
                    f'If the output is in order and evenly spaced, add by="{keys[0].name or "index"}" to the target.'
                )
        return None

    def points(self, shape: tuple[int, ...] | None = None) -> Points:
        return labelled_points(self.axes)

    @property
    def time_axis(self) -> int:
        return along_which([Grid(index_keys(axis)[0]) for axis in self.axes])

    def columns_only(self) -> "Indexed | None":
        """For a sample, whose rows come in no order."""
        import pandas as pd

        return Indexed.of([pd.RangeIndex(len(self.axes[0])), *self.axes[1:]], loose=False)
