"""Keeps a file's control characters from acting on the terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO


class _Escaping:
    """A stream that escapes the control characters in whatever is written to it."""

    def __init__(self, stream: TextIO) -> None:
        self.unescaped = stream

    def write(self, text: str) -> int:
        if isinstance(text, str) and not text.replace("\n", "").isprintable():
            from targets._internal import printable  # Only now, which keeps --help quick.

            text = printable(text)
        return self.unescaped.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unescaped, name)


@contextmanager
def escaping() -> Iterator[None]:
    """Escapes all that the block prints, warnings included."""
    streams: Any = _Escaping(sys.stdout), _Escaping(sys.stderr)
    with redirect_stdout(streams[0]), redirect_stderr(streams[1]):
        yield


def unescaped_stderr() -> TextIO:
    """For the progress bar, which is drawn with control characters of its own."""
    return getattr(sys.stderr, "unescaped", sys.stderr)
