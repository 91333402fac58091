"""How a fit's `max_simulations` is shared between the fitter and what follows it."""

import sys
from dataclasses import dataclass

from calibration._commands.derived.formulas import Derived
from calibration._commands.derived.run import simulations_for
from calibration._commands.pairing import pairing_runs
from calibration._commands.states import MOST_PATHS
from calibration._fitters.filtered.fit import may_filter
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings

_PREDICTIVE_RUNS = 200


@dataclass(frozen=True)
class Budget:
    """Numbers of simulations. None is no limit."""

    total: int | None
    fitter: int | None
    pairing: int
    derived: int
    predictive: int
    states: int

    @property
    def reserve(self) -> int | None:
        """What follows the fitter. Its checks of itself may use a few of these."""
        return self.total and self.total - (self.fitter or 0)


def divide(problem: Problem, settings: FitSettings, formulas: Derived) -> Budget:
    """Predictions take at most a twentieth and derived quantities and hidden states a tenth each.

    None of them takes what the particles need.
    """
    total, pairing = settings.max_simulations, pairing_runs(problem)
    states = MOST_PATHS * may_filter(problem, settings)
    if total is None:
        return Budget(
            None, None, pairing, simulations_for(formulas, settings, sys.maxsize), _PREDICTIVE_RUNS, states
        )
    spare = total - settings.fewest_simulations
    runs = max(min(_PREDICTIVE_RUNS, total // 20, spare), 0)
    derived = simulations_for(formulas, settings, min(total // 10, spare - runs))
    pairing, states = min(pairing, runs), min(states, total // 10)
    return Budget(total, total - runs - derived - states, pairing, derived, runs - pairing, states)
