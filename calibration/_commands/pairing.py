"""Checks that a fit's data were paired with the right simulated values."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._fitters.base import Fit
from calibration._simulations import Simulations
from calibration._studies.problem import Problem
from targets._internal import PAIRING, Check, TargetSet

_COLUMNS = ["output", "row", "observed", "paired_with"]


@dataclass(frozen=True)
class _PairingRecorder:
    """Only a worker sees whether an output has labels."""

    targets: TargetSet

    def record(self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False) -> str:
        found = [target.pairing(outputs[target.output]) for target in self.targets.targets]
        checks = [astuple(check) for checks, _ in found for check in checks]
        named = zip(self.targets.names, found, strict=True)
        return json.dumps([checks, [(name, *pair) for name, (_, pairs) in named for pair in pairs]])

    def gather(self, records: Sequence[Any]) -> tuple[Any, dict[int, str]]:
        return records, {}


def _as_array(recorder: object, records: Any, rows: NDArray[np.int64]) -> Arrays:
    return {"pairing": np.array(records)}


def pairing_runs(problem: Problem) -> int:
    return int(any(target.may_be_mispaired for target in problem.targets.targets))


def add_data_checks(simulations: Simulations, fit: Fit, *, as_likelihood: bool) -> None:
    """Adds the targets' checks of their data, and how they pair with one simulation if the budget allows."""
    targets, best = simulations.targets.targets, fit.best
    checks = [check for target in targets for check in target.checks(as_likelihood=as_likelihood)]
    if pairing_runs(simulations.problem):
        row, recorder = [int(np.argmax(best["weight"]))], _PairingRecorder(simulations.targets)
        columns = {each: best[each].to_numpy()[row] for each in simulations.prior.names}
        found = simulations.run(
            columns, ("pairing",), _as_array, recorder=recorder, expect_failure=True
        ).arrays
        if found:
            made, pairs = json.loads(str(found["pairing"][0]))
            checks += [Check(*each) for each in made]
            fit.tables |= {"pairs": pd.DataFrame(pairs, columns=_COLUMNS)} if pairs else {}
        else:
            checks.append(PAIRING.skipped("No simulation was left, or it failed."))
    proved = all(check == PAIRING for check in checks if check.id == PAIRING.id)
    fit.checks += [check for check in checks if proved or check != PAIRING]
