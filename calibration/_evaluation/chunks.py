"""Simulates a run of consecutive parameter rows. This is the part that runs on a worker."""

import sys
import time
import traceback
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.clock import Clock
from calibration._evaluation.streams import (
    GlobalGenerators,
    Words,
    generator,
    seed_globals,
    seed_numba,
    stream_words,
)
from calibration._evaluation.whole_outputs import Packer, each_run
from simulators._internal import Adapter, Bound
from targets._internal import BadOutput

Arrays = dict[str, NDArray[Any]]
Packed = tuple[dict[str, Any], list[int] | None]
Call = tuple[int, Words, dict[str, Any]]  # A row, its stream and its parameters.
Simulate = Callable[[dict[str, Any], Words], Any]

BLOCK = 250
"""Rows in one call of `simulate_batch`. They share a stream, so changing this changes seeded results."""

_SIGNATURE_SUMS = 64
_OUR_FRAMES = (
    str(Path(__file__).parent),
    *(
        str(Path(__file__).parents[2] / name)
        for name in ("simulators/_adapter.py", "simulators/_signature.py", "simulators/_stepwise.py")
    ),
)


class Recorder(Protocol):
    """Takes what is needed from a simulation's outputs. Raises BadOutput if they cannot be used."""

    def record(self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False) -> Any: ...

    def gather(self, records: Sequence[Any]) -> tuple[Any, dict[int, str]]:
        """The usable records together, and a message for the position of each that holds NaN."""


class Driver(ABC):
    """A recorder that runs the model itself, as a particle filter does. It takes `block` rows at a time."""

    block: int

    @abstractmethod
    def drive(self, bound: Bound, params: dict[str, Any], rng: np.random.Generator, batch: bool) -> Any:
        """The record of one row of parameters, or with `batch` a record for each of many."""


class Reducer(Protocol):
    """Turns gathered records into what is sent back: arrays that join along their first axis."""

    def __call__(self, recorder: Any, records: Any, rows: NDArray[np.int64], /) -> Arrays: ...


@dataclass(frozen=True)
class Chunk:
    """Rows `start` to `stop` of a request. `streams` numbers each row's stream within `family`.

    Unless `watched` is None, those rows and the chunk's first get a signature. With `keep`, the whole outputs
    come back too.
    """

    start: int
    columns: Arrays
    fixed: dict[str, Any]
    family: int
    streams: NDArray[np.int64]
    reducer: Reducer
    batched: bool
    block: int = BLOCK
    watched: tuple[int, ...] | None = None
    keep: bool = False

    @property
    def stop(self) -> int:
        return self.start + len(self.streams)

    def part(self, start: int, stop: int) -> "Chunk":
        rows = slice(start - self.start, stop - self.start)
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, start=start, columns=columns, streams=self.streams[rows])


@dataclass
class Outcome:
    """What became of some rows. `examples` holds the first row and message for each cause of trouble."""

    start: int
    stop: int
    arrays: Arrays = field(default_factory=dict)
    failures: list[tuple[int, str]] = field(default_factory=list)
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    seconds: float = 0.0
    signatures: dict[int, list[float]] = field(default_factory=dict)
    outputs: dict[int, tuple[dict[str, Any], list[int] | None, int | None]] = field(default_factory=dict)
    """For each row that is kept: a `Run`'s outputs, state and batch."""

    def fail(self, row: int, cause: str, message: str) -> None:
        self.failures.append((row, cause))
        self.note(row, cause, message)

    def fail_with(self, row: int, error: BaseException) -> None:
        cause = error.cause if isinstance(error, BadOutput) else "exception"
        self.fail(row, cause, "" if cause in self.examples else _describe(error))

    def note(self, row: int, cause: str, message: str) -> None:
        self.examples[cause] = min(self.examples.get(cause, (row, message)), (row, message))

    @classmethod
    def join(cls, parts: Sequence["Outcome"]) -> "Outcome":
        if len(parts) == 1:
            return parts[0]
        parts = sorted(parts, key=lambda part: part.start)
        whole = cls(parts[0].start, parts[-1].stop, seconds=sum(part.seconds for part in parts))
        pieces: dict[str, list[NDArray[Any]]] = {}
        for part in parts:
            whole.failures += part.failures
            whole.signatures |= part.signatures
            whole.outputs |= part.outputs
            for name, values in part.arrays.items():
                pieces.setdefault(name, []).append(values)
            for cause, (row, message) in part.examples.items():
                whole.note(row, cause, message)
        whole.arrays = {name: np.concatenate(values) for name, values in pieces.items()}
        return whole


def simulate_chunk(adapter: Adapter, recorder: Recorder, chunk: Chunk, clock: Clock) -> Outcome:
    began = time.perf_counter()
    outcome = Outcome(chunk.start, chunk.stop)
    run = _Run(adapter, recorder, outcome, clock, Packer() if chunk.keep else None)
    if chunk.batched:
        seeds = stream_words(chunk.family ^ 1, chunk.streams[:: chunk.block])
        for start, seed in zip(range(chunk.start, chunk.stop, chunk.block), seeds, strict=True):
            run.batch(chunk, range(start, min(start + chunk.block, chunk.stop)), seed)
    else:
        run.singly(chunk)
    clock.stop()
    if adapter.must_repeat():
        return simulate_chunk(adapter, recorder, chunk, clock)
    gather_into(outcome, run.records, recorder, chunk)
    outcome.seconds = time.perf_counter() - began
    return outcome


def gather_into(outcome: Outcome, made: Sequence[Any], recorder: Recorder, chunk: Chunk) -> None:
    """Reduce the records of the rows that have not failed. Those that hold NaN fail here."""
    if made:
        records, unusable = recorder.gather(made)
        rows = np.delete(
            np.arange(chunk.start, chunk.stop), [row - chunk.start for row, _ in outcome.failures]
        )
        for position, message in unusable.items():
            outcome.fail(int(rows[position]), "nan", message)
        rows = np.delete(rows, list(unusable))
        if len(rows):
            outcome.arrays = chunk.reducer(recorder, records, rows)
    outcome.failures.sort()


@dataclass
class _Run:
    adapter: Adapter
    recorder: Recorder
    outcome: Outcome
    clock: Clock
    pack: Packer | None
    records: list[Any] = field(default_factory=list)
    packed: list[Packed] | None = None
    """The outputs of the latest call, if they are kept."""

    def __post_init__(self) -> None:
        self.driver = self.recorder if isinstance(self.recorder, Driver) else None
        self.timed = self.adapter.timeout is not None

    def singly(self, chunk: Chunk) -> None:
        template, count = dict.fromkeys(chunk.columns) | chunk.fixed, len(chunk.streams)
        varied = {name: values.tolist() for name, values in chunk.columns.items() if name not in chunk.fixed}
        rows, words = range(chunk.start, chunk.stop), stream_words(chunk.family, chunk.streams)
        options = [name for name in self.adapter.option_names if name in template]
        watched = () if chunk.watched is None else {chunk.start, *chunk.watched}
        shared, outcome = GlobalGenerators(count), self.outcome
        bound = None if options else self.adapter.bind()
        unseeded = bound and self._simulator(bound, batch=False)

        def calls(stretch: slice) -> Iterator[Call]:
            points = [template.copy() for _ in rows[stretch]]
            for name, values in varied.items():  # By column, which is quicker than building each dict.
                for point, value in zip(points, values[stretch], strict=True):
                    point[name] = value
            return zip(rows[stretch], words[stretch], points, strict=True)

        def seeded(params: dict[str, Any], seed: Words) -> Any:
            own = bound or self.adapter.bind({name: params.pop(name) for name in options})
            simulate = unseeded or self._simulator(own, batch=False)
            if own.uses_only_rng:
                return simulate(params, seed)
            return shared.seeded(seed, simulate, params, seed)

        for stretch in shared.stretches():
            if unseeded and shared.only_watched and not self.pack:
                records, failures, examples = len(self.records), len(outcome.failures), dict(outcome.examples)
                has_numba = "numba" in sys.modules
                self._each(_seeding_numba(unseeded) if has_numba else unseeded, calls(stretch), watched)
                if shared.in_step() and has_numba == ("numba" in sys.modules):
                    continue
                self.records[records:], outcome.failures[failures:], outcome.examples = [], [], examples
            self._each(seeded, calls(stretch), watched)

    def _each(self, simulate: Simulate, calls: Iterator[Call], watched: Collection[int]) -> None:
        start, keep = self.clock.start if self.timed else self.clock.start_untimed, self.records.append
        for row, seed, params in calls:
            start(row)
            try:
                keep(simulate(params, seed))
            except (Exception, SystemExit) as error:
                self.outcome.fail_with(row, error)
            if self.packed:
                self.outcome.outputs[row], self.packed = (*self.packed[0], None), None
            if row in watched:
                failed = self.outcome.failures and self.outcome.failures[-1][0] == row
                self.outcome.signatures[row] = [] if failed else signature(self.records[-1])

    def batch(self, chunk: Chunk, block: range, seed: Words) -> None:
        count, rows = len(block), slice(block.start - chunk.start, block.stop - chunk.start)
        params = {name: values[rows].copy() for name, values in chunk.columns.items()}
        params |= {name: np.full(count, value) for name, value in chunk.fixed.items()}
        self.clock.start(block.start)
        try:
            bound = self.adapter.bind()
            if not bound.uses_only_rng:
                seed_globals(seed)
            records = self._simulator(bound, batch=True)(params, seed)
            if len(records) != count:
                raise BadOutput("shape", f"An output has {len(records)} rows for {count} rows of parameters.")
        except (Exception, SystemExit) as error:
            self.packed = None
            if not self.driver:
                self.outcome.note(block.start, "batch", _describe(error))
        else:
            for row, kept in enumerate(self.packed or (), block.start):
                self.outcome.outputs[row] = (*kept, block.start)
            self.packed = None
            self.records.append(records)
            if chunk.watched is not None and block.start == chunk.start:
                self.outcome.signatures[block.start] = signature(records)
            return
        # One bad row must not cost the others, and only single calls can tell which it is.
        self.singly(chunk.part(block.start, block.stop))

    def _simulator(self, bound: Bound, *, batch: bool) -> Simulate:
        """What takes parameters and a stream to a record. All that is the same for each call is settled here."""
        vectors = self.adapter.vectors if bound.model is None else None
        call, record = bound.batch if batch and bound.batch else bound.call, self.recorder.record
        driver, pack, timed = self.driver, self.pack, self.timed

        def simulate(params: dict[str, Any], seed: Words) -> Any:
            count = len(next(iter(params.values()))) if batch and pack else None
            if vectors:
                _join_vectors(params, vectors)
            rng = generator(seed)
            if driver:
                return driver.drive(bound, params, rng, batch)
            outputs = call(params, rng)
            if type(outputs) is not dict and not hasattr(outputs, "keys"):
                raise BadOutput(
                    "shape", f"The simulator must return a dict of outputs, not {type(outputs).__name__}."
                )
            if timed:
                self.clock.scoring()
            if pack:
                self.packed = _packed(pack, outputs, rng, count)
            return record(outputs, rng, batch)

        return simulate


def _seeding_numba(simulate: Simulate) -> Simulate:
    """numba's generators cannot be watched, so they are seeded for every call."""

    def seeded(params: dict[str, Any], seed: Words) -> Any:
        seed_numba(seed)
        return simulate(params, seed)

    return seeded


def _packed(pack: Packer, outputs: Any, rng: np.random.Generator, count: int | None) -> list[Packed]:
    """The outputs of one call, or of each of a batch of `count`, as they are kept."""
    state = rng.bit_generator.state
    if count is None:
        packed: list[Packed] = [
            (pack(outputs), [state["state"]["state"], state["has_uint32"], state["uinteger"]])
        ]
    else:
        packed = [(pack(each), None) for each in each_run(outputs, count)]
    rng.bit_generator.state = state  # An output that is made on demand draws from it.
    return packed


def signature(record: Any) -> list[float]:
    """A few sums that stand for a record. Unlike a hash, they can be compared to within rounding."""
    if isinstance(record, Mapping):
        named = sorted(record.items())
        return [number for name, value in named for part in (name, value) for number in signature(part)]
    values = np.ravel(record)
    if values.dtype.kind not in "biuf":
        return [float(zlib.crc32(repr(values.tolist()).encode()))]
    # On this scale no value hides the others in its sum, and weights tell their order.
    scaled = np.nan_to_num(np.arcsinh(values.astype(float)), nan=800, posinf=900, neginf=-900)
    place = np.arange(len(values))
    sums = np.bincount(place % _SIGNATURE_SUMS, scaled * (2 + np.sin(place))).tolist()
    return [len(values), *sums, *(signature(record.labels) if hasattr(record, "labels") else ())]


def _join_vectors(params: dict[str, Any], vectors: Mapping[str, list[str]]) -> None:
    """Join each vector's elements into one array. In a batch, it has a row for each simulation."""
    for name, elements in vectors.items():
        params[name] = np.array([params.pop(element) for element in elements]).T


def _describe(error: BaseException) -> str:
    """The message, or for an exception the user's own part of the traceback."""
    if isinstance(error, BadOutput):
        return str(error)
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_OUR_FRAMES)]
    return "".join(report.format()).rstrip()[-6000:]
