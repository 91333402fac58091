"""Decides where chunks run: in this process, under a supervisor, on local workers or on a cluster."""

import contextlib
import os
import shutil
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibration._errors import RunError, StudyError
from calibration._evaluation.chunks import Outcome
from calibration._evaluation.payloads import INLINE_BYTES, Payload, pack
from calibration._evaluation.processes import exit_with, safe_to_fork
from calibration._evaluation.runner import Job
from calibration._evaluation.supervisor import Supervisor, run_supervised
from targets._internal import how_to_install

if TYPE_CHECKING:
    from calibration._evaluation.cluster import Cluster

MAX_JOBS = 1024
# Local workers take about as long to start as this process took to import what they need. Two repay that twice over.
_BREAK_EVEN_SECONDS = 2 * min(max(time.process_time(), 0.5), 2.0)
_TRIAL_SECONDS = 0.1  # The first simulations run cold, and overstate the cost of the rest.
_ROUND_SECONDS = 0.04  # Handing them a round of tasks takes about this long.


class WorkerLost(Exception):
    """A worker died, and took its chunks with it."""


class Workers:
    def __init__(self, jobs: int | None, scheduler: str | None) -> None:
        if jobs is not None and (not isinstance(jobs, int) or not (1 <= jobs <= MAX_JOBS or jobs == -1)):
            raise StudyError(f"jobs is {jobs!r}, but it must be a whole number from 1 to {MAX_JOBS}.")
        self._jobs = _cores() if jobs in (None, -1) else jobs
        self._cluster = _connect(scheduler) if scheduler else None
        self._can_fork_here = self.several and safe_to_fork()
        self._seconds_alone = 0.0
        self.supervisor = Supervisor()
        self.name = uuid.uuid4().hex[:16]
        self.started = False

    @property
    def count(self) -> int:
        return self._cluster.threads if self._cluster else self._jobs

    @property
    def several(self) -> bool:
        return self._cluster is not None or self._jobs > 1

    def worth_using(self, seconds: float | None) -> bool:
        """Whether work of this expected length is quicker on the workers than under the local supervisor."""
        if self._cluster or not self.several or not self._can_fork_here:
            return self.several
        return (
            seconds is not None
            and seconds > _ROUND_SECONDS
            and self._seconds_alone > _TRIAL_SECONDS
            and self._seconds_alone + seconds > _BREAK_EVEN_SECONDS
        )

    def run_alone(self, job: Job) -> Outcome:
        outcome = self.supervisor.run(job)
        self._seconds_alone += outcome.seconds
        return outcome

    def run(self, jobs: Iterable[Job]) -> Iterator[Outcome]:
        """Run jobs on the workers, and yield outcomes in the order in which they finish."""
        import joblib

        backend: dict[str, Any] = {"backend": "loky", "initializer": exit_with, "initargs": (os.getpid(),)}
        outcomes, self.started = None, True
        try:
            backend = {"backend": self._cluster.backend()} if self._cluster else backend
            with joblib.parallel_config(**backend):
                parallel = joblib.Parallel(
                    max(self.count, 2), return_as="generator_unordered", batch_size=1, max_nbytes=None
                )
                outcomes = parallel(joblib.delayed(run_supervised)(job) for job in jobs)
            for outcome in outcomes:  # noqa: UP028 (`yield from` would close it before the warning is silenced)
                yield outcome
        except RunError:
            raise
        except Exception as error:
            if isinstance(error, BrokenExecutor) or self._cluster:
                raise WorkerLost(repr(error)) from error
            raise
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib warns when tasks are abandoned.
                if outcomes is not None:
                    outcomes.close()

    @contextlib.contextmanager
    def shared(self, item: object, *, local: bool) -> Iterator[Payload]:
        """A payload by which jobs can name an object. `local` says that they will all run on this machine."""
        cluster = None if local else self._cluster
        payload = pack(item, remote=cluster is not None)
        assert payload.content is not None
        if cluster:
            try:
                yield cluster.deliver(payload)
            finally:
                cluster.withdraw(payload)
        elif len(payload.content) <= INLINE_BYTES:
            yield payload
        else:
            with tempfile.TemporaryDirectory(prefix="hearthfit-") as scratch:
                Path(scratch, "payload").write_bytes(payload.content)
                yield replace(payload, content=None, file=str(Path(scratch, "payload")))

    def close(self) -> None:
        self.supervisor.close()
        if self._cluster:
            self._cluster.client.close()
        # joblib ends abandoned workers by killing all their processes at once, so none is left to tidy up.
        for scratch in Path(tempfile.gettempdir()).glob(f"hearthfit-{self.name}-*"):
            shutil.rmtree(scratch, ignore_errors=True)


def _cores() -> int:
    import joblib

    return joblib.cpu_count()


def _connect(address: str) -> "Cluster":
    try:
        from calibration._evaluation.cluster import Cluster
    except ImportError:
        raise StudyError(f"A scheduler needs dask. {how_to_install('cluster')}") from None
    return Cluster(address)
