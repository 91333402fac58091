"""The sheets of an Excel workbook, old or new, as grids of text."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from targets._errors import DataError
from targets._tables.cells import clean
from targets._tables.store import SPREADSHEET, Extras, Grid, Row

_OTHER_ARCHIVES = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers file",
}

_Texts = dict[int, set[str]]
_Sparse = list[tuple[int, dict[int, str]]]
_Merged = list[tuple[int, int, int]]
"""The column, and the first and last rows, of each merged cell."""


def xlsx_sheets(data: bytes, name: str, most_bytes: int) -> list[Grid]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        _require_workbook(archive.namelist(), name)
        unpacked = sum(item.file_size for item in archive.infolist())
        if unpacked > most_bytes:
            raise ValueError(f"it unpacks to {unpacked / 1e6:,.0f} MB")
        # A writer that cannot calculate saves 0 for every formula, and asks Excel to calculate on opening.
        stale = "xl/workbook.xml" in archive.namelist() and b'fullCalcOnLoad="1"' in archive.read(
            "xl/workbook.xml"
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which hold no data.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [_xlsx_sheet(book, sheet, stale) for sheet in book.worksheets]
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers do.
        raise DataError(f"{name} is not a readable .xlsx workbook ({error}). Save it as CSV.") from None


def _require_workbook(members: list[str], name: str) -> None:
    for member, kind in _OTHER_ARCHIVES.items():
        if member in members:
            raise DataError(f"{name} is {kind}, which is not read. Export the table as CSV or .xlsx.")
    if "[Content_Types].xml" not in members:
        raise DataError(f"{name} is a zip archive. Unpack it, and name the table that is inside.")


def _xlsx_sheet(book: Any, sheet: Any, stale: bool) -> Grid:
    from targets._tables._openpyxl_private import stored_rows

    rows: _Sparse = []
    formulas: list[tuple[int, int, Any]] = []
    texts: _Texts = defaultdict(set)
    merged: _Merged = []
    for number, cells in stored_rows(book, sheet, merged):
        rows.append((number, {c.column: _text(c.value, c.number_format, texts[c.column]) for c in cells}))
        formulas += [(number, cell.column, cell.value) for cell in cells if cell.formula]
    stale = stale and not any(value for _, _, value in formulas)
    unsaved = [(row, column) for row, column, value in formulas if value is None or (stale and value == 0)]
    return _grid(rows, unsaved, texts, merged)


def xls_sheets(xlrd: Any, data: bytes) -> list[Grid]:
    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )

    def text(cell: Any, texts: set[str]) -> str:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        elif cell.ctype == xlrd.XL_CELL_NUMBER and value.is_integer():
            value = int(value)
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _text(value, shown.format_str if shown else "", texts)

    grids = []
    for sheet in book.sheets():
        texts: _Texts = defaultdict(set)
        rows = [
            (number, {at: text(cell, texts[at]) for at, cell in enumerate(cells, start=1)})
            for number, cells in enumerate(sheet.get_rows(), start=1)
        ]
        merged = [(column + 1, first + 1, last) for first, last, column, _ in sheet.merged_cells]
        grids.append(_grid(rows, [], texts, merged))
    return grids


def _text(value: Any, shown: str, texts: set[str]) -> str:
    if isinstance(value, str) and ("." in value or "," in value):
        texts.add(clean(value))
    if isinstance(value, int) and re.fullmatch("00+", shown):
        return str(value).zfill(len(shown))
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value / timedelta(1) if isinstance(value, timedelta) else value)


def _grid(rows: _Sparse, unsaved: list[tuple[int, int]], texts: _Texts, merged: _Merged) -> Grid:
    """Without the columns that hold nothing. A merged cell's value goes to each of its rows that holds anything."""
    from openpyxl.utils import get_column_letter

    filled = sorted({column for _, cells in rows for column, text in cells.items() if text})
    position = {column: at for at, column in enumerate(filled)}
    extras = Extras(typed_as_text={at: texts[column] for column, at in position.items()})
    for row, column in unsaved:
        if column in position:
            extras.unsaved.setdefault(position[column], {})[row] = f"{get_column_letter(column)}{row}"
    held = {number: cells for number, cells in rows if any(cells.values())}
    for column, first, last in merged:
        if text := held.get(first, {}).get(column):
            for number in filter(held.__contains__, range(first + 1, last + 1)):
                held[number][column] = text
                extras.merged.setdefault(position[column], set()).add(number)

    def dense() -> Iterator[Row]:
        last = 0
        for number, cells in rows:
            yield from ((skipped, []) for skipped in range(last + 1, number))
            width = max((position.get(column, -1) for column in cells), default=-1) + 1
            yield number, [cells.get(column, "") for column in filled[:width]]
            last = number

    return Grid(SPREADSHEET, dense(), extras)
