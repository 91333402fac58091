"""Signs that an output was paired with the data by the rules, and yet not as its author meant."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from targets._labels.base import (
    as_pandas,
    find_rows,
    has_labels,
    index_keys,
    is_unnamed_integers,
    lenient_key,
)
from targets._labels.dates import names_weeks
from targets._labels.keys import Grid, Key, listed
from targets._tables.cells import is_missing

_OWN_LABELS = "return a pandas Series with its own labels"


def about_bare(grid: Grid, length: int, *, may_run_on: bool) -> str | None:
    """For an axis of this length with no labels. Only one axis may run on past the data, as a forecast."""
    key = grid.key
    if key.unit == "text" and key.name != "column" and grid.length > 1:
        return (
            f"the output has no labels, so its values were taken in the order in which {key.name} first "
            f"appears in the data: {listed(key.written)}. To be sure, return a pandas Series with those labels."
        )
    taken = f"the output's {length} values have no labels, so they were taken {grid.spacing}"
    if key.unit == "day" and grid.step < 1 and np.diff(np.unique(key.values)).min() > max(0.5, grid.step):
        return f"{taken}, since the data's times of day differ. If they are daily, leave the times out of the data."
    if length <= grid.length:
        return None
    used = f"{taken}, and only the first {grid.length} were used."
    daily = 7 if key.unit == "week" else np.ptp(key.values) / max(grid.length - 1, 1)
    if daily >= 2 and length > daily * (grid.length - 1) > 0:
        if key.unit in ("day", "week"):
            return f"{used} If they are daily, add them up, or label them with dates."
        if key.unit == "number":
            return f"{used} If they go in steps of 1, {_OWN_LABELS}."
    first, spare = key.values.min() / grid.step, length - key.values.max() / grid.step
    if key.unit == "number" and first > 0 and (spare in (0, 1) or (first > 1 and spare > 0)):
        origin = 0 if spare else grid.step
        return (
            f"{taken} from {key.name} {grid.label(0)}, where the data begin. If they begin at {origin:g}, "
            f"{_OWN_LABELS}, or leave out those before {grid.label(0)}."
        )
    if not may_run_on:
        return (
            f"the output has {length} values along {key.name}, and the data have {grid.length}, so the rest were "
            "not used. Its axes must be in the order of by."
        )
    return None


def about_dated(ours: Key, theirs: Key) -> str | None:
    """For an output that is labelled by day, beside data for longer periods."""
    days = np.unique(theirs.values)
    if theirs.unit != "day" or len(days) < 2:
        return None
    periods = names_weeks(ours.name) or re.search("month|quarter", ours.name.lower())
    if (
        ours.unit == "day"
        and periods
        and np.diff(np.unique(ours.values)).min(initial=np.inf) >= 7 > np.diff(days).max()
    ):
        return (
            f"the output is daily, so each {ours.name} was paired with that one day. If the data are totals, add up "
            "the output's days to match."
        )
    if ours.unit == "week" and re.search("epi|mmwr|cdc", ours.name.lower()) and not (days % 7).any():
        return (
            "the output's dates are Sundays, which were taken to end their weeks, as in ISO's calendar. If they begin "
            "them, as in the CDC's, the pairs are a week apart: label each week with another of its days."
        )
    return None


def about_unkeyed(columns: Mapping[str, list[str]], what: str, value: Any) -> str | None:
    """For labelled values beside a table that was given no `by`: do the table's own labels disagree?"""
    if not has_labels(value := as_pandas(value)) or is_unnamed_integers(value.index):
        return None
    theirs = index_keys(value.index)
    for name, cells in columns.items():
        if len(cells) != len(value) or any(map(is_missing, cells)):
            continue
        ours = lenient_key(name, cells)
        for key in theirs:
            distinct = [key.take(np.unique(key.values, return_index=True)[1])]
            rows = find_rows([ours], distinct)
            related = (rows >= 0).all() or (ours.in_time and ours.unit == key.unit)
            same = rows == find_rows([key], distinct)
            if related and not same.all():
                row = int(np.argmin(same))
                return (
                    f"the rows were paired with {what} by position, so {name} {ours.label(row)} met the "
                    f'value labelled {key.label(row)}. To match them by label, write by = "{name}".'
                )
    return None
