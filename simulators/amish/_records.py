"""The records that the kernels work on. Those of the population also hold notes that last for one day."""

from typing import Annotated, Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from simulators.amish._enums import GRID, ROLES, SLOTS, YEAR, Age, Day, Immunity, Mindset

MOST_ACTIVITIES = 64
MOST_CHOICES = 8
LONGEST_INFECTION = 200  # Days.
LAST_DAY = 2**15 - 1  # For records that count days in 16 bits. No history is a quarter as long.
UNLIMITED = 1_000_000
PLOTS = GRID * GRID
_CACHE_LINE = 64  # Bytes. Records start on one, so that a Home takes one and not two.

Int8 = Annotated[int, "i1"]
Int16 = Annotated[int, "i2"]
Int32 = Annotated[int, "i4"]
Int64 = Annotated[int, "i8"]
Float = Annotated[float, "f8"]
Flag = Annotated[bool, "?"]
Key = Annotated[np.uint64, "u8"]  # Names a stream of random numbers.
Array = NDArray[Any]  # A field that is one gives its elements' type and its shape.
Records = NDArray[Any]


def blank(record: type, count: int) -> Records:
    """An array of zeroed records. A record's class only declares its fields, for numpy and for mypy."""
    fields = [(name, *get_args(kind)[1:]) for name, kind in record.__annotations__.items()]
    kind = np.dtype(fields, align=True)
    memory = np.zeros(count * kind.itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(count, kind, memory, -memory.ctypes.data % _CACHE_LINE)


# The activity tables.


class Activity:
    place: Int8
    same_sex: Flag
    close: Flag
    meets_strangers: Flag
    limit: Int32
    contact: Annotated[Array, "i1", MOST_ACTIVITIES]


class Menu:
    alternatives: Int8
    daily: Flag
    activity: Annotated[Array, "i1", MOST_CHOICES]
    below: Annotated[
        Array, "f8", MOST_CHOICES
    ]  # Cumulative chances, and infinite after the last alternative.


class Guests:
    event: Int32
    invites: Int32
    fewest: Int32
    most: Int32
    circle: Int32
    share: Float
    who: Annotated[Array, "i1", (2, len(ROLES))]


class Event:
    activity: Int32
    organiser: Int32
    venue: Int32
    days: Int32  # A bit for each kind of day.
    start: Int32
    choices: Int32
    lengths: Annotated[Array, "i4", MOST_CHOICES]
    travel: Flag
    chance: Float
    hazard: Float  # Of the chance as a run's parameters scale it.
    km: Float
    reach: Float  # The farthest that it can involve another district.
    circles: Annotated[Array, "i4", 2]
    first_circle_share: Float
    whole_household: Float
    tiling: Int32


# The population. `tick` fields name the simulated day on which a note was made, so nothing needs clearing.


class Stay:
    person: Int32
    home: Int32
    start: Int32
    end: Int32
    next: Int32
    born: Int32
    spouse: Int32
    carer: Int32
    leader: Int32  # The stay whose movements this one follows: the carer's, or its own.
    traits: Int16
    role: Int16  # NOBODY while the stay has not begun or is over.


class Home:
    district: Int32
    start: Int32
    end: Int32
    first_stay: Int32
    end_stay: Int32
    x: Int8
    y: Int8
    keeps_shop: Flag
    valid_from: Int16  # The days on which `keeps_shop`, `members` and the members' roles hold.
    valid_until: Int16
    plans: Int32
    visitors: Int32
    bookings: Int32
    members: Int64  # A bit for each stay that is current.
    tick: Int64
    mark: Int64


class District:
    first_home: Int32
    end_home: Int32
    church_week: Int32
    valid_from: Int32  # The days on which the list of homes holds.
    valid_until: Int32
    homes: Int32
    plans: Int32
    arrivals: Int32
    tick: Int64
    planned_tick: Int64
    received_tick: Int64
    point: Annotated[Array, "f8", 3]
    mindset: Int8
    x: Annotated[Array, "i1", PLOTS]
    y: Annotated[Array, "i1", PLOTS]
    home: Annotated[Array, "i4", PLOTS]


class Tile:
    tiling: Int32
    first: Int32  # Its stretch of the hosts.
    end: Int32
    tick: Int64


class Health:
    run: Int64
    born: Int32
    birth_district: Int32
    state: Int32
    wanes: Int32
    recovers: Int32
    infection: Int32


# A day's plans. A trip is an outing, or one invitation to a gathering. Sets of half hours are bits.


class Trip:
    event: Int32
    guests: Int32
    home: Int32  # NOBODY if the whole district is invited.
    origin: Int32
    target: Int32
    next_plan: Int32
    next_arrival: Int32
    next_visitor: Int32
    place: Int64
    slots: Int64


class Booking:
    members: Int64
    there: Int64
    outward: Int64
    homeward: Int64
    place: Int64
    activity: Int32
    next: Int32


class Infection:
    day: Int32
    slot: Int8
    activity: Int8
    venue: Int8
    state: Int8
    case: Flag
    repeat: Flag  # Whether the person was infected earlier in this run.
    person: Int32
    role: Int16
    source_role: Int16
    home: Int32
    source_home: Int32
    source: Int32  # The infection that caused this one.
    generation: Int32
    stay: Int32
    end: Int32


class Settings:
    routine: Annotated[Array, "i2", (len(Day), SLOTS, len(ROLES))]
    routine_places: Annotated[
        Array, "i2", (len(Day), SLOTS, len(ROLES))
    ]  # A bit for each that a menu offers.
    has_errands: Annotated[Array, "i1", (len(Day), SLOTS)]  # Whether anyone can be at a neighbour's.
    keeps_shop: Annotated[Array, "i1", len(ROLES)]
    # A bound on a role's routine contacts outside its household, by intensity.
    strangers: Annotated[Array, "i4", len(ROLES)]
    age_limits: Annotated[Array, "i4", len(Age)]
    travel_to: Int32
    travel_from: Int32
    first_weekday: Int32
    circle_starts: Int64
    source_starts: Int64
    event_starts: Int64
    district_counts: Int64
    seasonal: Annotated[Array, "f8", YEAR]
    curves: Annotated[Array, "f8", (len(Immunity), LONGEST_INFECTION)]
    durations: Annotated[Array, "i4", len(Immunity)]
    susceptibility: Annotated[Array, "f8", len(Immunity)]
    ipv_uptake: Annotated[Array, "f8", len(Mindset)]
    community_contact: Float
    paralysis: Float
    waning_days: Float
    historic_immunity: Float
    repeated_exposure: Float
    all_exposed_before: Int32
    ipv_from: Int32
    all_susceptible: Flag
    generations: Int32
    stop_at: Int32
    contact_reduction: Float
    response_delay: Int32


class Now:
    stream: Key
    run_key: Key
    day_key: Key
    run: Int64
    tick: Int64
    mark: Int64
    day: Int32
    sunday: Flag
    summer: Flag
    week: Int32
    districts: Int32
    response_day: Int32
    trips: Int32
    bookings: Int32
    infections: Int32
    people: Int32
    cases: Int32
    infectious: Int32


class Host:
    """A household, a district or a ceremony, as the organiser of events on the days from `start` until `end`."""

    home: Int32  # NOBODY unless it is a household.
    district: Int32
    brides_district: Int32
    start: Int16
    end: Int16


class World(NamedTuple):
    """All that a run reads and writes. `settings` and `now` hold one record each.

    `lists` holds every ragged list: each circle's districts, each district's tiles, each tiling's events.
    """

    settings: Records
    now: Records
    activities: Records
    menus: Records
    events: Records
    guests: Records
    stays: Records
    homes: Records
    districts: Records
    hosts: Records
    tiles: Records
    lists: NDArray[np.int32]
    trips: Records
    bookings: Records
    scratch: NDArray[np.int32]


class Epidemic(NamedTuple):
    health: Records
    infections: Records
    infectious: NDArray[np.int32]


class OutOfRoom(Exception):
    """A kernel has filled one of its arrays. The run can be repeated with larger ones."""
