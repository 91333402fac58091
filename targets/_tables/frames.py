"""A DataFrame as a grid of text that keeps what its cells' types say."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from targets._tables.cells import clean
from targets._tables.store import SPREADSHEET, Extras, Grid, Row

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 10_000
DAY = 86_400.0  # Seconds.


def frame_grid(
    frame: "pd.DataFrame", labels: Mapping[int, Mapping[Any, Any]] | None = None, extras: Extras | None = None
) -> Grid:
    """`labels`, by position, mark a frame from a statistical package, which stores 1 as 1.0."""
    import pandas as pd

    extras = extras or Extras()

    def texts(column: "pd.Series", typed_as_text: set[str]) -> list[str]:
        column = column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column
        values = column.astype(object).where(column.notna(), "")
        if column.dtype.kind == "O":
            typed_as_text |= {clean(v) for v in values if isinstance(v, str) and ("." in v or "," in v)}
        if column.dtype.kind == "f" and column.dtype.itemsize == 4:  # Widened, 0.1 is 0.10000000149.
            values = [np.float32(value) if value and value % 1 > 0 else value for value in values]
        cells = [str(cell) for cell in values]
        if column.dtype.kind == "M":
            return [cell.removesuffix(" 00:00:00") for cell in cells]
        if labels is not None and column.dtype.kind == "f":
            return [cell.removesuffix(".0") for cell in cells]
        return cells

    def rows() -> Iterator[Row]:
        yield 0, [str(name) for name in frame.columns]
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            part = frame.iloc[start : start + _ROWS_AT_ONCE]
            columns = [
                texts(part.iloc[:, at], extras.typed_as_text.setdefault(at, set()))
                for at in range(part.shape[1])
            ]
            yield from enumerate(map(list, zip(*columns, strict=True)), start=start + 1)

    for at, dtype in enumerate(frame.dtypes):
        single = dtype.kind == "f" and dtype.itemsize == 4
        if single and (big := frame.iloc[:, at].fillna(0).abs() >= 2**24).any():
            extras.coarse[at] = int(big.argmax())
    for at, known in (labels or {}).items():
        pairs = zip(texts(pd.Series(list(known)), set()), map(str, known.values()), strict=True)
        extras.labels[at] = {value: clean(label) for value, label in pairs if value and clean(label)}
    return Grid(SPREADSHEET, rows(), extras, header_first=True)


def times(seconds: Any, epoch: str) -> NDArray[np.object_]:
    """Times since an epoch as text, which has room for any mistyped year. Midnight is the plain date."""
    seconds = np.asarray(seconds, float)
    known = np.abs(seconds) < 1e15
    when = np.datetime64(epoch, "ms") + (1000 * seconds[known]).round().astype("timedelta64[ms]")
    cells = np.full(len(seconds), None, object)
    cells[known] = [
        text.removesuffix(".000").removesuffix("T00:00:00").replace("T", " ")
        for text in np.datetime_as_string(when).tolist()
    ]
    return cells


def periods(counts: Any, first_year: int, each_year: int) -> list[str | None]:
    """Months or quarters since the start of a year, as 2024-03 or 2024-Q1."""
    form = "{}-{:02}" if each_year == 12 else "{}-Q{}"
    return [
        form.format(first_year + int(count // each_year), int(count % each_year) + 1)
        if np.isfinite(count)
        else None
        for count in np.asarray(counts, float)
    ]
