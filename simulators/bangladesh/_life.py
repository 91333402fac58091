"""One year in a village: births, deaths, succession, marriage and moving out."""

from typing import Any, NamedTuple

import numpy as np

from simulators._compiled import borrowing_kernel, inline_step, kernel, step
from simulators.bangladesh._succession import move_out, split_baris, succeed_heads
from simulators.bangladesh._trees import (
    NOBODY,
    NODE,
    PERSON,
    Indices,
    Records,
    State,
    Tally,
    Village,
    prune,
    root_of,
)
from simulators.bangladesh._vital import (
    FERTILE_AGES,
    FERTILE_YEARS,
    FIRST_FERTILE_AGE,
    Floats,
    Values,
    base_fertility,
    death_rates,
    fertility_trend,
    parity_factor,
    spacing_factor,
)
from targets import DataError

HISTORICAL_YEARS, TRANSITION_YEARS = 140, 40
FIRST_YEAR = -HISTORICAL_YEARS - TRANSITION_YEARS
OLDEST = 85
MOST_LIVES = 8_000_000  # In one village, which then takes about 1 GB.


class Rates(NamedTuple):
    """The demographic parameters as tables. Where there is a pair, it is present then past."""

    fertility: Floats  # By era and fertile age.
    parity: Floats
    spacing: Floats
    hazard: Floats  # By era, sex and age.
    marriage_age: Floats  # Mean and sd, by sex.
    bride_years: float
    eldest_stays: float
    move_out: float
    bari_limit: float


def tabulate(values: Values) -> Rates:
    """Turn the demographic parameters into tables (equations 2 to 4 and 10 to 16)."""
    present = values["fertility_scale"] * base_fertility(values)
    past = present * values["past_fertility"] * np.maximum(fertility_trend(values, FERTILE_AGES), 0)
    ages = np.arange(float(OLDEST))
    past_hazard = np.maximum(death_rates(values, ages, "past_"), values["past_hazard"])
    return Rates(
        np.array([present, past]),
        parity_factor(values),
        spacing_factor(values),
        np.array([death_rates(values, ages), past_hazard]),
        np.array([[values[f"{who}_age"], values[f"{who}_age_sd"]] for who in ("groom", "bride")], float),
        float(values["bride_years"]),
        float(values["eldest_stays"]),
        float(values["move_out"]),
        float(values["bari_limit"]),
    )


@borrowing_kernel
def lifespan(rng: np.random.Generator, hazard: Floats, sex: int, past: float, reached: int) -> float:
    """Age at death of someone who has reached an age. `past` weighs the two eras."""
    left = rng.standard_exponential()
    for age in range(reached, OLDEST):
        rate = hazard[0, sex, age] + past * (hazard[1, sex, age] - hazard[0, sex, age])
        if left < rate:
            return age + left / rate
        left -= rate
    return float(OLDEST)


def found_village(rng: np.random.Generator, couples: int, rates: Rates) -> Village:
    """Start a village. Each founding bari is one childless couple, at the mean ages of marriage."""
    people, nodes = np.zeros(2 * couples, PERSON), np.zeros(2 * couples, NODE)
    sex = np.arange(2 * couples) % 2
    age = np.minimum(rates.marriage_age[sex, 0], OLDEST - 1).astype(int)
    people["female"], people["born"] = sex, FIRST_YEAR - age
    for person in people:
        reached = int(FIRST_YEAR - person["born"])
        person["dies"] = person["born"] + lifespan(rng, rates.hazard, int(person["female"]), 1.0, reached)
    people["mother"] = people["father"] = nodes["parent"] = NOBODY
    live = np.zeros(2 * couples, np.int32)
    men = live[:couples] = np.arange(0, 2 * couples, 2)
    nodes["man"][men], nodes["woman"][men] = men, men + 1
    nodes["bari"][men], nodes["state"][men] = np.arange(couples), State.MARRIED
    return Village(people, nodes, live, np.array([2 * couples, couples, couples, 0]))


@inline_step
def _add_child(rng: np.random.Generator, village: Village, rates: Rates, home: int, born: float) -> None:
    people, nodes, live, tally = village
    index = tally[Tally.PEOPLE.value]
    child, node, mother = people[index], nodes[index], people[nodes[home].woman]
    sex = int(rng.random() < 0.5)
    child.female, child.born, child.children = sex == 1, born, 0
    child.mother, child.father = nodes[home].woman, nodes[home].man
    child.dies = born + lifespan(rng, rates.hazard, sex, _historical_weight(born), 0)
    child.may_marry = born + rates.marriage_age[sex, 0] + rates.marriage_age[sex, 1] * rng.standard_normal()
    child.orphaned = max(mother.dies, people[child.father].dies)
    child.stays = rng.random() < rates.eldest_stays
    mother.children += 1
    mother.last_birth = born
    node.parent, node.state = home, State.SINGLE.value
    node.man, node.woman = (NOBODY, index) if sex else (index, NOBODY)
    live[tally[Tally.NODES.value]] = index
    tally[Tally.PEOPLE.value] += 1
    tally[Tally.NODES.value] += 1


@inline_step
def _historical_weight(year: float) -> float:
    """1 before the transition, falling linearly to 0 at its end."""
    return min(max(-year / TRANSITION_YEARS, 0.0), 1.0)


@inline_step
def _fertile_year(mother: Any, year: int) -> int:
    return int(year + 0.5 - mother.born) - FIRST_FERTILE_AGE


@kernel
def _fertile_couples(village: Village, year: int) -> Indices:
    people, nodes, live, tally = village
    homes, count = np.empty(tally[Tally.NODES.value], np.int32), 0
    for home in live[: len(homes)]:
        age = _fertile_year(people[max(nodes[home].woman, 0)], year)
        homes[count] = home
        count += (nodes[home].state == State.MARRIED) & (age >= 0) & (age < FERTILE_YEARS)
    return homes[:count]


@step
def _give_birth(
    rng: np.random.Generator, village: Village, rates: Rates, couples: Indices, year: int
) -> None:
    people, nodes, _, _ = village
    fertility, parity, spacing = rates.fertility, rates.parity, rates.spacing
    past = _historical_weight(float(year))
    for home in couples:
        mother = people[nodes[home].woman]
        age = _fertile_year(mother, year)
        chance = (fertility[0, age] + past * (fertility[1, age] - fertility[0, age])) * parity[
            mother.children
        ]
        earliest = float(year)
        if mother.children:
            chance *= spacing[age, year - int(np.floor(mother.last_birth))]
            earliest = max(earliest, mother.last_birth + 1)
        if rng.random() < chance:
            born = earliest + rng.random() * (year + 1 - earliest)
            if born < mother.dies:
                _add_child(rng, village, rates, home, born)


@step
def _bury(people: Records, nodes: Records, live: Indices, now: float) -> int:
    """Remove the dead and bring each node's state up to date. Returns the number of deaths."""
    deaths = 0
    for index in live:
        node = nodes[index]
        if (node.man != NOBODY) & (people[max(node.man, 0)].dies <= now):
            node.man = NOBODY
            node.state = State.DEAD.value if node.woman == NOBODY else State.WIDOW.value
            deaths += 1
        if (node.woman != NOBODY) & (people[max(node.woman, 0)].dies <= now):
            node.woman = NOBODY
            node.state = State.DEAD.value if node.man == NOBODY else State.WIDOWER.value
            deaths += 1
        alone = (people[index].orphaned <= now) & (now < people[index].may_marry)
        if node.state == (State.SINGLE.value if alone else State.ORPHAN.value):
            node.state = State.ORPHAN.value if alone else State.SINGLE.value
    return deaths


@kernel
def marry(
    rng: np.random.Generator, people: Records, nodes: Records, live: Indices, now: float, bride_years: float
) -> None:
    """Pair the eligible at random, never within a bari. Nobody marries twice."""
    men, women = np.empty(len(live), np.int32), np.empty(len(live), np.int32)
    grooms = brides = 0
    for node in live:
        person = people[node]
        too_late = person.female & (now >= person.may_marry + bride_years)
        if (nodes[node].state == State.SINGLE) & (person.may_marry <= now) & (not too_late):
            nodes[node].mark = nodes[root_of(nodes, node)].bari
            men[grooms] = women[brides] = node
            grooms, brides = grooms + (not person.female), brides + person.female
    while grooms and brides:
        pick = int(rng.random() * grooms)
        grooms -= 1
        groom, men[pick] = men[pick], men[grooms]
        for untried in range(brides, 0, -1):
            pick = int(rng.random() * untried)
            bride = women[pick]
            women[pick], women[untried - 1] = women[untried - 1], bride
            if nodes[bride].mark != nodes[groom].mark:
                brides -= 1
                women[untried - 1] = women[brides]
                nodes[groom].woman, nodes[groom].state = bride, State.MARRIED.value
                nodes[bride].woman, nodes[bride].state = NOBODY, State.DEAD.value
                break


@kernel
def _live_years(rng: np.random.Generator, village: Village, rates: Rates, start: int, stop: int) -> int:
    """Simulate years and return the one reached, which is early if the arrays may be too short for another."""
    people, nodes, everyone, tally = village
    for year in range(start, stop):
        if tally[Tally.PEOPLE.value] + tally[Tally.NODES.value] > len(people):
            return year
        _give_birth(rng, village, rates, _fertile_couples(village, year), year)
        live, baris = everyone[: tally[Tally.NODES.value]], tally[Tally.BARIS.value]
        tally[Tally.DEATHS.value] += _bury(people, nodes, live, year + 1.0)
        marry(rng, people, nodes, live, year + 1.0, rates.bride_years)
        succeed_heads(rng, nodes, live, baris)
        move_out(rng, people, nodes, live, rates.move_out)
        tally[Tally.NODES.value] = kept = prune(nodes, live)
        tally[Tally.BARIS.value] = split_baris(rng, nodes, live[:kept], baris, rates.bari_limit)
    return stop


def _with_room(village: Village, length: int) -> Village:
    def longer(array: Records) -> Records:
        grown = np.zeros(length, array.dtype)
        grown.view(np.uint8)[: array.nbytes] = array.view(np.uint8)  # Far faster than field by field.
        return grown

    return Village(longer(village.people), longer(village.nodes), longer(village.live), village.tally)


def advance(rng: np.random.Generator, village: Village, rates: Rates, start: int, stop: int) -> Village:
    """Live from the start of one year to the start of another. The village passed in is used up."""
    while (start := _live_years(rng, village, rates, start, stop)) < stop:
        if len(village.people) > MOST_LIVES:
            raise DataError(
                f"A village has seen more than {MOST_LIVES:,} lives by year {start}. "
                "Lower its size, fertility_scale or past_fertility, or raise past_hazard."
            )
        village = _with_room(village, max(2 * len(village.people), 2048))
    return village
