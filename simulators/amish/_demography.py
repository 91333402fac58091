"""Births, leaving, marriages, deaths and district splits, day by day (Methods and appendix A1).

Infection changes none of these, so a population's history is worked out once and every run reads it.
"""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, product
from random import Random
from typing import NamedTuple

import numpy as np

from simulators.amish._enums import GRID, NEVER, NOBODY, PLAY_AREAS, YEAR, Job, Office, Organiser
from simulators.amish._map import displaced, rural_state, split_size, to_space
from targets.published import amish as published

# Published.
LEAVING_AGE, LEAVING_CHANCE = 16, 0.15
MARRYING_CHANCE = 0.95
BRIDE_YOUNGER_BY = (0, 1, 2)
COURTING_KM = 50.0
WEDDING_WEEKDAYS = (1, 3)  # Tuesday and Thursday.
FIRST_BIRTH_DAYS, BIRTH_INTERVAL_DAYS, LAST_BIRTH_AGE = YEAR, round(1.5 * YEAR), 44
MORTALITY_MULTIPLIER = 1.2
MENS_JOBS = (Job.FARMER, Job.FARMER, Job.SHOPKEEPER, Job.LABOURER)
CLERGY = (Office.BISHOP, Office.MINISTER, Office.MINISTER)
SPLIT_STAYS_CHANCE, SPLIT_NEAR_KM, SPLIT_FAR_KM = 0.75, 10.0, (50.0, 1500.0)
YOUNGEST_BRIDE, OLDEST_BRIDE = 17, 31
INFANCY_YEARS = 5

# Assumed.
BOYS_SHARE = 0.512
FUNERAL_AFTER_DAYS = 3
COURTING_NOISE_KM = 5.0  # Blurs the preference for the nearest district.
LONGEST_JUMP = 3  # Cells, in the walk that finds a plot for a new household.
OLDEST_AGE = 120

_MONTH_ENDS = list(accumulate((31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)))
_CENTRE = GRID // 2
_MOST_STAYS_AT_NEW_YEAR = 36  # The kernel marks a household's members with the bits of one integer.


class Customs(NamedTuple):
    """Weights for the distributions of Figures A2 and A3, which are assumed from their stated summaries."""

    bride_ages: tuple[float, ...] = (2, 5, 11, 16, 17, 14, 10, 7, 5, 4, 3, 2, 2, 1, 1)  # From 17 up.
    family_sizes: tuple[float, ...] = (44, 5, 10, 25, 50, 75, 140, 190, 180, 151, 60, 30, 18, 10, 6, 4, 2)


@dataclass(slots=True, eq=False)
class District:
    number: int
    settlement: int
    state: str
    lat: float
    lon: float
    split_size: float
    founded: int = 0
    parent: int = NOBODY
    size: int = 0
    households: list["Household"] = field(default_factory=list)
    amenities: list[tuple[int, int]] = field(default_factory=list)  # The school's cell, then the play areas'.


@dataclass(slots=True, eq=False)
class Household:
    number: int
    district: District
    cell: tuple[int, int]
    start: int
    end: int = NEVER
    members: list["Person"] = field(default_factory=list)
    stays: int = 0


@dataclass(slots=True, eq=False)
class Person:
    number: int
    born: int
    male: bool
    job: int
    birth_district: int  # The district whose habits decide vaccination.
    family: int  # Shared by siblings.
    weds_at: int = NEVER
    household: Household | None = None
    spouse: "Person | None" = None
    carer: "Person | None" = None
    office: int = Office.LAY
    children_to_come: int = 0
    next_birth: int = NEVER
    stay: int = NOBODY


def _cumulative_hazard(deaths: tuple[float, ...]) -> list[float]:
    logs = np.interp(np.arange(OLDEST_AGE), published.LIFE_TABLE_AGES, np.log(deaths))
    return [0.0, *np.cumsum(-np.log1p(-MORTALITY_MULTIPLIER * np.exp(logs) / 1000)).tolist()]


_HAZARDS = _cumulative_hazard(published.DEATHS_OF_WOMEN), _cumulative_hazard(published.DEATHS_OF_MEN)


class Community:
    """A living population that writes down its history.

    A stay is a span of days in which a person's household, spouse, carer and office do not change.
    """

    def __init__(self, customs: Customs, rng: Random, days: int, first_weekday: int = 0) -> None:
        self.day = 0
        self.rng = rng
        self.districts: list[District] = []
        self.households: list[Household] = []
        self.people: list[Person] = []
        self.stays: list[tuple[int, ...]] = []  # Person, household, start, spouse, carer, office.
        self.stay_ends: list[int] = []
        self.ceremonies: list[tuple[int, int, int, int]] = []  # Day, organiser, district, bride's district.
        self.departures: dict[str, list[int]] = {"deaths": [], "leavers": []}
        self._days = days
        self._customs = customs
        self._first_weekday = first_weekday
        self._agenda: dict[int, list[tuple[Callable[..., None], tuple[Person, ...]]]] = defaultdict(list)

    def live_until(self, end: int) -> None:
        while self.day < end:
            if self.day % YEAR == 0:
                self._new_year()
            for happen, people in self._agenda[self.day]:
                if all(person.household for person in people):
                    happen(*people)
            del self._agenda[self.day]
            self.day += 1

    def found_district(self, settlement: int, state: str, lat: float, lon: float) -> District:
        district = District(len(self.districts), settlement, state, lat, lon, split_size(state), self.day)
        school = (_CENTRE + self.rng.randint(-1, 1), _CENTRE + self.rng.randint(-1, 1))
        others = [(x, y) for x, y in product(range(GRID), repeat=2) if (x, y) != school]
        district.amenities = [school, *self.rng.sample(others, PLAY_AREAS)]
        self.districts.append(district)
        return district

    def found_household(self, district: District, cell: tuple[int, int] | None = None) -> Household:
        household = Household(len(self.households), district, cell or self._vacant_cell(district), self.day)
        self.households.append(household)
        district.households.append(household)
        return household

    def add_person(self, born: int, male: bool, district: District, family: int) -> Person:
        """A new person, with their death and any departure at 16 on the agenda."""
        random = self.rng.random
        job = MENS_JOBS[int(random() * len(MENS_JOBS))] if male else Job.HOMEMAKER
        person = Person(len(self.people), born, male, job, district.number, family)
        self.people.append(person)
        self._plan(self._day_of_death(person), self._die, person)
        if born + LEAVING_AGE * YEAR >= self.day and random() < LEAVING_CHANCE:
            self._plan(born + LEAVING_AGE * YEAR, self._leave, person)
        return person

    def move(self, person: Person, household: Household) -> None:
        """Start a new stay, in this household or the one that the person already has."""
        self._end_stay(person)
        person.household, person.stay = household, len(self.stays)
        spouse = person.spouse.number if person.spouse else NOBODY
        carer = person.carer.number if person.carer else NOBODY
        self.stays.append((person.number, household.number, self.day, spouse, carer, person.office))
        self.stay_ends.append(NEVER)
        household.members.append(person)
        household.stays += 1
        household.district.size += 1

    def join(self, groom: Person, bride: Person, household: Household) -> None:
        groom.spouse, bride.spouse = bride, groom
        self.move(groom, household)
        self.move(bride, household)
        bride.children_to_come = self._draw(self._customs.family_sizes)
        self.expect(bride, self.day + FIRST_BIRTH_DAYS)

    def expect(self, mother: Person, day: int) -> None:
        due = mother.children_to_come > 0 and day < mother.born + (LAST_BIRTH_AGE + 1) * YEAR
        mother.next_birth = day if due else NEVER
        self._plan(mother.next_birth, self._give_birth, mother)

    def ordain(self, district: District) -> None:
        """Fill the vacant offices from the married men, or failing them from any grown men."""
        men = [p for h in district.households for p in h.members if p.male and self._is_grown(p)]
        vacant = list(CLERGY)
        for man in men:
            if man.office:
                vacant.remove(Office(man.office))
        laymen = [man for man in men if not man.office]
        laymen.sort(key=lambda man: (man.spouse is None, self.rng.random()))
        for man, office in zip(laymen, vacant, strict=False):
            man.office = office
            self.move(man, _home(man))

    def dissolve(self, household: Household) -> None:
        """Take a whole household out of the population."""
        for person in list(household.members):
            self._end_stay(person)
        self._close(household)

    def _plan(self, day: int, happen: Callable[..., None], *people: Person) -> None:
        if day < self._days:
            self._agenda[day].append((happen, people))

    def _draw(self, weights: tuple[float, ...]) -> int:
        return self.rng.choices(range(len(weights)), weights)[0]

    def _is_grown(self, person: Person) -> bool:
        return self.day - person.born >= LEAVING_AGE * YEAR

    def _day_of_death(self, person: Person) -> int:
        hazards = _HAZARDS[person.male]
        years, days = divmod(min(self.day - person.born, OLDEST_AGE * YEAR - 1), YEAR)
        fatal = hazards[years] + (hazards[years + 1] - hazards[years]) * days / YEAR + self.rng.expovariate(1)
        age = min(bisect(hazards, fatal), OLDEST_AGE) - 1
        part = (fatal - hazards[age]) / (hazards[age + 1] - hazards[age])
        return max(self.day + 1, person.born + int((age + part) * YEAR))

    def _vacant_cell(self, district: District) -> tuple[int, int]:
        """Jump about from the centre until a cell is free (appendix A1.1)."""
        if district.split_size == math.inf:
            return _CENTRE, _CENTRE
        taken = {household.cell for household in district.households}.union(district.amenities)
        x = y = _CENTRE
        while True:
            jump, bearing = self.rng.uniform(1, LONGEST_JUMP), self.rng.uniform(0, math.tau)
            x, y = x + round(jump * math.cos(bearing)), y + round(jump * math.sin(bearing))
            if not (0 <= x < GRID and 0 <= y < GRID):
                x = y = _CENTRE
            elif (x, y) not in taken:
                return x, y

    def _end_stay(self, person: Person) -> None:
        if person.household:
            self.stay_ends[person.stay] = self.day
            person.household.members.remove(person)
            person.household.district.size -= 1
            person.household = None

    def _give_birth(self, mother: Person) -> None:
        if not (mother.spouse and mother.spouse.household):
            mother.next_birth = NEVER
            return
        home = _home(mother)
        baby = self.add_person(self.day, self.rng.random() < BOYS_SHARE, home.district, mother.number)
        baby.carer = mother
        if baby.male and self.rng.random() < MARRYING_CHANCE:
            baby.weds_at = YOUNGEST_BRIDE + self._draw(self._customs.bride_ages) + 1
        self.move(baby, home)
        mother.children_to_come -= 1
        self.expect(mother, self.day + BIRTH_INTERVAL_DAYS)
        self._split_if_full(home.district)

    def _die(self, person: Person) -> None:
        district = _home(person).district.number
        self.ceremonies.append((self.day + FUNERAL_AFTER_DAYS, Organiser.DEATH, district, district))
        self._depart(person, "deaths")

    def _leave(self, person: Person) -> None:
        self._depart(person, "leavers")

    def _depart(self, person: Person, cause: str) -> None:
        home = _home(person)
        self.departures[cause].append(self.day)
        self._end_stay(person)
        self._look_after(home)
        if person.office:
            self.ordain(home.district)

    def _look_after(self, home: Household) -> None:
        """Rehouse after a loss, so that nobody lives alone or without a grown-up, and every infant has a carer."""
        members = list(home.members)
        if len(members) < 2 or not any(map(self._is_grown, members)):
            others = [other for other in home.district.households if other is not home]
            if others or not members:
                self._close(home)
            if others:
                home = self.rng.choice(others)
                for person in members:
                    self.move(person, home)
        for infant in members:
            if infant.carer and infant.carer.household is not home and self._is_infant(infant):
                infant.carer = min(home.members, key=lambda p: (not self._is_grown(p), p.male, p.born))
                self.move(infant, home)

    def _is_infant(self, person: Person) -> bool:
        return self.day - person.born < INFANCY_YEARS * YEAR

    def _close(self, household: Household) -> None:
        household.end = self.day
        household.district.households.remove(household)

    def _relocate(self, old: Household, district: District, cell: tuple[int, int] | None = None) -> None:
        self._close(old)
        new = self.found_household(district, cell)
        for person in list(old.members):
            if district is not old.district:
                person.office = Office.LAY
            self.move(person, new)

    def _new_year(self) -> None:
        for household in [h for h in self.households if h.stays > _MOST_STAYS_AT_NEW_YEAR and h.members]:
            self._relocate(household, household.district, household.cell)
        dates = [d for d in range(YEAR) if (self.day + d + self._first_weekday) % 7 in WEDDING_WEEKDAYS]
        months = [bisect(_MONTH_ENDS, date) for date in dates]
        weights = [published.WEDDINGS_BY_MONTH[month] / months.count(month) for month in months]
        couples = list(self._engagements())
        for couple, date in zip(couples, self.rng.choices(dates, weights, k=len(couples)), strict=True):
            self._plan(self.day + date, self._marry, *couple)

    def _engagements(self) -> Iterator[tuple[Person, Person]]:
        """Pair each man of marrying age with a bride nearby. One who finds none waits another year."""
        year = self.day // YEAR
        grooms, singles = [], defaultdict(list)
        for person in self.people:
            if person.household and not person.spouse:
                age = year - person.born // YEAR
                if person.weds_at <= age <= OLDEST_BRIDE + max(BRIDE_YOUNGER_BY):
                    grooms.append((person, age))
                elif not person.male and YOUNGEST_BRIDE <= age <= OLDEST_BRIDE:
                    singles[person.household.district.number, age].append(person)
        self.rng.shuffle(grooms)
        points = to_space([d.lat for d in self.districts], [d.lon for d in self.districts])
        noise = np.random.default_rng(self.rng.getrandbits(64))
        for groom, age in grooms:
            home = _home(groom)
            offsets = points - points[home.district.number]
            km = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
            near = np.flatnonzero(km <= COURTING_KM)
            for number in near[
                np.argsort(km[near] + noise.exponential(COURTING_NOISE_KM, len(near)))
            ].tolist():
                women = [(gap, w) for gap in BRIDE_YOUNGER_BY for w in singles.get((number, age - gap), ())]
                women = [(gap, woman) for gap, woman in women if woman.household is not home]
                if women:
                    gap, bride = self.rng.choice(women)
                    singles[number, age - gap].remove(bride)
                    yield groom, bride
                    break

    def _marry(self, groom: Person, bride: Person) -> None:
        his, hers = _home(groom), _home(bride)
        ends = to_space([his.district.lat, hers.district.lat], [his.district.lon, hers.district.lon])
        if math.dist(*ends) > COURTING_KM:  # A split has parted them since the engagement.
            return
        self.ceremonies.append((self.day, Organiser.MARRIAGE, his.district.number, hers.district.number))
        youngest = not any(p.male and p.family == groom.family and p.born > groom.born for p in his.members)
        home = his if youngest else self.found_household(self.rng.choice((his, hers)).district)
        was_ordained = groom.office and home.district is not his.district
        if was_ordained:
            groom.office = Office.LAY
        self.join(groom, bride, home)
        for left in dict.fromkeys((his, hers)):
            self._look_after(left)
        if was_ordained:
            self.ordain(his.district)
        self._split_if_full(home.district)

    def _split_if_full(self, old: District) -> None:
        if old.size < old.split_size:
            return
        new = self.found_district(*self._new_site(old))
        new.parent = old.number
        for household in self.rng.sample(old.households, len(old.households)):
            if new.size + len(household.members) > old.size:
                break
            self._relocate(household, new)
        self.ordain(old)
        self.ordain(new)

    def _new_site(self, old: District) -> tuple[int, str, float, float]:
        """Choose where a new district lies (appendix A1.3). A distant one starts an unlisted settlement."""
        uniform = self.rng.uniform
        if self.rng.random() >= SPLIT_STAYS_CHANCE:
            for _ in range(200):
                lat, lon = displaced(old.lat, old.lon, uniform(*SPLIT_FAR_KM), uniform(0, math.tau))
                if state := rural_state(lat, lon):
                    return NOBODY, state, lat, lon
        lat, lon = displaced(old.lat, old.lon, uniform(0, SPLIT_NEAR_KM), uniform(0, math.tau))
        return old.settlement, old.state, lat, lon


def _home(person: Person) -> Household:
    assert person.household is not None
    return person.household
