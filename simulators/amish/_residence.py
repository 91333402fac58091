"""The calendar, and who lives where on the current day."""

from simulators._compiled import inline_step, step
from simulators.amish._enums import NEVER, NOBODY, ROLES_PER_AGE, SUMMER_BREAK, YEAR, Day
from simulators.amish._random import new_key, random_index
from simulators.amish._records import District, Home, Now, World

SUNDAY = 6


@step
def start_day(world: World, day: int) -> None:
    now, settings = world.now[0], world.settings[0]
    now.day = day
    now.tick += 1
    now.day_key = new_key(now)
    now.week, weekday = divmod(day + settings.first_weekday, 7)
    now.sunday = weekday == SUNDAY
    now.summer = SUMMER_BREAK[0] <= day % YEAR + 1 <= SUMMER_BREAK[1]
    now.districts = world.lists[settings.district_counts + day]
    now.trips = now.bookings = 0


@inline_step
def kind_of_day(now: Now, district: District) -> int:
    if now.sunday:
        return Day.CHURCH_SUNDAY.value + (now.week + district.church_week) % 2
    return Day.SUMMER.value if now.summer else Day.TERM.value


@inline_step
def current_district(world: World, number: int) -> District:
    """A district whose list of households, and whose people's roles, are up to date."""
    district = world.districts[number]
    if not district.valid_from <= world.now[0].day < district.valid_until:
        _update_residents(world, district)
    return district


@step
def _update_residents(world: World, district: District) -> None:
    district.valid_from, district.valid_until = world.now[0].day, NEVER
    district.homes = district.shops = 0
    for number in range(district.first_home, district.end_home):
        home = world.homes[number]
        if _count_members(world, home, district):
            district.shop[district.shops] = number
            district.shops += 1
        if home.members:
            district.home[district.homes] = number
            district.x[district.homes], district.y[district.homes] = home.x, home.y
            district.homes += 1


@inline_step
def _count_members(world: World, home: Home, district: District) -> bool:
    """Give each member a role, note when one next changes, and say whether anyone keeps a shop."""
    settings, day = world.settings[0], world.now[0].day
    has_shop = False
    home.members = 0
    for number in range(home.first_stay, home.end_stay):
        stay = world.stays[number]
        stay.role = NOBODY
        if day < stay.start:
            district.valid_until = min(district.valid_until, stay.start)
        elif day < stay.end:
            age = 0
            while day - stay.born >= settings.age_limits[age]:
                age += 1
            district.valid_until = min(district.valid_until, stay.end, stay.born + settings.age_limits[age])
            stay.role = age * ROLES_PER_AGE + stay.traits
            stay.leader = _stay_of_carer(world, home, number) if age == 0 else number
            home.members += 1
            has_shop |= settings.keeps_shop[stay.role] != 0
    return has_shop


@inline_step
def _stay_of_carer(world: World, home: Home, infant: int) -> int:
    for number in range(home.first_stay, home.end_stay):
        stay = world.stays[number]
        if stay.person == world.stays[infant].carer and stay.start <= world.now[0].day < stay.end:
            return number
    return infant


@inline_step
def any_home(world: World, district_number: int) -> int:
    district = current_district(world, district_number)
    return district.home[random_index(world.now[0], district.homes)] if district.homes else NOBODY


@inline_step
def row_bounds(world: World, starts: int, row: int) -> tuple[int, int]:
    """Where a row of one of the ragged lists starts and ends."""
    return world.lists[starts + row], world.lists[starts + row + 1]


@inline_step
def bisect_lists(world: World, first: int, end: int, limit: int) -> int:
    """Bisect a sorted stretch of the lists."""
    while first < end:
        middle = (first + end) // 2
        if world.lists[middle] < limit:
            first = middle + 1
        else:
            end = middle
    return first
