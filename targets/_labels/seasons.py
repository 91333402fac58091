"""Weeks, months and dates that have no year, and so may run over New Year."""

from datetime import date

import numpy as np

from targets._comparisons.base import Floats
from targets._labels.dates import LEAP_YEAR, coarsened


def as_they_come(values: Floats) -> Floats:
    """The distinct values, in the order of the rows."""
    return values[np.sort(np.unique(values, return_index=True)[1])]


def over_new_year(values: Floats, period: int | None = None) -> Floats | None:
    """Week or month numbers as one season, if the rows run like 51, 52, 1, 2 in either direction."""
    period = period or (12 if values.max() <= 12 else max(int(values.max()), 52))
    if period > 53 or values.min() < 1 or values.max() > period or (values % 1).any():
        return None
    distinct = as_they_come(values)
    for rows in (distinct, distinct[::-1]):
        steps = np.diff(rows)
        if (steps < 0).sum() == 1 and (steps % period <= period / 6).all() and rows[-1] < rows[0]:
            return values + period * (values < rows[0])
    return None


def unwrapped(values: Floats, period: int) -> Floats:
    """Places in the year, as one season. It starts after the longest gap, or if there is none, as the rows do.

    Rows that are in no order, such as months sorted by name, start with the year.
    """
    distinct = np.unique(values)
    gaps = np.diff(distinct, prepend=distinct[-1] - period)
    start = distinct[np.argmax(gaps)]
    if gaps.max() <= 1.2 * np.median(gaps):
        backwards = len(values) > 2 and np.median(np.diff(values)) < 0
        rows = as_they_come(values)[:: -1 if backwards else 1]
        in_order = np.count_nonzero(np.diff(rows) < 0) <= (rows[-1] < rows[0])
        start = rows[0] if in_order else distinct[0]
    return (values + period * (values < start)).astype(float)


def in_one_year(days: list[float]) -> Floats:
    """Dates without a year are given one, which is a leap year only if they hold 29 February."""
    places = np.array([coarsened(day, "day of year") for day in days], dtype=float)
    later = (unwrapped(places, 366) > places).tolist()
    dates = list(zip((date.fromordinal(int(day)) for day in places), later, strict=True))
    leap = [after for when, after in dates if (when.month, when.day) == (2, 29)]
    year = LEAP_YEAR - leap[0] if leap else LEAP_YEAR + 1
    return np.array([when.replace(year=year + after).toordinal() for when, after in dates], dtype=float)
