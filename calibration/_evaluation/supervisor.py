"""Runs simulations in a child process, so that one which hangs or crashes costs only itself."""

import shutil
import socket
import tempfile
import threading
import time
from dataclasses import dataclass, replace
from importlib.metadata import version

from calibration._errors import RunError
from calibration._evaluation.chunks import Outcome
from calibration._evaluation.clock import Clock
from calibration._evaluation.code_digest import our_code
from calibration._evaluation.processes import POLL_SECONDS, Child, start_child
from calibration._evaluation.runner import Job


@dataclass(frozen=True)
class _Lost:
    row: int
    timed_out: bool


class Supervisor:
    """Supervises one child, and replaces it when it is lost or the lineage changes."""

    def __init__(self) -> None:
        self._child: Child | None = None
        self._sent = ("", "")
        self._lineage = ""

    def run(self, job: Job) -> Outcome:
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
                end = min(row + chunk.block, chunk.stop)
                block = replace(chunk.part(row, end), batched=False)
                pending += [chunk.part(end, chunk.stop), block, chunk.part(chunk.start, row)]
            else:
                done.append(_failure(answer, job.timeout))
                pending += [chunk.part(row + 1, chunk.stop), chunk.part(chunk.start, row)]
        whole = Outcome.join(done)
        if len(done) == 1 and not whole.failures:
            return whole
        return replace(whole, seconds=time.perf_counter() - began)

    def _attempt(self, job: Job) -> Outcome | _Lost:
        if self._child is None or self._lineage != job.lineage:
            self.close()
            self._scratch = tempfile.mkdtemp(prefix=f"hearthfit-{job.lineage}-")
            self._clock = Clock(self._scratch)
            self._child = start_child(self._scratch)
            self._lineage = job.lineage
        payloads = (job.simulator, job.recorder)
        simulator, recorder = (
            replace(payload, content=None) if payload.key in self._sent else payload.filled()
            for payload in payloads
        )
        self._sent = job.simulator.key, job.recorder.key
        child, clock = self._child, self._clock
        clock.stop()
        try:
            child.send(replace(job, simulator=simulator, recorder=recorder))
            while (answer := child.receive(POLL_SECONDS if job.timeout else None)) is None:
                if job.timeout and (row := clock.overdue(job.timeout)) is not None:
                    self.close()
                    return _Lost(row, timed_out=True)
        except (EOFError, OSError):
            lost = _Lost(clock.row, timed_out=False)
            self.close()
            return lost
        if isinstance(answer, str):
            raise RunError(f"A worker cannot load the simulator or score its outputs:\n{answer}")
        return answer

    def close(self) -> None:
        child, self._child, self._sent = self._child, None, ("", "")
        if child is not None:
            child.kill()
            self._clock.close()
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


_supervisors: dict[int, Supervisor] = {}


def other_code(who: str, release: str) -> RunError:
    return RunError(
        f"{who} has another hearthfit ({release}) than this run, so its results could differ. Install the same "
        "one everywhere, and restart the workers. The same command resumes the run."
    )


def run_supervised(job: Job) -> Outcome:
    """The task that joblib runs. Each of a worker's threads keeps a supervisor."""
    if job.our_code != our_code():
        raise other_code(f"A worker on {socket.gethostname()}", version("hearthfit"))
    thread = threading.get_ident()
    if thread not in _supervisors:
        _supervisors[thread] = Supervisor()
    return _supervisors[thread].run(job)


def close_supervisors_of(payload_key: str) -> None:
    for supervisor in list(_supervisors.values()):
        if supervisor._sent[0] == payload_key:
            supervisor.close()
