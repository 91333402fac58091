"""Tells a binary file's format from its first bytes, and reads it or refuses it by name."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from targets._errors import DataError
from targets._tables.store import SPREADSHEET, Extras, Grid, Row
from targets._tables.workbooks import xls_sheets, xlsx_sheets

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 10_000
_R_EPOCH = "1970-01-01"


def frame_grid(frame: "pd.DataFrame", labels: dict[Any, dict[Any, Any]] | None = None) -> Grid:
    """A DataFrame as text. `labels` marks one from a statistical package, which stores 1 as 1.0."""
    import pandas as pd

    def texts(column: "pd.Series") -> list[str]:
        cells = [str(cell) for cell in column.astype(object).where(column.notna(), "")]
        if column.dtype.kind == "M":
            return [cell.removesuffix(" 00:00:00") for cell in cells]
        if labels is not None and column.dtype.kind == "f":
            return [cell.removesuffix(".0") for cell in cells]
        return cells

    def rows() -> Iterator[Row]:
        yield 0, [str(name) for name in frame.columns]
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            part = frame.iloc[start : start + _ROWS_AT_ONCE]
            columns = [texts(part.iloc[:, at]) for at in range(part.shape[1])]
            yield from enumerate(map(list, zip(*columns, strict=True)), start=start + 1)

    named = {
        at: dict(zip(texts(pd.Series(list(known))), map(str, known.values()), strict=True))
        for at, name in enumerate(frame.columns)
        if (known := (labels or {}).get(name))
    }
    return Grid(SPREADSHEET, rows(), Extras(labels=named), header_first=True)


def _stata(pandas: Any, data: bytes) -> list[Grid]:
    frame = pandas.read_stata(io.BytesIO(data), convert_categoricals=False)
    try:
        named = dict(pandas.read_stata(io.BytesIO(data)).items())
    except ValueError:  # pandas refuses a column in which two values share a label.
        named = {name: _stata_column(pandas, data, name) for name in frame.columns}
    labels = {}
    for name, column in named.items():
        if column is not None and column.dtype == "category":
            first = ~frame[name].duplicated()
            pairs = zip(frame[name][first], column[first], strict=True)
            labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return [frame_grid(frame, labels)]


def _stata_column(pandas: Any, data: bytes, name: str) -> Any:
    try:
        return pandas.read_stata(io.BytesIO(data), columns=[name])[name]
    except ValueError:
        return None


def _readstat(function: str, pyreadstat: Any, data: bytes) -> list[Grid]:
    frame, about = getattr(pyreadstat, function)(io.BytesIO(data))
    return [frame_grid(frame, about.variable_value_labels)]


def _parquet(_: Any, data: bytes) -> list[Grid]:
    import pandas as pd

    frame = pd.read_parquet(io.BytesIO(data))
    return [frame_grid(frame.reset_index() if any(frame.index.names) else frame, {})]


def _r(rdata: Any, data: bytes) -> list[Grid]:
    import pandas as pd

    def labelled(values: Any, attributes: Any) -> Any:
        """A column that haven brought from Stata or SPSS."""
        known = attributes.get("labels")
        if not hasattr(known, "coords"):
            return values
        names = dict(zip(known.values.tolist(), known.coords[known.dims[0]].values.tolist(), strict=True))
        return pd.Series(values).map(lambda value: names.get(value, value)).to_numpy()

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(days, unit="D", origin=_R_EPOCH),
        "POSIXct": lambda seconds, _: pd.to_datetime(seconds, unit="s", origin=_R_EPOCH),
        "haven_labelled": labelled,
    }
    workspace = data.startswith(b"RD")
    parsed = rdata.parser.parse_data(data, extension=".rda" if workspace else ".rds")
    content = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    frames = [
        item for item in (content.values() if workspace else [content]) if isinstance(item, pd.DataFrame)
    ]
    if not frames:
        raise ValueError("it holds no data frame")
    return [frame_grid(frame, {}) for frame in frames]


class _Format(NamedTuple):
    name: str
    start: bytes
    """A pattern for the file's first bytes."""
    package: str = ""
    read: Callable[[Any, bytes], list[Grid]] | None = None


_FORMATS = (
    _Format("a Stata file", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "pandas", _stata),
    _Format("an SPSS file", rb"\$FL[23]@", "pyreadstat", partial(_readstat, "read_sav")),
    _Format("a SAS file", rb"\0{12}\xc2\xea\x81\x60", "pyreadstat", partial(_readstat, "read_sas7bdat")),
    _Format(
        "a SAS transport file", rb"HEADER RECORD\*{7}LIB", "pyreadstat", partial(_readstat, "read_xport")
    ),
    _Format("an R data file", rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n", "rdata", _r),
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
            f"{name} is {known.name}. To read it, run: pip install 'hearthfit[formats]'. Or export it as CSV."
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About encodings and classes that do not change a cell's value.
            return known.read(package, data)
    except MemoryError:
        raise
    except Exception as error:  # Each reader raises whatever its parser does.
        raise DataError(f"{name} is {known.name}, but cannot be read ({error}). Export it as CSV.") from None
