"""Each person's immunity, drawn when a run first asks about them, and the start of an infection."""

import math

from simulators._compiled import inline_step, step
from simulators.amish._enums import NEVER, NOBODY, Immunity
from simulators.amish._random import keyed_uniform, uniform
from simulators.amish._records import Epidemic, Health, Now, OutOfRoom, Settings, World

WANING_STAGES = 5
_WANED = Immunity.HISTORIC_INFECTION - Immunity.RECENT_INFECTION  # From any recent state to its historic one.


@inline_step
def health_of(world: World, epidemic: Epidemic, person: int) -> Health:
    health, now = epidemic.health[person], world.now[0]
    if health.run != now.run:
        _draw_immunity(world, health)
    if now.day >= health.wanes:
        health.state, health.wanes = health.state + _WANED, NEVER
    return health


@step
def _draw_immunity(world: World, health: Health) -> None:
    now, settings = world.now[0], world.settings[0]
    health.run, health.state, health.wanes = now.run, Immunity.FULLY_SUSCEPTIBLE.value, NEVER
    health.recovers, health.infection = 0, NOBODY
    if settings.all_susceptible:
        return
    if health.born < settings.all_exposed_before:
        health.state = Immunity.HISTORIC_INFECTIONS.value
    elif health.born < settings.ipv_from:
        draw = uniform(now)
        if draw < settings.historic_immunity * settings.repeated_exposure:
            health.state = Immunity.HISTORIC_INFECTIONS.value
        elif draw < settings.historic_immunity:
            health.state = Immunity.HISTORIC_INFECTION.value
    else:
        # One rate decides both whether a district vaccinates, and whether a child in it is vaccinated.
        uptake = settings.ipv_uptake[world.districts[health.birth_district].mindset]
        if keyed_uniform(now.run_key, health.birth_district) < uptake and uniform(now) < uptake:
            health.state, health.wanes = Immunity.RECENT_IPV.value, health.born + _days_to_wane(now, settings)


@inline_step
def _days_to_wane(now: Now, settings: Settings) -> int:
    product = 1.0
    for _ in range(WANING_STAGES):
        product *= 1 - uniform(now)
    return math.ceil(-math.log(product) * settings.waning_days / WANING_STAGES)


@inline_step
def susceptibility(world: World, epidemic: Epidemic, person: int, slot: int) -> float:
    """A person's susceptibility in a half hour. An infection already found for later today does not count."""
    health = health_of(world, epidemic, person)
    if world.now[0].day >= health.recovers:
        return world.settings[0].susceptibility[health.state]
    infection = epidemic.infections[health.infection]
    if infection.day == world.now[0].day and slot < infection.slot:
        return world.settings[0].susceptibility[infection.state]
    return 0.0


@step
def infect(
    world: World, epidemic: Epidemic, number: int, source: int, slot: int, activity: int, venue: int
) -> None:
    stay = world.stays[number]
    health = health_of(world, epidemic, stay.person)
    if world.now[0].day >= health.recovers:
        _start_infection(world, epidemic, health)
    infection = epidemic.infections[health.infection]
    infection.person, infection.stay = stay.person, number
    infection.home, infection.role = stay.home, stay.role
    infection.source, infection.slot, infection.activity, infection.venue = source, slot, activity, venue
    infection.source_home, infection.source_role, infection.generation = NOBODY, NOBODY, 0
    if source != NOBODY:
        cause = epidemic.infections[source]
        infection.source_home = world.stays[cause.stay].home
        infection.source_role = world.stays[cause.stay].role
        infection.generation = cause.generation + 1


@inline_step
def _start_infection(world: World, epidemic: Epidemic, health: Health) -> None:
    now, settings = world.now[0], world.settings[0]
    if now.infections == len(epidemic.infections):
        raise OutOfRoom
    infection = epidemic.infections[now.infections]
    first = health.state == Immunity.FULLY_SUSCEPTIBLE
    infection.day, infection.state, infection.repeat = now.day, health.state, health.infection != NOBODY
    infection.end = now.day + settings.durations[health.state]
    infection.case = first and uniform(now) < settings.paralysis
    now.people += not infection.repeat
    if infection.case:
        now.cases += 1
        now.response_day = min(now.response_day, now.day + 1 + settings.response_delay)
    health.infection, health.recovers = now.infections, infection.end
    health.state = Immunity.RECENT_INFECTION.value if first else Immunity.RECENT_INFECTIONS.value
    health.wanes = infection.end + _days_to_wane(now, settings)
    epidemic.infectious[now.infectious] = now.infections
    now.infections += 1
    now.infectious += 1
