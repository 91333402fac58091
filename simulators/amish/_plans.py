"""Draws a day's outings and gatherings, but only near districts that the epidemic asks about.

For each reach of event the map is cut into tiles. Planning a district draws, once, the events of every
tile that could involve it. So visitors and invitations from uninfected districts arrive at the full rate.
"""

from simulators._compiled import inline_step, step
from simulators.amish._enums import NOBODY, Day, Invites, Organiser, Place
from simulators.amish._random import geometric_skip, random_index, uniform
from simulators.amish._records import District, Guests, Home, OutOfRoom, Tile, Trip, World
from simulators.amish._residence import any_home, bisect, kind_of_day, row_bounds

UNSETTLED = -1  # The place of a visit whose host is still to be chosen.
CANCELLED = -2
UNBOOKED = -2  # A household's bookings, until its plans for the day are settled.
PLACE_KINDS = 16
DISTRICT_PICKS = 0  # A row of the scratch array.
_SUNDAYS = 1 << Day.CHURCH_SUNDAY | 1 << Day.OTHER_SUNDAY


@inline_step
def place_of(kind: int, number: int) -> int:
    return number * PLACE_KINDS + kind


@inline_step
def todays_home(world: World, number: int) -> Home:
    home = world.homes[number]
    if home.tick != world.now[0].tick:
        home.tick, home.plans, home.visitors, home.bookings = world.now[0].tick, NOBODY, NOBODY, UNBOOKED
    return home


@inline_step
def todays_district(world: World, number: int) -> District:
    district = world.districts[number]
    if district.tick != world.now[0].tick:
        district.tick, district.plans, district.arrivals = world.now[0].tick, NOBODY, NOBODY
    return district


@inline_step
def planned_district(world: World, number: int) -> District:
    """A district with all of today's plans for its people, and all the outings that are bound for it."""
    district = todays_district(world, number)
    if district.planned_tick != world.now[0].tick:
        district.planned_tick = world.now[0].tick
        _plan_tiles_around(world, number)
    return district


@step
def _plan_tiles_around(world: World, district: int) -> None:
    now = world.now[0]
    today = _SUNDAYS if now.sunday else 1 << (Day.SUMMER.value if now.summer else Day.TERM.value)
    first, end = row_bounds(world, world.settings[0].source_starts, district)
    for at in range(first, end):
        tile = world.tiles[world.lists[at]]
        if tile.tick != now.tick:
            tile.tick = now.tick
            first_event, end_event = row_bounds(world, world.settings[0].event_starts, tile.tiling)
            for kind in world.lists[first_event:end_event]:
                if world.events[kind].days & today:
                    _plan_event(world, tile, kind)


@inline_step
def _plan_event(world: World, tile: Tile, kind: int) -> None:
    """Skip from one organiser who holds the event to the next."""
    now, event = world.now[0], world.events[kind]
    at, end = tile.first, tile.end
    if event.organiser >= Organiser.MARRIAGE:
        at = bisect(world.hosts["start"], at, end, now.day)
        end = at
        while end < tile.end and world.hosts[end].start == now.day:
            end += 1
    at += geometric_skip(event.hazard, end - at, uniform(now))
    while at < end:
        host = world.hosts[at]
        home, district = host.home, host.district
        if host.start <= now.day < host.end and event.days >> kind_of_day(now, world.districts[district]) & 1:
            slots = ((1 << event.lengths[random_index(now, event.choices)]) - 1) << event.start
            if event.venue == Place.EVENT:
                _invite_guests(world, kind, slots, home, district, host.brides_district)
            else:
                _start_outing(world, kind, slots, home, district)
        at += 1 + geometric_skip(event.hazard, end - at - 1, uniform(now))


@inline_step
def _circle(world: World, circle: int, district: int) -> tuple[int, int]:
    """The stretch of the lists with the circle's districts. The oldest come first; some may be yet to come."""
    return row_bounds(world, world.settings[0].circle_starts, circle * len(world.districts) + district)


@inline_step
def _any_district(world: World, circle: int, district: int) -> int:
    now = world.now[0]
    first, end = _circle(world, circle, district)
    if first == end or world.lists[first] >= now.districts:
        return NOBODY
    while True:
        other = world.lists[first + random_index(now, end - first)]
        if other < now.districts:
            return other


@inline_step
def _is_called_off(world: World, origin: int, target: int) -> bool:
    """Whether a trip between districts is cancelled, in response to the first case."""
    now = world.now[0]
    return (
        now.day >= now.response_day
        and origin != target
        and uniform(now) < world.settings[0].contact_reduction
    )


@inline_step
def _add_trip(world: World, kind: int, slots: int, home: int, origin: int, target: int) -> Trip:
    now = world.now[0]
    if now.trips == len(world.trips):
        raise OutOfRoom
    trip = world.trips[now.trips]
    trip.event, trip.slots, trip.home, trip.origin, trip.target = kind, slots, home, origin, target
    if home == NOBODY:
        district = todays_district(world, origin)
        trip.next_plan, district.plans = district.plans, now.trips
    else:
        household = todays_home(world, home)
        trip.next_plan, household.plans = household.plans, now.trips
    now.trips += 1
    return trip


@inline_step
def _start_outing(world: World, kind: int, slots: int, home: int, origin: int) -> None:
    now, event = world.now[0], world.events[kind]
    target = origin
    if event.reach > 0:
        choice = 0 if uniform(now) < event.first_circle_share else 1
        target = _any_district(world, event.circles[choice], origin)
        if target == NOBODY:
            target = _any_district(world, event.circles[1 - choice], origin)
    if target == NOBODY or _is_called_off(world, origin, target):
        return
    trip = _add_trip(world, kind, slots, home, origin, target)
    trip.guests = NOBODY
    if event.venue == Place.AWAY:
        trip.place = place_of(Place.AWAY.value, world.homes[home].first_stay)
        return
    trip.place = place_of(Place.CHURCH.value, target) if event.venue == Place.CHURCH else UNSETTLED
    district = todays_district(world, target)
    trip.next_arrival, district.arrivals = district.arrivals, now.trips - 1


@step
def _invite_guests(world: World, kind: int, slots: int, home: int, host: int, brides_district: int) -> None:
    """Add a gathering's invitations as consecutive trips. Its place is named after the first."""
    place = place_of(Place.EVENT.value, world.now[0].trips)
    for row in range(len(world.guests)):
        guests = world.guests[row]
        if guests.event != kind:
            continue
        for pick in range(_pick_districts(world, guests, host, brides_district)):
            origin = world.scratch[DISTRICT_PICKS, pick]
            invited = home if guests.invites == Invites.OWN_HOUSEHOLD else NOBODY
            if guests.invites >= Invites.ONE_HOUSEHOLD_PER_DISTRICT:
                invited = any_home(world, origin)
            if not _is_called_off(world, origin, host):
                trip = _add_trip(world, kind, slots, invited, origin, host)
                trip.guests, trip.place = row, place


@inline_step
def _pick_districts(world: World, guests: Guests, host: int, brides_district: int) -> int:
    """Put the districts that one group of guests comes from in the scratch array, and count them."""
    now, picks = world.now[0], world.scratch[DISTRICT_PICKS]
    if guests.invites < Invites.DISTRICTS:
        from_bride = guests.invites == Invites.BRIDES_DISTRICT
        picks[0] = brides_district if from_bride else host
        return 0 if from_bride and brides_district == host else 1
    first, end = _circle(world, guests.circle, host)
    available = bisect(world.lists, first, end, now.districts) - first
    wanted = guests.fewest + random_index(now, guests.most - guests.fewest + 1)
    if guests.invites == Invites.HOUSEHOLDS and available:
        for pick in range(wanted):
            picks[pick] = world.lists[first + random_index(now, available)]
        return wanted
    for pick in range(available):
        picks[pick] = world.lists[first + pick]
    for pick in range(min(wanted, available)):
        other = pick + random_index(now, available - pick)
        picks[pick], picks[other] = picks[other], picks[pick]
    return min(wanted, available)
