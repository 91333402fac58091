"""The one reader for every table that a user brings."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from targets._errors import DataError, missing_column, numbered_alike, suggest
from targets._tables.cells import clean, column_key
from targets._tables.frames import frame_grid
from targets._tables.grids import grids
from targets._tables.mapping import IGNORE, Mapped, columns_line, is_column_mapping, listed, mapped
from targets._tables.reading import announce, resembles
from targets._tables.store import SPREADSHEET, Grid, Row, Store
from targets._tables.table import Column, Table

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | PathLike[str] | pd.DataFrame"

_HEADER_SEARCH_ROWS = 60
_PUBLISHED = Path(__file__).resolve().parents[1] / "published"


class _Candidate(NamedTuple):
    """A row that may be the header, and the first rows below it."""

    number: int
    header: list[str]
    below: list[Row]
    grid: Grid


def read_table(
    source: TableSource,
    columns: Iterable[str] | Mapping[str, str | Sequence[str]] | None = None,
    codes: Mapping[Any, Any] | None = None,
    *,
    aliases: Mapping[str, Iterable[str]] | None = None,
) -> Table:
    """Read a text file, a workbook, a statistical package's file or a DataFrame.

    The header is the first row that holds all of `columns`; other columns are kept too.
    As a dict, `columns` also gives the file's name for each, as in {"cases": "n_confirmed"}.
    `codes` does the same for values, as in {"cases": {"missing": -99}}.
    `aliases` gives other accepted names for any column, required or not.
    """
    names = columns if is_column_mapping(columns) else None
    required = [name for name in (() if columns is None else columns) if not (names and name == IGNORE)]
    return find_table(mapped(source, names, codes), required, aliases or {})


def find_table(
    given: Mapped,
    required: Sequence[str],
    aliases: Mapping[str, Iterable[str]],
    otherwise: Callable[[list[str]], bool] = lambda names: False,
) -> Table:
    """`otherwise` accepts another kind of header, in a file where no row has the required names."""
    known = {column_key(other): name for name, others in aliases.items() for other in others}
    name, path, found = _open(given.source)
    failures: list[DataError] = []
    candidates = list(_candidates(found, failures))

    def names(candidate: _Candidate) -> list[str]:
        return [column.name for column in _view(candidate.header, given, known)]

    def lacking(candidate: _Candidate) -> list[str]:
        return _lacking(_needed(given), candidate.header) + _lacking(required, names(candidate))

    def of_another_kind(candidate: _Candidate) -> bool:
        return not _lacking(_needed(given), candidate.header) and otherwise(names(candidate))

    if not required:  # With no names to look for, a header is known by its width.
        candidates = list(filter(_spans_next_row, candidates)) or candidates
    suited = _first_of_each(candidates, lambda each: not lacking(each)) or _first_of_each(
        candidates, of_another_kind
    )
    if not suited:
        if failures or not candidates:
            wanted = f"there is no column '{required[0]}', since " if required else ""
            raise failures[0] if failures else DataError(f"{name}: {wanted}the file is empty.")
        nearest = min(candidates, key=lambda each: (len(lacking(each)), -sum(map(bool, each.header))))
        raise _no_header(name, lacking(nearest)[0], nearest.header, given)
    if len(suited) > 1 and suited[0].grid.delimiter == SPREADSHEET:
        parts = "data frames" if suited[0].grid.header_first else "sheets"
        raise DataError(f"{name}: {len(suited)} {parts} have the needed columns. Keep one of them.")
    table = _assemble(name, min(suited, key=lambda each: (_misfits(each), -len(each.header))))
    _apply(table, given, known, required)
    table._reading.source = str(path or "")
    if path is None or _PUBLISHED not in path.parents:
        announce(table._reading)
    return table


def _open(source: Any) -> tuple[str, Path | None, Iterable[Grid]]:
    if isinstance(source, str | PathLike):
        return Path(source).name, Path(source).resolve(), grids(Path(source))
    if hasattr(source, "get_columns"):  # A polars frame, whose own conversion needs pyarrow.
        import pandas as pd

        source = pd.DataFrame(source.to_dict(as_series=False), dtype=object)
    if not hasattr(source, "notna") or not hasattr(source, "columns"):
        raise DataError(f"A table must be a file's name or a DataFrame, but this is {repr(source)[:60]}.")
    if not len(source):
        raise DataError("The table has no rows.")
    return "table", None, [frame_grid(source)]


def _candidates(found: Iterable[Grid], failures: list[DataError]) -> Iterator[_Candidate]:
    """Parsing with the wrong delimiter may fail, so `failures` matter only if no header is found."""
    for grid in found:
        try:
            head = list(islice(grid.rows, _HEADER_SEARCH_ROWS))
        except DataError as error:
            if grid.delimiter == ",":
                raise
            failures += [error] if grid.delimiter == ";" else []
            continue
        for at, (number, cells) in enumerate(head[:1] if grid.header_first else head):
            if any(header := [clean(cell) for cell in cells]):
                yield _Candidate(number, header, head[at + 1 :], grid)


def _first_of_each(candidates: Iterable[_Candidate], suits: Callable[[_Candidate], bool]) -> list[_Candidate]:
    first: dict[int, _Candidate] = {}
    for candidate in candidates:
        if id(candidate.grid) not in first and suits(candidate):
            first[id(candidate.grid)] = candidate
    return list(first.values())


def _spans_next_row(candidate: _Candidate) -> bool:
    below = next((cells for _, cells in candidate.below if any(cells)), [])
    return sum(map(bool, candidate.header)) >= max(2, sum(map(bool, below)) - 1) and len(below) > 1


def _needed(given: Mapped) -> list[str]:
    """The file's own names that `columns` gives."""
    entries = (given.columns or {}).items()
    return [
        name for key, names in entries if key != IGNORE and key not in given.shared for name in listed(names)
    ]


def _lacking(required: Iterable[str], header: Sequence[str]) -> list[str]:
    present = set(map(column_key, header))
    return [name for name in required if column_key(name) not in present]


def _positions(header: Sequence[str], names: Iterable[str]) -> list[int]:
    keys = list(map(column_key, header))
    return [at for name in names for at, key in enumerate(keys) if key == column_key(name)]


def _chosen(header: Sequence[str], given: Mapped) -> dict[str, list[int]]:
    """The entries of `columns` that this header has, with their positions."""
    return {
        key: _positions(header, listed(names))
        for key, names in (given.columns or {}).items()
        if key != IGNORE and not _lacking(listed(names), header)
    }


def _view(header: Sequence[str], given: Mapped, known: Mapping[str, str]) -> list[Column]:
    """The columns that `columns` makes, then those of the file that it leaves alone."""
    chosen = _chosen(header, given)
    made = [Column(known.get(column_key(key), key), tuple(parts)) for key, parts in chosen.items()]
    taken = {column_key(column.name) for column in made}
    skipped = chain(*chosen.values(), _positions(header, listed((given.columns or {}).get(IGNORE, []))))
    return made + [c for c in _plain_view(header, known, skipped) if column_key(c.name) not in taken]


def _plain_view(
    header: Sequence[str], aliases: Mapping[str, str], skipped: Iterable[int] = ()
) -> list[Column]:
    """A file's columns, under their proper names where they have an alias and that name is free."""
    left = set(skipped)
    kept = [(at, name) for at, name in enumerate(header) if at not in left]
    present = {column_key(name) for _, name in kept}
    proper = [aliases.get(column_key(name), name) for _, name in kept]
    return [
        Column(old if column_key(new) in present else new, (at,))
        for (at, old), new in zip(kept, proper, strict=True)
    ]


def _apply(table: Table, given: Mapped, known: Mapping[str, str], required: Sequence[str]) -> None:
    header, reading, columns = table._header, table._reading, given.columns or {}
    chosen = _chosen(header, given)
    for key, parts in chosen.items():
        if len(parts) > len(listed(columns[key])):
            raise DataError(f"{table.name}: several columns are named {columns[key]!r}. Keep one of them.")
    table._view = _view(header, given, known)
    reading.given = {column_key(known.get(column_key(key), key)): False for key in chosen}
    reading.suited = list(map(column_key, chosen))
    reading.dismissed = [header[at] for at in _positions(header, listed(columns.get(IGNORE, [])))]
    codes = given.codes or {}
    by_column = {str(key): entry for key, entry in codes.items() if isinstance(entry, Mapping)}
    if bare := {key: entry for key, entry in codes.items() if not isinstance(entry, Mapping)}:
        main = ["positive"] if "positive" in table else [] if given.shared else required
        by_column = {name: bare for name in main if name in table} | by_column
    for key, entry in by_column.items():
        # A column may go by its meaning, or by its name in the file.
        names = [name for name, parts in table._view if list(parts) == _positions(header, [key])]
        if key in table or names:
            name = key if key in table else names[0]
            table._set_codes(name, entry)
            reading.given[column_key(name)] = False
            reading.suited.append(column_key(key))
        elif within := [
            at for at in _positions(header, [key]) if any(at in parts for parts in chosen.values())
        ]:
            table._part(within[0])._set_codes(header[within[0]], entry)
            reading.suited.append(column_key(key))
        elif key not in given.shared:
            raise DataError(f"{table.name}: codes names '{key}', but {missing_column(key, table.columns)}")


def _no_header(name: str, lacking: str, header: Sequence[str], given: Mapped) -> DataError:
    message = f"{name}: {missing_column(lacking, header)}"
    if lacking in _needed(given):
        return DataError(f"{message} Correct the name in columns.")
    likely = [each for each in header if resembles(each, lacking)]
    if several := numbered_alike(lacking, header):
        return DataError(
            f"{message} It has {len(several)} columns like it, from {several[0]} to {several[-1]}, and one alone "
            "would lose the rest. If each is a person or a time, reshape the table to have a row for each."
        )
    example = likely[0] if len(likely) == 1 else "its name"
    if not likely and (hint := suggest(lacking, header)).startswith("Did"):
        example = hint[len("Did you mean '") : -2]
    return DataError(
        f"{message} The table needs a header row. If the column is there under another name, "
        f"write {columns_line(lacking, example)}."
    )


def _misfits(candidate: _Candidate) -> int:
    return sum(len(cells) != len(candidate.header) for _, cells in candidate.below if cells)


def _assemble(name: str, chosen: _Candidate) -> Table:
    header, grid = chosen.header, chosen.grid
    rows: Iterable[Row] = chain(chosen.below, grid.rows)
    shape = _Shape(len(header))
    if not grid.header_first:
        rows = _lone_column(name, rows) if len(header) == 1 else (r for r in rows if "".join(r[1]).strip())
    for formulas in grid.extras.unsaved.values():
        for number in [number for number in formulas if number <= chosen.number]:
            del formulas[number]
    store = Store(shape.watch(rows), len(header) + 1, grid.extras)
    if not len(store):
        raise DataError(f"{name} has a header but no rows. Add the data below the header.")
    if grid.delimiter != SPREADSHEET:
        if shape.widths == {len(header) + 1} and _has_row_names(store, len(header)):
            header = ["", *header]
        elif shape.misfit:
            raise DataError(
                f"{name}, row {shape.misfit[0]}: the header has {len(header)} cells, but this row has "
                f"{len(shape.misfit[1])}. Remove it if it is a note, and put quotes around any cell that "
                "holds the separator."
            )
    # A lone column shows no delimiter, so its format says nothing about the decimal mark.
    return Table(
        name, header, store, "" if len(chosen.header) == 1 and grid.delimiter == ";" else grid.delimiter
    )


class _Shape:
    """The widths of the rows that pass, and the first row that cannot belong under the header."""

    def __init__(self, width: int) -> None:
        self._width = width
        self.widths: set[int] = set()
        self.misfit: Row | None = None

    def watch(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            cells = row[1]
            self.widths.add(len(cells))
            # A lone cell is more likely a footnote than a row whose other cells are all missing.
            if len(cells) != self._width and (len(cells) == 1 or "".join(cells[self._width :]).strip()):
                self.misfit = self.misfit or row
            yield row


def _lone_column(name: str, source: Iterable[Row]) -> list[Row]:
    """In a file of one column, an empty line may be a gap in a series, so it cannot be skipped."""
    rows = list(source)
    filled = [number for number, cells in rows if "".join(cells).strip()]
    inside = [row for row in rows if filled and filled[0] <= row[0] <= filled[-1]]
    blank = [number for number, cells in inside if not cells]
    if blank and len(blank) != len(filled) - 1:  # Not simply double-spaced.
        raise DataError(
            f"{name}, row {blank[0]}: an empty row in a single column could be a missing value or nothing. "
            "Write NA for a missing value, or remove the row."
        )
    return [row for row in inside if row[1]]


def _has_row_names(store: Store, last: int) -> bool:
    """R's write.table gives each row a distinct name, and no header cell to those names."""
    keys = np.fromiter(map(hash, chain.from_iterable(store.chunks(0))), np.int64, len(store))
    return not store.is_empty(last) and bool(np.diff(np.sort(keys)).all())
