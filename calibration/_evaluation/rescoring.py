"""Gives a recorder the outputs of runs that were made earlier, as if the simulator had just returned them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calibration._evaluation.chunks import Chunk, Outcome, Recorder, gather_into
from calibration._evaluation.streams import generator, stream_words
from calibration._evaluation.whole_outputs import unpacked
from results._internal import Run
from simulators._internal import Adapter


def rescore(adapter: Adapter, recorder: Recorder, chunk: Chunk, runs: Sequence[Run]) -> Outcome:
    """The outcome of a chunk whose rows are these runs. A run's `state` must be of the chunk's own stream."""
    outcome, records = Outcome(chunk.start, chunk.stop), []
    own, other = (stream_words(family, chunk.streams) for family in (chunk.family, chunk.family ^ 2))
    echoed = {name: chunk.columns[name].tolist() for name in adapter.echoed if name in chunk.columns}
    constants = adapter.constants_echoed(chunk.fixed)
    for at, run in enumerate(runs):
        if not run.outputs:
            outcome.fail(chunk.start + at, run.cause or "blank", "The run gave no outputs.")
            continue
        outputs: Mapping[str, Any] = unpacked(run.outputs) | constants | {k: v[at] for k, v in echoed.items()}
        rng = _resumed(generator(own[at]), run.state) if run.state else generator(other[at])
        try:
            records.append(recorder.record(outputs, rng))
        except Exception as error:
            outcome.fail_with(chunk.start + at, error)
    gather_into(outcome, records, recorder, chunk)
    return outcome


def afresh(run: Run) -> Run:
    """A run whose targets will draw their noise from a new stream."""
    return replace(run, state=None) if run.state else run


def _resumed(rng: np.random.Generator, state: Sequence[int]) -> np.random.Generator:
    whole = dict(rng.bit_generator.state)
    whole["state"]["state"], whole["has_uint32"], whole["uinteger"] = state
    rng.bit_generator.state = whole
    return rng
