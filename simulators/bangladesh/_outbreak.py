"""Importations and campaigns after type 2 vaccination has stopped, while births and deaths go on."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simulators import _option_checks as options
from simulators._model import Model, Parameter
from simulators.bangladesh._conventions import conventions_named, mismatch
from simulators.bangladesh._immunity import LONG_AGO, STRAINS, YEAR, biology, titres_on
from simulators.bangladesh._population import VillageSizes
from simulators.bangladesh._setting import (
    PopulationSpec,
    Projection,
    Year,
    carry_over,
    population_specs,
    projections,
)
from simulators.bangladesh._transmission import (
    LEVELS,
    Epidemic,
    infect,
    make_mixing,
    spread,
    start_epidemic,
    vaccinate,
)
from simulators.bangladesh._trees import Indices, Records

DAYS = int(YEAR)
PROTECTIVE_TITRE = 3  # log2 of 8.

_SEEDING = {
    "importation": {"seeds": Parameter(1, "infants", "Infected on the first day", high=1e6, integer=True)},
    "campaign": {
        "coverage": Parameter(0.8, "probability", "A child of the campaign's ages is dosed", high=1)
    },
}


def _pick_projection(
    rng: np.random.Generator, populations: Sequence[PopulationSpec], start: int
) -> Projection:
    number = int(rng.random() * len(populations))
    made = projections(tuple(populations), start)
    if number not in made:
        made[number] = Projection(populations[number], start)
    return made[number]


def _ages(lives: Records, day: int) -> np.ndarray:
    """In years; infinite for those who are not yet born, or are dead."""
    return np.where((lives["born"] <= day) & (day < lives["dies"]), (day - lives["born"]) / YEAR, np.inf)


def _enter_year(epidemic: Epidemic, year: Year) -> Epidemic:
    """Move immunity and shedders to a new year's order, leaving the dead behind."""
    moved = start_epidemic(carry_over(epidemic.immunity, year.earlier))._replace(events=epidemic.events)
    later = np.full(len(epidemic.immunity) + 1, -1)
    later[year.earlier] = np.arange(len(year.earlier))
    shedders = epidemic.shedders[: epidemic.listed[0]]
    current = epidemic.immunity["infected_on"][shedders["person"]] == shedders["start"]
    shedders = shedders[current & (later[shedders["person"]] >= 0)]
    shedders["person"] = later[shedders["person"]]
    moved.shedders[: len(shedders)], moved.listed[0] = shedders, len(shedders)
    return moved


class Cessation(Model):
    """Type 2 immunity by age, some years after vaccination has stopped."""

    file_options = ("villages",)
    parameters: Mapping[str, Parameter] = {}
    outputs: Mapping[str, str] = {
        "unprotected": "Share of people with a titre below 8",
        "people": "People alive",
        "mean_titre": "Mean log2 titre in each bin of `ages`",
        "low_titre": "Its 2.5th percentile in each bin",
        "high_titre": "Its 97.5th percentile in each bin",
    }

    def __init__(
        self,
        years_since: int = 5,
        ages: Sequence[float] = (0, 1, 2, 3, 4, *range(5, 85, 5)),
        villages: VillageSizes = None,
        population: Mapping[str, float] | None = None,
        populations: int = 2,
        population_seed: int = 0,
        conventions: str | None = None,
    ) -> None:
        self._start = options.whole("years_since", years_since, 0, 100)
        self._bins = options.rising("ages", ages)
        self._specs = population_specs(
            villages, population, populations, population_seed, conventions_named(conventions)
        )
        self._body = biology("sabin2", self._specs[0].named_values())

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        projection, day = _pick_projection(rng, self._specs, self._start), DAYS * self._start
        ages = _ages(projection.year(0).roster.lives, day)
        alive = np.isfinite(ages)
        titres = titres_on(self._body, projection.immunity[alive], day)
        bins = np.digitize(ages[alive], self._bins)
        groups = [titres[bins == index + 1] for index in range(len(self._bins))]
        mean, low, high = np.transpose(
            [
                (each.mean(), *np.percentile(each, [2.5, 97.5])) if len(each) else [np.nan] * 3
                for each in groups
            ]
        )
        return {
            "unprotected": np.mean(titres < PROTECTIVE_TITRE),
            "people": len(titres),
            "mean_titre": mean,
            "low_titre": low,
            "high_titre": high,
        }


class Outbreak(Model):
    """An importation or an mOPV2 campaign after cessation, with births and deaths going on."""

    file_options = ("villages",)
    outputs: Mapping[str, str] = {
        "shedders": "People shedding on day 7, 14, and so on",
        "peak_shedders": "The most on any day",
        "last_day": "The last day on which anyone shed",
        "persists": "1 if someone still sheds on the final day",
        "seeded": "People infected on the first day",
        "infections": "Infections passed on since",
        **{f"events_{level}": f"Those at the level of the {level}" for level in LEVELS},
    }

    def __init__(
        self,
        years_since: int = 5,
        seeding: str = "importation",
        strain: str = "sabin2",
        mixing: str = "multiscale",
        years: int = 10,
        naive_seeds: bool | None = None,
        villages: VillageSizes = None,
        population: Mapping[str, float] | None = None,
        populations: int = 2,
        population_seed: int = 0,
        conventions: str | None = None,
    ) -> None:
        """`naive_seeds` wipes the immunity of those seeded or dosed, as the authors' conventions do."""
        self._conventions = conventions_named(conventions)
        self._campaign = options.choice("seeding", seeding, _SEEDING) == "campaign"
        self.parameters = self._conventions.parameters(mixing) | _SEEDING[seeding]
        self._start = options.whole("years_since", years_since, 0, 100)
        self._years = options.whole("years", years, 1, 50)
        self._naive_seeds = (
            self._conventions.naive_seeds if naive_seeds is None else options.flag("naive_seeds", naive_seeds)
        )
        self._specs = population_specs(villages, population, populations, population_seed, self._conventions)
        self._body = biology(options.choice("strain", strain, STRAINS), self._specs[0].named_values())

    def caveats(self, fixed: Mapping[str, float]) -> list[str]:
        return mismatch(self._conventions, fixed)

    def _chance_of_a_dose(self, coverage: float, children: int) -> float:
        if self._conventions.repeats_in_year_0 and not self._start:
            coverage = -math.expm1(-coverage)
        reachable = self._conventions.reachable * sum(self._specs[0].sizes)
        return coverage * min(reachable / max(children, 1), 1)

    def _seed(
        self, params: Mapping[str, float], rng: np.random.Generator, lives: Records, epidemic: Epidemic
    ) -> None:
        day = DAYS * self._start
        ages = _ages(lives, day)
        if self._campaign:
            children = np.flatnonzero(ages < self._conventions.dosed_under)
            chosen = children[
                rng.random(len(children)) < self._chance_of_a_dose(params["coverage"], len(children))
            ]
        else:
            infants = np.flatnonzero(ages < self._conventions.imported_under)
            chosen = rng.choice(infants, min(int(params["seeds"]), len(infants)), replace=False)
        people: Indices = chosen.astype(np.int32)
        if self._naive_seeds:
            epidemic.immunity[people] = (0, LONG_AGO)
        (vaccinate if self._campaign else infect)(rng, self._body, lives, epidemic, people, day)

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        projection, mixing = _pick_projection(rng, self._specs, self._start), make_mixing(params)
        epidemic = start_epidemic(projection.immunity)
        self._seed(params, rng, projection.year(0).roster.lives, epidemic)
        seeded = int(epidemic.listed[0])
        by_year = np.zeros((self._years, DAYS, 1), np.int32)
        for index, counts in enumerate(by_year):
            if not epidemic.listed[0]:
                break
            year = projection.year(index)
            if index:
                epidemic = _enter_year(epidemic, year)
            spread(rng, self._body, year.roster, mixing, epidemic, DAYS * (self._start + index) + 1, counts)
        daily = by_year.ravel()
        return {
            "shedders": daily[6::7],
            "peak_shedders": int(daily.max()),
            "last_day": int(np.flatnonzero(daily).max(initial=-1)) + 1,
            "persists": int(daily[-1] > 0),
            "seeded": seeded,
            "infections": int(epidemic.events.sum()),
        } | {f"events_{level}": count for level, count in zip(LEVELS, epidemic.events.tolist(), strict=True)}
