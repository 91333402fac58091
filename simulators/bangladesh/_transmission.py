"""Day-by-day spread among people sorted by village, bari and household.

Nearly all contacts fail, so they are never drawn. Equation 11 is the chance that a Poisson count
is not zero, with mean alpha x susceptibility x log(1 + dose / beta). Lay every contact of every
shedder end to end, scatter points over them as if each contact were with a naive person at an
upper bound of the dose, and keep each point with the ratio of the true mean to that bound.
A contact infects if it keeps a point. This is exact, and only contacts with a point need a partner.
"""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators._compiled import borrowing_kernel, inline_step, kernel, prefetch, step
from simulators.bangladesh._immunity import (
    LEAST_CONCENTRATION,
    PEAK_FALLS_FROM,
    VACCINE_DOSE,
    YEAR,
    Biology,
    boosted,
    draw_duration,
    peak_concentration,
    shedding_shape,
    susceptibility,
    waned,
)
from simulators.bangladesh._parameters import MULTISCALE
from simulators.bangladesh._population import Census
from simulators.bangladesh._trees import Indices, Records
from simulators.bangladesh._vital import Floats

LONGEST_INFECTION = 2000  # Days. Equation 12 gives a longer one less than once in 1e11 infections.
_FETCH_AHEAD = 3  # Shedders. The kernel otherwise spends a quarter of its time waiting for memory.
_SHAPE = np.append(0, shedding_shape(np.arange(1.0, LONGEST_INFECTION + 1)))


class Level(IntEnum):
    """Where a contact is made. Each of the first four leaves out those before it."""

    HOUSEHOLD = 0
    BARI = 1
    VILLAGE = 2
    REGION = 3
    ANYWHERE = 4


LEVELS = ("household", "bari", "village", "region")
LIFE = np.dtype([("born", "f4"), ("dies", "f4")])
SHEDDER = np.dtype(
    [
        ("person", "i4"),
        ("start", "i4"),
        ("end", "i4"),
        ("cohort", "i4"),
        ("born", "f8"),
        ("titre", "f8"),  # Before this infection.
        ("ceiling", "f8"),  # The most that the peak concentration can be, as the person ages.
    ]
)


class Roster(NamedTuple):
    """Who lives where. It never changes during a run of `spread`."""

    places: Indices  # By person and level: the first person of their place, and one past the last.
    lives: Records  # Days of birth and death. Nobody is met outside them.


class Mixing(NamedTuple):
    """Contact rates and their dose. A fraction of a contact is one more contact with that probability."""

    contacts: Floats  # A day, by Level.
    dose: float


class Pool(NamedTuple):
    """A run of people, less the shorter run inside it that belongs to a nearer level."""

    start: int
    size: int
    gap_start: int
    gap: int


class Epidemic(NamedTuple):
    """What `spread` changes."""

    immunity: Records
    cohort: NDArray[np.int8]
    shedders: Records  # A reinfection adds an entry, and the old one is dropped the next day.
    listed: NDArray[np.int64]  # One number: the entries of `shedders` in use.
    events: NDArray[np.int64]  # Infections by the nearest place that source and target share.


class Contacts(NamedTuple):
    """Each shedder's daily contacts, and whom they have infected so far today."""

    levels: NDArray[np.int8]
    chances: Floats
    dose: float
    caught: Indices
    is_caught: NDArray[np.bool_]  # By person.


def make_roster(census: Census, turnover: bool) -> Roster:
    """Index who lives where. Without `turnover`, nobody dies."""
    places = np.empty((len(census.key), 3, 2), np.int32)
    for level, place in enumerate((census.household, census.bari, census.village)):
        ends = np.cumsum(np.bincount(place))
        places[:, level, 0], places[:, level, 1] = np.append(0, ends)[place], ends[place]
    lives = np.empty(len(places), LIFE)
    lives["born"], lives["dies"] = census.born * YEAR, census.dies * YEAR if turnover else np.inf
    return Roster(places, lives)


def make_mixing(params: Mapping[str, float]) -> Mixing:
    """Read the contact rates from the parameters of either kind of mixing."""
    return Mixing(
        np.array([params.get(name, 0) for name in (*MULTISCALE, "beta")], float), float(params["dose"])
    )


def start_epidemic(immunity: Records) -> Epidemic:
    """An epidemic in which nobody is shedding yet, with a copy of the immunity."""
    people = len(immunity)
    return Epidemic(
        immunity.view(np.int64).copy().view(immunity.dtype),  # Far faster than field by field.
        np.zeros(people, np.int8),
        np.empty(2 * people, SHEDDER),
        np.zeros(1, np.int64),
        np.zeros(len(LEVELS), np.int64),
    )


@inline_step
def _begin_infection(
    body: Biology, case: Any, immune: Any, life: Any, day: int, normals: tuple[float, float]
) -> None:
    case.titre = titre = waned(body, immune.peak, day - immune.infected_on)
    days = min(draw_duration(body, titre, normals[0]), LONGEST_INFECTION, np.ceil(life.dies - day) - 1)
    case.start, case.end, case.born = day, day + int(days), life.born
    first, last = day - case.born, case.end - case.born
    case.ceiling = peak_concentration(body, titre, first)
    if first < PEAK_FALLS_FROM <= last:  # Equation 13b jumps there.
        case.ceiling = max(case.ceiling, peak_concentration(body, titre, PEAK_FALLS_FROM))
    if (body.peak_young - body.peak_old) * (1 - body.peak_immunity * titre) < 0:  # It rises with age.
        case.ceiling = max(case.ceiling, peak_concentration(body, titre, last))
    immune.peak, immune.infected_on = boosted(body, titre, normals[1]), day


@borrowing_kernel
def infect(
    rng: np.random.Generator, body: Biology, lives: Records, epidemic: Epidemic, people: Indices, day: int
) -> None:
    """Infect distinct people, who shed from the next day."""
    immunity, cohort, shedders, listed, _ = epidemic
    for person in people:
        prefetch(lives, person)
    for person in people:
        case = shedders[listed[0]]
        case.person, case.cohort = person, cohort[person]
        normals = (rng.standard_normal(), rng.standard_normal())
        _begin_infection(body, case, immunity[person], lives[person], day, normals)
        listed[0] += 1


@kernel
def vaccinate(
    rng: np.random.Generator, body: Biology, lives: Records, epidemic: Epidemic, people: Indices, day: int
) -> None:
    """Give each of some distinct people a vaccine-sized dose."""
    immunity = epidemic.immunity
    naive_hazard = body.dose_alpha * math.log1p(VACCINE_DOSE / body.dose_beta)
    takes = np.empty(len(people), np.int32)
    count = 0
    for person in people:
        titre = waned(body, immunity[person].peak, day - immunity[person].infected_on)
        takes[count] = person
        count += rng.standard_exponential() < naive_hazard * susceptibility(body, titre)
    infect(rng, body, lives, epidemic, takes[:count], day)


@inline_step
def _pool(places: Indices, person: int, level: int) -> Pool:
    """The people met at a level."""
    own, nearer = places[person, min(level, 2)], places[person, min(max(level - 1, 0), 2)]
    start, stop, gap_start, gap_stop = own[0], own[1], nearer[0], nearer[1]
    if level >= Level.REGION:
        start, stop = 0, len(places)
    if (level == Level.HOUSEHOLD) | (level == Level.ANYWHERE):
        gap_start, gap_stop = person, person + 1
    return Pool(start, stop - start - (gap_stop - gap_start), gap_start, gap_stop - gap_start)


@inline_step
def _member(pool: Pool, rank: int) -> int:
    person = pool.start + rank
    return person + pool.gap * (person >= pool.gap_start)


@inline_step
def _is_alive(lives: Records, person: int, day: int) -> bool:
    return (lives[person].born <= day) & (day < lives[person].dies)


@inline_step
def _choose_partner(rng: np.random.Generator, lives: Records, pool: Pool, day: int) -> int:
    """Someone alive in the pool, uniformly, or -1 if there is nobody.

    Draws until one is alive. Each miss also steps through the pool, to end the search if none is.
    """
    partner, ruled_out = -1, 0
    while partner < 0 and ruled_out < pool.size:
        drawn = _member(pool, int(rng.random() * pool.size))
        if _is_alive(lives, drawn, day):
            partner = drawn
        else:
            ruled_out += not _is_alive(lives, _member(pool, ruled_out), day)
    return partner


@inline_step
def _shared_place(places: Indices, source: int, target: int) -> int:
    level = 0
    for each in range(Level.REGION.value):
        level += (target < places[source, each, 0]) | (target >= places[source, each, 1])
    return level


@kernel
def _daily_contacts(contacts: Floats) -> tuple[NDArray[np.int8], Floats]:
    """For each of a shedder's contacts in a day, its level and the chance that it is made."""
    count = 0
    for rate in contacts:
        count += math.ceil(rate)
    levels, chances = np.empty(count, np.int8), np.empty(count)
    count = 0
    for level in range(len(contacts)):
        for whole in range(math.ceil(contacts[level])):
            levels[count], chances[count] = level, min(contacts[level] - whole, 1.0)
            count += 1
    return levels, chances


@inline_step
def _relative_dose(body: Biology, grams: float, peak: float, days: int) -> float:
    """Equation 13 times the stool passed on, over the beta of equation 11."""
    return grams / body.dose_beta * max(peak * _SHAPE[days], LEAST_CONCENTRATION)


@step
def _count_shedders(epidemic: Epidemic, day: int, by_cohort: Indices) -> None:
    """Drop infections that have ended or been replaced, and count the rest."""
    immunity, _, shedders, listed, _ = epidemic
    kept = 0
    for entry in range(listed[0]):
        case = shedders[entry]
        if day <= case.end and immunity[case.person].infected_on == case.start:
            by_cohort[case.cohort] += 1
            shedders[kept] = case
            kept += 1
    listed[0] = kept


@inline_step
def _fetch_neighbours(roster: Roster, immunity: Records, person: int) -> None:
    """Most contacts are in the bari, whose people lie on either side of a person. A cache line holds eight."""
    prefetch(roster.places[person, 0], 0)
    for near in range(person - 16, person + 17, 8):
        prefetch(roster.lives, near)
        prefetch(immunity, near)


@step
def _make_contacts(
    rng: np.random.Generator,
    body: Biology,
    roster: Roster,
    contacts: Contacts,
    epidemic: Epidemic,
    day: int,
    point: float,
) -> tuple[float, int]:
    """Scatter points over a day's contacts. Returns the distance to the next, and how many people are caught."""
    places, lives = roster
    levels, chances, dose, caught, is_caught = contacts
    immunity, shedders, count = epidemic.immunity, epidemic.shedders[: epidemic.listed[0]], 0
    for entry in range(len(shedders)):
        case = shedders[entry]
        _fetch_neighbours(roster, immunity, shedders[min(entry + _FETCH_AHEAD, len(shedders) - 1)].person)
        bound = _relative_dose(body, dose, case.ceiling, day - case.start)
        if bound > 0.1:  # Below this, x is a tight enough bound on log(1 + x).
            bound = math.log(1 + bound)
        width = body.dose_alpha * bound
        contact, partner, true_share = -1, -1, -1.0
        while point < width * len(levels):
            reached = min(int(point / width), len(levels) - 1)
            point += rng.standard_exponential()
            if reached != contact:
                contact, partner = reached, -1
                if chances[contact] == 1 or rng.random() < chances[contact]:
                    partner = _choose_partner(rng, lives, _pool(places, case.person, levels[contact]), day)
            if partner < 0 or is_caught[partner]:
                continue
            titre = waned(body, immunity[partner].peak, day - immunity[partner].infected_on)
            draw, chance = rng.random(), susceptibility(body, titre)
            if draw >= chance:  # Immunity alone stops most, so the true dose is seldom needed.
                continue
            if true_share < 0:
                peak = peak_concentration(body, case.titre, day - case.born)
                true_share = math.log1p(_relative_dose(body, dose, peak, day - case.start)) / bound
            if draw < true_share * chance:
                caught[count], is_caught[partner] = partner, True
                count += 1
                epidemic.events[_shared_place(places, case.person, partner)] += 1
        point -= width * len(levels)
    return point, count


@kernel
def spread(
    rng: np.random.Generator,
    body: Biology,
    roster: Roster,
    mixing: Mixing,
    epidemic: Epidemic,
    first_day: int,
    shedding: Indices,
) -> None:
    """Run one day for each row of `shedding`, and count that day's shedders into it by cohort.

    Contacts meet the immunity of the morning; the day's infections take hold in the evening.
    """
    levels, chances = _daily_contacts(mixing.contacts)
    caught, is_caught = np.empty(len(roster.lives), np.int32), np.zeros(len(roster.lives), np.bool_)
    contacts = Contacts(levels, chances, mixing.dose, caught, is_caught)
    point = rng.standard_exponential()
    for day in range(first_day, first_day + len(shedding)):
        _count_shedders(epidemic, day, shedding[day - first_day])
        point, count = _make_contacts(rng, body, roster, contacts, epidemic, day, point)
        for person in caught[:count]:
            is_caught[person] = False
        infect(rng, body, roster.lives, epidemic, caught[:count], day)
