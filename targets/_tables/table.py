"""A table's columns: their names, their conversion from text, and the record of which were used."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import chain, islice
from operator import call
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from targets._errors import DataError, missing_column
from targets._tables.cells import (
    TOTAL,
    column_key,
    decimal_mark,
    doubtful_mark,
    gaps_among,
    is_error,
    is_missing,
    parse_number,
    plain_number,
)
from targets._tables.flags import by_number, known_flags, not_a_flag, read_by_number, with_label
from targets._tables.mapping import code_key, codes_line, columns_line, translation
from targets._tables.reading import Reading
from targets._tables.store import SPREADSHEET, Row, Store
from targets._tables.value_checks import GAP_CODES, about_flags, about_numbers
from targets._tables.value_labels import labelled_gaps, stated_numbers

_USUAL_DECIMAL_MARK = {",": ".", " ": ".", "\t": ".", "|": ".", SPREADSHEET: ".", ";": ","}


class Column(NamedTuple):
    """`name` is what readers ask for. `parts` are positions in the file: several make one identifier."""

    name: str
    parts: tuple[int, ...]


class Table:
    """Columns of text that convert on request. Every error names the file and the row.

    Made by `read_table`. Column names match in any letter case and spacing.
    """

    def __init__(self, name: str, header: Sequence[str], rows: Sequence[Row] | Store, delimiter: str) -> None:
        self.name = name
        self._header = list(header)
        self._delimiter = delimiter
        self._store = rows if isinstance(rows, Store) else Store(rows, len(header))
        self._view = [Column(name, (at,)) for at, name in enumerate(header)]
        self._codes: dict[str, dict[str, str]] = {}
        self._part_codes: dict[str, dict[str, str]] = {}
        self._reading = Reading(name, list(header), {"rows": len(self)})

    @property
    def columns(self) -> list[str]:
        return [column.name for column in self._view]

    @columns.setter
    def columns(self, names: Sequence[str]) -> None:
        self._view = [column._replace(name=name) for column, name in zip(self._view, names, strict=True)]

    @property
    def unused(self) -> list[str]:
        """The named columns that nothing has read so far."""
        used = self._reading.meanings
        return [name for name, parts in self._view if name and self._header[parts[0]] not in used]

    def __len__(self) -> int:
        return len(self._store)

    def __contains__(self, column: str) -> bool:
        return column_key(column) in map(column_key, self.columns)

    def offers(self, column: str) -> bool:
        """Whether an optional column is there. If not, an ignored column of a like name gets a warning."""
        if column not in self and column not in self._reading.absent:
            self._reading.absent.append(column)
        return column in self

    def error(self, index: int, problem: str) -> DataError:
        """An error about the row at a zero-based position, for the caller to raise."""
        return DataError(f"{self._place(index)}: {problem}")

    def require(self, valid: NDArray[np.bool_], problem: Callable[[int], str]) -> None:
        """Raise `problem(index)` for the first row that is not valid."""
        if not valid.all():
            index = int(np.argmin(valid))
            raise self.error(index, problem(index))

    def warn(self, problem: str, index: int | None = None) -> None:
        """Record a doubt about the table or one of its rows. A run shows it among its warnings."""
        self._reading.warn(f"{self.name if index is None else self._place(index)}: {problem}")

    def means(self, column: str, meaning: str) -> None:
        """Record that a column is used, and for what."""
        self._reading.meanings |= {self._header[at]: meaning for at in self._find(column).parts}
        if column_key(column) in self._reading.given:
            self._reading.given[column_key(column)] = True

    def describe(self, layout: str, totals: Mapping[str, int]) -> None:
        """Record what the table was read as, and how many of each thing it holds."""
        self._reading.layout, self._reading.totals = layout, dict(totals)

    def peek(self, column: str) -> list[str]:
        """A column's cells, without counting it as used."""
        return list(self._each(column))

    def text(self, column: str, *, allow_missing: bool = False) -> list[str]:
        """Cells as written, so identifiers keep their leading zeros. An allowed gap is ''."""
        self._use(column)
        self._refuse_errors(column)
        cells = self.peek(column)
        if labels := self._labels(column):
            self._show(column, {cell: labels[cell] for cell in dict.fromkeys(cells) if cell in labels})
            labels |= dict.fromkeys(self._labelled_gaps(column) if allow_missing else (), "")
            cells = [labels.get(cell, cell) for cell in cells]
        if allow_missing:
            return ["" if is_missing(cell) else cell for cell in cells]
        if "" in cells:
            raise self.error(cells.index(""), f"{column} is empty. Fill it in or remove the row.")
        return cells

    def numbers(
        self,
        column: str,
        *,
        low: float = -math.inf,
        high: float = math.inf,
        allow_missing: bool = False,
        counts: bool = False,
        quiet: bool = False,
    ) -> NDArray[np.float64]:
        """Numbers between `low` and `high`. An allowed gap is NaN. In a column of `counts`, 1,100 is 1100."""
        cells = self._distinct(column)
        marks = self._marks(column, cells, counts)
        labels, gaps = self._labels(column), self._labelled_gaps(column) if allow_missing else {}
        filled = [cell for cell in cells if cell not in gaps and not is_missing(cell)] if labels else []
        stated, doubt = stated_numbers(column, filled, labels, counts=counts)
        self._show(column, stated | {cell: "missing" for cell in gaps if cell in cells})
        if doubt:
            self.warn(doubt)

        def parse(cell: str) -> float:
            text = stated.get(cell, cell)
            plain = float(text) if text.isdecimal() else self._typed(column, text)
            value = parse_number(text, *marks(text)) if plain is None else plain
            if not low <= value <= high:
                bound = f"below {low:g}" if value < low else f"above {high:g}"
                hint = f". If it marks a gap, write {codes_line(column, missing=cell)}"
                coded = allow_missing and value in GAP_CODES
                raise ValueError(f"but it cannot be {bound}{hint if coded else ''}")
            return value

        values = self._convert(column, cells, parse, allow_missing, gaps)
        doubts = about_numbers(column, values, {} if stated else labels, self._total_rows, allow_missing)
        for index, problem in () if quiet else doubts:
            self.warn(problem, index)
        return values

    def integers(self, column: str, *, low: float = -1e15, high: float = 1e15) -> NDArray[np.int64]:
        """Whole numbers between `low` and `high`."""
        values = self.numbers(column, low=low, high=high, counts=True)
        self.require(
            values == np.round(values),
            lambda i: (
                f"{column} is {self._cell(column, i)}, but it must be a whole number."
                + " Write thousands without a separator." * bool(doubtful_mark(self._cell(column, i)))
            ),
        )
        return values.astype(np.int64)

    def flags(self, column: str, *, allow_missing: bool = False) -> NDArray[np.float64]:
        """yes/no, pos/neg, +/-, TRUE/FALSE or 1/0, as 1.0 and 0.0. An allowed gap is NaN."""
        cells = self._distinct(column)
        known = self._flags(column, cells)
        for problem in about_flags(column, cells, known, self._codes.get(column_key(column), {})):
            self.warn(problem)

        labels = self._labels(column)
        if numbered := {c: flag for c, flag in by_number(labels, self._names(column)).items() if c in cells}:
            known |= numbered
            self.warn(read_by_number(column, labels))
        if labels:
            self._show(column, {c: {1.0: "yes", 0.0: "no"}.get(flag, "missing") for c, flag in known.items()})

        def parse(cell: str) -> float:
            raise ValueError(not_a_flag(column, Counter(self._each(column)), known, labels, allow_missing))

        return self._convert(column, cells, parse, allow_missing, known)

    def _flags(self, column: str, cells: Sequence[str]) -> dict[str, float]:
        return known_flags(cells, self._labels(column), self._names(column))

    def _labelled_gaps(self, column: str) -> dict[str, float]:
        return labelled_gaps(self._labels(column), self._names(column))

    def _names(self, column: str) -> list[str]:
        return [column, self._header[self._find(column).parts[0]]]

    def _typed(self, column: str, cell: str) -> float | None:
        """A cell's value if the file holds it as a number, whatever marks its text cells use."""
        if self._delimiter != SPREADSHEET:
            return None
        texts = self._store.extras.typed_as_text.get(self._find(column).parts[0], ())
        return None if cell in texts else plain_number(cell)

    def _show(self, column: str, meanings: Mapping[str, str]) -> None:
        """Record what some of a column's values were read as, beside what `codes` says."""
        labels, coded = self._labels(column), self._codes.get(column_key(column), {})
        shown = {
            cell if labels.get(cell) == meaning else with_label(cell, labels): meaning
            for cell, meaning in sorted(meanings.items())
            if cell not in coded.values()
        }
        if shown:
            self._reading.codes[column] = self._reading.codes.get(column, {}) | shown

    def _assume(self, reading: str) -> None:
        """Record a reading that was taken without being told."""
        self._reading.assumptions.append(f"In {self.name}, {reading}")

    def _marks(
        self, column: str, cells: Sequence[str], counts: bool
    ) -> Callable[[str], tuple[str | None, str | None]]:
        """For a cell, the decimal mark that is proven, and the one that is usual."""
        usual = _USUAL_DECIMAL_MARK.get(self._delimiter)
        texts = self._store.extras.typed_as_text.get(self._find(column).parts[0], ())
        bare = any(map(str.isdecimal, cells))

        def marks(cell: str) -> tuple[str | None, str | None]:
            if not (mark := doubtful_mark(cell)):
                return None, usual
            # A workbook's numbers say nothing about what was typed into its text cells.
            proven, assumed = (self._text_mark, None) if bare and cell in texts else (self._mark, usual)
            if counts and not proven and mark != assumed and (bare or not cell.endswith("000")):
                proven = "," if mark == "." else "."
            return proven, assumed

        return marks

    def _convert(
        self,
        column: str,
        cells: Sequence[str],
        parse: Callable[[str], float],
        allow_missing: bool,
        known: Mapping[str, float] | None = None,
    ) -> NDArray[Any]:
        self._use(column)
        merged = self._store.extras.merged.get(self._find(column).parts[0], ())
        if allow_missing and merged and (spread := np.isin(self._store.row_numbers, list(merged))).any():
            self.warn(
                f"{column} is a merged cell, whose value was counted in each of its rows. "
                "If it is their total, unmerge it and give each row its own.",
                int(spread.argmax()),
            )
        parsed = {
            cell: value for cell, value in (known or {}).items() if allow_missing or not math.isnan(value)
        }
        for cell in (cell for cell in cells if cell not in parsed):
            try:
                if (is_missing(cell) or cell in (known or ())) and not allow_missing:
                    raise ValueError("but a value is needed. Fill it in or remove the row")
                parsed[cell] = math.nan if is_missing(cell) else parse(cell)
            except ValueError as error:
                shown = with_label(cell, self._labels(column))
                index = next(at for at, other in enumerate(self._each(column)) if other == cell)
                raise self.error(index, f"{column} is {shown}, {error}.") from None
        return np.fromiter(map(parsed.__getitem__, self._each(column)), np.float64, len(self))

    def _refuse_errors(self, column: str) -> None:
        """As names or identifiers, they would join rows that have nothing else in common."""
        coded = self._codes.get(column_key(column), ())
        for at in self._find(column).parts:
            for index, cell in enumerate(chain.from_iterable(self._store.chunks(at))):
                if cell.startswith("#") and is_error(cell) and cell not in coded:
                    problem = f"{column} is {cell}, a spreadsheet's error. Correct it or remove the row."
                    raise self.error(index, problem)

    def _place(self, index: int) -> str:
        return f"{self.name}, row {self._store.row_numbers[index]}"

    def _find(self, column: str) -> Column:
        found = [each for each in self._view if column_key(each.name) == column_key(column)]
        if not found:
            raise DataError(f"{self.name}: {missing_column(column, self.columns)}")
        if len(found) > 1:
            raise DataError(f"{self.name}: {len(found)} columns are named '{column}'. Keep one of them.")
        return found[0]

    def _use(self, column: str) -> None:
        name, parts = self._find(column)
        extras = self._store.extras
        for at in parts:
            if at in extras.unread:
                raise DataError(
                    f"{self.name}: {column} cannot be read: {extras.unread[at]}. Save it as plain values."
                )
            if doubt := extras.doubts.get(at):
                self.warn(f"{column} {doubt}")
            for address in extras.unsaved.get(at, {}).values():
                raise DataError(
                    f"{self.name}, cell {address}: {column} is a formula with no saved value. "
                    "Open the workbook in a spreadsheet program and save it, which stores the values."
                )
        self.means(column, self._reading.meanings.get(self._header[parts[0]], name))

    def _each(self, column: str) -> Iterator[str]:
        """A column's cells one at a time, after `codes`."""
        parts = self._find(column).parts
        cells: Iterator[str] = chain.from_iterable(self._store.chunks(parts[0]))
        if len(parts) > 1:
            each = [partial(self._part(at)._each, self._header[at]) for at in parts]
            gaps = [
                gaps_among(p()).__contains__ if column_key(column) == "group" else is_missing for p in each
            ]
            rows = zip(*map(call, each), strict=True)
            cells = ("" if any(map(call, gaps, row)) else " / ".join(row) for row in rows)
        if codes := self._codes.get(column_key(column)):
            return (codes.get(cell, cell) for cell in cells)
        return cells

    def _part(self, at: int) -> "Table":
        """A view of one of the file's columns that several make one with, under its own name and codes."""
        view = copy.copy(self)
        view._view, view._codes = [Column(self._header[at], (at,))], self._part_codes
        return view

    def _cell(self, column: str, index: int) -> str:
        return next(islice(self._each(column), index, None))

    def _distinct(self, column: str) -> list[str]:
        return list(dict.fromkeys(self._each(column)))

    def _keys(self, column: str) -> NDArray[np.int64]:
        """Equal for equal cells. Hashes stand in for identifiers, which would take ten times the space."""
        return np.fromiter(map(hash, self._each(column)), np.int64, len(self))

    def _labels(self, column: str) -> dict[str, str]:
        parts, coded = self._find(column).parts, self._codes.get(column_key(column), {})
        labels = self._store.extras.labels.get(parts[0], {}) if len(parts) == 1 else {}
        return {cell: label for cell, label in labels.items() if cell not in {*coded, *coded.values()}}

    def _with_cells(self, column: str, cells: Mapping[str, str]) -> "Table":
        """A view in which some of a column's cells, as `codes` leaves them, read as others. It shares the record."""
        view, codes = copy.copy(self), self._codes.get(column_key(column), {})
        own = {**cells, **{cell: cells.get(word, word) for cell, word in codes.items()}}
        view._codes = self._codes | {column_key(column): own}
        return view

    def _rename(self, column: str, name: str) -> None:
        found = self._find(column)
        self._view[self._view.index(found)] = found._replace(name=name)
        self._assume(
            f"'{column}' was read as {name}, from its name. To say so, write {columns_line(name, column)}."
        )

    def _set_codes(self, column: str, codes: Mapping[Any, Any]) -> None:
        """A code may be a value, or the label that the file gives it."""
        labels = self._labels(column)
        spellings = {
            cell: (code_key(cell), code_key(labels.get(cell, cell))) for cell in self._distinct(column)
        }
        meanings = translation(codes, set(chain.from_iterable(spellings.values())), column)
        found = {cell: meanings[key] for cell, keys in spellings.items() for key in keys if key in meanings}
        self._codes[column_key(column)] = found
        if found:
            self._reading.codes[column] = {
                with_label(cell, labels) if cell else "blank": word or "missing"
                for cell, word in found.items()
            }

    @cached_property
    def _total_rows(self) -> dict[int, str]:
        """The rows that some cell calls a total, by position."""
        return {
            index: cell
            for at in range(len(self._header))
            for index, cell in self._store.find(at, TOTAL, ("total", "sum", "all", "gesamt"))
        }

    @cached_property
    def _mark(self) -> str | None:
        return decimal_mark(self._store.with_marks())

    @cached_property
    def _text_mark(self) -> str | None:
        return decimal_mark(chain(*self._store.extras.typed_as_text.values()))


def reading_of(table: Table) -> Reading:
    """The record of what has been read from a table."""
    return table._reading
