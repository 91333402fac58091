"""Checks that a fit's data were paired with the right simulated values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._evaluation.evaluator import Evaluator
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


def data_checks(
    problem: Problem, evaluator: Evaluator, best: pd.DataFrame, *, as_likelihood: bool, runs: int
) -> list[Check]:
    """`runs` is `pairing_runs`, if the budget allows. Checks that pass are given once for all targets."""
    targets = problem.targets.targets
    checks = [check for target in targets for check in target.checks(as_likelihood=as_likelihood)]
    if pairing_runs(problem):
        name, found = "The outputs are matched to the data's labels", {}
        if runs:
            row = [int(np.argmax(best["weight"]))]
            columns = {each: best[each].to_numpy()[row] for each in problem.prior.names}
            family, recorder = evaluator.family("pairing"), _DoubtRecorder(problem.targets)
            found = evaluator.run(
                columns, problem.prior.fixed, family, np.arange(1), recorder, _doubts, expect_failure=True
            ).arrays
        if not found:
            checks.append(Check.skipped(name, "data", "No simulation was left, or it failed."))
        for target, doubt in zip(targets, found["doubts"][0].tolist() if found else (), strict=False):
            checks.append(Check.of(name, "data", doubt and f"Target '{target.output}': {doubt}"))
    failed = {check.name for check in checks if check.outcome == "failed"}
    return [check for check in dict.fromkeys(checks) if check.outcome == "failed" or check.name not in failed]
