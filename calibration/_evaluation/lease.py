"""Keeps a second writer out of a run folder on a file system that has no locks, as some NFS and Lustre mounts."""

import contextlib
import errno
import json
import os
import socket
import tempfile
import threading
import time
from pathlib import Path

import psutil

from calibration._errors import StudyError
from calibration._evaluation.processes import OUR_THREAD

FILE = "writer.lease"
_RENEW_SECONDS = 5
_LAPSE_SECONDS = 60


def has_locks(folder: Path) -> bool:
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:
        return True
    except OSError as error:
        return error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return True


class Lease:
    """A file that names its holder, who keeps touching it. It lapses when the holder has died or gone quiet."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE
        if self._path.exists() and self._lapsed():
            self._path.unlink(missing_ok=True)
        try:
            with self._path.open("x") as file:
                json.dump([socket.gethostname(), os.getpid()], file)
        except FileExistsError:
            raise StudyError(
                f"Another process is writing to {folder}, whose file system has no locks. Wait for it, or choose "
                f"another folder with --out. If it was killed, its claim lapses within {_LAPSE_SECONDS} s."
            ) from None
        self._released = threading.Event()
        threading.Thread(target=self._renew, name=OUR_THREAD, daemon=True).start()

    def _lapsed(self) -> bool:
        with contextlib.suppress(OSError, ValueError):
            host, process = json.loads(self._path.read_text())
            if host == socket.gethostname():
                return not psutil.pid_exists(process)
        with contextlib.suppress(OSError):
            return time.time() - self._path.stat().st_mtime > _LAPSE_SECONDS
        return True

    def _renew(self) -> None:
        while not self._released.wait(_RENEW_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self._path)

    def close(self) -> None:
        self._released.set()
        self._path.unlink(missing_ok=True)
