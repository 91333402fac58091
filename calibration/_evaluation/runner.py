"""The child process's side of a supervisor: it loads a simulator once, and simulates the chunks that it is sent."""

import os
import sys
import tempfile
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from calibration._evaluation.chunks import Chunk, Outcome, simulate_chunk
from calibration._evaluation.clock import Clock
from calibration._evaluation.payloads import Payload, unpack
from simulators._internal import numba_private


@dataclass(frozen=True)
class Job:
    """A chunk, with all that a worker needs to simulate it. Jobs of one `lineage` may share a process."""

    simulator: Payload
    recorder: Payload
    lineage: str
    timeout: float | None
    our_code: str
    chunk: Chunk


def serve(receive: Callable[[], Job], send: Callable[[Outcome | str], None], scratch: str) -> None:
    """Answers each job with its outcome, or with the traceback of what kept it from having one."""
    os.dup2(2, 1)  # Standard output is for the result, not for a simulator's prints.
    sys.stdout = sys.stderr = open(2, "w", buffering=1, errors="replace", closefd=False)  # noqa: SIM115
    tempfile.tempdir = scratch
    clock = Clock(scratch)
    loaded: dict[str, Any] = {}
    while True:
        job = receive()
        try:
            loaded = _load(job, loaded, clock)
            send(simulate_chunk(loaded[job.simulator.key], loaded[job.recorder.key], job.chunk, clock))
        except Exception:
            send(traceback.format_exc())


def _load(job: Job, before: dict[str, Any], clock: Clock) -> dict[str, Any]:
    payloads = (job.recorder, job.simulator)
    loaded = {each.key: before[each.key] if each.key in before else unpack(each) for each in payloads}
    adapter = loaded[job.simulator.key]
    if loaded.keys() - before.keys():
        adapter.enter()
    if job.simulator.key not in before:
        built_in = adapter.bind().uses_only_rng
        threadpool_limits(1)
        if job.timeout and (built_in or "numba" in sys.modules):
            numba_private().around_compiling(clock.pause, clock.restart)
    return loaded
