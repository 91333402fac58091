"""Stata's, SPSS's and SAS's files, with their value labels and their dates."""

import io
import re
from typing import Any

import numpy as np

from targets._tables.frames import DAY, frame_grid, periods, times
from targets._tables.store import Grid

_STATA_EPOCH = _SAS_EPOCH = "1960-01-01"
_SPSS_EPOCH = "1582-10-14"
_SPSS_DATES = ("DATE", "ADATE", "EDATE", "JDATE", "SDATE", "MOYR", "QYR", "WKYR", "DATETIME", "YMDHMS")


def stata(_: Any, data: bytes) -> list[Grid]:
    from targets._tables._pandas_private import stata_file

    frame, labels, formats = stata_file(data)
    for at, shown in enumerate(formats):
        if frame.dtypes.iloc[at].kind in "iuf" and (unit := re.match(r"%-?(?:t([cdwmqhy])|d)", shown)):
            frame.isetitem(at, _stata_dates(frame.iloc[:, at].to_numpy(float), unit[1] or "d"))
    return [frame_grid(frame, labels)]


def _stata_dates(counts: Any, unit: str) -> Any:
    """A week, a half year or a year is its first day. Stata's year has 52 weeks, of which the last is longer."""
    if unit in "cd":
        return times(counts * (DAY if unit == "d" else 0.001), _STATA_EPOCH)
    if unit in "mq":
        return periods(counts, 1960, 12 if unit == "m" else 4)
    months = {"w": counts // 52 * 12, "h": counts * 6, "y": (counts - 1960) * 12}[unit]
    starts = np.datetime64(_STATA_EPOCH, "M") + months.astype("timedelta64[M]")
    days = (starts - np.datetime64(_STATA_EPOCH)) / np.timedelta64(1, "D")
    return times(DAY * (days + (7 * (counts % 52) if unit == "w" else 0)), _STATA_EPOCH)


def readstat(function: str, pyreadstat: Any, data: bytes) -> list[Grid]:
    """pyreadstat converts only some of the date formats, and fails on a date beyond the year 9999."""
    from targets._tables._pandas_private import SAS_DATES, SAS_DATETIMES

    read = getattr(pyreadstat, function)
    try:
        frame, about = read(io.BytesIO(data))
    except (OverflowError, ValueError):
        frame, about = read(io.BytesIO(data), disable_datetime_conversion=True)
    seconds, epoch = dict.fromkeys(SAS_DATES, DAY) | dict.fromkeys(SAS_DATETIMES, 1.0), _SAS_EPOCH
    if function == "read_sav":
        seconds, epoch = dict.fromkeys(_SPSS_DATES, 1.0), _SPSS_EPOCH
    for name, shown in about.original_variable_types.items():
        if (unit := seconds.get((shown or "").rstrip(".0123456789").upper())) and frame[
            name
        ].dtype.kind == "f":
            frame[name] = times(frame[name] * unit, epoch)
    named = about.variable_value_labels
    return [frame_grid(frame, {at: named[name] for at, name in enumerate(frame.columns) if name in named})]
