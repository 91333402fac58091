"""Signs that the rows which share an identifier are not one household."""

from collections import Counter
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from targets._errors import DataError
from targets._sampling.read import CLUSTER
from targets._survey.column_checks import (
    AREA,
    Codes,
    count_distinct,
    doubt,
    file_names,
    numbered,
    paired,
    searchable,
    spare,
    varies_within,
)
from targets._tables.cells import is_missing
from targets._tables.mapping import IGNORE, columns_line
from targets._tables.reading import some, unused_column
from targets._tables.table import Table
from targets._tables.value_checks import GAP_CODES, gap_codes

_FEWEST = 5
"""Households, or rows, below which a pattern may well be chance."""


def check_households(table: Table, home: Codes) -> None:
    """Questions identifiers that start again in each cluster, that mean unknown, or whose rows lie apart."""
    doubts = len(table._reading.doubts)
    _warn_of_unknown(table)
    _check_clusters(table, home)
    if len(table._reading.doubts) == doubts:
        _show_scattered(table, home)


def _starts(codes: Codes) -> NDArray[np.bool_]:
    """Whether each row differs from the one above."""
    return np.r_[True, codes[1:] != codes[:-1]]


def _lie_together(codes: Codes) -> bool:
    return bool(_starts(codes).sum() == count_distinct(codes))


def _warn_of_unknown(table: Table) -> None:
    if set(map(str, GAP_CODES)).isdisjoint(table._each("household")):
        return
    cells = table._each("household")
    values = np.fromiter((float(c) if c.removeprefix("-").isdecimal() else 0 for c in cells), float)
    for code in gap_codes(values)[:1]:
        rows = np.flatnonzero(values == code)
        if code < 0 or (len(rows) > 1 and count_distinct(values.astype(np.int64)) > _FEWEST):
            table.warn(
                f"household is {code:.0f}, and its {len(rows):,} rows were read as one household. "
                "If that means unknown, fill it in or remove the rows.",
                int(rows[0]),
            )


def _check_clusters(table: Table, home: Codes) -> None:
    """Household numbers that start again in each cluster would merge households."""
    shared, together = np.count_nonzero(np.bincount(home) > 1), _lie_together(home)
    lines = _line_numbers(table)
    repeated = [line for line in lines if count_distinct(paired(home, line)) < len(home)]
    named, clusters = spare(table, AREA), spare(table, CLUSTER)
    told_apart = len(lines) > len(repeated)  # Some column numbers each household's members just once.
    suspect = not told_apart and (repeated or (not together and 2 * _starts(home).sum() <= len(home)))
    others = searchable(table) if suspect else []
    found = []
    for name in dict.fromkeys(named + others):
        place = numbered(table, name)
        split = int(varies_within(home, place).sum())
        if split and any(map(is_missing, table._distinct(name))):  # Some forms give it for the head alone.
            known = np.fromiter((not is_missing(cell) for cell in table._each(name)), bool, len(table))
            split = int(varies_within(home[known], place[known]).sum()) if known.any() else 0
        if not split:
            continue
        unit = np.unique(paired(home, place), return_inverse=True)[1]
        most = 2 * split > shared
        shown = any(_numbers_members(unit, line) for line in repeated) or (most and _in_blocks(home, place))
        # Such as the site of a swab, which changes back and forth among the members of one household.
        of_people = told_apart or (together and name not in clusters and not _lie_together(unit))
        if (shown or name in named) and (not of_people or (name in named and not together)):
            certain = name in clusters and most and (shown or not together or _lie_together(place))
            found.append((not certain, name not in named, _starts(place).sum(), name, split))
    for uncertain, _, _, name, split in sorted(found)[:1]:
        both = [name, *file_names(table, "household")]
        finding = f"{split:,} of the household identifiers occur under more than one of its values"
        message = unused_column(name, f"{finding}, so they may be different households", "household", both)
        if not uncertain:
            raise DataError(f"{table.name}: {message.replace('was ignored', 'is not in use')}")
        doubt(table, name, message)


def _line_numbers(table: Table) -> list[Codes]:
    """The columns that could count 1, 2, 3, ... within households: no number is commoner than the one before."""
    found = []
    for name in searchable(table):
        if not all(cell.isdecimal() and len(cell) < 3 for cell in islice(table._each(name), 50)):
            continue
        counts = Counter(table._each(name))
        sizes = [counts[str(line)] + counts[f"0{line}"] for line in range(1, len(counts) + 1)]
        if sum(sizes) == len(table) >= sizes[0] + _FEWEST and sizes[0] > 1 and sizes == sorted(sizes)[::-1]:
            found.append(np.fromiter(map(int, table._each(name)), np.int64, len(table)))
    return found


def _numbers_members(unit: Codes, line: Codes) -> bool:
    """Whether no number repeats within a unit, and nearly every unit has a number 1."""
    return unit.max() < 1.1 * np.count_nonzero(line == 1) and count_distinct(paired(unit, line)) == len(unit)


def _in_blocks(home: Codes, place: Codes) -> bool:
    """Whether the file lists several places in turn, and whole households in each.

    Two blocks are as likely to be the adults and then the children.
    """
    starts, moves = _starts(home), _starts(place)
    whole = 10 * (moves & ~starts).sum() <= moves.sum() and 2 * starts.sum() <= len(home)
    return bool(whole and place.max() >= 2 and _lie_together(place))


def _show_scattered(table: Table, home: Codes) -> None:
    """In a file that lists households in turn, a row far from the rest of its household may not belong to it."""
    starts = _starts(home)
    places = np.bincount(home[starts])
    if places.max() == 1 or len(places) < _FEWEST or 2 * starts.sum() > len(home):
        return
    run = np.cumsum(starts)
    first = np.full(len(places), run[-1])
    np.minimum.at(first, home, run)
    apart = run != first[home]
    worst = np.flatnonzero(starts & (home == home[places[home].argmax()]))
    finding = (
        f"the rows of {np.count_nonzero(places > 1):,} of the households lie apart, as those of household "
        f"{table._cell('household', int(worst[0]))} do (rows {some(map(str, table._store.row_numbers[worst]), 6)})"
    )
    row = int(apart.argmax())
    for name in searchable(table) if _FEWEST <= apart.sum() <= len(home) / 5 else ():
        keys = table._keys(name)
        if ((keys == keys[row]) == apart).all():
            problem = (
                f"{finding}. The {apart.sum():,} later rows, and no others, have {name} = "
                f"{table._cell(name, row) or 'blank'}, and each was counted as a person. If that marks deleted "
                f"records, remove them. If not, write {columns_line(IGNORE, name)}."
            )
            return doubt(table, name, problem)
    table._assume(f"{finding}. Rows that share an identifier were read as one household.")
