"""Simulations kept whole: how a run folder's checkpoint holds them, and the table of runs that they make."""

import contextlib
import itertools
import json
import re
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from results._record import RunFolderError

Output = tuple[NDArray[Any], str]
"""An output's numbers, and its layout as JSON: for each of its `axes`, each level's `name`, `labels` and `type`.
A plain number or array has an empty layout."""

MADE_WITH = "made_with"  # The column of an export that holds the options and fixed values, as JSON.
RUNS_SCHEMA = "CREATE TABLE IF NOT EXISTS runs (tag TEXT, request TEXT, count INTEGER, runs BLOB)"


@dataclass(frozen=True)
class Run:
    """One simulation. A failed one has no `outputs`. `row` is its place in its request or table, or its id."""

    row: int
    params: dict[str, Any]
    outputs: dict[str, Output] = field(default_factory=dict)
    seed: int | None = None
    stream: Sequence[int] | None = None
    """The family and number of its random stream, if it was simulated here."""
    batch: int | None = None
    """The first row of the call of `simulate_batch` that made it."""
    state: Sequence[int] | None = None
    """That of its generator when the simulator returned. A target's noise is drawn from there on."""
    cause: str = ""
    seconds: float = 0.0


class Kept(NamedTuple):
    """The runs of a folder's latest simulator, and the note on what made them."""

    runs: list[Run]
    maker: dict[str, Any]


def encode_runs(runs: Sequence[Run]) -> bytes:
    """A line of JSON and then the arrays' bytes, compressed. zlib's checksum guards them."""
    layouts: dict[str, int] = {}
    entries, arrays = [], []
    for run in runs:
        outputs = [
            (name, values.dtype.str, values.shape, layouts.setdefault(layout, len(layouts)))
            for name, (values, layout) in run.outputs.items()
        ]
        entries.append(vars(run) | {"outputs": outputs})
        arrays += [values.tobytes() for values, _ in run.outputs.values()]
    header = json.dumps([list(layouts), entries], default=_plain).encode()
    return zlib.compress(b"".join([header, b"\n", *arrays]), 1)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else repr(value)


def _decoded(blob: bytes) -> Iterator[Run]:
    blob = zlib.decompress(blob)
    offset = blob.index(b"\n") + 1
    layouts, entries = json.loads(blob[:offset])
    for entry in entries:
        outputs = {}
        for name, dtype, shape, layout in entry["outputs"]:
            # frombuffer refuses arrays of objects, so no entry can hold code.
            values = np.frombuffer(blob, dtype, int(np.prod(shape)), offset)
            outputs[name] = values.reshape(shape), layouts[layout]
            offset += values.nbytes
        yield Run(**entry | {"outputs": outputs})


def runs_under(database: sqlite3.Connection, tag: str) -> list[Run]:
    """In the order in which they were asked for, each once. Of two with one id, the later stands."""
    requests: dict[str, dict[int, Run]] = {}
    for request, blob in database.execute(
        "SELECT request, runs FROM runs WHERE tag = ? ORDER BY rowid", (tag,)
    ):
        try:
            requests.setdefault(request, {}).update((run.row, run) for run in _decoded(blob))
        except (zlib.error, ValueError, TypeError, KeyError, IndexError):
            raise sqlite3.DatabaseError("a kept run cannot be read") from None
    ordered = (rows[row] for rows in requests.values() for row in sorted(rows))
    return list({repr((run.stream or run.row, run.params)): run for run in ordered}.values())


def read_kept(folder: Path) -> Kept:
    """The runs that a folder keeps, whether or not its command finished."""
    file = folder / "checkpoint.sqlite"
    if not file.is_file():
        raise RunFolderError(
            f"{folder} keeps no runs: it has no {file.name}. Give the folder that a run wrote."
        )
    try:
        try:
            kept = _read(file, "mode=rw")  # After a kill, opening it undoes the half-written entry.
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_IOERR"):
                raise
            kept = _read(file, "mode=ro&nolock=1")
    except (sqlite3.Error, ValueError, KeyError) as error:
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            raise RunFolderError(f"Another process is writing to {folder}. Wait for it.") from None
        raise RunFolderError(f"{file} is damaged ({error}). Restore it from a copy.") from None
    if not kept.runs:
        raise RunFolderError(
            f'{folder} keeps no runs. They are kept under method = "emulator", and for a simulator that takes '
            "over about 10 ms a run. Releases up to 0.2.0 kept none."
        )
    return kept


def _read(file: Path, how: str) -> Kept:
    with contextlib.closing(
        sqlite3.connect(f"{file.resolve().as_uri()}?{how}", uri=True, timeout=2)
    ) as database:
        if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone():
            return Kept([], {})

        def notes(kind: str) -> list[Any]:
            found = database.execute("SELECT note FROM notes WHERE kind = ? ORDER BY rowid", (kind,))
            return [json.loads(text) for (text,) in found]

        if not (makers := notes("maker")):
            return Kept([], {})
        return Kept(runs_under(database, makers[-1]["tag"]), makers[-1] | {"written": notes("written")})


def runs_table(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each run: its `seed`, its parameters and its outputs, and the code that replays it."""
    params = pd.DataFrame([run.params for run in runs], index=range(len(runs)))
    groups: dict[str, dict[tuple[str, ...], list[tuple[int, NDArray[Any]]]]] = {}
    for row, run in enumerate(runs):
        for name, (values, layout) in run.outputs.items():
            title = f"{name}_output" if name in params else name
            columns = columns_of(title, values.shape, layout)
            groups.setdefault(name, {}).setdefault(columns, []).append((row, values.ravel()))
    outputs = [
        pd.concat([_block(columns, rows) for columns, rows in layouts.items()]).reindex(params.index)
        for layouts in groups.values()
    ]
    table = pd.concat([params, *outputs], axis=1)
    replays = [
        f"r{run.stream[0]:x}-{run.stream[1]}" if run.stream and run.batch is None else None for run in runs
    ]
    seeds = pd.DataFrame({"seed": pd.array([run.seed for run in runs], "Int64")})
    before, after = (
        part.rename(columns=lambda name: f"run_{name}" if name in table else name)
        for part in (seeds, pd.DataFrame({"replay": replays} if any(replays) else {}, index=params.index))
    )
    return pd.concat([before, table, after], axis=1)


def made_with(kept: Kept) -> str:
    """The options and the fixed values of a folder's runs. An option that no cell could hold is there as a digest."""
    fixed = {
        name: value
        for name, value in kept.runs[0].params.items()
        if name not in kept.maker["spare"] and all(run.params.get(name) == value for run in kept.runs)
    }
    return json.dumps(kept.maker["options"] | fixed)


def _block(columns: tuple[str, ...], rows: list[tuple[int, NDArray[Any]]]) -> pd.DataFrame:
    values = np.array([each for _, each in rows])
    whole = values.dtype.kind in "biu"  # They stay whole numbers beside a failed run's blanks.
    values = values.astype(np.int64 if values.dtype.kind == "b" else values.dtype).astype(
        object if whole else float
    )
    return pd.DataFrame(values, [row for row, _ in rows], list(columns))


@lru_cache(maxsize=256)
def columns_of(name: str, shape: tuple[int, ...], layout: str) -> tuple[str, ...]:
    """The column of each of an output's values: `total`, `cases[0]` or `cases[north,2024-01-07]`."""
    if not shape:
        return (name,)
    axes = [[str(at) for at in range(length)] for length in shape]
    for at, levels in enumerate(json.loads(layout)["axes"] if layout else ()):
        axes[at] = [",".join(labels) for labels in zip(*map(_written, levels), strict=True)]
    columns = [f"{name}[{','.join(labels)}]" for labels in itertools.product(*axes)]
    return tuple(columns) if len(set(columns)) == len(columns) else columns_of(name, shape, "")


def _written(level: dict[str, Any]) -> list[str]:
    """Labels carry their name, as in `day=0`. Awkward text goes in quotes.

    Bare whole numbers are read as positions, or sorted. So those that have no name, and would be misread, are `=0`.
    """
    labels, mark = [str(label) for label in level["labels"]], ""
    if level["name"] is not None:
        mark = re.sub(r"\W+", "_", str(level["name"])) + "="
    elif labels and all(re.fullmatch(r"-?\d+", each) for each in labels):
        numbers = list(dict.fromkeys(map(int, labels)))
        mark = "=" * (numbers[0] == 0 or numbers != sorted(numbers))
    return [
        mark + (json.dumps(each, ensure_ascii=False) if re.search(r'[,"=]|^\s|\s$|^$', each) else each)
        for each in labels
    ]
