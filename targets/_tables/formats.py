"""Tells a binary file's format from its first bytes, and reads it or refuses it by name."""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from targets._errors import DataError, how_to_install
from targets._tables.frames import frame_grid
from targets._tables.r_data import r_frames
from targets._tables.statistical import readstat, stata
from targets._tables.store import Grid
from targets._tables.workbooks import xls_sheets, xlsx_sheets


def _parquet(_: Any, data: bytes) -> list[Grid]:
    import pandas as pd

    # With numpy's own types, one gap would round a column of long identifiers.
    frame = pd.read_parquet(io.BytesIO(data), dtype_backend="numpy_nullable")
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    return [frame_grid(frame.reset_index(levels) if levels else frame, {})]


class _Format(NamedTuple):
    name: str
    start: bytes
    """A pattern for the file's first bytes."""
    package: str = ""
    read: Callable[[Any, bytes], list[Grid]] | None = None


_FORMATS = (
    _Format("a Stata file", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "pandas", stata),
    _Format("an SPSS file", rb"\$FL[23]@", "pyreadstat", partial(readstat, "read_sav")),
    _Format("a SAS file", rb"\0{12}\xc2\xea\x81\x60", "pyreadstat", partial(readstat, "read_sas7bdat")),
    _Format("a SAS transport file", rb"HEADER RECORD\*{7}LIB", "pyreadstat", partial(readstat, "read_xport")),
    _Format(
        "an R data file", rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n", "rdata", r_frames
    ),
    _Format("a parquet file", rb"PAR1\x15", "pyarrow", _parquet),
    _Format("an old or encrypted Excel file", rb"\xd0\xcf\x11\xe0", "xlrd", xls_sheets),
    _Format("an SPSS portable file", rb".{0,200}SPSS PORT FILE"),
    _Format("a Feather or Arrow file", rb"ARROW1\0|FEA1\0"),
    _Format("an SQLite database", rb"SQLite format 3\0"),
    _Format("an Access database", rb"\0\x01\0\0Standard (Jet|ACE) DB"),
    _Format("a dBase file", rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]...\0"),
    _Format("a MATLAB file", rb"MATLAB \d\.\d MAT-file"),
    _Format("an HDF5 or netCDF file", rb"\x89HDF|CDF[\x01\x02]"),
    _Format("a NumPy file", rb"\x93NUMPY"),
    _Format("a Python pickle", rb"\x80[\x02-\x05]"),
    _Format("a PDF", rb"%PDF-"),
    _Format("an image", rb"\x89PNG|\xff\xd8\xff"),
    _Format("a 7z, RAR or Zstandard archive", rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd"),
    _Format("a tar archive", rb".{257}ustar[\0 ]"),
    _Format("a web page or XML", rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)"),
    _Format("JSON", rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:'),
)


def binary_reader(start: bytes, name: str) -> Callable[[bytes, str, int], list[Grid]] | None:
    """What reads a file that starts so, given its content, name and most unpacked bytes. None for text."""
    if start.startswith(b"PK\x03\x04"):
        return xlsx_sheets
    for known in _FORMATS:
        if re.match(known.start, start, re.DOTALL):
            if known.read is None:
                raise DataError(f"{name} is {known.name}, which is not read. Export the table as CSV.")
            return partial(_read, known)
    return None


def _read(known: _Format, data: bytes, name: str, _: int) -> list[Grid]:
    assert known.read is not None
    try:
        package = import_module(known.package)
    except ImportError:
        raise DataError(
            f"{name} is {known.name}. Export it as CSV, or install its reader. {how_to_install('formats')}"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About encodings and classes that do not change a cell's value.
            return known.read(package, data)
    except MemoryError:
        raise
    except Exception as error:  # Each reader raises whatever its parser does.
        raise DataError(f"{name} is {known.name}, but cannot be read ({error}). Export it as CSV.") from None
