"""A key: the column that says which day, week or group each value belongs to."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from targets._labels.dates import (
    LEAP_YEAR,
    MONTHS,
    BadKey,
    coarsened,
    names_weeks,
    read_times,
    spell,
    week_counts,
)
from targets._tables.cells import clean, column_key

Floats = NDArray[np.float64]

CALENDAR = ("day", "week", "month", "quarter")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_BOUND = r"[<>≤≥=(\[]+(-inf,)?|under|below|lessthan|over|aged?"
_YEAR_NAME = re.compile(r"(iso|epi|mmwr)?_?(year|yr|jahr|ano|año|annee|année)")
_MONTH_NAME = re.compile(r"month|mon|monat|mes|mois")


@dataclass(frozen=True, eq=False)
class Key:
    """`values` put the rows in order, and for all but groups and text they measure the distance between them.

    `unit` is one of CALENDAR; "day of year" or "season" (weeks or months) where there is no year; "number";
    "group", for text with an order of its own, such as 0-4, 5-14, 15+; or "text".
    """

    name: str
    unit: str
    values: Floats
    written: list[str]

    @property
    def in_time(self) -> bool:
        return self.unit not in ("number", "group", "text")

    @property
    def spaced(self) -> bool:
        return self.unit not in ("group", "text")

    def take(self, rows: Iterable[int]) -> "Key":
        rows = list(rows)
        return replace(self, values=self.values[rows], written=[self.written[row] for row in rows])

    def label(self, row: int) -> str:
        return spell(self.unit, self.values[row]) if self.unit == "day" else self.written[row]

    @cached_property
    def spellings(self) -> list[Hashable]:
        """What two ways to write one label share."""
        return [_spelling(cell) for cell in self.written]


def _spelling(cell: str) -> Hashable:
    if _NUMBER.fullmatch(cell):
        return float(f"{float(cell):.14g}")
    text = re.sub(r"[\u2010-\u2015]|(?<=\d) to (?=\d)", "-", cell.casefold())
    return "".join(text.split())


def as_text(label: Any) -> str:
    """A label of a pandas index, as a file would hold it."""
    if getattr(label, "freqstr", "").startswith("W") and hasattr(label, "end_time"):
        return spell("week", coarsened((label.end_time - timedelta(3)).toordinal(), "week"))
    if isinstance(label, timedelta):
        return repr(label / timedelta(1))
    return clean(str(label))


def read_key(name: str, cells: Sequence[str], date_format: str | None = None) -> Key:
    """Raises BadKey for dates that cannot be read with certainty."""
    cells = list(cells)
    if times := read_times(name, cells, date_format):
        if times.unit == "day of year" or (date_format and not re.search("%[YyGcx]", date_format)):
            return _yearless(name, cells, [coarsened(day, "day of year") for day in times.values])
        if date_format and not re.search("%[djuwcx]", date_format):
            return Key(name, "month", np.array([coarsened(day, "month") for day in times.values]), cells)
        return Key(name, times.unit, np.array(times.values, dtype=float), cells)
    if all(cell.lower() in MONTHS for cell in cells):
        return Key(name, "season", _unwrapped(np.array([MONTHS[cell.lower()] for cell in cells]), 12), cells)
    plain = [re.sub(r"(?i)^(w|wk|week|kw) ?(?=\d+$)", "", cell) for cell in cells]
    if all(_NUMBER.fullmatch(cell) for cell in plain):
        return _numbers(name, cells, np.array(plain, dtype=float), weekly=names_weeks(name) or plain != cells)
    return text_key(name, cells)


def text_key(name: str, cells: Sequence[str]) -> Key:
    """In their natural order if they have one, or else as they first appear."""
    spellings = [_spelling(cell) for cell in cells]
    ranks = {each: _rank(str(each)) for each in spellings}
    stems = {re.sub(rf"^({_BOUND})|[\d.].*", "", str(each)) for each in ranks}
    natural = len(stems) == 1 and None not in ranks.values() and len(set(ranks.values())) == len(ranks)
    order = sorted(ranks, key=lambda each: ranks[each] or ()) if natural else list(ranks)
    place = {each: float(at) for at, each in enumerate(order)}
    return Key(
        name, "group" if natural else "text", np.array([place[each] for each in spellings]), list(cells)
    )


def _rank(text: str) -> tuple[float, ...] | None:
    """The lower end of a group such as <1, 6-11 months, 5-14 or 65+. Labels such as ward 7 count too."""
    text = re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", text) if text[:1] not in "([" else text
    found = re.search(r"(\d+(?:\.\d+)?)(?:-\d+)?(d|w|m)?", text)
    if not found or re.search(r"\d[a-z]+\d", text):
        return None
    start = float(found[1]) / {"d": 365.25, "w": 52.18, "m": 12.0}.get(found[2], 1.0)
    below = bool(re.match(r"<|≤|under|below|less|\(-inf", text))
    return start, -below, text.startswith((">", "over", "("))


def _numbers(name: str, cells: list[str], values: Floats, *, weekly: bool) -> Key:
    """Week or month numbers are a season only where the rows run over New Year. 1, 2, 4, 52 may be a follow-up."""
    period = max(values.max(), 52) if weekly else 12 if _MONTH_NAME.fullmatch(name.lower()) else 0
    if 0 < period <= 53 and values.min() >= 1 and values.max() <= period and not (values % 1).any():
        distinct = np.array(list(dict.fromkeys(values)))
        for rows in (distinct, distinct[::-1]):
            steps = np.diff(rows)
            if (steps < 0).sum() == 1 and (steps % period <= period / 6).all() and rows[-1] < rows[0]:
                return Key(name, "season", values + period * (values < rows[0]), cells)
    return Key(name, "number", values, cells)


def _unwrapped(values: Any, period: int) -> Floats:
    """Places in the year, as one season. It starts after the longest gap, or if there is none, as the rows do.

    Rows that are in no order, such as months sorted by name, start with the year.
    """
    distinct = np.unique(values)
    gaps = np.diff(distinct, prepend=distinct[-1] - period)
    start = distinct[np.argmax(gaps)]
    if gaps.max() <= 1.2 * np.median(gaps):
        backwards = len(values) > 2 and np.median(np.diff(values)) < 0
        rows = values[np.sort(np.unique(values, return_index=True)[1])][:: -1 if backwards else 1]
        in_order = np.count_nonzero(np.diff(rows) < 0) <= (rows[-1] < rows[0])
        start = rows[0] if in_order else distinct[0]
    return (values + period * (values < start)).astype(float)


def _yearless(name: str, cells: list[str], days: list[float]) -> Key:
    """They are given a year, which is a leap year only if they hold 29 February."""
    dates = [date.fromordinal(int(day)) for day in days]
    later = _unwrapped(np.array(days), 366) > days
    leap = [
        bool(after) for when, after in zip(dates, later, strict=True) if (when.month, when.day) == (2, 29)
    ]
    year = LEAP_YEAR - leap[0] if leap else LEAP_YEAR + 1
    values = [
        when.replace(year=year + int(after)).toordinal() for when, after in zip(dates, later, strict=True)
    ]
    return Key(name, "day of year", np.array(values, dtype=float), cells)


def names_years(name: str) -> bool:
    return bool(_YEAR_NAME.fullmatch(column_key(name)))


def is_part_of_year(key: Key) -> bool:
    named = names_weeks(key.name) or _MONTH_NAME.fullmatch(key.name.lower())
    return key.unit == "season" or (key.unit == "number" and bool(named))


def joined(keys: list[Key]) -> list[Key]:
    """With a year and its week, or a year, its month and any day, as one key."""
    year = next((key for key in keys if names_years(key.name) and key.unit == "number"), None)
    part = next((key for key in keys if is_part_of_year(key)), None)
    if year is None or part is None or not 1600 <= year.values.min() <= year.values.max() < 3000:
        return keys
    years = year.values.astype(int).tolist()
    parts = [MONTHS.get(cell.lower()) or int(re.findall(r"\d+", cell)[0]) for cell in part.written]
    if part.unit == "season" and len(set(years)) == 1:  # The year names the season.
        years = [years[0] + (each < parts[int(np.argmin(part.values))]) for each in parts]
    day = next((key for key in keys if key.name.lower() == "day" and key.unit == "number"), None)
    if names_weeks(part.name) or part.written[0].lower()[0] in "wk":
        name, unit, values, day = part.name, "week", week_counts(years, parts), None
    else:
        days = day.values.astype(int).tolist() if day else [1] * len(years)
        values = [_ordinal(row, *fields) for row, fields in enumerate(zip(years, parts, days, strict=True))]
        name, unit = ("date", "day") if day else (part.name, "month")
        values = values if day else [coarsened(value, "month") for value in values]
    written = [spell(unit, value) for value in values] if day else part.written
    whole = Key(name, unit, np.array(values, dtype=float), written)
    return [whole if key is part else key for key in keys if key is not year and key is not day]


def _ordinal(row: int, year: int, month: int, day: int) -> float:
    try:
        return date(year, month, day).toordinal()
    except ValueError:
        raise BadKey(row, f"but {year}-{month:02}-{day:02} is not a date") from None


def comparable(ours: Key, theirs: Key) -> tuple[list[Hashable], list[Hashable]]:
    """The labels of the data and of an output, in a form in which equal labels are equal."""
    units = {ours.unit, theirs.unit}
    if units <= {*CALENDAR, "day of year"} and (len(units) == 1 or "day" in units):
        unit = min(units, key=lambda each: each == "day")
        first, second = (
            [
                coarsened(value, unit) if unit != "day" and key.unit.startswith("day") else round(value, 5)
                for value in key.values.tolist()
            ]
            for key in (ours, theirs)
        )
        return list(first), list(second)
    return ours.spellings, theirs.spellings


class Grid:
    """The evenly spaced places, from a key's first value, on which all its values lie."""

    def __init__(self, key: Key) -> None:
        self.key = key
        self._monthly = key.unit == "day" and _is_monthly(key.values)
        values = np.array([coarsened(day, "month") for day in key.values]) if self._monthly else key.values
        self._first = values.min()
        ticks = 86400 if key.unit == "day" else 10**6
        counts = [round(value * ticks) for value in (values - self._first).tolist()]
        step = math.gcd(*counts) or ticks
        shortest = np.diff(np.unique(counts)).min() if any(counts) else step
        multiples = np.array(counts, dtype=float) / shortest
        if key.unit == "number" and shortest % ticks and np.abs(multiples - multiples.round()).max() < 0.02:
            step = max(counts) / round(multiples.max())  # Rounded fractions, such as twelfths of a year.
        self.step = step / ticks
        self.places = np.round(np.array(counts, dtype=float) / step).astype(np.int64)
        self.length = int(self.places.max()) + 1
        self._rows = dict(zip(self.places.tolist(), range(len(counts)), strict=True))

    @property
    def gaps(self) -> list[int]:
        """The places that a regular series skips. Keys such as 0, 5, 15, 45 are not one, and have none."""
        regular = self.key.in_time or (self.key.unit == "number" and self.step == 1)
        if not regular or self.length > 2 * len(self._rows):
            return []
        return [place for place in range(self.length) if place not in self._rows]

    @property
    def spacing(self) -> str:
        unit = "month" if self._monthly else self.key.unit.removesuffix(" of year")
        if unit not in CALENDAR:
            return f"in steps of {self.step:g}"
        if unit == "day" and self.step < 1:
            return f"every {24 * self.step:.3g} h"
        return f"every {unit}" if self.step == 1 else f"every {self.step:g} {unit}s"

    def label(self, place: int) -> str:
        key, value = self.key, self._first + place * self.step
        if place in self._rows and key.unit not in CALENDAR:
            return key.label(self._rows[place])
        if key.unit == "season":
            return self._in_season(value)
        if key.unit == "number":
            return f"{value:.10g}"
        return spell("month" if self._monthly else key.unit, value)

    def _in_season(self, value: float) -> str:
        row = int(np.argmax(np.where(self.key.values <= value, self.key.values, -np.inf)))
        cell, steps = self.key.written[row].lower(), int(value - self.key.values[row])
        if cell in MONTHS:
            return spell("day of year", date(1, (MONTHS[cell] + steps - 1) % 12 + 1, 1).toordinal())[2:]
        number = int(re.findall(r"\d+", cell)[0])
        period = 12 if _MONTH_NAME.fullmatch(self.key.name.lower()) else max(number, 52)
        return str((number + steps - 1) % period + 1)


def _is_monthly(days: Floats) -> bool:
    """Whether they are all the same day of a month, or all its last."""
    dates = [date.fromordinal(int(day)) for day in days]
    alike = len({when.day for when in dates}) == 1 or all((when + timedelta(1)).day == 1 for when in dates)
    return alike and len(set(dates)) > 1 and not (days % 1).any()


def listed(labels: Sequence[str]) -> str:
    return ", ".join(labels[:8]) + (", ..." if len(labels) > 8 else "")


def disorder(key: Key) -> str | None:
    """How rows, taken as they come, differ from an evenly spaced series in order."""
    if key.unit == "text" or len(set(key.values)) < 2:
        return None
    steps = np.diff(key.values)
    repeats = len(set(key.values)) < len(key.values)
    if (steps <= 0).all():
        return f"runs backwards, from {key.label(0)} to {key.label(-1)}"
    # A table in long form starts again for each group, so only the first pass is judged.
    first = key.take(np.sort(np.unique(key.values, return_index=True)[1])) if repeats else key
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
