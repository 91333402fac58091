"""Finds, in a simulated output, the value that belongs to each observed one."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from targets._checks import Check
from targets._comparisons.base import Floats
from targets._errors import BadOutput
from targets._labels.dates import coarsened
from targets._labels.grid import Grid
from targets._labels.keys import DATED, Key
from targets._labels.objects import axes_of, index_keys, is_default
from targets._tables.cells import column_key

Rows = NDArray[np.int64]

PAIRING = Check("pairing", "The outputs are matched to the data's labels", "data")


class Points(NamedTuple):
    """Where to draw each element of an array."""

    panel: list[str]
    x: Floats
    labels: list[str]
    x_label: str
    ordered: bool = True
    """Whether the order along `x` means something. That of text labels does not."""
    ordered_panels: bool = True


class Labels(ABC):
    """The labels of a target's data."""

    @abstractmethod
    def align(self, value: Any) -> Any:
        """An output, laid out like the data. Raises BadOutput if that cannot be done."""

    @abstractmethod
    def review(self, value: Any) -> Iterable[Check]:
        """What was assumed in pairing this output, and why that may be wrong. It passes for what labels prove."""

    @abstractmethod
    def partner(self, value: Any, at: int) -> str:
        """What part of this output met one element of the data."""

    @abstractmethod
    def points(self, shape: tuple[int, ...] | None = None) -> Points:
        """The place of each element of the data; or as far as it is known, of a bare output of this shape."""

    @property
    @abstractmethod
    def time_axis(self) -> int:
        """The axis of the data along which a series runs."""


def comparable(ours: Key, theirs: Key) -> tuple[list[Hashable], list[Hashable]]:
    """The labels of the data and of an output, in a form in which those that belong together are equal."""
    units = {ours.unit, theirs.unit}
    if ours.weeks is not None and theirs.weeks is not None:
        first, second = ours.weeks, theirs.weeks
    elif units == {"day"}:
        first, second = (key.values if key.zoned is None else key.zoned[:, 0] for key in (ours, theirs))
        if ours.zoned is not None and theirs.zoned is not None:
            instants = ours.zoned[:, 1].round(5), theirs.zoned[:, 1].round(5)
            first, second = instants if np.isin(*instants).any() else (first, second)
    elif units <= {"day", "day of year"}:
        first, second = (
            np.array([coarsened(day, "day of year") for day in key.values]) for key in (ours, theirs)
        )
    elif not units <= set(DATED) or (len(units) > 1 and "day" not in units):
        return ours.spellings, theirs.spellings
    elif "day" in units or units == {"week"} or (ours.anchored and theirs.anchored):
        periods = theirs if ours.unit == "day" else ours
        first, second = _holding(periods, ours), _holding(periods, theirs)
    else:
        first, second = ours.values, theirs.values
    return first.round(5).tolist(), second.round(5).tolist()


def _holding(periods: Key, key: Key) -> Floats:
    """The start of the period that holds each day, or the middle of each other period. What none holds stays apart."""
    assert periods.spans is not None
    days = key.values if key.unit == "day" or key.spans is None else key.spans.mean(axis=1)
    spans = np.unique(periods.spans, axis=0)
    start, stop = spans[np.searchsorted(spans[:, 0], days, side="right") - 1].T
    return np.where((start <= days) & (days < stop), start, -days)


def partners(ours: Sequence[Key], theirs: Sequence[Key]) -> list[Key]:
    """Their level for each of ours: by name, or else by the labels that they share, or else by kind and order."""
    left = list(theirs)
    found: dict[Key, Key] = {}
    while len(found) < len(ours):
        pairs = [(key, other) for key in ours if key not in found for other in left]
        key, found[key] = max(pairs, key=lambda pair: _likeness(*pair)) if len(pairs) > 1 else pairs[0]
        left.remove(found[key])
    return [found[key] for key in ours]


def skips_labels(ours: Key, theirs: Key) -> bool:
    """Whether they have further labels between most of our dates or numbers."""
    if ours.unit not in ("day", "day of year", "number") or not theirs.spaced:
        return False
    first, second = comparable(ours.distinct(), theirs.distinct())
    places = {label: at for at, label in enumerate(second)}
    steps = np.abs(np.diff([places[label] for label in first if label in places]))
    return bool(2 * (steps > 1).sum() > len(steps))


def find_rows(ours: Sequence[Key], theirs: Sequence[Key]) -> Rows:
    """For each of our rows, their row with the same labels: -1 if there is none, -2 if there are several, and
    -3 if it is a week or a month that holds several of our days.
    """
    if len(ours) != len(theirs):
        return np.full(len(ours[0].values), -1)
    levels = list(zip(ours, partners(ours, theirs), strict=True))
    pairs = [comparable(*level) for level in levels]
    coarser = any(key.unit == "day" and other.unit in DATED[1:] for key, other in levels)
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


def _likeness(ours: Key, theirs: Key) -> tuple[bool, bool, bool]:
    first, second = comparable(ours, theirs)
    named = bool(ours.name) and column_key(ours.name) == column_key(theirs.name)
    return named, set(first) <= set(second), ours.in_time == theirs.in_time


def mismatch(ours: Sequence[Key], theirs: Sequence[Key], rows: Rows) -> BadOutput:
    aggregate = 'write aggregate = "sum" or "mean" in a target with by'
    if len(ours) != len(theirs) and (len(theirs) < len(ours) or (rows < 0).all()):
        names = " and ".join(key.name or "one unnamed level" for key in ours)
        hint = f". To combine the rest, {aggregate}" * (len(theirs) > len(ours))
        return BadOutput(
            "shape", f"has {len(theirs)} level(s) of labels, but the data are labelled by {names}{hint}"
        )
    row = int(np.argmax(rows < 0))
    label = ", ".join(f"{key.name} {key.label(row)}".strip() for key in ours)
    if rows[row] == -2:
        return BadOutput("shape", f"has several values for {label}. To combine them, {aggregate}")
    if rows[row] == -3:
        return BadOutput(
            "shape",
            f"has one value for a period in which the data have several, such as {label}. Add those up",
        )
    ends = (", ".join(key.label(at) for key in theirs) for at in (0, -1))
    spanned = any(key.spans is not None for key in ours) and len(ours) == len(theirs)
    return BadOutput(
        "shape",
        f"has no value for {label}; its labels run from {' to '.join(ends)}. Label it as the data are, with a "
        f"value for each{f'. If it is finer than the rows, {aggregate}' * spanned}",
    )


class Latest:
    """Remembers what was worked out for an output's labels, since they seldom change."""

    def __init__(self) -> None:
        self._axes: list[Any] = []
        self.found: Any = None

    def knows(self, value: Any) -> bool:
        axes = axes_of(value)
        return len(axes) == len(self._axes) and all(
            new is old or (new.equals(old) and new.dtype == old.dtype and new.names == old.names)
            for new, old in zip(axes, self._axes, strict=True)
        )

    def keep(self, value: Any, found: Any) -> None:
        self._axes, self.found = axes_of(value), found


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
    x, name = places[along].astype(float) + 1, grids[along].key.name or "label"
    ordered = [grid.key.unit != "text" for grid in grids]
    return Points(panel, x, labels[along], name, ordered.pop(along), all(ordered))


def labelled_points(axes: Sequence[Any]) -> Points:
    """The place of each element of a pandas object with these axes."""
    rows = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
    numbered = [(axis + 1).rename("position") if is_default(axis) else axis for axis in axes]
    keys = [key.take(at) for axis, at in zip(numbered, rows, strict=True) for key in index_keys(axis)]
    grids = [Grid(key) for key in keys]
    return grid_points(grids, [grid.places for grid in grids])
