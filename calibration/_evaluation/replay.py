"""Tests saved work by running a few of its simulations again.

Most saved simulations are kept only as scores, and rejected ones not at all. So some rows of a request become
witnesses: their parameters and streams are kept, with a signature of their whole record. A witness needs nothing
else of the run that made it, so it can be replayed before any request, under any version of hearthfit.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays, Chunk, Outcome

_SPREAD_ROWS = 8
_MOST_AT_ONCE, _MOST_IN_ALL, _BLOCK_COUNTS_AS = 5, 10, 3
_SECONDS = 0.5  # The first replay is made whatever it costs, and further ones within this.
_FEWEST_REPEATS, _MOST_REPEATS, _REPEAT_SECONDS = 2, 40, 2.0
_FAR_MORE = 5
_ROUNDING = 1e-9


class Verdict(Enum):
    SAME = auto()
    CHANGED = auto()
    UNREPEATABLE = auto()
    FAILURE_GONE = auto()
    UNTESTED = auto()


@dataclass(frozen=True)
class Witness:
    """One saved simulation, or one block of a batch. That of a failure has an empty signature.

    Without `columns`, JSON could not hold its parameters, and they must come from its `request`.
    """

    request: str
    row: int
    streams: list[int]
    family: int
    batched: bool
    columns: dict[str, list[Any]] | None
    fixed: dict[str, Any]
    signature: list[float]
    seconds: float

    def chunk(self, request: Chunk | None) -> Chunk:
        if self.columns is None:
            assert request
            part = request.part(self.row, self.row + len(self.streams))
            columns, fixed = part.columns, part.fixed
        else:
            kind = None if self.batched else object  # So that numbers beside text keep their types.
            columns, fixed = {name: np.array(each, kind) for name, each in self.columns.items()}, self.fixed
        streams = np.array(self.streams)
        return Chunk(
            0, columns, fixed, self.family, streams, _nothing, self.batched, len(streams), watched=()
        )


def _nothing(recorder: object, records: object, rows: NDArray[np.int64]) -> Arrays:
    return {}


def rows_to_watch(request: Chunk) -> tuple[int, ...]:
    """An even spread, and the ends of each parameter's range, where a changed threshold or cap shows."""
    if request.batched:  # The first block of each chunk spans the range.
        return ()
    numbers = [values for values in request.columns.values() if values.dtype.kind in "biuf"]
    ends = (int(end(values)) for values in numbers for end in (np.argmin, np.argmax))
    return (*np.linspace(0, request.stop - 1, _SPREAD_ROWS).astype(int).tolist(), *ends)


def witnesses_of(key: str, request: Chunk, outcome: Outcome) -> Iterator[Witness]:
    size = request.block if request.batched else 1
    for row, signature in outcome.signatures.items():
        if row % size:
            continue
        part = request.part(row, min(row + size, request.stop))
        columns = {name: values.tolist() for name, values in part.columns.items()}
        values = [*part.fixed.values(), *(value for each in columns.values() for value in each)]
        plain = all(value is None or isinstance(value, int | float | str) for value in values)
        seconds = outcome.seconds * len(part.streams) / (outcome.stop - outcome.start)
        given: tuple[Any, Any] = (columns, part.fixed) if plain else (None, {})
        yield Witness(key, row, part.streams.tolist(), part.family, part.batched, *given, signature, seconds)


class Replays:
    """One simulator's allowance of replays in a command: a few, or one if it is costly."""

    def __init__(self) -> None:
        self.simulations = 0
        self._turns, self._seconds, self._most_saved = 0, 0.0, 0

    def verify(self, witnesses: Sequence[Witness], saved: int, run: Callable[[Witness], Outcome]) -> Verdict:
        """Whether `run` gives what these witnesses of `saved` simulations gave.

        It is UNTESTED if the allowance is spent. But a small step, such as a trial run, never speaks for a large one.
        """
        owed = saved >= _FAR_MORE * self._most_saved
        verdict, most = Verdict.UNTESTED, min(self._turns + _MOST_AT_ONCE, _MOST_IN_ALL)
        worked = self.simulations or any(witness.signature for witness in witnesses)
        each = float(np.median([witness.seconds for witness in witnesses] or 0))
        for witness in _most_telling(witnesses):
            if not owed and (self._turns >= most or self._seconds + each > _SECONDS):
                break
            owed, self._most_saved = False, max(self._most_saved, saved)
            self._turns += _BLOCK_COUNTS_AS if witness.batched else 1
            self._seconds += each
            if (now := self._signature(witness, run)) is None:
                continue
            if _same(now, witness.signature):
                verdict = Verdict.SAME if verdict == Verdict.UNTESTED else verdict
            elif worked and not witness.signature:  # Its cause may have been passing, such as a full disk.
                verdict = Verdict.FAILURE_GONE
            else:
                return Verdict.CHANGED if self._repeats(witness, now, run) else Verdict.UNREPEATABLE
        return verdict

    def _signature(self, witness: Witness, run: Callable[[Witness], Outcome]) -> list[float] | None:
        """None after a timeout or a crash, which may be the machine's doing."""
        self.simulations += len(witness.streams)
        return run(witness).signatures.get(0)

    def _repeats(self, witness: Witness, first: list[float], run: Callable[[Witness], Outcome]) -> bool:
        """Whether it keeps giving its new answer. Small counts often agree by chance, so once is too few."""
        began = time.monotonic()
        for done in range(_MOST_REPEATS):
            if done >= _FEWEST_REPEATS and time.monotonic() - began > _REPEAT_SECONDS:
                break
            if (again := self._signature(witness, run)) is not None and not _same(again, first):
                return False
        return True


def _same(first: Sequence[float], second: Sequence[float]) -> bool:
    return len(first) == len(second) and np.allclose(first, second, rtol=_ROUNDING, atol=0)


def _most_telling(witnesses: Sequence[Witness]) -> Iterator[Witness]:
    """The latest with a result of its own, then any failure, then each time the farthest from those so far.

    The latest are nearest to the answer. A result that many share, as outbreaks that died out do, shows little.
    """
    shared = Counter(tuple(each.signature) for each in witnesses)
    worked = sorted(
        (each for each in reversed(witnesses) if each.signature),
        key=lambda each: shared[tuple(each.signature)],
    )
    failed = [each for each in witnesses if not each.signature][-1:]
    places = _places(worked)
    distances = np.full(len(worked), np.inf)
    for turn in range(len(worked)):
        chosen = int(np.argmax(distances))
        yield worked[chosen]
        yield from () if turn else failed
        distances = np.minimum(distances, np.abs(places - places[chosen]).sum(axis=1))
        distances[chosen] = -1
    yield from () if worked else failed


def _places(witnesses: Sequence[Witness]) -> NDArray[np.float64]:
    """The rank of each witness in each parameter."""
    points = [{name: values[0] for name, values in (each.columns or {}).items()} for each in witnesses]
    ranks: list[NDArray[Any]] = [np.zeros(len(points))]
    for name in dict.fromkeys(name for point in points for name in point):
        values = [point.get(name) for point in points]
        sortable: list[Any] = (
            values if all(isinstance(each, int | float) for each in values) else [*map(repr, values)]
        )
        ranks.append(np.unique(sortable, return_inverse=True)[1])
    return np.column_stack(ranks)
