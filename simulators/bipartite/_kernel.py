"""The exact continuous-time simulation, event by event.

An infectious person makes contacts at a constant rate in each of their places. A contact falls on a random
member and takes with a chance that reflects their susceptibility, which by Poisson thinning gives every
susceptible member the rate beta x infectious / members. So what a person does depends on nobody else, and
each can be run ahead alone. Only what could matter to another waits in the queue, to be checked when its
time comes: many contacts fall on people who can no longer be infected, and most changes of stage go unseen.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators._compiled import borrowing_kernel, inline_kernel, kernel
from simulators.bipartite._queue import Event, Queue, empty_queue, enlarged, pop, push, room, size

Ints = NDArray[np.int32]
Indices = NDArray[np.uint32]
Stages = NDArray[np.uint8]
Floats = NDArray[np.float64]

NOBODY = -1
NEVER = -1
"""The setting of a person who is not infected, and of a change of stage that is no infection."""
SEED = -2
_RESUME = -1
"""The action that only makes a person plan further."""
_IRREVOCABLE = -1
"""The version of an event queued in a stage that no infection can cut short."""
_LOOKAHEAD = 32
"""A person is run ahead by at most this many events at a time, which bounds the queue."""
_CONTACT = np.dtype([("time", "f8"), ("action", "i4"), ("target", "i4")])


class Reach(IntEnum):
    """Whom an action falls on, when that is not the members of a type of place."""

    SELF = -2
    EVERYONE = -1


class Places(NamedTuple):
    """Who belongs where, laid out to touch few cache lines, which is what a large population costs."""

    person: Indices
    """For each person, their kind, and their first membership."""
    offset: Indices
    """A person of kind k has memberships of type t from `offset[k, t]` up to `offset[k, t + 1]` after their first."""
    span: Indices
    """For each membership, where its place begins in `members`, and its size."""
    members: Indices


class Actions(NamedTuple):
    """What people do. Stage s has contacts from `first[2 * s]`, then changes of stage up to `first[2 * s + 2]`."""

    first: Indices
    reach: Ints
    origin: Stages
    to: Stages
    setting: Ints
    once: NDArray[np.bool_]
    """Whether it takes people from the first stage, and nothing leads back there."""
    infectable: NDArray[np.bool_]
    """By stage: whether a contact can infect a person in it."""
    leads_to: NDArray[np.bool_]
    """[a, b]: whether a person in stage a is, or may later be, in stage b."""


class Rates(NamedTuple):
    """The rates of actions, by kind of person and action."""

    cumulative: Floats
    """The running sum of the rates of a stage's contacts with the most susceptible kind, or of its changes."""
    chance: Floats
    """That a contact takes, by the kind it falls on."""


class Starts(NamedTuple):
    """The rules for day 0, in order."""

    share: Floats
    eligible: NDArray[np.bool_]
    """By rule and person."""
    stage: Ints
    infected: NDArray[np.bool_]
    independent: NDArray[np.bool_]


class People(NamedTuple):
    """Each person's state and first infection."""

    stage: Stages
    infected_in: NDArray[np.int8]
    infection_day: Floats
    infector: Ints
    left_first_by: Floats
    """A time by which they are sure to have left the first stage for good."""


class Daily(NamedTuple):
    """Counts by day. Row d covers the time after day d - 1, up to day d."""

    stage_changes: NDArray[np.int64]
    incidence: NDArray[np.int64]


class World(NamedTuple):
    places: Places
    actions: Actions
    rates: Rates
    people: People
    daily: Daily


@kernel
def run_epidemic(world: World, starts: Starts, limit: int, rng: np.random.Generator) -> bool:
    """Carry the world from day 0 to its last day. False if that takes more than `limit` events."""
    _start(starts, world.people, rng)
    population = len(world.people.stage)
    queue = empty_queue(population + 2 * _LOOKAHEAD, len(world.daily.incidence) - 1)
    versions, made = np.zeros(population, np.int32), np.empty(_LOOKAHEAD, _CONTACT)
    _queue_first_events(world, queue)
    while True:
        limit = _run(world, queue, versions, made, limit, rng)
        if size(queue) == 0 or limit <= 0:
            return limit > 0
        queue = enlarged(queue)


@kernel
def _start(starts: Starts, people: People, rng: np.random.Generator) -> None:
    free = np.empty(len(people.stage), np.int32)
    for rule in range(len(starts.share)):
        eligible = left = 0
        for person in range(len(people.stage)):
            free[left] = person
            eligible += starts.eligible[rule, person]
            left += starts.eligible[rule, person] & (people.stage[person] == 0)
        count = _seed_count(starts.share[rule], eligible, starts.independent[rule], rng)
        for _ in range(min(count, left)):
            at = int(rng.random() * left)
            left -= 1
            person, free[at] = free[at], free[left]
            people.stage[person] = starts.stage[rule]
            if starts.infected[rule]:
                people.infected_in[person] = SEED
                people.infection_day[person] = 0.0


@inline_kernel
def _seed_count(share: float, people: int, independent: bool, rng: np.random.Generator) -> int:
    count = 0
    if independent:
        for _ in range(people):
            count += rng.random() < share
    else:
        count = int(share * people + rng.random())  # Rounding at random keeps the mean exact.
    return count


@borrowing_kernel
def _queue_first_events(world: World, queue: Queue) -> None:
    stage = world.people.stage
    for person in range(len(stage)):
        world.daily.stage_changes[0, stage[person]] += 1
        if _can_act(world, person):
            push(queue, Event(0.0, person, _RESUME, person, 0))


@borrowing_kernel
def _run(
    world: World, queue: Queue, versions: Ints, made: np.ndarray, limit: int, rng: np.random.Generator
) -> int:
    """Apply events until the queue is empty or full. A change of stage voids a person's events by their version."""
    while size(queue) > 0 and room(queue) > _LOOKAHEAD and limit > 0:
        now, actor, action, target, version = pop(queue)
        if version != _IRREVOCABLE and version != versions[actor]:
            continue
        if action != _RESUME:
            if world.people.stage[target] != world.actions.origin[action]:
                continue
            if _can_act(world, target):
                versions[target] += 1
            _change_stage(world, action, actor, target, now)
        version = versions[target] if world.actions.infectable[world.people.stage[target]] else _IRREVOCABLE
        limit -= _run_ahead(world, queue, made, target, version, now, rng)
    return limit


@inline_kernel
def _run_ahead(
    world: World,
    queue: Queue,
    made: np.ndarray,
    actor: int,
    version: int,
    now: float,
    rng: np.random.Generator,
) -> int:
    """Queue what the actor will do that could matter to others. Gives the number of events."""
    places, actions, rates, people, daily = world
    kind, last_day = places.person[actor, 0], len(daily.incidence) - 1
    events = 0
    while True:
        stage = people.stage[actor]
        contacts, changes = actions.first[2 * stage], actions.first[2 * stage + 1]
        end = actions.first[2 * stage + 2]
        leaves = now + _wait(rates, kind, changes, end, rng)
        found = 0
        while events < _LOOKAHEAD:
            now += _wait(rates, kind, contacts, changes, rng)
            if now > min(leaves, last_day):
                break
            action = _choose_action(rates, kind, contacts, changes, rng)
            target, matters = _contact(world, actor, action, rng.random())
            # Every contact is written down, and few are kept. A test here would stall the processor.
            made[found].time, made[found].action, made[found].target = now, action, target
            found += matters & _is_in_time(world, action, target, now)
            events += 1
        for at in range(found):
            each = made[at]
            _queue_contact(world, queue, Event(each.time, actor, each.action, each.target, version))
        if events == _LOOKAHEAD:
            action = _RESUME  # Waiting times have no memory, so `leaves` can be drawn again then.
        elif leaves > last_day:
            break
        else:
            now, action = leaves, _choose_action(rates, kind, changes, end, rng)
            events += 1
        if action == _RESUME or actions.infectable[stage] or actions.infectable[actions.to[action]]:
            push(queue, Event(now, actor, action, actor, version))
            break
        _change_stage(world, action, actor, actor, now)
    return events


@inline_kernel
def _is_in_time(world: World, action: int, target: int, now: float) -> bool:
    """Whether the target may still be in the stage that the action takes people from."""
    return not (world.actions.once[action] & (world.people.left_first_by[target] < now))


@inline_kernel
def _queue_contact(world: World, queue: Queue, event: Event) -> None:
    if _is_in_time(world, event.action, event.target, event.due):
        push(queue, event)
        if world.actions.once[event.action] and event.version == _IRREVOCABLE:
            world.people.left_first_by[event.target] = event.due


@inline_kernel
def _can_act(world: World, person: int) -> bool:
    stage = world.people.stage[person]
    return world.actions.first[2 * stage] < world.actions.first[2 * stage + 2]


@inline_kernel
def _wait(rates: Rates, kind: int, first: int, end: int, rng: np.random.Generator) -> float:
    """The time until one of a run of actions."""
    total = rates.cumulative[kind, end - 1] if end > first else 0.0
    return rng.standard_exponential() / total if total > 0 else np.inf


@inline_kernel
def _choose_action(rates: Rates, kind: int, first: int, end: int, rng: np.random.Generator) -> int:
    action = int(np.int64(first))  # Signed, like every other action in a Event.
    if end - first > 1:
        draw = rng.random() * rates.cumulative[kind, end - 1]
        # Quicker than stopping at the first that fits, which the processor cannot foresee.
        for passed in range(first, end - 1):
            action += draw >= rates.cumulative[kind, passed]
    return action


@inline_kernel
def _contact(world: World, actor: int, action: int, draw: float) -> tuple[int, bool]:
    """Whom a contact falls on, and whether it could infect them."""
    places, actions, rates, people, _ = world
    reach = actions.reach[action]
    if reach == Reach.EVERYONE:
        target, draw = _pick(draw, len(people.stage))
    else:
        kind = places.person[actor, 0]
        first = places.person[actor, 1] + np.int64(places.offset[kind, reach])
        which, draw = _pick(draw, np.int64(places.offset[kind, reach + 1]) - places.offset[kind, reach])
        seat, draw = _pick(draw, places.span[first + which, 1])
        target = places.members[places.span[first + which, 0] + seat]
    within_reach = actions.leads_to[people.stage[target], actions.origin[action]]
    return target, within_reach & (draw < rates.chance[places.person[target, 0], action])


@inline_kernel
def _pick(draw: float, count: int) -> tuple[int, float]:
    """Split a uniform draw into an index below `count` and a fresh uniform draw."""
    index = int(draw * count)
    return index, draw * count - index


@inline_kernel
def _change_stage(world: World, action: int, actor: int, target: int, now: float) -> None:
    _, actions, _, people, daily = world
    day, setting = int(np.ceil(now)), actions.setting[action]
    daily.stage_changes[day, people.stage[target]] -= 1
    daily.stage_changes[day, actions.to[action]] += 1
    people.stage[target] = actions.to[action]
    if setting != NEVER:
        daily.incidence[day, setting] += 1
        if people.infected_in[target] == NEVER:
            people.infected_in[target] = setting
            people.infection_day[target] = now
            people.infector[target] = NOBODY if actor == target else actor
