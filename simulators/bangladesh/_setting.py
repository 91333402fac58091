"""The populations that transmission runs in: grown once from their own seeds, then kept."""

from collections.abc import Mapping
from copy import deepcopy
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simulators import _option_checks as options
from simulators.bangladesh._conventions import Conventions
from simulators.bangladesh._immunity import IMMUNITY, LONG_AGO, YEAR, biology, exposure_curve, fill_immunity
from simulators.bangladesh._life import advance, tabulate
from simulators.bangladesh._parameters import POPULATION, defaults
from simulators.bangladesh._population import (
    Census,
    VillageSizes,
    count_people,
    grow_villages,
    living,
    village_sizes,
)
from simulators.bangladesh._transmission import Roster, make_roster
from simulators.bangladesh._trees import Indices, Records, Tally, Village, without_history
from targets import DataError

MOST_POPULATIONS = 16
_MOST_PEOPLE_KEPT = 1_600_000  # About 160 MB, or twenty populations of the trial's size.


class PopulationSpec(NamedTuple):
    """Everything that decides one population."""

    sizes: tuple[int, ...]
    values: tuple[float, ...]  # In the order of POPULATION.
    seed: int
    number: int
    whole_years: bool

    def named_values(self) -> dict[str, float]:
        return dict(zip(POPULATION, self.values, strict=True))

    def aged(self, census: Census, start: int) -> Census:
        """Round ages down at the start of that year, if `whole_years` is set."""
        if not self.whole_years:
            return census
        return census._replace(born=np.where(census.born <= start, np.ceil(census.born), census.born))


def population_specs(
    villages: VillageSizes,
    population: Mapping[str, float] | None,
    populations: int,
    population_seed: int,
    conventions: Conventions,
) -> list[PopulationSpec]:
    """Specify each population from the options that the trial and the outbreak model share."""
    sizes = village_sizes(villages)
    usual = defaults(POPULATION) | dict(conventions.population)
    values = tuple((usual | options.changes("population", population, POPULATION)).values())
    seed = options.whole("population_seed", population_seed, 0, 2**53)
    count = options.whole("populations", populations, 1, MOST_POPULATIONS)
    return [PopulationSpec(sizes, values, seed, number, conventions.whole_years) for number in range(count)]


def populate(spec: PopulationSpec) -> tuple[list[Village], Census, Records, np.random.Generator]:
    """The villages on day 0, their people and their immunity, and the stream that their future follows."""
    rng, values = np.random.default_rng([spec.seed, spec.number]), spec.named_values()
    villages = [without_history(each) for each in grow_villages(rng, spec.sizes, tabulate(values))]
    census = count_people(villages)
    immunity = np.zeros(len(census.key), IMMUNITY)
    bodies = biology("sabin1", values), biology("sabin2", values)
    fill_immunity(rng, immunity, -YEAR * census.born, *bodies, values["rho"], exposure_curve(values))
    return villages, census, immunity, rng


_grown: dict[PopulationSpec, tuple[list[Village], Records, np.random.Generator]] = {}


def grown(spec: PopulationSpec) -> tuple[list[Village], Records, np.random.Generator]:
    """As `populate` without the census, shared by trials and projections, which must not change it."""
    spec = spec._replace(whole_years=False)  # Ages are rounded later.
    if spec not in _grown:
        villages, _, immunity, rng = populate(spec)
        _grown[spec] = villages, immunity, rng
    _grown[spec] = _grown.pop(spec)  # The first is then the least recently used.
    while len(_grown) > 2 and sum(sum(each.sizes) for each in _grown) > _MOST_PEOPLE_KEPT:
        del _grown[next(iter(_grown))]
    return _grown[spec]


class Year(NamedTuple):
    """Everyone who is alive at some time in a year, where they live at its start."""

    roster: Roster
    earlier: Indices  # Each person's place in the year before, or -1 for this year's newborn.


def carry_over(immunity: Records, earlier: Indices) -> Records:
    """Immunity in the order of a new year. The newborn have none."""
    naive = np.array([(0, LONG_AGO)], IMMUNITY)
    return np.append(immunity.view(np.int64), naive.view(np.int64))[earlier].view(IMMUNITY)


class Projection:
    """A population's years from some time after cessation, made as they are asked for.

    Polio does not change births and deaths, so every outbreak in a population shares one future.
    """

    def __init__(self, spec: PopulationSpec, start: int) -> None:
        self._villages, immunity, self._rng = deepcopy(grown(spec))
        self._rates = tabulate(spec.named_values())
        self._spec, self._start = spec, start
        self._keys, self._now = count_people(self._villages).key, start
        for year in range(start):  # A year at a time, so that every start sees the same future.
            self._advance(year)
        self._years = [self._next_year()]
        self.immunity = carry_over(immunity, self._years[0].earlier)
        """In the order of the first year, if nobody has been infected since cessation."""

    def year(self, index: int) -> Year:
        """Counted from the start."""
        while len(self._years) <= index:
            self._years.append(self._next_year())
        return self._years[index]

    def _advance(self, year: int) -> None:
        self._villages = [advance(self._rng, each, self._rates, year, year + 1) for each in self._villages]

    def _next_year(self) -> Year:
        before = [(living(village), village.tally[Tally.PEOPLE]) for village in self._villages]
        self._advance(self._now)
        rows = [_with_newborn(village, *start) for village, start in zip(self._villages, before, strict=True)]
        census = count_people(self._villages, rows)
        if not len(census.key):
            raise DataError(f"Nobody is left {self._now} years after cessation. Raise fertility_scale.")
        order = np.argsort(self._keys)
        found = order[np.minimum(np.searchsorted(self._keys[order], census.key), len(order) - 1)]
        earlier = np.where(self._keys[found] == census.key, found, -1).astype(np.int32)
        self._keys, self._now = census.key, self._now + 1
        return Year(make_roster(self._spec.aged(census, self._start), turnover=True), earlier)


def _with_newborn(village: Village, rows: Indices, first_newborn: int) -> Indices:
    """Add the year's babies to the rows of `living`, each in the mother's household."""
    newborn = np.arange(first_newborn, village.tally[Tally.PEOPLE])
    row_of = np.empty(first_newborn, np.int32)
    row_of[rows[:, 0]] = np.arange(len(rows))
    added = rows[row_of[village.people["mother"][newborn]]]
    added[:, 0] = added[:, 1] = newborn
    return np.concatenate([rows, added])


@lru_cache(maxsize=2)
def projections(populations: tuple[PopulationSpec, ...], start: int) -> dict[int, Projection]:
    """Where each population's projection is kept once made. A year takes 36 bytes a person, so few are kept."""
    return {}
