"""The connection to a dask cluster, and the delivery of payloads to its workers."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from distributed import Client, WorkerPlugin

from calibration._errors import RunError, StudyError
from calibration._evaluation import payloads
from calibration._evaluation.code_digest import our_code
from calibration._evaluation.joblib_private import DaskBackend
from calibration._evaluation.supervisor import close_supervisors_of, other_code

_CONNECT_SECONDS = 5
_WAIT_FOR_WORKER_SECONDS = 120


class _PayloadPlugin(WorkerPlugin):
    """Carries a payload. The scheduler gives a plug-in once to each worker, also to those that join later."""

    def __init__(self, payload: payloads.Payload) -> None:
        self.name = f"hearthfit-{payload.key}"
        self._payload = payload

    def setup(self, worker: object) -> None:
        payloads.delivered[self._payload.key] = self._payload.content or b""

    def teardown(self, worker: object) -> None:
        payloads.delivered.pop(self._payload.key, None)
        close_supervisors_of(self._payload.key)


def _release_probe() -> Callable[[], tuple[str, str]]:
    """Make a function that reports a worker's hearthfit. Being local, it travels whole, so runs on any."""

    def probe() -> tuple[str, str]:
        from importlib import import_module, metadata

        release = "none"
        try:
            release = metadata.version("hearthfit")
            return release, import_module("calibration._evaluation.code_digest").our_code()
        except ImportError:
            return release, ""

    return probe


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            self.client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise StudyError(
                f"The scheduler {address!r} is not an address like tcp://host:8786 ({error})."
            ) from None
        except OSError:
            raise RunError(
                f"No dask scheduler answers at {address} within {_CONNECT_SECONDS} s. "
                "Check the address, and that `dask scheduler` is running."
            ) from None
        try:
            self.client.wait_for_workers(1, timeout=_WAIT_FOR_WORKER_SECONDS)
        except TimeoutError:
            self.client.close()
            raise RunError(
                f"The scheduler at {address} has no workers. Start some with `dask worker`."
            ) from None
        for address, (release, code) in self.client.run(_release_probe()).items():
            if code != our_code():
                self.client.close()
                raise other_code(f"The worker at {address}", release)

    @property
    def threads(self) -> int:
        try:
            return max(sum(self.client.nthreads().values()), 1)
        except Exception as error:  # A closed client raises several kinds.
            raise RunError(f"The scheduler is lost ({error}). The same command resumes the run.") from None

    def backend(self) -> Any:
        return DaskBackend(client=self.client)

    def deliver(self, payload: payloads.Payload) -> payloads.Payload:
        try:
            self.client.register_plugin(_PayloadPlugin(payload))
        except Exception as error:
            raise RunError(
                f"The cluster's workers cannot take the simulator ({error!r}). "
                "Check that they have this version of hearthfit. The same command resumes the run."
            ) from None
        return replace(payload, content=None)

    def withdraw(self, payload: payloads.Payload) -> None:
        with contextlib.suppress(Exception):  # The cluster may be gone, which is reported elsewhere.
            self.client.unregister_worker_plugin(f"hearthfit-{payload.key}")
