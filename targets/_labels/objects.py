"""Reads the labels of pandas, xarray and polars objects as their libraries mean them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from targets._comparisons.base import is_pandas
from targets._labels.dates import BadKey
from targets._labels.keys import Key, as_text, number_key, read_key, text_key
from targets._tables.cells import column_key

_PERIODS = {"W": "week", "M": "month", "Q": "quarter", "Y": "year", "A": "year"}
_DAYS_OF_A_WEEK = re.compile(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d")


def is_xarray(value: Any) -> bool:
    return hasattr(value, "coords") and hasattr(value, "dims")


def from_polars(value: Any) -> Any:
    """A polars frame as a pandas one. Anything else is left as it is."""
    if not type(value).__module__.startswith("polars.") or not hasattr(value, "lazy"):
        return value
    import pandas as pd

    return pd.DataFrame(value.lazy().collect().to_dict(as_series=False))


def as_pandas(value: Any, names: Collection[str] = ()) -> Any:
    """An xarray's coordinates are labels too, and so are the keys of a dict, as a program's JSON gives them.

    `names` are the labels that are looked for.
    """
    if isinstance(value, dict) and value:
        import pandas as pd

        try:
            return pd.Series(value) if np.isscalar(next(iter(value.values()))) else pd.DataFrame(value)
        except ValueError:
            return value
    if not is_xarray(value):
        return from_polars(value)
    value = by_dimension(value, names)
    if hasattr(value, "data_vars"):
        return value.reset_coords(drop=True).to_dataframe()
    return value.to_series() if value.indexes else value


def by_dimension(array: Any, names: Collection[str] = ()) -> Any:
    """An xarray in which a coordinate along a dimension labels it, and whose dimensions come as in `names`."""
    wanted = [column_key(str(name)) for name in names]
    for dim in list(array.dims):
        along = [name for name, each in array.coords.items() if each.dims == (dim,) and name != dim]
        named = [name for name in along if column_key(str(name)) in wanted]
        chosen = named or (along if dim not in array.indexes and len(along) == 1 else [])
        if chosen and column_key(str(dim)) not in wanted and not any(name in array.indexes for name in along):
            array = array.swap_dims({dim: chosen[0]})
    dims = {column_key(str(dim)): dim for dim in array.dims}
    return array.transpose(*(dims[name] for name in wanted)) if sorted(dims) == sorted(wanted) else array


def axes_of(value: Any) -> list[Any]:
    """The index along each axis of a pandas object or an xarray."""
    return [value.get_index(dim) for dim in value.dims] if is_xarray(value) else value.axes


def has_labels(value: Any) -> bool:
    return is_pandas(value) and not all(map(is_default, value.axes))


def is_default(index: Any) -> bool:
    """Whether it is only the row numbers that pandas gives to anything."""
    return is_unnamed_integers(index) and bool((index == np.arange(len(index))).all())


def is_unnamed_integers(index: Any) -> bool:
    return index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"


def index_keys(index: Any, calendar: str | None = None) -> list[Key]:
    return [lenient_key(name, index.get_level_values(at), calendar) for at, name in enumerate(index.names)]


def lenient_key(name: Any, labels: Any, calendar: str | None = None) -> Key:
    """Labels that are no dates after all are text."""
    name, cells = str(name or ""), [as_text(label) for label in labels]
    try:
        return period_key(name, cells, labels) or read_key(name, cells, calendar=calendar)
    except BadKey:
        return text_key(name, cells)


def period_key(name: str, cells: list[str], labels: Sequence[Any] = ()) -> Key | None:
    """Periods of pandas, whose weeks and years may end anywhere; its weeks as text; or lengths of time."""
    labels = list(labels)
    if labels and all(isinstance(label, timedelta) for label in labels):
        return replace(number_key(name, np.array(cells, dtype=float), cells), measure="day")
    if labels and all(hasattr(label, "end_time") for label in labels):
        if not (unit := _PERIODS.get(labels[0].freqstr.lstrip("0123456789")[0])):
            return None
        days = np.array(
            [[each.start_time.toordinal(), each.end_time.toordinal() + 1] for each in labels], float
        )
    elif all(map(_DAYS_OF_A_WEEK.fullmatch, cells)):
        try:
            days = np.array(
                [[date.fromisoformat(day).toordinal() for day in c.split("/")] for c in cells], float
            )
        except ValueError:
            return None
        unit, days = "week", days + np.array([0, 1])
        if (np.diff(days) != 7).any():
            return None
    else:
        return None
    key = Key(name, unit, days[:, 0] // 7, cells) if unit == "week" else read_key("", cells)
    return replace(key, name=name, unit=unit, spans=days, anchored=True, assumed="")


def element_name(value: Any, at: int) -> str:
    """What to call one element of an output, counted as `ravel` does."""
    if not (has_labels(value) or (is_xarray(value) and value.indexes)):
        return f"value {at + 1} of {np.size(value)}"
    labels = [axis[row] for axis, row in zip(axes_of(value), np.unravel_index(at, value.shape), strict=True)]
    parts = [part for label in labels for part in (label if isinstance(label, tuple) else [label])]
    return ", ".join(as_text(part).removesuffix(" 00:00:00") for part in parts)
