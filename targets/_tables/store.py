"""A file's cells as text: row by row as they are parsed, then by column in about the space of the file."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from targets._tables.cells import clean

SPREADSHEET = "xlsx"
"""Stands for the delimiter of any source whose cells have types of their own."""

_CELLS_AT_ONCE = 50_000
_SPACE = re.compile(r"\s")

Row = tuple[int, list[str]]
"""A row's number as an editor or spreadsheet shows it, and its cells."""


@dataclass
class Extras:
    """What a file says about its cells beside their text. Columns go by position."""

    labels: dict[int, dict[str, str]] = field(default_factory=dict)
    """Stata's and SPSS's names for a column's values."""
    unsaved: dict[int, dict[int, str]] = field(default_factory=dict)
    """By column and row, the address of each formula that has no saved value."""
    typed_as_text: dict[int, set[str]] = field(default_factory=dict)
    """By column, the text cells that hold a point or a comma. In a file with types, any others are numbers."""
    unread: dict[int, str] = field(default_factory=dict)
    """Why a column could not be read, which matters only if it is used."""
    doubts: dict[int, str] = field(default_factory=dict)
    """The rest of a warning about a column, if it is used."""
    merged: dict[int, set[int]] = field(default_factory=dict)
    """By column, the rows that take their value from a merged cell above."""
    units: dict[int, str] = field(default_factory=dict)
    """Of each column of R's difftime."""
    coarse: dict[int, int] = field(default_factory=dict)
    """By column, the position of the first 32-bit float that is too large to keep its last digit."""


@dataclass(frozen=True)
class Grid:
    """One way to read a file: with one delimiter, or one sheet of a workbook."""

    delimiter: str
    rows: Iterator[Row]
    extras: Extras = field(default_factory=Extras)
    header_first: bool = False
    """Whether the format itself says that the first row names the columns."""


class Store:
    """Each column is a few long strings, since a string for each cell would take ten times the space."""

    def __init__(self, rows: Iterable[Row], width: int, extras: Extras | None = None) -> None:
        self.extras = extras or Extras()
        self._chunks: list[list[str]] = [[] for _ in range(width)]
        numbers, rows = [np.zeros(0, np.int64)], iter(rows)
        while batch := list(islice(rows, 1 + _CELLS_AT_ONCE // max(width, 1))):
            numbers.append(np.array([number for number, _ in batch], np.int64))
            columns = zip_longest(*(cells for _, cells in batch), fillvalue="")
            for chunks in self._chunks:
                chunks.append(_pack(next(columns, [""] * len(batch))))
        self.row_numbers: NDArray[np.int64] = np.concatenate(numbers)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def chunks(self, at: int) -> Iterator[list[str]]:
        """A column's cleaned cells, some thousands at a time."""
        return (chunk.split("\0") for chunk in self._chunks[at])

    def find(self, at: int, pattern: re.Pattern[str], clues: Sequence[str]) -> Iterator[tuple[int, str]]:
        """The position and text of a column's cells that match. Each such cell holds one of the clues."""
        start = 0
        for chunk in self._chunks[at]:
            lower = chunk.lower()
            if any(clue in lower for clue in clues):
                cells = chunk.split("\0")
                found = set(filter(pattern.fullmatch, set(cells)))
                yield from ((index, cell) for index, cell in enumerate(cells, start) if cell in found)
            start += chunk.count("\0") + 1

    def is_empty(self, at: int) -> bool:
        return not any(chunk.strip("\0") for chunk in self._chunks[at])

    def with_marks(self) -> Iterator[str]:
        """The cells, of any column, that may show which decimal mark the file uses."""
        for chunks in self._chunks:
            for chunk in chunks:
                if "." in chunk or "," in chunk:
                    yield from set(chunk.split("\0"))


def _pack(cells: Sequence[str]) -> str:
    packed = "\0".join(cells)
    if not packed.isascii() or _SPACE.search(packed) or packed.count("\0") >= len(cells):
        packed = "\0".join([clean(cell.replace("\0", "")) for cell in cells])
    return packed
