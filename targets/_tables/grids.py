"""Turns a file into a grid of text cells: compression, encodings and delimiters."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from targets._errors import DataError
from targets._tables.formats import binary_reader
from targets._tables.store import Grid, Row

MAX_FILE_BYTES = 500_000_000
_BLOCK = 1 << 20
_DELIMITERS = (",", ";", "\t", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")  # How Python holds a byte that is not UTF-8.
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ": lzma}

Opener = Callable[[], IO[bytes]]


def read_bytes(path: Path) -> bytes:
    """The content of a user's file, or an error that says why it cannot be had."""
    with _readable(path):
        return path.read_bytes()


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or a Western code page, with Unix line ends."""
    opener = partial(io.BytesIO, read_bytes(path))
    return "".join(_lines(opener, _encoding(opener, path.name)))


def grids(path: Path) -> Iterator[Grid]:
    """Every plausible reading of a file. Text is parsed on demand, and never held whole."""
    with _readable(path):
        opener = _opener(path)
        with opener() as stream:
            start = stream.read(512)
            reader = binary_reader(start, path.name)
            data = start + stream.read() if reader else b""
        encoding = "" if reader else _encoding(opener, path.name)
    if reader:
        yield from reader(data, path.name, 4 * MAX_FILE_BYTES)
        return
    declared = re.fullmatch(r'"?sep=(.)"?\n', next(_lines(opener, encoding), ""), re.IGNORECASE)
    for delimiter in [declared[1]] if declared else _DELIMITERS:
        yield Grid(delimiter, _split(_lines(opener, encoding), delimiter, path.name))


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        size = path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise _too_large(f"{path.name} is {size / 1e6:,.0f} MB")
        yield
    except FileNotFoundError:
        raise DataError(f"{path}: there is no such file. Check its name and folder.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error}).") from None


def _too_large(finding: str) -> DataError:
    return DataError(
        f"{finding}, and the limit is {MAX_FILE_BYTES / 1e6:,.0f} MB. "
        "Keep only the columns that are needed, or tabulate the rows."
    )


def _opener(path: Path) -> Opener:
    """Opens the content from its start, any number of times."""
    content = None if path.is_file() else path.read_bytes()  # A pipe can be read only once.

    def plain() -> IO[bytes]:
        return path.open("rb") if content is None else io.BytesIO(content)

    with plain() as stream:
        start = stream.read(16)
    for mark, module in _COMPRESSIONS.items():
        if re.match(mark, start):
            unpacked: Opener = partial(_unpack, module, path, content)
            with unpacked() as stream:
                if stream.seek(MAX_FILE_BYTES + 1) > MAX_FILE_BYTES:
                    raise _too_large(f"{path.name} is too large once unpacked")
            return unpacked
    return plain


def _unpack(module: Any, path: Path, content: bytes | None) -> Any:
    return module.open(path if content is None else io.BytesIO(content))


def _encoding(opener: Opener, name: str) -> str:
    with opener() as stream:
        start = stream.read(200)
    encodings = [encoding for mark, encoding in _MARKS if start.startswith(mark)][:1]
    if not encodings and 10 * start.count(0) > len(start):
        encodings = ["utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            if _suits(opener, encoding):
                return encoding
        except UnicodeError:
            continue
    raise DataError(f"{name} is not a text file that can be read. Save it as UTF-8, or export it as CSV.")


def _suits(opener: Opener, encoding: str) -> bool:
    """UTF-8 may have some Western bytes in it, as when files are joined or a row is added in another program."""
    sound = stray = 0
    with _opened(opener, encoding) as text:
        for block in iter(partial(text.read, _BLOCK), ""):
            if "\0" in block:
                return False
            odd = 0 if block.isascii() else len(_STRAY.findall(block))
            sound, stray = sound + len(block) - len(block.encode("ascii", "ignore")) - odd, stray + odd
    return stray <= 10 * sound or encoding == "utf-8-sig"  # A few Western pairs pass for UTF-8 by chance.


def _opened(opener: Opener, encoding: str) -> IO[str]:
    return io.TextIOWrapper(
        opener(), encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict"
    )


def _western(stray: re.Match[str]) -> str:
    byte = bytes([ord(stray[0]) - 0xDC00])
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1")


def _lines(opener: Opener, encoding: str) -> Iterator[str]:
    with _opened(opener, encoding) as text:
        for raw in text:
            line = raw if raw.isascii() else _STRAY.sub(_western, raw)
            yield line.replace("\ufeff", "").rstrip("\x1a")


def _split(lines: Iterator[str], delimiter: str, name: str) -> Iterator[Row]:
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rest of the file, and with it rows of data.
            if ended and reader.line_num > start:
                raise DataError(
                    f"{name}, row {start}: a quote opens here and is never closed. Close or remove it."
                )
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, row {start}: {error}. Look for a quote that is never closed.") from None
