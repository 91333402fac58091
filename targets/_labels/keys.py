"""A key: the column that says which day, week or group each value belongs to."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from targets._comparisons.base import Floats
from targets._labels.bands import in_years, ranked
from targets._labels.dates import (
    CALENDARS,
    DECLARE_WEEKS,
    MONTHS,
    BadKey,
    Times,
    coarsened,
    names_months,
    names_weeks,
    read_times,
    spell,
    week_starts,
    zone_offsets,
)
from targets._labels.seasons import as_they_come, in_one_year, over_new_year, unwrapped
from targets._tables.cells import clean, column_key

DATED = ("day", "week", "month", "quarter", "year")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_YEAR_NAME = re.compile(r"(iso|epi|mmwr)?_?(year|yr|jahr|ano|año|annee|année)")


@dataclass(frozen=True, eq=False)
class Key:
    """`values` put the rows in order, and if the key is `spaced` they measure the distance between them.

    `unit` is one of DATED; "day of year" or "season" (weeks or months) where there is no year; "number"; "band",
    as in 0-4, 5-14, 15+; "numbered", as in ward 7; or "text".
    """

    name: str
    unit: str
    values: Floats
    written: list[str]
    spans: Floats | None = None
    """For a row that covers a period or a band, its first day or value and the first beyond it."""
    weeks: Floats | None = None
    """For numbered weeks, whose days depend on the calendar: 202411 for week 11 of 2024."""
    zoned: Floats | None = None
    """For times with a zone: what the clock showed, and the time in UTC."""
    anchored: bool = False
    """Whether its periods say on which day they start, as those of pandas do."""
    measure: str = ""
    """The unit that its numbers or bands state, such as "month" for 0-11 months."""
    assumed: str = ""
    """A reading that rests on the column's name or spelling, with the line that would declare it."""
    doubt: str = ""
    """Why its order may not be the model's."""

    @property
    def in_time(self) -> bool:
        return self.spaced and self.unit != "number"

    @property
    def spaced(self) -> bool:
        return self.unit not in ("band", "numbered", "text")

    @property
    def in_order(self) -> bool:
        """Whether its values first appear in their own order."""
        return bool((np.diff(as_they_come(self.values)) > 0).all())

    def take(self, rows: Iterable[int]) -> "Key":
        rows = list(rows)
        taken: dict[str, Any] = {
            name: each[rows]
            for name in ("values", "spans", "weeks", "zoned")
            if (each := getattr(self, name)) is not None
        }
        return replace(self, written=[self.written[row] for row in rows], **taken)

    def distinct(self) -> "Key":
        """With each value once, in order."""
        return self.take(np.unique(self.values, return_index=True)[1])

    def label(self, row: int) -> str:
        if self.weeks is not None:
            return "{}-W{:02}".format(*divmod(int(self.weeks[row]), 100))
        return spell(self.unit, self.values[row]) if self.unit in ("day", "month") else self.written[row]

    @property
    def extent(self) -> str:
        return f"from {self.label(int(np.argmin(self.values)))} to {self.label(int(np.argmax(self.values)))}"

    def in_calendar(self, calendar: str) -> "Key":
        """With its numbered weeks in that calendar, if it has them all."""
        try:
            return self if self.weeks is None else _weeks(self.name, self.weeks, self.written, calendar)
        except BadKey:
            return self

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
    """A label of a pandas index, as a file would hold it. A length of time is in days."""
    if getattr(label, "freqstr", "") == "W-SUN":
        return spell("week", coarsened(label.start_time.toordinal(), "week"))
    if isinstance(label, timedelta | np.timedelta64):
        return f"{label / np.timedelta64(1, 'D') if isinstance(label, np.timedelta64) else label / timedelta(1):.14g}"
    return clean(str(label))


def read_key(
    name: str, cells: Sequence[str], date_format: str | None = None, calendar: str | None = None
) -> Key:
    """Raises BadKey for dates that cannot be read with certainty."""
    cells = list(cells)
    if times := read_times(name, cells, date_format, weekly=bool(calendar)):
        key = _times(name, cells, times, calendar)
        because = f"{name} was read as {key.unit.replace('day', 'date').split()[0]}s, {key.extent}"
        return replace(key, assumed=f"{because}. To declare that, write {times.line}.") if times.line else key
    if all(cell.lower() in MONTHS for cell in cells):
        return _season(
            Key(name, "season", unwrapped(np.array([MONTHS[c.lower()] for c in cells]), 12), cells), 12
        )
    plain = [re.sub(r"(?i)^(w|wk|week|kw) ?(?=\d+$)", "", cell) for cell in cells]
    if not all(_NUMBER.fullmatch(cell) for cell in plain):
        return text_key(name, cells)
    values = np.array(plain, dtype=float)
    weekly = names_weeks(name) or plain != cells or (calendar and values.max() > 12)
    if weekly or names_months(name):
        period = max(int(values.max()), 52) if weekly else 12
        if (season := over_new_year(values, period)) is not None:
            return _season(Key(name, "season", season, cells), period)
    return number_key(name, values, cells)


def number_key(name: str, values: Floats, cells: list[str]) -> Key:
    key = Key(name, "number", values, cells)
    if over_new_year(values) is None:
        return key
    doubt = (
        f"{name} runs from {cells[0]} to {cells[-1]} as if over New Year, but it was sorted as numbers, {key.extent}. "
        "If the output is in the rows' order, give neither by nor order_by; otherwise sort the rows."
    )
    return replace(key, doubt=doubt)


def _times(name: str, cells: list[str], times: Times, calendar: str | None) -> Key:
    values = np.array(times.values, dtype=float)
    if times.unit == "day of year":
        return _season(Key(name, times.unit, in_one_year(times.values), cells), 365)
    if times.unit == "week":
        return _weeks(name, values, cells, calendar)
    if times.unit != "day":
        months = (values[:, None] + [0, 1]).astype(int) * (3 if times.unit == "quarter" else 1)
        spans = [[date(each // 12, each % 12 + 1, 1).toordinal() for each in row] for row in months.tolist()]
        return Key(name, times.unit, values, cells, np.array(spans, dtype=float))
    if (offsets := zone_offsets(cells)) is None:
        return Key(name, "day", values, cells)
    # Daily rows stay a day apart when the clocks change. Others are as far apart as their instants.
    daily = np.ptp(values % 1) < 1e-6 and len(set(values)) == len(set(values - offsets))
    steady = values if daily else values - (offsets - offsets[np.argmin(values)])
    return Key(name, "day", steady, cells, zoned=np.column_stack([values, values - offsets]))


def _weeks(name: str, weeks: Floats, cells: list[str], calendar: str | None) -> Key:
    starts = week_starts(weeks, [calendar] if calendar else list(CALENDARS))
    return Key(name, "week", starts // 7, cells, starts[:, None] + [0, 7], weeks)


def _season(key: Key, period: int) -> Key:
    """Says where a key with no year was taken to start. That is in doubt if it fills the year or was shuffled."""
    taken = f"{key.name} has no year, and was taken to run {key.extent}"
    remedy = "give the year too, or use inputs"
    steps = np.diff(as_they_come(key.values))
    shuffled = (steps < 0).any() and (steps > 0).any() and np.ptp(key.values) > period / 2
    numbers = all(map(str.isdecimal, key.written)) and len(steps) + 1 == period
    doubt = f"{taken}. If the output starts elsewhere in the year, {remedy}." if shuffled or numbers else ""
    return replace(key, assumed=f"{taken}. To declare that, {remedy}.", doubt=doubt)


def text_key(name: str, cells: Sequence[str]) -> Key:
    """Bands and numbered labels in their order. Any other text is in the order in which it first appears."""
    spellings = [_spelling(cell) for cell in cells]
    first = {each: at for at, each in enumerate(dict.fromkeys(spellings))}
    rows = [first[each] for each in spellings]
    found = (
        ranked([f"{each:.14g}" if isinstance(each, float) else str(each) for each in first]) if rows else None
    )
    if not found or (found.unit == "numbered" and over_new_year(np.array(found.starts)) is not None):
        return Key(name, "text", np.array(rows, dtype=float), list(cells))
    places = np.argsort(np.argsort(found.starts)).astype(float)
    spans = np.array(found.spans)[rows] if found.spans else None
    key = Key(name, found.unit, places[rows], list(cells), spans, measure=found.measure)
    if found.unit == "band" or key.in_order:
        return key
    doubt = (
        f"{name} was sorted by the number in each label: {listed(key.distinct().written)}. If the output is in "
        f'another order, write inputs = ["{name}"] instead; otherwise sort the rows.'
    )
    return replace(key, doubt=doubt)


def age_spans(cells: Iterable[str]) -> dict[str, tuple[float, float]]:
    """For each cell that is a band of ages, its youngest and the first age beyond it, in years."""
    labels = {
        cell: f"{each:.14g}" if isinstance(each := _spelling(cell), float) else str(each) for cell in cells
    }
    spans = in_years(list(dict.fromkeys(labels.values())))
    return {cell: spans[label] for cell, label in labels.items() if label in spans}


def names_years(name: str) -> bool:
    return bool(_YEAR_NAME.fullmatch(column_key(name)))


def is_part_of_year(key: Key) -> bool:
    named = names_weeks(key.name) or names_months(key.name)
    return key.unit == "season" or (key.unit == "number" and bool(named))


def holds_years(key: Key) -> bool:
    return (
        key.unit == "number"
        and 1600 <= key.values.min() <= key.values.max() < 3000
        and not (key.values % 1).any()
    )


def joined(keys: list[Key], calendar: str | None = None) -> list[Key]:
    """With a year and its week, or a year, its month and any day, as one key. A calendar says that they are weeks."""
    year = next((key for key in keys if holds_years(key) and (calendar or names_years(key.name))), None)
    others = [
        key for key in keys if calendar and key.unit == "number" and set(key.values) <= set(range(1, 54))
    ]
    part = next(iter([*filter(is_part_of_year, keys), *others]), None)
    if year is None or part is None:
        return keys
    years = year.values.astype(int).tolist()
    parts = [MONTHS.get(cell.lower()) or int(re.findall(r"\d+", cell)[0]) for cell in part.written]
    if part.unit == "season" and len(set(years)) == 1:  # The year names the season.
        years = [years[0] + (each < parts[int(np.argmin(part.values))]) for each in parts]
    day = next((key for key in keys if key.name.lower() == "day" and key.unit == "number"), None)
    monthly = part.written[0].lower() in MONTHS or names_months(part.name)
    if not monthly:
        day, line = None, "" if calendar else DECLARE_WEEKS
        whole = _weeks(part.name, 100.0 * np.array(years) + parts, part.written, calendar)
    else:
        days = day.values.astype(int).tolist() if day else [1] * len(years)
        values = [_ordinal(row, *fields) for row, fields in enumerate(zip(years, parts, days, strict=True))]
        month = "%m" if part.written[0].isdecimal() else "%b" if len(part.written[0]) == 3 else "%B"
        line = f'date_format = "%Y {month}{" %d" * bool(day)}"'
        if day:
            whole = Key("date", "day", np.array(values, dtype=float), [spell("day", each) for each in values])
        else:
            whole = _times(
                part.name, part.written, Times("month", [coarsened(v, "month") for v in values]), None
            )
    names = [key.name for key in (year, part, day) if key]
    assumed = (
        f"{' and '.join(names)} were read together because of their names, {whole.extent}. To declare that, "
        f"put {' and then '.join(names)} first in by, and write {line}."
    )
    whole = replace(whole, assumed=assumed * bool(line))
    return [whole if key is part else key for key in keys if key is not year and key is not day]


def _ordinal(row: int, year: int, month: int, day: int) -> float:
    try:
        return date(year, month, day).toordinal()
    except ValueError:
        raise BadKey(row, f"but {year}-{month:02}-{day:02} is not a date") from None


def listed(labels: Sequence[str]) -> str:
    return ", ".join(labels[:8]) + (", ..." if len(labels) > 8 else "")
