"""Turns a file into a grid of text cells: encodings, delimiters and spreadsheets."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from targets._errors import DataError

MAX_FILE_BYTES = 500_000_000
SPREADSHEET = "xlsx"
_DELIMITERS = (",", ";", "\t", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Row = tuple[int, list[str]]
"""A row's number as an editor or spreadsheet shows it, and its cells."""


@dataclass(frozen=True)
class Grid:
    """One way to read a file: with one delimiter, or one sheet of a workbook."""

    delimiter: str
    rows: Iterator[Row]


def read_bytes(path: Path) -> bytes:
    """The content of a user's file, or an error that says why it cannot be had."""
    try:
        size = path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise DataError(
                f"{path.name} is {size / 1e6:,.0f} MB, and the limit is {MAX_FILE_BYTES / 1e6:,.0f} MB. "
                "Keep only the columns that are needed, or tabulate the rows."
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise DataError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise DataError(f"{path}: cannot be read ({error.strerror}).") from None


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or a Western code page, with Unix line ends."""
    return _decode(read_bytes(path), path.name)


def grids(path: Path) -> Iterator[Grid]:
    """Every plausible reading of a file. Rows are parsed on demand."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        yield from _sheets(data, path.name)
        return
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path.name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    text = _decode(data, path.name)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    for delimiter in [declared[1]] if declared else _DELIMITERS:
        yield Grid(delimiter, _split(text, delimiter, path.name))


def _decode(data: bytes, name: str) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:200]:
        encodings = ["utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
    raise DataError(f"{name} is not a text file that can be read. Save it as UTF-8.")


def _split(text: str, delimiter: str, name: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and sum(cell.count("\n") for cell in cells) > 0:
                _check_quotes(text, cells, f"{name}, row {start}")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, row {start}: {error}. Look for a quote that is never closed.") from None


def _check_quotes(text: str, cells: list[str], place: str) -> None:
    """An unclosed quote swallows the rest of the file, and with it rows of data."""
    last = cells[-1]
    if "\n" in last and text.endswith(last[-200:]) and not text.rstrip().endswith('"'):
        raise DataError(f"{place}: a quote opens here and is never closed. Close or remove it.")


def _sheets(data: bytes, name: str) -> Iterator[Grid]:
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 4 * MAX_FILE_BYTES:
            raise ValueError(f"it unpacks to {unpacked / 1e6:,.0f} MB")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = []
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some writers record a wrong extent.
            sheets.append([[_cell_text(cell) for cell in row] for row in sheet.iter_rows()])
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers do.
        raise DataError(f"{name} is not a readable .xlsx workbook ({error}). Save it as CSV.") from None
    for rows in sheets:
        yield Grid(SPREADSHEET, enumerate(rows, start=1))


def _cell_text(cell: object) -> str:
    value = getattr(cell, "value", None)
    if value is None:
        return ""
    shown = getattr(cell, "number_format", None) or ""
    if isinstance(value, int) and re.fullmatch("00+", shown):
        return str(value).zfill(len(shown))
    return str(value)
