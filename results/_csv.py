"""Tables on disk. Text that a spreadsheet would take for a formula is written behind an apostrophe."""

import io
import re
from collections.abc import Callable, Collection
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

_RISKY = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def _protect(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _RISKY.match(cell) else cell


def _restore(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _RISKY.match(cell[1:]) else cell


def _each_text(table: pd.DataFrame, change: Callable[[Any], Any]) -> pd.DataFrame:
    changed = table.rename(columns=change)
    for name in changed.select_dtypes(exclude=["number", "bool"]).columns:
        changed[name] = changed[name].map(change)
    return changed


def to_csv(table: pd.DataFrame, *, header: bool = True) -> bytes:
    return _each_text(table, _protect).to_csv(index=False, header=header, lineterminator="\n").encode()


def read_csv(path: Path, texts: Collection[str] = ()) -> pd.DataFrame:
    """Read a table. The columns named in `texts` stay text, even if they look like numbers."""
    kinds = {_protect(name): str for name in texts}
    table = pd.read_csv(
        path, dtype=kinds, keep_default_na=False, na_values=[""], low_memory=False, **_exact_floats()
    )
    return _each_text(table, _restore)


@cache
def _exact_floats() -> dict[str, Any]:
    """Options for reading floats exactly. Older pandas must be asked, and newer pandas objects to being asked."""
    values = [1 / whole for whole in range(1, 200)]
    read = pd.read_csv(io.StringIO("\n".join(map(repr, values))), header=None)[0].tolist()
    return {} if read == values else {"float_precision": "round_trip"}
