"""The records that the kernels work on. Those of the population also hold notes that last for one day."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.amish._names import GRID, ROLES, SLOTS, YEAR, Age, Day, Immunity, Mindset

MOST_ACTIVITIES = 64
MOST_CHOICES = 8
LONGEST_INFECTION = 200  # Days.
UNLIMITED = 1_000_000
PLOTS = GRID * GRID


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


# The activity tables.
ACTIVITY = _record(
    place="i1", same_sex="?", close="?", meets_strangers="?", limit="i4", contact=("i1", MOST_ACTIVITIES)
)
MENU = _record(alternatives="i1", daily="?", activity=("i1", MOST_CHOICES), below=("f8", MOST_CHOICES))
GUESTS = _record(
    event="i4", invites="i4", fewest="i4", most="i4", circle="i4", share="f8", who=("i1", (2, len(ROLES)))
)
EVENT = _record(
    activity="i4",
    organiser="i4",
    venue="i4",
    days="i4",  # A bit for each kind of day.
    start="i4",
    choices="i4",
    lengths=("i4", MOST_CHOICES),
    travel="?",
    chance="f8",
    hazard="f8",  # Of the chance as a run's parameters scale it.
    km="f8",
    reach="f8",  # The farthest that it can involve another district.
    circles=("i4", 2),
    first_circle_share="f8",
    whole_household="f8",
    tiling="i4",
)

# The population. `tick` fields name the simulated day on which a note was made, so nothing needs clearing.
STAY = _record(
    person="i4",
    home="i4",
    start="i4",
    end="i4",
    next="i4",
    born="i4",
    spouse="i4",
    carer="i4",
    leader="i4",  # The stay whose movements this one follows: the carer's, or its own.
    traits="i2",
    role="i2",  # NOBODY while the stay has not begun or is over.
)
HOME = _record(
    district="i4",
    start="i4",
    end="i4",
    first_stay="i4",
    end_stay="i4",
    x="i1",
    y="i1",
    members="i2",
    tick="i8",
    plans="i4",
    visitors="i4",
    diary_tick="i8",
    bookings="i4",
    mark="i8",
)
DISTRICT = _record(
    first_home="i4",
    end_home="i4",
    church_week="i4",
    roll_from="i4",
    roll_until="i4",
    homes="i4",
    shops="i4",
    plans="i4",
    arrivals="i4",
    tick="i8",
    announced_tick="i8",
    received_tick="i8",
    point=("f8", 3),
    mindset="i1",
    x=("i1", PLOTS),
    y=("i1", PLOTS),
    home=("i4", PLOTS),
    shop=("i4", PLOTS),
)
TILE = _record(tiling="i4", first="i4", end="i4", tick="i8")
HEALTH = _record(run="i8", born="i4", cradle="i4", state="i4", wanes="i4", recovers="i4", infection="i4")

# A day's plans. A trip is an outing, or one invitation to a gathering. Sets of half hours are bits.
TRIP = _record(
    event="i4",
    guests="i4",
    home="i4",  # NOBODY if the whole district is invited.
    origin="i4",
    target="i4",
    next_plan="i4",
    next_arrival="i4",
    next_visitor="i4",
    place="i8",
    slots="i8",
)
BOOKING = _record(members="i8", there="i8", outward="i8", homeward="i8", place="i8", activity="i4", next="i4")

INFECTION = _record(
    day="i4",
    slot="i1",
    activity="i1",
    venue="i1",
    state="i1",
    case="?",
    repeat="?",  # Whether the person was infected earlier in this run.
    person="i4",
    role="i2",
    source_role="i2",
    home="i4",
    source_home="i4",
    source="i4",  # The infection that caused this one.
    generation="i4",
    stay="i4",
    end="i4",
)

SETTINGS = _record(
    routine=("i2", (len(Day), SLOTS, len(ROLES))),
    has_errands=("i1", (len(Day), SLOTS)),  # Whether anyone can be at a neighbour's.
    keeps_shop=("i1", len(ROLES)),
    strangers=("i4", len(ROLES)),  # A bound on a role's routine contacts outside its household, by intensity.
    age_limits=("i4", len(Age)),
    travel_to="i4",
    travel_from="i4",
    first_weekday="i4",
    circle_starts="i8",
    source_starts="i8",
    district_counts="i8",
    ceremony_starts="i8",
    seasonal=("f8", YEAR),
    curves=("f8", (len(Immunity), LONGEST_INFECTION)),
    durations=("i4", len(Immunity)),
    susceptibility=("f8", len(Immunity)),
    ipv_uptake=("f8", len(Mindset)),
    community_contact="f8",
    paralysis="f8",
    waning_days="f8",
    historic_immunity="f8",
    all_exposed_before="i4",
    ipv_from="i4",
    all_susceptible="?",
    generations="i4",
    stop_at="i4",
    contact_reduction="f8",
    response_delay="i4",
)
NOW = _record(
    stream="u8",
    run_key="u8",
    day_key="u8",
    run="i8",
    tick="i8",
    mark="i8",
    day="i4",
    sunday="?",
    summer="?",
    week="i4",
    districts="i4",
    response_day="i4",
    trips="i4",
    bookings="i4",
    infections="i4",
    people="i4",
    cases="i4",
    infectious="i4",
)
CEREMONY = _record(organiser="i4", district="i4", brides_district="i4")


class World(NamedTuple):
    """All that a run reads and writes. `settings` and `now` hold one record each.

    `lists` holds every ragged list: each circle's districts, each district's tiles, each tile's organisers.
    """

    settings: NDArray[Any]
    now: NDArray[Any]
    activities: NDArray[Any]
    menus: NDArray[Any]
    events: NDArray[Any]
    guests: NDArray[Any]
    stays: NDArray[Any]
    homes: NDArray[Any]
    districts: NDArray[Any]
    ceremonies: NDArray[Any]
    tiles: NDArray[Any]
    lists: NDArray[np.int32]
    trips: NDArray[Any]
    bookings: NDArray[Any]
    scratch: NDArray[np.int32]


class Epidemic(NamedTuple):
    health: NDArray[Any]
    infections: NDArray[Any]
    infectious: NDArray[np.int32]


class OutOfRoom(Exception):
    """A kernel has filled one of its arrays. The run can be repeated with larger ones."""
