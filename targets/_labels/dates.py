"""Dates, weeks, months and quarters as people write them.

A column is read as a whole, since one cell such as 03/04/2021 may not show what it means.
"""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from targets._comparisons.base import Floats
from targets._errors import DataError

Unit = Literal["day", "week", "month", "quarter", "day of year"]

_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
CALENDARS = {"iso": 1, "cdc": 0}  # The first day of a week: Monday, or Sunday.
DECLARE_WEEKS = 'calendar = "iso" or "cdc"'
LEAP_YEAR = 2000  # Stands in for the year of dates that have none.

_NAMED_DATE = re.compile(
    r"(?<![a-z])(dates?|datum|fecha|dt)(?![a-z])|date$|^date|^data$|^week.?(end|start|beg)"
)
_NAMED_WEEK = re.compile(r"week|woche|semana|semaine|(?<![a-z])(wk|kw)(?![a-z])")
_NAMED_MONTH = re.compile(r"month|mon|monat|mes|mois")
_TIME = re.compile(r"[ t,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(z|utc|([+-]\d\d):?(\d\d))?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_PERIODS: list[tuple[Unit, re.Pattern[str]]] = [
    ("week", re.compile(r"(?P<year>\d{4})[-_/ ]*(?:w|wk|week|kw|ew)[- ]?(?P<part>\d\d?)")),
    ("week", re.compile(r"(?:w|wk|week|kw)[- ]?(?P<part>\d\d?)[-_/, ]+(?P<year>\d{4})")),
    ("quarter", re.compile(r"(?P<year>\d{4})[- ]?q(?P<part>[1-4])")),
    ("quarter", re.compile(r"q(?P<part>[1-4])[-/ ](?P<year>\d{4})")),
    ("month", re.compile(r"(?P<year>\d{4})-?m(?P<part>\d\d?)")),
]
_YEAR_AND_PART = [
    re.compile(r"(?P<year>(?:1[6-9]|20)\d\d)[-/_](?P<part>\d\d?)"),
    re.compile(r"(?P<part>\d\d?)[-/](?P<year>(?:1[6-9]|20)\d\d)"),
]
_PACKED_WEEK = re.compile(r"(?P<year>(?:19|20)\d\d)(?P<part>\d\d)")
_EXCEL_ZERO = date(1899, 12, 30).toordinal()


class BadKey(DataError):
    """What is wrong with the cell at `row`, as the rest of a sentence about it."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


class Times(NamedTuple):
    """Counts of `unit` from the calendar's start, but 202411 for week 11 of 2024.

    Where the cells could mean something else, `line` would declare this reading.
    """

    unit: Unit
    values: list[float]
    line: str = ""


class Ambiguous(BadKey):
    readings: list[Times]


def names_weeks(name: str) -> bool:
    return bool(_NAMED_WEEK.search(name.lower()))


def names_months(name: str) -> bool:
    return bool(_NAMED_MONTH.fullmatch(name.lower()))


def read_times(
    name: str, cells: Sequence[str], date_format: str | None = None, *, weekly: bool = False
) -> Times | None:
    """None if these are no dates. Raises BadKey if they are, but one is wrong or they could mean two things.

    `weekly` declares that 2024-11 and 202411 are weeks.
    """
    if date_format:
        return _declared(cells, date_format)
    texts = [_WEEKDAY.sub("", cell.lower()) for cell in cells]
    plain = _periods(texts, weekly)
    if names_weeks(name) and (weeks := _periods(texts, True)) and weeks != plain:
        return weeks._replace(line=DECLARE_WEEKS)
    named_date = bool(_NAMED_DATE.search(name.lower()))
    if named_date and all(re.fullmatch(r"[1-6]\d{4}(\.\d+)?", text) for text in texts):
        return _declared(cells, "excel")._replace(line='date_format = "excel"')
    if plain and names_months(name):
        return plain._replace(line="")
    return plain or _days(texts, named_date)


def week_starts(weeks: Floats, calendars: Sequence[str]) -> Floats:
    """The first day of each numbered week, in the first of these calendars that has them all."""
    years, numbers = np.divmod(weeks.astype(int), 100)
    fourths = np.array([[date(year + at, 1, 4).toordinal() for at in (0, 1)] for year in years.tolist()])
    for calendar in calendars:
        first, after = (fourths - (fourths - CALENDARS[calendar]) % 7).T
        starts = first + 7.0 * (numbers - 1)
        if not (wrong := (numbers < 1) | (starts >= after)).any():
            return starts
    row = int(np.argmax(wrong))
    where = f" in the {calendar.upper()} calendar" * (len(calendars) == 1)
    raise BadKey(
        row, f"but {years[row]} has no week {numbers[row]}{where}. Give the year that the week belongs to"
    )


def zone_offsets(cells: Sequence[str]) -> Floats | None:
    """How many days each time is ahead of UTC, if all say."""
    offsets = []
    for cell in cells:
        if not (time := _TIME.search(cell.lower())) or not time[5]:
            return None
        offsets.append(60 * int(time[6]) + int(time[6][0] + time[7]) if time[6] else 0)
    return np.array(offsets) / 1440


def coarsened(day: float, unit: str) -> float:
    """The week, month or quarter that holds a day, or its place in the year."""
    when = date.fromordinal(int(day))
    if unit == "day of year":
        return when.replace(year=LEAP_YEAR).toordinal()
    months = 12 * when.year + when.month - 1
    return {"week": (int(day) - 1) // 7, "month": months, "quarter": months // 3}[unit]


def spell(unit: str, value: float, first_day: int = CALENDARS["iso"]) -> str:
    whole = int(value)
    if unit == "number":
        return f"{value:.10g}"
    if unit == "week":
        middle = date.fromordinal(7 * whole + first_day + 3)
        return f"{middle.year}-W{(middle.timetuple().tm_yday + 6) // 7:02}"
    if unit == "month":
        return f"{whole // 12}-{whole % 12 + 1:02}"
    if unit == "quarter":
        return f"{whole // 4}-Q{whole % 4 + 1}"
    when = datetime.fromordinal(whole) + timedelta(seconds=round((value - whole) * 86400))
    if unit == "day of year":
        return f"{when.day} {_MONTH_NAMES.split()[when.month - 1][:3].title()}"
    return when.isoformat(" ", "minutes").removesuffix(" 00:00")


def _declared(cells: Sequence[str], date_format: str) -> Times:
    if date_format == "excel":
        for row in (row for row, cell in enumerate(cells) if not re.fullmatch(r"\d{5}(\.\d+)?", cell)):
            raise BadKey(row, "which is not one of Excel's day numbers")
        return Times("day", [_EXCEL_ZERO + float(cell) for cell in cells])
    days = [_formatted(row, cell, date_format) for row, cell in enumerate(cells)]
    if not re.search("%[YyGcx]", date_format):
        return Times("day of year", days)
    if not re.search("%[djuwcx]", date_format):
        return Times("month", [coarsened(day, "month") for day in days])
    return Times("day", days)


def _formatted(row: int, cell: str, date_format: str) -> float:
    """The format may leave out a time of day, or the year."""
    yearless = not re.search("%[YyGcx]", date_format)
    form, year = (f"{date_format} %Y", f" {LEAP_YEAR}") if yearless else (date_format, "")
    time = _TIME.search(cell.lower()) if not re.search("%[HIc]", date_format) else None
    try:
        when = datetime.strptime(cell[: time and time.start()] + year, form)
    except (ValueError, re.error):
        raise BadKey(row, f"which does not suit the date_format, {date_format}") from None
    return when.toordinal() + (_seconds(time) + 3600 * when.hour + 60 * when.minute + when.second) / 86400


def _seconds(time: re.Match[str] | None) -> int:
    if not time:
        return 0
    hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
    return 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)


def _periods(texts: Sequence[str], weekly: bool) -> Times | None:
    bare: list[tuple[Unit, re.Pattern[str]]] = [
        ("week" if weekly else "month", each) for each in _YEAR_AND_PART
    ]
    for unit, pattern in [*_PERIODS, *bare, *([("week", _PACKED_WEEK)] if weekly else [])]:
        if not pattern.fullmatch(texts[0]):
            continue
        found = [match for text in texts if (match := pattern.fullmatch(text))]
        if len(found) < len(texts):
            continue
        years, parts = ([int(match[group]) for match in found] for group in ("year", "part"))
        if pattern in _YEAR_AND_PART and all((y + 1) % 100 == p for y, p in zip(years, parts, strict=True)):
            return None  # Seasons, such as 2019-20.
        if unit == "week" or max(parts) > 12:
            return Times("week", [100 * year + part for year, part in zip(years, parts, strict=True)])
        each = 4 if unit == "quarter" else 12
        values: list[float] = [each * year + part - 1 for year, part in zip(years, parts, strict=True)]
        if (
            pattern not in _YEAR_AND_PART or len(set(years)) > 1
        ):  # Weeks would pass 12 on the way to a new year.
            return Times(unit, values)  # type: ignore[arg-type]
        form = _format(texts[0], "ym" if pattern is _YEAR_AND_PART[0] else "my")
        return Times("month", values, f'date_format = "{form}". If they are weeks, write {DECLARE_WEEKS}')
    return None


def _days(texts: Sequence[str], named_date: bool) -> Times | None:
    """Tries each order of day, month and year, and takes the one that suits every cell."""
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", text) for text in texts):
        texts = [f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts]
    cells = [_split(text) for text in texts]
    shaped = [cell for cell in cells if cell]
    outlines = [re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text)) for text in texts]
    foreign = len(shaped) < len(cells) and len(set(outlines)) == 1 and "a" in outlines[0]
    if 2 * len(shaped) <= len(cells) or foreign:  # As 30-abr-24 beside 01-may-24.
        return None
    whole = sum(len(cell.fields) == 3 for cell in shaped) * 2 > len(shaped)
    worded = any(field.isalpha() for cell in shaped for field in cell.fields)
    padded = any(re.fullmatch(r"0[1-9][./]\d\d\.?", text) for text in texts)
    if not (whole or worded or named_date or padded):
        return None  # More likely decimals, or ranges such as 5-9.
    orders = ["dmy", "mdy", "ymd"] if whole else ["dm", "md", "my", "ym"]
    tried = {order: [cell and _read(cell, order, texts[0]) for cell in cells] for order in orders}
    valid = {tuple(values): order for order, values in reversed(tried.items()) if None not in values}
    if valid and (year_first := _year_first(cells, min(np.ptp(np.array(each, float)) for each in valid))):
        valid.setdefault(year_first, "ymd")
    if not valid:
        best = min(tried.values(), key=lambda values: values.count(None))
        if 2 * best.count(None) > len(cells) or not (whole or worded or padded):
            return None
        raise BadKey(best.index(None), "which is not a date like the others. Correct it, or remove the row")
    readings = [
        Times("day" if whole else "day of year" if "d" in order else "month", [each or 0 for each in values])
        for values, order in valid.items()
    ]
    if "my" in valid.values() and len({cell.fields[1] for cell in shaped}) < len(
        {c.fields[0] for c in shaped}
    ):
        return next(reading for reading in readings if reading.unit == "month")  # Jan-21, Feb-21, ...
    if len(readings) > 1:
        raise _ambiguous(texts, readings[::-1], list(valid.values())[::-1])
    line = f'date_format = "{_format(texts[0], next(iter(valid.values())))}"'
    return readings[0] if whole or worded else readings[0]._replace(line=line)


class _Cell(NamedTuple):
    fields: list[str]
    time: float


def _year_first(cells: Sequence[_Cell | None], span: float) -> tuple[float | None, ...]:
    """24/03/01 is seldom year first. It may be if the dates then lie far closer together than `span` days."""
    days = [day for cell in cells if cell and (day := _read(cell, "ymd", "-"))]
    return tuple(days) if len(days) == len(cells) and 10 * (max(days) - min(days)) < span else ()


def _split(text: str) -> _Cell | None:
    if time := _TIME.search(text):
        text = text[: time.start()]
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)-?([1-7])", text):
        try:
            text = date.fromisocalendar(*map(int, week.groups())).isoformat()
        except ValueError:
            return None
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?|[年月日]", " ", text)
    fields = re.findall(r"\d+|[a-z]+", text)
    if (
        len(fields) not in (2, 3)
        or not re.fullmatch(r"\w[\w\-./, ]*", text)
        or not all(field in MONTHS or (field.isdecimal() and len(field) in (1, 2, 4)) for field in fields)
    ):
        return None
    return _Cell(fields, _seconds(time) / 86400)


def _read(cell: _Cell, order: str, example: str) -> float | None:
    """The count of days, or without a day of months, if the fields can be in that order."""
    if len(order) != len(cell.fields):
        return None
    given = dict(zip(order, cell.fields, strict=True))
    year, month, day = given.get("y", str(LEAP_YEAR)), given["m"], given.get("d", "1")
    worded = month in MONTHS
    if not (year + day).isdecimal() or len(year) == 1 or len(day) > 2:
        return None
    if len(year) == 2:
        # Short years come first only in 21-03-05, and go without a day only in Excel's Mar-21.
        if order[0] == "y" and (worded or "-" not in example):
            return None
        if "d" not in order and not (worded and "-" in example):
            return None
        year = f"{19 if int(year) > 68 else 20}{year}"
    elif "d" not in order and "." in example and not worded:
        return None  # A year with decimals.
    try:
        when = date(int(year), MONTHS[month] if worded else int(month), int(day))
    except ValueError:
        return None
    return when.toordinal() + cell.time if "d" in order else 12 * when.year + when.month - 1


def _ambiguous(texts: Sequence[str], readings: list[Times], orders: list[str]) -> Ambiguous:
    row = next(row for row, value in enumerate(readings[0].values) if value != readings[1].values[row])
    meanings = " or ".join(dict.fromkeys(spell(each.unit, each.values[row]) for each in readings))
    formats = " or ".join(f'"{_format(texts[row], order)}"' for order in orders)
    error = Ambiguous(
        row,
        f"which could mean {meanings}, and no other row shows which. Write the dates as year-month-day, or add "
        f"date_format = {formats} to the target",
    )
    error.readings = readings
    return error


def _format(text: str, order: str) -> str:
    """As strptime takes it."""
    letters = iter(order)

    def code(field: re.Match[str]) -> str:
        letter = next(letters, "")
        if field[0].isalpha():
            return "%b" if len(field[0]) == 3 else "%B"
        return "%Y" if len(field[0]) == 4 else f"%{letter}"

    return re.sub(r"\d+|[a-z]+", code, _TIME.sub("", text))
