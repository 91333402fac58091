"""Starts and ends the process in which a supervisor simulates.

Forking is instant, but a forked copy of a threaded process can wait for ever on threads that it lacks. Then,
and on systems with no fork, a fresh interpreter is spawned. Either way the child, and all that it started,
ends when its parent does, even by kill -9.
"""

import contextlib
import json
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from multiprocessing.connection import Pipe
from typing import IO, Any, NoReturn, Protocol

import psutil
from threadpoolctl import threadpool_info

from calibration._evaluation.runner import Job, serve

POLL_SECONDS = 0.05
OUR_THREAD = "hearthfit"
"""The name of each thread of ours that holds nothing which a child needs."""

_HARMLESS_THREADS = (OUR_THREAD, "_RefreshThread", "_ExecutorManagerThread", "QueueFeederThread")
_SPAWN = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from calibration._evaluation.processes import spawned_main; spawned_main(sys.argv[2])"
)
_SCRATCH_VARIABLE = "HEARTHFIT_SCRATCH"
_ENDED = object()


class Child(Protocol):
    def send(self, job: Job) -> None: ...

    def receive(self, seconds: float | None) -> Any:
        """Its answer, or None if there is none in that time. Raises EOFError once it has ended."""

    def kill(self) -> None: ...


def start_child(scratch: str) -> Child:
    return _Forked(scratch) if safe_to_fork() else _Spawned(scratch)


def safe_to_fork() -> bool:
    if not hasattr(os, "fork") or sys.platform == "darwin":
        return False
    others = (thread for thread in threading.enumerate() if thread is not threading.current_thread())
    return not (
        any(
            each.name not in _HARMLESS_THREADS and type(each).__name__ not in _HARMLESS_THREADS
            for each in others
        )
        or any(name in sys.modules for name in ("jax", "torch", "tensorflow", "polars"))
        or _numba_has_threads()
        or (not _native_threads() <= _THREADS_BEFORE_OPENMP and _has_openmp())
    )


def _has_openmp() -> bool:
    return any(pool["user_api"] == "openmp" for pool in threadpool_info())


def _native_threads() -> set[int | None]:
    """The threads that Python did not start."""
    try:
        running: set[int | None] = {thread.id for thread in psutil.Process().threads()}
    except psutil.Error:
        return {None}
    return running - {thread.native_id for thread in threading.enumerate()}


_THREADS_BEFORE_OPENMP = set() if _has_openmp() else _native_threads() - {None}


def _numba_has_threads() -> bool:
    try:
        return bool(sys.modules["numba"].threading_layer())
    except (KeyError, ValueError):
        return False


class _Forked:
    """A forked child. A watcher leads its process group, and kills the group when either end is gone."""

    def __init__(self, scratch: str) -> None:
        parent = os.getpid()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # About the harmless threads.
            self._connection, theirs = Pipe()
            sys.stderr.flush()
            self._watcher = os.fork()
            if self._watcher == 0:
                self._watch(parent, theirs, scratch)
        theirs.close()
        with contextlib.suppress(OSError):
            os.setpgid(self._watcher, self._watcher)

    def _watch(self, parent: int, connection: Any, scratch: str) -> NoReturn:
        try:
            os.setpgid(0, 0)
            self._connection.close()
            runner = os.fork()
            if runner == 0:
                serve(connection.recv, connection.send, scratch)
            connection.close()
            while os.getppid() == parent and os.waitpid(runner, os.WNOHANG)[0] == 0:
                time.sleep(POLL_SECONDS)
            with contextlib.suppress(OSError):
                if os.waitpid(runner, os.WNOHANG)[0] == 0:
                    os.kill(runner, signal.SIGKILL)
                    os.waitpid(runner, 0)
            shutil.rmtree(scratch, ignore_errors=True)
            os.killpg(os.getpid(), signal.SIGKILL)
        finally:
            os._exit(0)

    def send(self, job: Job) -> None:
        self._connection.send(job)

    def receive(self, seconds: float | None) -> Any:
        return self._connection.recv() if self._connection.poll(seconds) else None

    def kill(self) -> None:
        self._connection.close()
        with contextlib.suppress(OSError):
            os.killpg(self._watcher, signal.SIGKILL)
        with contextlib.suppress(OSError):
            os.waitpid(self._watcher, 0)


class _Spawned:
    """A spawned child. Threads read its pipes, since Windows cannot wait on one for a limited time."""

    def __init__(self, scratch: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SPAWN, json.dumps(list(map(str, sys.path))), scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=hasattr(os, "killpg"),
            env=os.environ | {_SCRATCH_VARIABLE: scratch},
        )
        self._scratch = scratch
        self._answers = _read_in_background(self._process.stdout)

    def send(self, job: Job) -> None:
        _write(self._process.stdin, job)

    def receive(self, seconds: float | None) -> Any:
        try:
            answer = self._answers.get(timeout=seconds or 1.0)  # An endless wait ignores Ctrl-C on Windows.
        except queue.Empty:
            answer = None if self._process.poll() is None else _ENDED
        if answer is _ENDED:
            raise EOFError
        return answer

    def kill(self) -> None:
        _kill_with_descendants(self._process.pid, self._scratch)
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._process.stdin.close()  # type: ignore[union-attr]


def spawned_main(scratch: str) -> None:
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.signal(signal.SIGINT, lambda *_: None)  # The parent deals with Ctrl-C.
    if safe_to_fork() and os.fork() == 0:
        answers.close()
        os.close(1)
        _kill_group_on_hangup(jobs, scratch)

    def end() -> None:
        shutil.rmtree(scratch, ignore_errors=True)
        _kill_with_descendants(os.getpid(), scratch)

    waiting = _read_in_background(jobs, end)
    serve(waiting.get, lambda answer: _write(answers, answer), scratch)


def _kill_group_on_hangup(jobs: IO[bytes], scratch: str) -> NoReturn:
    """Ends the process group once the parent's pipe closes. Unlike a thread, it works while compiled code hangs."""
    import select

    try:
        closed = select.poll()
        closed.register(jobs, select.POLLHUP)
        closed.poll()
        shutil.rmtree(scratch, ignore_errors=True)
        os.killpg(os.getpgrp(), signal.SIGKILL)
    finally:
        os._exit(0)


def _write(stream: Any, message: object) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _read_in_background(stream: Any, at_end: Any = None) -> "queue.SimpleQueue[Any]":
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def read() -> None:
        with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
        if at_end:
            at_end()
        messages.put(_ENDED)

    threading.Thread(target=read, name=OUR_THREAD, daemon=True).start()
    return messages


def _kill_with_descendants(leader: int, scratch: str) -> None:
    """Kill a process group. Without groups, an inherited variable marks the descendants, even orphans."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(leader, signal.SIGKILL)
        return
    for process in sorted(psutil.process_iter(), key=lambda each: each.pid == os.getpid()):
        with contextlib.suppress(psutil.Error, OSError):
            if process.environ().get(_SCRATCH_VARIABLE) == scratch:
                process.kill()


def exit_with(parent: int) -> None:
    """Make a local worker end when its coordinator does, even by kill -9."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            coordinator = psutil.Process(parent)
            while coordinator.is_running() and coordinator.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, name=OUR_THREAD, daemon=True).start()
