"""A few numbers for each row of parameters, where whole records would be too large to send or to keep."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._simulations import WIDEST_BATCHED, Floats, Simulations
from targets._internal import TargetSet

Summary = Callable[[TargetSet, Floats], Floats]
"""From records to a row of numbers for each. Its repr files its results in the checkpoint."""


@dataclass(frozen=True)
class _Reducer:
    summary: Summary

    def __call__(self, targets: TargetSet, records: Floats, rows: NDArray[np.int64]) -> Arrays:
        return {"row": rows, "summary": self.summary(targets, records)}


def summaries(
    simulations: Simulations,
    columns: Arrays,
    summary: Summary,
    width: int,
    name: str,
    *,
    streams: NDArray[np.int64] | None = None,
    replicates: int = 1,
    may_batch: bool = False,
) -> Floats:
    """The `width` numbers that `summary` gives for each row, or NaN if it breaks a constraint or fails.

    Several `replicates` are pooled first. Without `streams`, every row runs on the same random numbers.
    """
    count, targets = len(next(iter(columns.values()))), simulations.targets
    simulations.require(count * replicates)
    allowed, found = np.flatnonzero(simulations.prior.allows(columns)), np.full((count, width), np.nan)
    if replicates > 1:
        for row in allowed:
            repeated = {key: values[row : row + 1].repeat(replicates) for key, values in columns.items()}
            records = simulations.records(repeated, name, expect_failure=True)
            if (usable := ~np.isnan(records[:, 0])).any():
                found[row] = summary(targets, records[usable].mean(axis=0, keepdims=True))[0]
        return found
    arrays = simulations.run(
        {key: values[allowed] for key, values in columns.items()},
        (name,),
        _Reducer(summary),
        np.zeros(len(allowed), np.int64) if streams is None else streams[allowed],
        may_batch=may_batch and targets.width <= WIDEST_BATCHED,
    ).arrays
    if arrays:
        found[allowed[arrays["row"]]] = arrays["summary"]
    return found
