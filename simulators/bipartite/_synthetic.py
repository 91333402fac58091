"""A synthetic stand-in for the confidential Stamford Hill network.

It meets the survey's published counts. Everything else about it is assumed, and set out here.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from simulators.bipartite._network import HOUSEHOLD, Indices, Network
from targets import Table
from targets.published import stamford_hill as published

_SEED = 0
_SIZE_SPREAD = 1.4
"""The sd of log place size that leaves a fifth of the places of worship with one member. Used for all types."""
_BIRTH_INTERVAL = (1.0, 3.0)
_AGE_AT_FIRST_BIRTH = (20.0, 26.0)
_AGE_WITHOUT_CHILDREN = (20.0, 80.0)
_LEAVING_AGE = 21.0
_SECONDARY_AGES = (12, 18)
_OLDEST_AT_PRIMARY = 13
_YOUNGEST_AT_WORSHIP = 13
_WOMEN_AMONG_MEMBERS = 0.03


@cache
def synthetic_network() -> Network:
    """The same network on every call."""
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
    for kind, members in _attendance(age, male, rng).items():
        links += [(ids[who], kind, f"{place:03d}") for who, place in members]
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
    """A couple, then their children."""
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
    age: Indices, male: NDArray[np.bool_], rng: np.random.Generator
) -> dict[str, list[tuple[int, int]]]:
    """The (person, place) pairs of each type of place."""
    teenagers = np.flatnonzero((age >= _SECONDARY_AGES[0]) & (age < _SECONDARY_AGES[1]))
    secondary = rng.choice(teenagers, published.MEMBERSHIPS["secondary"], replace=False)
    # There are more primary memberships than children of 6 to 11, so these schools take younger ones too.
    children = rng.permutation(np.setdiff1d(np.flatnonzero(age <= _OLDEST_AT_PRIMARY), secondary))
    primary = children[np.argsort(-age[children], kind="stable")][: published.MEMBERSHIPS["primary"]]
    members = {"primary": primary, "secondary": secondary}
    for kind in ("worship", "bath"):
        women = round(_WOMEN_AMONG_MEMBERS * published.MEMBERSHIPS[kind])
        men = rng.permutation(np.flatnonzero(male & (age >= _YOUNGEST_AT_WORSHIP)))
        members[kind] = np.concatenate(
            [
                np.resize(men, published.MEMBERSHIPS[kind] - women),  # All join one before any joins two.
                rng.choice(np.flatnonzero(~male & (age >= 18)), women, replace=False),
            ]
        )
    return {
        kind: _allocate(who, _place_sizes(published.PLACES[kind], len(who)), rng)
        for kind, who in members.items()
    }


def _place_sizes(places: int, memberships: int) -> Indices:
    """Evenly spaced quantiles of a log-normal distribution. The largest place takes up the rounding."""
    shape = np.exp(_SIZE_SPREAD * ndtri((np.arange(places) + 0.5) / places))
    sizes = np.maximum(np.round(shape * memberships / shape.sum()), 1).astype(np.int64)
    sizes[-1] += memberships - sizes.sum()
    return sizes


def _allocate(members: Indices, sizes: Indices, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Fill places at random, so that nobody is in one place twice."""
    members = rng.permutation(members)
    place = np.repeat(np.arange(len(sizes)), sizes)
    while True:
        distinct = np.unique(members * len(sizes) + place, return_index=True)[1]
        if len(distinct) == len(members):
            return list(zip(members.tolist(), place.tolist(), strict=True))
        for repeated in np.setdiff1d(np.arange(len(members)), distinct):
            other = rng.integers(len(members))
            members[[repeated, other]] = members[[other, repeated]]
