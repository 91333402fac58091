"""Where one person is in one half hour, and whom they could touch there."""

import numpy as np

from simulators._compiled import inline_step, merged_step, step
from simulators.amish._enums import NOBODY, PLAY_AREAS, ROLES_PER_AGE, ROLES_PER_SEX, SLOTS, Contact, Place
from simulators.amish._household_day import booked_home, count_bits, lowest_bit, receive_visitors
from simulators.amish._plans import PLACE_KINDS, place_of, planned_district
from simulators.amish._random import keyed_uniform
from simulators.amish._records import MOST_CHOICES, Home, Stay, World
from simulators.amish._residence import current_district, current_home, kind_of_day

NEIGHBOUR_CELLS = 2  # Table A2: a neighbour is two cells away at most,
FARMING_CELLS = 1  # and farmers meet within 500 m.
_HOMES, CONTACTS, _CHOICES = 1, 2, 3  # Rows of the scratch array.
# For each kind of place, a bit for each routine place that `_usual_place` can turn into it.
_LEADING_TO = 1 << np.arange(len(Place))
_LEADING_TO[Place.HOME] = 1 << Place.NEIGHBOUR
_LEADING_TO[Place.SHOP] |= 1 << Place.OWN_SHOP
_LEADING_TO[Place.AWAY] |= 1 << Place.SHOP


@inline_step
def _today(world: World, home: Home) -> int:
    return kind_of_day(world.now[0], world.districts[home.district])


@inline_step
def activity_of(world: World, home: Home, number: int, slot: int) -> int:
    """What a member of a booked household is doing. An infant keeps its routine wherever it is carried."""
    activity = NOBODY
    if home.bookings != NOBODY and world.stays[number].leader == number:
        activity, _ = _booked_activity(world, home, number, slot)
    if activity == NOBODY:
        activity, _ = _usual_activity(world, _today(world, home), number, slot)
    return activity


@inline_step
def whereabouts(world: World, home: Home, number: int, slot: int) -> int:
    """The place of a member of a booked household."""
    leader = world.stays[number].leader
    activity, place = _booked_activity(world, home, leader, slot)
    if activity != NOBODY:
        return place
    activity, draw = _usual_activity(world, _today(world, home), leader, slot)
    kind = world.activities[activity].place
    if kind == Place.HOME:
        return place_of(Place.HOME.value, world.stays[number].home)
    return _usual_place(world, leader, kind, draw)


@inline_step
def _booked_activity(world: World, home: Home, stay: int, slot: int) -> tuple[int, int]:
    number = home.bookings
    while number != NOBODY:
        booking = world.bookings[number]
        if booking.members >> (stay - home.first_stay) & 1:
            if booking.there >> slot & 1:
                return booking.activity, booking.place
            if (booking.outward | booking.homeward) >> slot & 1:
                settings = world.settings[0]
                activity = settings.travel_to if booking.outward >> slot & 1 else settings.travel_from
                # A party has its vehicle to itself. Numbers past the last stay are free for naming it.
                return activity, place_of(Place.AWAY.value, len(world.stays) + number)
        number = booking.next
    return NOBODY, NOBODY


@inline_step
def _usual_activity(world: World, day: int, stay: int, slot: int) -> tuple[int, int]:
    """The activity, and the position of the random number that picks among places for it."""
    menu = world.menus[world.settings[0].routine[day, slot, world.stays[stay].role]]
    position = 2 * (stay * (SLOTS + 1) + (slot if (menu.alternatives != 0) & (not menu.daily) else SLOTS))
    draw, choice = keyed_uniform(world.now[0].day_key, position), 0
    # Quicker than stopping at the first that fits, which the processor cannot foresee.
    for alternative in range(MOST_CHOICES):
        choice += draw >= menu.below[alternative]
    return menu.activity[choice], position + 1


@step
def _usual_place(world: World, stay: int, kind: int, position: int) -> int:
    number = world.stays[stay].home
    home = world.homes[number]
    draw = keyed_uniform(world.now[0].day_key, position)
    if kind == Place.NEIGHBOUR:
        neighbours = _neighbours(world, number, NEIGHBOUR_CELLS)
        return place_of(Place.HOME.value, _any_choice(world, neighbours, draw) if neighbours else number)
    shops = _shops(world, home.district) if kind == Place.SHOP else 0
    if shops:
        return place_of(Place.SHOP.value, _any_choice(world, shops, draw))
    if kind == Place.OWN_SHOP:
        return place_of(Place.SHOP.value, number)
    if kind == Place.FIELDS:
        return place_of(kind, number)
    if kind == Place.PLAY_AREA:
        return place_of(kind, home.district * PLAY_AREAS + int(draw * PLAY_AREAS))
    if kind in (Place.AWAY.value, Place.SHOP.value):
        return place_of(Place.AWAY.value, stay)
    return place_of(kind, home.district)


@inline_step
def _any_choice(world: World, count: int, draw: float) -> int:
    return world.scratch[_CHOICES, int(draw * count)]


@step
def _neighbours(world: World, number: int, cells: int) -> int:
    """Put the other households within so many cells among the choices, and count them."""
    home, choices, count = world.homes[number], world.scratch[_CHOICES], 0
    district, x, y = current_district(world, home.district), home.x, home.y
    for plot in range(district.homes):
        across, along = district.x[plot] - x, district.y[plot] - y
        choices[count] = other = district.home[plot]
        count += (across * across + along * along <= cells * cells) & (other != number)
    return count


@inline_step
def _shops(world: World, number: int) -> int:
    """Put a district's households that keep a shop among the choices, and count them."""
    district, count = current_district(world, number), 0
    for plot in range(district.homes):
        world.scratch[_CHOICES, count] = district.home[plot]
        count += current_home(world, district.home[plot]).keeps_shop
    return count


@inline_step
def can_touch(world: World, stay: Stay, activity: int, other: Stay, other_activity: int) -> bool:
    """Whether two people can make contact, by Table A5 and Table A2's limit on the first one's activity."""
    rule = world.activities[activity].contact[other_activity]
    if rule == Contact.NONE or (rule == Contact.SPOUSE and stay.spouse != other.person):
        return False
    if rule == Contact.SAME_SEX or world.activities[activity].same_sex:
        return stay.traits // ROLES_PER_SEX == other.traits // ROLES_PER_SEX
    return True


@step
def book_homes_around(world: World, number: int, slot: int, place: int) -> tuple[int, int]:
    """List and book the households that could be at a person's place, their own first.

    Returns how many there are, and how many people live in all but the first.
    """
    homes, strangers = _homes_that_could_be_there(world, world.stays[number], slot, place), 0
    for at in range(1, homes):
        strangers += count_bits(booked_home(world, world.scratch[_HOMES, at]).members)
    return homes, strangers


@step
def find_contacts(
    world: World, number: int, slot: int, activity: int, place: int, homes: tuple[int, int], count: int
) -> int:
    """Find everyone whom a person could touch, in a stretch of the listed households.

    They go in the scratch array after the `count` that it holds. Returns the new count.
    """
    stay = world.stays[number]
    for at in range(homes[0], homes[1]):
        home_number = world.scratch[_HOMES, at]
        home = world.homes[home_number]
        # Each farmer is in his own fields, and within hail of the next.
        wanted = place_of(Place.FIELDS.value, home_number) if place % PLACE_KINDS == Place.FIELDS else place
        candidates = _members_who_could_be_there(world, home_number, slot, wanted)
        while candidates:
            other = home.first_stay + lowest_bit(candidates)
            candidates &= candidates - 1
            if other != number and whereabouts(world, home, other, slot) == wanted:
                world.scratch[CONTACTS, count], doing = other, activity_of(world, home, other, slot)
                count += can_touch(world, stay, activity, world.stays[other], doing)
    return count


@inline_step
def _members_who_could_be_there(world: World, number: int, slot: int, place: int) -> int:
    """Those who are booked in the half hour, or whose routine may take them to that kind of place."""
    home, booked = world.homes[number], 0
    entry = home.bookings
    while entry != NOBODY:
        booking = world.bookings[entry]
        booked |= booking.members * ((booking.there | booking.outward | booking.homeward) >> slot & 1)
        entry = booking.next
    is_host = place == place_of(Place.HOME.value, number)
    kinds = _LEADING_TO[place % PLACE_KINDS] | is_host << Place.HOME.value
    offered, members, found = world.settings[0].routine_places[_today(world, home), slot], home.members, 0
    while members:
        leader = world.stays[home.first_stay + lowest_bit(members)].leader
        possible = (offered[world.stays[leader].role] & kinds) | (booked >> (leader - home.first_stay) & 1)
        found |= members & -members if possible else 0
        members &= members - 1
    return found


@merged_step
def _homes_that_could_be_there(world: World, stay: Stay, slot: int, place: int) -> int:
    world.now[0].mark += 1
    own = stay.home
    number, kind = divmod(place, PLACE_KINDS)
    count = _list_home(world, own, 0)
    if kind == Place.HOME:
        return _list_homes_around_host(world, number, slot, count)
    # Table A2 puts an infant's contacts in the household. Carried elsewhere, it touches only its own family.
    if kind == Place.AWAY or stay.role < ROLES_PER_AGE:
        return count
    if kind == Place.FIELDS:
        return _list_neighbours(world, own, FARMING_CELLS, count)
    if kind == Place.EVENT:
        while number < world.now[0].trips and world.trips[number].place == place:
            trip = world.trips[number]
            count = (
                _list_district(world, trip.origin, count)
                if trip.home == NOBODY
                else _list_home(world, trip.home, count)
            )
            number += 1
        return count
    if kind != Place.CHURCH:
        return _list_district(world, world.homes[own].district, count)
    arrival = planned_district(world, number).arrivals
    while arrival != NOBODY:
        if world.trips[arrival].place == place:
            count = _list_home(world, world.trips[arrival].home, count)
        arrival = world.trips[arrival].next_arrival
    return _list_district(world, number, count)


@merged_step
def _list_homes_around_host(world: World, host: int, slot: int, count: int) -> int:
    home = booked_home(world, host)
    receive_visitors(world, home.district)
    count = _list_home(world, host, count)
    visitor = home.visitors
    while visitor != NOBODY:
        if world.trips[visitor].slots >> slot & 1:
            count = _list_home(world, world.trips[visitor].home, count)
        visitor = world.trips[visitor].next_visitor
    if world.settings[0].has_errands[_today(world, home), slot]:
        count = _list_neighbours(world, host, NEIGHBOUR_CELLS, count)
    return count


@inline_step
def _list_neighbours(world: World, number: int, cells: int, count: int) -> int:
    for at in range(_neighbours(world, number, cells)):
        count = _list_home(world, world.scratch[_CHOICES, at], count)
    return count


@step
def _list_district(world: World, number: int, count: int) -> int:
    district = current_district(world, number)
    for plot in range(district.homes):
        count = _list_home(world, district.home[plot], count)
    return count


@inline_step
def _list_home(world: World, number: int, count: int) -> int:
    home = world.homes[number]
    if home.mark == world.now[0].mark:
        return count
    home.mark = world.now[0].mark
    world.scratch[_HOMES, count] = number
    return count + 1
