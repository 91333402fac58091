"""Every row of the activity tables happens at its stated rate, to the people it names."""

from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest

from simulators._compiled import by_reference, step
from simulators.amish import Amish
from simulators.amish._contacts import activity_of, whereabouts
from simulators.amish._enums import ROLES, Age, Job, Office, Organiser, Sex
from simulators.amish._household_day import booked_home
from simulators.amish._outbreak import start_run
from tests.simulators.amish import twin

TERM_TUESDAY, SUMMER_TUESDAY, SUNDAY = 35, 182, 40  # Days of 2013, from 0.
NO_EVENTS = {"visits_within": 0, "visits_outside": 0, "distant_visits": 0, "gathering_rate": 0}
TRAITS = np.array(ROLES)


@step
def _follow(world, key, day, stays, activities, places):
    start_run(world, key, day)
    for at, number in enumerate(stays):
        home = booked_home(world, np.int64(world.stays[number].home))
        for slot in range(activities.shape[1]):
            activities[at, slot] = activity_of(world, home, number, slot)
            places[at, slot] = whereabouts(world, home, number, slot)


@numba.njit
def follow(world, key, day, stays, activities, places):
    _follow(by_reference(world), key, day, stays, activities, places)


@pytest.fixture(scope="module")
def model():
    """One dense settlement, so that every district has neighbours of each kind, and a second 120 km away."""
    places = {
        "state": "Ohio",
        "lat": [40.5, 41.58],
        "lon": -81.8,
        "districts": [90, 30],
        "land_km2": [400, 100],
    }
    return Amish(districts=pd.DataFrame(places), max_years=1, population_seed=3)


def live(model, day, key, slots=48, **params):
    """One day of the whole population, as the kernel works it out."""
    layout = model._layout(model._checked_parameters(params))
    world = layout.world
    stays = np.flatnonzero((world.stays["start"] <= day) & (day < world.stays["end"]))
    activity, place = np.empty((2, len(stays), slots), np.int64)
    follow(world, np.uint64(key), day, stays, activity, place)
    people = world.stays[stays]
    age, sex, job, office = TRAITS[people["role"]].T
    district = world.homes["district"][people["home"]]
    week = (day + 1) // 7
    return SimpleNamespace(
        **{
            "world": world,
            "stays": stays,
            "home": people["home"],
            "leader": people["leader"],
            "place": place,
        },
        **{"age": age, "sex": sex, "job": job, "office": office, "district": district, "activity": activity},
        trips=world.trips[: world.now[0]["trips"]].copy(),
        church_today=(week + world.districts["church_week"]) % 2 == 0,
        doing=lambda name: activity == twin.NAMES.index(name),
    )


def near(count, trials, chance):
    return abs(count - trials * chance) <= 3.5 * np.sqrt(trials * chance * (1 - chance))


def test_each_outing_is_planned_at_its_rate(model):
    days = [live(model, SUNDAY + 7 * (key % 2), key, slots=0) for key in range(60)]
    for row in twin.OUTINGS:
        kind = model._rules.event_names.index(row["outing"])
        count = sum(np.count_nonzero(day.trips["event"] == kind) for day in days)
        free = [~day.church_today[day.district] | (row["days"] != "other-sunday") for day in days]
        households = sum(len(np.unique(day.home[mask])) for day, mask in zip(days, free, strict=True))
        assert near(count, households, float(row["chance"])), row["outing"]
        assert not near(count, households, 1.4 * float(row["chance"]))
    weekday = live(model, TERM_TUESDAY, 0, slots=0).trips["event"]
    assert not [
        kind
        for kind in weekday
        if model._rules.event_names[kind].startswith(("morning", "afternoon", "church"))
    ]


def test_outings_keep_to_their_distance_and_mindset(model):
    days = [live(model, SUNDAY, key, slots=0, distant_visits=20) for key in range(10)]
    trips, districts = np.concatenate([day.trips for day in days]), days[0].world.districts
    for row in twin.OUTINGS:
        own = trips[trips["event"] == model._rules.event_names.index(row["outing"])]
        origin, target = districts[own["origin"]], districts[own["target"]]
        assert np.linalg.norm(origin["point"] - target["point"], axis=1).max() <= float(row["within_km"])
        if row["same_mindset"]:
            assert (own["origin"] != own["target"]).all()
            assert near(np.sum(origin["mindset"] == target["mindset"]), len(own), float(row["same_mindset"]))
        if row["venue"] == "church":
            assert days[0].church_today[own["target"]].all()
        halves = {round(2 * float(hours)) for hours in row["hours"].split(" or ")}
        assert set(own["slots"].tolist()) == {(2**half - 1) << twin.slot_of(row["start"]) for half in halves}


def test_each_gathering_is_held_at_its_rate(model):
    days, boost = range(1, 365), 50
    held = np.zeros(len(model._rules.event_names))
    organisers = dict.fromkeys(("household", "district"), 0)
    for number in days:
        day = live(model, number, number, slots=0, **NO_EVENTS | {"gathering_rate": boost})
        held += np.bincount(
            day.trips["event"][np.unique(day.trips["place"], return_index=True)[1]], minlength=len(held)
        )
        organisers["household"] += len(np.unique(day.home))
        organisers["district"] += len(np.unique(day.district))
    ceremonies = model._population.ceremonies
    for row, count in zip(twin.GATHERINGS, held, strict=False):
        if row["organiser"] in organisers:
            assert near(count, organisers[row["organiser"]], boost * float(row["chance"])), row["gathering"]
            assert not near(count, organisers[row["organiser"]], boost * float(row["chance"]) / 2)
        else:
            due = ceremonies["organiser"] == Organiser[row["organiser"].upper()]
            assert count == np.isin(ceremonies["day"][due], days).sum() > 20


def only(model, gathering, chance):
    """The same people, with one gathering that a district organises, and no outings."""
    row = next(row for row in twin.GATHERINGS if row["gathering"] == gathering)
    organiser = "household" if row["organiser"] == "household" else "district"
    alone = Amish(
        gatherings=pd.DataFrame([row | {"organiser": organiser, "chance": chance, "scaled_by": ""}]),
        guests=pd.DataFrame(
            [g for g in twin.GUESTS if g["gathering"] == gathering and "bride" not in g["invites"]]
        ),
    )
    alone.__dict__["_population"] = model._population
    return alone


@pytest.mark.parametrize("row", twin.GATHERINGS, ids=lambda row: row["gathering"])
def test_the_stated_guests_come_at_the_stated_time(model, row):
    alone = only(model, row["gathering"], 1 / (2500 if row["organiser"] == "household" else 120))
    groups = [g for g in twin.GUESTS if g["gathering"] == row["gathering"] and "bride" not in g["invites"]]
    days = (live(alone, TERM_TUESDAY, key, **NO_EVENTS) for key in range(24))
    days = [day for day in days if len(set(day.trips["place"])) == 1]
    assert len(days) > 3
    start = twin.slot_of(row["start"])
    came = expected = variance = 0
    for day in days:
        there = day.doing(row["activity"])
        assert np.flatnonzero(there.any(axis=0)).tolist() == list(range(start, start + 2 * int(row["hours"])))
        assert day.doing("travel to event")[there[:, start], start - 1].all()
        absent = np.ones(len(day.home))
        people = SimpleNamespace(person=day.home, age=day.age, male=day.sex, job=day.job, office=day.office)
        for number, group in enumerate(groups):
            invitations = day.trips[day.trips["guests"] == number]
            if group["most"]:
                assert min(int(group["fewest"]), 10) <= len(invitations) <= int(group["most"])
            for trip in invitations:
                invited = day.district == trip["origin"] if trip["home"] < 0 else day.home == trip["home"]
                absent[invited & twin.Day._fits(people, group["who"]) & (day.age > 0)] *= 1 - float(
                    group["share"]
                )
        assert not there[absent == 1].any()
        came, expected = came + there[:, start].sum(), expected + (1 - absent).sum()
        variance += (absent * (1 - absent)).sum()
    assert abs(came - expected) <= 3.5 * np.sqrt(variance)


def test_each_substitution_happens_at_its_rate(model):
    weekday, sunday = (live(model, day, 1, **NO_EVENTS) for day in (TERM_TUESDAY + 1, SUNDAY))
    women = (weekday.age == Age.ADULT) & (weekday.sex == Sex.FEMALE)
    for name, chance in {"shop visit": 0.05, "shop outside district": 0.05, "visit neighbour": 0.15}.items():
        afternoon = weekday.doing(name)[women, 26:36]
        assert near(afternoon.sum(), afternoon.size, chance), name
        assert not near(afternoon.sum(), afternoon.size, 1.2 * chance)
    grown = sunday.age >= Age.ADULT
    for name, people, chance in (
        ("play", np.isin(sunday.age, [Age.YOUNGER_CHILD, Age.OLDER_CHILD]), 0.5),
        ("go out", sunday.age == Age.ADOLESCENT, 0.5),
        ("quilt", grown & (sunday.sex == Sex.FEMALE), 0.5),
        ("hunt", grown & (sunday.sex == Sex.MALE), 0.3),
    ):
        afternoon = sunday.doing(name)[people, 28:37]
        assert (afternoon == afternoon[:, :1]).all()
        assert near(afternoon[:, 0].sum(), len(afternoon), chance), name


def test_schedules_follow_jobs_the_school_year_and_alternate_sundays(model):
    term, summer, sunday, next_sunday = (
        live(model, day, 1, **NO_EVENTS) for day in (TERM_TUESDAY + 1, SUMMER_TUESDAY + 1, SUNDAY, SUNDAY + 7)
    )
    assert term.doing("school")[term.age == Age.YOUNGER_CHILD, 26:31].all()
    assert not summer.doing("school").any()
    assert summer.doing("farm")[(summer.age == Age.YOUNGER_CHILD) & (summer.sex == Sex.MALE), 26:31].all()
    for job, name in {
        Job.FARMER: "farm",
        Job.SHOPKEEPER: "serve customers",
        Job.LABOURER: "work outside district",
    }.items():
        assert term.doing(name)[(term.age == Age.ADULT) & (term.job == job), 26:37].all()
    assert term.doing("rest")[:, :11].all() and term.doing("eat")[:, 37:39].all()
    assert (sunday.church_today != next_sunday.church_today).all()
    at_home = sunday.church_today[sunday.district]
    assert sunday.doing("church")[at_home & (sunday.age > 0), 26].all()
    assert 0.44 < sunday.doing("church")[~at_home & (sunday.age > 0), 26].mean() < 0.56
    assert set(term.office[term.age < Age.ADOLESCENT]) == {Office.LAY}


def test_infants_go_where_their_mothers_go(model):
    day = live(model, SUNDAY, 1)
    infants = day.age == Age.INFANT
    carers = np.searchsorted(day.stays, day.leader[infants])
    assert (day.place[infants] == day.place[carers]).all()
    assert (day.sex[carers] == Sex.FEMALE).mean() > 0.99
    assert day.doing("infant time")[infants, 20].all()


def test_four_visits_in_ten_take_the_whole_household(model):
    day = live(model, TERM_TUESDAY + 1, 1, **NO_EVENTS | {"visits_within": 3})
    grown = day.age > Age.INFANT
    sizes, parties = (
        np.bincount(day.home[grown], weights)
        for weights in (None, day.doing("visit within district")[grown, 39])
    )
    out = parties > 0
    assert near(np.sum(parties[out] == sizes[out]), out.sum(), np.mean(0.4 + 0.6 / sizes[out]))


def test_what_is_remembered_of_a_household_holds_on_any_day_in_any_order(model):
    rng = np.random.default_rng(0)
    for day in rng.integers(720, size=12).tolist():
        adult_age = int(rng.choice([21, 21, 30]))
        today = live(model, day, 1, slots=1, adult_age=adult_age)
        stays, homes = today.world.stays, today.world.homes
        years = (day - stays["born"][today.stays]) / 365
        assert (today.age == np.digitize(years, [5, 14, 16, adult_age, 65])).all()
        lived_in, members = np.unique(today.home, return_counts=True)
        assert [bits.bit_count() for bits in homes["members"][lived_in].tolist()] == members.tolist()
        assert np.array_equal(lived_in, np.flatnonzero((homes["start"] <= day) & (day < homes["end"])))
