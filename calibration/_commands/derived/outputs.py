"""The outputs behind a fit's derived quantities. Those of a stochastic model must come from runs that fit the data."""

from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.continuation import REMEDY
from calibration._commands.derived.formulas import Derived
from calibration._commands.states import Paths, trace
from calibration._evaluation.chunks import Arrays
from calibration._fitters.base import Fit
from calibration._simulations import Simulations, differ
from results._internal import resample
from targets._internal import Check, noted

_STREAMS = np.array([0, 0, 1, 2, 3, 3, 4, 5])  # For each of two draws: one stream twice, and two others.
PROBES = len(_STREAMS)


class Source(StrEnum):
    PATHS = auto()
    ACCEPTED = auto()
    FRESH = auto()


class Outputs(NamedTuple):
    """Values at some `rows` of the draws. `columns` are the parameters that gave them, if not the draws' own."""

    rows: NDArray[np.intp]
    values: Arrays
    columns: Arrays | None = None


class OutputSource:
    """Chooses between the filter's paths, ABC's accepted simulations and fresh runs. `probes` pays for the choice."""

    def __init__(self, derived: Derived, probes: Simulations, fit: Fit, paths: Paths | None) -> None:
        self._derived, self._fit, self._paths = derived, fit, paths
        self._accepted, self.checks = None, list[Check]()
        if not derived.outputs or paths:
            return
        varying, repeats = _probe(derived, probes, fit.best)
        if varying and repeats and fit.accepted:
            self._accepted = fit.accepted
        elif varying:
            names = ", ".join(sorted(derived.resting_on(varying)))
            self.checks = noted(
                "derived-afresh",
                "model",
                f"The estimate of {names} comes from fresh runs, which ignore the observed path: it describes another "
                'outcome of the same parameters, and not the one that was observed. For that one, use method = "pmc" '
                f"with a simulator that draws from rng and has no simulate_batch; or {REMEDY}.",
            )

    def at(self, simulations: Simulations, draws: pd.DataFrame) -> Outputs:
        """A small budget allows only a random part of the draws. The fit's `details` say how many, and from where."""
        found, filtered = self._at(simulations, draws), self._paths and self._fit.filter
        if self._derived.outputs:
            self._fit.details["derived_outputs"] = {
                "quantities": sorted(self._derived.simulated),
                "source": Source.PATHS if filtered else Source.ACCEPTED if self._accepted else Source.FRESH,
                "runs": len(found.rows),
            }
        return found

    def _at(self, simulations: Simulations, draws: pd.DataFrame) -> Outputs:
        derived, fit = self._derived, self._fit
        if derived.outputs and self._paths and fit.filter:
            paths = self._paths if draws is fit.best else trace(simulations, fit.filter, draws, "derived")[0]
            if paths is None:
                return Outputs(np.empty(0, dtype=int), {})
            rows, first = np.unique(paths.draws, return_index=True)
            return Outputs(rows, {name: each[first] for name, each in paths.at_the_end().items()})
        rows = np.sort(simulations.rng("derived").permutation(len(draws))[: simulations.left])
        if self._accepted is None:
            columns = {name: draws[name].to_numpy()[rows] for name in simulations.prior.names}
            return Outputs(rows, derived.simulate(simulations, columns, rows))
        whole, family, streams = self._accepted
        columns = {name: each[rows] for name, each in whole.items()}
        return Outputs(rows, derived.simulate(simulations, columns, streams[rows], family), whole)


def _probe(derived: Derived, simulations: Simulations, best: pd.DataFrame) -> tuple[list[str], bool]:
    """The outputs that vary by chance, and whether a run can be repeated from its stream."""
    if simulations.left < PROBES:
        return [], False
    rows = resample(best["weight"], 2, simulations.rng("derived probes")).repeat(PROBES // 2)
    columns = {name: best[name].to_numpy()[rows] for name in simulations.prior.names}
    runs = {
        name: each.reshape(2, -1)
        for name, each in derived.simulate(simulations, columns, _STREAMS, "derived probes").items()
    }
    varying = [name for name, each in runs.items() if differ(each, each[:, :1]).any()]
    return varying, not any(differ(each[:, 0], each[:, 1]).any() for each in runs.values())
