"""Lays out a population and its rules for the kernels, once for many runs."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators.amish import _records as records
from simulators.amish._enums import NEVER, NOBODY, Organiser, Place
from simulators.amish._population import Columns, Population
from simulators.amish._records import Epidemic, Records, World
from simulators.amish._tables import JOURNEYS, Circle, Rules

Numbers = NDArray[np.integer[Any]]


class _Lists:
    """Collects lists of numbers into one array."""

    def __init__(self) -> None:
        self.parts: list[Numbers] = []
        self.length = 0

    def add(self, values: Numbers) -> int:
        self.parts.append(values.astype(np.int32))
        self.length += len(values)
        return self.length - len(values)

    def add_ragged(self, rows: Iterable[Numbers]) -> int:
        """Add rows of any lengths, and return the position of their starts."""
        starts = [self.add(row) for row in rows]
        return self.add(np.array([*starts, self.length]))


class Layout:
    """A World and an Epidemic. Runs leave notes in them, but no run reads another's."""

    def __init__(self, population: Population, rules: Rules, mindsets: NDArray[np.int8]) -> None:
        self.population, self.rules, self.mindsets = population, rules, mindsets
        self.configured_with: object = None
        self._compiled: Callable[..., int] | None = None
        settings, events, lists = _fixed_settings(population, rules), rules.events.copy(), _Lists()
        settings["circle_starts"] = lists.add_ragged(_circles(population, rules.circles, mindsets))
        tiles, hosts, settings["source_starts"] = _tile(population, events, lists)
        settings["event_starts"] = lists.add_ragged(
            np.flatnonzero(events["tiling"] == tiling) for tiling in np.unique(events["tiling"])
        )
        days = np.arange(population.days + 1)
        settings["district_counts"] = lists.add(
            np.searchsorted(population.districts["founded"], days, "right")
        )
        stays, homes = _filled(records.Stay, population.stays), _filled(records.Home, population.homes)
        districts = _filled(records.District, population.districts | {"mindset": mindsets})
        homes["first_stay"], homes["end_stay"] = _spans(stays["home"], len(homes))
        districts["first_home"], districts["end_home"] = _spans(homes["district"], len(districts))
        self.world = World(
            settings=settings,
            now=records.blank(records.Now, 1),
            activities=rules.activities,
            menus=rules.menus,
            events=events,
            guests=rules.guests,
            stays=stays,
            homes=homes,
            districts=districts,
            hosts=hosts,
            tiles=tiles,
            lists=np.concatenate(lists.parts),
            trips=records.blank(records.Trip, 2 * len(homes)),
            bookings=records.blank(records.Booking, 2 * len(homes)),
            scratch=np.zeros((4, max(len(stays), len(homes), 1000)), np.int32),
        )
        health = _filled(records.Health, population.people)
        self.epidemic = Epidemic(
            health, records.blank(records.Infection, len(health)), np.zeros(len(health), np.int32)
        )

    def run(self, key: np.uint64, seeds: NDArray[np.int64], first_day: int, last_day: int) -> int:
        """Run one outbreak. Its key decides it, so one that outgrows an array is repeated with a larger one."""
        while True:
            arguments = self.world, self.epidemic, key, seeds, first_day, last_day
            if self._compiled is None:
                self._compiled = _compile(arguments)
            try:
                return self._compiled(*arguments)
            except records.OutOfRoom:
                self._make_room()

    def _make_room(self) -> None:
        """Double the array that a kernel has just filled."""
        now = self.world.now[0]
        if now["infections"] == len(self.epidemic.infections):
            self.epidemic = self.epidemic._replace(
                infections=records.blank(records.Infection, 2 * now["infections"])
            )
        else:
            size = 2 * len(self.world.trips)
            self.world = self.world._replace(
                trips=records.blank(records.Trip, size), bookings=records.blank(records.Booking, size)
            )

    def stays_on(self, day: int, district: int) -> NDArray[np.int64]:
        world = self.world
        homes = world.homes[world.districts[district]["first_home"] : world.districts[district]["end_home"]]
        first, end = (homes["first_stay"][0], homes["end_stay"][-1]) if len(homes) else (0, 0)
        stays = world.stays[first:end]
        return first + np.flatnonzero((stays["start"] <= day) & (day < stays["end"]))


_latest: dict[tuple[Population, Rules, float, float], Layout] = {}


def build_layout(population: Population, rules: Rules, high_share: float, low_share: float) -> Layout:
    """Build a layout, keeping only the latest. One of the whole map takes 100 MB, so the old one goes first."""
    key = population, rules, high_share, low_share
    if key not in _latest:
        _latest.clear()
        _latest[key] = Layout(population, rules, population.mindsets(high_share, low_share))
    return _latest[key]


def _compile(arguments: tuple[Any, ...]) -> Callable[..., int]:
    """The kernel for these types. Working out a World's type at every call would outlast a small outbreak."""
    import numba  # Slow to import, and not needed to list or check a model.

    from simulators.amish._outbreak import run_outbreak

    dispatcher: Any = run_outbreak
    return dispatcher.compile(tuple(map(numba.typeof, arguments)))


def _filled(record: type, columns: Columns) -> Records:
    array = records.blank(record, len(next(iter(columns.values()))))
    for name in columns.keys() & record.__annotations__.keys():
        array[name] = columns[name]
    return array


def _spans(owners: Numbers, count: int) -> tuple[Numbers, Numbers]:
    edges = np.searchsorted(owners, np.arange(count + 1))
    return edges[:-1], edges[1:]


def _fixed_settings(population: Population, rules: Rules) -> Records:
    settings = records.blank(records.Settings, 1)
    settings["routine"], settings["first_weekday"] = rules.routine, population.first_weekday
    settings["travel_to"], settings["travel_from"] = map(rules.activity_names.index, JOURNEYS)
    places = rules.activities["place"]
    offered = np.bitwise_or.reduce(rules.offers << places.astype(int), axis=1)[rules.routine]
    settings["routine_places"] = offered
    settings["has_errands"] = (offered & (1 << Place.NEIGHBOUR)).any(axis=2)
    settings["keeps_shop"] = rules.usual[:, places == Place.OWN_SHOP].any(axis=1)
    return settings


@lru_cache(maxsize=8)
def neighbours(population: Population, km: float) -> list[NDArray[np.int32]]:
    """For each district, those within a distance of it, itself included, oldest first."""
    x, y, z = population.districts["point"].T.copy()
    squared = ((x - x[d]) ** 2 + (y - y[d]) ** 2 + (z - z[d]) ** 2 for d in range(len(x)))
    return [np.flatnonzero(row <= km**2).astype(np.int32) for row in squared]


def _circles(population: Population, circles: list[Circle], mindsets: NDArray[np.int8]) -> Iterable[Numbers]:
    weeks = population.districts["church_week"]
    for circle in circles:
        for district, near in enumerate(neighbours(population, circle.km)):
            fits = near != district
            if circle.alike is not None:
                fits &= (mindsets[near] == mindsets[district]) == circle.alike
            if circle.at_church:
                fits &= weeks[near] != weeks[district]
            yield near[fits]


@lru_cache(maxsize=8)
def _tiling(population: Population, reach: float) -> tuple[Numbers, list[Numbers]]:
    """Each district's tile, and the tiles that hold a district within reach of it."""
    points = population.districts["point"]
    if reach == 0:
        return np.arange(len(points)), list(np.arange(len(points))[:, None])
    _, tile_of = np.unique(np.floor(points / reach), axis=0, return_inverse=True)
    return tile_of, [np.flatnonzero(np.bincount(tile_of[near])) for near in neighbours(population, reach)]


def _tile(population: Population, events: Records, lists: _Lists) -> tuple[Records, Records, int]:
    """Cut the map into tiles for each reach and kind of organiser, and note each event's tiling.

    Returns the tiles, their hosts, and the position of the starts of each district's list of tiles.
    """
    kinds = list(zip(events["reach"].tolist(), events["organiser"].tolist(), strict=True))
    tilings = sorted(set(kinds))
    events["tiling"] = [tilings.index(kind) for kind in kinds]
    tiles: list[tuple[int, int, int, int]] = []
    hosts: list[Records] = []
    sources = []
    for tiling, (reach, organiser) in enumerate(tilings):
        tile_of, around = _tiling(population, reach)
        own = _hosts(population, organiser)
        own = own.take(np.argsort(tile_of[own["district"]], kind="stable"))
        firsts, ends = np.array(_spans(tile_of[own["district"]], tile_of.max() + 1)) + sum(map(len, hosts))
        hosts.append(own)
        sources.append([near + len(tiles) for near in around])
        tiles += [(tiling, first, end, 0) for first, end in zip(firsts.tolist(), ends.tolist(), strict=True)]
    starts = lists.add_ragged(map(np.concatenate, zip(*sources, strict=True)))
    return np.array(tiles, records.blank(records.Tile, 0).dtype), np.concatenate(hosts), starts


def _hosts(population: Population, organiser: int) -> Records:
    """All the organisers of one kind. Ceremonies are in order of their days."""
    columns: dict[str, Any]
    if organiser == Organiser.HOUSEHOLD:
        columns = population.homes | {"home": np.arange(len(population.homes["district"]))}
    elif organiser == Organiser.DISTRICT:
        founded = population.districts["founded"]
        columns = {"district": np.arange(len(founded)), "start": founded, "end": NEVER}
    else:
        chosen = population.ceremonies["organiser"] == organiser
        columns = {name: values[chosen] for name, values in population.ceremonies.items()}
        columns |= {"start": columns["day"], "end": columns["day"] + 1}
    columns["end"] = np.minimum(columns["end"], records.LAST_DAY)
    unnamed: dict[str, Any] = {"home": NOBODY, "brides_district": NOBODY}
    return _filled(records.Host, {"district": columns["district"]} | unnamed | columns)
