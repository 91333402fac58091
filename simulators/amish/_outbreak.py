"""One outbreak, at a cost that grows with its infections.

Each half hour gives an infectious person one trial for every housemate, and enough further trials to cover
everyone else whom they could touch. Each trial succeeds with the probability of a close contact with a fully
susceptible person. The run skips from success to success, and only then looks up who was where, and thins.
"""

import math

import numpy as np
from numpy.typing import NDArray

from simulators._compiled import by_reference, inline_step, kernel, merged_step, prefetch, step
from simulators.amish._contacts import (
    CONTACTS,
    activity_of,
    book_homes_around,
    can_touch,
    find_contacts,
    whereabouts,
)
from simulators.amish._enums import NEVER, NOBODY, SLOTS, YEAR, Place
from simulators.amish._household_day import booked_home, count_bits, lowest_bit, receive_visitors
from simulators.amish._immunity import infect, susceptibility
from simulators.amish._plans import PLACE_KINDS
from simulators.amish._random import geometric_skip, hazard, new_key, random_index, uniform
from simulators.amish._records import UNLIMITED, Epidemic, Key, World
from simulators.amish._residence import current_home, start_day

# Trials in a day for the people met on outings, at gatherings and as visitors. If more people than trials turn
# up, each success counts for several, so the expected number of transmissions stays exact.
_MOST_EVENT_TRIALS = 1000
_FELLOW_VISITORS = 12
_FETCH_AHEAD = 4  # Infectious people. A large outbreak otherwise spends its time waiting for memory.


@kernel
def run_outbreak(
    world: World, epidemic: Epidemic, key: Key, seeds: NDArray[np.int64], first_day: int, last_day: int
) -> int:
    """Infect the given stays and run until nobody is infected, or to the last day. Returns the day reached."""
    return _run(by_reference(world), by_reference(epidemic), key, seeds, first_day, last_day)


@step
def _run(
    world: World, epidemic: Epidemic, key: Key, seeds: NDArray[np.int64], first_day: int, last_day: int
) -> int:
    now = world.now[0]
    start_run(world, key, first_day)
    for seed in seeds:
        current_home(world, world.stays[seed].home)
        infect(world, epidemic, seed, NOBODY, 0, NOBODY, NOBODY)
    while now.infectious and now.day < last_day and (now.people < world.settings[0].stop_at or now.cases < 3):
        start_day(world, now.day + 1)
        _drop_recovered(world, epidemic)
        infectious = now.infectious
        for at in range(infectious):
            ahead = epidemic.infections[epidemic.infectious[min(at + _FETCH_AHEAD, infectious - 1)]]
            prefetch(world.homes, ahead.home)
            prefetch(world.stays, ahead.stay)
            prefetch(epidemic.health, ahead.person)
            _spread(world, epidemic, epidemic.infectious[at])
    return now.day


@step
def start_run(world: World, key: Key, day: int) -> None:
    now = world.now[0]
    now.stream = key
    now.run += 1
    now.run_key = new_key(now)
    now.infections = now.infectious = now.people = now.cases = 0
    now.response_day = NEVER
    start_day(world, day)


@inline_step
def _drop_recovered(world: World, epidemic: Epidemic) -> None:
    """Follow people who have moved. An infection also ends with death, or on leaving the community."""
    now, kept = world.now[0], 0
    for at in range(now.infectious):
        number = epidemic.infectious[at]
        infection = epidemic.infections[number]
        if now.day >= world.stays[infection.stay].end:
            if world.stays[infection.stay].next == NOBODY:
                infection.end = now.day
            else:
                infection.stay = world.stays[infection.stay].next
        if now.day < infection.end:
            epidemic.infectious[kept] = number
            kept += 1
    now.infectious = kept


@merged_step
def _spread(world: World, epidemic: Epidemic, source: int) -> None:
    now, settings, infection = world.now[0], world.settings[0], epidemic.infections[source]
    if infection.generation >= settings.generations:
        return
    chance = settings.seasonal[now.day % YEAR] * settings.curves[infection.state, now.day - infection.day]
    stay = world.stays[infection.stay]
    home = current_home(world, stay.home)
    stays, usual = home.end_stay - home.first_stay, settings.strangers[stay.role]
    at_home, routine = SLOTS * stays, SLOTS * (stays + usual)
    draw = uniform(now)
    if draw >= chance * (routine + _MOST_EVENT_TRIALS):
        return
    busy, extra = _event_trials(world, infection.stay)
    trials, rate = routine + count_bits(busy) * extra, hazard(chance)
    trial = geometric_skip(rate, trials, draw)
    while trial < trials:
        if trial < at_home:
            _try_housemate(world, epidemic, source, trial % SLOTS, home.first_stay + trial // SLOTS)
        else:
            slot = trial % SLOTS if trial < routine else _nth_bit(busy, (trial - routine) // extra)
            _try_strangers(world, epidemic, source, slot, usual + extra * (busy >> slot & 1))
        trial += 1 + geometric_skip(rate, trials - trial - 1, uniform(now))


@inline_step
def _nth_bit(bits: int, skip: int) -> int:
    for _ in range(skip):
        bits &= bits - 1
    return lowest_bit(bits)


@inline_step
def _intensity(world: World, activity: int) -> float:
    return 1.0 if world.activities[activity].close else world.settings[0].community_contact


@inline_step
def _household_size(world: World, number: int) -> int:
    return count_bits(current_home(world, number).members)


@merged_step
def _event_trials(world: World, number: int) -> tuple[int, int]:
    """The half hours in which a person is out or has visitors, and the extra trials for each."""
    stay = world.stays[number]
    home = booked_home(world, stay.home)
    receive_visitors(world, home.district)
    busy = crowd = 0
    visitor = home.visitors
    while visitor != NOBODY:
        trip = world.trips[visitor]
        busy, crowd = busy | trip.slots, crowd + _household_size(world, trip.home)
        visitor = trip.next_visitor
    entry = home.bookings
    while entry != NOBODY:
        booking = world.bookings[entry]
        host, kind = divmod(booking.place, PLACE_KINDS)
        if booking.members >> (stay.leader - home.first_stay) & 1 and kind != Place.AWAY:
            present = _household_size(world, host) + _FELLOW_VISITORS if kind == Place.HOME else UNLIMITED
            met = min(present, world.activities[booking.activity].limit) * _intensity(world, booking.activity)
            busy, crowd = busy | booking.there, max(crowd, math.ceil(met))
        entry = booking.next
    return busy, min(crowd, _MOST_EVENT_TRIALS // max(1, count_bits(busy)))


@merged_step
def _try_housemate(world: World, epidemic: Epidemic, source: int, slot: int, other: int) -> None:
    number, mate = epidemic.infections[source].stay, world.stays[other]
    if mate.role == NOBODY:
        return
    draw, chance = uniform(world.now[0]), susceptibility(world, epidemic, mate.person, slot)
    if draw >= chance:
        return
    home = world.homes[mate.home]
    activity = activity_of(world, home, number, slot)
    chance *= _intensity(world, activity)
    if draw >= chance:
        return
    if not can_touch(world, world.stays[number], activity, mate, activity_of(world, home, other, slot)):
        return
    place, limit = whereabouts(world, home, number, slot), world.activities[activity].limit
    if place != whereabouts(world, home, other, slot):
        return
    if limit != UNLIMITED:
        homes, strangers = book_homes_around(world, number, slot, place)
        # Contacts are counted only if there could be enough of them to matter.
        if draw * (count_bits(home.members) - 1 + strangers) >= chance * limit and (
            draw * find_contacts(world, number, slot, activity, place, (0, homes), 0) >= chance * limit
        ):
            return
    infect(world, epidemic, other, source, slot, activity, place % PLACE_KINDS)


@merged_step
def _try_strangers(world: World, epidemic: Epidemic, source: int, slot: int, trials: int) -> None:
    """Thin a success to the contacts outside the household that this half hour's trials stand for."""
    now, number = world.now[0], epidemic.infections[source].stay
    home = world.homes[world.stays[number].home]
    activity = activity_of(world, home, number, slot)
    limit, weight, draw = world.activities[activity].limit, _intensity(world, activity) / trials, uniform(now)
    if draw >= limit * weight or not world.activities[activity].meets_strangers:
        return
    place = whereabouts(world, home, number, slot)
    homes, strangers = book_homes_around(world, number, slot, place)
    if draw >= strangers * weight:  # Even if all of them were there.
        return
    strangers = find_contacts(world, number, slot, activity, place, (1, homes), 0)
    if draw >= strangers * weight:
        return
    contacts = find_contacts(world, number, slot, activity, place, (0, 1), strangers)
    for _ in range(math.ceil(strangers * min(1.0, limit / contacts) * weight - draw)):
        other = world.scratch[CONTACTS, random_index(now, strangers)]
        if uniform(now) < susceptibility(world, epidemic, world.stays[other].person, slot):
            infect(world, epidemic, other, source, slot, activity, place % PLACE_KINDS)
