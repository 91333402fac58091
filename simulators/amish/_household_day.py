"""Settles a household's plans for the day: who goes, to whom, and when they are on the road."""

import math
from typing import Any

import numpy as np

from simulators._compiled import inline_step, step
from simulators.amish._enums import NOBODY, ROLES_PER_AGE, SLOTS, Place
from simulators.amish._plans import CANCELLED, UNBOOKED, UNSETTLED, place_of, planned_district, todays_home
from simulators.amish._random import random_index, uniform
from simulators.amish._records import District, Event, Home, OutOfRoom, Trip, World
from simulators.amish._residence import current_district, current_home

SPEEDS = ((50.0, 15.0), (250.0, 40.0), (math.inf, 100.0))  # Up to so many km, at so many km/h (Table A2).
_WHOLE_DAY = (1 << SLOTS) - 1
_QUICK_TRIES = 8


@inline_step
def booked_home(world: World, number: int) -> Home:
    """A household whose bookings are today's."""
    home = world.homes[number]
    if (home.tick != world.now[0].tick) | (home.bookings == UNBOOKED):
        _book_day(world, number)
    return home


@inline_step
def receive_visitors(world: World, number: int) -> None:
    """Find a host for every visit to a district, so that its households know their visitors."""
    if world.districts[number].received_tick != world.now[0].tick:
        _settle_arrivals(world, number)


@step
def _settle_arrivals(world: World, number: int) -> None:
    district = planned_district(world, number)
    district.received_tick = world.now[0].tick
    arrival: Any = np.int64(district.arrivals)
    while arrival != NOBODY:
        if world.trips[arrival].place == UNSETTLED:
            _choose_host(world, arrival)
        arrival = world.trips[arrival].next_arrival


@step
def _choose_host(world: World, number: int) -> None:
    """Send a visit to any household of the district that has no plan of its own at the time."""
    now, trip = world.now[0], world.trips[number]
    planned_district(world, trip.target)
    district = current_district(world, trip.target)
    host = NOBODY
    for _ in range(_QUICK_TRIES if district.homes else 0):
        candidate = district.home[random_index(now, district.homes)]
        if _is_at_home(world, candidate, trip.slots):
            host = candidate
            break
    else:
        found = 0
        for plot in range(district.homes):
            if _is_at_home(world, district.home[plot], trip.slots):
                found += 1
                host = district.home[plot] if random_index(now, found) == 0 else host
    trip.place = CANCELLED if host == NOBODY else place_of(Place.HOME.value, host)
    if host != NOBODY:
        home = world.homes[host]
        trip.next_visitor, home.visitors = home.visitors, number


@inline_step
def _is_at_home(world: World, home: int, slots: int) -> bool:
    plan = todays_home(world, home).plans
    while plan != NOBODY and not world.trips[plan].slots & slots:
        plan = world.trips[plan].next_plan
    return plan == NOBODY


@step
def _book_day(world: World, number: int) -> None:
    home = todays_home(world, number)
    district = planned_district(world, home.district)
    current_home(world, number)
    home.bookings = NOBODY
    rank = _next_rank(world, home, district, -1)
    while rank >= 0:
        plan = rank % len(world.trips)
        if world.trips[plan].place == UNSETTLED:
            _choose_host(world, plan)
        if world.trips[plan].place != CANCELLED:
            _book(world, home, world.trips[plan])
        rank = _next_rank(world, home, district, rank)


@inline_step
def _next_rank(world: World, home: Home, district: District, previous: int) -> int:
    """Step through the plans of a household and its district in the order of the tables."""
    best = -1
    for first in (home.plans, district.plans):
        plan = first
        while plan != NOBODY:
            rank = world.trips[plan].event * len(world.trips) + plan
            if rank > previous and (best < 0 or rank < best):
                best = rank
            plan = world.trips[plan].next_plan
    return best


@inline_step
def _book(world: World, home: Home, trip: Trip) -> None:
    now, event = world.now[0], world.events[trip.event]
    outward = homeward = 0
    if event.travel:
        outward, homeward = _journeys(trip.slots, _kilometres(world, trip, event))
    free = _free_members(world, home, trip.slots | outward | homeward)
    party = (
        _outing_party(world, event, free) if trip.guests == NOBODY else _guest_party(world, home, trip, free)
    )
    if party:
        if now.bookings == len(world.bookings):
            raise OutOfRoom
        booking = world.bookings[now.bookings]
        booking.members, booking.activity, booking.place = party, event.activity, trip.place
        booking.there, booking.outward, booking.homeward = trip.slots, outward, homeward
        booking.next, home.bookings = home.bookings, now.bookings
        now.bookings += 1


@inline_step
def _kilometres(world: World, trip: Trip, event: Event) -> float:
    if event.venue == Place.AWAY:
        return event.km * uniform(world.now[0])
    here, there = world.districts[trip.origin].point, world.districts[trip.target].point
    return math.sqrt((here[0] - there[0]) ** 2 + (here[1] - there[1]) ** 2 + (here[2] - there[2]) ** 2)


@inline_step
def _journeys(slots: int, km: float) -> tuple[int, int]:
    """The half hours on the road before and after an event. They wrap round midnight within the same day."""
    speed = SPEEDS[0][1] if km <= SPEEDS[0][0] else SPEEDS[1][1] if km <= SPEEDS[1][0] else SPEEDS[2][1]
    before = after = slots
    for _ in range(max(1, math.ceil(2 * km / speed))):
        before |= before >> 1 | (before & 1) << (SLOTS - 1)
        after |= (after << 1 | after >> (SLOTS - 1)) & _WHOLE_DAY
    return before & ~slots, after & ~before


@inline_step
def _free_members(world: World, home: Home, slots: int) -> int:
    """Members with nothing booked at these times. Infants have no plans: they go where their carers go."""
    free = 0
    for member in range(home.end_stay - home.first_stay):
        free |= (world.stays[home.first_stay + member].role >= ROLES_PER_AGE) << member
    number = home.bookings
    while number != NOBODY:
        booking = world.bookings[number]
        if (booking.there | booking.outward | booking.homeward) & slots:
            free &= ~booking.members
        number = booking.next
    return free


@inline_step
def count_bits(bits: int) -> int:
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


@inline_step
def lowest_bit(bits: int) -> int:
    return count_bits((bits & -bits) - 1)


@inline_step
def _outing_party(world: World, event: Event, free: int) -> int:
    """Choose who goes on an outing: all the free members, or a uniformly distributed number of them."""
    now = world.now[0]
    if uniform(now) < event.whole_household:
        return free
    left = count_bits(free)
    wanted, party = 1 + random_index(now, left), 0
    while free:
        if random_index(now, left) < wanted:
            party |= free & -free
            wanted -= 1
        free &= free - 1
        left -= 1
    return party


@inline_step
def _guest_party(world: World, home: Home, trip: Trip, free: int) -> int:
    now, guests = world.now[0], world.guests[trip.guests]
    party = 0
    for member in range(home.end_stay - home.first_stay):
        role = world.stays[home.first_stay + member].role
        if free >> member & 1 and guests.who[int(now.summer), role] and uniform(now) < guests.share:
            party |= 1 << member
    return party
