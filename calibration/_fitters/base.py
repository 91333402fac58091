"""What every fitter returns, and the call of the one that a study names."""

import pkgutil
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any, NamedTuple

import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._evaluation.filtering.recorders import Filter
from calibration._fitters.sampling_design import describe_design, require_suitable
from calibration._fitters.sandwich import Sandwich
from calibration._simulations import Simulations
from calibration._studies.settings import FitSettings
from targets._internal import Check


class Why(StrEnum):
    CONVERGED = auto()
    EXACT = auto()
    BUDGET = auto()
    GENERATIONS = auto()
    SCHEDULE = auto()
    STALLED = auto()


class Stop(NamedTuple):
    """Why a fit ended, as a value and as the end of a sentence."""

    why: Why
    reason: str

    @classmethod
    def at_budget(cls, settings: FitSettings) -> "Stop":
        return cls(Why.BUDGET, f"the budget (max_simulations = {settings.max_simulations}) was used up")


class Accepted(NamedTuple):
    """What repeats the simulations that ABC accepted: their parameters, and the `streams` of `family` that they had."""

    columns: Arrays
    family: int
    streams: Any


@dataclass
class Fit:
    """A fitter's result. `best` holds the parameter rows from which to predict, with their `weight`."""

    parameters: dict[str, dict[str, Any]]
    best: pd.DataFrame
    stop: Stop
    tables: dict[str, pd.DataFrame]
    details: dict[str, Any] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    info: dict[str, Any] = field(default_factory=dict)
    """Further keys for the top level of summary.json."""
    filter: Filter | None = None
    """For a Stepwise model, the filter from which to draw its states given the data."""
    accepted: Accepted | None = None
    sandwich: Sandwich | None = None
    """Under a sampling design, what gives any quantity's design effect at a likelihood's peak."""


def run_fitter(simulations: Simulations, settings: FitSettings) -> Fit:
    sampled = simulations.targets.sampled
    if sampled:
        require_suitable(simulations.problem, settings)
    fit: Fit = pkgutil.resolve_name(f"{__package__}.{settings.of_method.fitter}")(simulations, settings)
    if sampled:
        fit.info["sampling"] = describe_design(simulations.problem)
    return fit
