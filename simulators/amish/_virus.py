"""The course of an infection in each immunity state, and the seasons (Table 1 and appendix A4)."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from simulators.amish._enums import YEAR, Immunity, spelt
from simulators.amish._records import LONGEST_INFECTION
from simulators.amish._table_terms import member_of, parse_column
from targets import DataError, read_table
from targets._internal import TableSource
from targets.published import amish as published

LATENT_DAYS, LATENT_STAGES = 3.0, 2
STAGE_WEIGHTS = (12 / 17, 40 / 17, 12 / 17, 4 / 17)  # Assumed.
LEAST_INFECTIOUSNESS = 0.01  # Assumed: an infection is over once its relative infectiousness is below this.
WINTER_ENDS, SEASON_DAYS = 74, 276  # The sine runs from 15 March to 16 December.


class Course(NamedTuple):
    susceptibility: float
    fecal_days: float
    oral_days: float
    fecal_level: float
    oral_level: float


def read_courses(source: "TableSource | None") -> tuple[Course, ...]:
    """One course for each immunity state, in order."""
    if source is None:
        return _published_courses()
    table = read_table(source, ["state", *Course._fields])
    states = parse_column(table, "state", member_of(Immunity))
    for state in Immunity:
        if states.count(state) != 1:
            raise DataError(
                f"{table.name} has {states.count(state)} rows for '{spelt(state)}'. It needs one."
            )
    columns = [
        table.numbers(name, low=0.5, high=60) if name.endswith("days") else table.numbers(name, low=0, high=1)
        for name in Course._fields
    ]
    return tuple(Course(*(float(column[states.index(state)]) for column in columns)) for state in Immunity)


@cache
def _published_courses() -> tuple[Course, ...]:
    return read_courses(published.FOLDER / "immunity.csv")


def _shedding(days: float) -> NDArray[np.float64]:
    """Mean infectiousness on each day after exposure, over a chain of exponential stages."""
    rates = np.array(
        [LATENT_STAGES / LATENT_DAYS] * LATENT_STAGES + [len(STAGE_WEIGHTS) / days] * len(STAGE_WEIGHTS)
    )
    one_day = expm(np.diag(-rates) + np.diag(rates[:-1], 1))
    stages = np.zeros((LONGEST_INFECTION, len(rates)))
    stages[0, 0] = 1
    for day in range(1, LONGEST_INFECTION):
        stages[day] = stages[day - 1] @ one_day
    return stages[:, LATENT_STAGES:] @ STAGE_WEIGHTS


@lru_cache(maxsize=16)
def infectiousness(
    courses: tuple[Course, ...],
    oral_share: float,
    immune_level: float,
    immune_length: float,
    cutoff: float,
    stretch: float = 1.0,
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Figure A4's curves, and the days from exposure until each has fallen to `cutoff` times its peak.

    `stretch` spreads the same shedding over more days, or packs it into fewer.
    """
    curves = np.zeros((len(courses), LONGEST_INFECTION))
    for state, course in enumerate(courses):
        level, length = (1.0, 1.0) if state == Immunity.FULLY_SUSCEPTIBLE else (immune_level, immune_length)
        oral = course.oral_level * _shedding(stretch * length * course.oral_days)
        fecal = course.fecal_level * _shedding(stretch * length * course.fecal_days)
        curves[state] = level * (oral_share * oral + (1 - oral_share) * fecal)
    floors = np.maximum(cutoff * curves.max(axis=1, keepdims=True), LEAST_INFECTIOUSNESS)
    durations = np.array([np.flatnonzero(row).max(initial=0) + 1 for row in curves >= floors])
    curves[np.arange(LONGEST_INFECTION) >= durations[:, None]] = 0
    return curves / stretch, durations


def seasonal_probability(mean: float, amplitude: float) -> NDArray[np.float64]:
    """The probability of transmission in half an hour of close contact, from 1 January on."""
    phase = np.clip((np.arange(1, YEAR + 1) - WINTER_ENDS) / SEASON_DAYS, 0, 1)
    return mean - amplitude * np.cos(2 * np.pi * phase)
