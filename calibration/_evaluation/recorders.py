"""What is kept of each simulation: its comparison with the targets, or its outputs as they are."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from targets._internal import BadOutput, TargetSet, as_text, suggest


def every_record(recorder: object, records: NDArray[np.float64], rows: NDArray[np.int64]) -> Arrays:
    """The reducer that keeps the targets' records whole."""
    return {"row": rows, "record": records}


@dataclass(frozen=True)
class OutputRecorder:
    """Keeps the named outputs; or else all the numeric ones, or only the scalars among them.

    With `at_the_end`, each output of a Stepwise model is taken after its last step.
    """

    names: tuple[str, ...] | None = None
    scalars_only: bool = False
    at_the_end: bool = False

    def record(
        self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False
    ) -> dict[str, Any]:
        kept = {}
        for name in self.names or outputs.keys():
            if name not in outputs:
                raise BadOutput(
                    "missing", f"The simulator returns no output '{name}'. {suggest(name, outputs)}"
                )
            value = outputs[name]
            if self.at_the_end and np.ndim(value):
                value = np.asarray(value)[-1]
            if not isinstance(value, float | int):
                value = _numbers(value, self.scalars_only)
            if value is not None:
                kept[str(name)] = value
        if not kept:
            wanted = "a single number" if self.scalars_only else "numeric"
            hint = " To keep an array in a sweep, name it in outputs." * (
                self.scalars_only and not self.names
            )
            raise BadOutput(
                "shape", f"None of the outputs ({', '.join(map(str, outputs.keys()))}) is {wanted}.{hint}"
            )
        return kept

    def gather(self, records: Sequence[dict[str, Any]]) -> tuple[list[dict[str, Any]], dict[int, str]]:
        usable, unusable = [], {}
        for position, record in enumerate(records):
            if all(_is_void(value) for value in record.values()):
                unusable[position] = "Every output is NaN."
            else:
                usable.append(record)
        return usable, unusable


class TargetRecorder(OutputRecorder):
    """Keeps what each target's comparison takes, under `targets.names`: the output, aligned and summarised."""

    targets: TargetSet

    def __init__(self, targets: TargetSet) -> None:
        super().__init__(tuple(targets.names))
        object.__setattr__(self, "targets", targets)

    def record(
        self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False
    ) -> dict[str, Any]:
        each = zip(self.targets.names, self.targets.targets, strict=True)
        return super().record({name: target.prepare(outputs) for name, target in each}, rng)


class _Labelled(np.ndarray):
    labels: str


class LabelRecorder(OutputRecorder):
    """Keeps every numeric output, and the labels of those that have them."""

    latest: dict[str, tuple[list[Any], str]]

    def __init__(self) -> None:
        super().__init__()
        object.__setattr__(self, "latest", {})

    def record(
        self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False
    ) -> dict[str, Any]:
        tables = {name: _indexed(value) for name, value in outputs.items() if hasattr(value, "iloc")}
        kept = super().record({**outputs, **tables} if tables else outputs, rng)
        for name, table in tables.items():
            if str(name) in kept and (labels := self._labels(str(name), table.axes)):
                kept[str(name)] = kept[str(name)].view(_Labelled)
                kept[str(name)].labels = labels
        return kept

    def _labels(self, name: str, axes: list[Any]) -> str:
        """As JSON: for each axis, the names of its levels and their labels. Empty for mere row numbers."""
        before, text = self.latest.get(name, ([], ""))
        if len(before) == len(axes) and all(new.equals(old) for new, old in zip(axes, before, strict=True)):
            return text
        levels = [[axis.get_level_values(level) for level in range(axis.nlevels)] for axis in axes]
        cells = [
            [each.tolist() if each.dtype.kind in "iu" else list(map(_text, each)) for each in axis]
            for axis in levels
        ]
        text = json.dumps(
            [[list(axis.names), own] for axis, own in zip(axes, cells, strict=True)], default=str
        )
        if all(
            axis.name is None and own == [list(range(len(axis)))]
            for axis, own in zip(axes, cells, strict=True)
        ):
            text = ""
        self.latest[name] = axes, text
        return text


def _text(label: Any) -> str:
    return as_text(label).removesuffix(" 00:00:00")


def _indexed(table: Any) -> Any:
    """A table in long form, with its columns of dates or text as its index."""
    keys = [name for name, kind in table.dtypes.items() if kind.kind not in "biuf"] if table.ndim == 2 else []
    if not keys or len(keys) == table.shape[1]:
        return table
    indexed = table.set_index(keys)
    return indexed.iloc[:, 0] if indexed.shape[1] == 1 else indexed


def _numbers(value: Any, scalar: bool) -> Any:
    try:
        if scalar and getattr(value, "size", 1) != 1:
            return None
        array = value.astype(float).filled(np.nan) if np.ma.is_masked(value) else np.array(value)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind not in "biuf" or (scalar and array.size != 1):
        return None
    return array.item() if scalar or array.ndim == 0 else array


def _is_void(value: Any) -> bool:
    return value != value if isinstance(value, float | int) else bool(value.size and np.isnan(value).all())


def by_output(recorder: object, records: Sequence[dict[str, Any]], rows: NDArray[np.int64]) -> Arrays:
    """The reducer for an OutputRecorder: a stack of values, and of their rows, for each output and layout."""
    groups: dict[tuple[str, tuple[int, ...], str], tuple[list[int], list[Any]]] = {}
    for row, record in zip(rows.tolist(), records, strict=True):
        for name, value in record.items():
            key = name, getattr(value, "shape", ()), value.labels if type(value) is _Labelled else ""
            places, values = groups.setdefault(key, ([], []))
            places.append(row)
            values.append(value)
    arrays = {}
    for key, (places, values) in groups.items():
        arrays[json.dumps(["rows", *key])] = np.array(places)
        arrays[json.dumps(["values", *key])] = np.array(values, dtype=None if key[1] else float)
    return arrays


class Group(NamedTuple):
    """The runs in which an output had one shape, and one set of labels."""

    rows: NDArray[np.int64]
    values: NDArray[Any]
    labels: str


def output_groups(arrays: Arrays) -> dict[str, list[Group]]:
    groups: dict[str, list[Group]] = {}
    for key, values in arrays.items():
        kind, name, *layout = json.loads(key)
        if kind == "values":
            rows = arrays[json.dumps(["rows", name, *layout])]
            groups.setdefault(name, []).append(Group(rows, values, "".join(layout[1:])))
    return groups


def unpack_outputs(arrays: Arrays, count: int) -> dict[str, NDArray[Any]]:
    """Each output with one row per simulation, and NaN where it is absent.

    An output whose shape varies becomes an array of arrays, with None where it is absent.
    """
    outputs = {}
    for name, groups in output_groups(arrays).items():
        first = groups[0]
        if len(first.rows) == count:
            outputs[name] = first.values
        elif all(group.values.shape[1:] == first.values.shape[1:] for group in groups):
            outputs[name] = np.full((count, *first.values.shape[1:]), np.nan)
            for group in groups:
                outputs[name][group.rows] = _ordered_like(first, group)
        else:
            outputs[name] = np.full(count, None)
            for group in groups:
                for row, value in zip(group.rows, group.values, strict=True):
                    outputs[name][row] = value
    return outputs


def _ordered_like(first: Group, group: Group) -> NDArray[Any]:
    """Runs that have the same labels in another order, as value_counts gives them, are put in the first's."""
    values = group.values
    if first.labels and group.labels and group is not first:
        for axis, pair in enumerate(zip(json.loads(first.labels), json.loads(group.labels), strict=True), 1):
            wanted, held = (list(zip(*levels, strict=True)) for _, levels in pair)
            places = {label: at for at, label in enumerate(held)}
            if len(places) == len(held) and places.keys() == set(wanted):
                values = values.take([places[label] for label in wanted], axis)
    return values
