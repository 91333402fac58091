"""Runs simulations in a child process, so that one which hangs or crashes costs only itself.

A guard forks a watcher, which leads a new process group and forks the runner. The watcher kills the group
when the runner or the guard's own process is gone, so not even kill -9 leaves a process behind.
"""

import contextlib
import mmap
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
import warnings
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

from threadpoolctl import threadpool_limits

from calibration._errors import RunError
from calibration._evaluation.chunks import BLOCK, Chunk, Outcome, simulate_chunk
from calibration._evaluation.parcels import Parcel, unpack

CAN_FORK = hasattr(os, "fork")
_POLL_SECONDS = 0.05
_forking = threading.Lock()  # Or one thread's child could inherit the runner's end of another's pipe.


@dataclass(frozen=True)
class Job:
    """A chunk, with all that a worker needs to simulate it. Jobs of one `lineage` may share a process."""

    simulator: Parcel
    recorder: Parcel
    lineage: str
    timeout: float | None
    chunk: Chunk


@dataclass(frozen=True)
class _Lost:
    row: int
    timed_out: bool


class _Runner:
    """Unpacks parcels once and simulates chunks."""

    def __init__(self, mark: Any) -> None:
        self._mark = mark
        self._loaded: dict[str, Any] = {}

    def run(self, job: Job) -> Outcome:
        parcels = (job.recorder, job.simulator)
        fresh = [parcel for parcel in parcels if parcel.key not in self._loaded]
        self._loaded = {
            each.key: unpack(each) if each in fresh else self._loaded[each.key] for each in parcels
        }
        adapter = self._loaded[job.simulator.key]
        if fresh:
            adapter.enter()
        if job.simulator in fresh:
            adapter.bind()
            threadpool_limits(1)
        return simulate_chunk(adapter, self._loaded[job.recorder.key], job.chunk, self._mark)


class Guard:
    """Supervises one runner, and replaces it when it is lost or the lineage changes."""

    def __init__(self) -> None:
        self._mark = memoryview(mmap.mmap(-1, 16)).cast("d")
        self._connection: Any = None
        self._sent = ("", "")
        self._lineage = ""
        self._unguarded = _Runner(self._mark)

    def run(self, job: Job) -> Outcome:
        if not CAN_FORK:
            return self._unguarded.run(
                replace(job, simulator=job.simulator.filled(), recorder=job.recorder.filled())
            )
        began = time.perf_counter()
        done, pending, crashed = [], [job.chunk], set()
        while pending:
            chunk = pending.pop()
            if chunk.start == chunk.stop:
                continue
            answer = self._attempt(replace(job, chunk=chunk))
            if isinstance(answer, Outcome):
                done.append(answer)
                continue
            row = answer.row
            if not answer.timed_out and row not in crashed:
                # The runner may have been killed from outside, so only a second crash counts.
                crashed.add(row)
                middle = max(row, chunk.start)
                pending += [chunk.part(middle, chunk.stop), chunk.part(chunk.start, middle)]
            elif row < 0:
                raise RunError("A worker dies while it loads the simulator or scores its outputs.")
            elif chunk.batched:
                end = min(row + BLOCK, chunk.stop)
                block = replace(chunk.part(row, end), batched=False)
                pending += [chunk.part(end, chunk.stop), block, chunk.part(chunk.start, row)]
            else:
                done.append(_failure(answer, job.timeout))
                pending += [chunk.part(row + 1, chunk.stop), chunk.part(chunk.start, row)]
        whole = Outcome.join(done)
        return (
            whole
            if len(done) == 1 and not whole.failures
            else replace(whole, seconds=time.perf_counter() - began)
        )

    def _attempt(self, job: Job) -> Outcome | _Lost:
        if self._connection is None or self._lineage != job.lineage:
            self.close()
            self._start()
            self._lineage = job.lineage
        parcels = (job.simulator, job.recorder)
        simulator, recorder = (
            replace(parcel, content=None) if parcel.key in self._sent else parcel.filled()
            for parcel in parcels
        )
        self._sent = job.simulator.key, job.recorder.key
        self._mark[0] = -1
        try:
            self._connection.send(replace(job, simulator=simulator, recorder=recorder))
            while not self._connection.poll(_POLL_SECONDS if job.timeout else None):
                row, began = self._mark
                if (
                    job.timeout
                    and row >= 0
                    and time.monotonic() - began > job.timeout
                    and row == self._mark[0]
                ):
                    self.close()
                    return _Lost(int(row), timed_out=True)
            answer = self._connection.recv()
        except (EOFError, OSError):
            self.close()
            return _Lost(int(self._mark[0]), timed_out=False)
        if isinstance(answer, str):
            raise RunError(f"A worker cannot load the simulator or score its outputs:\n{answer}")
        return answer

    def _start(self) -> None:
        self._scratch = tempfile.mkdtemp(prefix="hearthfit-")
        parent = os.getpid()
        with _forking, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # About forking with threads.
            self._connection, theirs = Pipe()
            sys.stderr.flush()
            self._watcher = os.fork()
            if self._watcher == 0:
                self._watch(parent, theirs)
            theirs.close()
            with contextlib.suppress(OSError):
                os.setpgid(self._watcher, self._watcher)

    def _watch(self, parent: int, connection: Connection) -> NoReturn:
        try:
            os.setpgid(0, 0)
            self._connection.close()
            runner = os.fork()
            if runner == 0:
                self._serve(connection)
            connection.close()
            while os.getppid() == parent and os.waitpid(runner, os.WNOHANG)[0] == 0:
                time.sleep(_POLL_SECONDS)
            with contextlib.suppress(OSError):
                if os.waitpid(runner, os.WNOHANG)[0] == 0:
                    os.kill(runner, signal.SIGKILL)
                    os.waitpid(runner, 0)
            shutil.rmtree(self._scratch, ignore_errors=True)
            os.killpg(os.getpid(), signal.SIGKILL)
        finally:
            os._exit(0)

    def _serve(self, connection: Connection) -> NoReturn:
        try:
            os.dup2(2, 1)  # Standard output is for the result, not for a simulator's prints.
            sys.stdout = sys.stderr = open(2, "w", buffering=1, closefd=False)  # noqa: SIM115
            tempfile.tempdir = self._scratch
            runner = _Runner(self._mark)
            while True:
                job = connection.recv()
                try:
                    connection.send(runner.run(job))
                except Exception:
                    connection.send(traceback.format_exc())
        finally:
            os._exit(0)

    def close(self) -> None:
        if self._connection is None:
            return
        self._connection.close()
        self._connection, self._sent = None, ("", "")
        with contextlib.suppress(OSError):
            os.killpg(self._watcher, signal.SIGKILL)
        with contextlib.suppress(OSError):
            os.waitpid(self._watcher, 0)
        shutil.rmtree(self._scratch, ignore_errors=True)


def _failure(lost: _Lost, timeout: float | None) -> Outcome:
    outcome = Outcome(lost.row, lost.row + 1)
    if lost.timed_out:
        outcome.fail(
            lost.row, "timeout", f"The simulation did not finish within the timeout of {timeout:g} s."
        )
    else:
        outcome.fail(
            lost.row, "crash", "The simulation killed its process, twice. It may exit or run out of memory."
        )
    return outcome


_guards: dict[int, Guard] = {}


def run_guarded(job: Job) -> Outcome:
    """The task that joblib runs. Each of a worker's threads keeps a guard."""
    thread = threading.get_ident()
    if thread not in _guards:
        _guards[thread] = Guard()
    return _guards[thread].run(job)


def close_guards_of(parcel_key: str) -> None:
    for guard in list(_guards.values()):
        if guard._sent[0] == parcel_key:
            guard.close()


def exit_with(parent: int) -> None:
    """Make a local worker end when its coordinator does, even by kill -9."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if CAN_FORK:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=watch, daemon=True).start()
