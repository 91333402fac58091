"""Every use of joblib's private interfaces. tests/test_private_interfaces.py fails if one changes."""

from typing import Any

from joblib._dask import DaskDistributedBackend
from joblib.externals.loky import get_reusable_executor


def end_idle_workers() -> None:
    """joblib keeps its local workers for the next run, and with them whatever their simulators have cached."""
    get_reusable_executor(reuse=True).shutdown(wait=True)


class DaskBackend(DaskDistributedBackend):
    """joblib's dask back end, mended where it would run tasks on the client or wait for ever."""

    def effective_n_jobs(self, n_jobs: int) -> int:
        return max(sum(self.client.nthreads().values()), 2)

    def submit(self, func: Any, callback: Any = None) -> Any:
        future = super().submit(func, callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        if isinstance(out, BaseException):
            raise ConnectionError(str(out))
        return super().retrieve_result_callback(out)
