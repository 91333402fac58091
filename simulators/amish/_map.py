"""Where the church districts lie: a synthetic map, or a user's table."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simulators.amish._enums import Mindset, spelt
from targets import DataError, Table, read_table
from targets._internal import TableSource, suggest
from targets.published import amish as published

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * math.pi / 180
MOST_DISTRICTS = 10_000
USUAL_SPLIT_SIZE = 196  # Table A1 gives this to every state that has few districts.

# Assumed: the land that a settlement covers, and the sizes of the settlements that have no published count.
KM2_PER_DISTRICT = 12.0
SMALL_SETTLEMENT_SIZES = np.arange(1, 18)
SMALL_SETTLEMENT_EXPONENT = -1.85

_STATES = (
    "AL Alabama,AK Alaska,AZ Arizona,AR Arkansas,CA California,CO Colorado,CT Connecticut,DE Delaware,"
    "FL Florida,GA Georgia,ID Idaho,IL Illinois,IN Indiana,IA Iowa,KS Kansas,KY Kentucky,LA Louisiana,"
    "ME Maine,MD Maryland,MA Massachusetts,MI Michigan,MN Minnesota,MS Mississippi,MO Missouri,MT Montana,"
    "NE Nebraska,NV Nevada,NH New Hampshire,NJ New Jersey,NM New Mexico,NY New York,NC North Carolina,"
    "ND North Dakota,OH Ohio,OK Oklahoma,OR Oregon,PA Pennsylvania,RI Rhode Island,SC South Carolina,"
    "SD South Dakota,TN Tennessee,TX Texas,UT Utah,VT Vermont,VA Virginia,WA Washington,WV West Virginia,"
    "WI Wisconsin,WY Wyoming,AB Alberta,BC British Columbia,MB Manitoba,NB New Brunswick,NS Nova Scotia,"
    "NL Newfoundland and Labrador,ON Ontario,PE Prince Edward Island,QC Quebec,SK Saskatchewan"
)
_STATE_NAMES = {key.lower(): entry[3:] for entry in _STATES.split(",") for key in (entry[:2], entry[3:])}
_ALIASES = {
    "lat": ["latitude"],
    "lon": ["longitude", "long", "lng"],
    "state": ["province"],
    "settlement": ["name", "county"],
    "conservatism": ["mindset"],
    "land_km2": ["area_km2"],
}


class Settlement(NamedTuple):
    name: str
    state: str
    lat: float
    lon: float
    districts: int
    land_km2: float
    mindset: int | None = None


class State(NamedTuple):
    districts: int
    split_size: int
    south: float
    north: float
    west: float
    east: float


@cache
def states() -> dict[str, State]:
    table = read_table(published.FOLDER / "states.csv", ["state", *State._fields])
    columns = [table.integers(name).tolist() for name in State._fields[:2]]
    columns += [table.numbers(name).tolist() for name in State._fields[2:]]
    return {name: State(*row) for name, *row in zip(table.text("state"), *columns, strict=True)}


def split_size(state: str) -> int:
    return states()[state].split_size if state in states() else USUAL_SPLIT_SIZE


def rural_state(lat: float, lon: float) -> str | None:
    """The state whose farmland holds a point. It stands in for the paper's soil and urbanisation maps."""
    inside = (
        n for n, box in states().items() if box.south <= lat <= box.north and box.west <= lon <= box.east
    )
    return next(inside, None)


def to_space(lat: ArrayLike, lon: ArrayLike) -> NDArray[np.float64]:
    """Points in km from the Earth's centre. At 800 km a chord is 0.07% shorter than its arc."""
    lat, lon = np.radians(lat), np.radians(lon)
    return EARTH_RADIUS_KM * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def displaced(lat: float, lon: float, km: float, bearing: float) -> tuple[float, float]:
    north, east = km * math.cos(bearing) / KM_PER_DEGREE, km * math.sin(bearing) / KM_PER_DEGREE
    return lat + north, lon + east / math.cos(math.radians(lat + north / 2))


def read_settlements(source: TableSource) -> tuple[Settlement, ...]:
    """Read a table with a row for each district, or for each settlement with its number of districts."""
    table = read_table(source, ["state", "lat", "lon"], aliases=_ALIASES)
    rows = len(table)
    lat, lon = table.numbers("lat", low=-90, high=90), table.numbers("lon", low=-180, high=180)
    table.require(
        (lat >= 24) & (lat <= 72) & (lon >= -170) & (lon <= -52),
        lambda i: (
            f"lat {lat[i]:g}, lon {lon[i]:g} is outside the United States and Canada. "
            "Give decimal degrees, with western longitudes negative."
        ),
    )
    names = table.text("settlement", allow_missing=True) if "settlement" in table else [""] * rows
    counts = _read_counts(table, names)
    if not 1 <= counts.sum() <= MOST_DISTRICTS:
        raise DataError(
            f"{table.name} has {counts.sum():,} districts. The model takes 1 to {MOST_DISTRICTS:,}."
        )
    land = np.where(counts > 1, counts * KM2_PER_DISTRICT, 0.0)
    if table.offers("land_km2"):
        given = table.numbers("land_km2", low=0, high=1e6, allow_missing=True)
        land = np.where(np.isnan(given), land, given)
    columns = names, _read_states(table), lat.tolist(), lon.tolist(), counts.tolist(), land.tolist()
    settlements = (Settlement(*row) for row in zip(*columns, _read_mindsets(table), strict=True))
    layout = "a row for each district" if (counts == 1).all() else "a row for each settlement"
    table.describe(f"a map with {layout}", {"rows": rows, "districts": int(counts.sum())})
    return tuple(settlement for settlement in settlements if settlement.districts)


def _read_counts(table: Table, names: list[str]) -> NDArray[np.int64]:
    """Each row's number of districts. If a settlement has several rows, n_districts may just repeat its total."""
    if "district" in table and len(set(table.peek("district"))) == len(table):
        table.means("district", "identifier")
    if "districts" not in table and len(set(names)) == len(names):
        for name in ("n_districts", "num_districts", "number_of_districts", "church_districts"):
            if name in table and all(map(str.isdecimal, table.peek(name))):
                table.means(name, "districts")
                return table.integers(name, low=0)
    return table.integers("districts", low=0) if table.offers("districts") else np.ones(len(table), np.int64)


def _read_states(table: Table) -> list[str]:
    cells = table.text("state")
    for row, cell in enumerate(cells):
        if cell.lower() not in _STATE_NAMES:
            hint = suggest(cell, sorted(set(_STATE_NAMES.values())))
            hint = hint if hint.startswith("Did") else "Give its name or its two-letter postal code."
            raise table.error(row, f"state is {cell}, which is no U.S. state or Canadian province. {hint}")
    return [_STATE_NAMES[cell.lower()] for cell in cells]


def _read_mindsets(table: Table) -> list[int | None]:
    if not table.offers("conservatism"):
        return [None] * len(table)
    levels: dict[str, int | None] = {"": None} | {spelt(level): int(level) for level in Mindset}
    cells = table.text("conservatism", allow_missing=True)
    for row, cell in enumerate(cells):
        if cell.lower() not in levels:
            raise table.error(row, f"conservatism is {cell}, but it must be low, medium, high or empty.")
    return [levels[cell.lower()] for cell in cells]


@lru_cache(maxsize=8)
def synthetic_settlements(people: int, seed: int) -> tuple[Settlement, ...]:
    """Table A1's districts, scaled to a population: the known settlements, then small ones at random."""
    rng = np.random.default_rng(seed)
    scale = people / published.PEOPLE
    settlements = []
    for known in read_settlements(published.FOLDER / "settlements.csv"):
        count = max(1, round(known.districts * scale))
        settlements.append(known._replace(districts=count, land_km2=known.land_km2 * count / known.districts))
    weights = SMALL_SETTLEMENT_SIZES**SMALL_SETTLEMENT_EXPONENT
    for name, state in states().items():
        left = round(state.districts * scale) - sum(s.districts for s in settlements if s.state == name)
        number = 0
        while left > 0:
            count = min(left, int(rng.choice(SMALL_SETTLEMENT_SIZES, p=weights / weights.sum())))
            lat, lon = rng.uniform(state.south, state.north), rng.uniform(state.west, state.east)
            number += 1
            land = count * KM2_PER_DISTRICT
            settlements.append(Settlement(f"{name} {number} (synthetic)", name, lat, lon, count, land))
            left -= count
    return tuple(settlements)
