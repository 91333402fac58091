"""The points to predict, where a target's own rows would be too many or would hide its sampling design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from calibration._commands.discrepancy import Misses
from calibration._evaluation.chunks import Driver
from calibration._evaluation.filtering.recorders import Filter
from calibration._evaluation.recorders import OutputRecorder, TargetRecorder
from calibration._simulations import Floats, Simulations
from simulators._internal import Bound
from targets._internal import BadOutput, Counts, Display, Independent, TargetSet, Term

MOST_POINTS = 10_000
THINNED = 2000
_GROUPS = 12

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Points:
    """Weighted means of some of a target's `rows`, by `group`. With a design, `errors` are their standard errors."""

    shown: Display
    rows: Indices
    group: Indices
    shares: Floats
    errors: Floats | None = None

    def of(self, values: Floats) -> Floats:
        return np.bincount(self.group, self.shares * values[self.rows]).astype(float)

    def range(self, target: Term, draws: Floats, level: float) -> tuple[Floats, Floats]:
        """Where a survey of this design would find each mean, but for the chance `level`."""
        assert target.sampling and self.errors is not None
        t = stdtrit(target.sampling.clusters.degrees_of_freedom, 1 - level / 2)
        # A group with no case shows no spread between clusters.
        middle, margin = draws.mean(axis=0), t * np.maximum(self.errors, draws.std(axis=0))
        floor = 0 if isinstance(target.comparison, Counts) else -np.inf
        return np.maximum(middle - margin, floor), middle + margin

    def misses(self, target: Term, draws: Floats, significance: float) -> Misses:
        """A mean is far if it lies outside a range that would hold all of them but for `significance`."""
        seen = self.shown.values
        outside, far = (
            int(((seen < low - 1e-9) | (seen > high + 1e-9)).sum())
            for low, high in (self.range(target, draws, level) for level in (0.05, significance / len(seen)))
        )
        return Misses(len(seen), outside, 1.0, far)


class PointRecorder(TargetRecorder):
    """For a target that has `points`, keeps only a prediction of those, so that its rows never leave the worker."""

    points: dict[str, Points]

    def __init__(self, targets: TargetSet, points: dict[str, Points]) -> None:
        super().__init__(targets)
        object.__setattr__(self, "points", points)

    def record(
        self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False
    ) -> dict[str, Any]:
        return self._kept([target.prepare(outputs) for target in self.targets], rng)

    def _kept(self, prepared: list[Any], rng: np.random.Generator) -> dict[str, Any]:
        kept = dict(zip(self.targets.names, prepared, strict=True))
        for name, target, value in zip(self.targets.names, self.targets, prepared, strict=True):
            if points := self.points.get(name):
                try:
                    kept[name] = points.of(
                        target.comparison.display(target.comparison.predict(value, rng)).values
                    )
                except BadOutput:
                    kept[name] = np.full(len(points.shown.x), np.nan)
        return OutputRecorder.record(self, kept, rng)


class OneStepRecorder(PointRecorder, Driver):
    """Predicts each point by a filter, from the data before it. A fresh run would stray from the observed path."""

    filter: Filter

    def __init__(self, filter: Filter, points: dict[str, Points]) -> None:
        super().__init__(filter.observed, points)
        object.__setattr__(self, "filter", filter)
        object.__setattr__(self, "block", filter.block)

    def drive(self, bound: Bound, params: dict[str, Any], rng: np.random.Generator, batch: bool) -> Any:
        ensemble = self.filter.ensemble(bound, params, batch)
        return [self._kept(each, rng) for each in self.filter.one_step_ahead(ensemble, rng)]

    def gather(self, records: Sequence[Any]) -> tuple[list[dict[str, Any]], dict[int, str]]:
        return [row for block in records for row in block], {}


def points_to_predict(simulations: Simulations, best: pd.DataFrame) -> dict[str, Points]:
    """By target's name. Groups by fitted value cost one simulation."""
    found, record, start = {}, None, 0
    for name, target in zip(simulations.targets.names, simulations.targets.targets, strict=True):
        shown, own = target.display(), start
        start += target.comparison.width
        if target.sampling and isinstance(target.comparison, Independent):
            if shown.x_label == "position" or len(set(shown.panel)) > 1:
                if record is None:
                    top = best.iloc[[int(np.argmax(best["weight"]))]]
                    columns = {each: top[each].to_numpy() for each in simulations.prior.names}
                    record = simulations.records(columns, "fitted values", expect_failure=True)
                fitted = record[0, own : own + len(shown.x)] if len(record) else 0 * shown.x
                shown = shown._replace(x=np.nan_to_num(fitted), x_label="fitted value", labels=None)
            found[name] = _grouped(target, shown)
        elif len(shown.values) > MOST_POINTS:
            found[name] = _thinned(shown)
    return found


def further_columns(target: Term, points: Points | None, draws: Floats) -> dict[str, Any]:
    """What the predictive table needs to draw counts as shares, and censored values as limits."""
    comparison, found = target.comparison, dict[str, Any]()
    if not isinstance(comparison, Independent):
        return found
    if comparison.trials is not None:
        found |= {
            "trials": points.of(comparison.trials) if points else comparison.trials,
            "mean": draws.mean(axis=0),
        }
    if comparison.sides is not None and not (points and points.errors is not None):
        sides = comparison.sides[points.rows] if points else comparison.sides
        found["censored"] = np.select([sides < 0, sides > 0], ["left", "right"], "")
    return found


def _thinned(shown: Display) -> Points:
    rows = np.linspace(0, len(shown.values) - 1, THINNED).astype(np.intp)
    panel, labels = ([each[row] for row in rows] if each else [] for each in (shown.panel, shown.labels))
    few = shown._replace(panel=panel, x=shown.x[rows], values=shown.values[rows], labels=labels or None)
    few = few._replace(order=None if shown.order is None else shown.order[rows])
    return Points(few, rows, np.arange(THINNED), np.ones(THINNED))


def _grouped(target: Term, shown: Display) -> Points:
    """Rows with like values of x together, in groups of about equal size."""
    sampling = target.sampling
    assert sampling
    rows = np.flatnonzero((sampling.row_weights > 0) & np.isfinite(shown.values))
    x, weights = shown.x[rows], sampling.row_weights[rows]
    distinct, group = np.unique(x, return_inverse=True)
    if len(distinct) > _GROUPS:
        edges = np.quantile(x, np.arange(1, _GROUPS) / _GROUPS, method="inverted_cdf")
        group = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    shares, groups = weights / np.bincount(group, weights)[group], np.full(len(shown.x), -1)
    groups[rows] = group
    means, variances = sampling.means(shown.values, groups)
    first = rows[np.unique(group, return_index=True)[1]]
    labels = [shown.labels[row] for row in first] if shown.labels and len(distinct) <= _GROUPS else None
    together = shown._replace(
        panel=["weighted means"] * len(means),
        x=np.bincount(group, shares * x).astype(float),
        values=means,
        labels=labels,
    )
    return Points(together, rows, group, shares, np.sqrt(variances))
