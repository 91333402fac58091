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
from priors._internal import labels_of
from targets._internal import PAIRING, Check, TargetSet, Term, key_labels

_COLUMNS = ["output", "row", "observed", "paired_with"]


@dataclass(frozen=True, eq=False)
class _PairingRecorder:
    """Only a worker sees whether an output has labels."""

    targets: TargetSet
    vectors: dict[str, list[str]]
    """The labels of each vector of parameters."""

    def record(self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False) -> str:
        found = [self._pairing(target, outputs[target.output]) for target in self.targets.targets]
        checks = [astuple(check) for checks, _ in found for check in checks]
        named = zip(self.targets.names, found, strict=True)
        return json.dumps([checks, [(name, *pair) for name, (_, pairs) in named for pair in pairs]])

    def _pairing(self, target: Term, output: Any) -> tuple[list[Check], Any]:
        """A plain array for labels that a vector of parameters shares is most likely in that vector's order."""
        (checks, pairs), labels = target.pairing(output), key_labels(target)
        plain = isinstance(output, np.ndarray | list | tuple) and np.shape(output) == (len(labels),)
        alike = [name for name, own in self.vectors.items() if plain and sorted(own) == sorted(labels)]
        start = f"Target '{target.output}': the output has no labels, so it"
        for name in (name for name in alike if self.vectors[name] != labels):
            failure = (
                f"{start} was paired with the data in the order {', '.join(labels[:8])}, but the elements of {name} "
                "are in another. Give labels the name of the data's column, or return a pandas Series."
            )
            return [PAIRING.verdict(failure)], pairs
        if alike:
            taken = f"{start} is taken to be in the order of {alike[0]}. To be sure, return a pandas Series."
            return [PAIRING.assumed(taken)], pairs
        return checks, pairs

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
        vectors = {name: labels_of(name, elements) for name, elements in simulations.prior.vectors.items()}
        vectors = {name: own for name, own in vectors.items() if own != list(map(str, range(len(own))))}
        row, recorder = [int(np.argmax(best["weight"]))], _PairingRecorder(simulations.targets, vectors)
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
