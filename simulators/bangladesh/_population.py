"""Villages grown to their census sizes, and the table of who lives where."""

import math
from collections.abc import Sequence
from os import PathLike
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators import _option_checks as options
from simulators.bangladesh._life import FIRST_YEAR, Rates, advance, found_village
from simulators.bangladesh._trees import Indices, Tally, Village, residents
from simulators.bangladesh._vital import Floats
from targets import DataError, read_table
from targets.published import bangladesh as published

VillageSizes = str | PathLike[str] | Sequence[int] | None

SMALLEST_VILLAGE, LARGEST_VILLAGE = 20, 1_000_000
FEWEST_FOUNDERS = 12  # Couples. With fewer, a village often runs out of partners and dies out.
_ATTEMPTS = 8
_MARGIN = 1.15


def village_sizes(villages: VillageSizes) -> tuple[int, ...]:
    """Sizes from a list, from a table with a column `people`, or those of the Matlab trial."""
    if villages is None or isinstance(villages, str | PathLike):
        source = published.path("villages") if villages is None else villages
        table = read_table(source, ["people"], aliases={"people": ["population", "size"]})
        people = table.integers("people", low=SMALLEST_VILLAGE, high=LARGEST_VILLAGE)
        labels = {table.peek(name)[-1].lower() for name in table.columns if name}
        if people[-1] == people[:-1].sum() and any("total" in label for label in labels):
            raise table.error(
                len(table) - 1, "this is the total of the rows above, not a village. Remove it."
            )
        table.describe("villages", {"villages": len(people), "people": int(people.sum())})
        return tuple(people.tolist())
    sizes = options.numbers("villages", villages, SMALLEST_VILLAGE, LARGEST_VILLAGE)
    return tuple(options.whole("villages", float(size), SMALLEST_VILLAGE, LARGEST_VILLAGE) for size in sizes)


def living(village: Village) -> Indices:
    """Rows of person, node, household and bari."""
    return residents(village.nodes, village.live[: village.tally[Tally.NODES]])


def _keep_baris(rng: np.random.Generator, village: Village, size: int) -> None:
    """Keep whole baris, taken in random order, until the village is as near to `size` as it gets."""
    people = np.bincount(living(village)[:, 3])
    order = rng.permutation(np.flatnonzero(people))
    count = 1 + np.argmin(np.abs(np.cumsum(people[order]) - size))
    live = village.live[: village.tally[Tally.NODES]]
    parent, roots = village.nodes["parent"], live.copy()
    while (above := parent[roots]).max() >= 0:
        roots = np.where(above < 0, roots, above)
    kept = live[np.isin(village.nodes["bari"][roots], order[:count])]
    village.live[: len(kept)] = kept
    village.tally[Tally.NODES] = len(kept)


def grow_villages(rng: np.random.Generator, sizes: Sequence[int], rates: Rates) -> list[Village]:
    """Run the burn-in for each village, from enough founders to pass its census size.

    Growth over 180 years is too random to land on a size, so the surplus baris are left out at the end.
    The number of founders comes from the growth seen so far, starting with a pilot village.
    """
    founders = FEWEST_FOUNDERS
    descendants = 1 + len(living(advance(rng, found_village(rng, founders, rates), rates, FIRST_YEAR, 0)))
    villages = []
    for size in sizes:
        for attempt in range(_ATTEMPTS):
            wanted = size * founders / descendants * _MARGIN ** (1 + 2 * attempt)
            couples = min(max(math.ceil(wanted), FEWEST_FOUNDERS + attempt), 2 * size)
            village = advance(rng, found_village(rng, couples, rates), rates, FIRST_YEAR, 0)
            reached = len(living(village))
            founders, descendants = founders + couples, descendants + reached
            if reached >= size:
                break
        else:
            raise DataError(
                f"Villages die out at these rates: {couples} founding couples left {reached} people, "
                f"and {size} are needed. Raise fertility_scale or lower past_hazard."
            )
        _keep_baris(rng, village, size)
        villages.append(village)
    return villages


class Census(NamedTuple):
    """One entry a person, sorted by village, bari and household, each numbered from 0 throughout."""

    key: NDArray[np.int64]  # Stays with a person from year to year.
    village: NDArray[np.int64]
    bari: NDArray[np.int64]
    household: NDArray[np.int64]
    born: Floats
    dies: Floats
    female: NDArray[np.bool_]
    state: NDArray[np.int8]


def count_people(villages: Sequence[Village], rows: Sequence[Indices] | None = None) -> Census:
    """The census of the living, or of the given rows of `living` for each village."""
    parts = []
    for number, village in enumerate(villages):
        listed = living(village) if rows is None else rows[number]
        person, node, root, bari = listed[
            np.argsort((listed[:, 3].astype(np.int64) << 32) + listed[:, 2], kind="stable")
        ].T
        prefix = np.int64(number << 32)
        place = (prefix + person, np.full(len(person), number), prefix + bari, prefix + root)
        traits = [village.people[name][person] for name in ("born", "dies", "female")]
        parts.append((*place, *traits, village.nodes["state"][node]))
    census = Census(*map(np.concatenate, zip(*parts, strict=True)))
    return census._replace(bari=_renumber(census.bari), household=_renumber(census.household))


def _renumber(labels: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.cumsum(np.diff(labels, prepend=labels[:1]) != 0)


def household_contacts(census: Census, youngest: bool) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The infants, and for each the two household contacts that the trial would enrol, or -1.

    Contacts are females of any age and boys of 14 or less, but never other infants.
    """
    age = -census.born
    infants = np.flatnonzero(age < 1)
    eligible = np.flatnonzero((age >= 1) & (census.female | (age < 15)))
    eligible = eligible[np.lexsort((age[eligible] * (1 if youngest else -1), census.household[eligible]))]
    homes = np.append(census.household[eligible], [-1, -1])
    places = np.searchsorted(homes[:-2], census.household[infants])[:, None] + np.arange(2)
    found = homes[places] == census.household[infants, None]
    return infants, np.where(found, np.append(eligible, [-1, -1])[places], -1)
