"""How a fit's `max_simulations` is shared between the fitter and what follows it."""

import sys
from dataclasses import dataclass

from calibration._commands.derived.formulas import Derived
from calibration._commands.derived.run import simulations_for
from calibration._commands.pairing import pairing_runs
from calibration._fitters.emulator.fit import DEFAULT_BUDGET
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings

_DEFAULT_ABC_BUDGET = 100_000
_PREDICTIVE_RUNS = 200


@dataclass(frozen=True)
class Budget:
    """Numbers of simulations. None is no limit."""

    total: int | None
    fitter: int | None
    pairing: int
    derived: int
    predictive: int

    def left_of(self, share: int, spent: int) -> int:
        """A fitter's checks may have used a few of the simulations kept back."""
        return share if self.total is None else max(min(share, self.total - spent), 0)


def with_default_budget(settings: FitSettings) -> FitSettings:
    if settings.method == "emulator":
        return settings.model_copy(update={"max_simulations": settings.max_simulations or DEFAULT_BUDGET})
    limited = settings.generations or settings.max_simulations or settings.thresholds or settings.percentiles
    if limited or not settings.is_abc:
        return settings
    return settings.model_copy(update={"max_simulations": max(_DEFAULT_ABC_BUDGET, 30 * settings.particles)})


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
