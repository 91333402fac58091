"""The Amish model done the plain way: everyone is moved, and every contact is tried, every half hour.

It reads the published tables for itself. From the product it takes only the population's history,
the districts' conservatism and the infectiousness curves.
"""

import csv
import math
from collections import defaultdict
from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy.spatial.distance import cdist

from simulators.amish._virus import infectiousness, read_courses
from targets.published.amish import FOLDER

SUSCEPTIBLE, RECENT_ONE, RECENT_MORE, RECENT_IPV, HISTORIC_ONE, HISTORIC_MORE, HISTORIC_IPV = range(7)


def table(name):
    return list(csv.DictReader((FOLDER / f"{name}.csv").read_text().splitlines()[1:]))


def slot_of(time):
    return 2 * int(time[:2]) + (time[3] == "3")


ACTIVITIES, SCHEDULES, SUBSTITUTIONS = table("activities"), table("schedules"), table("substitutions")
OUTINGS, GATHERINGS, GUESTS = table("outings"), table("gatherings"), table("guests")
NAMES = [row["activity"] for row in ACTIVITIES] + ["work", "sunday afternoon"]
RULE = np.full((len(ACTIVITIES),) * 2, "none", "U8")
for pair in table("compatibility"):
    one, other = NAMES.index(pair["activity"]), NAMES.index(pair["other"])
    RULE[one, other] = RULE[other, one] = pair["contact"]
ANYONE, SAME_SEX, SPOUSE = (rule == RULE for rule in ("anyone", "same sex", "spouse"))
SEGREGATED = np.array([row["same_sex"] == "yes" for row in ACTIVITIES])
LIMIT = np.array([float(row["max_contacts"] or "inf") for row in ACTIVITIES])
CLOSE = np.array([row["intensity"] == "close" for row in ACTIVITIES])
KINDS = sorted({row["place"] for row in ACTIVITIES})
KIND = np.array([KINDS.index(row["place"]) for row in ACTIVITIES])


def code(kind, number):
    return (kind + 1) * 10**6 + number


class Day:
    """Everyone's activity and place in each half hour of one day."""

    def __init__(self, population, mindsets, params, day, rng):
        self.population, self.mindsets, self.params, self.day, self.rng = (
            population,
            mindsets,
            params,
            day,
            rng,
        )
        self._take_census()
        self.fits = cache(self._fits)
        self._places = defaultdict(lambda: len(self._places))
        self._follow_routine()
        plans = self._gatherings() + self._outings()
        self._busy = np.zeros((len(self.person), 48), bool)
        for plan in plans:
            self._carry_out(plan, plans)
        infants = np.flatnonzero(self.age == 0)
        self.place[infants] = self.place[(self.carer[infants, None] == self.person).argmax(axis=1)]

    def _take_census(self):
        population, day = self.population, self.day
        self.stays = np.flatnonzero((population.stays["start"] <= day) & (day < population.stays["end"]))
        for name in ("person", "home", "spouse", "carer", "office", "born"):
            setattr(self, name, population.stays[name][self.stays])
        self.male, self.job = population.people["male"][self.person], population.people["job"][self.person]
        limits = [5, 14, 16, self.params["adult_age"], self.params["senior_age"]]
        self.age = np.searchsorted(limits, (day - self.born) / 365, side="right")
        self.district_of, self.x, self.y = (population.homes[name] for name in ("district", "x", "y"))
        self.district = self.district_of[self.home]
        self.districts = np.flatnonzero(population.districts["founded"] <= day)
        self.homes = np.unique(self.home)
        self.km = cdist(population.districts["point"], population.districts["point"])
        week, weekday = divmod(day + population.first_weekday, 7)
        self.sunday, self.summer = weekday == 6, 152 <= day % 365 + 1 <= 243
        self.has_church = (week + population.districts["church_week"]) % 2 == 0

    def _fits(self, who):
        words, fits = set(who.replace("older-child", "older").split()), np.ones(len(self.person), bool)
        ages = ["infant", "child", "child older", "adolescent", "adult", "senior"]
        for values, names in (
            (self.age, ages),
            (self.male, ["female", "male"]),
            (self.job, ["homemaker", "farmer", "shopkeeper", "labourer"]),
            (self.office, ["lay", "minister", "bishop"]),
        ):
            named = np.array([bool(words & set(name.split())) for name in names])
            if named.any():
                fits &= named[values.astype(int)]
        return fits

    def is_day(self, days, district):
        if self.sunday:
            own = np.where(self.has_church[district], days == "church-sunday", days == "other-sunday")
            return own | (days in ("all", "sunday"))
        return np.bool_(days in ("all", "weekday", "summer" if self.summer else "term"))

    def around(self, district, km, alike=None):
        near = [d for d in self.districts if d != district and self.km[d, district] <= float(km)]
        return [d for d in near if alike in (None, self.mindsets[d] == self.mindsets[district])]

    def pick(self, options):
        return options[int(self.rng.random() * len(options))]

    def homes_in(self, district):
        return self.homes[self.district_of[self.homes] == district]

    def _follow_routine(self):
        rng, count = self.rng, len(self.person)
        self.activity = activity = np.zeros((count, 48), int)
        for row in SCHEDULES:
            if self.is_day(row["days"], 0):
                activity[self.fits(row["who"]), slot_of(row["start"]) :] = NAMES.index(row["activity"])
        draws = {"day": np.repeat(rng.random((count, 1)), 48, axis=1), "half hour": rng.random((count, 48))}
        for row in SUBSTITUTIONS:
            people = self.fits(row["who"]) & self.is_day(row["days"], self.district)
            offered = people[:, None] & (activity == NAMES.index(row["scheduled"]))
            if float(row["chance"]) < 1:
                draw = draws[row["drawn_each"]]
                draw[offered] -= float(row["chance"])
                offered &= draw < 0
            activity[offered] = NAMES.index(row["becomes"])
        self._place_everyone()

    def _place_everyone(self):
        """A place is a number: a million for each kind, plus the household or district."""
        kind, homes = KIND[self.activity], self.homes
        self.place = place = code(kind, self.district[:, None])
        own = np.broadcast_to(self.home[:, None], kind.shape)
        district = self.district_of[homes]
        same_district = district[:, None] == district
        cells = np.hypot(self.x[homes, None] - self.x[homes], self.y[homes, None] - self.y[homes])
        keeps_shop = np.isin(homes, self.home[self.fits("adolescent adult shopkeeper")])
        for name, goes_to, choices in (
            ("home", "home", np.eye(len(homes), dtype=bool)),
            ("own shop", "shop", np.eye(len(homes), dtype=bool)),
            ("neighbour", "home", same_district & (cells > 0) & (cells <= 2)),
            ("shop", "shop", same_district & keeps_shop),
        ):
            there = kind == KINDS.index(name)
            rows = np.searchsorted(homes, own[there])
            counts = choices.sum(axis=1)[rows]
            chosen = np.argsort(~choices, axis=1)[rows, (self.rng.random(len(rows)) * counts).astype(int)]
            place[there] = code(KINDS.index(goes_to), np.where(counts, homes[chosen], own[there]))
        areas = self.district * 3 + self.rng.integers(3, size=len(place))
        for name, numbers in (("play area", areas), ("away", np.arange(len(place)))):
            np.copyto(place, code(KINDS.index(name), numbers[:, None]), where=kind == KINDS.index(name))

    def _happens(self, row, district):
        chance = float(row["chance"]) * self.params.get(row["scaled_by"], 1)
        chance *= self.params["local_visits"] if row["scaled_by"].startswith("visits") else 1
        return self.rng.random() < chance and self.is_day(row["days"], district)

    def _plan(self, row, **fields):
        start = slot_of(row["start"])
        end = start + round(2 * float(self.pick(row["hours"].split(" or "))))
        return SimpleNamespace(row=row, start=start, end=end, **fields)

    def _gatherings(self):
        plans, ceremonies = [], self.population.ceremonies
        today = [
            [ceremonies[n][at] for n in ceremonies] for at in np.flatnonzero(ceremonies["day"] == self.day)
        ]
        organisers = {
            "household": [(self.district_of[home], home) for home in self.homes],
            "district": [(district, None) for district in self.districts],
            "marriage": [(district, brides) for _, kind, district, brides in today if kind == 2],
            "death": [(district, None) for _, kind, district, _ in today if kind == 3],
        }
        for row in GATHERINGS:
            for host, detail in organisers[row["organiser"]]:
                if self._happens(row, host):
                    place = self._places["event", len(plans)]
                    plans += [
                        self._plan(row, guests=guests, origin=origin, home=home, target=host, place=place)
                        for guests in GUESTS
                        if guests["gathering"] == row["gathering"]
                        for origin, home in self._invited(guests, host, detail)
                    ]
        return plans

    def _invited(self, guests, host, detail):
        rng, invites = self.rng, guests["invites"]
        if not guests["within_km"]:
            own = {"own district": [(host, None)], "own household": [(host, detail)]}
            return own.get(invites, [(detail, None)] * int(detail != host))
        near = self.around(host, guests["within_km"], True if guests["same_mindset"] == "yes" else None)
        wanted = rng.integers(int(guests["fewest"]), int(guests["most"]) + 1)
        chosen = (
            rng.choice(near, wanted) if invites == "households" and near else rng.permutation(near)[:wanted]
        )
        return [(d, None if invites == "districts" else rng.choice(self.homes_in(d))) for d in chosen]

    def _outings(self):
        plans = []
        for row in OUTINGS:
            for home in self.homes:
                origin = self.district_of[home]
                if self._happens(row, origin) and (targets := self._targets(row, origin)):
                    target = self.pick(targets)
                    place = {
                        "church": code(KINDS.index("church"), target),
                        "away": self._places["trip", home],
                    }.get(row["venue"])
                    plans.append(
                        self._plan(row, guests=None, origin=origin, home=home, target=target, place=place)
                    )
        return plans

    def _targets(self, row, origin):
        if row["venue"] == "away" or row["within_km"] == "0":
            return [origin]
        alike, unlike = (self.around(origin, row["within_km"], same) for same in (True, False))
        if row["venue"] == "church":
            return [district for district in alike if self.has_church[district]]
        return (alike or unlike) if self.rng.random() < float(row["same_mindset"]) else (unlike or alike)

    def _carry_out(self, plan, plans):
        rng, place = self.rng, plan.place
        if place is None:
            out = {other.home for other in plans if other.start < plan.end and plan.start < other.end}
            hosts = [home for home in self.homes_in(plan.target) if home not in out]
            if not hosts:
                return
            place = code(KINDS.index("home"), self.pick(hosts))
        steps = 0
        if plan.row["travel"] == "yes":
            km = (
                rng.uniform(0, float(plan.row["within_km"]))
                if plan.row.get("venue") == "away"
                else self.km[plan.origin, plan.target]
            )
            steps = max(1, math.ceil(2 * km / (15 if km <= 50 else 40 if km <= 250 else 100)))
        away = np.arange(plan.start - steps, plan.end + steps) % 48
        asked = self.district == plan.origin if plan.home is None else self.home == plan.home
        party = np.flatnonzero(asked & (self.age > 0) & ~self._busy[:, away].any(axis=1))
        if plan.guests:
            who = (self.summer and plan.guests["who_in_summer"]) or plan.guests["who"]
            party = party[self.fits(who)[party] & (rng.random(len(party)) < float(plan.guests["share"]))]
        elif len(party) and rng.random() >= float(plan.row["whole_household"]):
            party = rng.permutation(party)[: rng.integers(1, len(party) + 1)]
        vehicles = np.array([self._places["vehicle", id(plan), home] for home in self.home[party]], int)
        self._busy[party[:, None], away] = True
        self.place[party[:, None], away] = vehicles[:, None]
        self.activity[party[:, None], away] = NAMES.index("travel from event")
        self.activity[party[:, None], away[:steps]] = NAMES.index("travel to event")
        self.place[party, plan.start : plan.end] = place
        self.activity[party, plan.start : plan.end] = NAMES.index(plan.row["activity"])

    def contacts(self, people, slot):
        """Pairs of one of `people` and somebody whom they touch in a half hour."""
        doing, place = self.activity[:, slot], self.place[:, slot]
        at, other = np.nonzero(place[people, None] == place)
        one = people[at]
        pair, same_sex = (doing[one], doing[other]), self.male[one] == self.male[other]
        fits = (
            ANYONE[pair]
            | (SAME_SEX[pair] & same_sex)
            | (SPOUSE[pair] & (self.spouse[one] == self.person[other]))
        )
        fits &= (one != other) & (same_sex | ~SEGREGATED[doing[one]])
        his, theirs = self.home[one], self.home[other]
        in_hail = np.hypot(self.x[his] - self.x[theirs], self.y[his] - self.y[theirs]) <= 1
        fits &= in_hail | (doing[one] != NAMES.index("farm"))
        in_a_home = place[one] // 10**6 - 1 == KINDS.index("home")
        fits &= (self.age[one] > 0) | in_a_home | (his == theirs)
        one, other = one[fits], other[fits]
        order = np.lexsort((self.rng.random(len(one)), one))
        one, other = one[order], other[order]
        chosen = np.arange(len(one)) - np.searchsorted(one, one) < LIMIT[doing[one]]
        return one[chosen], other[chosen]


def starting_immunity(population, mindsets, params, year, rng):
    """Each person's state, and the day on which a recent one wanes."""
    born, origin = population.people["born"], population.people["birth_district"]
    uptake = np.array([0.5, 0.4, 0.3])[mindsets] + 0.4 * params["ipv_uptake"]
    vaccinated = (rng.random(len(uptake)) < uptake)[origin] & (rng.random(len(born)) < uptake[origin])
    exposed = rng.random(len(born)) < params["historic_immunity"]
    eras = [year + born / 365 < 1955, year + born / 365 < 2000]
    state = np.select(eras, [HISTORIC_MORE, exposed * HISTORIC_ONE], vaccinated * RECENT_IPV)
    state *= not params["all_susceptible"]
    return state, np.where(
        state == RECENT_IPV, born + rng.gamma(5, params["waning_years"] * 73, len(born)), np.inf
    )


def outbreak(model, params, rng, most_days=math.inf):
    """The outputs that the product shares with its twin. The model must have a source and an introduction_day."""
    params, population = model._checked_parameters(params), model._population
    mindsets = population.mindsets(params["high_conservatism"], params["low_conservatism"])
    courses = read_courses(None)
    curves, durations = infectiousness(
        courses, params["oral_share"], 1.0, 1.0, params["cutoff"], params["shedding_duration"]
    )
    susceptibility = np.array([course.susceptibility for course in courses])
    state, wanes = starting_immunity(population, mindsets, params, model._year, rng)
    since, until, course, generation = (np.zeros(len(state), int) for _ in range(4))
    first_day = day = params["introduction_day"] - 1
    log, reached = [], {model._source_district}

    def infect(person, step):
        since[person], course[person], generation[person] = day, state[person], step
        until[person] = day + durations[state[person]]
        state[person] = RECENT_ONE if state[person] == SUSCEPTIBLE else RECENT_MORE
        wanes[person] = until[person] + rng.gamma(5, params["waning_years"] * 73)

    while day - first_day < most_days:
        today = Day(population, mindsets, params, day, rng)
        state[wanes <= day] += 3
        wanes[wanes <= day] = np.inf
        if day == first_day:
            residents = today.person[today.district == model._source_district]
            for person in rng.choice(residents, params["introductions"], replace=False):
                infect(person, 0)
        ill = np.flatnonzero(until[today.person] > day)
        if not len(ill):
            break
        ill = ill[generation[today.person[ill]] < (params["generations"] or math.inf)]
        date = day % 365 + 1
        basic = 0.0068 + 0.0028 * math.sin((date - 143) / 276 * math.tau) if 74 <= date <= 349 else 0.004
        for slot in range(48):
            ones, others = today.contacts(ill, slot)
            sources, doing = today.person[ones], today.activity[ones, slot]
            chance = params["transmission_scale"] * basic * curves[course[sources], day - since[sources]]
            chance *= (
                np.where(CLOSE[doing], 1, params["community_contact"])
                * susceptibility[state[today.person[others]]]
            )
            for hit in rng.permutation(np.flatnonzero(rng.random(len(ones)) < chance)):
                one, other = ones[hit], others[hit]
                if until[today.person[other]] <= day:
                    infect(today.person[other], generation[sources[hit]] + 1)
                    reached.add(today.district[other])
                    same_home, apart = (
                        today.home[one] == today.home[other],
                        today.district[one] != today.district[other],
                    )
                    log.append(
                        (doing[hit], same_home, apart, course[sources[hit]] == SUSCEPTIBLE, today.age[one])
                    )
        day += 1
    activity, same_home, apart, naive, age = np.array(log, int).reshape(-1, 5).T
    return {
        "transmissions": len(log),
        "within_household": same_home.sum(),
        "between_districts": apart.sum(),
        "from_fully_susceptible": naive.sum(),
        "districts_infected": len(reached),
        "duration": day - first_day,
        "by_activity": np.bincount(activity, minlength=len(ACTIVITIES)),
        "by_age_group": np.bincount(np.array([0, 1, 1, 2, 3, 4])[age], minlength=5),
    }
