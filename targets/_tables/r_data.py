"""The data frames in an R file, with each column read by its own class.

rdata parses the file. Its conversion takes every object or none, so the columns are converted here.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from targets._tables.frames import DAY, frame_grid, periods, times
from targets._tables.store import Extras, Grid

_EPOCH = "1970-01-01"


def r_frames(rdata: Any, data: bytes) -> list[Grid]:
    workspace = data.startswith(b"RD")
    content = rdata.parser.parse_data(data, extension=".rda" if workspace else ".rds").object
    objects = [item for _, item in _pairs(content)] if workspace else [content]
    frames = [item for item in objects if "data.frame" in _attribute(item, "class")]
    if not frames:
        raise ValueError("it holds no data frame")
    return [_grid(frame) for frame in frames]


def _pairs(pairlist: Any) -> Iterator[tuple[str, Any]]:
    while pairlist is not None and pairlist.info.type.name == "LIST":
        item, rest = pairlist.value
        yield _text((pairlist.tag.referenced_object or pairlist.tag).value) or "", item
        pairlist = rest


def _text(string: Any) -> str | None:
    latin = string.info.gp & 4  # R's mark of Latin-1.
    try:
        return (string.value and string.value.decode("cp1252" if latin else "utf-8")) or None
    except UnicodeDecodeError:
        return str(string.value.decode("latin-1"))


def _vector(item: Any) -> Any:
    """A plain vector, with None or NaN for NA."""
    kind = item.info.type.name
    if kind == "STR":
        return np.array([_text(string) for string in item.value], object)
    if kind in ("INT", "LGL"):
        return (
            np.array(item.value.tolist(), object) if np.ma.is_masked(item.value) else np.asarray(item.value)
        )
    if kind == "REAL":
        return np.asarray(item.value, float)
    raise ValueError("it is a list, or another object that has no plain value for each row")


def _attribute(item: Any, name: str) -> list[Any]:
    found = dict(_pairs(item.attributes)).get(name)
    return [] if found is None else list(_vector(found))


def _grid(frame: Any) -> Grid:
    import pandas as pd

    rows = _attribute(frame, "row.names")
    length = abs(rows[1]) if len(rows) == 2 and rows[0] is None else len(rows)  # 1 to n is stored as NA, -n.
    columns, labels, extras = {}, {}, Extras()
    for at, item in enumerate(frame.value):
        try:
            columns[at] = _column(item, length)
            attributes = dict(_pairs(item.attributes))
            if (
                named := attributes.get("labels", attributes.get("value.labels"))
            ) is not None:  # haven's, foreign's
                labels[at] = dict(zip(_vector(named).tolist(), _attribute(named, "names"), strict=False))
            if "difftime" in _attribute(item, "class"):
                extras.units[at] = _attribute(item, "units")[0]
            if "POSIXct" in _attribute(item, "class"):
                columns[at], extras.doubts[at] = _local_times(columns[at], _attribute(item, "tzone"))
        except (ValueError, LookupError, TypeError, OverflowError) as error:
            columns[at], extras.unread[at] = [None] * length, str(error).strip("'\"")
    names = [name or "" for name in _attribute(frame, "names")]
    return frame_grid(pd.DataFrame(columns).set_axis(names, axis=1), labels, extras)


def _column(item: Any, length: int) -> Any:
    values, classes = _vector(item), _attribute(item, "class")
    if len(values) != length:
        raise ValueError("it is a matrix, with several values for each row")
    if "factor" in classes:
        levels = _attribute(item, "levels")
        return [None if code is None else levels[code - 1] for code in values]
    if "integer64" in classes:  # bit64 keeps each integer in the bits of a double.
        whole = values.view(np.int64)
        return np.where(whole == np.iinfo(np.int64).min, np.array(None), whole.astype(object))
    if "Date" in classes:
        return times(np.floor(values.astype(float)) * DAY, _EPOCH)
    if each_year := 12 if "yearmon" in classes else 4 if "yearqtr" in classes else 0:
        return periods(np.round(values * each_year), 0, each_year)
    declared, span = (
        _attribute(item, "na_values"),
        _attribute(item, "na_range"),
    )  # SPSS's gaps, kept by haven.
    if declared or span:
        gaps = np.isin(values, declared)
        if span:
            gaps |= (span[0] <= values.astype(float)) & (values.astype(float) <= span[1])
        return np.where(gaps, np.nan, values)
    return values


def _local_times(values: Any, zones: list[str | None]) -> tuple[Any, str]:
    """The times as R shows them, and any doubt. A column that names no zone is in that of whoever opens it."""
    import pandas as pd
    from dateutil.tz import tzlocal

    seconds, zone = np.asarray(values, float), zones[0] if zones else None
    if zone in ("UTC", "GMT") or (not zone and not np.nansum(seconds % DAY)):
        return times(seconds, _EPOCH), ""
    local = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone or tzlocal())
    clock = local.tz_localize(None)
    if (clock.dropna() == clock.dropna().normalize()).all():
        return clock, ""
    doubt = (
        "names no time zone, so it was read in this computer's. If it was made elsewhere its dates may be a day out. "
        "In R, save it as a Date, or set its tzone."
    )
    return (local, "") if zone else (clock, doubt)
