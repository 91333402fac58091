"""What each row covers, and which of a finer output's values fall within it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np

from targets._comparisons.base import Floats
from targets._errors import BadOutput, DataError
from targets._labels.bands import JUST_ABOVE
from targets._labels.base import Rows, comparable, mismatch, partners, skips_labels
from targets._labels.dates import spell
from targets._labels.grid import Grid
from targets._labels.keys import DATED, Key, holds_years

SIDES = ("ending", "starting")
DECLARE_SPAN = 'span = "ending", "starting" or the column of each row\'s last value'
_SLACK = JUST_ABOVE / 10


def spanning(key: Key, side: str) -> Key:
    """Dates or numbers that end or start their rows. Each covers one step, or if they are uneven, reaches the next."""
    distinct, rows = np.unique(key.values, return_inverse=True)
    if len(distinct) < 2:
        raise DataError(
            f"one {key.name} cannot show how long its row is. Give span the column of its last value."
        )
    grid, ending = Grid(key.distinct()), side == "ending"
    steps, assumed = np.diff(grid.places), ""
    if (steps == 1).mean() > 0.5 or (key.in_time and (steps == 1).mean() == 0.5):
        other = np.array([grid.value(place + (-1 if ending else 1)) for place in grid.places.tolist()])
        if (steps > 1).any():
            assumed = f"{key.name} goes {grid.spacing} but skips some, and no row was taken to cover those"
    else:
        other = np.append(-np.inf, distinct[:-1]) if ending else np.append(distinct[1:], np.inf)
        end = "the first from the output's start" if ending else "the last to the output's end"
        assumed = f"{key.name} is unevenly spaced, so each row was taken to reach its neighbour, and {end}"
    spans = np.column_stack([other, distinct] if ending else [distinct, other])
    if ending:  # A date holds all of its day.
        spans += 1 if key.unit == "day" and not (distinct % 1).any() else JUST_ABOVE
    assumed = assumed and f"{assumed}. To declare the spans, give span the column of each row's last value."
    return replace(key, spans=spans[rows], assumed=f"{key.assumed} {assumed}".strip())


def up_to(key: Key, last: Floats) -> Key:
    """Rows that run from their key to `last`, which they hold unless another row starts there. NaN has no end."""
    last = np.where(np.isnan(last), np.inf, last)
    whole = not (np.append(key.values, last[np.isfinite(last)]) % 1).any()
    shared = np.isin(last, key.values) & (last > key.values)
    inner = shared[last <= key.values.max()]
    shared |= bool(inner.size and inner.all())
    return replace(key, spans=np.column_stack([key.values, last + ~shared * (1 if whole else JUST_ABOVE)]))


def in_single_steps(key: Key, length: int) -> Key:
    """Labels for a plain array that is to be aggregated: a day or a unit apart, from where the first row starts."""
    assert key.spans is not None
    if not np.isfinite(first := np.ceil(key.spans.min())):
        raise BadOutput(
            "shape", f"has no labels, and {key.name} has no start. Return a pandas Series with labels"
        )
    values, unit = first + np.arange(length), "day" if key.unit in DATED else "number"
    return Key(key.name, unit, values, [spell(unit, each) for each in values])


def gather(ours: Sequence[Key], theirs: Sequence[Key], *, adding: bool) -> tuple[Rows, Rows]:
    """Their rows that fall within each of ours, one after another, and where each of ours starts in that list.

    Levels of theirs that we lack are gathered whole. Raises BadOutput unless they cover every one of ours.
    """
    if len(theirs) < len(ours):
        raise mismatch(ours, theirs, np.empty(0, dtype=np.int64))
    levels = [_within(key, other, adding) for key, other in zip(ours, partners(ours, theirs), strict=True)]
    held: dict[tuple[Hashable, ...], list[int]] = {}
    for row, label in enumerate(zip(*(labels for _, labels in levels), strict=True)):
        held.setdefault(label, []).append(row)
    found: list[int] = []
    starts = []
    for row, wanted in enumerate(zip(*(each for each, _ in levels), strict=True)):
        starts.append(len(found))
        for label in product(*wanted):
            if label not in held:
                raise mismatch(ours, theirs, -(np.arange(row + 1) == row).astype(np.int64))
            found += held[label]
    return np.array(found), np.array(starts)


def _within(ours: Key, theirs: Key, adding: bool) -> tuple[list[Sequence[Hashable]], list[Hashable]]:
    """For each of our rows, their labels that it covers; and the label of each of their rows."""
    spans = ours.spans
    if spans is None and holds_years(ours) and theirs.unit in DATED[:-1]:
        spans = np.array([[date(int(year) + at, 1, 1).toordinal() for at in (0, 1)] for year in ours.values])
    elif spans is None or not _lies_along(ours, theirs):
        if spans is None and skips_labels(ours, theirs):
            raise BadOutput(
                "shape", f"is finer than {ours.name}, whose rows have no span. Write {DECLARE_SPAN}"
            )
        first, second = comparable(ours, theirs)
        return [[each] for each in first], second
    parts = theirs.distinct()
    grid, covered = Grid(parts), {}
    for row, span in enumerate(map(tuple, spans.tolist())):
        if span not in covered:
            rows = _points(grid, *span, adding=adding) if parts.spans is None else _tiles(parts.spans, *span)
            if rows is None:
                raise BadOutput(
                    "shape",
                    f"does not cover just {ours.name} {ours.label(row)}{_described(theirs, *span)}: its labels run "
                    f"{parts.extent}. It needs evenly spaced values that fill each row, with none astride two rows",
                )
            covered[span] = parts.values[rows].tolist()
    return [covered[span] for span in map(tuple, spans.tolist())], theirs.values.tolist()


def _lies_along(ours: Key, theirs: Key) -> bool:
    """Whether their labels measure what our spans do. Periods of one kind are matched as they are."""
    if ours.unit in DATED:
        return theirs.unit in DATED and (theirs.unit == "day" or theirs.unit != ours.unit)
    return theirs.unit == "number" or (theirs.unit == "band" and theirs.spans is not None)


def _points(grid: Grid, start: float, stop: float, *, adding: bool) -> slice | None:
    """The dates or numbers within a span, if none is lacking."""
    key = grid.key
    clock = key.values if key.zoned is None else key.zoned[:, 0]
    first, end = np.searchsorted(clock, [start - _SLACK, stop - _SLACK]).tolist()
    if first == end or grid.places[end - 1] - grid.places[first] != end - 1 - first:
        return None
    place_before, place_after = int(grid.places[first]) - 1, int(grid.places[end - 1]) + 1
    before = clock[first] - key.values[first] + grid.value(place_before)
    after = clock[end - 1] - key.values[end - 1] + grid.value(place_after)
    starts_late = place_before not in grid.rows and before >= start - _SLACK > -np.inf
    ends_early = place_after not in grid.rows and after < stop - _SLACK < np.inf
    if starts_late or ends_early:
        return None
    in_days = key.unit == "day" and grid.step > 1 and not grid.day_of_month and np.isfinite(stop - start)
    return None if adding and in_days and (stop - start) % grid.step else slice(first, end)


def _tiles(spans: Floats, start: float, stop: float) -> slice | None:
    """The periods or bands that make up a span, if any do."""
    inside = np.flatnonzero((spans[:, 0] >= start - _SLACK) & (spans[:, 1] <= stop + _SLACK))
    if not len(inside):
        return None
    starts, stops = np.append(spans[inside, 0], stop), np.append(start, spans[inside, 1])
    meeting = np.isclose(starts, stops, rtol=0, atol=_SLACK) | np.isinf(starts) | np.isinf(stops)
    return slice(inside[0], inside[-1] + 1) if meeting.all() else None


def _described(key: Key, start: float, stop: float) -> str:
    if not np.isfinite(stop - start) or stop - start < 1:
        return ""
    unit = "day" if key.unit in DATED else "number"
    return f", which is {spell(unit, np.ceil(start))} to {spell(unit, np.ceil(stop) - 1)}"
