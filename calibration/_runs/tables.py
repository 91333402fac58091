"""Reads a table of runs: a row for each, with its parameters, and outputs as `total` or `cases[0]`, `cases[1]`."""

import contextlib
import itertools
import json
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from results._internal import MADE_WITH, Output, Run
from targets import DataError, read_table
from targets._internal import (
    Reading,
    TableSource,
    column_key,
    gathering,
    one_column,
    reading_of,
    refuse_totals,
    simulated_column,
    suggest,
)

_ELEMENT = re.compile(r"(.+?)\s*\[(.*)\]", re.DOTALL)
_LABEL = re.compile(r'\s*(\w*=)?("(?:[^"\\]|\\.)*"|[\[(][^\])]*[\])]|[^,]*?)\s*(?:,|$)', re.DOTALL)
_WHOLE = re.compile(r"0|-?[1-9]\d*")


class RunTable:
    """`required` are columns by which the header is found."""

    def __init__(self, source: TableSource, required: Iterable[str]) -> None:
        with gathering():
            self._table = read_table(source, required)
        refuse_totals(self._table)
        self.name, self.error = self._table.name, self._table.error
        self._header = self._table.columns
        self.reading: Reading = reading_of(self._table)
        self._table.describe("a table of runs", {"runs": len(self)})
        self._taken: set[int] = set()
        self._claimed: set[str] = set()

    def __len__(self) -> int:
        return len(self._table)

    def __contains__(self, name: str) -> bool:
        return bool(self._places(name))

    def _places(self, name: str) -> list[int]:
        """A name's columns as it is written, or else in another letter case."""
        exact = [at for at, each in enumerate(self._header) if each == name]
        free = (at for at, each in enumerate(self._header) if each not in self._claimed)
        return exact or [at for at in free if column_key(self._header[at]) == column_key(name)]

    def claim(self, names: Iterable[str]) -> None:
        """Say that the columns with just these names are spoken for, so that `n` is not taken for `N`."""
        self._claimed = set(names)

    def column(self, name: str, listed: Collection[Any] = ()) -> list[Any]:
        """A value for each run: a number, or else one of the `listed` texts and flags."""
        places = self._places(name)
        if len(places) != 1:
            problem = f"{len(places)} columns are named" if places else "there is no column"
            raise DataError(f"{self.name}: {problem} '{name}'. {suggest(name, self._header) * (not places)}")
        self._taken.add(places[0])
        if any(isinstance(each, str | bool) for each in listed):
            view = one_column(self._table, places[0])
            known = {str(each).lower(): each for each in listed} | {str(each): each for each in listed}
            return [known.get(cell, known.get(cell.lower(), cell)) for cell in view.text(view.columns[0])]
        values = simulated_column(self._table, places[0])
        self._table.require(
            np.isfinite(values), lambda _: f"{name} has no number. Fill it in or remove the row."
        )
        return values.tolist()

    def replicates(self, wanted: Collection[str]) -> list[Any]:
        """In a sweep's table, the replicate of each run. The columns that number its runs are no outputs."""
        free = {
            name: at for at, name in enumerate(self._header) if at not in self._taken and name not in wanted
        }
        if "replicate" not in free:
            return []
        self._taken |= {free[name] for name in ("point", "replicate") if name in free}
        with contextlib.suppress(DataError):
            return simulated_column(self._table, free["replicate"]).tolist() if "point" in free else []
        return []

    def seeds(self) -> list[int | None]:
        if places := [at for at in self._places("seed") if at not in self._taken]:
            with contextlib.suppress(DataError):
                self._taken.add(places[0])
                return [
                    int(each) if math.isfinite(each) else None
                    for each in simulated_column(self._table, places[0])
                ]
        return [None] * len(self)

    def texts(self, name: str) -> list[str]:
        """The cells of an optional column that is about the runs, if no parameter or output has that name."""
        return self.column(name, [""]) if name not in self._claimed and len(self._places(name)) == 1 else []

    def maker(self) -> dict[str, Any]:
        """What an export says of the options and fixed values behind its runs."""
        cells = self.texts(MADE_WITH)
        found = [cell for cell in dict.fromkeys(cells) if cell.startswith("{")]
        if len(found) > 1:
            raise self.error(
                cells.index(found[1]),
                f"{MADE_WITH} differs from that of the rows above. List each export by itself under reuse.",
            )
        try:
            return {"options": json.loads(found[0])} if found else {}
        except ValueError:
            raise self.error(
                cells.index(found[0]), f"{MADE_WITH} is damaged. Export the runs again."
            ) from None

    def outputs(self, wanted: Mapping[str, int], *, others: bool = False) -> list[dict[str, Output]]:
        """Each run's `wanted` outputs, each with at least that many values; and with `others`, all that are numbers.

        A run whose wanted outputs are all blank has failed, and has none.
        """
        groups: dict[str, dict[int, str | None]] = {}
        for at, column in enumerate(self._header):
            if column and at not in self._taken:
                name, label = match.groups() if (match := _ELEMENT.fullmatch(column)) else (column, None)
                groups.setdefault(name, {})[at] = label
        stacks, used = {}, set()
        for name, fewest in wanted.items():
            alike = [each for each in groups if column_key(each) == column_key(name) and each not in wanted]
            found = next((each for each in (name, f"{name}_output", *alike) if each in groups), None)
            if found is None:
                raise DataError(
                    f"{self.name}: there is no column for the output '{name}'. Name it {name}, or {name}[0], "
                    f"{name}[1] and so on. {suggest(name, groups)}".strip()
                )
            if len(groups[found]) < fewest:
                raise DataError(
                    f"{self.name}: the output '{name}' has {len(groups[found])} columns, and the data need {fewest}."
                )
            stacks[name] = self._stack(found, groups[found])
            used.add(found)
        for name in (name for name in groups if others and name not in used):
            with contextlib.suppress(DataError):
                stacks[name] = self._stack(name, groups[name])
        self._shorten(groups)
        blank = {
            name: np.isnan(values).reshape(len(self), -1).all(axis=1) for name, (values, _) in stacks.items()
        }
        failed = np.all([blank[name] for name in wanted or stacks], axis=0) | np.zeros(len(self), bool)
        return [
            {}
            if failed[row]
            else {name: _trimmed(values[row], layout) for name, (values, layout) in stacks.items()}
            for row in range(len(self))
        ]

    def _shorten(self, groups: Mapping[str, Mapping[int, str | None]]) -> None:
        """Have the record of what was read name each array once."""
        reading = self.reading
        short = {
            self._header[at]: f"{name}[...]" for name, each in groups.items() for at in each if len(each) > 1
        }
        reading.meanings = {
            short.get(name, name): short.get(name, each) for name, each in reading.meanings.items()
        }
        reading.header = list(dict.fromkeys(short.get(name, name) for name in reading.header))
        reading.dismissed.append("replay")  # An export's own.

    def _stack(self, name: str, columns: dict[int, str | None]) -> Output:
        """One output with a row for each run, and the layout of a row."""
        labels = [label for label in columns.values() if label is not None]
        if len(columns) > 1 and len(set(labels)) < len(columns):
            twice = next((f"{name}[{each}]" for each in labels if labels.count(each) > 1), name)
            raise DataError(f"{self.name}: '{twice}' names more than one column or output. Keep one of them.")
        values = np.column_stack([simulated_column(self._table, at) for at in columns])
        self.reading.meanings |= {self._header[at]: self._header[at] for at in columns}
        return _laid_out(values, labels) if labels else (values[:, 0], "")


def _trimmed(values: Any, layout: str) -> Output:
    """Without the blanks that pad a short sample."""
    values = np.asarray(values)
    if values.ndim and not layout and np.isnan(values[-1]).all():
        filled = np.flatnonzero(~np.isnan(values).reshape(len(values), -1).all(axis=1))
        values = values[: filled[-1] + 1 if len(filled) else 0]
    return values, layout


def _laid_out(values: NDArray[np.float64], labels: Sequence[str]) -> Output:
    """Whole numbers from 0 are positions. Any other labels are the output's own. Only bare numbers are sorted."""
    parts = [[each for each in _LABEL.findall(label) if each != ("", "")] for label in labels]
    if len(set(map(len, parts))) > 1 or not parts[0]:
        parts = [[("", label)] for label in labels]
    levels = [_level(cells) for cells in zip(*parts, strict=True)]
    distinct = [list(dict.fromkeys(level["labels"])) for level in levels]
    bare = [not mark and isinstance(each[0], int) for (mark, _), each in zip(parts[0], distinct, strict=True)]
    distinct = [sorted(each) if sort else each for sort, each in zip(bare, distinct, strict=True)]
    axes = [[level | {"labels": each}] for level, each in zip(levels, distinct, strict=True)]
    plain = all(bare) and all(each == [*range(len(each))] for each in distinct)
    shape = tuple(map(len, distinct))
    full = math.prod(shape) == len(labels) == len({*zip(*(level["labels"] for level in levels), strict=True)})
    if not full or (len(shape) > 2 and not plain):
        return values, json.dumps({"axes": [levels]})
    numbers = [{label: at for at, label in enumerate(each)} for each in distinct]
    places = [[own[label] for label in level["labels"]] for own, level in zip(numbers, levels, strict=True)]
    laid = values[:, np.argsort(np.ravel_multi_index(places, shape))].reshape(len(values), *shape)
    return laid, "" if plain else json.dumps({"axes": axes})


def _level(cells: Sequence[tuple[str, str]]) -> dict[str, Any]:
    texts: list[Any] = [text for _, text in cells]
    if all(map(_WHOLE.fullmatch, texts)):
        return {"name": cells[0][0][:-1] or None, "labels": list(map(int, texts)), "type": "int64"}
    return {"name": cells[0][0][:-1] or None, "labels": list(map(_unquoted, texts)), "type": "object"}


def _unquoted(text: str) -> str:
    with contextlib.suppress(ValueError):
        return str(json.loads(text)) if text.startswith('"') else text
    return text


def in_one_order(runs: Sequence[Run], beside: Sequence[Run]) -> list[Run]:
    """The runs, with outputs that have the same labels in one order, since data with none are paired by position.

    It is the simulator's own order if a run `beside` them shows it, and otherwise the first that was met.
    """
    first: dict[Any, Output] = {}
    for run in sorted([*beside, *runs], key=lambda run: not run.stream):
        for name, output in run.outputs.items():
            first.setdefault((name, _elements(output[1])[0]), output)

    def ordered(name: str, values: NDArray[Any], layout: str) -> Output:
        labels, places = _elements(layout)
        model, theirs = first[name, labels]
        if theirs == layout or len(places) != values.size:
            return values, layout
        return values.ravel()[[places[each] for each in _elements(theirs)[1]]].reshape(model.shape), theirs

    return [
        run
        if run.stream
        else replace(run, outputs={name: ordered(name, *each) for name, each in run.outputs.items()})
        for run in runs
    ]


@lru_cache(maxsize=256)
def _elements(layout: str) -> tuple[frozenset[Any], dict[Any, int]]:
    """The labels of an output's values, and the place of each. It has none here if any is repeated."""
    axes = json.loads(layout)["axes"] if layout else []
    rows = [zip(*(map(str, level["labels"]) for level in levels), strict=True) for levels in axes]
    labels = [sum(each, ()) for each in itertools.product(*rows)]
    places = {each: at for at, each in enumerate(labels)} if axes and len(set(labels)) == len(labels) else {}
    return frozenset(places or [layout]), places


def runs_in(
    table: RunTable, params: Mapping[str, Collection[Any]], outputs: Mapping[str, int] | None
) -> list[Run]:
    """`params` gives the values that each may take, if they are not numbers. Without `outputs`, all the rest are."""
    columns = {name: table.column(name, listed) for name, listed in params.items()}
    seeds, replicates = table.seeds(), table.replicates(outputs or ())
    if len(set(replicates)) > 1 and not any(seeds):  # A surrogate's one replicate has a stream at each point.
        seeds = replicates
    return [
        Run(row, {name: columns[name][row] for name in columns}, each, seeds[row])
        for row, each in enumerate(table.outputs(outputs or {}, others=outputs is None))
    ]
