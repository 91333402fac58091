"""Holds a sweep's outputs on disk as its blocks go by, so that they can be analysed one at a time."""

from collections.abc import Hashable, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray


class Store:
    """Columns of numbers in a scratch file. A column is NaN in any block that lacks it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._blocks: list[tuple[int, int, dict[Hashable, int]]] = []

    def add(self, columns: Mapping[Any, Any], count: int) -> None:
        places = {key: at for at, key in enumerate(columns)}
        if self._blocks and places == self._blocks[-1][2]:
            places = self._blocks[-1][2]
        self._blocks.append((self._file.seek(0, 2), count, places))
        for column in columns.values():
            self._file.write(np.asarray(column, dtype=float).tobytes())

    def __getitem__(self, key: Hashable) -> NDArray[np.float64]:
        """The column's value in every run, with NaN for what is not finite."""
        column, done = np.full(sum(count for _, count, _ in self._blocks), np.nan), 0
        for start, count, places in self._blocks:
            if key in places:
                self._file.seek(start + 8 * count * places[key])
                column[done : done + count] = np.frombuffer(self._file.read(8 * count))
            done += count
        column[np.isinf(column)] = np.nan
        return column
