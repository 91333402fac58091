"""Which row a child process is simulating, and since when, in memory that its supervisor can read."""

import math
import mmap
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

_SCORING_SECONDS = 60.0


class Clock:
    """Given a folder, it is shared with every other clock of that folder."""

    def __init__(self, folder: str | None = None) -> None:
        if folder is None:
            self._memory = mmap.mmap(-1, 16)
        else:
            with Path(folder, "clock").open("a+b") as file:
                file.write(bytes(16 - file.tell()))
                file.flush()
                self._memory = mmap.mmap(file.fileno(), 16)
        self._cells = memoryview(self._memory).cast("d")
        self.start_untimed: Callable[[int], None] = partial(self._cells.__setitem__, 0)
        """As `start`, at a quarter of the cost, for a simulator with no timeout."""

    @property
    def row(self) -> int:
        """-1 between simulations."""
        return int(self._cells[0])

    def start(self, row: int) -> None:
        self._cells[1], self._cells[0] = time.monotonic(), row

    def stop(self) -> None:
        self._cells[0] = -1

    def pause(self) -> None:
        self._cells[1] = math.inf

    def restart(self) -> None:
        self._cells[1] = time.monotonic()

    def scoring(self) -> None:
        """A timeout is for the simulator. Comparing its outputs may have to import a library, or may hang."""
        self._cells[1] += _SCORING_SECONDS

    def overdue(self, timeout: float) -> int | None:
        """The row that has run for longer than this, if any."""
        row, began = self.row, self._cells[1]
        return row if row >= 0 and time.monotonic() - began > timeout and row == self.row else None

    def close(self) -> None:
        self._cells.release()
        self._memory.close()
