"""The evenly spaced places on which a key's values lie, and how rows depart from them."""

import math
import re
from calendar import monthrange
from datetime import date, timedelta

import numpy as np

from targets._comparisons.base import Floats
from targets._labels.dates import MONTHS, coarsened, spell
from targets._labels.keys import DATED, Key, listed


class Grid:
    """The evenly spaced places, from a key's first value, on which all its values lie."""

    def __init__(self, key: Key, *, by_clock: bool = False) -> None:
        """Dates that share a time of day may go in months. `by_clock` keeps them in days, as for a plain array."""
        self.key = key
        self._time = (
            0 if by_clock or key.unit != "day" or np.ptp(key.values % 1) > 1e-6 else key.values[0] % 1
        )
        days = (key.values - self._time).round(6)
        self.day_of_month = _day_of_month(days) if key.unit == "day" else 0
        values = np.array([coarsened(day, "month") for day in days]) if self.day_of_month else key.values
        weeks = _weeks_from_new_year(days) if key.unit == "day" and not self.day_of_month else None
        self._weekly = weeks is not None
        values = values if weeks is None else weeks
        self._first = values.min()
        ticks = 86400 if key.unit == "day" else 10**6
        counts = [round(value * ticks) for value in (values - self._first).tolist()]
        step = math.gcd(*counts) or ticks
        shortest = np.diff(np.unique(counts)).min() if any(counts) else step
        multiples = np.array(counts, dtype=float) / shortest
        if key.unit == "number" and shortest % ticks and np.abs(multiples - multiples.round()).max() < 0.02:
            step = np.ptp(values) * ticks / round(multiples.max())  # Such as twelfths of a year.
        self.step = step / ticks
        self.places = np.round(np.array(counts, dtype=float) / step).astype(np.int64)
        self.length = int(self.places.max()) + 1
        self.rows = dict(zip(self.places.tolist(), range(len(counts)), strict=True))

    @property
    def gaps(self) -> list[int]:
        """The places that a regular series skips. Keys such as 0, 5, 15, 45 are not one, and have none."""
        regular = self.key.in_time or (self.key.unit == "number" and self.step == 1)
        if not regular or self.length > 2 * len(self.rows):
            return []
        return [place for place in range(self.length) if place not in self.rows]

    @property
    def spacing(self) -> str:
        unit = (
            "month"
            if self.day_of_month
            else "week"
            if self._weekly
            else self.key.unit.removesuffix(" of year")
        )
        if unit not in DATED:
            return f"in steps of {self.step:g}"
        if unit == "day" and self.step < 1:
            return f"every {24 * self.step:.3g} h"
        return f"every {unit}" if self.step == 1 else f"every {self.step:g} {unit}s"

    def value(self, place: int) -> float:
        """What the key would be at any place, even before its first."""
        value = self._first + place * self.step
        if self._weekly:
            year, week = divmod(round(value), 52)
            return date(year, 1, 1).toordinal() + 7 * week + self._time
        if not self.day_of_month:
            return value
        year, month = divmod(round(value), 12)
        day = min(self.day_of_month, monthrange(year, month + 1)[1])
        return date(year, month + 1, day).toordinal() + self._time

    def label(self, place: int) -> str:
        key, value = self.key, self._first + place * self.step
        if place in self.rows and key.unit != "day":
            return key.label(self.rows[place])
        if self._weekly:
            return spell("day", self.value(place))
        if key.unit == "season":
            return self._in_season(value)
        if key.unit in ("number", "year"):
            return f"{value:.10g}"
        if key.unit == "week" and key.spans is not None:
            return spell("week", value, first_day=int(key.spans[0, 0] % 7))
        return spell("month" if self.day_of_month else key.unit, value)

    def _in_season(self, value: float) -> str:
        row = int(np.argmax(np.where(self.key.values <= value, self.key.values, -np.inf)))
        cell, steps = self.key.written[row].lower(), int(value - self.key.values[row])
        if cell in MONTHS:
            return spell("day of year", date(1, (MONTHS[cell] + steps - 1) % 12 + 1, 1).toordinal())[2:]
        number = int(re.findall(r"\d+", cell)[0])
        period = 12 if self.key.values.max() < 24 else max(number, 52)
        return str((number + steps - 1) % period + 1)


def _day_of_month(days: Floats) -> int:
    """The day of the month on which they all fall, 31 if that is its last, or else 0."""
    dates = [date.fromordinal(int(day)) for day in days]
    if len(set(dates)) < 2 or (days % 1).any():
        return 0
    if all((when + timedelta(1)).day == 1 for when in dates):
        return 31
    return dates[0].day if len({when.day for when in dates}) == 1 else 0


def _weeks_from_new_year(days: Floats) -> Floats | None:
    """Counts of weeks, if these start weeks as Stata has them: from each 1 January, with a longer 52nd."""
    dates = [date.fromordinal(int(day)) for day in days]
    weeks = np.array([(when.timetuple().tm_yday - 1) / 7 for when in dates])
    if (weeks % 1).any() or weeks.max() > 51 or not ((days - days[0]) % 7).any() or (days % 1).any():
        return None
    counts = weeks + [52 * when.year for when in dates]
    return counts if (np.diff(np.unique(counts)) == 1).any() else None


def disorder(key: Key) -> str | None:
    """How rows, taken as they come, differ from an evenly spaced series in order."""
    if key.unit == "text" or len(set(key.values)) < 2:
        return None
    if (np.diff(key.values) <= 0).all():
        return f"runs backwards, from {key.label(0)} to {key.label(-1)}"
    # A table in long form starts again for each group, so only the first pass is judged.
    first = key.take(np.sort(np.unique(key.values, return_index=True)[1]))
    if (back := np.diff(first.values) < 0).any():
        row = int(np.argmax(back))
        return f"is out of order: {first.label(row + 1)} comes after {first.label(row)}"
    grid = Grid(first)
    if key.in_time and grid.length > len(first.values):
        if grid.gaps:
            return f"skips {listed([grid.label(place) for place in grid.gaps[:9]])}"
        row = int(np.argmax(np.diff(grid.places)))
        return f"is unevenly spaced: it jumps from {first.label(row)} to {first.label(row + 1)}"
    return None
