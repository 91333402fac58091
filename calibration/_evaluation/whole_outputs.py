"""Takes a simulation's outputs apart into numbers and labels that can be stored, and puts them together again."""

import contextlib
import json
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from targets._internal import as_pandas, as_text

if TYPE_CHECKING:
    from results._internal import Output

MOST_VALUES = 1_000_000  # Of one output of one run.


class Packer:
    """Copies every numeric output, with its labels. Those that are like the last run's are not written out again."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[list[Any], Any, str]] = {}

    def __call__(self, outputs: Mapping[str, Any]) -> "dict[str, Output]":
        packed = {}
        for name in list(outputs.keys()):
            with contextlib.suppress(
                TypeError, ValueError, NotImplementedError
            ):  # It is not made of numbers.
                packed[str(name)] = self._packed(str(name), outputs[name])
        return packed

    def _packed(self, name: str, given: Any) -> "Output":
        value: Any = given if isinstance(given, np.ndarray | float | int) else as_pandas(given)
        form: dict[str, Any] = {"dict": True} if isinstance(given, dict) else {}
        labelled = hasattr(value, "iloc")
        if labelled and value.ndim == 2:
            keys = [key for key, kind in value.dtypes.items() if kind.kind not in "biuf"]
            if 0 < len(keys) < value.shape[1]:  # A table in long form.
                value, form = value.set_index(keys), {"long": True}
        array = np.array(value.astype(float).filled(np.nan) if np.ma.is_masked(value) else value)
        if array.dtype.kind == "O":
            array = array.astype(float)
        if array.dtype.kind not in "biuf" or array.size > MOST_VALUES or value is None:
            raise TypeError
        return array, self._layout(name, value.axes, form) if labelled else ""

    def _layout(self, name: str, axes: list[Any], form: dict[str, Any]) -> str:
        before, known, text = self._latest.get(name, ([], None, ""))
        alike = len(before) == len(axes) and all(map(_identical, axes, before))
        if not (alike and known == form):
            levels = [[_level(axis.get_level_values(at)) for at in range(axis.nlevels)] for axis in axes]
            text = json.dumps({"axes": levels, **form}, default=str)
            self._latest[name] = axes, form, text
        return text


def _identical(first: Any, second: Any) -> bool:
    return bool(first.equals(second) and first.names == second.names)


def _level(index: Any) -> dict[str, Any]:
    text = as_text if index.dtype.kind == "m" or index.dtype == object else str
    plain = index.dtype.kind in "biuf"
    labels = index.tolist() if plain else [text(each).removesuffix(" 00:00:00") for each in index]
    return {"name": index.name, "labels": labels, "type": str(index.dtype)}


def unpacked(outputs: "Mapping[str, Output]") -> dict[str, Any]:
    """The outputs as a simulator returns them. An xarray or a polars frame comes back as a pandas object."""
    return {name: _restored(*output) for name, output in outputs.items()}


def _restored(values: Any, layout: str) -> Any:
    if not layout:
        return values.copy() if values.ndim else values.item()
    import pandas as pd

    axes, form = _axes(layout)
    value = (pd.Series if values.ndim == 1 else pd.DataFrame)(values.copy(), *axes)
    return value.to_dict() if "dict" in form else value.reset_index() if "long" in form else value


@lru_cache(maxsize=256)
def _axes(layout: str) -> tuple[list[Any], dict[str, Any]]:
    import pandas as pd

    def index(level: dict[str, Any]) -> Any:
        labels = pd.Index(level["labels"], name=level["name"])
        if level["type"].startswith("timedelta"):
            return pd.to_timedelta(labels.astype(float), unit="D")
        if level["type"].startswith(("datetime", "period")):
            with contextlib.suppress(TypeError, ValueError):  # As text they still match the data's.
                return labels.astype(level["type"])
        return labels

    form = json.loads(layout)
    axes = [[index(level) for level in levels] for levels in form.pop("axes")]
    return [levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels) for levels in axes], form


def each_run(outputs: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """The outputs of a call of `simulate_batch`, run by run. What has no row for each run is shared by all."""
    rows = {}
    for name in list(outputs.keys()):
        stack = outputs[name]
        sized = bool(np.iterable(stack)) and not isinstance(stack, str | dict)
        stacked = sized and len(stack) == count
        rows[name] = getattr(stack, "iloc", stack) if stacked else [stack] * count
    return [{name: each[row] for name, each in rows.items()} for row in range(count)]
