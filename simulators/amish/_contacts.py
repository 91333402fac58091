"""Where one person is in one half hour, and whom they could touch there."""

import numpy as np
from numpy.typing import NDArray

from simulators._compiled import inline_step, merged_step, step
from simulators.amish._enums import NOBODY, PLAY_AREAS, ROLES_PER_AGE, ROLES_PER_SEX, SLOTS, Contact, Place
from simulators.amish._household_day import booked_home, receive_visitors
from simulators.amish._plans import PLACE_KINDS, place_of, planned_district
from simulators.amish._random import keyed_uniform
from simulators.amish._records import District, Home, Stay, World
from simulators.amish._residence import current_district, kind_of_day

NEIGHBOUR_CELLS = 2  # Table A2: a neighbour is two cells away at most,
FARMING_CELLS = 1  # and farmers meet within 500 m.
_HOMES, CONTACTS = 1, 2  # Rows of the scratch array.


@inline_step
def locate(world: World, home: Home, number: int, slot: int) -> tuple[int, int]:
    """The activity and place of a member of a booked household."""
    now, leader = world.now[0], world.stays[number].leader
    district = world.districts[home.district]
    routine = world.settings[0].routine[kind_of_day(now, district), slot]
    activity, place = _booked_activity(world, home, leader, slot)
    if activity == NOBODY:
        activity, draw = _usual_activity(world, routine, leader, slot)
        kind = world.activities[activity].place
        if kind == Place.HOME:
            place = place_of(Place.HOME.value, world.stays[number].home)
        else:
            place = _usual_place(world, district, leader, kind, draw)
    if leader != number:
        activity, _ = _usual_activity(world, routine, number, slot)
    return activity, place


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
def _usual_activity(world: World, routine: NDArray[np.int16], stay: int, slot: int) -> tuple[int, int]:
    """The activity, and the position of the random number that picks among places for it."""
    menu = world.menus[routine[world.stays[stay].role]]
    position = 2 * (stay * (SLOTS + 1) + (slot if menu.alternatives and not menu.daily else SLOTS))
    choice = 0
    if menu.alternatives:
        draw = keyed_uniform(world.now[0].day_key, position)
        while choice < menu.alternatives and draw >= menu.below[choice]:
            choice += 1
    return menu.activity[choice], position + 1


@step
def _usual_place(world: World, district: District, stay: int, kind: int, position: int) -> int:
    number = world.stays[stay].home
    home = world.homes[number]
    draw = keyed_uniform(world.now[0].day_key, position)
    if kind == Place.NEIGHBOUR:
        return place_of(Place.HOME.value, _neighbour(district, home, number, draw))
    if kind == Place.SHOP and district.shops:
        return place_of(Place.SHOP.value, district.shop[int(draw * district.shops)])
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
def _is_near(district: District, plot: int, home: Home, cells: int) -> bool:
    across, along = district.x[plot] - home.x, district.y[plot] - home.y
    return across * across + along * along <= cells * cells


@step
def _neighbour(district: District, home: Home, number: int, draw: float) -> int:
    """One of the households nearby, or the caller's own if there is none."""
    neighbours = -1
    for plot in range(district.homes):
        neighbours += _is_near(district, plot, home, NEIGHBOUR_CELLS)
    skip = int(draw * neighbours)
    for plot in range(district.homes):
        if _is_near(district, plot, home, NEIGHBOUR_CELLS) and district.home[plot] != number:
            if skip == 0:
                return district.home[plot]
            skip -= 1
    return number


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
def find_contacts(world: World, number: int, slot: int, activity: int, place: int) -> int:
    """Put everyone whom a person could touch in the scratch array, and count them."""
    stay, count = world.stays[number], 0
    for at in range(_homes_that_could_be_there(world, stay, slot, place)):
        home_number = world.scratch[_HOMES, at]
        home = booked_home(world, home_number)
        # Each farmer is in his own fields, and within hail of the next.
        wanted = place_of(Place.FIELDS.value, home_number) if place % PLACE_KINDS == Place.FIELDS else place
        for other in range(home.first_stay, home.end_stay):
            if world.stays[other].role != NOBODY and other != number:
                other_activity, other_place = locate(world, home, other, slot)
                if other_place == wanted and can_touch(
                    world, stay, activity, world.stays[other], other_activity
                ):
                    world.scratch[CONTACTS, count] = other
                    count += 1
    return count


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
    if world.settings[0].has_errands[kind_of_day(world.now[0], world.districts[home.district]), slot]:
        count = _list_neighbours(world, host, NEIGHBOUR_CELLS, count)
    return count


@inline_step
def _list_neighbours(world: World, number: int, cells: int, count: int) -> int:
    home = world.homes[number]
    district = world.districts[home.district]
    for plot in range(district.homes):
        if _is_near(district, plot, home, cells):
            count = _list_home(world, district.home[plot], count)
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
