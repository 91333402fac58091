"""Runs a program in any language as a simulator."""

import json
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simulators._sources import named_file
from targets import DataError
from targets._internal import BadOutput

MAX_OUTPUT_BYTES = 32_000_000
_KEPT_ERROR_BYTES = 4000
_DRAIN_SECONDS = 2.0


class Command:
    """A program that reads {"params": {...}, "seed": 123} on standard input and prints its outputs as JSON.

    It runs without a shell, in a fresh scratch folder. An argument that names a file in `folder` means that file.
    """

    def __init__(self, arguments: Sequence[str], folder: str | os.PathLike[str] = ".") -> None:
        if isinstance(arguments, str) or not arguments:
            raise DataError('command must list a program and its arguments, as in ["Rscript", "model.R"].')
        self._given = [str(argument) for argument in arguments]
        base = Path(folder).absolute()
        program, *others = self._given
        # An interpreter may be a link into a virtual environment, so the program's path is not resolved.
        self._arguments: list[str | Path] = [
            base / text if not Path(text).is_absolute() and named_file(text, base) else text
            for text in (program, *others)
        ]
        if not shutil.which(self._arguments[0]):
            raise DataError(
                f"command: cannot run '{program}'. Install it, give its full path, or make it executable."
            )

    def __repr__(self) -> str:
        return f"Command({self._given!r})"

    @property
    def _inputs(self) -> list[Path]:
        first, *others = self._arguments
        named = (named_file(str(argument), Path("/")) for argument in others if Path(argument).is_absolute())
        return ([first] if isinstance(first, Path) else []) + [file for file in named if file]

    def simulate(self, params: Mapping[str, Any], rng: np.random.Generator | None = None) -> dict[str, Any]:
        """Run the program once."""
        seed = int(np.random.default_rng(rng).integers(1, 2**31 - 1))
        request = json.dumps({"params": dict(params), "seed": seed}, default=_plain)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            status, printed, errors = _run(self._arguments, scratch, request.encode() + b"\n")
        if status:
            raise BadOutput("exit", f"The program ended with status {status}. It said:\n{errors}")
        if (outputs := _parsed(printed)) is None:
            shown = printed[:300].decode(errors="replace")
            raise BadOutput(
                "output", f"The program must print one JSON object and no more, but printed {shown!r}."
            )
        return outputs


def _parsed(printed: bytes | bytearray) -> dict[str, Any] | None:
    try:
        outputs = json.loads(printed)
    except (ValueError, RecursionError):
        return None
    return outputs if isinstance(outputs, dict) else None


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _run(arguments: list[str | Path], folder: str, request: bytes) -> tuple[int, bytes, str]:
    """The exit status, standard output, and the end of standard error.

    Unlike `communicate`, it has a cap, and does not wait for children that the program left holding its pipes.
    Threads read them, since Windows cannot select on a pipe.
    """
    printed, errors, abandoned = bytearray(), bytearray(), threading.Event()

    def read(stream: Any, buffer: bytearray) -> None:
        with stream:  # Closing it stops whatever is still writing.
            while not abandoned.is_set() and (data := stream.read(1 << 16)):
                buffer.extend(data)
                del errors[:-_KEPT_ERROR_BYTES]
                if len(printed) > MAX_OUTPUT_BYTES:
                    process.kill()
                    return

    with tempfile.TemporaryFile() as stdin:
        stdin.write(request)
        stdin.seek(0)
        pipe = subprocess.PIPE
        process = subprocess.Popen(arguments, bufsize=0, cwd=folder, stdin=stdin, stdout=pipe, stderr=pipe)
        pairs = (process.stdout, printed), (process.stderr, errors)
        readers = [threading.Thread(target=read, args=pair, daemon=True) for pair in pairs]
        try:
            for reader in readers:
                reader.start()
            process.wait()
            deadline = time.monotonic() + _DRAIN_SECONDS
            for reader in readers:
                reader.join(0.01)
                while reader.is_alive() and time.monotonic() < deadline and _parsed(bytes(printed)) is None:
                    reader.join(0.05)
        finally:
            process.kill()
            abandoned.set()
    if len(printed) > MAX_OUTPUT_BYTES:
        raise BadOutput("output", f"The program printed over the limit of {MAX_OUTPUT_BYTES:,} bytes.")
    return process.returncode, bytes(printed), errors.decode(errors="replace")
