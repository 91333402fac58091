"""Rows that are paired with an output by position, and what in their table speaks against that.

What is read here can draw a warning, but never moves a row.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from targets._checks import Check
from targets._labels.base import find_rows
from targets._labels.dates import Ambiguous, BadKey
from targets._labels.frame import Columns
from targets._labels.grid import disorder
from targets._labels.keys import Key, is_part_of_year, joined, listed, names_years, read_key
from targets._labels.objects import as_pandas, has_labels, index_keys, is_unnamed_integers, lenient_key
from targets._labels.seasons import as_they_come
from targets._tables.cells import column_key, is_missing

IN_ORDER = Check("row-order", "The rows are in order, with no gaps", "data")
MOST_ROWS, _MOST_COLUMNS = 10_000, 20  # Of a table's labels, kept to go to the workers.
_MOST_STEPS = 1000  # A longer column of numbers is more likely a measurement than a label.
_COUNTS_TIME = re.compile(r"(epi|iso)?_?(day|week|month|year|time)s?|t")


def _spare(table: Columns, used: Sequence[Any]) -> list[str]:
    keys = [column_key(name) for name in table.columns]
    taken = {"", *(column_key(name) for name in used if isinstance(name, str))}
    return [
        name
        for name, key in zip(table.columns, keys, strict=True)
        if key not in taken and keys.count(key) == 1
    ]


def label_columns(table: Columns, used: Sequence[Any], order: Any) -> dict[str, list[str]]:
    """The columns that may say what each row is for: text, times, and whole numbers that never repeat."""
    found = {}
    for name in _spare(table, used)[:_MOST_COLUMNS] if len(order) <= MOST_ROWS else ():
        cells = table.peek(name)
        numbers = all(re.fullmatch(r"[-+]?[\d.]*(e[-+]?\d+)?|nan|NA", cell) for cell in cells)
        distinct = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
        if distinct or not numbers or _COUNTS_TIME.fullmatch(column_key(name)):
            found[name] = [cells[row] for row in order]
    return found


def about_order(table: Columns, used: Sequence[Any], keys: list[Key], order: Any) -> Iterator[Check]:
    """Whether the rows run evenly, in the `order` that order_by's `keys` gave them or else as they came."""
    for key in keys:
        if key.doubt:
            yield IN_ORDER.verdict(key.doubt)
        elif key.unit == "band" and not key.in_order:
            bands = listed(key.distinct().written)
            yield IN_ORDER.assumed(
                f"order_by sorted {key.name} as bands: {bands}. To declare that, sort the rows."
            )
    if keys:
        columns, rival = [[key.take(order)] for key in keys if key.in_time], None
    else:
        columns, rival = _ordered(table, used)
    faults = [[disorder(key) for key in readings] for readings in columns]
    if rival and columns and all(map(all, faults)):
        yield IN_ORDER.assumed(
            f"in {table.name}, the rows were taken to be in the order of {rival.name}, though {columns[0][0].name} "
            f'{faults[0][0]}. To declare that, write order_by = "{rival.name}".'
        )
    elif columns:
        name = columns[0][0].name
        yield IN_ORDER.verdict(
            all(map(all, faults))
            and f"in {table.name}, {name} {faults[0][0]}, but the rows are paired with the output's values by "
            f'position. If the output is in order and evenly spaced, write by = "{name}"'
            f'{" in place of order_by" * bool(keys)}. For a value for each row, write inputs = ["{name}"].'
        )


def _ordered(table: Columns, used: Sequence[Any]) -> tuple[list[list[Key]], Key | None]:
    """The columns of times, or else of bands or of numbers in steps, each in every way that it can be read.

    And any other column that gives each row its own place, in order, and so may be what the rows go by.
    """
    found: list[list[Key]] = []
    for name in _spare(table, used):
        cells = table.peek(name)
        first = _readings(name, cells[:40])
        timed = (
            _COUNTS_TIME.fullmatch(column_key(name)) or names_years(name) or any(map(is_part_of_year, first))
        )
        if first and (first[0].unit != "number" or timed or len(set(cells)) == len(cells) <= _MOST_STEPS):
            found += filter(None, [_readings(name, cells)])
    try:
        plain = joined([readings[0] for readings in found if len(readings) == 1])
    except (BadKey, ValueError):
        return [], None
    times = [[key] for key in plain if key.in_time] + [readings for readings in found if len(readings) > 1]
    numbers = [key for key in plain if key.unit == "number"]
    labels = [key for key in plain if key.unit == "band" or _COUNTS_TIME.fullmatch(column_key(key.name))]
    edges = [
        low for low, high in permutations(numbers[:_MOST_COLUMNS], 2) if _are_edges(low.values, high.values)
    ]
    steps = [key for key in numbers if _are_steps(key.values)]
    uncounted = [key for key in steps if key.values[0] not in (0, 1) or not _counts(key)]
    columns = times or [[key] for key in labels or edges or uncounted]
    # Any table may number its rows, which excuses only dates that have nothing to do with their order.
    related = any(_follows_rows(key) for readings in times for key in readings)
    bands = [key for key in labels if key.unit == "band"]
    rivals = (key for key in (*bands, *edges, *steps) if not (related and _counts(key)))
    return columns, next((key for key in rivals if times and (np.diff(key.values) > 0).all()), None)


def _counts(key: Key) -> bool:
    return key.unit == "number" and bool((np.diff(key.values) == 1).all())


def _follows_rows(key: Key) -> bool:
    """Whether it runs roughly forwards or backwards, or is sorted as text."""
    ranks = np.argsort(as_they_come(key.values))
    return (
        len(ranks) < 3
        or key.written == sorted(key.written)
        or abs(np.corrcoef(ranks, np.sort(ranks))[0, 1]) > 0.8
    )


def _are_steps(values: Any) -> bool:
    """Whether they would be evenly spaced once sorted."""
    steps = np.diff(np.sort(values))
    return len(values) > 3 and steps.min() > 0 and np.ptp(steps) < 1e-9


def _are_edges(low: Any, high: Any) -> bool:
    """Whether they are the first and last values of bands that follow on from each other. The last may be open."""
    if len(low) < 3 or len(low) - len(high) not in (0, 1) or len(set(low)) < len(low):
        return False
    return set(np.sort(low)[1:] - np.sort(high)[: len(low) - 1]) in ({0}, {1})


def _readings(name: str, cells: list[str]) -> list[Key]:
    cells = [cell for cell in cells if not is_missing(cell)]
    try:
        key = read_key(name, cells) if cells else None
    except Ambiguous as error:
        return [Key(name, each.unit, np.array(each.values), cells) for each in error.readings]
    except BadKey:
        return []
    return [key] if key and key.unit not in ("text", "numbered") else []


def about_unkeyed(columns: Mapping[str, list[str]], what: str, value: Any) -> tuple[bool, str | None]:
    """For labelled values that meet a table's rows by position: whether its own labels agree, and how any do not."""
    if not has_labels(value := as_pandas(value)) or is_unnamed_integers(value.index):
        return False, None
    theirs, agree = index_keys(value.index), set()
    for name, cells in columns.items():
        if len(cells) != len(value) or any(map(is_missing, cells)):
            continue
        ours = lenient_key(name, cells)
        for key in theirs:
            rows = find_rows([ours], [key.distinct()])
            same = rows == find_rows([key], [key.distinct()])
            if same.all():
                agree.add(key)
            elif (rows >= 0).all() or (ours.in_time and ours.unit == key.unit):
                row = int(np.argmin(same))
                return False, (
                    f"the rows were paired with {what} by position, so {name} {ours.label(row)} met the "
                    f'value labelled {key.label(row)}. To match them by label, write by = "{name}".'
                )
    return len(agree) == len(theirs), None
