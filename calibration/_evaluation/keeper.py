"""Keeps costly simulations whole, and answers requests from them when another version of hearthfit scored them."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration._evaluation.chunks import Chunk, Outcome, Recorder, signature
from calibration._evaluation.code_digest import our_code
from calibration._evaluation.journal import Journal, simulator_contents
from calibration._evaluation.provenance import Provenance, machine
from calibration._evaluation.replay import Witness
from calibration._evaluation.rescoring import rescore
from calibration._evaluation.streams import generator, stream_words
from results._internal import Run, encode_runs, json_ready
from simulators._internal import Adapter
from targets._internal import Check, noted, read_bytes

MOST_BYTES = 500_000_000
COSTLY_SECONDS = 0.01
_TIMED_RUNS = 30
_WITNESSES = 200

Replay = Callable[[Chunk, Recorder], Outcome]


class Keeper:
    """Keeps every run if `always`, and otherwise unless the first few show the simulator to be quick.

    It decides once. Keeping each run by its own time would keep the large outbreaks and lose the small ones.
    Without `provenance` there is no folder, and the runs stay in memory.
    """

    def __init__(
        self, provenance: Provenance | None, journal: Journal, adapter: Adapter, workers: int, *, always: bool
    ) -> None:
        self.wanted, self._decided, self._full = True, always, False
        self._provenance, self._adapter, self._warming = provenance, adapter, workers
        self._held: list[Run] = []
        self._older: dict[str, Run] = {}
        self._count = self._bytes = self._timed = 0
        self._seconds = 0.0
        if provenance:
            checkpoint, self._origin = provenance.checkpoint, journal.origin_of_runs()
            self._tag, makers = self._origin.prefix, checkpoint.notes("maker")
            self._count, self._bytes = checkpoint.runs_size(self._tag)
            self._decided |= self._count > 0
            if any(each["tag"] == self._tag and each["code"] != our_code() for each in makers):
                self._older = {_key(run.stream, run.params): run for run in checkpoint.runs(self._tag)}
                provenance.rescoring = bool(self._older)
            maker = maker_of(adapter, self._origin.contents) | {"tag": self._tag}
            if makers[-1:] != [maker]:
                checkpoint.note("maker", maker)

    def runs(self) -> list[Run]:
        return self._provenance.checkpoint.runs(self._tag) if self._provenance else self._held

    def save(self, request: Chunk, outcome: Outcome) -> None:
        """Takes the outputs from the outcome of a chunk that was told to keep them."""
        if self.wanted:
            runs = runs_of(request.part(outcome.start, outcome.stop), outcome, self._adapter)
            blob = encode_runs(runs)
            self._full = self._bytes + len(blob) > MOST_BYTES
            self.wanted = not self._full
            if self.wanted:
                self._count, self._bytes = self._count + len(runs), self._bytes + len(blob)
                if self._provenance:
                    self._provenance.checkpoint.save_runs(self._tag, _request(request), len(runs), blob)
                else:
                    self._held += runs
                self._time(outcome)
        outcome.outputs = {}

    def _time(self, outcome: Outcome) -> None:
        self._warming -= 1  # A worker's first run may import or compile.
        if self._decided or self._warming >= 0:
            return
        self._timed, self._seconds = (
            self._timed + outcome.stop - outcome.start,
            self._seconds + outcome.seconds,
        )
        if self._timed >= _TIMED_RUNS:
            self._decided, self.wanted = True, self._seconds > 0.8 * COSTLY_SECONDS * self._timed
            if self._provenance and not self.wanted:
                self._provenance.checkpoint.drop_runs(self._tag)

    def recall(
        self, request: Chunk, recorder: Recorder, spans: list[tuple[int, int]], replay: Replay
    ) -> Iterator[Outcome]:
        """The outcomes of those rows in `spans` whose outputs are kept. Raises SetAside if they no longer hold."""
        if not self._older or not self._provenance:
            return
        for start, stop in spans:
            part = request.part(start, stop)
            found = [
                self._older.get(_key((part.family, stream), params))
                for stream, params in zip(part.streams.tolist(), _params(part), strict=True)
            ]
            if request.batched and not all(found):
                continue
            for kept, group in itertools.groupby(enumerate(found, start), lambda pair: bool(pair[1])):
                if kept:
                    rows, runs = zip(*group, strict=True)
                    self._verify(self._provenance, replay)
                    self._provenance.reused(self._origin, f"{_request(request)} {rows[0]}", len(rows))
                    yield rescore(self._adapter, recorder, request.part(rows[0], rows[-1] + 1), runs)

    def _verify(self, provenance: Provenance, replay: Replay) -> None:
        if not provenance.verified(self._origin):
            witnesses, run = witnesses_among(list(self._older.values()), replay)
            provenance.verify_by(self._origin, witnesses, len(self._older), run)

    @property
    def checks(self) -> list[Check]:
        message = (
            f"Only the first {self._count:,} runs are kept whole, since they fill the limit of "
            f"{MOST_BYTES / 1e6:,.0f} MB. The result uses them all. To keep more, return smaller outputs."
        )
        return noted("runs-not-kept", "model", message) if self._full else []


def maker_of(adapter: Adapter, contents: Mapping[str, str] | None = None) -> dict[str, Any]:
    """What made some runs, in the form in which a study that reuses them is compared with it."""
    contents = dict(contents or simulator_contents(adapter))
    options = {}
    for name, value in adapter.options.items():
        digest, plain = contents.pop(f"the option {name}"), json_ready(value) if np.isscalar(value) else None
        options[name] = (
            {"digest": _sha(value) if isinstance(value, Path) else digest} if plain is None else plain
        )
    named = [value for value in adapter.options.values() if isinstance(value, Path)]
    files = {path.name: _sha(path) for path in adapter.inputs if path not in named}
    return {
        "simulator": contents | files,
        "options": options,
        "spare": sorted(adapter.spare),
        "code": our_code(),
        "machine": list(machine()),
    }


def _sha(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest() if path.is_file() else path.name


def runs_of(chunk: Chunk, outcome: Outcome, adapter: Adapter) -> list[Run]:
    """A run for each row. What the adapter echoes among the outputs is the study's, and is left out."""
    causes, runs, seconds = dict(outcome.failures), [], outcome.seconds / len(chunk.streams)
    constants = adapter.constants_echoed({})
    each = zip(chunk.streams.tolist(), _params(chunk), seeds_of(chunk), strict=True)
    for row, (stream, params, seed) in enumerate(each, chunk.start):
        outputs, state, batch = outcome.outputs.get(row, ({}, None, None))
        echoed = adapter.echoed & {*params, *constants}
        own = {name: output for name, output in outputs.items() if name not in echoed}
        alone, cause = batch is None, "" if own else causes.get(row, "")
        runs.append(
            Run(
                row,
                params,
                own,
                seed if alone else None,
                (chunk.family, stream),
                batch,
                state,
                cause,
                seconds,
            )
        )
    return runs


def seeds_of(chunk: Chunk) -> list[int]:
    """The seed that each row gives to a program, or to a function's `seed`."""
    words = stream_words(chunk.family, chunk.streams)
    return [int(generator(each).integers(1, 2**31 - 1)) for each in words]


def _params(chunk: Chunk) -> list[dict[str, Any]]:
    values = {name: column.tolist() for name, column in chunk.columns.items()}
    return [{name: values[name][at] for name in values} | chunk.fixed for at in range(len(chunk.streams))]


def _key(stream: Sequence[int] | None, params: dict[str, Any]) -> str:
    return json.dumps([stream, json_ready(params)])


def _request(request: Chunk) -> str:
    """The same whatever the budget, which only cuts a request short."""
    first = request.part(0, 1)
    return hashlib.sha256(
        _key([first.family, int(first.streams[0])], _params(first)[0]).encode()
    ).hexdigest()[:24]


@dataclass(frozen=True)
class _Nothing:
    """The recorder of a replay, which is judged by the outputs that it keeps."""

    rows: int

    def record(self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False) -> Any:
        return [0] * (self.rows if batch else 1)

    def gather(self, records: Sequence[Any]) -> tuple[Any, dict[int, str]]:
        return records, {}


def witnesses_among(
    runs: Sequence[Run], replay: Replay, fixed: Mapping[str, Any] | None = None
) -> tuple[list[Witness], Callable[[Witness], Outcome]]:
    """Witnesses for kept runs, and what runs one again, with these `fixed` values in place of its own."""
    calls: dict[Any, list[Run]] = {}
    for at, run in enumerate(runs):
        if run.stream:
            calls.setdefault(at if run.batch is None else (run.stream[0], run.batch), []).append(run)
    names = sorted({name for run in runs for name in run.outputs})
    chosen, witnesses = list(calls.values()), []
    for call in chosen[::-1][:: len(chosen) // _WITNESSES + 1][::-1]:
        first = call[0]
        assert first.stream
        columns = {
            name: [run.params[name] for run in call] for name in first.params if name not in (fixed or ())
        }
        streams = [run.stream[1] for run in call if run.stream]
        sums = _signature([run.outputs for run in call], names)
        batched = first.batch is not None
        witnesses.append(
            Witness(
                "",
                0,
                streams,
                first.stream[0],
                batched,
                columns,
                dict(fixed or {}),
                sums,
                first.seconds * len(call),
            )
        )

    def again(witness: Witness) -> Outcome:
        outcome = replay(
            replace(witness.chunk(None), keep=True, watched=None), _Nothing(len(witness.streams))
        )
        lost = any(cause in ("timeout", "crash") for _, cause in outcome.failures)
        outputs = [outcome.outputs[row][0] for row in sorted(outcome.outputs)]
        return replace(outcome, signatures={} if lost else {0: _signature(outputs, names)})

    return witnesses, again


def _signature(runs: Sequence[Mapping[str, Any]], names: Sequence[str]) -> list[float]:
    """Outputs that the simulator has gained since do not count."""
    sums = []
    for name in names:
        if found := [outputs[name] for outputs in runs if name in outputs]:
            sums += signature(np.concatenate([values.ravel() for values, _ in found]))
            axes = json.loads(found[0][1] or "{}").get("axes", ())
            sums += signature(repr([level["labels"] for levels in axes for level in levels]))
    return sums
