"""The calendar, and who lives where on the current day."""

from simulators._compiled import inline_step, step
from simulators.amish._enums import NEVER, NOBODY, ROLES_PER_AGE, SUMMER_BREAK, YEAR, Age, Day
from simulators.amish._random import new_key, random_index
from simulators.amish._records import LAST_DAY, Array, District, Home, Now, World

SUNDAY = 6
_OLDEST = max(Age).value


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
    """A district whose list of households is up to date."""
    district = world.districts[number]
    if not district.valid_from <= world.now[0].day < district.valid_until:
        _list_homes(world, district)
    return district


@step
def _list_homes(world: World, district: District) -> None:
    day, since, until, count = world.now[0].day, 0, NEVER, 0
    for number in range(district.first_home, district.end_home):
        home = world.homes[number]
        for change in (home.start, home.end):
            since = max(since, change) if change <= day else since
            until = min(until, change) if change > day else until
        if home.start <= day < home.end:
            district.home[count], district.x[count], district.y[count] = number, home.x, home.y
            count += 1
    district.valid_from, district.valid_until, district.homes = since, until, count


@inline_step
def current_home(world: World, number: int) -> Home:
    """A household whose members, and their roles, are up to date."""
    home = world.homes[number]
    if not home.valid_from <= world.now[0].day < home.valid_until:
        _list_members(world, home)
    return home


@step
def _list_members(world: World, home: Home) -> None:
    """Give each member a role, and note the days between which none of that changes."""
    settings, day = world.settings[0], world.now[0].day
    since, until, members, keeps_shop = 0, LAST_DAY, 0, False
    for number in range(home.first_stay, home.end_stay):
        stay = world.stays[number]
        stay.role = NOBODY
        if day < stay.start:
            until = min(until, stay.start)
        elif day >= stay.end:
            since = max(since, stay.end)
        else:
            age = 0
            for limit in range(_OLDEST):
                age += day - stay.born >= settings.age_limits[limit]
            since = max(since, stay.start, stay.born + settings.age_limits[age - 1] if age else 0)
            until = min(until, stay.end, stay.born + settings.age_limits[age])
            stay.role = age * ROLES_PER_AGE + stay.traits
            stay.leader = _stay_of_carer(world, home, number) if age == 0 else number
            members |= 1 << (number - home.first_stay)
            keeps_shop |= settings.keeps_shop[stay.role] != 0
    home.valid_from, home.valid_until, home.members, home.keeps_shop = since, until, members, keeps_shop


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
def bisect(values: Array, first: int, end: int, limit: int) -> int:
    """Where the values reach a limit, within a stretch that is sorted."""
    while first < end:
        middle = (first + end) // 2
        if values[middle] < limit:
            first = middle + 1
        else:
            end = middle
    return first
