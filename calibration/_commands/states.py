"""The hidden states of a Stepwise model given the data: a path for each draw, and their bands."""

import contextlib
import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._evaluation.filtering.recorders import Filter, Tracer, by_field
from calibration._fitters.base import Fit
from calibration._fitters.filtered.size import collapse, hardest
from calibration._simulations import Floats, Simulations
from results import Result
from results._internal import resample
from simulators._internal import Process, State
from targets._internal import BadOutput, Check, Term, labelled_points

MOST_PATHS = 1000
_FEWEST_PATHS = 200
_MOST_VALUES = 4_000_000
_FIRST_PATHS = 8
_FEWEST_SURVIVORS = 3
_FOLLOWS = Check("filter-collapse", "The particle filter can follow every observation", "data")
_ENOUGH = Check("enough-paths", "There are enough paths of the hidden states", "fit")


class Paths(NamedTuple):
    """Paths of the state. `values` is laid out as (path, step, element), and `draws` gives each one's parameter row."""

    draws: NDArray[np.int64]
    values: Floats
    layout: dict[str, Any]
    """The `last_observed` step, and the `shape` and `type` of each of the state's `entries`."""

    def entries(self) -> State:
        found, at = {}, 0
        for name, entry in self.layout["entries"].items():
            size = int(np.prod(entry["shape"]))
            found[name] = self.values[..., at : at + size].reshape(*self.values.shape[:2], *entry["shape"])
            at += size
        return found

    def observed_part(self) -> State:
        """Up to the last observation, in the types that the model's step had there."""
        found = {}
        for name, values in self.entries().items():
            part = values[:, : self.layout["last_observed"]]
            typed = part.astype(self.layout["entries"][name]["type"])
            found[name] = typed if np.array_equal(typed, part) else part
        return found

    def at_the_end(self) -> Arrays:
        """The entries that are single numbers, after the last step."""
        return {name: each[:, -1].ravel() for name, each in self.entries().items() if each[0, -1].size == 1}

    def table(self) -> pd.DataFrame:
        count, steps, width = self.values.shape
        names = [
            f"{name}[{', '.join(map(str, place))}]" if place else name
            for name, entry in self.layout["entries"].items()
            for place in np.ndindex(*entry["shape"])
        ]
        names = [f"{name}_output" if name in ("path", "draw", "step") else name for name in names]
        first = {"path": np.arange(count).repeat(steps), "draw": self.draws.repeat(steps)}
        table = pd.DataFrame(self.values.reshape(-1, width), columns=names)
        return pd.concat(
            [pd.DataFrame(first | {"step": np.tile(np.arange(steps) + 1, count)}), table], axis=1
        )

    @classmethod
    def of(cls, fit: Result) -> "Paths | None":
        """Those that a fit kept, if it was filtered."""
        if "paths" not in fit.tables or "states" not in fit.info:
            return None
        table = fit.tables["paths"]
        steps = int(table["step"].max())
        values = table.iloc[:, 3:].to_numpy(dtype=float).reshape(len(table) // steps, steps, -1)
        return cls(table["draw"].to_numpy()[::steps], values, fit.info["states"])


def trace(
    simulations: Simulations, filter: Filter, draws: pd.DataFrame, name: str
) -> tuple[Paths | None, Arrays]:
    """A path at each of a sample of weighted draws, as many as fit the budget and a table; and the filters' records."""
    count = min(len(draws) if len(draws) > 1 else MOST_PATHS, MOST_PATHS, simulations.left)
    rows = resample(draws["weight"], count, simulations.rng(name)) if count else np.empty(0, dtype=int)
    parts: list[Arrays] = []

    def run(part: NDArray[np.intp], number: int) -> None:
        columns = {each: draws[each].to_numpy()[part] for each in simulations.prior.names}
        tracer = Tracer(filter, paths=True)
        if found := simulations.run(
            columns, (name, number), by_field, recorder=tracer, expect_failure=True
        ).arrays:
            parts.append(found | {"row": part[found["row"]]})

    run(rows[:_FIRST_PATHS], 0)
    room = max(_MOST_VALUES // parts[0]["path"][0].size, _FEWEST_PATHS) if parts else _FEWEST_PATHS
    run(rows[_FIRST_PATHS:room], 1)
    if not parts:
        return None, {}
    found = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    possible = np.flatnonzero(np.isfinite(found["log_likelihood"]))
    if not len(possible):
        return None, found
    kept = possible[np.argsort(found["row"][possible], kind="stable")]
    layouts = [json.loads(text) for text in np.unique(found["layout"])]
    for entry, own in layouts[0]["entries"].items():
        own["type"] = np.result_type(*(each["entries"][entry]["type"] for each in layouts)).name
    return Paths(found["row"][kept], found["path"][kept], layouts[0]), found


def add_states(simulations: Simulations, fit: Fit) -> Paths | None:
    """Adds the tables `paths` and `states`, and the check that the filter could follow the data."""
    if fit.filter is None:
        return None
    simulations.progress.begin("Hidden states", min(len(fit.best), MOST_PATHS))
    paths, found = trace(simulations, fit.filter, fit.best, "paths")
    if found:
        fewest = min(_FEWEST_SURVIVORS, fit.filter.particles / 2)
        collapsed = np.median(found["survived"]) < fewest
        fit.checks.append(
            _FOLLOWS.verdict(bool(collapsed) and collapse(hardest(found), fit.filter.particles))
        )
    count = len(paths.draws) if paths else 0
    few = (
        f"Only {count} paths of the hidden states could be drawn, so their ranges, and those of forecasts, are too "
        "narrow. Raise max_simulations, or mend any failures."
    )
    fit.checks.append(_ENOUGH.verdict(count < min(_FEWEST_PATHS // 2, max(len(fit.best), 40) // 2) and few))
    if paths:
        fit.tables |= {"paths": paths.table(), "states": _bands(simulations, paths)}
        adapter = simulations.problem.adapter
        model = adapter.bind().stepwise
        assert model is not None
        labels = Process(model, {"steps": paths.layout["last_observed"]}).written_labels
        fit.info["states"] = paths.layout | {"numbered": adapter.numbered, "labels": labels}
    return paths


def _bands(simulations: Simulations, paths: Paths) -> pd.DataFrame:
    """Each element's median and central 95% at each step, with any data that are values of it."""
    model, steps = simulations.problem.adapter.bind().stepwise, paths.values.shape[1]
    assert model is not None
    process, parts = Process(model, {"steps": steps}), []
    places: dict[str, Any] = {"x": np.arange(steps) + 1.0, "x_label": "step", "label": np.arange(steps) + 1}
    if hasattr(labelled := process.output(np.zeros(steps)), "axes"):
        points = labelled_points(labelled.axes)
        places = {"x": points.x, "x_label": labelled.index.name or "step", "label": points.labels}
    for name, values in paths.entries().items():
        low, median, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
        target = next((each for each in simulations.targets if each.output == name and each.is_series), None)
        observed = _observed(target, process, median.shape)
        for place in np.ndindex(*median.shape[1:]):
            at = (slice(None), *place)
            own = {"output": name, "panel": ", ".join(map(str, place)), "element": np.arange(steps), **places}
            ends = {"low": low[at], "median": median[at], "high": high[at], "observed": observed[at]}
            parts.append(pd.DataFrame(own | ends))
    return pd.concat(parts, ignore_index=True)


def _observed(target: Term | None, process: Process, shape: tuple[int, ...]) -> Floats:
    with contextlib.suppress(BadOutput):
        if target:
            elements = np.arange(np.prod(shape), dtype=float).reshape(shape)
            return target.laid_over(process.output(elements))[0].reshape(shape)
    return np.full(shape, np.nan)
