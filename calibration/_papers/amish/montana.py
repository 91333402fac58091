"""An introduction into an isolated district of Montana in 1993 (Figure A6)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction
from calibration._papers.amish import figures
from calibration._papers.amish.inputs import Inputs
from calibration._papers.amish.table_2 import (
    NO_TRANSMISSION,
    as_frame,
    in_group,
    proportion,
    ratio_and_error,
    reference,
)
from calibration._papers.session import UNEXPLAINED
from results._internal import Quantity, Row, Section
from simulators.amish import Amish
from simulators.amish._internal import SUMMER_BREAK, synthetic_settlements
from targets.published import amish as published

_TAKES_HOLD = 0.25  # Of the district. The paper speaks of runs that reach about half of it.
_IMPLIED_CASES = 0.5 * (1 - 0.995 ** (135 / 4))
_SPLITS = (
    "A district that is nearly full splits during the outbreak, and the half that leaves takes the virus."
)
_SEASON = (
    "The paper gives no day of introduction, and ours is random. It agrees for the runs that start from June to "
    "August: {:.0%} take hold, and infect {:.0%} of the district."
)
_TWO_READINGS = (
    "The paper has no case. But half its runs infect half of 135 people, and if half of those are fully "
    "susceptible, 8% of runs have one."
)


def montana(inputs: Inputs) -> Reproduction:
    """Simulate introductions into isolated districts, each with its own population seed and size."""
    # On the map of 1993 nothing outside Montana is within the 800 km of the farthest event.
    state = [each for each in synthetic_settlements(published.PEOPLE_IN_1992, 1) if each.state == "Montana"]
    table = pd.DataFrame(state).rename(columns={"name": "settlement"}).drop(columns="mindset")
    model, districts = Amish(districts=table, year=1993, source="Rexford", max_years=3), inputs.size(50, 4)
    variants: dict[str, dict[str, float]] = {
        "as printed": {},
        "reconstructed": inputs.reconstruction.params,
        "null": NO_TRANSMISSION,
    }
    runs = {
        variant: inputs.session.simulate(
            f"Montana in 1993, {variant}",
            model,
            params,
            runs=inputs.size(20, 10),
            outputs=["people_infected", "source_people", "cases", "districts_infected", "start_day"],
            points={"population_seed": range(1, districts + 1)},
            common=False,
        )
        for variant, params in variants.items()
    }
    null = runs.pop("null")
    rows = {variant: _rows(variant, each, null) for variant, each in runs.items()}
    flat = {variant: {name: each[name].ravel() for name in each} for variant, each in runs.items()}
    residents = flat["as printed"]["source_people"]
    text = (
        f"{len(residents):,} introductions at the low settings, into {districts} isolated synthetic districts at "
        f"Rexford, of {residents.mean():.0f} people on average. In the paper about half the runs reach about half of "
        "the district."
    )
    return Reproduction(
        [row for variant, each in rows.items() for row in in_group(variant, each)],
        [Section("Montana, 1993 (Figure A6)", text, figures.montana(flat))],
        {"montana": as_frame(flat, "inputs")},
    )


def _attacks(runs: Arrays, days: tuple[int, int] = (1, 365)) -> dict[str, tuple[float, float]]:
    """Attack rates of the runs that start on those days, with standard errors that take a district as the unit."""
    attack = runs["people_infected"] / runs["source_people"]
    chosen = (days[0] <= runs["start_day"]) & (runs["start_day"] <= days[1])
    held, found = chosen & (attack > _TAKES_HOLD), {}
    for name, part, whole in (
        ("runs that take hold in the district", held, chosen),
        ("share of the district that those infect", attack * held, held),
    ):
        found[name] = ratio_and_error(part.sum(axis=1), whole.sum(axis=1))
    return found


def _rows(variant: str, runs: Arrays, null: Arrays) -> list[Row]:
    def quantity(name: str, theirs: float, baseline: float, **rest: Any) -> Quantity:
        return reference(f"{variant}, Montana: {name}", theirs, baseline=baseline, **rest)

    rows, in_summer = [], _attacks(runs, SUMMER_BREAK)
    for name, (ours, error) in _attacks(runs).items():
        half, other = quantity(name, 0.5, _attacks(null)[name][0], rounding=0.05), in_summer[name][0]
        mended = half.within_monte_carlo_error(other, error).verdict == "agrees"
        cause = _SEASON.format(*(share for share, _ in in_summer.values())) if mended else UNEXPLAINED
        rows.append(replace(half, cause=cause).within_monte_carlo_error(ours, error))
    spreads = quantity(
        "runs that reach another district", 0, float(np.mean(null["districts_infected"] > 1)), cause=_SPLITS
    )
    case = quantity("runs with a case", 0, float(np.mean(null["cases"] > 0)), note=_TWO_READINGS)
    return [
        *rows,
        proportion(spreads, runs["districts_infected"].ravel() > 1),
        proportion(case, runs["cases"].ravel() > 0, [_IMPLIED_CASES]),
    ]
