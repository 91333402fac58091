"""How a fit's `max_simulations` is shared between the fitter and what follows it."""

import sys
from dataclasses import dataclass

from calibration._commands.derived.formulas import Derived
from calibration._commands.derived.run import simulations_for
from calibration._commands.pairing import pairing_runs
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

    @property
    def reserve(self) -> int | None:
        """What follows the fitter. Its checks of itself may use a few of these."""
        return self.total and self.total - (self.fitter or 0)


def divide(problem: Problem, settings: FitSettings, formulas: Derived) -> Budget:
    """Predictions take at most a twentieth and derived quantities a tenth, and neither what the particles need."""
    total, pairing = settings.max_simulations, pairing_runs(problem)
    if total is None:
        return Budget(None, None, pairing, simulations_for(formulas, settings, sys.maxsize), _PREDICTIVE_RUNS)
    spare = total - settings.fewest_simulations
    runs = max(min(_PREDICTIVE_RUNS, total // 20, spare), 0)
    derived = simulations_for(formulas, settings, min(total // 10, spare - runs))
    pairing = min(pairing, runs)
    return Budget(total, total - runs - derived, pairing, derived, runs - pairing)
