"""Fills a map with households, lets them live, and keeps their history as arrays."""

import gc
import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators.amish._demography import Community, Customs, District, Household, Person
from simulators.amish._enums import NEVER, NOBODY, ROLES_PER_SEX, YEAR, Mindset, Office
from simulators.amish._map import Settlement, displaced, to_space
from targets import DataError

FILL_SHORT_BY = 7  # Appendix A1.1: the last household makes up the difference.
CLUSTERING = 0.8  # Assumed: the chance that a district is as conservative as its settlement.

# The households that districts are filled with descend from couples who marry over one generation.
_FOUNDING_YEARS, _FOUNDING_COUPLES_A_YEAR, _FOUNDING_GROWTH, _FOUNDING_AGE = 28, 6, 0.033, 22
_DESCENT_YEARS = 105
_ENOUGH_HOUSEHOLDS = 5000
_MANY_DISTRICTS = 100  # Their people are worth freeing at once.

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Population:
    """A population's whole history. Day 0 is 1 January of its first year, and spans exclude their ends.

    Districts are in order of founding, households in order of district, and stays in order of household.
    """

    settlements: tuple[Settlement, ...]
    days: int
    first_weekday: int
    districts: Columns
    homes: Columns
    stays: Columns
    people: Columns
    ceremonies: Columns
    deaths: NDArray[np.int64]
    leavers: NDArray[np.int64]
    headcount: NDArray[np.int64]

    def districts_on(self, day: int) -> int:
        return int(np.searchsorted(self.districts["founded"], day, side="right"))

    def mindsets(self, high_share: float, low_share: float) -> NDArray[np.int8]:
        """Each district's conservatism: as its table gives it, or else by its rank."""
        rank, given = self.districts["conservatism_rank"], self.districts["given_mindset"]
        drawn = np.select(
            [rank < low_share, rank >= 1 - high_share], [Mindset.LOW, Mindset.HIGH], Mindset.MEDIUM
        )
        return np.where(given == NOBODY, drawn, given).astype(np.int8)


@lru_cache(maxsize=3)
def build_population(
    settlements: tuple[Settlement, ...], customs: Customs, years: int, first_weekday: int, seed: int
) -> Population:
    # Nothing becomes garbage until the end, and looking for it among so many objects takes most of the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _simulate_history(settlements, customs, years, first_weekday, seed)
    finally:
        if collecting:
            gc.enable()
        if sum(settlement.districts for settlement in settlements) > _MANY_DISTRICTS:
            gc.collect()


def _simulate_history(
    settlements: tuple[Settlement, ...], customs: Customs, years: int, first_weekday: int, seed: int
) -> Population:
    rng = Random(seed)
    community = Community(customs, rng, years * YEAR, first_weekday)
    models = _model_households(customs)
    for number, settlement in enumerate(settlements):
        for _ in range(settlement.districts):
            km = math.sqrt(rng.random() * settlement.land_km2 / math.pi)
            lat, lon = displaced(settlement.lat, settlement.lon, km, rng.uniform(0, math.tau))
            district = community.found_district(number, settlement.state, lat, lon)
            size = district.split_size / (1 + rng.random())  # Figure A1: the density falls as 1 / size^2.
            while district.size < size - FILL_SHORT_BY:
                _copy_household(community, rng.choice(models), district)
            community.ordain(district)
    community.live_until(years * YEAR)
    return _as_arrays(community, settlements, first_weekday, np.random.default_rng(seed))


@lru_cache(maxsize=2)
def _model_households(customs: Customs) -> list[Household]:
    """The households of a population that has lived by the model's own rules for a century."""
    rng = Random(0)
    community = Community(customs, rng, _DESCENT_YEARS * YEAR)
    district = community.found_district(0, "", 0.0, 0.0)
    district.split_size = math.inf
    while community.day < _FOUNDING_YEARS * YEAR:
        born = community.day - _FOUNDING_AGE * YEAR
        groom, bride = (community.add_person(born, male, district, NOBODY) for male in (True, False))
        community.join(groom, bride, community.found_household(district))
        couples_a_year = _FOUNDING_COUPLES_A_YEAR * math.exp(_FOUNDING_GROWTH * community.day / YEAR)
        community.live_until(community.day + round(YEAR / couples_a_year))
    for year in range(_FOUNDING_YEARS, _DESCENT_YEARS):
        surplus = max(0, len(district.households) - _ENOUGH_HOUSEHOLDS)
        for household in rng.sample(district.households, surplus):
            community.dissolve(household)
        community.live_until((year + 1) * YEAR)
    if len(district.households) < 100:
        raise DataError(
            "With these family_sizes and bride_ages the population dies out. Allow more children."
        )
    return district.households


def _copy_household(community: Community, model: Household, district: District) -> None:
    """Copy a model household's ages and ties. The copy has its own deaths, jobs, marriages and departures."""
    shift = _DESCENT_YEARS * YEAR
    household = community.found_household(district)
    copies: dict[Person | None, Person] = {
        # A negative family cannot be mistaken for one that starts later, which has its mother's number.
        old: community.add_person(old.born - shift, old.male, district, -2 - old.family)
        for old in model.members
    }
    for old in model.members:
        new = copies[old]
        new.carer, new.weds_at = copies.get(old.carer), old.weds_at
        if old.spouse:
            new.spouse = copies.get(old.spouse, new)  # The widowed stay married, to nobody else.
        if old.next_birth != NEVER and old.next_birth >= shift:
            new.children_to_come = old.children_to_come if old.spouse in copies else 0
            community.expect(new, old.next_birth - shift)
        community.move(new, household)


def _columns(items: list[Any], *names: str) -> Columns:
    return {name: np.array([getattr(item, name) for item in items]) for name in names}


def _rows(rows: list[Any], *names: str) -> Columns:
    values = np.fromiter(chain.from_iterable(rows), np.int32).reshape(-1, len(names))
    return dict(zip(names, values.T, strict=True))


def _take(columns: Columns, order: NDArray[Any]) -> Columns:
    return {name: column[order] for name, column in columns.items()}


def _as_arrays(
    community: Community, settlements: tuple[Settlement, ...], first_weekday: int, rng: np.random.Generator
) -> Population:
    people = _columns(community.people, "born", "male", "job", "birth_district")
    rows = [(h.district.number, *h.cell, h.start, h.end) for h in community.households]
    homes = _rows(rows, "district", "x", "y", "start", "end")
    by_district = np.argsort(homes["district"], kind="stable")

    stays = _rows(community.stays, "person", "home", "start", "spouse", "carer", "office")
    stays["end"] = np.array(community.stay_ends, np.int32)
    stays["home"] = np.argsort(by_district)[stays["home"]]
    stays = _take(stays, stays["start"] < stays["end"])
    stays = _take(stays, np.argsort(stays["home"], kind="stable"))
    person = stays["person"]
    stays["born"] = people["born"][person]
    stays["traits"] = (
        people["male"][person] * ROLES_PER_SEX + people["job"][person] * len(Office) + stays["office"]
    )
    in_turn = np.lexsort((stays["start"], person))
    stays["next"] = np.full(len(person), NOBODY)
    stays["next"][in_turn[:-1]] = np.where(np.diff(person[in_turn]) == 0, in_turn[1:], NOBODY)

    days = community.day
    arriving = np.bincount(stays["start"], minlength=days)
    going = np.bincount(stays["end"][stays["end"] < days], minlength=days)
    return Population(
        settlements,
        days,
        first_weekday,
        _district_columns(community.districts, settlements, rng),
        _take(homes, by_district),
        stays,
        people,
        _rows(sorted(community.ceremonies), "day", "organiser", "district", "brides_district"),
        np.array(community.departures["deaths"], np.int64),
        np.array(community.departures["leavers"], np.int64),
        np.cumsum(arriving - going),
    )


def _district_columns(
    districts: list[District], settlements: tuple[Settlement, ...], rng: np.random.Generator
) -> Columns:
    columns = _columns(districts, "settlement", "state", "lat", "lon", "founded", "parent", "amenities")
    columns["point"] = to_space(columns["lat"], columns["lon"])
    first = sum(settlement.districts for settlement in settlements)
    home = columns["settlement"][:first]
    # Rows of a user's table that share a name are one settlement.
    _, group = np.unique(
        [f"{s.state} {s.name or row}" for row, s in enumerate(settlements)], return_inverse=True
    )
    leaning = np.where(rng.random(first) < CLUSTERING, rng.random(len(group))[group[home]], rng.random(first))
    rank = np.resize((np.argsort(np.argsort(leaning, kind="stable")) + 0.5) / first, len(districts))
    given = np.resize(
        [NOBODY if settlements[s].mindset is None else settlements[s].mindset for s in home], len(rank)
    )
    for child in range(first, len(districts)):
        parent = districts[child].parent
        rank[child], given[child] = rank[parent], given[parent]
    week = np.random.default_rng(rng.integers(2**63)).integers(2, size=len(districts))
    return columns | {"conservatism_rank": rank, "given_mindset": given, "church_week": week}
