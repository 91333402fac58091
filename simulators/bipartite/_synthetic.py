"""A synthetic stand-in for the confidential Stamford Hill network.

It meets the survey's published counts. Everything else about it is assumed, and set out here.
"""

from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from simulators.bipartite._network import HOUSEHOLD, Indices, Mask, Network
from targets import Table
from targets.published import stamford_hill as published

_SEED = 0
_SIZE_SPREAD = 1.4
"""The sd of log place size that leaves a fifth of the places of worship with one member."""
_BIRTH_INTERVAL = (1.0, 3.0)
_AGE_AT_FIRST_BIRTH = (20.0, 26.0)
_AGE_WITHOUT_CHILDREN = (20.0, 80.0)
_LEAVING_AGE = 21.0
_SECONDARY_AGES = (12, 18)
_OLDEST_AT_PRIMARY = 13
_YOUNGEST_MAN = 13
_WOMEN_AMONG_MEMBERS = 0.03

Alternative = Literal["worship from age 13", "skewed primary schools"]
"""Other assumptions, which the reproduction runs to show what rests on ours."""


@cache
def synthetic_network(draw: int = 0, alternative: Alternative | None = None) -> Network:
    """Build the network. Its people and households are fixed, and `draw` decides who joins which other place."""
    homes, rng = _households(), np.random.default_rng([_SEED, 1, draw])
    joined = _attendance(homes.numbers("age"), homes.words("sex") == "male", alternative, rng)
    joined[HOUSEHOLD] = homes.member, homes.place
    types = tuple(sorted(joined))
    members, places = zip(*(joined[kind] for kind in types), strict=True)
    counts = np.array([own.max() + 1 for own in places])
    return replace(
        homes,
        types=types,
        place_type=np.repeat(np.arange(len(types)), counts),
        member=np.concatenate(members),
        place=np.concatenate(
            [own + first for own, first in zip(places, counts.cumsum() - counts, strict=True)]
        ),
    )


@cache
def _households() -> Network:
    rng = np.random.default_rng(_SEED)
    sizes = np.concatenate(
        [
            _household_sizes(
                published.HOUSEHOLDS - published.ENRICHED_HOUSEHOLDS, published.RANDOM_SAMPLE, rng
            ),
            _household_sizes(published.ENRICHED_HOUSEHOLDS, published.ENRICHED_PEOPLE, rng),
        ]
    )
    home = np.repeat(np.arange(len(sizes)), sizes)
    age = np.concatenate([_family_ages(size, rng) for size in sizes]).astype(np.int64)
    position = np.arange(len(home)) - (np.cumsum(sizes) - sizes)[home]
    male = np.where(position < 2, position == 0, rng.random(len(home)) < 0.5)
    enriched = np.arange(len(home)) >= published.RANDOM_SAMPLE
    tested = np.concatenate([_tested(published.RANDOM_SAMPLE, rng), _tested(published.ENRICHED_PEOPLE, rng)])

    ids = [f"synthetic-{number:04d}" for number in range(1, len(home) + 1)]
    links = [(who, HOUSEHOLD, f"{place:03d}") for who, place in zip(ids, home, strict=True)]
    columns = (ids, age, np.where(male, "male", "female"), tested, enriched)
    rows = [
        (number, list(map(str, cells))) for number, cells in enumerate(zip(*columns, strict=True), start=1)
    ]
    labels = Table("the synthetic network", ["person", "age", "sex", "serology", "enriched"], rows, ",")
    return Network.assemble(labels, links)


def _household_sizes(households: int, people: int, rng: np.random.Generator) -> Indices:
    """Sizes as in Bnei Brak, redrawn until they hold the right number of people."""
    sizes, counts = np.array(list(published.BNEI_BRAK_HOUSEHOLDS.items())).T
    while True:
        drawn = rng.choice(sizes, households, p=counts / counts.sum())
        if drawn.sum() == people:
            return drawn


def _family_ages(size: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw the ages of a couple, then of their children."""
    if size == 2:
        return np.full(2, rng.uniform(*_AGE_WITHOUT_CHILDREN))
    children = np.concatenate([[0], np.cumsum(rng.uniform(*_BIRTH_INTERVAL, size - 3))])
    # The youngest is as often an infant, in a family still growing, as anything up to the eldest's leaving.
    room = max(_LEAVING_AGE - children[-1], 1.0)
    children += rng.uniform(0, min(room, _BIRTH_INTERVAL[1]) if rng.random() < 0.5 else room)
    return np.concatenate([np.full(2, children[-1] + rng.uniform(*_AGE_AT_FIRST_BIRTH)), children])


def _tested(people: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    return rng.permutation(people) < round(published.TESTED_SHARE * people)


def _attendance(
    age: NDArray[np.float64], male: Mask, alternative: Alternative | None, rng: np.random.Generator
) -> dict[str, tuple[Indices, Indices]]:
    """The person and the place of each membership, by type of place."""

    def oldest_first(people: Indices) -> Indices:
        return people[np.lexsort((rng.random(len(people)), -age[people]))]

    teenagers = np.flatnonzero((age >= _SECONDARY_AGES[0]) & (age < _SECONDARY_AGES[1]))
    secondary = rng.choice(teenagers, published.MEMBERSHIPS["secondary"], replace=False)
    # There are more primary memberships than children of 6 to 11, so these schools take younger ones too.
    children = np.setdiff1d(np.flatnonzero(age <= _OLDEST_AT_PRIMARY), secondary)
    members = {"primary": oldest_first(children)[: published.MEMBERSHIPS["primary"]], "secondary": secondary}
    for kind in ("worship", "bath"):
        women = round(_WOMEN_AMONG_MEMBERS * published.MEMBERSHIPS[kind])
        males = rng.permutation(np.flatnonzero(male & (age >= _YOUNGEST_MAN)))
        if kind == "worship" and alternative != "worship from age 13":
            # Likewise boys: the published infections at worship and baths would take six men in seven.
            males = oldest_first(np.flatnonzero(male))
        members[kind] = np.concatenate(
            [
                np.resize(males, published.MEMBERSHIPS[kind] - women),  # All join one before any joins two.
                rng.choice(np.flatnonzero(~male & (age >= 18)), women, replace=False),
            ]
        )
    exponential = "primary" if alternative != "skewed primary schools" else None
    return {
        kind: _allocate(who, _place_sizes(published.PLACES[kind], len(who), kind == exponential), rng)
        for kind, who in members.items()
    }


def _place_sizes(places: int, memberships: int, exponential: bool) -> Indices:
    """Evenly spaced quantiles of an exponential or log-normal distribution. The largest takes up the rounding."""
    levels = (np.arange(places) + 0.5) / places
    shape = -np.log1p(-levels) if exponential else np.exp(_SIZE_SPREAD * ndtri(levels))
    sizes = np.maximum(np.round(shape * memberships / shape.sum()), 1).astype(np.int64)
    sizes[-1] += memberships - sizes.sum()
    return sizes


def _allocate(members: Indices, sizes: Indices, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """Fill places at random, so that nobody is in one place twice."""
    members = rng.permutation(members)
    place = np.repeat(np.arange(len(sizes)), sizes)
    while True:
        distinct = np.unique(members * len(sizes) + place, return_index=True)[1]
        if len(distinct) == len(members):
            return members, place
        for repeated in np.setdiff1d(np.arange(len(members)), distinct):
            other = rng.integers(len(members))
            members[[repeated, other]] = members[[other, repeated]]
