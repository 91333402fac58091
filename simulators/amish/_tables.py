"""Reads and checks the tables of activities and events, and packs them for the kernels."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.amish import _table_terms as cells
from simulators.amish._demography import COURTING_KM
from simulators.amish._enums import ROLES, SLOTS, Contact, Day, Invites, Organiser, Place, spelt
from simulators.amish._records import (
    MOST_ACTIVITIES,
    MOST_CHOICES,
    UNLIMITED,
    Activity,
    Event,
    Guests,
    Menu,
    Records,
    blank,
)
from simulators.amish._table_terms import member_of, one_of, parse_column
from targets import DataError, Table, read_table
from targets._internal import TableSource
from targets.published import amish as published

COLUMNS = {
    "activities": ["activity", "place", "same_sex", "max_contacts", "intensity"],
    "compatibility": ["activity", "other", "contact"],
    "schedules": ["who", "days", "start", "activity"],
    "substitutions": ["scheduled", "who", "days", "becomes", "chance", "drawn_each"],
    "gatherings": [
        "gathering",
        "activity",
        "organiser",
        "days",
        "chance",
        "scaled_by",
        "start",
        "hours",
        "travel",
    ],
    "guests": [
        "gathering",
        "invites",
        "fewest",
        "most",
        "within_km",
        "same_mindset",
        "share",
        "who",
        "who_in_summer",
    ],
    "outings": [
        *("outing", "activity", "days", "chance", "scaled_by", "start", "hours"),
        *("venue", "within_km", "same_mindset", "whole_household", "travel"),
    ],
}
RATE_MULTIPLIERS = ("visits_within", "visits_outside", "distant_visits", "gathering_rate")
JOURNEYS = ("travel to event", "travel from event")
FARTHEST_KM = 1500.0


class Circle(NamedTuple):
    """The other districts that a district may deal with in some event."""

    km: float
    alike: bool | None
    at_church: bool = False  # Only those that hold a service when this one does not.


@dataclass(frozen=True, eq=False)
class Rules:
    """Every activity table, packed. Events are the gatherings and then the outings, in order of priority."""

    activity_names: list[str]
    activities: Records
    routine: NDArray[np.int16]  # A menu for each kind of day, half hour and role.
    menus: Records
    event_names: list[str]
    events: Records
    scaled_by: list[str]
    guests: Records
    circles: list[Circle]

    @cached_property
    def offers(self) -> NDArray[np.bool_]:
        """Which activities are on each menu."""
        offers = np.zeros((len(self.menus), len(self.activities)), bool)
        for offer, menu in zip(offers, self.menus, strict=True):
            offer[menu["activity"][: menu["alternatives"] + 1]] = True
        return offers

    @cached_property
    def usual(self) -> NDArray[np.bool_]:
        """Which activities are in each role's routine."""
        return np.asarray(self.offers[self.routine].any(axis=(0, 1)))

    @cached_property
    def _digest(self) -> bytes:
        arrays = self.activities, self.routine, self.menus, self.events, self.guests
        words = repr((self.activity_names, self.event_names, self.scaled_by, self.circles))
        return sha256(words.encode() + b"".join(array.tobytes() for array in arrays)).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rules) and self._digest == other._digest


def read_rules(sources: Mapping[str, "TableSource | None"]) -> Rules:
    """The published tables, with any that `sources` names in their place."""
    given = {name: source for name, source in sources.items() if source is not None}
    return _read_rules(given) if given else _published_rules()


def write_tables(folder: str | PathLike[str]) -> list[Path]:
    """Copy the published tables into a folder, for editing. Each is named after the option that takes it."""
    files = [Path(folder, f"{name}.csv") for name in (*COLUMNS, "immunity")]
    for existing in filter(Path.exists, files):
        raise DataError(f"{existing} already exists. Nothing was touched. Choose another folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    return [shutil.copyfile(published.FOLDER / file.name, file) for file in files]


@cache
def _published_rules() -> Rules:
    return _read_rules({})


def _read_rules(given: Mapping[str, TableSource]) -> Rules:
    tables = {
        name: read_table(given.get(name, published.FOLDER / f"{name}.csv"), columns)
        for name, columns in COLUMNS.items()
    }
    numbers, activities = _read_activities(tables["activities"])
    _read_compatibility(tables["compatibility"], numbers, activities)
    routine, menus = _read_routine(tables["schedules"], tables["substitutions"], numbers, activities)
    circles: list[Circle] = []
    names, gatherings = _read_events(tables["gatherings"], "gathering", numbers)
    gatherings["organiser"] = parse_column(tables["gatherings"], "organiser", member_of(Organiser))
    gatherings["venue"] = Place.EVENT
    guests = _read_guests(tables["guests"], names, gatherings, circles)
    outing_names, outings = _read_events(tables["outings"], "outing", numbers)
    _read_destinations(tables["outings"], outings, circles)
    multiplier = one_of({name: name for name in ("", *RATE_MULTIPLIERS)})
    scaled_by = [
        m for name in ("gatherings", "outings") for m in parse_column(tables[name], "scaled_by", multiplier)
    ]
    events = blank(Event, len(gatherings) + len(outings))
    events[: len(gatherings)], events[len(gatherings) :] = gatherings, outings
    return Rules(
        list(numbers), activities, routine, menus, names + outing_names, events, scaled_by, guests, circles
    )


def _unique_names(table: Table, column: str) -> list[str]:
    names = parse_column(table, column, cells.name)
    for row, name in enumerate(names):
        if name in names[:row]:
            raise table.error(row, f"{column} is {name}, which an earlier row has too. Keep one of them.")
    return names


def _read_activities(table: Table) -> tuple[dict[str, int], Records]:
    names = _unique_names(table, "activity")
    if len(names) > MOST_ACTIVITIES:
        raise table.error(MOST_ACTIVITIES, f"the model takes at most {MOST_ACTIVITIES} activities.")
    for journey in JOURNEYS:
        if journey not in names:
            raise DataError(f"{table.name}: there is no row for '{journey}', which events need.")
    activities = blank(Activity, len(names))
    activities["place"] = parse_column(table, "place", member_of(Place))
    activities["same_sex"] = table.flags("same_sex")
    activities["limit"] = np.nan_to_num(_counts(table, "max_contacts", UNLIMITED), nan=UNLIMITED)
    activities["close"] = parse_column(table, "intensity", one_of({"close": True, "community": False}))
    return {name: number for number, name in enumerate(names)}, activities


def _counts(table: Table, column: str, most: int) -> NDArray[np.float64]:
    values = table.numbers(column, low=0, high=most, allow_missing=True)
    table.require(~(values % 1 > 0), lambda i: f"{column} is {values[i]:g}, but it must be a whole number.")
    return values


def _read_compatibility(table: Table, numbers: dict[str, int], activities: Records) -> None:
    ones, others = (parse_column(table, column, one_of(numbers)) for column in ("activity", "other"))
    contacts = parse_column(table, "contact", member_of(list(Contact)[1:]))
    for one, other, contact in zip(ones, others, contacts, strict=True):
        activities["contact"][one, other] = activities["contact"][other, one] = contact
    activities["meets_strangers"] = np.isin(activities["contact"], [Contact.ANYONE, Contact.SAME_SEX]).any(
        axis=1
    )


def _read_schedules(table: Table, words: dict[str, int]) -> NDArray[np.int64]:
    """What is scheduled for each kind of day, half hour and role. New words, such as 'work', join `words`."""
    plan = np.full((len(Day), SLOTS, len(ROLES)), -1)
    parsers = {"start": cells.clock, "who": cells.who, "days": cells.days, "activity": cells.name}
    rows = zip(*(parse_column(table, column, parse) for column, parse in parsers.items()), strict=True)
    for start, who, days, activity in sorted(rows, key=lambda row: row[0]):
        for day in days:
            plan[day, start:, who] = words.setdefault(activity, len(words))
    if (plan < 0).any():
        day, _, role = np.argwhere(plan < 0)[0]
        raise DataError(
            f"{table.name}: nothing is scheduled at 00:00 for who = {spelt(ROLES[role][0])}, "
            f"days = {spelt(Day(day))}. Every day needs a row that starts at 00:00."
        )
    return plan


def _read_routine(
    schedules: Table, table: Table, numbers: dict[str, int], activities: Records
) -> tuple[NDArray[np.int16], Records]:
    """Fold the certain substitutions into the schedules. The others become menus to draw from."""
    words = dict(numbers)
    plan = _read_schedules(schedules, words)
    becomes = [words.setdefault(word, len(words)) for word in parse_column(table, "becomes", cells.name)]
    scheduled = parse_column(table, "scheduled", one_of(words))
    who, days = parse_column(table, "who", cells.who), parse_column(table, "days", cells.days)
    chances = table.numbers("chance", low=0, high=1)
    daily = parse_column(table, "drawn_each", one_of({"day": True, "half hour": False}))
    offered = np.zeros((*plan.shape, len(table)), bool)
    for row in range(len(table)):
        applies = (plan == scheduled[row]) & who[row] & np.isin(list(Day), days[row])[:, None, None]
        if chances[row] == 1:
            plan[applies] = becomes[row]
        else:
            offered[..., row] = applies

    combinations = np.column_stack([plan.ravel(), np.packbits(offered.reshape(plan.size, -1), axis=1)])
    _, firsts, routine = np.unique(combinations, axis=0, return_index=True, return_inverse=True)
    menus = blank(Menu, len(firsts))
    for menu, first in zip(menus, firsts, strict=True):
        rows = np.flatnonzero(offered.reshape(plan.size, -1)[first])
        choices = [*(becomes[row] for row in rows), plan.flat[first]]
        for choice in choices:
            if choice >= len(numbers) or activities["place"][choice] == Place.EVENT:
                raise DataError(
                    f"{schedules.name} and {table.name} leave someone with '{list(words)[choice]}', which is not "
                    "an activity with a place of its own. Add it to the activities, or substitute it."
                )
        if chances[rows].sum() > 1 + 1e-9 or len(choices) > MOST_CHOICES or len({daily[r] for r in rows}) > 1:
            raise table.error(
                rows[-1],
                f"substitutions for the same people and time need the same drawn_each and chances that sum "
                f"to 1 or less, and there can be {MOST_CHOICES - 1} of them.",
            )
        menu["alternatives"], menu["daily"] = len(rows), any(daily[row] for row in rows)
        menu["activity"][: len(choices)] = choices
        menu["below"] = np.inf
        menu["below"][: len(rows)] = np.cumsum(chances[rows])
    return routine.reshape(plan.shape).astype(np.int16), menus


def _read_events(table: Table, column: str, numbers: dict[str, int]) -> tuple[list[str], Records]:
    events = blank(Event, len(table))
    events["activity"] = parse_column(table, "activity", one_of(numbers))
    events["days"] = [sum(1 << day for day in days) for days in parse_column(table, "days", cells.days)]
    events["chance"] = table.numbers("chance", low=0, high=1)
    events["start"] = parse_column(table, "start", cells.clock)
    events["travel"] = table.flags("travel")
    for row, lengths in enumerate(parse_column(table, "hours", cells.lengths)):
        if events["start"][row] + max(lengths) > SLOTS or len(lengths) > MOST_CHOICES:
            raise table.error(
                row, f"it must end by midnight, and hours can list {MOST_CHOICES} lengths at most."
            )
        events["choices"][row] = len(lengths)
        events["lengths"][row, : len(lengths)] = lengths
    return _unique_names(table, column), events


def _circle_number(circles: list[Circle], circle: Circle) -> int:
    if circle not in circles:
        circles.append(circle)
    return circles.index(circle)


def _read_destinations(table: Table, outings: Records, circles: list[Circle]) -> None:
    outings["organiser"] = Organiser.HOUSEHOLD
    outings["venue"] = parse_column(table, "venue", member_of([Place.HOME, Place.CHURCH, Place.AWAY]))
    outings["km"] = table.numbers("within_km", low=0, high=FARTHEST_KM)
    outings["reach"] = np.where(outings["venue"] == Place.AWAY, 0, outings["km"])
    outings["whole_household"] = table.numbers("whole_household", low=0, high=1)
    shares = table.numbers("same_mindset", low=0, high=1, allow_missing=True)
    outings["first_circle_share"] = np.nan_to_num(shares, nan=1)
    for outing, share in zip(outings, shares, strict=True):
        if outing["reach"] > 0:
            # A household that finds no district of the mindset it drew tries the other, if it may.
            mindsets = [None] * 2 if np.isnan(share) else [bool(share > 0), bool(share == 1)]
            at_church = bool(outing["venue"] == Place.CHURCH)
            wanted = [Circle(float(outing["km"]), alike, at_church) for alike in mindsets]
            outing["circles"] = [_circle_number(circles, circle) for circle in wanted]


def _read_guests(table: Table, names: list[str], gatherings: Records, circles: list[Circle]) -> Records:
    guests = blank(Guests, len(table))
    guests["event"] = parse_column(table, "gathering", one_of({name: names.index(name) for name in names}))
    spellings = {spelt(member): member for member in Invites} | {"bride's district": Invites.BRIDES_DISTRICT}
    guests["invites"] = parse_column(table, "invites", one_of(spellings))
    guests["share"] = table.numbers("share", low=0, high=1)
    who = parse_column(table, "who", cells.who)
    in_summer = parse_column(table, "who_in_summer", lambda cell: cells.who(cell) if cell else None)
    guests["who"] = [
        (usual, usual if other is None else other) for usual, other in zip(who, in_summer, strict=True)
    ]

    fewest, most = _counts(table, "fewest", 1000), _counts(table, "most", 1000)
    km = table.numbers("within_km", low=0, high=FARTHEST_KM, allow_missing=True)
    alike = table.flags("same_mindset", allow_missing=True)
    from_afar = guests["invites"] >= Invites.DISTRICTS
    table.require(
        ~from_afar | ((fewest <= most) & (km > 0)),
        lambda _: "guests from other districts need within_km, and a fewest that is no more than most.",
    )
    organisers = gatherings["organiser"][guests["event"]]
    for invites, needed in (
        (Invites.OWN_HOUSEHOLD, Organiser.HOUSEHOLD),
        (Invites.BRIDES_DISTRICT, Organiser.MARRIAGE),
    ):
        for row in np.flatnonzero((guests["invites"] == invites) & (organisers != needed)).tolist():
            raise table.error(row, f"only a gathering whose organiser is {spelt(needed)} has these guests.")
    for row, group in enumerate(guests):
        reach = COURTING_KM if group["invites"] == Invites.BRIDES_DISTRICT else 0.0
        if from_afar[row]:
            reach = float(km[row])
            group["fewest"], group["most"] = fewest[row], most[row]
            group["circle"] = _circle_number(circles, Circle(reach, True if alike[row] == 1 else None))
        gatherings["reach"][group["event"]] = max(gatherings["reach"][group["event"]], reach)
    return guests
