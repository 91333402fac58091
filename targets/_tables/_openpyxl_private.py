"""All that hearthfit uses of openpyxl's private parts.

Its public rows are padded to the last formatted cell, which may be 16,384 columns out, and they show
a formula with no saved value as an empty cell. Its parser does neither.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser


class Cell(NamedTuple):
    column: int
    value: Any
    number_format: str
    formula: bool


class _Parser(WorkSheetParser):
    def parse_cell(self, element: Any) -> Any:
        cell = super().parse_cell(element)
        formula = element.find(FORMULA_TAG) is not None
        if formula and cell["value"] is None and element.get("t") == "str":
            cell["value"] = ""
        return cell, formula


def stored_rows(
    book: Any, sheet: Any, merged: list[tuple[int, int, int]]
) -> Iterator[tuple[int, list[Cell]]]:
    """Each row's number, and only the cells that the file holds.

    At the end, `merged` gains the column and the first and last rows of each merged cell.
    """
    formats: dict[int, str] = {}

    def number_format(cell: dict[str, Any]) -> str:
        if cell["style_id"] not in formats:
            formats[cell["style_id"]] = ReadOnlyCell(sheet, **cell).number_format or ""
        return formats[cell["style_id"]]

    with sheet._get_source() as source:
        parser = _Parser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        for number, cells in parser.parse():
            yield number, [Cell(c["column"], c["value"], number_format(c), formula) for c, formula in cells]
        areas = parser.merged_cells.mergeCell if parser.merged_cells else ()
        merged += [(area.min_col, area.min_row, area.max_row) for area in areas]
