"""Keeps what a sweep's response curves and warnings need, in bounded memory, as its blocks go by."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.forward import summarise_outputs
from calibration._commands.sweep.inert import Inert
from calibration._commands.sweep.layout import Design
from targets._internal import Check, noted

_SAMPLE_VALUES = 4_000_000
_MOST_LEVELS = 50
_BINS = 12


class Summary:
    """Curves come from every run, or from a random sample of a very large sweep."""

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self._design, self._rng = design, rng
        self._sample: list[pd.DataFrame] = []
        self._missing: Any = 0
        self._inert = Inert(design)
        self._replicates_differ = design.replicates == 1

    def add(self, given: pd.DataFrame, outputs: pd.DataFrame, signature: Any) -> None:
        """`signature` stands for each run's arrays."""
        finite, every = np.isfinite(outputs), np.column_stack([outputs.to_numpy(dtype=float), signature])
        self._inert.add(given, every)
        if not self._replicates_differ:
            steps = np.diff(every, axis=0)[np.diff(given["point"]) == 0]
            self._replicates_differ = bool((np.abs(steps) > 0).any())
        self._missing += (~finite[finite.any(axis=1)]).sum()
        share = _SAMPLE_VALUES / (self._design.count * self._design.replicates * (outputs.shape[1] + 1))
        self._sample.append(
            outputs.where(finite).set_axis(given["point"])[self._rng.random(len(given)) < share]
        )

    def finish(self) -> tuple[dict[str, pd.DataFrame], list[Check]]:
        sample, checks = pd.concat(self._sample), self._inert.checks()
        if gaps := [f"{name} ({count:,})" for name, count in self._missing.items() if count]:
            checks += noted(
                "blank-outputs",
                "model",
                f"In some runs an output was NaN or not a single number, and is left blank: {', '.join(gaps[:10])}.",
            )
        tables = {"output_summary": summarise_outputs(sample)} if sample.shape[1] else {}
        if tables and self._design.points:
            tables["response"] = pd.concat(self._curves(sample), ignore_index=True)
        if not self._replicates_differ:
            checks += noted(
                "fresh-noise",
                "model",
                "The replicates are identical at every point. If the model is deterministic, set replicates = 1. If it "
                "is not, it uses a fixed seed of its own: draw from rng, or seed it with rng.integers(2**31).",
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
