"""The one evaluator: takes rows of parameters and returns what the simulator made of them."""

import contextlib
import math
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration._errors import RunError
from calibration._evaluation.caveats import caveats
from calibration._evaluation.chunks import Arrays, Chunk, Driver, Outcome, Recorder, Reducer, simulate_chunk
from calibration._evaluation.clock import Clock
from calibration._evaluation.code_digest import our_code
from calibration._evaluation.failures import FailureLog
from calibration._evaluation.journal import Journal
from calibration._evaluation.keeper import Keeper
from calibration._evaluation.payloads import Payload
from calibration._evaluation.progress import Progress
from calibration._evaluation.provenance import Provenance
from calibration._evaluation.recorders import OutputRecorder, by_output, unpack_outputs
from calibration._evaluation.runner import Job
from calibration._evaluation.streams import family_key
from calibration._evaluation.workers import WorkerLost, Workers
from simulators._internal import Adapter

_SPARE_BYTES = 2_000_000
_BYTES_A_SECOND = 100_000  # Of simulation: what it is worth to keep proposals at.
_LONGEST_CHUNK_SECONDS = 0.5
_SHORTEST_CHUNK_SECONDS = 0.02
_LARGEST_CHUNK = 20_000
_CHUNK_VALUES = 2_000_000  # In all of a chunk's records, which a worker holds at once.
_KEEPING = ("fit", "simulate", "sweep")  # The labels of a command's main work.
_UNWATCHED = Clock()
_WORKER_LOSSES = 3  # In a row, with no chunk finished between them.


@dataclass(frozen=True)
class Resources:
    """What all the evaluators of one command share."""

    seed: int
    workers: Workers
    progress: Progress
    provenance: Provenance | None = None


class Evaluator(contextlib.AbstractContextManager["Evaluator"]):
    """Results depend on the seed, `label` and the request alone: not on workers, timing or interruptions.

    `serial` keeps all simulations on this machine, one at a time, for searches that ask for few rows at once.
    A folder keeps a costly simulator's runs whole. `keep` can say so of any simulator, or of none.
    `stream` takes the label's place in deciding the random draws.
    """

    def __init__(
        self,
        resources: Resources,
        adapter: Adapter,
        label: str,
        *,
        serial: bool = False,
        keep: bool | None = None,
        stream: str | None = None,
    ) -> None:
        self.progress = resources.progress
        self.seed = resources.seed
        self.simulations = 0
        self.failures = FailureLog()
        self.caveats: list[str] = []
        self._resources = resources
        self._root, self._stream = label, stream or label
        self._adapter = adapter
        self._parallel = resources.workers.several and not serial
        self._here = not self._parallel and not adapter.isolated
        # A user's code starts afresh for each evaluator. Built-in models keep their cached populations.
        self._built_in = adapter.bind().uses_only_rng
        self._lineage = resources.workers.name + ("" if self._built_in else f"-{uuid.uuid4().hex[:8]}")
        self._shared = contextlib.ExitStack()
        self._payloads: dict[Any, Payload] = {}
        self._seconds_each: float | None = None
        self._largest_done = 0
        self.journal = Journal(resources.provenance, adapter, label, self.replay)
        self._kept_bytes = 0
        self.keeper = None
        if keep or (keep is None and self.journal and label in _KEEPING):
            workers = resources.workers.count if self._parallel else 1
            self.keeper = Keeper(resources.provenance, self.journal, adapter, workers, always=bool(keep))

    def __exit__(self, *error: object) -> None:
        if not self._built_in:
            self._resources.workers.supervisor.close()
        self._shared.close()
        self.journal.close()

    @property
    def label(self) -> str:
        return self.journal.label

    def family(self, *name: object) -> int:
        return family_key(self.seed, self._stream + self.label.removeprefix(self._root), *name)

    def rng(self, *name: object) -> np.random.Generator:
        """A generator for the fitter's own draws at one named step."""
        return np.random.default_rng(self.family("own", *name))

    @contextlib.contextmanager
    def step(self, name: object) -> Iterator[None]:
        """Give one of several fits on this evaluator streams of its own."""
        outer, self.journal.label = self.label, f"{self.label}/{name}"
        try:
            yield
        finally:
            self.journal.label = outer

    def as_before(
        self, values: NDArray[np.float64], *name: object, rows: int = 0, however_far: bool = False
    ) -> NDArray[np.float64]:
        """These values, or those that an earlier run had at this step if they differ only by rounding.

        Another kind of CPU gives other last bits, which would make every saved simulation one of other
        parameters. So a fitter passes what it proposes through here, with the number of `rows` to be simulated.
        Proposals are not kept when simulating them again is about as quick as reading them.
        `however_far` is for a fitter that magnifies rounding, and to which any proposals are valid.
        """
        if not self.journal:
            return values
        key = f"{self.family('kept', values.shape, *name):x}"
        for saved in self.journal.kept(key, any_version=however_far):
            if however_far or np.allclose(
                saved.arrays["values"], values, rtol=1e-7, atol=1e-7 * np.abs(values).max(initial=0)
            ):
                self._kept_bytes += values.nbytes
                return saved.arrays["values"]
        worth = _BYTES_A_SECOND * rows * (self._seconds_each or 0)
        if not rows or values.nbytes <= max(worth, _SPARE_BYTES - self._kept_bytes):
            self._kept_bytes += values.nbytes
            self.journal.keep(key, Outcome(0, 0, {"values": values}), any_version=however_far)
        return values

    def outputs(
        self,
        columns: Arrays,
        fixed: Mapping[str, Any],
        family: int,
        streams: NDArray[np.int64],
        recorder: OutputRecorder,
        *,
        expect_failure: bool = False,
    ) -> tuple[Arrays, NDArray[np.bool_]]:
        """The simulator's outputs, with a row for each of `streams`, and which rows succeeded."""
        outcome = self.run(
            columns, fixed, family, streams, recorder, by_output, expect_failure=expect_failure
        )
        succeeded = np.ones(len(streams), dtype=bool)
        succeeded[[row for row, _ in outcome.failures]] = False
        return unpack_outputs(outcome.arrays, len(streams)), succeeded

    def run(
        self,
        columns: Arrays,
        fixed: Mapping[str, Any],
        family: int,
        streams: NDArray[np.int64],
        recorder: Recorder,
        reducer: Reducer,
        *,
        may_batch: bool = False,
        limit: int | None = None,
        expect_failure: bool = False,
    ) -> Outcome:
        """Simulate each row on its own numbered stream, or with `may_batch` in blocks that share one.

        With `limit`, at most that many rows are simulated: the outcome's `stop` says how many.
        A first request that fails whole is an error, unless `expect_failure` says that it is too small to tell.
        """
        varies_options = bool({*columns, *fixed}.intersection(self._adapter.option_names))
        batched = may_batch and not varies_options and self._adapter.bind().batch is not None
        whole = Chunk(0, columns, dict(fixed), family, streams, reducer, batched)
        if isinstance(recorder, Driver):
            whole = replace(whole, batched=recorder.block > 1, block=recorder.block)
        stop = whole.stop
        if limit is not None and limit < stop:
            # A shorter block would draw differently.
            stop = limit - limit % whole.block if whole.batched else limit
        if stop <= 0:
            return Outcome(0, 0)
        key, done = self.journal.finished(whole, recorder, stop)
        request = self.journal.watching(whole.part(0, stop), recorder)
        keeper = None if isinstance(recorder, Driver) else self.keeper
        if keeper:
            done += keeper.recall(request, recorder, _unfinished(done, stop), self.replay)
        self.progress.advance(sum(part.stop - part.start for part in done), replayed=True)
        with contextlib.closing(self._finish(request, recorder, list(done), keeper)) as outcomes:
            for outcome in outcomes:
                self.failures.watch(request, outcome)
                if keeper:
                    keeper.save(request, outcome)
                self.journal.save(key, request, recorder, outcome)
                done.append(outcome)
                self.progress.advance(outcome.stop - outcome.start)
        outcome = Outcome.join(done)
        if not expect_failure or len(outcome.failures) < stop:
            self.failures.watch(request, outcome, last=True)
        self.failures.add(request, outcome)
        if not self.simulations and len(outcome.failures) < stop:
            self.caveats = caveats(self._adapter, columns, fixed)
        self.simulations += stop
        return outcome

    def replay(self, chunk: Chunk, recorder: Recorder) -> Outcome:
        """Run a saved simulation again, outside every count. With no timing to go by, it stays in one process."""
        timing, self._seconds_each = self._seconds_each, None
        outcome = Outcome.join(list(self._finish(chunk, recorder, [])))
        self._seconds_each = timing
        return outcome

    def _finish(
        self, request: Chunk, recorder: Recorder, done: list[Outcome], keeper: Keeper | None = None
    ) -> Any:
        """Yield the outcomes of the rows that `done` lacks."""
        losses = 0
        while unfinished := _unfinished(done, request.stop):
            try:
                with contextlib.closing(self._dispatch(request, recorder, unfinished, keeper)) as outcomes:
                    for outcome in outcomes:
                        rows = outcome.stop - outcome.start
                        self._seconds_each = outcome.seconds / rows
                        self._largest_done = max(self._largest_done, rows)
                        losses = 0
                        done.append(outcome)
                        yield outcome
            except WorkerLost as error:
                losses += 1
                if losses == _WORKER_LOSSES:
                    raise RunError(
                        f"Workers keep dying ({error}). The same command resumes the run."
                    ) from None

    def _dispatch(
        self, request: Chunk, recorder: Recorder, unfinished: list[tuple[int, int]], keeper: Keeper | None
    ) -> Any:
        """Yield outcomes for all the unfinished from the workers, or for their first chunk from this machine."""
        workers = self._resources.workers
        left = sum(stop - start for start, stop in unfinished)
        expected = None if self._seconds_each is None else left * self._seconds_each
        most = min(_CHUNK_VALUES / getattr(recorder, "width", 1), _LARGEST_CHUNK)

        def cut(count: int) -> Iterator[Chunk]:
            for chunk in self._cut(request, unfinished, most, count):
                yield replace(chunk, keep=True) if keeper and keeper.wanted else chunk

        if self._here:
            yield simulate_chunk(self._adapter, recorder, next(cut(1)), _UNWATCHED)
            return
        common = (
            self._payload(self._adapter),
            self._payload(recorder),
            self._lineage,
            self._adapter.timeout,
            our_code(),
        )
        if self._parallel and (workers.worth_using(expected) or (self._built_in and workers.started)):
            if self._built_in:
                workers.supervisor.close()  # Its copy of a population would only take up memory.
            chunks = cut(workers.count)
            yield from workers.run(Job(*common, chunk) for chunk in chunks)
        else:
            yield workers.run_alone(Job(*common, next(cut(1))))

    def _cut(
        self, request: Chunk, unfinished: list[tuple[int, int]], most: float, workers: int
    ) -> Iterator[Chunk]:
        """Chunks sized by the latest timing: short enough to lose, and shrinking so that workers end together."""
        left = sum(stop - start for start, stop in unfinished)
        unit = request.block if request.batched else 1
        for start, stop in unfinished:
            while start < stop:
                size = 1.0
                if self._seconds_each:
                    fair = (
                        left
                        if workers == 1
                        else max(left / (2 * workers), _SHORTEST_CHUNK_SECONDS / self._seconds_each)
                    )
                    size = min(
                        fair,
                        _LONGEST_CHUNK_SECONDS / self._seconds_each,
                        8 * self._largest_done,
                        most,
                    )
                end = min(start + unit * math.ceil(size / unit), stop)
                yield request.part(start, end)
                left, start = left - (end - start), end

    def _payload(self, item: object) -> Payload:
        if item not in self._payloads:
            sharing = self._resources.workers.shared(item, local=not self._parallel)
            self._payloads[item] = self._shared.enter_context(sharing)
        return self._payloads[item]


def _unfinished(done: list[Outcome], stop: int) -> list[tuple[int, int]]:
    edges = [0, *(edge for part in sorted((part.start, part.stop) for part in done) for edge in part), stop]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if start < end]
