"""Keeps what a sweep's response curves and indices need, in bounded memory, as its blocks go by."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.forward import summarise_outputs
from calibration._commands.sweep.designs import Design
from calibration._commands.sweep.indices import GROUPS, indices
from calibration._commands.sweep.inert import Inert
from calibration._studies.settings import SweepSettings
from targets._internal import Check, noted

_SAMPLE_VALUES = 4_000_000
_TOTAL_VALUES = 25_000_000
_MOST_LEVELS = 50
_BINS = 12


class Summary:
    """Curves come from every run, or from a random sample of a very large sweep. Indices come from every run."""

    def __init__(self, design: Design, settings: SweepSettings, rng: np.random.Generator) -> None:
        self._design, self._settings, self._rng = design, settings, rng
        self._sample: list[pd.DataFrame] = []
        self._missing: Any = 0
        self._inert = Inert(design)
        self._totals: dict[str, Any] = {}
        self._groups = min(settings.replicates, GROUPS)
        self._replicates_differ = settings.replicates == 1

    def add(self, given: pd.DataFrame, outputs: pd.DataFrame) -> None:
        finite = np.isfinite(outputs)
        self._inert.add(given, outputs)
        if not self._replicates_differ:
            steps = np.diff(outputs.to_numpy(dtype=float), axis=0)[np.diff(given["point"]) == 0]
            self._replicates_differ = bool((np.abs(steps) > 0).any())
        self._missing += (~finite[finite.any(axis=1)]).sum()
        share = _SAMPLE_VALUES / (self._design.count * self._settings.replicates * (outputs.shape[1] + 1))
        self._sample.append(
            outputs.where(finite).set_axis(given["point"])[self._rng.random(len(given)) < share]
        )
        if self._settings.design in ("sobol", "morris"):
            cells = self._design.count * self._groups
            cell = (given["point"] * self._groups + given["replicate"] % self._groups).to_numpy()
            for name in outputs.columns[: max(_TOTAL_VALUES // (2 * cells), 1)]:
                sums, counts = self._totals.setdefault(name, np.zeros((2, cells)))
                np.add.at(sums, cell, outputs[name].where(finite[name], 0).to_numpy())
                np.add.at(counts, cell, finite[name].to_numpy())

    def finish(self) -> tuple[dict[str, pd.DataFrame], list[Check]]:
        sample, checks = pd.concat(self._sample), self._inert.checks()
        if gaps := [f"{name} ({count:,})" for name, count in self._missing.items() if count]:
            checks += noted(
                "blank-outputs",
                "model",
                f"In some runs an output was NaN or not a single number, and is left blank: {', '.join(gaps[:10])}.",
            )
        tables = {"output_summary": summarise_outputs(sample)}
        if self._design.points:
            tables["response"] = pd.concat(self._curves(sample), ignore_index=True)
        ranked = []
        for name, totals in self._totals.items():
            assert self._design.unit is not None
            table, remark = indices(
                self._settings.design,
                list(self._design.points),
                self._design.unit,
                *totals.reshape(2, -1, self._groups),
            )
            checks += noted("indices", "fit", f"The output {name} {remark}.") if remark else []
            if table is not None:
                for parameter, factor in self._design.step_factors.items():
                    table.loc[table["parameter"] == parameter, table.columns[1:]] *= factor
                table.insert(0, "output", name)
                ranked.append(table)
        if ranked:
            tables["sensitivity"] = pd.concat(ranked, ignore_index=True)
        if 0 < len(self._totals) < sample.shape[1]:
            checks += noted(
                "indices",
                "fit",
                f"Only the first {len(self._totals)} outputs have indices. Choose them with outputs = [...].",
            )
        if not self._replicates_differ:
            checks += noted(
                "fresh-noise",
                "model",
                "The replicates are identical at every point. If the model is deterministic, set replicates = 1. If it "
                "is not, it uses a fixed seed of its own: draw from rng, or seed it with rng.integers(2**31).",
            )
        if self._totals and self._groups == 1:
            checks += noted(
                "one-replicate",
                "fit",
                "With one replicate, the indices cannot allow for noise. For a stochastic model, use more.",
            )
        return tables, checks

    def _curves(self, sample: pd.DataFrame) -> Iterator[pd.DataFrame]:
        for name, values in self._design.points.items():
            level, labels = _levels(values)
            groups = sample.groupby(level[sample.index])
            parts = {
                "mean": groups.mean(),
                "low": groups.quantile(0.025),
                "high": groups.quantile(0.975),
                "runs": groups.count(),
            }
            seen = parts["mean"].index.to_numpy()
            yield pd.DataFrame(
                {
                    "output": np.repeat(sample.columns, len(seen)),
                    "parameter": name,
                    "value": np.tile(labels[seen], sample.shape[1]),
                    **{statistic: table.to_numpy().T.ravel() for statistic, table in parts.items()},
                }
            )


def _levels(values: Any) -> tuple[Any, Any]:
    """Each point's place on a curve, and the value of each place: its own, or the mean of a bin of many."""
    if values.dtype == object:
        return pd.factorize(np.array([str(value) for value in values], dtype=object))
    labels, level = np.unique(values, return_inverse=True)
    if len(labels) <= _MOST_LEVELS:
        return level, labels
    level = level * _BINS // len(labels)
    return level, np.bincount(level, values) / np.bincount(level)
