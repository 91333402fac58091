"""Finds, in a simulated output, the value that belongs to each observed one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from targets._comparisons.base import Floats, is_pandas
from targets._errors import BadOutput
from targets._labels.dates import BadKey
from targets._labels.keys import CALENDAR, Grid, Key, as_text, comparable, read_key, text_key
from targets._tables.cells import column_key

Rows = NDArray[np.int64]


class Points(NamedTuple):
    """Where to draw each element of an array."""

    panel: list[str]
    x: Floats
    labels: list[str]
    x_label: str


class Labels(ABC):
    """The labels of a target's data."""

    @abstractmethod
    def align(self, value: Any) -> Any:
        """An output, laid out like the data. Raises BadOutput if that cannot be done."""

    @abstractmethod
    def doubt(self, value: Any) -> str | None:
        """Why this output may have been paired with the data wrongly."""

    @abstractmethod
    def points(self, shape: tuple[int, ...] | None = None) -> Points:
        """The place of each element of the data; or as far as it is known, of a bare output of this shape."""

    @property
    @abstractmethod
    def time_axis(self) -> int:
        """The axis of the data along which a series runs."""


def lenient_key(name: Any, labels: Any) -> Key:
    name, cells = str(name or ""), [as_text(label) for label in labels]
    try:
        return read_key(name, cells)
    except BadKey:
        return text_key(name, cells)


def index_keys(index: Any) -> list[Key]:
    return [lenient_key(name, index.get_level_values(level)) for level, name in enumerate(index.names)]


def is_default(index: Any) -> bool:
    """Whether it is only the row numbers that pandas gives to anything."""
    return is_unnamed_integers(index) and bool((index == np.arange(len(index))).all())


def is_unnamed_integers(index: Any) -> bool:
    return index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"


def find_rows(ours: Sequence[Key], theirs: Sequence[Key]) -> Rows:
    """For each of our rows, their row with the same labels: -1 if there is none, -2 if there are several, and
    -3 if it is a week or a month that holds several of our days.
    """
    if len(ours) != len(theirs):
        return np.full(len(ours[0].values), -1)
    left, pairs, coarser = list(theirs), [], False
    for key in ours:
        # Levels pair off by name, or else by the labels that they share, or else in order.
        partner = max(left, key=lambda other: _likeness(key, other))
        left.remove(partner)
        pairs.append(comparable(key, partner))
        coarser |= key.unit == "day" and partner.unit in CALENDAR[1:]
    rows: dict[Any, int] = {}
    for row, label in enumerate(zip(*(pair[1] for pair in pairs), strict=True)):
        rows[label] = -2 if label in rows else row
    found = np.array([rows.get(label, -1) for label in zip(*(pair[0] for pair in pairs), strict=True)])
    days: dict[int, Any] = {}
    for row, own in zip(
        found.tolist(), zip(*(key.values.tolist() for key in ours), strict=True), strict=True
    ):
        if coarser and row >= 0 and days.setdefault(row, own) != own:
            return np.where(found == row, -3, found)
    return found


def _likeness(ours: Key, theirs: Key) -> tuple[bool, bool]:
    first, second = comparable(ours, theirs)
    return column_key(ours.name) == column_key(theirs.name), set(first) <= set(second)


def mismatch(ours: Sequence[Key], theirs: Sequence[Key], rows: Rows) -> BadOutput:
    if len(ours) != len(theirs):
        names = " and ".join(key.name or "one unnamed level" for key in ours)
        return BadOutput(
            "shape", f"has {len(theirs)} level(s) of labels, but the data are labelled by {names}"
        )
    row = int(np.argmax(rows < 0))
    label = ", ".join(f"{key.name} {key.label(row)}".strip() for key in ours)
    if rows[row] == -2:
        return BadOutput("shape", f"has several values for {label}. Add them up, so that it has one")
    if rows[row] == -3:
        return BadOutput(
            "shape",
            f"has one value for a period in which the data have several, such as {label}. Add those up",
        )
    ends = (", ".join(key.label(at) for key in theirs) for at in (0, -1))
    return BadOutput(
        "shape",
        f"has no value for {label}; its labels run from {' to '.join(ends)}. Label it as the data are, with a "
        "value for each, or return a bare array",
    )


def as_pandas(value: Any) -> Any:
    """An xarray's coordinates are labels too, and so are the keys of a dict, as a program's JSON gives them."""
    if isinstance(value, dict) and value:
        import pandas as pd

        try:
            return pd.Series(value) if np.isscalar(next(iter(value.values()))) else pd.DataFrame(value)
        except ValueError:
            return value
    return value.to_series() if hasattr(value, "coords") and value.indexes else value


def has_labels(value: Any) -> bool:
    return is_pandas(value) and not all(map(is_default, value.axes))


class Latest:
    """Remembers what was worked out for an output's labels, since they seldom change."""

    def __init__(self) -> None:
        self._axes: list[Any] = []
        self.found: Any = None

    def knows(self, value: Any) -> bool:
        axes = value.axes
        return len(axes) == len(self._axes) and all(
            new is old or (new.equals(old) and new.names == old.names)
            for new, old in zip(axes, self._axes, strict=True)
        )

    def keep(self, value: Any, found: Any) -> None:
        self._axes, self.found = value.axes, found


def along_which(grids: Sequence[Grid]) -> int:
    """The key to draw along: time if there is any, or else numbers, or else the longest."""
    return max(
        range(len(grids)), key=lambda at: (grids[at].key.in_time, grids[at].key.spaced, grids[at].length)
    )


def grid_points(grids: Sequence[Grid], places: Sequence[Rows]) -> Points:
    along, labels = along_which(grids), []
    for grid, each in zip(grids, places, strict=True):
        known = {place: grid.label(place) for place in np.unique(each).tolist()}
        labels.append([known[place] for place in each.tolist()])
    others = [each for at, each in enumerate(labels) if at != along]
    panel = [", ".join(parts) for parts in zip(*others, strict=True)] or [""] * len(labels[along])
    return Points(panel, places[along].astype(float) + 1, labels[along], grids[along].key.name or "label")


def labelled_points(axes: Sequence[Any]) -> Points:
    """The place of each element of a pandas object with these axes."""
    rows = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
    numbered = [(axis + 1).rename("position") if is_default(axis) else axis for axis in axes]
    keys = [key.take(at) for axis, at in zip(numbered, rows, strict=True) for key in index_keys(axis)]
    grids = [Grid(key) for key in keys]
    return grid_points(grids, [grid.places for grid in grids])
