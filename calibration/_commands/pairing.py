"""Checks that a fit's data were paired with the right simulated values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._simulations import Simulations
from calibration._studies.problem import Problem
from targets._internal import Check, TargetSet


@dataclass(frozen=True)
class _DoubtRecorder:
    """Only a worker sees whether an output has labels."""

    targets: TargetSet

    def record(self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False) -> list[str]:
        return [target.pairing_warning(outputs[target.output]) or "" for target in self.targets.targets]

    def gather(self, records: Sequence[Any]) -> tuple[Any, dict[int, str]]:
        return records, {}


def _doubts(recorder: object, records: Any, rows: NDArray[np.int64]) -> Arrays:
    return {"doubts": np.array(records)}


def pairing_runs(problem: Problem) -> int:
    return int(any(target.may_be_mispaired for target in problem.targets.targets))


def data_checks(simulations: Simulations, best: pd.DataFrame, *, as_likelihood: bool) -> list[Check]:
    """The targets' checks of their data, and of their pairing with one simulation if the budget allows."""
    targets = simulations.targets.targets
    checks = [check for target in targets for check in target.checks(as_likelihood=as_likelihood)]
    if pairing_runs(simulations.problem):
        check = Check("pairing", "The outputs are matched to the data's labels", "data")
        row, recorder = [int(np.argmax(best["weight"]))], _DoubtRecorder(simulations.targets)
        columns = {each: best[each].to_numpy()[row] for each in simulations.prior.names}
        found = simulations.run(columns, ("pairing",), _doubts, recorder=recorder, expect_failure=True).arrays
        if not found:
            checks.append(check.skipped("No simulation was left, or it failed."))
        for target, doubt in zip(targets, found["doubts"][0].tolist() if found else (), strict=False):
            checks.append(check.verdict(doubt and f"Target '{target.output}': {doubt}"))
    return checks
