"""Lays out the array outputs of `simulate`: their elements' labels, their bands, and the data beside them."""

import contextlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._evaluation.recorders import Group
from results import Result
from results._internal import as_shares
from targets import DataError, Target
from targets._internal import BadOutput, Term, labelled_points, term_of, terms_of

_LEVELS = [0.025, 0.5, 0.975]
_NOISY_DRAWS = 2000
_MOST_NOISY_VALUES = 5_000_000


def _template(group: Group) -> Any:
    """Like one run's output, but holding the number of each element."""
    shape = group.values.shape[1:]
    elements = np.arange(np.prod(shape), dtype=float).reshape(shape)
    if not group.labels:
        return elements
    axes = [
        pd.MultiIndex.from_arrays(levels, names=names)
        if len(names) > 1
        else pd.Index(levels[0], name=names[0])
        for names, levels in json.loads(group.labels)
    ]
    return (pd.Series if len(axes) == 1 else pd.DataFrame)(elements, *axes)


def _long(name: str, groups: Sequence[Group]) -> pd.DataFrame:
    """A row for each run and element. Where there are labels, an element is the same label in every run."""
    numbers: dict[tuple[str, int], int] = {}
    parts = []
    for group in groups:
        size = int(np.prod(group.values.shape[1:]))
        columns: dict[str, Any] = {"element": np.arange(size)}
        if group.labels and size:
            labels = _joined_labels(_template(group))
            repeat = pd.Series(labels).groupby(labels).cumcount().tolist()
            elements = [numbers.setdefault(each, len(numbers)) for each in zip(labels, repeat, strict=True)]
            columns = {"element": np.array(elements), "label": np.array(labels, dtype=object)}
        tiled = {key: np.tile(column, len(group.rows)) for key, column in columns.items()}
        first = {"replicate": np.repeat(group.rows, size), "output": name, "element": tiled.pop("element")}
        parts.append(pd.DataFrame(first | {"value": group.values.ravel().astype(float)} | tiled))
    return pd.concat(parts).sort_values("replicate", kind="stable") if len(parts) > 1 else parts[0]


def _joined_labels(like: Any) -> list[str]:
    cells = like.stack(list(range(like.columns.nlevels)), future_stack=True) if like.ndim == 2 else like
    return [", ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in cells.index]


def series_of(fit: Result) -> list[Term]:
    """A fit's series, rebuilt from its tables, for a run that has no study file."""
    targets = []
    points = fit.tables.get("predictive", pd.DataFrame({"output": []}))
    for name, settings in fit.info.get("given", {}).get("series", {}).items():
        rows = as_shares(points[points["output"] == name])
        with contextlib.suppress(DataError):
            if len(rows) and "label" in rows and rows["label"].replace("", None).notna().all():
                by = [str(rows["x_label"].iloc[0])]
                data = {by[0]: rows["label"].tolist(), "$value": rows["observed"].tolist()}
                if rows["panel"].nunique() > 1:
                    by, data = [*by, "$panel"], data | {"$panel": rows["panel"].tolist()}
                targets.append(Target(name, data, by=by, column="$value", **settings))
            elif len(rows) and rows["x"].is_unique:
                values = rows.set_index(rows["x"].astype(int))["observed"]
                targets.append(
                    Target(name, values.reindex(range(1, values.index.max() + 1)).to_numpy(), **settings)
                )
    return terms_of(targets)


def array_tables(
    groups: Mapping[str, Sequence[Group]],
    targets: Sequence[Term],
    noises: Arrays,
    rng: np.random.Generator,
) -> dict[str, pd.DataFrame]:
    """Every value; and each element's median and central 95%, with where to draw it and any observed value.

    `noises` holds, for each run, the parameters and outputs from which a likelihood may take its noise.
    """
    longs = {name: rows for name, own in groups.items() if len(rows := _long(name, own))}
    if not longs:
        return {}
    parts = []
    for name, rows in longs.items():
        bands = rows.groupby("element")["value"].quantile(_LEVELS).unstack()
        bands = bands.set_axis(["low", "median", "high"], axis=1).reset_index()
        bands.insert(0, "output", name)
        own = groups[name]
        target = next((each for each in targets if each.output == name and each.is_series), None)
        like = _whole(own, rows, len(bands))
        bands = bands.assign(**_places(like, target))
        if target is not None and "observed" in bands and len(own) == 1:
            bands = bands.assign(**_as_observed(target, own[0], noises, rng))
        parts.append(bands)
    return {
        "outputs": pd.concat(longs.values(), ignore_index=True),
        "output_bands": pd.concat(parts, ignore_index=True),
    }


def _whole(groups: Sequence[Group], rows: pd.DataFrame, size: int) -> Any:
    """A template with every element that any run has."""
    like = _template(groups[0])
    if like.size == size:
        return like
    if "label" in rows and rows["label"].notna().all():
        return pd.Series(np.arange(size, dtype=float), rows.groupby("element")["label"].first().tolist())
    return np.arange(size, dtype=float)


def _places(like: Any, target: Term | None) -> dict[str, Any]:
    points = None
    columns: dict[str, Any] = {}
    if not isinstance(like, np.ndarray):
        points = labelled_points(like.axes)
    if target is not None:
        with contextlib.suppress(BadOutput):
            observed, own = target.laid_over(like)
            points, columns = points or own, {"observed": observed}
    if points is not None:
        columns |= {"panel": points.panel, "x": points.x, "label": points.labels, "x_label": points.x_label}
    return columns


def _as_observed(
    target: Term, group: Group, noises: Arrays, rng: np.random.Generator
) -> dict[str, NDArray[np.float64]]:
    """The central 95% of data that might be collected, where the likelihood's noise is the same at every point."""
    settings, size = target.noise_settings, group.values[0].size
    count = max(min(_NOISY_DRAWS, _MOST_NOISY_VALUES // size), 200)
    if not settings:
        return {}
    runs = rng.permutation(len(group.rows))[np.arange(count) % len(group.rows)]
    outputs = {target.output: group.values[runs].reshape(count, size)}
    try:
        if target.noise:
            noise = noises[target.noise.source][group.rows[runs]].reshape(count, -1)
            outputs[target.noise.source] = np.broadcast_to(noise, (count, size))
        fresh = term_of(Target(target.output, np.zeros((count, size)), **settings))
        low, high = np.quantile(fresh.comparison.observe(fresh.prepare(outputs), rng), _LEVELS[::2], axis=0)
    except (BadOutput, KeyError, ValueError):
        return {}
    return {"data_low": low, "data_high": high}
