"""A labelled bipartite graph of people and places, and how it is read from tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from targets import DataError, Survey, Table, read_table
from targets._internal import (
    MAX_HOUSEHOLD_SIZE,
    TableSource,
    column_key,
    near_duplicates,
    reading_of,
    warn_if_rounded,
)

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

HOUSEHOLD = "household"
_TYPE_SYNONYMS = {"synagogue": "worship", "mikvah": "bath"}  # The authors' files against their paper.
_SEXES = {
    **dict.fromkeys(["male", "m", "man", "boy"], "male"),
    **dict.fromkeys(["female", "f", "woman", "girl"], "female"),
    **dict.fromkeys(["other", "x"], "other"),
    **dict.fromkeys(["", "unknown", "u"], ""),
}
_ALIASES = {
    "person": ("person_id", "id"),
    "place": ("place_id",),
    "type": ("place_type",),
    "household": ("household_id", "hh_id", "hhid"),
    "serology": ("tested",),
}


def type_key(name: str) -> str:
    """What all spellings of one type of place share."""
    key = column_key(name)
    return _TYPE_SYNONYMS.get(key, key)


def sex_key(word: str) -> str | None:
    """'male', 'female', 'other' or '' for unknown; None for a word that is none of these."""
    return _SEXES.get(word.casefold())


@dataclass(frozen=True, eq=False)
class Network:
    """People and places, each numbered in the order of their identifiers, whatever the input's order."""

    labels: Table
    row: Indices
    """Each person's row of `labels`. Clones share a row."""
    ids: list[str]
    types: tuple[str, ...]
    place_type: Indices
    """For each place, its position in `types`."""
    member: Indices
    place: Indices
    """`member[i]` belongs to `place[i]`."""
    parsed: dict[tuple[object, ...], Any] = field(default_factory=dict, repr=False)
    """The columns of `labels` read so far. Changed copies of a network share them."""

    @classmethod
    def assemble(cls, labels: Table, memberships: Sequence[tuple[str, str, str]]) -> "Network":
        """Build from people with a `person` column, and the (person, type, place) of each membership."""
        names = labels.text("person")
        row = sorted(range(len(names)), key=names.__getitem__)
        number: dict[str, int] = {}
        for at in row:
            if names[at] in number:
                raise labels.error(at, f"person {names[at]} is listed twice. Give each person one row.")
            number[names[at]] = len(number)
        keys = {kind: type_key(kind) for kind in {kind for _, kind, _ in memberships}}
        types = tuple(sorted(set(keys.values())))
        places = sorted({(keys[kind], place) for _, kind, place in memberships})
        place_number = {place: at for at, place in enumerate(places)}
        codes = [place_number[keys[kind], place] * len(row) + number[who] for who, kind, place in memberships]
        place, member = np.divmod(np.unique(np.array(codes, np.int64)), len(row))
        place_type = np.array([types.index(kind) for kind, _ in places], np.int64)
        network = cls(labels, np.array(row), list(number), types, place_type, member, place)
        for at in np.flatnonzero(network.of_type(HOUSEHOLD) & (network.sizes > MAX_HOUSEHOLD_SIZE)).tolist():
            raise DataError(
                f"Household {places[at][1]} has {network.sizes[at]} members, and the limit is "
                f"{MAX_HOUSEHOLD_SIZE}. Give an institution a type of its own."
            )
        return network

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def sizes(self) -> Indices:
        """The number of members of each place."""
        return np.bincount(self.place, minlength=len(self.place_type))

    @cached_property
    def joined(self) -> Indices:
        """How many places of each type each person belongs to."""
        shape = len(self), len(self.types)
        cell = self.member * shape[1] + self.place_type[self.place]
        return np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)

    def describe(self) -> None:
        """Put the numbers of people and places in the record of what was read."""
        places = {f"{kind} places": int(self.of_type(kind).sum()) for kind in self.types}
        places = {noun.replace("household places", "households"): count for noun, count in places.items()}
        self.labels.describe("people", {"people": len(self)} | places)
        for label in ("serology", "positive", "enriched"):  # Read later, and only if a survey is asked for.
            if list(map(column_key, self.labels.columns)).count(label) == 1:
                self.labels.means(label, label)

    def of_type(self, kind: str) -> Mask:
        """Which places are of a type."""
        key = type_key(kind)
        return self.place_type == (self.types.index(key) if key in self.types else -1)

    def has(self, label: str) -> bool:
        """Whether anyone has a value of a label."""
        return label in self.labels and bool(self.values(label) - {""})

    def values(self, label: str) -> set[str]:
        """The distinct values of a label, as lower-case text."""
        return self._once(("values", label), lambda: set(self._lower_case(label)))

    def numbers(self, label: str, low: float = -np.inf) -> NDArray[np.float64]:
        """A numeric label, person by person."""
        low = 0 if column_key(label) == "age" else low
        return self._once(("numbers", label, low), lambda: self.labels.numbers(label, low=low))[self.row]

    def words(self, label: str) -> NDArray[np.str_]:
        """A label as lower-case text, person by person."""
        return self._once(("words", label), lambda: self._words(label))[self.row]

    def _once(self, key: tuple[object, ...], read: Callable[[], Any]) -> Any:
        if key not in self.parsed:
            self.parsed[key] = read()
        return self.parsed[key]

    def _lower_case(self, label: str) -> list[str]:
        return [cell.casefold() for cell in self.labels.text(label, allow_missing=True)]

    def _words(self, label: str) -> NDArray[np.str_]:
        cells = self._lower_case(label)
        if column_key(label) == "sex":
            self.labels.require(
                np.array([cell in _SEXES for cell in cells]),
                lambda i: f"sex is {cells[i]}. Write male, female or other, or leave it empty.",
            )
            cells = [_SEXES[cell] for cell in cells]
        return np.array(cells)

    def flags(self, label: str) -> Mask:
        """A yes-or-no label, person by person. A missing value is a no."""
        return self.labels.flags(label, allow_missing=True)[self.row] == 1

    def serology(self) -> tuple[Mask, Mask]:
        """Who has a test result in the labels, and whose is positive."""
        result = self.labels.flags("positive", allow_missing=True)[self.row]
        return self._tested() & ~np.isnan(result), result == 1

    def _tested(self) -> Mask:
        return self.flags("serology") if "serology" in self.labels else np.ones(len(self), bool)

    def survey(self, positive: Mask | None = None) -> Survey:
        """The serosurvey in the labels or, given who is `positive`, what testing the same people would find.

        Households that were sampled on purpose (`enriched`) are left out.
        """
        tested, positive = self.serology() if positive is None else (self._tested(), positive)
        kept = self.of_type(HOUSEHOLD)
        if "enriched" in self.labels:
            kept &= self._count(self.flags("enriched")) == 0
        if not self._count(tested)[kept].any():
            raise DataError(
                f"{self.labels.name}: no member of a household was tested, so there is no survey."
            )
        return Survey.tally(
            self.sizes[kept], self._count(tested & positive)[kept], tested=self._count(tested)[kept]
        )

    def _count(self, chosen: Mask) -> Indices:
        return np.bincount(self.place[chosen[self.member]], minlength=len(self.place_type))


def read_tables(people: TableSource, memberships: "TableSource | None") -> Network:
    """Read people (`person`, any labels, perhaps `household`) and memberships (`person`, `place`, `type`)."""
    labels = read_table(people, ["person"], aliases=_ALIASES)
    names = labels.text("person")
    if names[-1].casefold().rstrip(":") in ("total", "totals", "grand total", "sum"):
        raise labels.error(
            len(names) - 1, f"person is {names[-1]}, which looks like a row of totals. Remove it."
        )
    warn_if_rounded(labels, "person")
    links = [] if memberships is None else _read_memberships(memberships, labels.name, set(names))
    if HOUSEHOLD in labels or not any(type_key(kind) == HOUSEHOLD for _, kind, _ in links):
        homes = labels.text(HOUSEHOLD, allow_missing=True) if labels.offers(HOUSEHOLD) else [""] * len(names)
        _warn_of_places(labels, HOUSEHOLD, [HOUSEHOLD] * len(homes), homes)
        links += [(who, HOUSEHOLD, home) for who, home in zip(names, homes, strict=True) if home]
    network = Network.assemble(labels, links)
    network.describe()
    return network


def _read_memberships(source: TableSource, people: str, known: set[str]) -> list[tuple[str, str, str]]:
    table = read_table(source, ["person", "place", "type"], aliases=_ALIASES)
    members = table.text("person")
    table.require(
        np.array([who in known for who in members]),
        lambda i: f"person {members[i]} is not in {people}. Add them there, or correct the identifier.",
    )
    kinds, places = table.text("type"), table.text("place", allow_missing=True)
    if "" in places and "place" not in reading_of(table).codes:
        first = places.index("")
        table.warn(
            f"place is {table.text('place')[first]}, so this row gives no membership "
            f"({places.count(''):,} such in all). If it is a real place, give it another name.",
            first,
        )
    _warn_of_places(table, "place", kinds, places)
    links = [link for link in zip(members, kinds, places, strict=True) if link[2]]
    table.describe("memberships", {"memberships": len(set(links))})
    return links


def _warn_of_places(table: Table, column: str, kinds: Sequence[str], places: Sequence[str]) -> None:
    """Warn of nearly equal names. A slip makes a new place, in which its one member meets nobody."""
    if column in table:
        warn_if_rounded(table, column)
    keys = {kind: type_key(kind) for kind in set(kinds)}
    for key in sorted(set(keys.values())):
        named = [place for kind, place in zip(kinds, places, strict=True) if place and keys[kind] == key]
        # Households are small and go by surnames, so one letter's difference there is no sign of a slip.
        pairs = near_duplicates(named, letters=key != HOUSEHOLD)
        if pairs:
            listed = "; ".join(f"'{rare}' and '{common}'" for rare, common in pairs[:5])
            more = f", and {len(pairs) - 5:,} more pairs," if len(pairs) > 5 else ""
            table.warn(
                f"{listed}{more} were read as different places of type {key}. If they are one, spell them alike.",
                places.index(pairs[0][0]),
            )
